#include "base/elementary.hpp"

#include <Eigen/Core>
#include <algorithm>

namespace fieldwright {

namespace {

constexpr size_t kWidth = 16;
using Block = Eigen::Array<double, kWidth, 1>;

// Eigen would take the ends of an array one by one, with other rounding.
template <typename Function>
void map_blocks(View<double> values, const Function& function) {
  size_t first = 0;
  for (; first + kWidth <= values.size(); first += kWidth) {
    Block block;
    std::copy_n(&values[first], kWidth, block.data());
    block = function(block);
    std::copy_n(block.data(), kWidth, &values[first]);
  }
  if (first == values.size()) return;
  Block block = Block::Ones();
  std::ranges::copy(values.subspan(first), block.data());
  block = function(block);
  std::copy_n(block.data(), values.size() - first, &values[first]);
}

}  // namespace

void exp_in_place(View<double> values) {
  map_blocks(values, [](const Block& block) { return block.exp(); });
}

void log_in_place(View<double> values) {
  map_blocks(values, [](const Block& block) { return block.log(); });
}

}  // namespace fieldwright

#include "model/link.hpp"

#include <algorithm>

#include "base/errors.hpp"
#include "model/registry.hpp"

namespace fieldwright {

#define FW_DECLARE(name) const Link& name##_link();
FW_LINKS(FW_DECLARE)
#undef FW_DECLARE

void Link::evaluate_less_one(View<double> values) const {
  std::vector<double> slopes(values.size());
  std::vector<double> curves(values.size());
  evaluate(values, slopes, curves);
  for (double& value : values) value -= 1;
}

void Link::apply(const Team& team, View<double> values) const {
  for_parts(team, values.size(), [&](size_t begin, size_t end) {
    std::vector<double> slopes(end - begin);
    std::vector<double> curves(end - begin);
    evaluate(values.subspan(begin, end - begin), slopes, curves);
  });
}

void Link::for_parts(const Team& team, size_t size, FunctionRef<void(size_t, size_t)> body) const {
  if (works_in_parts()) {
    team.for_blocks(size, body);
  } else if (size > 0) {
    body(0, size);
  }
}

std::vector<std::string> link_names() {
#define FW_NAME(name) #name,
  return {FW_LINKS(FW_NAME)};
#undef FW_NAME
}

const Link& find_link(std::string_view name) {
#define FW_FIND(known) \
  if (name == #known) return known##_link();
  FW_LINKS(FW_FIND)
#undef FW_FIND
  throw InvalidInput("there is no link of that name");
}

}  // namespace fieldwright

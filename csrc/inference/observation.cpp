#include "inference/observation.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "base/errors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kBlock = 32768;

// NaN, or HEALPix's UNSEEN in either precision.
bool is_missing(double value) { return !(std::abs(value + 1.6375e30) > 1e25); }

struct Datum {
  bool observed;
  Flaw flaw;
  double ignored_counts;
};

Datum classify_gaussian(double value, double variance) {
  if (is_missing(value) || is_missing(variance) || variance == HUGE_VAL) {
    return {false, Flaw::kNone, 0};
  }
  if (variance <= 0) return {false, Flaw::kBadScale, 0};
  return {true, std::isinf(value) ? Flaw::kBadValue : Flaw::kNone, 0};
}

Datum classify_poisson(double count, double expected) {
  if (expected == 0) return {false, Flaw::kNone, count > 0 && count < HUGE_VAL ? count : 0};
  if (is_missing(count) || is_missing(expected)) return {false, Flaw::kNone, 0};
  if (expected < 0 || expected == HUGE_VAL) return {false, Flaw::kBadScale, 0};
  return {true, count < 0 || count == HUGE_VAL ? Flaw::kBadValue : Flaw::kNone, 0};
}

template <Likelihood kLikelihood>
Census whiten_block(size_t begin, size_t end, ConstView<double> values, ConstView<double> scales,
                    View<double> root_weight, View<double> whitened_data) {
  constexpr bool kGaussian = kLikelihood == Likelihood::kGaussian;
  const size_t scale_step = scales.size() == 1 ? 0 : 1;
  Census census;
  for (size_t i = begin; i < end; ++i) {
    const double value = values[i];
    const double scale = scales[i * scale_step];
    const Datum datum =
        kGaussian ? classify_gaussian(value, scale) : classify_poisson(value, scale);
    if (datum.flaw != Flaw::kNone && census.flaws++ == 0) {
      census.flaw = datum.flaw;
      census.flaw_index = i;
    }
    if constexpr (!kGaussian) {
      census.fractional += datum.observed && value != std::floor(value) ? 1 : 0;
      census.missing += is_missing(value) || is_missing(scale) ? 1 : 0;
    }
    census.observed += datum.observed ? 1 : 0;
    census.ignored_counts += datum.ignored_counts;
    if (root_weight.empty()) continue;
    if (!datum.observed) {
      root_weight[i] = whitened_data[i] = 0;
      continue;
    }
    const double root = std::sqrt(scale);
    root_weight[i] = kGaussian ? 1 / root : root;
    whitened_data[i] = (kGaussian ? value : value - scale) / root;
  }
  return census;
}

}  // namespace

void check_shapes(const Space& space, const Observation& observation) {
  const size_t length = observation.root_weight.size();
  const Operator* sampler = observation.sampler;
  const Operator* noise = observation.noise_covariance;
  require(length > 0 && observation.whitened_data.size() == length &&
              observation.templates.size() % length == 0,
          "data, weights and templates must have one length");
  require(sampler == nullptr
              ? length == space.field_size()
              : length == sampler->outputs() && sampler->inputs() == space.field_size(),
          "the response must map the space to the data");
  require(noise == nullptr || (noise->inputs() == length && noise->outputs() == length),
          "the noise covariance must have a row and a column for each datum");
  require(observation.filter == nullptr || &observation.filter->space() == &space,
          "the response belongs to another space");
}

Census whiten(Likelihood likelihood, ConstView<double> values, ConstView<double> scales,
              const Threads& threads, View<double> root_weight, View<double> whitened_data) {
  require((scales.size() == 1 || scales.size() == values.size()) &&
              (root_weight.empty() || root_weight.size() == values.size()) &&
              whitened_data.size() == root_weight.size(),
          "the data and their noise must have one shape");
  const auto run = likelihood == Likelihood::kGaussian ? whiten_block<Likelihood::kGaussian>
                                                       : whiten_block<Likelihood::kPoisson>;
  std::vector<Census> parts(ceil_div(values.size(), kBlock));
  threads.for_tasks(parts.size(), [&](size_t block, size_t) {
    const size_t end = std::min(values.size(), (block + 1) * kBlock);
    parts[block] = run(block * kBlock, end, values, scales, root_weight, whitened_data);
  });
  Census total;
  for (const Census& part : parts) {
    if (total.flaws == 0) {
      total.flaw = part.flaw;
      total.flaw_index = part.flaw_index;
    }
    total.flaws += part.flaws;
    total.fractional += part.fractional;
    total.missing += part.missing;
    total.observed += part.observed;
    total.ignored_counts += part.ignored_counts;
  }
  return total;
}

}  // namespace fieldwright

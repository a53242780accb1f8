#include "model/observation.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kBlock = 8192;

// NaN, or HEALPix's UNSEEN in either precision.
bool is_missing(double value) { return !(std::abs(value + 1.6375e30) > 1e25); }

// A value with its variance, or a count with its expectation. Loops over these vectorise.
template <Likelihood kLikelihood>
struct Datum {
  static constexpr bool kGaussian = kLikelihood == Likelihood::kGaussian;
  double value;
  double scale;

  bool missing() const { return is_missing(value) || is_missing(scale); }
  bool given() const { return !missing() && scale != (kGaussian ? HUGE_VAL : 0); }
  bool bad_scale() const { return given() && (scale <= 0 || scale == HUGE_VAL); }
  bool observed() const { return given() && !bad_scale(); }
  bool bad_value() const {
    return observed() && (std::abs(value) == HUGE_VAL || (!kGaussian && value < 0));
  }
};

template <Likelihood kLikelihood, typename Scale>
DataSummary whiten_range(size_t begin, size_t end, const double* values, const Scale& scale_of,
                         View<double> root_weight, View<double> whitened_data) {
  constexpr bool kGaussian = kLikelihood == Likelihood::kGaussian;
  const auto at = [=](size_t i) { return Datum<kLikelihood>{values[i], scale_of(i)}; };
  const auto count = [&](const auto& holds) {
    return static_cast<size_t>(
        sum_range(begin, end, [=](size_t i) { return holds(at(i)) ? 1.0 : 0.0; }));
  };
  DataSummary summary;
  summary.observed = count([](auto datum) { return datum.observed(); });
  summary.defects = count([](auto datum) { return datum.bad_scale() || datum.bad_value(); });
  for (size_t i = begin; summary.defects > 0 && summary.defect == Defect::kNone; ++i) {
    if (at(i).bad_value()) summary.defect = Defect::kBadValue;
    if (at(i).bad_scale()) summary.defect = Defect::kBadScale;
    summary.defect_index = i;
  }
  if constexpr (!kGaussian) {
    summary.fractional = count(
        [](auto datum) { return datum.observed() && datum.value != std::floor(datum.value); });
    summary.missing = count([](auto datum) { return datum.missing(); });
    summary.ignored_counts = sum_range(begin, end, [=](size_t i) {
      const auto [value, scale] = at(i);
      return scale == 0 && value > 0 && value < HUGE_VAL ? value : 0;
    });
  }
  if (root_weight.empty()) return summary;
#pragma omp simd
  for (size_t i = begin; i < end; ++i) {
    const double value = values[i];
    const double scale = scale_of(i);
    const bool observed = Datum<kLikelihood>{value, scale}.observed();
    const double root = std::sqrt(scale);
    root_weight[i] = observed ? (kGaussian ? 1 / root : root) : 0;
    whitened_data[i] = observed ? (kGaussian ? value : value - scale) / root : 0;
  }
  return summary;
}

template <Likelihood kLikelihood>
DataSummary whiten_block(size_t begin, size_t end, ConstView<double> values,
                         ConstView<double> scales, View<double> root_weight,
                         View<double> whitened_data) {
  const auto run = [&](const auto& scale_of) {
    return whiten_range<kLikelihood>(begin, end, values.data(), scale_of, root_weight,
                                     whitened_data);
  };
  if (scales.size() == 1) return run([scale = scales[0]](size_t) { return scale; });
  return run([scales](size_t i) { return scales[i]; });
}

}  // namespace

void check_shapes(const Space& space, const Observation& observation) {
  const size_t length = observation.root_weight.size();
  const Operator* instrument = observation.instrument;
  const Operator* noise = observation.noise_covariance;
  require(length > 0 && observation.whitened_data.size() == length &&
              observation.templates.size() % length == 0,
          "data, weights and templates must have one length");
  require(instrument == nullptr
              ? length == space.field_size()
              : length == instrument->outputs() && instrument->inputs() == space.field_size(),
          "the response must map the space to the data");
  require(noise == nullptr || (noise->inputs() == length && noise->outputs() == length),
          "the noise covariance must have a row and a column for each datum");
  require(observation.filter == nullptr || &observation.filter->space() == &space,
          "the response belongs to another space");
}

DataSummary whiten(Likelihood likelihood, ConstView<double> values, ConstView<double> scales,
                   const Team& team, View<double> root_weight, View<double> whitened_data) {
  require((scales.size() == 1 || scales.size() == values.size()) &&
              (root_weight.empty() || root_weight.size() == values.size()) &&
              whitened_data.size() == root_weight.size(),
          "the data and their noise must have one shape");
  const auto run = likelihood == Likelihood::kGaussian ? whiten_block<Likelihood::kGaussian>
                                                       : whiten_block<Likelihood::kPoisson>;
  std::vector<DataSummary> parts(ceil_div(values.size(), kBlock));
  team.for_tasks(parts.size(), [&](size_t block, size_t) {
    const size_t end = std::min(values.size(), (block + 1) * kBlock);
    parts[block] = run(block * kBlock, end, values, scales, root_weight, whitened_data);
  });
  DataSummary total;
  for (const DataSummary& part : parts) {
    if (total.defects == 0) {
      total.defect = part.defect;
      total.defect_index = part.defect_index;
    }
    total.defects += part.defects;
    total.fractional += part.fractional;
    total.missing += part.missing;
    total.observed += part.observed;
    total.ignored_counts += part.ignored_counts;
  }
  return total;
}

}  // namespace fieldwright

#pragma once

#include <cstdint>
#include <memory>

#include "model/bias.hpp"
#include "model/data.hpp"
#include "responses/mode_filter.hpp"
#include "responses/operator.hpp"

namespace fieldwright {

// Whether so many values are a covariance [component][component][pixel] of that many data.
inline bool is_pixel_covariance(size_t values, size_t data) {
  return data > 3 &&
         ((values == 2 * data && data % 2 == 0) || (values == 3 * data && data % 3 == 0));
}

// Data, their noise, and the chain from the field to their prediction:
//
//   field ─ bias ─ + offset ─ filter ─ instrument ─ + background and templates ─ noise ─▶ data
//
// The offset is 1 for counts of a contrast, and else 0. Of what it refers to, it owns the noise.
struct Observation {
  std::shared_ptr<const Noise> noise;
  ConstView<double> values;
  ConstView<double> scales;  // one for all values, or one for each; see DataChunk
  Bias bias;
  const ModeFilter* filter = nullptr;
  const Operator* instrument = nullptr;
  ConstView<double> background;  // a mean count: none, one for all, or one for each
  // Patterns that the prediction may hold in any amount, one after another.
  ConstView<double> templates;
  // The noise's covariance, as a matrix or an operator. `scales` then only marks what is observed,
  // and should be near its diagonal. The matrix may be one for each pixel.
  ConstView<double> covariance_matrix;
  const Operator* covariance = nullptr;

  // These are found by the Model.
  DataSummary summary;
  size_t template_count = 0;  // which a rank without data could not tell
  double offset = 0;
  double rate_floor = 0;
  double count_floor = 0;

  // What a sampler may change once there is a Likelihood, which must know beforehand.
  enum class Varying : std::uint8_t {
    kNothing,
    kFactors,  // `scale_factor` and the numbers of the bias
    kScales,   // each of the scales, too
  };
  Varying varying = Varying::kNothing;
  double scale_factor = 1;

  size_t size() const { return values.size(); }
  Layout layout() const { return Layout::consecutive({summary.first, size()}, summary.size); }
  bool has_templates() const { return template_count > 0 || !templates.empty(); }
  bool is_correlated() const { return covariance != nullptr || !covariance_matrix.empty(); }

  // Each datum depends on one cell, and has noise of its own.
  bool is_cellwise() const {
    return filter == nullptr && instrument == nullptr && bias.kind != Bias::Kind::kFiltered &&
           !has_templates() && !is_correlated();
  }

  // Its data are whitened once, and not read again.
  bool is_whitened() const { return noise->is_gaussian() && varying != Varying::kScales; }

  // Adds the background, in the prediction's unit, to the chunk that starts at `first`.
  void add_background(size_t first, const DataChunk& data, double* predicted) const {
    const size_t step = background.size() > 1 ? 1 : 0;
    for (size_t i = 0; !background.empty() && i < data.size; ++i) {
      if (data.scale[i] > 0) predicted[i] += background[(first + i) * step] / data.scale[i];
    }
  }
};

// A chunk of an observation's data, or of others in their place.
struct ObservedChunk : LoadedData {
  ObservedChunk(const Observation& observation, size_t first, size_t count,
                ConstView<double> other_values = {})
      : LoadedData(other_values.empty() ? observation.values : other_values, observation.scales,
                   observation.summary.marked > 0, first, count) {
    rate_floor = observation.rate_floor;
    count_floor = observation.count_floor;
    if (observation.scale_factor != 1) multiply_scales(observation.scale_factor);
  }
};

}  // namespace fieldwright

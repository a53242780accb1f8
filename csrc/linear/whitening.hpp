// A linear model's observations in the form that the Wiener systems solve: in units of their noise.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "model/model.hpp"
#include "responses/pixel_mixing.hpp"

namespace fieldwright {

// data = W^½ instrument(Y filter(modes)) + noise. It owns nothing that it refers to.
struct WhitenedData {
  ConstView<double> root_weight;    // W^½, which is zero where nothing is observed
  ConstView<double> whitened_data;  // W^½ data
  const ModeFilter* filter = nullptr;
  const Operator* instrument = nullptr;
  // If set, the noise has this covariance before W^½ / gain acts on it. If not, it is white.
  const Operator* noise_covariance = nullptr;
  // Patterns that the whitened data may hold in any amount: orthonormal rows of the data's length.
  ConstView<double> templates;
  double gain = 1;                      // the factor of a bias, which W^½ includes
  const PixelMixing* mixing = nullptr;  // the instrument, if it is no more than that
  size_t template_count = 0;

  // There is a datum for each cell, of that cell's filtered field.
  bool is_in_cells() const { return instrument == mixing; }

  // Each cell is measured directly, with noise of its own.
  bool is_pointwise() const {
    return filter == nullptr && instrument == nullptr && noise_covariance == nullptr &&
           template_count == 0;
  }
};

// For each component, the sum of term(W^½) over its cells. Q and U share theirs equally.
std::vector<double> sum_components(const Space& space, ConstView<double> root_weight,
                                   const Team& team, double (*term)(double));

// A covariance operator on no more data than this is written out and factorised.
inline constexpr size_t kLargestFactorised = 1024;

// An observation with a linear bias, as Gaussian data on the field. Counts N of mean λ (1 + δ)
// become data N / λ − 1 of weight λ (Kitaura et al. 2010, Eq. 46). It refers to the observation's
// operators, and not to its arrays.
class WhitenedObservation {
 public:
  // The data are of the field less a constant `centre`. Counts have the noise that this constant
  // gives them or, if a `rate` is given, that of this prediction.
  WhitenedObservation(const Model& model, const Observation& observation, double centre,
                      std::optional<double> rate);

  // Only the noise, the templates and the instrument: the data are of the field after the filter.
  WhitenedObservation(const Model& model, const Observation& observation);

  const WhitenedData& data() const { return data_; }

  // The data that a constant field of 1 makes without a bias: one value for all, or one for each.
  ConstView<double> unit_response() const { return unit_response_; }

  // Row i holds how much of each orthonormal template the given template i is made of.
  ConstView<double> template_mixing() const { return template_mixing_; }

  // A factorised covariance leaves only the observed data. This takes the first values of an array
  // as long as the observation back to their places, and puts zero between them.
  void restore_places(View<double> values) const;

  // Adds the noise that is so whitened to the data. False, and nothing, unless there is a factor.
  bool add_recoloured(ConstView<double> whitened, View<double> data) const;

  // Of that factor, or 0 if there is none.
  double log_factor_determinant() const { return log_factor_determinant_; }

  // In those places: the mean square of whitened noise, once the templates are taken out of it.
  void write_expected_squares(View<double> squares) const;

 private:
  void find_unit_response(const Model& model, const Observation& observation);
  void weigh(const Model& model, const Observation& observation, double subtracted,
             std::optional<double> rate);
  void finish(const Model& model, const Observation& observation);
  void decorrelate(const Model& model, const Observation& observation);
  void decorrelate_pixels(const Model& model, const Observation& observation);
  void orthonormalize(const Team& team, size_t given);

  WhitenedData data_;
  Buffer root_weight_;
  Buffer whitened_;
  Buffer templates_;
  std::vector<double> template_mixing_;
  std::vector<double> unit_response_{1};
  std::vector<size_t> places_;
  double log_factor_determinant_ = 0;
  std::unique_ptr<ModeFilter> filter_;
  std::unique_ptr<Operator> instrument_;
  std::unique_ptr<PixelMixing> mixing_;
};

// Throws, with the reason, unless the model is linear and Gaussian or has a least-squares filter.
void require_linear(const Model& model, const char* method);

// All observations of a linear model that hold any data, of the field less the prior's mean.
class LinearModel {
 public:
  LinearModel(const Model& model, const char* method);

  ConstView<WhitenedData> data() const { return data_; }
  const std::vector<WhitenedObservation>& observations() const { return observations_; }

  // For each of these, its place among the model's observations.
  ConstView<size_t> numbers() const { return numbers_; }

 private:
  std::vector<WhitenedObservation> observations_;
  std::vector<WhitenedData> data_;
  std::vector<size_t> numbers_;
};

}  // namespace fieldwright

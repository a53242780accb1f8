// The energy of an observation in which a datum depends on many cells, or on other data.
#pragma once

#include <memory>

#include "linear/whitening.hpp"

namespace fieldwright {

struct Energy {
  double value = 0;
  double magnitude = 0;  // of the largest sum that went into it, which sets its rounding

  Energy& operator+=(const Energy& other) {
    return *this = {value + other.value, magnitude + other.magnitude};
  }
};

// A function of the field as it reaches the instrument. All results are added to their target.
class DataTerm {
 public:
  virtual ~DataTerm() = default;

  // From now on the data are the observed ones plus `sign` (0 or ±1) times this mock noise.
  virtual void perturb(const RandomStream& stream, double sign) = 0;

  // Given a curvature, it keeps that for the next three.
  virtual Energy add_gradient(ConstView<double> field, const Curvature* curvature,
                              View<double> gradient) = 0;

  virtual void add_curvature(ConstView<double> input, View<double> product) = 0;

  // A Gaussian draw whose covariance is the positive part of that curvature.
  virtual void add_score(const RandomStream& stream, View<double> score) = 0;

  // How much it weighs each cell: its diagonal, or something that varies as that does.
  virtual void add_coverage(View<double> coverage) = 0;

  // These replace their target, and have a value for each datum, observed or not.
  virtual void predict(ConstView<double> field, View<double> predicted) = 0;
  virtual void write_residuals(ConstView<double> field, View<double> residuals,
                               View<double> expected_squares) = 0;

  // If the noise has a covariance, adds a draw of it to the observed data.
  virtual void add_correlated_noise(const RandomStream& /*stream*/, View<double> /*data*/) {}

  // As Noise::scale_gradient, for all data together.
  virtual double scale_gradient(ConstView<double> field) = 0;
};

// A term refers to all that its arguments refer to.
std::unique_ptr<DataTerm> make_gaussian_term(const Model& model, const Observation& observation);
std::unique_ptr<DataTerm> make_independent_term(const Model& model, const Observation& observation);

// ½ fᵀ M f − jᵀ f, which has no data.
std::unique_ptr<DataTerm> make_quadratic_term(const Operator& matrix, ConstView<double> source,
                                              const Team& team);

// A DataTerm behind its observation's bias, offset and filter, as a function of f(s). It refers to
// the model.
class CoupledTerm {
 public:
  CoupledTerm(const Model& model, const Observation& observation, std::unique_ptr<DataTerm> term);

  DataTerm& data_term() { return *term_; }

  // The field as it reaches the instrument. `tabulated` is as for Model::apply_bias.
  ConstView<double> forward(ConstView<double> linked, const double* tabulated, bool keep_slopes);

  // As for a DataTerm.
  Energy add_gradient(ConstView<double> linked, const double* tabulated, const Curvature* curvature,
                      View<double> gradient);
  void add_curvature(ConstView<double> input, View<double> product);
  void add_score(const RandomStream& stream, View<double> score);
  void add_coverage(View<double> coverage);

  double energy(ConstView<double> linked, const double* tabulated);

  // In the logarithm of a factor on the biased field.
  double bias_gradient(ConstView<double> linked, const double* tabulated);

 private:
  void apply_gains(View<double> field);
  void apply_filters(View<double> field, double offset);
  void apply_adjoint_filters(View<double> field);
  double weight() const;  // of a term whose data were whitened before their scales changed
  // Adds what `add` adds to the instrument's field, taken back to f(s).
  void collect(View<double> target, double weight, FunctionRef<void(View<double>)> add);

  const Model& model_;
  const Observation& observation_;
  Team team_;
  std::unique_ptr<DataTerm> term_;
  std::unique_ptr<FieldFilter> filter_;
  bool direct_;  // the instrument sees f(s) itself
  Buffer seen_;
  Buffer image_;
  Buffer slopes_;  // these two exist for a curved bias
  Buffer bends_;
  std::unique_ptr<Transform> transform_;  // these four for one that depends on the scale
  Buffer gain_table_;
  Buffer modes_;
  Buffer filtered_;
};

}  // namespace fieldwright

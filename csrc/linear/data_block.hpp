#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "base/buffer.hpp"
#include "base/random.hpp"
#include "linear/whitening.hpp"
#include "solvers/operator_inverse.hpp"
#include "solvers/operator_root.hpp"

namespace fieldwright {

// One observation as a vector of its observed data alone, whitened and with the templates projected
// out. The noise covariance C of that vector is the identity or, if it was given as an operator,
// scaled so that C ≥ 1.
class DataBlock {
 public:
  DataBlock(const Space& space, const WhitenedData& observation, const Team& team);

  const WhitenedData& observation() const { return observation_; }
  size_t size() const { return observed_.size(); }

  // The sum of W over the data.
  double total_weight() const;

  // `field` has been through the observation's filter already.
  void measure(ConstView<double> field, View<double> data);

  // Appends how much of each template the data hold beyond that field.
  void add_template_amounts(ConstView<double> field, std::vector<double>& amounts);

  // Adds the adjoint of `measure` to `field`.
  void add_adjoint(ConstView<double> data, View<double> field);

  // With B for `measure`, these add Bᵀ C⁻¹ B `input`, and Bᵀ C⁻¹ of the observed data.
  void add_normal(ConstView<double> input, View<double> field);
  void add_source(View<double> field);

  // Whether add_normal has a short cut that does not visit the data.
  bool has_gram();

  // Replaces the data by C⁻¹ times them.
  void solve_noise(View<double> data);

  void project_out_templates(View<double> data) const;
  void observed_data(View<double> data) const;
  void apply_noise(ConstView<double> data, View<double> product);
  void draw_noise(const RandomStream& stream, View<double> data);

  // Adds whitened values to the data that they stand for.
  void add_unweighted(ConstView<double> whitened, View<double> data) const;

  // A residual with white noise and without the templates, in the places of the data. If it is
  // `solved`, it has been multiplied by C⁻¹.
  void write_residuals(ConstView<double> data, bool solved, View<double> residuals);

 private:
  void apply_noise_root(View<double> data);
  void gather(ConstView<double> all, View<double> data) const;
  void add_scattered(ConstView<double> data, View<double> all) const;
  void measure_plainly(ConstView<double> field, View<double> data);
  View<double> scratch();

  WhitenedData observation_;
  Team team_;
  size_t first_place_;  // of this rank's data among those of all
  std::vector<size_t> observed_;
  double scale_ = 1;  // multiplies the observation's W^½
  std::vector<Buffer> templates_;
  Buffer projected_;
  Buffer all_data_;
  Buffer image_;  // of `all_data_` under the instrument's adjoint or the noise covariance
  EigenvalueRange noise_range_{1, 1};
  std::optional<OperatorRoot> noise_root_;
  std::unique_ptr<OperatorInverse> noise_inverse_;
  std::optional<std::unique_ptr<Operator>> gram_;  // null if the instrument has none
  Buffer scratch_;
};

}  // namespace fieldwright

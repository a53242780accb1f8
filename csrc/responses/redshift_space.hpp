// The linear distortion of redshift space (Kaiser 1987), and the fingers of God.
#pragma once

#include <memory>

#include "responses/survey_operator.hpp"
#include "spaces/grid_transform.hpp"

namespace fieldwright {

// R = L Y G Yᵀ + the mean. The mode table G is zero at k = 0, and makes a *potential* of the field.
// L is local. So R S Rᵀ takes one convolution, as S does.
class RedshiftSpace : public SurveyOperator {
 public:
  RedshiftSpace(const Grid& grid, double beta) : SurveyOperator(grid), beta_(beta) {}

  // R is linear in β. A model has operators of its own, so a chain may set it through the model's
  // const pointer. Whatever was set up from the operator before is then stale.
  double beta() const { return beta_; }
  void set_beta(double beta) const { beta_ = beta; }

  void apply(const Team& team, ConstView<double> input, View<double> output) const final;
  void apply_adjoint(const Team& team, ConstView<double> input, View<double> output) const final;

  // G, until β changes.
  virtual ConstView<double> mode_gains() const = 0;

  // A mode table near the diagonal of RᵀR.
  virtual Buffer squared_gains(const Team& team) const = 0;

  // For data in the rows `seen`: the rows that L must work on, and those of the potential that it
  // then reads.
  virtual RowSet working_rows(const RowSet& seen) const { return seen; }
  virtual RowSet potential_rows(const RowSet& working) const { return working; }

  // Three fields. The last two must be finite, and are overwritten.
  template <typename Real>
  struct Fields {
    View<Real> potential;
    View<Real> data;
    View<Real> work;  // may be empty unless `needs_work`
  };
  virtual bool needs_work() const { return false; }

  // data = L potential, and potential += Lᵀ data, in the working rows.
  virtual void distort(const Team& team, const RowSet& rows, Fields<double> fields) const = 0;
  virtual void distort(const Team& team, const RowSet& rows, Fields<float> fields) const = 0;
  virtual void add_adjoint(const Team& team, const RowSet& rows, Fields<double> fields) const = 0;
  virtual void add_adjoint(const Team& team, const RowSet& rows, Fields<float> fields) const = 0;

 private:
  struct Room {
    Room(const Grid& grid, const Team& team, bool with_work);

    size_t threads;
    GridTransform transform;
    Buffer potential;
    Buffer work;
    Buffer data;
  };

  Room& room(const Team& team) const;
  // Y G Yᵀ input + shift
  void convolve(Room& room, ConstView<double> input, double shift, View<double> output) const;

  mutable double beta_;
  mutable std::unique_ptr<Room> room_;  // made when it is first needed
};

// An observation's instrument as such, or null.
inline const RedshiftSpace* as_redshift_space(const Operator* instrument) {
  return dynamic_cast<const RedshiftSpace*>(instrument);
}

// For a distant observer, G = damping × (1 + βμ²) and L = 1. Both arguments are mode tables.
std::unique_ptr<RedshiftSpace> make_axial_redshift_space(const Grid& grid, double beta,
                                                         ConstView<double> damping,
                                                         ConstView<double> squared_cosines);

// With ∇²Φ = δ, and for an observer at the origin,
//
//   δ_s = exp(½ σ² ∂²/∂r²) [a δ + β (g ∂²Φ/∂r² + h (∂Φ/∂r − r̂ · ∇Φ(0)) / r)].
//
// Without growth a = g = 1, and h = 2 + d ln φ / d ln r for the selection φ.
struct RadialDistortion {
  Placement placement;
  RadialTable density_growth;   // a; 1 if it is empty
  RadialTable velocity_growth;  // g; likewise
  RadialTable slope;            // h
  double dispersion = 0;        // σ, as a length
  bool observer_moves = false;  // with the flow; if not, the term ∇Φ(0) is left out
};

std::unique_ptr<RedshiftSpace> make_radial_redshift_space(const Grid& grid, double beta,
                                                          const RadialDistortion& distortion);

}  // namespace fieldwright

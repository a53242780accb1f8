#include "posterior/gain_term.hpp"

#include <array>
#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "model/gain_solver.hpp"
#include "posterior/mock_data.hpp"

namespace fieldwright {

namespace {

// A direction of shift that is this much weaker than the other is one that the array cannot see.
constexpr double kLeastShift = 1e-12;

// A shift of the sky is undone by the stations' phases, so the data do not tell where it is. This
// prior holds it where it correlates best with the reference, as firmly as calibrated data would.
// Its energy is half the squares of the products of these two rows with the model's visibilities.
std::array<Buffer, 2> position_prior(const Observation& observation, const StationGains& gains,
                                     const Team& team) {
  const size_t size = observation.size();
  std::array<Buffer, 2> rows{Buffer(size), Buffer(size)};
  Buffer roots(size);
  for_chunks(team, size, [&](size_t first, size_t count) {
    const ObservedChunk data(observation, first, count);
    for (size_t i = 0, at = first; i < count; i += 2, at += 2) {
      const bool seen = data.scale[i] > 0 && data.scale[i + 1] > 0;
      roots[at] = roots[at + 1] = seen ? std::sqrt(2 / (data.scale[i] + data.scale[i + 1])) : 0;
      for (size_t axis = 0; axis < 2; ++axis) {
        const double factor = roots[at] * gains.layout().uv[at + axis];
        rows[axis][at] = seen ? -factor * gains.reference()[at + 1] : 0;
        rows[axis][at + 1] = seen ? factor * gains.reference()[at] : 0;
      }
    }
  });
  const double least = kLeastShift * (dot(team, rows[0], rows[0]) + dot(team, rows[1], rows[1]));
  const auto normalise = [&](View<double> row) {
    const double square = dot(team, row, row);
    const double factor = square > least ? 1 / std::sqrt(square) : 0;
    for_each_index(team, size, [=](size_t i) { row[i] *= factor; });
  };
  normalise(rows[0]);
  add_scaled(team, -dot(team, rows[0], rows[1]), rows[0], rows[1]);
  normalise(rows[1]);
  for (Buffer& row : rows) for_each_index(team, size, [&](size_t i) { row[i] *= roots[i]; });
  return rows;
}

class GainTerm final : public DataTerm {
 public:
  GainTerm(const Model& model, const Observation& observation)
      : model_(model),
        observation_(observation),
        team_(model.team()),
        solver_(observation, team_),
        position_(position_prior(observation, *as_station_gains(observation.instrument), team_)),
        work_(observation.size()),
        image_(model.space().field_size()) {}

  // The position is a convention, and is the same in every draw.
  void perturb(const RandomStream& stream, double sign) override { solver_.perturb(stream, sign); }

  Energy add_gradient(ConstView<double> field, const Curvature* curvature,
                      View<double> gradient) override {
    predict(field, work_);
    const std::array shifts = shifts_of(work_);
    GainFit& fit = curvature != nullptr ? kept_ : passing_;
    solver_.solve(work_, fit);
    solver_.write_gradient(fit, work_);
    add_adjoint(shifts, gradient);
    const double position = (shifts[0] * shifts[0] + shifts[1] * shifts[1]) / 2;
    return {fit.energy() + position, fit.magnitude + position};
  }

  void add_curvature(ConstView<double> input, View<double> product) override {
    require(kept_.energies.size() == solver_.interval_count(), "the gains have not been solved");
    predict(input, work_);
    const std::array shifts = shifts_of(work_);
    solver_.apply_curvature(kept_, work_);
    add_adjoint(shifts, product);
  }

  void add_score(const RandomStream& stream, View<double> score) override {
    require(kept_.energies.size() == solver_.interval_count(), "the gains have not been solved");
    solver_.draw_score(kept_, stream, work_);
    add_adjoint({stream.normal(work_.size()), stream.normal(work_.size() + 1)}, score);
  }

  void add_coverage(View<double> coverage) override {
    if (coverage_.empty()) {
      Observation calibrated = without_gains(observation_);
      calibrated.noise = make_noise("gaussian");
      fill(team_, coverage_ = Buffer(coverage.size()), 0);
      make_gaussian_term(model_, calibrated)->add_coverage(coverage_);
    }
    add_scaled(team_, 1, coverage_, coverage);
  }

  void predict(ConstView<double> field, View<double> predicted) override {
    observation_.instrument->apply(team_, field, predicted);
  }

  // With perturbed data the gains are a draw too, and these are its residuals of the observed data.
  void write_residuals(ConstView<double> field, View<double> residuals,
                       View<double> expected_squares) override {
    predict_with_gains(field, residuals);
    to_residuals(observation_, team_, residuals, expected_squares);
    if (!expected_squares.empty()) solver_.subtract_leverage(passing_, expected_squares);
  }

  double scale_gradient(ConstView<double> field) override {
    predict_with_gains(field, work_);
    return total_scale_gradient(observation_, team_, work_);
  }

 private:
  std::array<double, 2> shifts_of(ConstView<double> visibilities) const {
    return {dot(team_, position_[0], visibilities), dot(team_, position_[1], visibilities)};
  }

  void predict_with_gains(ConstView<double> field, View<double> predicted) {
    predict(field, predicted);
    solver_.solve(predicted, passing_);
    solver_.apply_gains(passing_.unknowns, predicted);
  }

  // Of the work space, and of the position's prior.
  void add_adjoint(const std::array<double, 2>& shifts, View<double> field) {
    for (size_t axis = 0; axis < 2; ++axis) add_scaled(team_, shifts[axis], position_[axis], work_);
    observation_.instrument->apply_adjoint(team_, work_, image_);
    add_scaled(team_, 1, image_, field);
  }

  const Model& model_;
  const Observation& observation_;
  Team team_;
  GainSolver solver_;
  std::array<Buffer, 2> position_;
  GainFit kept_;  // for the curvature
  GainFit passing_;
  Buffer work_;
  Buffer image_;
  Buffer coverage_;
};

}  // namespace

std::unique_ptr<DataTerm> make_gain_term(const Model& model, const Observation& observation) {
  return std::make_unique<GainTerm>(model, observation);
}

}  // namespace fieldwright

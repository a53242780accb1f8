// Data behind an instrument, each with noise of its own.

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "posterior/coupled_term.hpp"
#include "posterior/mock_data.hpp"
#include "responses/mode_operator.hpp"

namespace fieldwright {

namespace {

class IndependentTerm final : public DataTerm {
 public:
  IndependentTerm(const Model& model, const Observation& observation)
      : observation_(observation),
        team_(model.team()),
        weights_(observation.size()),
        fisher_(observation.size()),
        work_(observation.size()),
        image_(observation.instrument != nullptr ? model.space().field_size() : 0) {
    require(!observation.has_templates(),
            "Only under Gaussian noise can templates be marginalised over.");
    fill(team_, weights_, 0);
    fill(team_, fisher_, 0);
  }

  void perturb(const RandomStream& stream, double sign) override {
    perturb_data(observation_, stream, sign, team_, perturbed_);
  }

  Energy add_gradient(ConstView<double> field, const Curvature* curvature,
                      View<double> gradient) override {
    predict(field, work_);
    const Order order = curvature != nullptr ? Order::kCurvature : Order::kEnergy;
    const double energy = sum_chunks(team_, work_.size(), [&](size_t first, size_t count) {
      Terms terms(count, order);
      observation_.noise->add(ObservedChunk(observation_, first, count, perturbed_),
                              identity_jets(&work_[first]), order, terms);
      std::copy_n(terms.gradient.data(), count, &work_[first]);
      for (size_t i = 0; curvature != nullptr && i < count; ++i) {
        weights_[first + i] = curvature->weight(terms, i);
        fisher_[first + i] = terms.fisher[i];
      }
      return sum_range(0, count, [&](size_t i) { return terms.energy[i]; });
    });
    add_adjoint(gradient);
    return {energy, std::abs(energy) + observation_.summary.total + 1};
  }

  void add_curvature(ConstView<double> input, View<double> product) override {
    const ConstView<double> seen = measure(input, work_);
    for_each_index(team_, work_.size(), [&](size_t i) { work_[i] = weights_[i] * seen[i]; });
    add_adjoint(product);
  }

  void add_score(const RandomStream& stream, View<double> score) override {
    stream.normal(team_, observation_.layout(), work_);
    for_each_index(team_, work_.size(), [&](size_t i) {
      weights_[i] = std::max(weights_[i], 0.0);
      work_[i] *= std::sqrt(weights_[i]);
    });
    add_adjoint(score);
  }

  void add_coverage(View<double> coverage) override {
    if (const ModeOperator* of_modes = after_modes(observation_.instrument)) {
      for_each_index(team_, work_.size(), [&](size_t i) { work_[i] = std::sqrt(fisher_[i]); });
      of_modes->write_cell_weights(team_, work_, image_);
      return add_scaled(team_, 1, image_, coverage);
    }
    copy(team_, fisher_, work_);
    add_adjoint(coverage);
  }

  void predict(ConstView<double> field, View<double> predicted) override {
    const ConstView<double> seen = measure(field, predicted);
    if (seen.data() != predicted.data()) copy(team_, seen, predicted);
    if (observation_.background.empty()) return;
    for_chunks(team_, predicted.size(), [&](size_t first, size_t count) {
      observation_.add_background(first, ObservedChunk(observation_, first, count),
                                  &predicted[first]);
    });
  }

  void write_residuals(ConstView<double> field, View<double> residuals,
                       View<double> expected_squares) override {
    predict(field, residuals);
    to_residuals(observation_, team_, residuals, expected_squares);
  }

  double scale_gradient(ConstView<double> field) override {
    predict(field, work_);
    return total_scale_gradient(observation_, team_, work_);
  }

 private:
  ConstView<double> measure(ConstView<double> field, View<double> room) const {
    if (observation_.instrument == nullptr) return field;
    observation_.instrument->apply(team_, field, room);
    return room;
  }

  void add_adjoint(View<double> field) {
    if (observation_.instrument == nullptr) return add_scaled(team_, 1, work_, field);
    observation_.instrument->apply_adjoint(team_, work_, image_);
    add_scaled(team_, 1, image_, field);
  }

  const Observation& observation_;
  Team team_;
  Buffer perturbed_;
  Buffer weights_;
  Buffer fisher_;  // as coverage: the Hessian would put the noise into the preconditioner
  Buffer work_;
  Buffer image_;
};

}  // namespace

std::unique_ptr<DataTerm> make_independent_term(const Model& model,
                                                const Observation& observation) {
  return std::make_unique<IndependentTerm>(model, observation);
}

}  // namespace fieldwright

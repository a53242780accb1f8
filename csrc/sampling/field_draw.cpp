#include "sampling/field_draw.hpp"

#include <algorithm>

namespace fieldwright {

FieldDraw::FieldDraw(JointPosterior& posterior)
    : posterior_(posterior),
      model_(posterior.likelihood().model()),
      variances_(model_.prior().variances().size()),
      prior_(model_.space(), {}, 0, model_.team()),
      field_(model_.space().field_size()) {}

bool FieldDraw::suits(const Model& model) {
  return &model.link() == &find_link("identity") &&
         std::ranges::all_of(model.observations(), [](const Observation& each) {
           return each.noise->is_gaussian() && each.bias.is_linear() && !has_gains(each);
         });
}

SolveReport FieldDraw::run(JointState& state, const DrawAddress& address,
                           const SolveOptions& options) {
  const Space& space = model_.space();
  const Team& team = model_.team();
  const Values amplitudes = posterior_.amplitudes(state.parameters);
  for_each_index(team, variances_.size(), [&, of = posterior_.groups().of_shells()](size_t entry) {
    variances_[entry] =
        model_.prior().variances()[entry] * amplitudes[of[space.entry_shells()[entry]]];
  });
  prior_.set_variances(variances_);
  prior_.set_correlations(model_.prior().correlations());
  // A kept preconditioner would make the draw depend on the past, which a checkpoint does not hold.
  solver_.reset();
  posterior_.set(state.parameters);
  if (!linear_ || !posterior_.parameters().empty()) linear_.emplace(model_, "This draw");
  const SolveReport report =
      solver_.emplace(prior_, linear_->data(), team).solve(address, options, field_);
  transforms_ = solver_->system().transforms();
  if (report.outcome != Outcome::kConverged) return report;
  solver_->system().write_modes(state.modes);
  // Modes without power stand for nothing, and stay white.
  Buffer white(state.modes.size());
  RandomStream{address.seed, Purpose::kPriorField, address.draw}.normal(
      team, space.mode_layout(false), white);
  space.for_each_mode(team, [&, roots = model_.prior().amplitudes()](size_t mode, size_t entry) {
    state.modes[mode] = roots[entry] > 0 ? state.modes[mode] / roots[entry] : white[mode];
  });
  return report;
}

}  // namespace fieldwright

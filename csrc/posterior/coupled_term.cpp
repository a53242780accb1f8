#include "posterior/coupled_term.hpp"

#include <cmath>
#include <utility>

#include "base/vectors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

CoupledTerm::CoupledTerm(const Model& model, const Observation& observation,
                         std::unique_ptr<DataTerm> term)
    : model_(model), observation_(observation), team_(model.team()), term_(std::move(term)) {
  const Bias& bias = observation.bias;
  const Space& space = model.space();
  direct_ = observation.filter == nullptr && bias.kind == Bias::Kind::kLinear && bias.factor == 1 &&
            observation.offset == model.pivot() &&
            observation.varying == Observation::Varying::kNothing;
  if (direct_) return;
  seen_ = Buffer(space.field_size());
  image_ = Buffer(space.field_size());
  if (observation.filter != nullptr)
    filter_ = std::make_unique<FieldFilter>(*observation.filter, team_);
  if (!bias.is_linear()) {
    slopes_ = Buffer(space.field_size());
    bends_ = Buffer(space.field_size());
  } else if (bias.kind == Bias::Kind::kFiltered) {
    transform_ = space.make_transform(team_);
    gain_table_ = make_table(space, team_,
                             [&](size_t shell) { return bias.gains[shell] - bias.gains.back(); });
    modes_ = Buffer(space.mode_count());
    filtered_ = Buffer(space.field_size());
  }
}

// Kitaura et al. (2010, Eq. 8). What the modes of a sphere miss of the field, which has no band
// limit, gets the gain of the highest degree.
void CoupledTerm::apply_gains(View<double> field) {
  if (!transform_) return;
  transform_->adjoint(field, modes_);
  scale_modes(model_.space(), team_, gain_table_, modes_, modes_);
  transform_->synthesize(modes_, filtered_);
  for_each_index(team_, field.size(), [&, last = observation_.bias.gains.back()](size_t i) {
    field[i] = last * field[i] + filtered_[i];
  });
}

void CoupledTerm::apply_filters(View<double> field, double offset) {
  apply_gains(field);
  if (offset != 0) for_each_index(team_, field.size(), [=](size_t i) { field[i] += offset; });
  if (filter_) filter_->apply(field, field, false);
}

void CoupledTerm::apply_adjoint_filters(View<double> field) {
  if (filter_) filter_->apply(field, field, true);
  apply_gains(field);
}

ConstView<double> CoupledTerm::forward(ConstView<double> linked, const double* tabulated,
                                       bool keep_slopes) {
  if (direct_) return linked;
  const double later_offset = transform_ ? observation_.offset : 0;
  for_chunks(team_, linked.size(), [&](size_t first, size_t count) {
    JetChunk room;
    const Jets biased = model_.apply_bias(observation_, identity_jets(&linked[first]),
                                          tabulated != nullptr ? tabulated + first : nullptr, count,
                                          observation_.offset - later_offset, room);
    std::copy_n(biased.value, count, &seen_[first]);
    if (slopes_.empty() || !keep_slopes) return;
    std::copy_n(biased.slope, count, &slopes_[first]);
    std::copy_n(biased.curve, count, &bends_[first]);
  });
  apply_filters(seen_, later_offset);
  return seen_;
}

double CoupledTerm::weight() const {
  if (observation_.scale_factor == 1) return 1;  // as for a quadratic term, which has no noise
  return observation_.is_whitened() ? 1 / observation_.scale_factor : 1;
}

void CoupledTerm::collect(View<double> target, double weight, FunctionRef<void(View<double>)> add) {
  if (direct_) return add(target);
  fill(team_, image_, 0);
  add(image_);
  if (weight != 1) for_each_index(team_, image_.size(), [&](size_t i) { image_[i] *= weight; });
  apply_adjoint_filters(image_);
  if (slopes_.empty()) return add_scaled(team_, observation_.bias.factor, image_, target);
  for_each_index(team_, target.size(), [&](size_t i) { target[i] += slopes_[i] * image_[i]; });
}

Energy CoupledTerm::add_gradient(ConstView<double> linked, const double* tabulated,
                                 const Curvature* curvature, View<double> gradient) {
  const ConstView<double> seen = forward(linked, tabulated, true);
  Energy energy;
  collect(gradient, weight(),
          [&](View<double> target) { energy = term_->add_gradient(seen, curvature, target); });
  if (curvature != nullptr) {
    for_each_index(team_, bends_.size(),
                   [&](size_t i) { bends_[i] = curvature->of_bend(bends_[i] * image_[i]); });
  }
  return {weight() * energy.value, weight() * energy.magnitude};
}

double CoupledTerm::energy(ConstView<double> linked, const double* tabulated) {
  if (image_.empty()) image_ = Buffer(linked.size());
  fill(team_, image_, 0);
  return weight() * term_->add_gradient(forward(linked, tabulated, false), nullptr, image_).value;
}

void CoupledTerm::add_curvature(ConstView<double> input, View<double> product) {
  if (!direct_) {
    const double factor = observation_.bias.factor;
    if (slopes_.empty()) {
      for_each_index(team_, input.size(), [&](size_t i) { seen_[i] = factor * input[i]; });
    } else {
      for_each_index(team_, input.size(), [&](size_t i) {
        seen_[i] = slopes_[i] * input[i];
        product[i] += bends_[i] * input[i];
      });
    }
    apply_filters(seen_, 0);
  }
  collect(product, weight(),
          [&](View<double> target) { term_->add_curvature(direct_ ? input : seen_, target); });
}

void CoupledTerm::add_score(const RandomStream& stream, View<double> score) {
  collect(score, std::sqrt(weight()),
          [&](View<double> target) { term_->add_score(stream, target); });
  if (bends_.empty()) return;
  // The bends are kept positive from here on, so that the curvature is the draw's covariance.
  RandomStream other = stream;
  other.part = ~stream.part;
  other.normal(team_, model_.space().cell_layout(), image_);
  for_each_index(team_, score.size(), [&](size_t i) {
    bends_[i] = std::max(bends_[i], 0.0);
    score[i] += std::sqrt(bends_[i]) * image_[i];
  });
}

void CoupledTerm::add_coverage(View<double> coverage) {
  if (direct_) return term_->add_coverage(coverage);
  fill(team_, image_, 0);
  term_->add_coverage(image_);
  const Bias& bias = observation_.bias;
  const double gain = transform_ ? bias.factor * bias.gains.back() : bias.factor;
  for_each_index(team_, coverage.size(), [&](size_t i) {
    const double slope = slopes_.empty() ? gain : slopes_[i];
    coverage[i] += slope * slope * image_[i];
  });
}

double CoupledTerm::bias_gradient(ConstView<double> linked, const double* tabulated) {
  const ConstView<double> seen = forward(linked, tabulated, false);
  Buffer gradient(seen.size());
  fill(team_, gradient, 0);
  term_->add_gradient(seen, nullptr, gradient);
  const double whole = dot(team_, gradient, seen);
  if (filter_) filter_->apply(gradient, gradient, true);
  return whole - observation_.offset *
                     sum_each_index(team_, gradient.size(), [&](size_t i) { return gradient[i]; });
}

}  // namespace fieldwright

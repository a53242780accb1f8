#include "posterior/field_likelihood.hpp"

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

void FieldLikelihood::add(std::unique_ptr<LikelihoodTerm> term, const ModeFilter* filter) {
  require(filter == nullptr || &filter->space() == &space_,
          "the response belongs to another space");
  if (filter != nullptr && filtered_.empty()) {
    filtered_ = Buffer(space_.field_size());
    pulled_ = Buffer(space_.field_size());
  }
  parts_.push_back({std::move(term),
                    filter != nullptr ? std::make_unique<FieldFilter>(*filter, team_) : nullptr});
}

ConstView<double> FieldLikelihood::seen_by(const Part& part, ConstView<double> field) {
  require(field.size() == space_.field_size(), "each cell needs one value");
  if (!part.filter) return field;
  part.filter->apply(field, filtered_, false);
  return filtered_;
}

void FieldLikelihood::collect(View<double> result,
                              FunctionRef<void(size_t, const Part&, View<double>)> add) {
  fill(team_, result, 0);
  for (size_t number = 0; number < parts_.size(); ++number) {
    const Part& part = parts_[number];
    if (!part.filter) {
      add(number, part, result);
      continue;
    }
    fill(team_, pulled_, 0);
    add(number, part, pulled_);
    part.filter->apply(pulled_, filtered_, true);
    add_scaled(team_, 1, filtered_, result);
  }
}

void FieldLikelihood::perturb(std::uint64_t seed, std::uint64_t draw, double sign) {
  for (size_t number = 0; number < parts_.size(); ++number) {
    parts_[number].term->perturb({seed, Purpose::kMockNoise, draw, number}, sign);
  }
}

Energy FieldLikelihood::evaluate(ConstView<double> field, View<double> gradient) {
  Energy total;
  collect(gradient, [&](size_t, const Part& part, View<double> target) {
    const Energy energy = part.term->add_gradient(seen_by(part, field), target);
    total = {total.value + energy.value, total.magnitude + energy.magnitude};
  });
  return total;
}

void FieldLikelihood::apply_fisher(ConstView<double> input, View<double> product) {
  collect(product, [&](size_t, const Part& part, View<double> target) {
    part.term->add_fisher(seen_by(part, input), target);
  });
}

void FieldLikelihood::draw_score(std::uint64_t seed, std::uint64_t draw, View<double> score) {
  collect(score, [&](size_t number, const Part& part, View<double> target) {
    part.term->add_score({seed, Purpose::kMockNoise, draw, number}, target);
  });
}

void FieldLikelihood::write_coverage(View<double> coverage) {
  fill(team_, coverage, 0);
  for (const Part& part : parts_) part.term->add_coverage(coverage);
  for_each_index(team_, coverage.size(), [=](size_t i) { coverage[i] = std::abs(coverage[i]); });
}

size_t FieldLikelihood::residual_count() const {
  size_t count = 0;
  for (const Part& part : parts_) count += part.term->residual_count();
  return count;
}

void FieldLikelihood::write_residuals(ConstView<double> field, View<double> residuals) {
  for (const Part& part : parts_) {
    const size_t count = part.term->residual_count();
    if (count > 0) part.term->write_residuals(seen_by(part, field), residuals.first(count));
    residuals = residuals.subspan(count);
  }
}

}  // namespace fieldwright

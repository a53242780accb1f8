#include "linear/data_block.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

DataBlock::DataBlock(const Space& space, const WhitenedData& observation, const Team& team)
    : observation_(observation), team_(team), first_place_(space.first_cell()) {
  const size_t length = observation.root_weight.size();
  const auto weights = observation.root_weight;
  observed_.reserve(length - static_cast<size_t>(std::ranges::count(weights, 0.0)));
  Team(1).for_blocks(length, [&](size_t begin, size_t end) {
    for (size_t i = begin; i < end; ++i) {
      if (weights[i] != 0) observed_.push_back(i);
    }
  });
  for (size_t number = 0; number < observation.template_count; ++number) {
    const size_t first = number * length;
    Buffer& pattern = templates_.emplace_back(size());
    for_each_index(team, size(),
                   [&](size_t i) { pattern[i] = observation.templates[first + observed_[i]]; });
  }
  if (!templates_.empty()) projected_ = Buffer(size());
  if (observation.instrument != nullptr || observation.noise_covariance != nullptr) {
    all_data_ = Buffer(length);
    const Operator* instrument = observation.instrument;
    image_ = Buffer(std::max(length, instrument ? instrument->inputs() : space.field_size()));
  }
  if (observation.noise_covariance != nullptr && size() > 0) {
    const auto range = find_eigenvalue_range(
        [this](ConstView<double> input, View<double> output) { apply_noise(input, output); },
        size(), team);
    scale_ = 1 / std::sqrt(range.lowest);
    noise_range_ = {1, range.highest / range.lowest};
  }
}

double DataBlock::total_weight() const {
  return scale_ * scale_ * dot(team_, observation_.root_weight, observation_.root_weight);
}

void DataBlock::gather(ConstView<double> all, View<double> data) const {
  const auto weights = observation_.root_weight;
  for_each_index(team_, size(), [=, places = observed_.data(), scale = scale_](size_t i) {
    data[i] = scale * weights[places[i]] * all[places[i]];
  });
}

void DataBlock::add_scattered(ConstView<double> data, View<double> all) const {
  const auto weights = observation_.root_weight;
  for_each_index(team_, size(), [=, places = observed_.data(), scale = scale_](size_t i) {
    all[places[i]] += scale * weights[places[i]] * data[i];
  });
}

void DataBlock::project_out_templates(View<double> data) const {
  for (const Buffer& pattern : templates_) {
    add_scaled(team_, -dot(team_, pattern, data), pattern, data);
  }
}

void DataBlock::measure_plainly(ConstView<double> field, View<double> data) {
  if (observation_.instrument != nullptr) {
    observation_.instrument->apply(team_, field, all_data_);
    field = all_data_;
  }
  gather(field, data);
}

void DataBlock::measure(ConstView<double> field, View<double> data) {
  measure_plainly(field, data);
  project_out_templates(data);
}

void DataBlock::add_template_amounts(ConstView<double> field, std::vector<double>& amounts) {
  if (templates_.empty()) return;
  measure_plainly(field, projected_);
  for (const Buffer& pattern : templates_) {
    amounts.push_back(sum_each_index(team_, size(), [&](size_t i) {
      return pattern[i] * (observation_.whitened_data[observed_[i]] - projected_[i]);
    }));
  }
}

void DataBlock::add_adjoint(ConstView<double> data, View<double> field) {
  if (!templates_.empty()) {
    copy(team_, data, projected_);
    project_out_templates(projected_);
    data = projected_;
  }
  if (observation_.instrument == nullptr) {
    add_scattered(data, field);
    return;
  }
  const View<double> image{image_.data(), field.size()};
  fill(team_, all_data_, 0);
  add_scattered(data, all_data_);
  observation_.instrument->apply_adjoint(team_, all_data_, image);
  add_scaled(team_, 1, image, field);
}

View<double> DataBlock::scratch() {
  if (scratch_.empty()) scratch_ = Buffer(size());
  return scratch_;
}

bool DataBlock::has_gram() {
  if (!gram_) {
    const bool plain = observation_.instrument != nullptr &&
                       observation_.noise_covariance == nullptr && templates_.empty();
    gram_ = plain ? observation_.instrument->make_gram(team_, observation_.root_weight) : nullptr;
  }
  return *gram_ != nullptr;
}

void DataBlock::add_normal(ConstView<double> input, View<double> field) {
  if (has_gram() && gram_) {
    const View<double> image{image_.data(), field.size()};
    (*gram_)->apply(team_, input, image);
    add_scaled(team_, 1, image, field);
  } else if (observation_.instrument == nullptr && observation_.noise_covariance == nullptr &&
             templates_.empty()) {
    for_each_index(team_, field.size(), [=, weights = observation_.root_weight](size_t i) {
      field[i] += weights[i] * weights[i] * input[i];
    });
  } else {
    measure(input, scratch());
    solve_noise(scratch_);
    add_adjoint(scratch_, field);
  }
}

void DataBlock::add_source(View<double> field) {
  observed_data(scratch());
  solve_noise(scratch_);
  add_adjoint(scratch_, field);
}

void DataBlock::solve_noise(View<double> data) {
  if (observation_.noise_covariance == nullptr) return;
  if (!noise_inverse_) noise_inverse_ = std::make_unique<OperatorInverse>(size(), team_);
  noise_inverse_->invert(
      [this](ConstView<double> input, View<double> output) { apply_noise(input, output); }, data);
}

void DataBlock::observed_data(View<double> data) const {
  for_each_index(team_, size(),
                 [&](size_t i) { data[i] = scale_ * observation_.whitened_data[observed_[i]]; });
  project_out_templates(data);
}

void DataBlock::apply_noise(ConstView<double> data, View<double> product) {
  if (observation_.noise_covariance == nullptr) {
    copy(team_, data, product);
    return;
  }
  const View<double> image{image_.data(), all_data_.size()};
  fill(team_, all_data_, 0);
  add_scattered(data, all_data_);
  observation_.noise_covariance->apply(team_, all_data_, image);
  gather(image, product);
  if (const double gain = observation_.gain; gain != 1) {
    for_each_index(team_, size(), [=](size_t i) { product[i] /= gain * gain; });
  }
}

void DataBlock::draw_noise(const RandomStream& stream, View<double> data) {
  // A datum's noise goes by its place among all data, observed or not.
  team_.for_blocks(size(), [&](size_t begin, size_t end) {
    while (begin < end) {
      size_t last = begin + 1;
      while (last < end && observed_[last] == observed_[last - 1] + 1) ++last;
      stream.normal(first_place_ + observed_[begin], data.subspan(begin, last - begin));
      begin = last;
    }
  });
  apply_noise_root(data);
}

void DataBlock::write_residuals(ConstView<double> data, bool solved, View<double> residuals) {
  const View<double> white = scratch();
  copy(team_, data, white);
  if (!solved) solve_noise(white);
  apply_noise_root(white);
  project_out_templates(white);
  fill(team_, residuals, 0);
  for_each_index(team_, size(), [&](size_t i) { residuals[observed_[i]] = white[i]; });
}

void DataBlock::add_unweighted(ConstView<double> whitened, View<double> data) const {
  for_each_index(team_, size(), [&](size_t i) {
    data[observed_[i]] += whitened[i] / (scale_ * observation_.root_weight[observed_[i]]);
  });
}

void DataBlock::apply_noise_root(View<double> data) {
  if (observation_.noise_covariance == nullptr || size() == 0) return;
  if (!noise_root_) noise_root_.emplace(noise_range_, size());
  noise_root_->apply(
      [this](ConstView<double> input, View<double> output) { apply_noise(input, output); }, team_,
      data);
}

}  // namespace fieldwright

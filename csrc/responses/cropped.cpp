#include "responses/cropped.hpp"

#include <algorithm>
#include <functional>
#include <numeric>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

size_t product(const std::vector<size_t>& shape) {
  return std::accumulate(shape.begin(), shape.end(), size_t{1}, std::multiplies<>());
}

class CroppedGram final : public Operator {
 public:
  CroppedGram(const Cropped& cropped, std::unique_ptr<Operator> gram)
      : Operator(cropped.inputs(), cropped.inputs()),
        cropped_(cropped),
        gram_(std::move(gram)),
        field_(gram_->inputs()),
        image_(gram_->inputs()) {}

  void apply(const Team& team, ConstView<double> input, View<double> output) const override {
    cropped_.crop(team, input, field_);
    gram_->apply(team, field_, image_);
    cropped_.pad(team, image_, output);
  }

  void apply_adjoint(const Team& team, ConstView<double> input,
                     View<double> output) const override {
    apply(team, input, output);
  }

 private:
  const Cropped& cropped_;
  std::unique_ptr<Operator> gram_;
  mutable Buffer field_;
  mutable Buffer image_;
};

}  // namespace

Cropped::Cropped(const Operator& inner, const std::vector<size_t>& shape,
                 const std::vector<size_t>& padded_shape)
    : Operator(inner.outputs(), product(padded_shape)), inner_(inner), field_(inner.inputs()) {
  require(shape.size() <= 3 && shape.size() == padded_shape.size() &&
              product(shape) == inner.inputs() &&
              std::ranges::equal(shape, padded_shape, std::less_equal<>()),
          "the padded grid must hold the operator's own");
  std::ranges::copy_backward(shape, shape_.end());
  std::ranges::copy_backward(padded_shape, padded_shape_.end());
}

void Cropped::crop(const Team& team, ConstView<double> padded, View<double> field) const {
  team.for_size(field.size()).for_tasks(shape_[0] * shape_[1], [&](size_t row, size_t) {
    std::copy_n(&padded[padded_row(row)], shape_[2], &field[row * shape_[2]]);
  });
}

void Cropped::pad(const Team& team, ConstView<double> field, View<double> padded) const {
  fill(team, padded, 0);
  team.for_size(field.size()).for_tasks(shape_[0] * shape_[1], [&](size_t row, size_t) {
    std::copy_n(&field[row * shape_[2]], shape_[2], &padded[padded_row(row)]);
  });
}

void Cropped::apply(const Team& team, ConstView<double> input, View<double> output) const {
  crop(team, input, field_);
  inner_.apply(team, field_, output);
}

void Cropped::apply_adjoint(const Team& team, ConstView<double> input, View<double> output) const {
  inner_.apply_adjoint(team, input, field_);
  pad(team, field_, output);
}

std::unique_ptr<Operator> Cropped::make_gram(const Team& team,
                                             ConstView<double> root_weight) const {
  auto gram = inner_.make_gram(team, root_weight);
  return gram ? std::make_unique<CroppedGram>(*this, std::move(gram)) : nullptr;
}

}  // namespace fieldwright

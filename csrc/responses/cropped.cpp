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

  void apply(const Threads& threads, ConstView<double> input, View<double> output) const override {
    cropped_.crop(threads, input, field_);
    gram_->apply(threads, field_, image_);
    cropped_.pad(threads, image_, output);
  }

  void apply_adjoint(const Threads& threads, ConstView<double> input,
                     View<double> output) const override {
    apply(threads, input, output);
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

void Cropped::crop(const Threads& threads, ConstView<double> padded, View<double> field) const {
  threads.for_size(field.size()).for_tasks(shape_[0] * shape_[1], [&](size_t row, size_t) {
    std::copy_n(&padded[padded_row(row)], shape_[2], &field[row * shape_[2]]);
  });
}

void Cropped::pad(const Threads& threads, ConstView<double> field, View<double> padded) const {
  fill(threads, padded, 0);
  threads.for_size(field.size()).for_tasks(shape_[0] * shape_[1], [&](size_t row, size_t) {
    std::copy_n(&field[row * shape_[2]], shape_[2], &padded[padded_row(row)]);
  });
}

void Cropped::apply(const Threads& threads, ConstView<double> input, View<double> output) const {
  crop(threads, input, field_);
  inner_.apply(threads, field_, output);
}

void Cropped::apply_adjoint(const Threads& threads, ConstView<double> input,
                            View<double> output) const {
  inner_.apply_adjoint(threads, input, field_);
  pad(threads, field_, output);
}

std::unique_ptr<Operator> Cropped::make_gram(const Threads& threads,
                                             ConstView<double> root_weight) const {
  auto gram = inner_.make_gram(threads, root_weight);
  return gram ? std::make_unique<CroppedGram>(*this, std::move(gram)) : nullptr;
}

}  // namespace fieldwright

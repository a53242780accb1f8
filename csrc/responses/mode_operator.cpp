#include "responses/mode_operator.hpp"

#include <utility>

namespace fieldwright {

namespace {

class GramThroughModes final : public Operator {
 public:
  GramThroughModes(const ThroughModes& instrument, std::unique_ptr<Operator> gram)
      : Operator(instrument.inputs(), instrument.inputs()),
        instrument_(instrument),
        gram_(std::move(gram)),
        modes_(gram_->inputs()),
        image_(gram_->inputs()) {}

  void apply(const Team& team, ConstView<double> input, View<double> output) const override {
    instrument_.analyze(team, input, modes_, false);
    gram_->apply(team, modes_, image_);
    instrument_.analyze(team, image_, output, true);
  }

  void apply_adjoint(const Team& team, ConstView<double> input,
                     View<double> output) const override {
    apply(team, input, output);
  }

 private:
  const ThroughModes& instrument_;
  std::unique_ptr<Operator> gram_;
  mutable Buffer modes_;
  mutable Buffer image_;
};

}  // namespace

Transform& LazyTransform::operator()(const Team& team) const {
  if (threads_ != team.count()) {
    transform_ = space_.make_transform(team);
    threads_ = team.count();
  }
  return *transform_;
}

ThroughModes::ThroughModes(std::unique_ptr<ModeOperator> inner, bool iterated)
    : Operator(inner->outputs(), inner->space().field_size()),
      inner_(std::move(inner)),
      iterated_(iterated),
      transform_(inner_->space()),
      modes_(inner_->inputs()) {}

void ThroughModes::analyze(const Team& team, ConstView<double> input, View<double> output,
                           bool adjoint) const {
  if (iterated_) {
    inner_->space().analyze(team, transform_(team), input, output, adjoint);
  } else if (adjoint) {
    transform_(team).synthesize(input, output);
  } else {
    transform_(team).adjoint(input, output);
  }
}

void ThroughModes::apply(const Team& team, ConstView<double> input, View<double> output) const {
  analyze(team, input, modes_, false);
  inner_->apply(team, modes_, output);
}

void ThroughModes::apply_adjoint(const Team& team, ConstView<double> input,
                                 View<double> output) const {
  inner_->apply_adjoint(team, input, modes_);
  analyze(team, modes_, output, true);
}

std::unique_ptr<Operator> ThroughModes::make_gram(const Team& team,
                                                  ConstView<double> root_weight) const {
  auto gram = inner_->make_gram(team, root_weight);
  return gram ? std::make_unique<GramThroughModes>(*this, std::move(gram)) : nullptr;
}

const ModeOperator* after_modes(const Operator* instrument) {
  const auto* through = dynamic_cast<const ThroughModes*>(instrument);
  return through != nullptr ? &through->inner() : nullptr;
}

}  // namespace fieldwright

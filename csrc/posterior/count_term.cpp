#include <algorithm>
#include <bit>
#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "posterior/likelihood_terms.hpp"

namespace fieldwright {

namespace {

// Below this share of the mean count, the energy goes on as a parabola: a convolution's rounding or
// ringing can make a faint rate negative.
constexpr double kFloorShare = 1e-8;

// Twice a binomial of N trials, less N: symmetric, of variance N, and never below −N.
double mock_noise(const RandomStream& stream, size_t place, double count) {
  if (count == 0) return 0;
  if (count <= 64) {
    const auto trials = static_cast<unsigned>(count);
    return 2.0 * std::popcount(stream.bits(place)[0] >> (64U - trials)) - count;
  }
  double normal = 0;
  stream.normal(4 * place, {&normal, 1});
  return std::clamp(normal * std::sqrt(count), -count, count);
}

class CountTerm final : public LikelihoodTerm {
 public:
  CountTerm(const CountData& data, size_t cells, const Team& team)
      : data_(data),
        team_(team),
        counts_(data.counts.size()),
        weights_(data.counts.size()),
        hessian_(data.counts.size()),
        work_(data.counts.size()),
        image_(data.instrument != nullptr ? cells : 0) {
    copy(team, data.counts, counts_);
    fill(team, weights_, 0);
    const double total = sum_each_index(team, size(), [&](size_t i) { return counts_[i]; });
    floor_ = kFloorShare * (1 + total) / static_cast<double>(size());
  }

  void perturb(const RandomStream& stream, double sign) override {
    team_.for_blocks(size(), [&](size_t begin, size_t end) {
      for (size_t i = begin; i < end; ++i) {
        counts_[i] = data_.counts[i];
        if (sign != 0) counts_[i] += sign * mock_noise(stream, i, data_.counts[i]);
      }
    });
  }

  Energy add_gradient(ConstView<double> field, View<double> gradient) override {
    const ConstView<double> seen = measure(field);
    const double energy = team_.sum_blocks(size(), [&](size_t begin, size_t end) {
      double sum = 0;
      for (size_t i = begin; i < end; ++i) sum += visit(i, seen[i]);
      return sum;
    });
    add_adjoint(gradient);
    return {energy, std::abs(energy) + floor_ / kFloorShare * static_cast<double>(size())};
  }

  void approach_hessian(double share) override {
    for_each_index(team_, size(),
                   [&](size_t i) { weights_[i] += share * (hessian_[i] - weights_[i]); });
  }

  void add_fisher(ConstView<double> input, View<double> product) override {
    const ConstView<double> seen = measure(input);
    for_each_index(team_, size(), [&](size_t i) { work_[i] = weights_[i] * seen[i]; });
    add_adjoint(product);
  }

  void add_score(const RandomStream& stream, View<double> score) override {
    stream.normal(team_, work_);
    for_each_index(team_, size(), [&](size_t i) { work_[i] *= std::sqrt(weights_[i]); });
    add_adjoint(score);
  }

  void add_coverage(View<double> coverage) override {
    copy(team_, weights_, work_);
    add_adjoint(coverage);
  }

 private:
  size_t size() const { return counts_.size(); }

  // Returns a datum's energy above its least, and notes its gradient and Fisher weight.
  double visit(size_t i, double seen) {
    const double expected = data_.expected[i];
    if (expected == 0) return work_[i] = hessian_[i] = 0;
    const double count = counts_[i];
    const double rate = data_.background[data_.background.size() == 1 ? 0 : i] + expected * seen;
    const double mean = std::max(rate, floor_);
    const double below = rate - mean;
    const double slope = 1 - count / mean;
    const double bend = below < 0 ? std::max(count / mean, 1.0) / mean : 1 / mean;
    work_[i] = expected * (slope + bend * below);
    weights_[i] = expected * expected * bend;
    hessian_[i] = below < 0 ? weights_[i] : weights_[i] * count / mean;
    const double deviance = mean - count + (count > 0 ? count * std::log(count / mean) : 0);
    return deviance + below * (slope + bend * below / 2);
  }

  ConstView<double> measure(ConstView<double> field) {
    if (data_.instrument == nullptr) return field;
    data_.instrument->apply(team_, field, work_);
    return work_;
  }

  void add_adjoint(View<double> field) {
    if (data_.instrument != nullptr) data_.instrument->apply_adjoint(team_, work_, image_);
    add_scaled(team_, 1, data_.instrument != nullptr ? image_ : work_, field);
  }

  CountData data_;
  Team team_;
  Buffer counts_;  // with their mock noise
  Buffer weights_;
  Buffer hessian_;
  Buffer work_;
  Buffer image_;
  double floor_;
};

}  // namespace

std::unique_ptr<LikelihoodTerm> make_count_term(const Space& space, const CountData& data,
                                                const Team& team) {
  const size_t length = data.counts.size();
  require(length > 0 && data.expected.size() == length &&
              (data.background.size() == 1 || data.background.size() == length),
          "counts, expected and background must have one length");
  require(data.instrument == nullptr ? length == space.field_size()
                                     : length == data.instrument->outputs() &&
                                           data.instrument->inputs() == space.field_size(),
          "the response must map the space to the counts");
  return std::make_unique<CountTerm>(data, space.field_size(), team);
}

}  // namespace fieldwright

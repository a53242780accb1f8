#include "linear/survey_systems.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "base/random.hpp"
#include "base/vectors.hpp"
#include "linear/cell_system.hpp"
#include "linear/redshift_products.hpp"

namespace fieldwright {

namespace {

// As for CellSystem.
constexpr double kLeastSingleSignal = 1e-3;

// (1 + W^½ R S Rᵀ W^½) x = W^½ (d − R s₀), s = s₀ + S Rᵀ W^½ x.
class RedshiftSystem final : public WienerSystem {
 public:
  RedshiftSystem(const Grid& grid, const Prior& prior, ConstView<WhitenedData> observations,
                 const Team& team)
      : tracers_(grid, prior.variances(), observations, team),
        transform_(grid, team),
        products_(tracers_, transform_),
        amplitude_(std::sqrt(largest_value(team, prior.variances()))),
        data_(tracers_.size()) {
    const CellPreconditioner& scales = tracers_.preconditioner;
    const double norm = scales.largest_weight * scales.largest_variance;
    if (grid.has_float_transforms() && norm >= kLeastSingleSignal && norm <= kLargestSingleNorm)
      single_.emplace(tracers_, transform_);
  }

  size_t size() const override { return tracers_.size(); }
  size_t transforms() const override { return transform_.count(); }
  const char* name() const override { return "redshift"; }
  Products<float>* single() override { return single_ ? &*single_ : nullptr; }
  void write_modes(View<double> modes) override { transform_.adjoint(field_, modes); }

  ErrorGains error_gains() const override {
    return {amplitude_ / 2, amplitude_, std::min(tracers_.preconditioner.least_eigenvalue, 1.0)};
  }

  Product apply(ConstView<double> direction, View<double> product) override {
    return products_.apply(direction, product);
  }

  double precondition(ConstView<double> residual, View<double> result) override {
    return products_.precondition(residual, result);
  }

  void pose(const std::optional<DrawAddress>& address, View<double> field) override {
    field_ = field;
    drawing_ = address.has_value();
    for (size_t tracer = 0; tracer < tracers_.data.size(); ++tracer) {
      tracers_.stretches.for_each([&](const Stretch& part) { set_data(address, tracer, part); });
    }
    if (address)
      prior_draw_.make(tracers_.grid, transform_, tracers_.covariance, *address, tracers_.team);
  }

  double right_hand_side(View<double> b) override {
    copy(tracers_.team, data_, b);
    if (!drawing_) return 0;
    products_.subtract_prediction(prior_draw_.field, b);
    return std::sqrt(dot(tracers_.team, prior_draw_.field, prior_draw_.field));
  }

  double evaluate(ConstView<double> x, View<double> residual) override {
    const Team& team = tracers_.team;
    products_.write_field(x, field_);
    if (drawing_) add_scaled(team, 1, prior_draw_.field, field_);
    for_each_index(team, x.size(),
                   [=, data = data_.data()](size_t i) { residual[i] = data[i] - x[i]; });
    products_.subtract_prediction(field_, residual);
    return std::sqrt(dot(team, field_, field_));
  }

  void write_residuals(ConstView<double> x, size_t number, View<double> residuals) override {
    fill(tracers_.team, residuals, 0);
    tracers_.stretches.for_each([&](const Stretch& part) {
      std::copy_n(x.data() + tracers_.start(number, part), part.length, &residuals[part.cell]);
    });
  }

 private:
  void set_data(const std::optional<DrawAddress>& address, size_t tracer, const Stretch& part) {
    if (part.length == 0) return;
    const View<double> target{&data_[tracers_.start(tracer, part)], part.length};
    if (address && !address->has_probe()) {
      RandomStream{address->seed, Purpose::kMockNoise, address->draw, tracer}.normal(
          tracers_.grid.first_cell() + part.cell, target);
    } else {
      std::ranges::fill(target, 0.0);
    }
    const double share = !address || address->with_data ? 1 : 0;
    const double* roots = &tracers_.data[tracer].root_weight[part.cell];
    const double* observed = &tracers_.data[tracer].whitened_data[part.cell];
    for (size_t i = 0; i < part.length; ++i)
      target[i] = roots[i] != 0 ? target[i] + share * observed[i] : 0;
  }

  RedshiftTracers tracers_;
  GridTransform transform_;
  RedshiftProducts<double> products_;
  std::optional<RedshiftProducts<float>> single_;
  double amplitude_;  // the largest of S^½
  Buffer data_;
  PriorDraw prior_draw_;
  bool drawing_ = false;
  View<double> field_;
};

// For a field whose mean is zero, growth is only a factor on W^½.
struct GrownWeights {
  GrownWeights(ConstView<WhitenedData> observations, const Team& team)
      : grown(observations.begin(), observations.end()) {
    for (WhitenedData& each : grown) {
      if (each.instrument == nullptr) continue;
      const ConstView<float> factors = static_cast<const Growth*>(each.instrument)->factors();
      const View<double> target = roots.emplace_back(factors.size());
      for_each_index(team, target.size(), [=, given = each.root_weight](size_t i) {
        target[i] = factors[i] * given[i];
      });
      each.root_weight = target;
      each.instrument = nullptr;
    }
  }

  std::vector<WhitenedData> grown;
  std::vector<Buffer> roots;
};

class GrowthSystem final : private GrownWeights, public CellSystem {
 public:
  GrowthSystem(const Grid& grid, const Prior& prior, ConstView<WhitenedData> observations,
               const Team& team)
      : GrownWeights(observations, team), CellSystem(grid, prior, grown, team) {}
};

}  // namespace

std::unique_ptr<WienerSystem> make_survey_system(const Grid& grid, const Prior& prior,
                                                 ConstView<WhitenedData> observations,
                                                 const Team& team) {
  const RedshiftSpace* first = as_redshift_space(observations[0].instrument);
  bool grown = team.front(prior.variances()) == 0;
  bool distorted = first != nullptr;
  for (const WhitenedData& each : observations) {
    if (each.filter != nullptr || each.noise_covariance != nullptr || each.template_count > 0)
      return nullptr;
    const RedshiftSpace* own = as_redshift_space(each.instrument);
    grown = grown &&
            (each.instrument == nullptr || dynamic_cast<const Growth*>(each.instrument) != nullptr);
    distorted =
        distorted && own != nullptr &&
        (own == first || !team.any(!std::ranges::equal(own->mode_gains(), first->mode_gains())));
  }
  if (distorted) return std::make_unique<RedshiftSystem>(grid, prior, observations, team);
  if (grown) return std::make_unique<GrowthSystem>(grid, prior, observations, team);
  return nullptr;
}

}  // namespace fieldwright

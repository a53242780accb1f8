#include "posterior/coupled_terms.hpp"

#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "linear/data_block.hpp"
#include "model/count_energy.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// Counts whose bias depends on the scale (Kitaura et al. 2010, Eq. 8). What the modes of a sphere
// miss of δ, which has no band limit, gets the gain of the highest degree.
class FilteredCounts final : public CoupledTerm {
 public:
  FilteredCounts(const Space& space, Transform& transform, const Catalogue& catalogue,
                 const Team& team)
      : space_(space),
        transform_(transform),
        catalogue_(catalogue),
        team_(team),
        last_gain_(catalogue.bias.gains.back()),
        table_(make_table(space, team,
                          [&](size_t shell) { return catalogue.bias.gains[shell] - last_gain_; })),
        weights_(space.field_size()),
        galaxies_(space.field_size()),
        field_(space.field_size()),
        modes_(space.mode_count()) {}

  double evaluate(ConstView<double> density, double damping, View<double> gradient) override {
    for_each_index(team_, field_.size(), [&](size_t i) { galaxies_[i] = density[i] - 1; });
    filter();
    const double energy = sum_each_index(team_, field_.size(), [&](size_t i) {
      const double expected = catalogue_.expected_in(i);
      const CellEnergy cell = expected > 0
                                  ? poisson_energy(catalogue_.counts[i], expected,
                                                   {1 + galaxies_[i], 1, 0}, catalogue_.bias.floor)
                                  : CellEnergy{};
      galaxies_[i] = cell.slope;
      weights_[i] = cell.weight(damping);
      return cell.value;
    });
    add_filtered(gradient);
    return energy;
  }

  void add_curvature(ConstView<double> direction, View<double> product) override {
    copy(team_, direction, galaxies_);
    filter();
    for_each_index(team_, field_.size(), [&](size_t i) { galaxies_[i] *= weights_[i]; });
    add_filtered(product);
  }

  void add_noise(const RandomStream& stream, View<double> field) override {
    stream.normal(team_, galaxies_);
    for_each_index(team_, field.size(),
                   [&](size_t i) { galaxies_[i] *= std::sqrt(std::max(weights_[i], 0.0)); });
    add_filtered(field);
  }

  void add_diagonal(View<double> field) const override {
    add_scaled(team_, last_gain_ * last_gain_, weights_, field);
  }

 private:
  void filter() {
    transform_.adjoint(galaxies_, modes_);
    scale_modes(space_, team_, table_, modes_, modes_);
    transform_.synthesize(modes_, field_);
    for_each_index(team_, field_.size(),
                   [&](size_t i) { galaxies_[i] = last_gain_ * galaxies_[i] + field_[i]; });
  }

  void add_filtered(View<double> target) {
    filter();
    add_scaled(team_, 1, galaxies_, target);
  }

  const Space& space_;
  Transform& transform_;
  const Catalogue& catalogue_;
  Team team_;
  double last_gain_;
  Buffer table_;
  Buffer weights_;
  Buffer galaxies_;
  Buffer field_;
  Buffer modes_;
};

// Data R δ with Gaussian noise (their Appendix B).
class LinearData final : public CoupledTerm {
 public:
  LinearData(const Space& space, Transform& transform, const Observation& observation,
             const Team& team)
      : space_(space),
        transform_(transform),
        team_(team),
        block_(space, observation, team),
        data_(block_.size()),
        misfit_(block_.size()),
        field_(space.field_size()),
        modes_(space.mode_count()) {
    block_.observed_data(data_);
  }

  double evaluate(ConstView<double> density, double /*damping*/, View<double> gradient) override {
    for_each_index(team_, field_.size(), [&](size_t i) { field_[i] = density[i] - 1; });
    measure();
    add_scaled(team_, -1, data_, misfit_);
    add_adjoint(gradient);
    return dot(team_, misfit_, misfit_) / 2;
  }

  void add_curvature(ConstView<double> direction, View<double> product) override {
    copy(team_, direction, field_);
    measure();
    add_adjoint(product);
  }

  void add_noise(const RandomStream& stream, View<double> field) override {
    block_.draw_noise(stream, misfit_);
    add_adjoint(field);
  }

  void add_diagonal(View<double> field) const override {
    const Observation& observation = block_.observation();
    if (observation.instrument != nullptr) return;
    for_each_index(team_, field.size(), [=, roots = observation.root_weight](size_t i) {
      field[i] += roots[i] * roots[i];
    });
  }

 private:
  void measure() {
    if (const ModeFilter* filter = block_.observation().filter) {
      space_.analyze(team_, transform_, field_, modes_, false);
      filter->apply(team_, modes_, modes_, false);
      transform_.synthesize(modes_, field_);
    }
    block_.measure(field_, misfit_);
  }

  void add_adjoint(View<double> target) {
    fill(team_, field_, 0);
    block_.add_adjoint(misfit_, field_);
    if (const ModeFilter* filter = block_.observation().filter) {
      transform_.adjoint(field_, modes_);
      filter->apply(team_, modes_, modes_, true);
      space_.analyze(team_, transform_, modes_, field_, true);
    }
    add_scaled(team_, 1, field_, target);
  }

  const Space& space_;
  Transform& transform_;
  Team team_;
  DataBlock block_;
  Buffer data_;
  Buffer misfit_;
  Buffer field_;
  Buffer modes_;
};

}  // namespace

std::vector<std::unique_ptr<CoupledTerm>> make_coupled_terms(const Space& space,
                                                             Transform& transform,
                                                             const DensityModel& model,
                                                             const Team& team) {
  std::vector<std::unique_ptr<CoupledTerm>> terms;
  for (const Catalogue& catalogue : model.catalogues) {
    if (catalogue.bias.kind != Bias::Kind::kFiltered) continue;
    require(catalogue.bias.gains.size() == space.wavenumbers().size(),
            "the bias needs one value for each shell");
    terms.push_back(std::make_unique<FilteredCounts>(space, transform, catalogue, team));
  }
  for (const Observation& observation : model.measurements) {
    if (observation.is_pointwise()) continue;
    require(observation.noise_covariance == nullptr,
            "this method cannot invert a large noise covariance that is sparse or an operator. "
            "Give it as a dense matrix");
    terms.push_back(std::make_unique<LinearData>(space, transform, observation, team));
  }
  return terms;
}

}  // namespace fieldwright

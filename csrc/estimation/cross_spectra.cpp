#include "estimation/cross_spectra.hpp"

#include <algorithm>
#include <cmath>

#include "estimation/variants.hpp"
#include "linear/wiener.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

constexpr size_t kProbes = 3;
constexpr double kMeanTol = 1e-3;
constexpr double kProbeTol = 1e-2;

// The prior of a correlation has the variance of an even distribution from −1 to 1.
constexpr double kPriorPrecision = 3;
constexpr double kMostCorrelation = 0.95;

}  // namespace

// With the mean t and the measured share Γ in whitened modes, Σ t_T t_E has the expectation
// tr Γ_TE + r tr Γ_TT Γ_EE, and about the last trace for its variance.
FoundSpectra complete_spectra(const SpectrumProblem& problem, ConstView<double> power) {
  const Space& space = problem.space();
  const Team& team = problem.team();
  const Bands& bands = problem.bands;
  const size_t degrees = space.component_shells();
  const FactoredSpectra alone = factorise_spectra(space, problem.shell_power(power));
  FoundSpectra found{Correlations().spectra(space, alone.power), Values(degrees, 0.0)};
  if (space.components() < 3) return found;

  const ModelVariant variant(problem.model);
  Model model = variant.build(0);
  model.prior().set_power(alone.power);
  const LinearModel linear(model, "The critical filter");
  WienerSolver solver(model.prior(), linear.data(), team);
  Buffer field(space.field_size());
  const auto solve = [&](const std::optional<DrawAddress>& address, double tol) {
    Buffer modes(space.mode_count());
    solver.solve(address, {tol, problem.max_iterations, {}}, field);
    solver.system().write_modes(modes);
    space.for_each_mode(team, [&, roots = model.prior().amplitudes()](size_t mode, size_t entry) {
      const double given = address ? address->probe[mode] : 0;
      const double white = roots[entry] > 0 ? modes[mode] / roots[entry] : given;
      modes[mode] = address ? given - white : white;
    });
    return modes;
  };
  // For each of E's bands, from T's modes in the first array and E's in the second.
  const size_t count = space.mode_count() / 3;
  const auto add_products = [&](double factor, ConstView<double> of_t, ConstView<double> of_e,
                                Values& sums) {
    const auto term = [=](size_t i) { return i / count == 1 ? of_t[i - count] * of_e[i] : 0; };
    add_scaled(team, factor, bands.sums(team, term), sums);
  };
  Values scores(bands.size(), 0.0);
  Values information = scores;
  const Buffer mean = solve(std::nullopt, kMeanTol);
  add_products(1, mean, mean, scores);
  const Buffer signs = problem.probe_signs();
  for (size_t number = 0; number < kProbes; ++number) {
    const auto probe = [&](size_t component) {
      Buffer modes(signs.size());
      fill(team, modes, 0);
      std::copy_n(&signs[number * count], count, &modes[component * count]);
      return modes;
    };
    const Buffer in_t = probe(0);
    const Buffer in_e = probe(1);
    const Buffer of_t = solve(DrawAddress{0, 0, false, in_t}, kProbeTol);
    const Buffer of_e = solve(DrawAddress{0, 0, false, in_e}, kProbeTol);
    add_products(-1.0 / kProbes, in_t, of_t, scores);
    add_products(1.0 / kProbes, of_t, of_e, information);
  }
  for (size_t degree = 2; degree < degrees; ++degree) {
    const auto band = static_cast<size_t>(bands.of_shells()[degrees + degree]);
    const double precision = std::max(information[band], 0.0) + kPriorPrecision;
    const double correlation =
        std::clamp(scores[band] / precision, -kMostCorrelation, kMostCorrelation);
    found.spectra[3 * degrees + degree] =
        correlation * std::sqrt(alone.power[degree]) * std::sqrt(alone.power[degrees + degree]);
    found.deviations[degree] = 1 / std::sqrt(precision);
  }
  found.transforms = solver.system().transforms();
  return found;
}

}  // namespace fieldwright

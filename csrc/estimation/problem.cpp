#include "estimation/problem.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// The number of the draw whose signs are the probe. No posterior draw has it.
constexpr std::uint64_t kProbeDraw = std::uint64_t{1} << 63;

constexpr double kGuessedShare = 0.1;

}  // namespace

Values SpectrumProblem::shell_power(ConstView<double> power) const {
  require(power.size() == bands.size(), "power needs one value for each band");
  Values shells = latent.shape;
  for (size_t shell = 0; shell < shells.size(); ++shell)
    shells[shell] *= power[static_cast<size_t>(bands.of_shells()[shell])];
  return shells;
}

Buffer SpectrumProblem::amplitudes(ConstView<double> power) const {
  Values shells = mode_variances(space(), shell_power(power));
  for (double& each : shells) each = std::sqrt(each);
  return make_table(space(), team(), [&](size_t shell) { return shells[shell]; });
}

Buffer SpectrumProblem::excitation(std::uint64_t draw) const {
  Buffer modes(space().mode_count());
  RandomStream{seed, Purpose::kMockSignal, draw}.normal(team(), space().mode_layout(false), modes);
  return modes;
}

Buffer SpectrumProblem::probe_signs() const {
  Buffer signs = excitation(kProbeDraw);
  for_each_index(team(), signs.size(),
                 [at = signs.data()](size_t i) { at[i] = at[i] < 0 ? -1 : 1; });
  return signs;
}

void SpectrumProblem::carry_over(View<double> modes, ConstView<double> centre,
                                 ConstView<double> step, const BandSums& sums, double sign) const {
  Values own(bands.size());
  Values centred(bands.size());
  for (size_t band = 0; band < bands.size(); ++band) {
    const double share = sums.share(band);
    const double root = std::exp(step[band] / 2);
    const double sum = 1 - share + share * root * root;
    own[band] = root / sum;
    centred[band] = sign * (1 - share) * (1 - root) / sum;
  }
  bands.combine(team(), own, modes, centred, centre);
}

Synthesis::Synthesis(const SpectrumProblem& problem)
    : problem_(problem),
      transform_(problem.model.prior().make_transform(problem.team())),
      modes_(problem.space().mode_count()) {}

void Synthesis::apply(ConstView<double> modes, double offset, View<double> field) {
  require(modes.size() == modes_.size() && field.size() == problem_.space().field_size(),
          "each mode and each cell needs one value");
  scale_modes(problem_.space(), problem_.team(), amplitudes_, modes, modes_);
  transform_->synthesize(modes_, field);
  if (offset != 0)
    for_each_index(problem_.team(), field.size(), [=](size_t i) { field[i] += offset; });
}

MeasuredModes::MeasuredModes(const SpectrumProblem& problem)
    : problem_(problem), found_(problem.bands.size(), 0.0), shared_(found_), drawn_(found_) {}

void MeasuredModes::add(ConstView<double> excitation, ConstView<double> fluctuation) {
  const Bands& bands = problem_.bands;
  const Team& team = problem_.team();
  const auto found = [=](size_t i) { return excitation[i] - fluctuation[i]; };
  add_scaled(team, 1, bands.sums(team, [=](size_t i) { return found(i) * found(i); }), found_);
  add_scaled(team, 1, bands.sums(team, [=](size_t i) { return found(i) * excitation[i]; }),
             shared_);
  add_scaled(team, 1, bands.squares(team, excitation), drawn_);
  ++count_;
}

// The prior draws' known power is a control variate, which is exact where Γ = 1.
Values MeasuredModes::estimate() const {
  Values measured(found_.size());
  for (size_t band = 0; band < measured.size(); ++band) {
    const double share = std::clamp(shared_[band] / drawn_[band], 0.0, 1.0);
    measured[band] = found_[band] / count_ -
                     share * share * (drawn_[band] / count_ - problem_.bands.modes()[band]);
  }
  return measured;
}

Values guessed_measured_modes(const Bands& bands) {
  Values measured = bands.modes();
  for (double& each : measured) each *= kGuessedShare;
  return measured;
}

std::string limit_cause(const SolveReport& report, double tol) {
  if (report.outcome == Outcome::kConverged) return {};
  const std::string errors = phrase("tol = %g (estimated error %.1e, at most %.1e)", tol,
                                    report.error, report.error_bound);
  if (report.outcome == Outcome::kIterationLimit) {
    return phrase("it reached the limit of %zu iterations short of %s. Raise max_iterations or tol",
                  report.iterations, errors.c_str());
  }
  return phrase("rounding keeps it from %s. Raise tol, or the noise variance if that is tiny",
                errors.c_str());
}

std::string descent_cause(const Reduction& report) {
  if (report.outcome == Outcome::kConverged) return {};
  if (report.outcome == Outcome::kIterationLimit) {
    return phrase(
        "a solve reached the limit of %zu iterations while it still gained %.2g in log "
        "probability. Raise max_iterations",
        report.iterations, report.gain);
  }
  return "rounding has spoilt the curvature. Raise the noise variance if that is tiny";
}

}  // namespace fieldwright

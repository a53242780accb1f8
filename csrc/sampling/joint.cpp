#include "sampling/joint.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "posterior/edge_term.hpp"
#include "responses/redshift_space.hpp"
#include "sampling/cross_move.hpp"
#include "sampling/white_noise_move.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

constexpr size_t kLeastJointWarmup = 20;

// The deviations of the logarithms' priors: a variance may be off by many orders of magnitude, and
// a mean count, a bias or β by a factor of a few.
constexpr double kNoiseWidth = 10;
constexpr double kDensityWidth = 1;
constexpr double kBiasWidth = 0.5;
constexpr double kBetaWidth = 0.7;
constexpr double kEdgeScaleWidth = 3;

constexpr const char* kNoise = "noise";

// Sets the number to its first value times the exponential.
std::function<double(double)> multiplier(double& number) {
  return [&number, first = number](double logarithm) {
    const double factor = std::exp(logarithm);
    number = first * factor;
    return factor;
  };
}

Model model_at(const SpectrumProblem& problem, const JointPrior& prior) {
  const SpectrumBins& bins = prior.spectrum.bins;
  require(prior.log_power.size() == problem.bands.size() &&
              (bins.of_shells.empty() ||
               (bins.of_shells.size() == problem.latent.shape.size() &&
                std::cmp_less(std::ranges::max(bins.of_shells), bins.size()))),
          "the spectrum needs a power for each band, and a bin for each shell");
  Values power = prior.log_power;
  for (double& each : power) each = std::exp(each);
  Model model = ModelVariant(problem.model).build(problem.latent.mean);
  model.prior().set_power(problem.shell_power(power));
  return model;
}

SampledSpectrum spectrum_for(const SpectrumProblem& problem, JointPrior prior,
                             const std::vector<NoiseLabels>& noise) {
  const Model& model = problem.model;
  if (&model.link() == &find_link("identity") && model.observations().size() == 1 &&
      !noise.empty() && noise[0].count > 0 && model.observations()[0].is_cellwise() &&
      model.space().whole_mode_count() == model.space().whole_size() &&
      model.space().components() == 1) {
    keep_falling(problem.bands, prior);
  }
  return std::move(prior.spectrum);
}

// Those that are marginalised over: any that repeat others or vanish are not.
size_t independent_templates(const Model& model, const Observation& observation) {
  if (!observation.has_templates() || observation.summary.observed == 0) return 0;
  const WhitenedObservation whitened(model, observation);
  return whitened.data().template_count;
}

}  // namespace

FilterSolution solution_of(const NonlinearSearch& search, const NonlinearState& state) {
  return {search.power(state), state.log_noise, {state.draws.begin(), state.draws.end()}};
}

JointSampler::JointSampler(const SpectrumProblem& problem, const JointPrior& prior,
                           JointOptions options)
    : bands_(problem.bands),
      log_power_(prior.log_power),
      options_(std::move(options)),
      model_(model_at(problem, prior)),
      posterior_(model_, spectrum_for(problem, prior, options_.noise), release(),
                 options_.exact_link),
      state_{Buffer(posterior_.mode_count()), Values(posterior_.parameter_count(), 0.0)},
      chain_(options_.warmup) {
  require(options_.warmup >= kLeastJointWarmup, "warmup must be at least 20.");
  const JointRandom random{RandomStream{.seed = problem.seed, .draw = options_.chain}.bits(0)[0],
                           options_.sign};
  fill(posterior_.team(), state_.modes, 0);
  if (edges_) posterior_.use_edges(*edges_);
  chain_.state().hold_modes_of(model_.space(), false);
  chain_.state().declare("modes", state_.modes);
  chain_.state().declare("parameters", state_.parameters);
  if (!posterior_.spectrum().bins.regressions.empty()) add_cross_move(random);
  move_ = &chain_.add<JointMove>(posterior_, state_, random);
  if (options_.noise[0].count > 0 && WhiteNoiseMove::suits(posterior_))
    white_noise_ = &chain_.add<WhiteNoiseMove>(posterior_, state_, random);
  if (bins() > 0) chain_.add<CentredSpectrumMove>(posterior_, state_, random);
  if (!posterior_.gains().empty()) chain_.add<GainMove>(posterior_, state_, random);
  for (auto& [number, groups] : noise_groups_)
    chain_.add<NoiseMove>(posterior_, state_, groups, number, random);
}

// It is the first move, since it gives the model its correlations anew after a step was undone.
void JointSampler::add_cross_move(const JointRandom& random) {
  Prior& prior = model_.prior();
  const auto adopt = [this, power = shell_values(prior.space(), prior.variances()),
                      nominal = prior.correlations()] {
    model_.prior().set_correlations(posterior_.bins().correlations(model_.space(), power, nominal));
  };
  const auto likelihood = [this](View<double> gradient) {
    posterior_.set(state_.parameters);
    return posterior_.at_own_spectrum().data_energy(state_.modes, gradient, true);
  };
  const auto stream = [random](const Stage& stage, size_t part) {
    // The amplitudes' draws have another purpose, or part 0.
    return random.stream(Purpose::kMomentum, stage, JointRandom::Use::kSpectrum, part + 1);
  };
  chain_.add<CrossMove>(prior,
                        CrossTarget{state_.modes, true, &posterior_.bins(),
                                    [this] { return posterior_.thetas(state_.parameters); }, adopt,
                                    likelihood, stream},
                        posterior_.team());
}

// The prior is flat in the variance, not in its logarithm: no noise at all, with a spectrum that
// turns white, often fits nearly as well and would take up the chain.
void JointSampler::release_noise(size_t number, std::vector<ObservationParameter>& parameters) {
  Observation& observation = model_.observation(number);
  const NoiseLabels& groups = options_.noise[number];
  observation.varying =
      has_gains(observation) ? Observation::Varying::kScales : Observation::Varying::kFactors;
  if (groups.count > 1)
    noise_groups_.try_emplace(parameters.size(), observation, groups, options_.single_groups);
  const size_t templates = independent_templates(model_, observation);
  const size_t data = observation.summary.observed - templates;
  require(observation.summary.observed >= templates + 3,
          "To learn its noise, an observation needs three data or more, besides its templates.");
  parameters.push_back(
      {.name = kNoise,
       .observation = number,
       .set = multiplier(observation.scale_factor),
       .width = kNoiseWidth,
       .tilt = -1,
       .normalisation =
           (static_cast<double>(data) - absorbed_data(observation, model_.team())) / 2});
}

std::vector<ObservationParameter> JointSampler::release() {
  const size_t count = model_.observations().size();
  if (options_.freedoms.empty()) options_.freedoms.resize(count);
  if (options_.noise.empty()) options_.noise.resize(count);
  require(options_.freedoms.size() == count && options_.noise.size() == count,
          "each observation needs its freedoms");
  std::vector<ObservationParameter> parameters;
  for (size_t number = 0; number < count; ++number) {
    const Freedom& free = options_.freedoms[number];
    Observation& observation = model_.observation(number);
    const bool counting = observation.noise->is_counting();
    if (free.density || free.bias || free.beta)
      observation.varying = Observation::Varying::kFactors;
    if (options_.noise[number].count > 0) release_noise(number, parameters);
    if (free.density) {
      require(counting, "Only counts have a density to sample.");
      parameters.push_back(
          {"density", number, multiplier(observation.scale_factor), kDensityWidth});
    }
    if (free.bias) {
      Bias& bias = observation.bias;
      require(bias.kind != Bias::Kind::kFunction,
              "A bias that is a Link has no number to sample. Use a PowerLaw.");
      double& chosen = bias.kind == Bias::Kind::kPowerLaw ? bias.exponent : bias.factor;
      parameters.push_back({"bias", number, multiplier(chosen), kBiasWidth});
    }
    if (free.beta) {
      const RedshiftSpace* response = as_redshift_space(observation.instrument);
      if (response == nullptr || !(response->beta() > 0)) {
        throw InvalidInput(
            "The prior of β is centred on that of the RedshiftSpace, which must be positive.");
      }
      const auto set = [response, first = response->beta()](double logarithm) {
        response->set_beta(first * std::exp(logarithm));
        return response->beta();
      };
      parameters.push_back({"beta", number, set, kBetaWidth});
    }
  }
  if (!options_.edges) return parameters;
  const Lattice lattice = lattice_of(model_.space(), *options_.edges);
  edges_ = std::make_shared<EdgeTerm>(lattice, options_.edges->scale, model_.team());
  if (options_.samples_edge_scale) {
    // The energy depends only on the differences over the scale, and all but the mean are such.
    const auto set = [&scale = edges_->scale(), first = edges_->scale()](double logarithm) {
      return scale = first * std::exp(logarithm);
    };
    parameters.push_back({.name = "edge_scale",
                          .observation = kOfEdges,
                          .set = set,
                          .width = kEdgeScaleWidth,
                          .normalisation = static_cast<double>(lattice.size() - 1)});
  }
  return parameters;
}

// `log_ratios` are of each band's power to that at amplitude 1.
Values JointSampler::start_parameters(const Values& log_ratios, ConstView<double> noise) {
  const SampledSpectrum& spectrum = posterior_.spectrum();
  Values parameters(bins(), 0.0);
  for (size_t shell = 0; shell < spectrum.bins.of_shells.size(); ++shell) {
    if (const std::int32_t bin = spectrum.bins.of_shells[shell]; bin >= 0) {
      const auto b = static_cast<size_t>(bin);
      parameters[b] =
          spectrum.to_free(b, log_ratios[static_cast<size_t>(bands_.of_shells()[shell])]);
    }
  }
  for (size_t number = 0; number < posterior_.parameters().size(); ++number) {
    const ObservationParameter& parameter = posterior_.parameters()[number];
    parameters.push_back(0);
    if (parameter.name != kNoise) continue;
    const auto groups = noise_groups_.find(number);
    const size_t count = groups == noise_groups_.end() ? 1 : groups->second.size();
    require(count <= noise.size(), "the start needs a factor for each group of noise");
    Values own(noise.begin(), noise.begin() + static_cast<std::ptrdiff_t>(count));
    std::ranges::sort(own);
    parameters.back() = own[count / 2];
    if (groups != noise_groups_.end()) {
      Values& logarithms = groups->second.log_factors();
      for (size_t group = 0; group < count; ++group)
        logarithms[group] = groups->second.allowed(noise[group] - parameters.back());
      groups->second.apply(logarithms);
    }
    noise = noise.subspan(count);
  }
  return parameters;
}

void JointSampler::begin(const FilterSolution& start) {
  require(start.draws.size() >= 2 && start.power.size() == bands_.size(),
          "the start needs two or more draws, and the power of each band");
  const Team& team = posterior_.team();
  Values log_ratios(bands_.size());
  Values deviations(bands_.size());
  for (size_t band = 0; band < bands_.size(); ++band) {
    log_ratios[band] = std::log(start.power[band]) - log_power_[band];
    deviations[band] = std::exp(log_ratios[band] / 2);
  }
  state_.parameters = start_parameters(log_ratios, start.log_noise);
  if (white_noise_ != nullptr) white_noise_->raise_first_noise();
  const Buffer table = make_table(model_.space(), team, [&](size_t shell) {
    return deviations[static_cast<size_t>(bands_.of_shells()[shell])];
  });
  std::vector<JointState> draws;
  for (const ConstView<double> white : start.draws) {
    require(white.size() == state_.modes.size(), "each mode needs one value");
    draws.push_back({Buffer(white.size()), state_.parameters});
    scale_modes(model_.space(), team, table, white, draws.back().modes);
  }
  copy(team, draws[options_.chain % draws.size()].modes, state_.modes);
  move_->begin(draws);
  if (posterior_.gains().empty()) return;
  posterior_.set(state_.parameters);
  posterior_.gains().begin(posterior_.linked(state_.modes, true));
}

Record JointSampler::step() {
  const size_t before = transforms();
  // Ranks on unlike processors round differently, and their parameters must not drift apart.
  Record record = chain_.step([&] {
    if (posterior_.team().rank() > 0) std::ranges::fill(state_.parameters, 0.0);
    posterior_.team().sum(state_.parameters);
  });
  record.merge(posterior_.set(state_.parameters));
  for (const double theta : posterior_.thetas(state_.parameters))
    record["amplitude"].push_back(std::exp(theta));
  if (model_.space().components() > 1) {
    record["spectra"] = spectra();
    Values& modes = record["modes"] = Values(state_.modes.size());
    model_.prior().apply_root(state_.modes, modes);
    model_.prior().correlations().apply(model_.space(), model_.team(), modes);
  }
  record["transforms"].resize(1);
  record["transforms"][0] += static_cast<double>(transforms() - before);
  return record;
}

Values JointSampler::spectra() const {
  const Space& space = model_.space();
  const Values amplitudes = posterior_.amplitudes(state_.parameters);
  Values power = shell_values(space, model_.prior().variances());
  for (size_t shell = 0; shell < power.size(); ++shell) {
    power[shell] =
        power[shell] * space.cell_volume() * amplitudes[posterior_.groups().of_shells()[shell]];
  }
  return model_.prior().correlations().spectra(space, power);
}

Values JointSampler::log_noise() {
  Values logarithms;
  for (size_t number = 0; number < posterior_.parameters().size(); ++number) {
    if (posterior_.parameters()[number].name != kNoise) continue;
    const double common = state_.parameters[posterior_.spectrum().size() + number];
    const auto groups = noise_groups_.find(number);
    for (const double own :
         groups == noise_groups_.end() ? Values{0} : groups->second.log_factors())
      logarithms.push_back(common + own);
  }
  return logarithms;
}

}  // namespace fieldwright

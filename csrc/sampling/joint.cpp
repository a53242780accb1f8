#include "sampling/joint.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "responses/redshift_space.hpp"

namespace fieldwright {

namespace {

constexpr size_t kLeastJointWarmup = 20;

// The deviations of the logarithms' priors: a variance may be off by orders of magnitude, and a
// mean count, a bias or β by a factor of a few.
constexpr double kNoiseWidth = 4;
constexpr double kDensityWidth = 1;
constexpr double kBiasWidth = 0.5;
constexpr double kBetaWidth = 0.7;

constexpr const char* kNoise = "noise";

// Sets the number to its first value times the exponential.
std::function<double(double)> multiplier(double& number) {
  return [&number, first = number](double logarithm) {
    const double factor = std::exp(logarithm);
    number = first * factor;
    return factor;
  };
}

SampledSpectrum checked(const Space& space, SampledSpectrum spectrum) {
  const size_t bins = spectrum.size();
  require(bins == 0 ? spectrum.bins.of_shells.empty()
                    : spectrum.bins.of_shells.size() == space.wavenumbers().size() &&
                          std::cmp_less(std::ranges::max(spectrum.bins.of_shells), bins),
          "the spectrum needs a bin for each shell");
  require(spectrum.root.size() == spectrum.centre.size() * bins &&
              (spectrum.log_shares.empty() || spectrum.log_shares.size() == bins),
          "the spectrum's prior needs a column for each bin");
  return spectrum;
}

}  // namespace

JointSampler::JointSampler(Model& model, SampledSpectrum spectrum,
                           const std::vector<Freedom>& freedoms, const JointOptions& options)
    : options_(options),
      posterior_(model, checked(model.space(), std::move(spectrum)), release(model, freedoms),
                 options.exact_link),
      state_{Buffer(posterior_.mode_count()), Values(posterior_.parameter_count(), 0.0)},
      chain_(options.warmup) {
  require(options.warmup >= kLeastJointWarmup, "warmup must be at least 20.");
  const std::uint64_t key = RandomStream{.seed = options.seed, .draw = options.chain}.bits(0)[0];
  fill(posterior_.team(), state_.modes, 0);
  chain_.state().declare("modes", state_.modes);
  chain_.state().declare("parameters", state_.parameters);
  move_ = &chain_.add<JointMove>(posterior_, state_, key);
  if (posterior_.spectrum().size() > 0) chain_.add<CentredSpectrumMove>(posterior_, state_, key);
  for (auto& [number, groups] : noise_groups_)
    chain_.add<NoiseMove>(posterior_, state_, groups, number, key);
}

std::vector<ObservationParameter> JointSampler::release(Model& model,
                                                        const std::vector<Freedom>& freedoms) {
  require(freedoms.empty() || freedoms.size() == model.observations().size(),
          "each observation needs its freedoms");
  std::vector<ObservationParameter> parameters;
  for (size_t number = 0; number < freedoms.size(); ++number) {
    const Freedom& free = freedoms[number];
    Observation& observation = model.observation(number);
    const bool counting = observation.noise->is_counting();
    if (free.noise || free.density || free.bias || free.beta)
      observation.varying = Observation::Varying::kFactors;
    if (free.noise) {
      require(!counting, "Counts have no noise to learn. Sample their density instead.");
      if (!free.noise_groups.empty()) {
        noise_groups_.try_emplace(parameters.size(), observation, free.noise_groups,
                                  free.single_groups);
      }
      const size_t templates = observation.templates.size() / observation.size();
      const size_t data = std::max(observation.summary.observed, templates) - templates;
      parameters.push_back({kNoise, number, multiplier(observation.scale_factor), 0, 0, kNoiseWidth,
                            static_cast<double>(data) / 2});
    }
    if (free.density) {
      require(counting, "Only counts have a density to sample.");
      parameters.push_back(
          {"density", number, multiplier(observation.scale_factor), 0, 0, kDensityWidth});
    }
    if (free.bias) {
      Bias& bias = observation.bias;
      require(bias.kind != Bias::Kind::kFunction,
              "A bias that is a Link has no number to sample. Use a PowerLaw.");
      double& chosen = bias.kind == Bias::Kind::kPowerLaw ? bias.exponent : bias.factor;
      parameters.push_back({"bias", number, multiplier(chosen), 0, 0, kBiasWidth});
    }
    if (free.beta) {
      const RedshiftSpace* response = as_redshift_space(observation.instrument);
      require(response != nullptr && response->beta() > 0,
              "The prior of β is centred on that of the RedshiftSpace, which must be positive.");
      const auto set = [response, first = response->beta()](double logarithm) {
        response->set_beta(first * std::exp(logarithm));
        return response->beta();
      };
      parameters.push_back({"beta", number, set, 0, 0, kBetaWidth});
    }
  }
  return parameters;
}

Values JointSampler::start_parameters(const JointStart& start) {
  const SampledSpectrum& spectrum = posterior_.spectrum();
  require(start.theta.size() == spectrum.size(), "the start needs an amplitude for each bin");
  Values parameters;
  for (size_t b = 0; b < spectrum.size(); ++b)
    parameters.push_back(spectrum.to_free(b, start.theta[b]));
  ConstView<double> noise = start.log_noise;
  for (size_t number = 0; number < posterior_.parameters().size(); ++number) {
    const ObservationParameter& parameter = posterior_.parameters()[number];
    parameters.push_back(parameter.start);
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

void JointSampler::begin(const JointStart& start) {
  require(start.draws.size() >= 2, "the start needs two or more draws");
  const Team& team = posterior_.team();
  state_.parameters = start_parameters(start);
  Values deviations = posterior_.amplitudes(state_.parameters);
  for (double& each : deviations) each = std::sqrt(each);
  std::vector<JointState> draws;
  for (const ConstView<double> white : start.draws) {
    require(white.size() == state_.modes.size(), "each mode needs one value");
    Buffer& modes = draws.emplace_back(JointState{Buffer(white.size()), state_.parameters}).modes;
    for_each_index(team, white.size(), [&, of = posterior_.groups().of_modes()](size_t i) {
      modes[i] = deviations[of[i]] * white[i];
    });
  }
  copy(team, draws[options_.chain % draws.size()].modes, state_.modes);
  move_->begin(draws);
}

Record JointSampler::step() {
  const size_t before = posterior_.at_own_spectrum().transforms();
  Record record = chain_.step();
  record.merge(posterior_.set(state_.parameters));
  for (const double theta : posterior_.thetas(state_.parameters))
    record["amplitude"].push_back(std::exp(theta));
  record["transforms"] = {static_cast<double>(posterior_.at_own_spectrum().transforms() - before)};
  return record;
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

#include "sampling/joint_posterior.hpp"

#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "posterior/edge_term.hpp"

namespace fieldwright {

namespace {

// Its truncation error shifts a parameter by half this. An error in a gradient lowers the
// acceptance, but leaves the chain exact.
constexpr double kDifference = 1e-6;

}  // namespace

JointPosterior::JointPosterior(Model& model, SampledSpectrum spectrum,
                               std::vector<ObservationParameter> parameters, const Link* exact)
    : model_(model),
      team_(model.team()),
      spectrum_(std::move(spectrum)),
      parameters_(std::move(parameters)),
      exact_(exact),
      groups_(model.prior(), spectrum_.bins.of_shells, team_),
      likelihood_(model),
      posterior_(model, likelihood_, Posterior::ModeOrder::kOfSpace),
      gains_(likelihood_),
      work_(posterior_.size()) {}

void JointPosterior::use_edges(EdgeTerm& edges) {
  edges_ = &edges;
  latent_ = Buffer(model_.space().field_size());
  posterior_.use_edges(edges, false);
}

Values JointPosterior::thetas(ConstView<double> parameters) const {
  Values theta(spectrum_.size());
  for (size_t b = 0; b < theta.size(); ++b) theta[b] = spectrum_.from_free(b, parameters[b]);
  return theta;
}

Values JointPosterior::amplitudes(ConstView<double> parameters) const {
  const Values theta = thetas(parameters);
  Values amplitudes(groups_.size(), 1.0);
  for (size_t group = 0; group < amplitudes.size(); ++group) {
    if (const std::int32_t bin = groups_.bin(group); bin >= 0)
      amplitudes[group] = std::exp(theta[static_cast<size_t>(bin)]);
  }
  return amplitudes;
}

Values JointPosterior::squares(ConstView<double> modes) const {
  return groups_.by_bin(groups_.sums([=](size_t i, size_t) { return modes[i] * modes[i]; }),
                        spectrum_.size());
}

Record JointPosterior::set(ConstView<double> parameters) {
  Record record;
  for (size_t i = 0; i < parameters_.size(); ++i)
    record[parameters_[i].name].push_back(parameters_[i].set(parameters[spectrum_.size() + i]));
  return record;
}

void JointPosterior::add_observation_gradient(ConstView<double> modes, ConstView<double> parameters,
                                              View<double> gradient) {
  if (parameters_.empty()) return;
  const ConstView<double> field = linked(modes, false);
  if (parameters_.back().observation == kOfEdges) write_latent(modes, latent_);
  const auto energy_of = [&](size_t number) {
    return number == kOfEdges ? edges_->add_gradient(latent_, {})
                              : likelihood_.energy_of(number, field);
  };
  double energy = 0;
  for (size_t i = 0, place = spectrum_.size(); i < parameters_.size(); ++i, ++place) {
    const ObservationParameter& parameter = parameters_[i];
    if (i == 0 || parameter.observation != parameters_[i - 1].observation)
      energy = energy_of(parameter.observation);
    parameter.set(parameters[place] + kDifference);
    const double rise = energy_of(parameter.observation) - energy;
    parameter.set(parameters[place]);
    gradient[place] += rise / kDifference + parameter.normalisation;
  }
}

Values JointPosterior::probe_weights(ConstView<double> modes, std::uint64_t seed,
                                     std::uint64_t draw) {
  posterior_.evaluate_with(modes, {.fisher = true}, work_);
  fill(team_, work_, 0);
  if (edges_ != nullptr) {
    fill(team_, latent_, 0);
    edges_->add_score({seed, Purpose::kProbe, draw}, {}, latent_);
    posterior_.project(latent_, model_.prior().amplitudes(), work_);
  }
  posterior_.add_score(seed, draw, work_);
  Values weights =
      groups_.sums([score = work_.data()](size_t i, size_t) { return score[i] * score[i]; });
  for (size_t group = 0; group < weights.size(); ++group) weights[group] /= groups_.count(group);
  return weights;
}

double JointPosterior::link_correction(ConstView<double> modes) {
  if (exact_ == nullptr) return 0;
  double correction = 0;
  for (const bool exact : {true, false}) {
    const ConstView<double> field = linked(modes, exact);
    for (size_t number = 0; number < model_.observations().size(); ++number)
      correction += (exact ? 1 : -1) * likelihood_.energy_of(number, field);
  }
  return correction;
}

void JointPosterior::write_latent(ConstView<double> modes, View<double> latent) {
  require(latent.size() == model_.space().field_size(), "each cell needs one value");
  copy(team_, modes, work_);
  posterior_.synthesize(work_, latent);
  team_.for_blocks(latent.size(), [&](size_t begin, size_t end) {
    model_.prior().add_mean(begin, latent.subspan(begin, end - begin));
  });
}

ConstView<double> JointPosterior::linked(ConstView<double> modes, bool exact) {
  if (linked_.empty()) linked_ = Buffer(model_.space().field_size());
  write_latent(modes, linked_);
  (exact && exact_ != nullptr ? *exact_ : model_.link()).apply(team_, linked_);
  return linked_;
}

}  // namespace fieldwright

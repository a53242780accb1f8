// The energy and its derivatives. The preconditioners are in preconditioning.cpp.
#include "posterior/posterior.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "posterior/edge_term.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// Of an energy, as a share of the terms that cancel in it.
constexpr double kRounding = 1e-14;

}  // namespace

void Posterior::Tally::add(const Tally& other) {
  energy += other.energy;
  magnitude += other.magnitude;
  field += other.field;
  change += other.change;
  latent += other.latent;
  latent_change += other.latent_change;
  steepest = std::max(steepest, other.steepest);
  heaviest = std::max(heaviest, other.heaviest);
}

void Posterior::Tally::add_ranks(const Team& team) {
  std::array sums{energy, magnitude, field, change, latent, latent_change};
  std::array most{steepest, heaviest};
  team.sum(sums);
  team.max(most);
  *this = {sums[0], sums[1], sums[2], sums[3], sums[4], sums[5], most[0], most[1]};
}

Posterior::Posterior(Model& model, Likelihood& likelihood, ModeOrder order)
    : model_(model),
      likelihood_(likelihood),
      space_(model.space()),
      team_(model.team()),
      packed_(order == ModeOrder::kOfPass),
      whole_(likelihood.needs_whole_field() || !model.link().works_in_parts()),
      pass_(space_, model.prior().correlations(), team_, whole_,
            [&](size_t first, size_t count) { return likelihood.observes(first, count); }),
      tallies_(pass_.parts()),
      latent_(space_.field_size()),
      weights_(space_.field_size()) {
  team_.for_blocks(latent_.size(), [&](size_t begin, size_t end) {
    std::fill(&latent_[begin], latent_.data() + end, 0.0);
    model.prior().add_mean(begin, {&latent_[begin], end - begin});
  });
  if (whole_) {
    for (Buffer* buffer : {&slopes_, &linked_, &coupled_gradient_})
      *buffer = Buffer(space_.field_size());
  }
  take_prior();
}

void Posterior::take_prior() {
  model_.prior().amplitudes();  // made here, and not inside a parallel loop
  latent_gain_ = model_.prior().gain();
  single_.reset();
  prepared_ = false;
}

void Posterior::set_spectrum(ConstView<double> power, ConstView<double> strengths) {
  model_.prior().set_power(power);
  take_prior();
  if (strengths.empty()) return multiscale_.reset();
  require(!packed_, "the preconditioner of scales needs the space's order of modes");
  if (!multiscale_) {
    multiscale_.emplace(space_, pass_.transform(), team_);
    bright_ = BrightCells::make(likelihood_);
  }
  if (bright_) bright_->forget();
  has_scales_ = std::ranges::max(strengths) > 0;
  multiscale_->set_spectra(strengths, mode_variances(space_, power));
}

void Posterior::use_edges(EdgeTerm& edges, bool in_cells) {
  require(!packed_, "edges need the space's order of modes");
  edges_ = &edges;
  whole_ = true;
  for (Buffer* buffer : {&slopes_, &linked_, &coupled_gradient_, &edge_gradient_})
    *buffer = Buffer(space_.field_size());
  if (in_cells) pass_.skip_transform();
}

void Posterior::set_tilt(ConstView<double> tilt) {
  require(tilt.empty() || tilt.size() == latent_.size(), "each cell needs one value");
  tilt_ = tilt.empty() ? Buffer() : Buffer(tilt.size());
  copy(team_, tilt, tilt_);
}

void Posterior::perturb(std::uint64_t seed, std::uint64_t draw, double sign) {
  likelihood_.perturb(seed, draw, sign);
  if (sign == 0) {
    centre_ = Buffer();
    return;
  }
  if (centre_.empty()) centre_ = Buffer(size());
  RandomStream{seed, Purpose::kMockSignal, draw}.normal(team_, layout(), centre_);
  if (sign != 1) for_each_index(team_, size(), [&](size_t i) { centre_[i] *= sign; });
}

RoundTrip Posterior::trip(ConstView<double> input, ConstView<double> table, double identity,
                          View<double> output) const {
  require(input.size() == size(), "each mode needs one value");
  return {input, table, table, identity, output, packed_};
}

// Leaves f in `linked_` and f′ in `slopes_`. If the weights are to be set, f″ waits in their place.
Energy Posterior::preview(ConstView<double> fluctuation, const Request& request) {
  const View<double> curves = request.curvature != nullptr ? weights_ : coupled_gradient_;
  team_.for_blocks(linked_.size(), [&](size_t begin, size_t end) {
    std::copy(&fluctuation[begin], fluctuation.data() + end, &linked_[begin]);
    model_.prior().add_mean(begin, {&linked_[begin], end - begin});
  });
  model_.link().for_parts(team_, linked_.size(), [&](size_t begin, size_t end) {
    model_.link().evaluate({&linked_[begin], end - begin}, {&slopes_[begin], end - begin},
                           curves.subspan(begin, end - begin));
  });
  Energy energy = likelihood_.evaluate_coupled(linked_, request.curvature, coupled_gradient_);
  if (edges_ == nullptr) return energy;
  if (request.curvature != nullptr && request.curvature->fisher)
    edges_->linearize(fluctuation, EdgeTerm::Dual::kExact);
  fill(team_, edge_gradient_, 0);
  const double of_edges = edges_->add_gradient(fluctuation, edge_gradient_);
  return energy += {of_edges, of_edges};
}

// Turns s − mean into the energy's gradient in s.
void Posterior::evaluate_chunk(size_t first, View<double> values, const Request& request,
                               Tally& tally) {
  const size_t count = values.size();
  if (!tilt_.empty()) {
    tally.energy += sum_range(0, count, [&](size_t i) { return tilt_[first + i] * values[i]; });
  }
  model_.prior().add_mean(first, values);
  JetChunk own;
  Jets linked = own.jets();
  if (whole_) {
    linked = {&linked_[first], &slopes_[first],
              request.curvature != nullptr ? &weights_[first] : identity_jets(nullptr).curve};
  } else {
    std::ranges::copy(values, own.value.data());
    model_.link().evaluate({own.value.data(), count}, {own.slope.data(), count},
                           {own.curve.data(), count});
  }

  Terms terms(count, request.order);
  likelihood_.add_cellwise(first, count, linked, request.order, terms);
  if (constraint_) constraint_->add(first, count, linked.value, request.order, terms);
  if (likelihood_.has_coupled_terms()) {
    const double* coupled = &coupled_gradient_[first];
    for (size_t i = 0; i < count; ++i) terms.gradient[i] += coupled[i] * linked.slope[i];
    const double* estimates = used_path_ != nullptr ? used_path_->multipliers(first) : nullptr;
    for (size_t i = 0; request.curvature != nullptr && i < count; ++i) {
      const double bend = (estimates != nullptr ? estimates : coupled)[i] * linked.curve[i];
      terms.hessian[i] += estimates != nullptr ? std::max(bend, 0.0) : bend;
      terms.damped[i] += std::max(bend, 0.0);
    }
  }
  if (request.order != Order::kGradient) {
    tally.energy += sum_range(0, count, [&](size_t i) { return terms.energy[i]; });
  }
  if (request.curvature != nullptr)
    keep_chunk(first, values, linked, terms, *request.curvature, tally);
  std::copy_n(terms.gradient.data(), count, values.data());
  for (size_t i = 0; !tilt_.empty() && i < count; ++i) values[i] += tilt_[first + i];
  for (size_t i = 0; edges_ != nullptr && i < count; ++i) values[i] += edge_gradient_[first + i];
  if (request.cell_gradient != nullptr) std::ranges::copy(values, request.cell_gradient + first);
}

void Posterior::keep_chunk(size_t first, ConstView<double> latent, const Jets& linked,
                           const Terms& terms, const Curvature& curvature, Tally& tally) {
  double* kept = &latent_[first];
  double* weights = &weights_[first];
  const double pivot = model_.pivot();
  const Curvature chosen = curvature;
  double field = 0;
  double change = 0;
  double squares = 0;
  double latent_change = 0;
  double magnitude = 0;
  double steepest = 0;
  double heaviest = 0;
#pragma omp simd reduction(+ : field, change, squares, latent_change, magnitude) \
    reduction(max : steepest, heaviest)
  for (size_t i = 0; i < latent.size(); ++i) {
    const double step = latent[i] - kept[i];
    const double weight = chosen.weight(terms, i);
    field += (linked.value[i] - pivot) * (linked.value[i] - pivot);
    change += linked.slope[i] * step * linked.slope[i] * step;
    squares += latent[i] * latent[i];
    latent_change += step * step;
    // The squared change of s that doubles the field, up to 1: without a link, s has a unit.
    const double value = linked.value[i] * linked.value[i];
    const double reach = value / (std::max(value, linked.slope[i] * linked.slope[i]) + 1e-300);
    magnitude += std::abs(terms.energy[i]) + std::abs(terms.hessian[i]) * reach +
                 std::abs(terms.gradient[i] * latent[i]);
    steepest = std::max(steepest, linked.slope[i]);
    heaviest = std::max(heaviest, std::abs(weight));
    kept[i] = latent[i];
    weights[i] = weight;
  }
  tally.add({0, magnitude, field, change, squares, latent_change, steepest, heaviest});
}

Posterior::Tally Posterior::run(ConstView<double> x, const Request& request,
                                View<double> gradient) {
  std::ranges::fill(tallies_, Tally{});
  const RoundTrip there_and_back =
      trip(x, model_.prior().amplitudes(), request.with_prior ? 1 : 0, gradient);
  Tally total;
  if (request.with_prior && request.order != Order::kGradient) {
    total.energy = (centre_.empty() ? dot(team_, x, x) : squared_distance(team_, x, centre_)) / 2;
    total.magnitude = total.energy;
  }
  const auto change = [&](size_t part, size_t first_cell, View<double> values) {
    Tally tally;
    for_chunks(0, values.size(), [&](size_t start, size_t count) {
      evaluate_chunk(first_cell + start, values.subspan(start, count), request, tally);
    });
    tallies_[part] = tally;
  };
  if (whole_) {
    const auto see = [&](ConstView<double> field) {
      const Energy energy = preview(field, request);
      total.add({.energy = energy.value, .magnitude = energy.magnitude});
    };
    pass_.run(there_and_back, see, change);
  } else {
    const bool everywhere = request.curvature != nullptr || constraint_ || tilt_.exists();
    pass_.run(there_and_back, everywhere, change);
  }
  if (request.with_prior && !centre_.empty()) add_scaled(team_, -1, centre_, gradient);
  if (team_.rank() > 0) total = {};  // its terms so far are sums over all ranks
  for (const Tally& part : tallies_) total.add(part);
  total.add_ranks(team_);
  return total;
}

Objective::Evaluation Posterior::evaluate(ConstView<double> x, double damping,
                                          View<double> gradient) {
  return evaluate_with(x, {.damping = damping}, gradient);
}

Objective::Evaluation Posterior::evaluate_with(ConstView<double> x, const Curvature& curvature,
                                               View<double> gradient) {
  if (curvature.fisher) score_weights_ = Buffer();
  return judge(run(x, {Order::kCurvature, &curvature}, gradient));
}

Objective::Evaluation Posterior::evaluate_cells(ConstView<double> x, View<double> gradient,
                                                View<double> cell_gradient) {
  const Curvature damped{.damping = 1};
  return judge(run(x, {Order::kCurvature, &damped, cell_gradient.data()}, gradient));
}

Objective::Evaluation Posterior::judge(const Tally& total) {
  if (used_path_ != nullptr) used_path_->note_gradient(coupled_gradient_);
  prepared_ = false;
  heaviest_ = total.heaviest;
  const double rounding = kRounding * total.magnitude;
  if (model_.field() == Field::kValue) {
    // A change in s counts against 1: for an exponential link it is the field's relative change.
    const double scale = std::sqrt(static_cast<double>(space_.whole_size()));
    return {total.energy, rounding, std::sqrt(total.latent_change) / scale, latent_gain_ / scale,
            latent_gain_ / scale};
  }
  const double field = std::sqrt(total.field) + 1e-300;
  return {total.energy, rounding, std::sqrt(total.change) / field,
          latent_gain_ / (std::sqrt(total.latent) + 1e-300), total.steepest * latent_gain_ / field};
}

double Posterior::energy(ConstView<double> x, View<double> gradient, bool wanted) {
  return run(x, {wanted ? Order::kEnergy : Order::kGradient, nullptr}, gradient).energy;
}

double Posterior::data_energy(ConstView<double> x, View<double> gradient, bool wanted) {
  return run(x, {wanted ? Order::kEnergy : Order::kGradient, nullptr, nullptr, false}, gradient)
      .energy;
}

std::vector<double> Posterior::spectrum_gradient(ConstView<double> x,
                                                 ConstView<double> gradient) const {
  require(!packed_ && x.size() == size() && gradient.size() == size(),
          "the spectrum's gradient needs each mode, in the space's order");
  Buffer of_data(size());
  for_each_index(team_, size(), [&](size_t i) {
    of_data[i] = (gradient[i] - x[i] + (centre_.empty() ? 0 : centre_[i])) / 2;
  });
  std::vector<double> sums(space_.wavenumbers().size(), 0.0);
  add_shell_products(space_, x, of_data, sums);
  return sums;
}

Product Posterior::apply_curvature(ConstView<double> direction, View<double> product) {
  const RoundTrip there_and_back = trip(direction, model_.prior().amplitudes(), 1, product);
  const bool coupled = likelihood_.has_coupled_terms();
  const auto weigh = [&](size_t, size_t first, View<double> values) {
    const double* weights = &weights_[first];
#pragma omp simd
    for (size_t i = 0; i < values.size(); ++i) values[i] *= weights[i];
    if (edges_ != nullptr) {
#pragma omp simd
      for (size_t i = 0; i < values.size(); ++i) values[i] += edge_gradient_[first + i];
    }
    if (!coupled) return;
#pragma omp simd
    for (size_t i = 0; i < values.size(); ++i)
      values[i] += slopes_[first + i] * coupled_gradient_[first + i];
  };
  const auto couple = [&](ConstView<double> field) {
    if (edges_ != nullptr) {
      fill(team_, edge_gradient_, 0);
      edges_->add_curvature(field, edge_gradient_);
    }
    if (!coupled) return;
    for_each_index(team_, field.size(),
                   [=, slopes = slopes_.data(), to = linked_.data(),
                    sum = coupled_gradient_.data()](size_t i) {
                     to[i] = slopes[i] * field[i];
                     sum[i] = 0;
                   });
    likelihood_.add_coupled_curvature(linked_, coupled_gradient_);
  };
  const FilterSums sums = coupled || edges_ != nullptr
                              ? pass_.run(there_and_back, couple, weigh)
                              : pass_.run(there_and_back, constraint_.has_value(), weigh);
  return {sums.quadratic, std::sqrt(sums.squared)};
}

void Posterior::add_score(std::uint64_t seed, std::uint64_t draw, View<double> modes) {
  const bool coupled = likelihood_.has_coupled_terms();
  if (coupled) {
    fill(team_, coupled_gradient_, 0);
    likelihood_.add_coupled_score(seed, draw, coupled_gradient_);
  }
  const RandomStream stream{seed, Purpose::kMockNoise, draw, likelihood_.cellwise_part()};
  Buffer& weights = score_weights_.empty() ? weights_ : score_weights_;
  const auto noise = [&](size_t, size_t first, View<double> values) {
    stream.normal(space_.first_cell() + first, values);
    for (size_t i = 0, cell = first; i < values.size(); ++i, ++cell) {
      weights[cell] = std::max(weights[cell], 0.0);
      values[i] *= std::sqrt(weights[cell]);
      if (coupled) values[i] += slopes_[cell] * coupled_gradient_[cell];
    }
  };
  pass_.run(trip(modes, model_.prior().amplitudes(), 1, modes), coupled, noise);
}

// Where the preconditioner of scales serves alone, its iterations set the cost. On sinograms a path
// saved none of them.
void Posterior::use_paths(bool wanted) {
  used_path_ = nullptr;
  const bool curved = &model_.link() != &find_link("identity");
  if (!wanted || !curved || packed_ || !likelihood_.has_coupled_terms()) return;
  if (has_scales_ && !bright_) return;
  if (!path_) path_.emplace(likelihood_, pass_.transform());
  used_path_ = &*path_;
  used_path_->forget();
}

bool Posterior::plan_path(ConstView<double> step) {
  if (used_path_ != nullptr) used_path_->plan(step, latent_, linked_, coupled_gradient_);
  return used_path_ != nullptr;
}

void Posterior::follow_path(double share, bool curved, View<double> x) {
  used_path_->advance(share);
  if (curved) used_path_->add_bend(share, x, linked_);
}

void Posterior::hold_score() {
  score_weights_ = Buffer(weights_.size());
  copy(team_, weights_, score_weights_);
}

void Posterior::project(ConstView<double> field, ConstView<double> table, View<double> modes) {
  const auto take = [=](size_t, size_t first_cell, View<double> values) {
    std::copy_n(&field[first_cell], values.size(), values.data());
  };
  fill(team_, modes, 0);
  pass_.run(trip(modes, table, 0, modes), true, take);
}

void Posterior::probe_information(View<double> modes) {
  Buffer linked(latent_.size());
  Buffer score(latent_.size());
  copy(team_, latent_, linked);
  model_.to_linked(linked);
  likelihood_.evaluate(linked, score);
  likelihood_.probe_information(score);
  pass_.transform().adjoint(score, modes);
}

void Posterior::synthesize(View<double> x, View<double> field) {
  const auto keep = [=](size_t, size_t first_cell, View<double> values) {
    std::ranges::copy(values, &field[first_cell]);
  };
  pass_.run(trip(x, model_.prior().amplitudes(), 0, x), true, keep);
}

}  // namespace fieldwright

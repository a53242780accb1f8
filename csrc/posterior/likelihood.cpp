#include "posterior/likelihood.hpp"

#include <algorithm>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "model/gain_solver.hpp"
#include "posterior/gain_term.hpp"
#include "posterior/mock_data.hpp"

namespace fieldwright {

namespace {

void require_possible_counts(const Observation& observation) {
  const DataSummary& summary = observation.summary;
  if (summary.stray_counts > 0) {
    throw InvalidInput(describe_stray_counts(summary, "which is impossible"));
  }
  // Half a count has no probability, unless counts are weighted.
  if (summary.fractional > 0 && std::isinf(observation.noise->normalisation(0.5, 1))) {
    throw InvalidInput(
        phrase("The counts in %zu cell(s) are not whole numbers. Count each galaxy "
               "once, in its nearest cell, and put any weights into expected; or "
               "use wiener_filter, or a survey's `observed`, which knows its weights.",
               summary.fractional));
  }
}

}  // namespace

Likelihood::Likelihood(const Model& model) : model_(model), team_(model.team()) {
  parts_.reserve(model.observations().size());
  for (const Observation& observation : model.observations()) {
    require_possible_counts(observation);
    Part& part = parts_.emplace_back(Part{&observation, nullptr, {}, {}});
    if (observation.summary.observed == 0) continue;
    if (observation.bias.kind == Bias::Kind::kFunction) {
      part.tabulated = Buffer(3 * model.space().field_size());
    }
    if (observation.is_cellwise()) {
      cellwise_.push_back(&part);
      continue;
    }
    const auto plain = observation.is_whitened() ? make_gaussian_term : make_independent_term;
    const auto make = has_gains(observation) ? make_gain_term : plain;
    part.coupled = std::make_unique<CoupledTerm>(model, observation, make(model, observation));
    coupled_.push_back(&part);
  }
}

Likelihood::Likelihood(const Model& model, const Operator& matrix, ConstView<double> source)
    : model_(model), team_(model.team()) {
  require(source.size() == model.space().field_size(), "each cell needs one value");
  model.space().require_undistributed("A likelihood that is given as a matrix");
  plain_.noise = make_noise("gaussian");
  auto term =
      std::make_unique<CoupledTerm>(model_, plain_, make_quadratic_term(matrix, source, team_));
  coupled_ = {&parts_.emplace_back(Part{&plain_, std::move(term), {}, {}})};
}

void Likelihood::perturb(std::uint64_t seed, std::uint64_t draw, double sign) {
  for (size_t number = 0; number < parts_.size(); ++number) {
    Part& part = parts_[number];
    const RandomStream stream{seed, Purpose::kMockNoise, draw, number};
    if (part.coupled) {
      part.coupled->data_term().perturb(stream, sign);
    } else {
      perturb_data(*part.observation, stream, sign, team_, part.perturbed);
    }
  }
}

bool Likelihood::needs_whole_field() const {
  return !coupled_.empty() ||
         std::ranges::any_of(parts_, [](const Part& part) { return part.tabulated.exists(); });
}

bool Likelihood::observes(size_t first_cell, size_t count) const {
  bool found = !coupled_.empty();
  for (const Part* part : cellwise_) {
    for_chunks(first_cell, first_cell + count, [&](size_t first, size_t size) {
      if (found) return;
      const ObservedChunk data(*part->observation, first, size);
      found = std::any_of(data.scale, data.scale + size, [](double scale) { return scale > 0; });
    });
  }
  return found;
}

const double* Likelihood::tabulate(Part& part, ConstView<double> linked) const {
  if (part.tabulated.empty()) return nullptr;
  const View<double> density{part.tabulated.data(), linked.size()};
  const double shift = model_.mean_density() - model_.pivot();
  for_each_index(team_, linked.size(), [=](size_t i) { density[i] = linked[i] + shift; });
  part.observation->bias.function(density, part.tabulated);
  return part.tabulated.data();
}

Energy Likelihood::evaluate_coupled(ConstView<double> linked, const Curvature* curvature,
                                    View<double> gradient) {
  fill(team_, gradient, 0);
  Energy energy;
  for (Part& part : parts_) {
    const double* tabulated = tabulate(part, linked);
    if (part.coupled) energy += part.coupled->add_gradient(linked, tabulated, curvature, gradient);
  }
  return energy;
}

Jets Likelihood::predict_chunk(const Part& part, size_t first, const DataChunk& data,
                               const Jets& linked, JetChunk& room) const {
  const Observation& observation = *part.observation;
  const double* tabulated = part.tabulated.empty() ? nullptr : &part.tabulated[first];
  Jets predicted =
      model_.apply_bias(observation, linked, tabulated, data.size, observation.offset, room);
  if (observation.background.empty()) return predicted;
  if (predicted.value != room.value.data())
    std::copy_n(predicted.value, data.size, room.value.data());
  observation.add_background(first, data, room.value.data());
  predicted.value = room.value.data();
  return predicted;
}

void Likelihood::add_cellwise(size_t first, size_t count, const Jets& linked, Order order,
                              Terms& terms) const {
  for (const Part* part : cellwise_) {
    const ObservedChunk data(*part->observation, first, count, part->perturbed);
    JetChunk room;
    part->observation->noise->add(data, predict_chunk(*part, first, data, linked, room), order,
                                  terms);
  }
}

void Likelihood::add_coupled_curvature(ConstView<double> input, View<double> product) {
  for (Part* part : coupled_) part->coupled->add_curvature(input, product);
}

void Likelihood::add_coupled_score(std::uint64_t seed, std::uint64_t draw, View<double> score) {
  size_t number = cellwise_.empty() ? 0 : 1;
  for (Part* part : coupled_)
    part->coupled->add_score({seed, Purpose::kMockNoise, draw, number++}, score);
}

void Likelihood::add_coupled_coverage(View<double> coverage) {
  for (Part* part : coupled_) part->coupled->add_coverage(coverage);
  for_each_index(team_, coverage.size(), [=](size_t i) { coverage[i] = std::abs(coverage[i]); });
}

double Likelihood::evaluate(ConstView<double> linked, View<double> gradient) {
  require(linked.size() == model_.space().field_size(), "each cell needs one value");
  const Curvature fisher{.fisher = true};
  const double energy = evaluate_coupled(linked, &fisher, gradient).value;
  if (cellwise_.empty()) return energy;
  if (fisher_.empty()) fisher_ = Buffer(linked.size());
  return energy + sum_chunks(team_, linked.size(), [&](size_t first, size_t count) {
           Terms terms(count, Order::kCurvature);
           add_cellwise(first, count, identity_jets(&linked[first]), Order::kCurvature, terms);
           for (size_t i = 0; i < count; ++i) {
             gradient[first + i] += terms.gradient[i];
             fisher_[first + i] = terms.fisher[i];
           }
           return sum_range(0, count, [&](size_t i) { return terms.energy[i]; });
         });
}

double Likelihood::energy_of(size_t number, ConstView<double> linked) {
  Part& part = parts_.at(number);
  const Observation& observation = *part.observation;
  if (observation.summary.observed == 0) return 0;
  const double* tabulated = tabulate(part, linked);
  if (part.coupled) return part.coupled->energy(linked, tabulated);
  return sum_chunks(team_, linked.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(observation, first, count, part.perturbed);
    JetChunk room;
    Terms terms(count, Order::kEnergy);
    observation.noise->add(data,
                           predict_chunk(part, first, data, identity_jets(&linked[first]), room),
                           Order::kEnergy, terms);
    return sum_range(0, count, [&](size_t i) { return terms.energy[i]; });
  });
}

void Likelihood::apply_fisher(ConstView<double> input, View<double> product) {
  require(input.size() == model_.space().field_size(), "each cell needs one value");
  require(cellwise_.empty() || fisher_.exists(), "the likelihood has not been evaluated");
  for_each_index(team_, product.size(),
                 [&](size_t i) { product[i] = fisher_.empty() ? 0 : fisher_[i] * input[i]; });
  add_coupled_curvature(input, product);
}

void Likelihood::probe_information(View<double> score) {
  fill(team_, score, 0);
  add_coupled_coverage(score);
  const double total = sum_each_index(
      team_, score.size(), [&](size_t i) { return score[i] + (fisher_.empty() ? 0 : fisher_[i]); });
  if (fisher_.empty()) {
    fill(team_, score, 0);
  } else {
    RandomStream{.purpose = Purpose::kMockNoise}.normal(team_, model_.space().cell_layout(), score);
    for_each_index(team_, score.size(), [&](size_t i) { score[i] *= std::sqrt(fisher_[i]); });
  }
  add_coupled_score(0, 0, score);
  const auto cells = static_cast<double>(model_.space().whole_size());
  const double scale = total > 0 ? std::sqrt(cells / total) : 0;
  for_each_index(team_, score.size(), [=](size_t i) { score[i] *= scale; });
}

double Likelihood::normalisation() const {
  double total = 0;
  for (const Observation& observation : model_.observations()) {
    total += sum_chunks(team_, observation.size(), [&](size_t first, size_t count) {
      const ObservedChunk data(observation, first, count);
      double sum = 0;
      for (size_t i = 0; i < count; ++i) {
        if (data.scale[i] > 0)
          sum += observation.noise->normalisation(data.value[i], data.scale[i]);
      }
      return sum;
    });
  }
  return total;
}

void Likelihood::predict(size_t number, ConstView<double> linked, View<double> predicted) {
  Part& part = parts_.at(number);
  require(linked.size() == model_.space().field_size(), "each cell needs one value");
  if (part.observation->summary.observed == 0) return fill(team_, predicted, 0);
  const double* tabulated = tabulate(part, linked);
  if (part.coupled) {
    return part.coupled->data_term().predict(part.coupled->forward(linked, tabulated, false),
                                             predicted);
  }
  for_chunks(team_, predicted.size(), [&](size_t first, size_t count) {
    JetChunk room;
    const Jets jets = predict_chunk(part, first, ObservedChunk(*part.observation, first, count),
                                    identity_jets(&linked[first]), room);
    std::copy_n(jets.value, count, &predicted[first]);
  });
}

void Likelihood::simulate(size_t number, ConstView<double> linked, const RandomStream& stream,
                          View<double> data) {
  predict(number, linked, data);
  const Part& part = parts_[number];
  if (part.coupled && part.observation->is_correlated()) {
    part.coupled->data_term().add_correlated_noise(stream, data);
    for_chunks(team_, data.size(), [&](size_t first, size_t count) {
      const ObservedChunk given(*part.observation, first, count);
      for (size_t i = 0; i < count; ++i) {
        if (given.scale[i] == 0) data[first + i] = NAN;
      }
    });
  } else {
    simulate_data(*part.observation, stream, team_, data);
  }
}

void Likelihood::write_residuals(size_t number, ConstView<double> linked, View<double> residuals,
                                 View<double> expected_squares) {
  Part& part = parts_.at(number);
  if (part.coupled) {
    require(linked.size() == model_.space().field_size(), "each cell needs one value");
    part.coupled->data_term().write_residuals(
        part.coupled->forward(linked, tabulate(part, linked), false), residuals, expected_squares);
    return;
  }
  predict(number, linked, residuals);
  to_residuals(*part.observation, team_, residuals, expected_squares);
}

double Likelihood::scale_gradient(size_t number, ConstView<double> linked) {
  Part& part = parts_.at(number);
  if (part.coupled) {
    return part.coupled->data_term().scale_gradient(
        part.coupled->forward(linked, tabulate(part, linked), false));
  }
  Buffer predicted(part.observation->size());
  predict(number, linked, predicted);
  return total_scale_gradient(*part.observation, team_, predicted);
}

double Likelihood::bias_gradient(size_t number, ConstView<double> linked) {
  Part& part = parts_.at(number);
  if (part.coupled) return part.coupled->bias_gradient(linked, tabulate(part, linked));
  const Observation& observation = *part.observation;
  Buffer predicted(observation.size());
  predict(number, linked, predicted);
  return sum_chunks(team_, predicted.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(observation, first, count);
    Terms terms(count, Order::kGradient);
    observation.noise->add(data, identity_jets(&predicted[first]), Order::kGradient, terms);
    Chunk unbiased;
    unbiased.fill(observation.offset);
    observation.add_background(first, data, unbiased.data());
    return sum_range(0, count, [&](size_t i) {
      return terms.gradient[i] * (predicted[first + i] - unbiased[i]);
    });
  });
}

}  // namespace fieldwright

#include "posterior/mock_data.hpp"

#include "base/vectors.hpp"

namespace fieldwright {

namespace {

double floored(const Observation& observation, double rate) {
  const double floor = observation.rate_floor;
  return floor > 0 && rate < floor ? floor * std::exp(rate / floor - 1) : rate;
}

}  // namespace

void perturb_data(const Observation& observation, const RandomStream& stream, double sign,
                  const Team& team, Buffer& perturbed) {
  if (sign == 0) {
    perturbed = Buffer();
    return;
  }
  if (perturbed.empty()) perturbed = Buffer(observation.size());
  for_chunks(team, observation.size(), [&](size_t first, size_t count) {
    double* values = &perturbed[first];
    observation.noise->draw_changes(stream, observation.summary.first + first,
                                    ObservedChunk(observation, first, count), values);
    for (size_t i = 0; i < count; ++i) values[i] = observation.values[first + i] + sign * values[i];
  });
}

void simulate_data(const Observation& observation, const RandomStream& stream, const Team& team,
                   View<double> values) {
  for_chunks(team, observation.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(observation, first, count);
    double* chunk = &values[first];
    for (size_t i = 0; i < count; ++i) chunk[i] = floored(observation, chunk[i]);
    observation.noise->simulate(stream, observation.summary.first + first, data, chunk);
    for (size_t i = 0; i < count; ++i) {
      if (data.scale[i] == 0) chunk[i] = observation.values[first + i];
    }
  });
}

void to_residuals(const Observation& observation, const Team& team, View<double> values,
                  View<double> expected_squares) {
  for_chunks(team, observation.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(observation, first, count);
    for (size_t i = 0; i < count; ++i) {
      double& value = values[first + i];
      const Residual residual = data.scale[i] > 0
                                    ? observation.noise->residual(data.value[i], data.scale[i],
                                                                  floored(observation, value))
                                    : Residual{0, 0};
      value = residual.value;
      if (!expected_squares.empty()) expected_squares[first + i] = residual.expected_square;
    }
  });
}

double total_scale_gradient(const Observation& observation, const Team& team,
                            ConstView<double> predicted) {
  return sum_chunks(team, observation.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(observation, first, count);
    Terms terms(count, Order::kGradient);
    observation.noise->add(data, identity_jets(&predicted[first]), Order::kGradient, terms);
    double sum = 0;
    for (size_t i = 0; i < count; ++i) {
      if (data.scale[i] == 0) continue;
      // Below its floor, a rate's logarithm moves by 1 when the rate moves by the floor.
      const double rate = predicted[first + i];
      const double reach = data.rate_floor > 0 ? std::max(rate, data.rate_floor) : rate;
      sum +=
          observation.noise->scale_gradient(data.value[i], data.scale[i], reach, terms.gradient[i]);
    }
    return sum;
  });
}

}  // namespace fieldwright

#include "model/noise.hpp"

#include "base/errors.hpp"
#include "model/registry.hpp"

namespace fieldwright {

#define FW_DECLARE(name) std::shared_ptr<const Noise> make_##name##_noise(ConstView<double>);
FW_NOISES(FW_DECLARE)
#undef FW_DECLARE

void Noise::draw_changes(const RandomStream& stream, size_t first, const DataChunk& data,
                         double* changes) const {
  Chunk weights;
  least_squares_weights(data, data.value, weights.data());
  stream.normal(first, {changes, data.size});
  for (size_t i = 0; i < data.size; ++i) {
    changes[i] = weights[i] > 0 ? changes[i] / std::sqrt(weights[i]) : 0;
  }
}

void Noise::simulate(const RandomStream& stream, size_t first, const DataChunk& data,
                     double* values) const {
  Chunk changes;
  draw_changes(stream, first, data, changes.data());
  for (size_t i = 0; i < data.size; ++i) values[i] += changes[i];
}

std::shared_ptr<const Noise> make_noise(std::string_view name, ConstView<double> parameters) {
#define FW_FIND(known) \
  if (name == #known) return make_##known##_noise(parameters);
  FW_NOISES(FW_FIND)
#undef FW_FIND
  throw InvalidInput("there is no likelihood of that name");
}

}  // namespace fieldwright

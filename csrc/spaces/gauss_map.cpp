#include "spaces/gauss_map.hpp"

#include <ducc0/fft/fft.h>

#include <algorithm>
#include <numbers>
#include <utility>

namespace fieldwright {

GaussMap::GaussMap(const Sphere& sphere, const std::vector<double>& gains, const Team& team)
    : rule_(gains.size()),
      team_(team.for_size(16 * gains.size() * gains.size())),
      rings_(sphere, gains, rule_.colatitudes, team_),
      fft_(ducc0::good_size_real(2 * gains.size() - 1), false),
      workers_(make_workers(fft_)) {}

std::vector<GaussMap::Worker> GaussMap::make_workers(const RealFft& fft) const {
  std::vector<Worker> workers(team_.count());
  for (Worker& worker : workers) worker = {Array<Pack>(fft.length()), Array<Pack>(fft.work_size())};
  return workers;
}

void GaussMap::for_ring_packs(const RingModes& rings, const RealFft& fft,
                              std::vector<Worker>& workers,
                              FunctionRef<void(size_t, const Pack*, Worker&)> body) const {
  const size_t ring_count = rule_.weights.size();
  team_.for_tasks(ceil_div(ring_count, kLanes), [&](size_t task, size_t index) {
    Worker& worker = workers[index];
    const size_t first = task * kLanes;
    for (size_t m = 0; m <= rings.lmax(); ++m) {
      const RingModes::Complex* values = &rings[m * rings.order_stride()];
      Pack real;
      Pack imaginary;
      for (size_t lane = 0; lane < kLanes; ++lane) {
        // Spare lanes repeat the last ring.
        const RingModes::Complex value = values[std::min(first + lane, ring_count - 1)];
        real[lane] = value.real();
        imaginary[lane] = value.imag();
      }
      worker.line[2 * m] = imaginary;
      worker.line[m > 0 ? 2 * m - 1 : 0] = real;
    }
    std::fill(worker.line.begin() + 2 * rings.lmax() + 1, worker.line.end(), Pack{});
    body(first, fft.backward(worker.line.data(), worker.work.data()), worker);
  });
}

Buffer GaussMap::sample(const Sphere& sphere, const std::vector<double>& gains,
                        ConstView<double> modes) const {
  RingModes rings(sphere, gains, rule_.colatitudes, team_);
  rings.from_modes(modes);
  const size_t length = fft_.length();
  const RealFft twice(2 * length, false);
  std::vector<Worker> workers = make_workers(twice);
  Buffer values(round_up(rule_.weights.size(), kLanes) * length);
  for_ring_packs(rings, twice, workers, [&](size_t first, const Pack* line, Worker&) {
    for (size_t i = 0; i < length; ++i)
      store_pack(line[2 * i], &values[first * length + i * kLanes]);
  });
  return values;
}

void GaussMap::set_map(Buffer values) {
  map_ = std::move(values);
  const size_t length = fft_.length();
  const double step = 2 * std::numbers::pi / static_cast<double>(length);
  for (size_t first = 0; first < rule_.weights.size(); first += kLanes) {
    const Pack areas = step * load_part(&rule_.weights[first], rule_.weights.size() - first);
    double* points = &map_[first * length];
    for (size_t i = 0; i < length * kLanes; i += kLanes) {
      store_pack(areas * load_pack(points + i), points + i);
    }
  }
}

void GaussMap::add_product(ConstView<double> input, View<double> output) {
  rings_.from_modes(input);
  const size_t length = fft_.length();
  for_ring_packs(rings_, fft_, workers_, [&](size_t first, const Pack* values, Worker& worker) {
    const double* map = &map_[first * length];
    for (size_t i = 0; i < length; ++i) worker.line[i] = values[i] * load_pack(map + i * kLanes);
    const Pack* line = fft_.forward(worker.line.data(), worker.work.data());
    const size_t count = std::min(kLanes, rule_.weights.size() - first);
    for (size_t m = 0; m <= rings_.lmax(); ++m) {
      RingModes::Complex* target = &rings_[m * rings_.order_stride() + first];
      const Pack real = line[m > 0 ? 2 * m - 1 : 0];
      const Pack imaginary = m > 0 ? line[2 * m] : Pack{};
      for (size_t lane = 0; lane < count; ++lane) target[lane] = {real[lane], imaginary[lane]};
    }
  });
  rings_.to_modes(output, true);
}

}  // namespace fieldwright

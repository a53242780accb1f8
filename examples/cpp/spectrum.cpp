// Samples the spectrum of a masked sky whose power is three times the guess, and finds that factor.
#include <fieldwright/fieldwright.h>

#include <algorithm>
#include <cmath>
#include <iostream>
#include <memory>
#include <random>
#include <stdexcept>
#include <vector>

namespace {

constexpr std::size_t kNside = 16;
constexpr std::size_t kLmax = 32;
constexpr double kFactor = 3;
constexpr double kVariance = 0.05;
constexpr std::size_t kSteps = 50;

void check(fw_status status) {
  if (status != FW_OK) throw std::runtime_error(fw_last_error());
}

// Calls a fw_…_create function, and owns its handle.
template <typename Handle, typename Create, typename... Arguments>
auto own(void (*destroy)(Handle*), Create create, Arguments... arguments) {
  Handle* handle = nullptr;
  check(create(arguments..., &handle));
  return std::unique_ptr<Handle, void (*)(Handle*)>(handle, destroy);
}

bool recovers_the_factor() {
  const auto sphere = own(fw_space_destroy, fw_sphere_create, kNside, kLmax);
  std::vector<double> power(kLmax + 1);
  for (std::size_t l = 0; l <= kLmax; ++l) power[l] = 1 / std::pow(static_cast<double>(l) + 1, 2);
  const auto guess =
      own(fw_prior_destroy, fw_prior_create, sphere.get(), power.data(), power.size());

  std::vector<double> map(12 * kNside * kNside);
  check(fw_prior_draw(guess.get(), 1, map.data(), map.size(), nullptr));
  std::mt19937_64 generator(1);
  std::normal_distribution<double> noise(0, std::sqrt(kVariance));
  for (double& value : map) value = std::sqrt(kFactor) * value + noise(generator);
  std::fill(map.begin() + 1400, map.end() - 1400, NAN);  // a band around the equator

  fw_observation observed = fw_default_observation();
  observed.values = map.data();
  observed.value_count = map.size();
  observed.scales = &kVariance;
  observed.scale_count = 1;
  const std::vector<double> edges{-0.5, 15.5, 24.5, 32.5};
  fw_chain chain = fw_default_chain();
  chain.edges = edges.data();
  chain.edge_count = edges.size();
  chain.warmup = 20;
  chain.seed = 2;
  const auto gibbs = own(fw_gibbs_destroy, fw_gibbs_create, guess.get(), &observed, std::size_t{1},
                         &chain, nullptr);

  std::vector<double> amplitudes(edges.size() - 1);
  std::vector<double> means(amplitudes.size());
  for (std::size_t step = 0; step < chain.warmup + kSteps; ++step) {
    check(fw_gibbs_step(gibbs.get(), amplitudes.data(), amplitudes.size(), nullptr, 0, nullptr));
    if (step < chain.warmup) continue;
    for (std::size_t bin = 0; bin < means.size(); ++bin) means[bin] += amplitudes[bin] / kSteps;
  }
  for (const double mean : means) std::cout << "amplitude " << mean << '\n';
  // Each bin has 250 modes or more, so it scatters by 10% at most.
  return std::all_of(means.begin(), means.end(),
                     [](double mean) { return std::abs(mean / kFactor - 1) < 0.3; });
}

}  // namespace

int main() {
  try {
    return recovers_the_factor() ? 0 : 1;
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}

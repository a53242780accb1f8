// A sky whose noise was given four times too large in variance. The non-linear filter learns the
// noise along with the spectrum, and the critical filter then finds that spectrum again.
#include <fieldwright/fieldwright.h>

#include <cmath>
#include <iostream>
#include <memory>
#include <random>
#include <stdexcept>
#include <vector>

namespace {

constexpr std::size_t kNside = 16;
constexpr std::size_t kLmax = 24;
constexpr double kVariance = 0.01;

using Estimate = std::unique_ptr<fw_estimate, void (*)(fw_estimate*)>;

void check(fw_status status) {
  if (status != FW_OK) throw std::runtime_error(fw_last_error());
}

double true_power(double degree) { return 1 / std::pow(degree + 1, 2); }

std::vector<double> noisy_sky(const fw_space* sphere) {
  std::vector<double> power;
  for (std::size_t l = 0; l <= kLmax; ++l) power.push_back(true_power(static_cast<double>(l)));
  fw_prior* prior = nullptr;
  check(fw_prior_create(sphere, power.data(), power.size(), &prior));
  std::vector<double> map(12 * kNside * kNside);
  const fw_status status = fw_prior_draw(prior, 1, map.data(), map.size(), nullptr);
  fw_prior_destroy(prior);
  check(status);
  std::mt19937_64 generator(1);
  std::normal_distribution<double> noise(0, std::sqrt(kVariance));
  for (double& value : map) value += noise(generator);
  return map;
}

// A filter may leave a handle although its status is not FW_OK.
Estimate run(decltype(fw_critical_filter)* filter, const fw_space* sphere,
             const fw_observation& observed, const fw_search& search) {
  fw_estimate* handle = nullptr;
  const fw_status status =
      filter(sphere, "identity", &observed, 1, &search, nullptr, nullptr, &handle);
  Estimate estimate(handle, fw_estimate_destroy);
  check(status);
  return estimate;
}

// The largest error of log C_ℓ above ℓ = 1, in units of its uncertainty.
double worst_pull(const fw_estimate* estimate) {
  std::size_t bins = 0;
  std::size_t draws = 0;
  check(fw_estimate_sizes(estimate, &bins, &draws));
  std::vector<double> degrees(bins);
  std::vector<double> power(bins);
  std::vector<double> covariance(bins * bins);
  check(fw_estimate_spectrum(estimate, degrees.data(), power.data(), covariance.data(), bins));
  double worst = 0;
  for (std::size_t bin = 2; bin < bins; ++bin) {
    const double error = std::log(power[bin] / true_power(degrees[bin]));
    worst = std::fmax(worst, std::abs(error) / std::sqrt(covariance[bin * (bins + 1)]));
  }
  return worst;
}

bool finds_both(const fw_space* sphere) {
  const std::vector<double> map = noisy_sky(sphere);
  std::vector<double> variances(map.size(), 4 * kVariance);
  fw_observation observed = fw_default_observation();
  observed.values = map.data();
  observed.scales = variances.data();
  observed.value_count = observed.scale_count = map.size();
  fw_search search = fw_default_search();
  search.smoothness = 1;
  search.learn_noise = FW_NOISE_SCALE;
  const Estimate first = run(fw_nonlinear_filter, sphere, observed, search);
  check(fw_estimate_noise(first.get(), 0, variances.data(), variances.size()));

  search.learn_noise = FW_NOISE_AS_GIVEN;
  const Estimate second = run(fw_critical_filter, sphere, observed, search);
  const double pull = std::fmax(worst_pull(first.get()), worst_pull(second.get()));
  std::cout << "variance " << variances[0] << ", spectra within " << pull << " sigma\n";
  return std::abs(variances[0] / kVariance - 1) < 0.1 && pull < 4;
}

}  // namespace

int main() {
  try {
    fw_space* handle = nullptr;
    check(fw_sphere_create(kNside, kLmax, &handle));
    const std::unique_ptr<fw_space, void (*)(fw_space*)> sphere(handle, fw_space_destroy);
    return finds_both(sphere.get()) ? 0 : 1;
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}

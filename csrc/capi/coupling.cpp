// Gaunt coefficients, and the matrices E^(m) of an axisymmetric mask.
#include "masks/coupling.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "masks/gaunt.hpp"
#include "masks/mask_map.hpp"
#include "spaces/zonal.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

namespace {

constexpr std::int32_t kHighestDegree = 100000;
constexpr size_t kIndices = 6;

void require_degree(size_t degree, const char* name) {
  if (degree <= size_t{kHighestDegree}) return;
  throw InvalidInput(phrase("%s must be from 0 to %d.", name, kHighestDegree));
}

}  // namespace

fw_status fw_gaunt(const int32_t* rows, double* values, size_t count, const fw_options* options) {
  return guarded([&] {
    const auto target = any_array(values, count, "values");
    const auto indices = any_array(rows, kIndices * count, "rows");
    for (size_t i = 0; i < indices.size(); ++i) {
      const std::int32_t least = i % kIndices < 3 ? 0 : -kHighestDegree;
      require(indices[i] >= least && indices[i] <= kHighestDegree,
              "Degrees, which come first, must be from 0 to 100000, and orders as small.");
    }
    Settings settings(options);
    settings.run([&] { gaunt(indices, settings.threads(), target); });
  });
}

fw_status fw_mask_coefficients(fw_function mask, void* user, double* coefficients, size_t count,
                               const fw_options* options) {
  return guarded([&] {
    require(mask != nullptr, "mask must not be NULL.");
    const auto target = any_array(coefficients, count, "coefficients");
    require_degree(count - 1, "The mask's highest degree");
    const auto profile = [&](ConstView<double> colatitudes, View<double> values) {
      std::vector<double> z(colatitudes.size());
      std::ranges::transform(colatitudes, z.begin(), [](double theta) { return std::cos(theta); });
      call_back(mask, user, "mask", z, values);
      require_mask_range(values);
    };
    Settings(options).run([&] {
      MaskPanels panels(profile, count - 1);
      const double error = panels.refine();
      panels.integrate(target);
      if (error == 0) return;
      throw Failure(FW_UNRELIABLE,
                    phrase("The mask is too ragged to integrate exactly: its coefficients may be "
                           "off by %.0e. Compute it in double precision.",
                           error));
    });
  });
}

fw_status fw_mask_matrices(const double* coefficients, size_t count, size_t lmax, size_t data_lmax,
                           size_t first_order, size_t last_order, double* matrices, size_t length,
                           const fw_options* options) {
  return guarded([&] {
    const auto mask = any_array(coefficients, count, "coefficients");
    require_degree(count - 1, "The mask's highest degree");
    require_degree(lmax, "lmax");
    require_finite(mask, "coefficients");
    require(lmax <= data_lmax && data_lmax < lmax + count,
            "data_lmax must be from lmax to lmax plus the mask's highest degree.");
    require(first_order <= last_order && last_order <= lmax,
            "The orders must rise to lmax at most.");
    const CouplingShape shape{lmax, data_lmax};
    std::vector<size_t> orders;
    size_t entries = 0;
    for (size_t order = first_order; order <= last_order; ++order) {
      orders.push_back(order);
      entries += shape.rows(order) * shape.columns(order);
    }
    View<double> rest = array(matrices, length, entries, "matrices");
    std::vector<View<double>> targets;
    for (const size_t order : orders) {
      targets.push_back(rest.first(shape.rows(order) * shape.columns(order)));
      rest = rest.subspan(targets.back().size());
    }
    Settings settings(options);
    const Team& threads = settings.threads();
    require_memory(static_cast<double>(threads.count() * (data_lmax + 1) * (lmax + 130)),
                   "Assembling the matrices");
    settings.run(
        [&] { assemble_coupling(mask, shape, Assembly::kQuadrature, orders, threads, targets); });
  });
}

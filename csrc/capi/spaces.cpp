#include "capi/spaces.hpp"

#include <algorithm>

#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "capi/ranks.hpp"
#include "spaces/covariance.hpp"
#include "spaces/grid.hpp"
#include "spaces/spectra.hpp"
#include "spaces/sphere.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

namespace {

// Without ranks, the planes are ignored.
std::unique_ptr<fw_space> make_grid(const size_t* shape, const double* box, size_t axes,
                                    const std::shared_ptr<const Ranks>& ranks, size_t planes) {
  require(axes >= 1 && axes <= 3, "A grid has one to three axes.");
  const auto counts = any_array(shape, axes, "shape");
  const auto lengths = any_array(box, axes, "box");
  double cells = 1;
  for (const size_t count : counts) cells *= static_cast<double>(count);
  const bool is_line = cells == static_cast<double>(std::ranges::max(counts));
  if (ranks && cells > 0) {
    require(planes <= counts[0], "planes must not exceed the grid's first axis.");
    // The modes are shared out evenly, whatever the slabs.
    cells *= std::max(static_cast<double>(planes) / static_cast<double>(counts[0]),
                      1 / static_cast<double>(ranks->count()));
  }
  require_memory(cells * (is_line ? 8 : 1), "The grid");
  return std::make_unique<fw_space>(
      fw_space{std::make_shared<Grid>(std::vector(counts.begin(), counts.end()),
                                      std::vector(lengths.begin(), lengths.end()), ranks, planes)});
}

}  // namespace

FactoredSpectra capi::read_power(const Space& space, const double* power, size_t length) {
  const size_t shells = space.wavenumbers().size();
  const auto values = array(power, length, space.components() > 1 ? length : shells, "power");
  require_not_negative(values.first(std::min(shells, length)), "power");
  require_finite(values, "power");
  return factorise_spectra(space, values);
}

Buffer fw_prior::table(const Team& threads) const {
  threads.require_same(*variances, "The prior");
  return make_table(*space, threads, [&](size_t shell) { return (*variances)[shell]; });
}

struct fw_covariance : Exclusive {
  fw_covariance(const fw_prior& prior, const Settings& given)
      : Exclusive(given),
        space(prior.space),
        covariance(*space, prior.table(given.threads()), given.threads(), prior.correlations) {}

  std::shared_ptr<const Space> space;
  Covariance covariance;
};

fw_status fw_grid_create(const size_t* shape, const double* box, size_t axes, fw_space** space) {
  return guarded([&] { create(space, [&] { return make_grid(shape, box, axes, nullptr, 0); }); });
}

fw_status fw_distributed_grid_create(const size_t* shape, const double* box, size_t axes,
                                     size_t planes, const fw_ranks* ranks, fw_space** space) {
  return guarded([&] {
    const fw_ranks given = read_struct(ranks, "ranks");
    require(given.rank < given.count && given.all_reduce != nullptr && given.all_to_all != nullptr,
            "ranks needs both exchanges, and a rank below its count. With MPI, give an "
            "intracommunicator, between MPI_Init and MPI_Finalize.");
    const auto shared = std::make_shared<CallbackRanks>(given);
    SharedCall::current().join(shared, "fw_distributed_grid_create");
    create(space, [&] { return make_grid(shape, box, axes, shared, planes); });
    shared->adopt_user();
  });
}

fw_status fw_sphere_create(size_t nside, size_t lmax, fw_space** space) {
  return guarded([&] {
    create(space, [&] {
      require_memory(24 * static_cast<double>(nside) * static_cast<double>(nside), "The sphere");
      return std::make_unique<fw_space>(fw_space{std::make_shared<Sphere>(nside, lmax)});
    });
  });
}

fw_status fw_polarised_sphere_create(size_t nside, size_t lmax, int stokes, fw_space** space) {
  return guarded([&] {
    create(space, [&] {
      require(stokes == FW_STOKES_QU || stokes == FW_STOKES_IQU,
              "stokes must be FW_STOKES_QU or FW_STOKES_IQU.");
      require_memory(48 * static_cast<double>(nside) * static_cast<double>(nside), "The sphere");
      return std::make_unique<fw_space>(
          fw_space{std::make_shared<Sphere>(nside, lmax, false, static_cast<Stokes>(stokes))});
    });
  });
}

void fw_space_destroy(fw_space* space) { delete space; }

fw_status fw_space_sizes(const fw_space* space, size_t* cells, size_t* shells) {
  return guarded([&] {
    const Space& given = *pointee(space, "space").space;
    pointee(cells, "cells") = given.field_size();
    pointee(shells, "shells") = given.wavenumbers().size();
  });
}

fw_status fw_space_wavenumbers(const fw_space* space, double* k, size_t shells) {
  return guarded([&] {
    const auto wavenumbers = pointee(space, "space").space->wavenumbers();
    std::ranges::copy(wavenumbers, array(k, shells, wavenumbers.size(), "k").begin());
  });
}

fw_status fw_prior_create(const fw_space* space, const double* power, size_t shells,
                          fw_prior** prior) {
  return guarded([&] {
    const auto& shared = pointee(space, "space").space;
    join(*shared, "fw_prior_create");
    create(prior, [&] {
      const FactoredSpectra given = read_power(*shared, power, shells);
      return std::make_unique<fw_prior>(fw_prior{
          shared, std::make_shared<std::vector<double>>(mode_variances(*shared, given.power)),
          given.correlations});
    });
  });
}

void fw_prior_destroy(fw_prior* prior) { delete prior; }

fw_status fw_prior_draw(const fw_prior* prior, uint64_t seed, double* field, size_t cells,
                        const fw_options* options) {
  return guarded([&] {
    const Space& space = join(*pointee(prior, "prior").space, "fw_prior_draw");
    require_same({{"seed", seed}});
    const auto target = array(field, cells, space.field_size(), "field");
    require_memory(4 * own_size(space), "A draw");
    Settings settings(options);
    const Team& threads = settings.threads();
    settings.run([&] {
      draw_field(space, threads, prior->table(threads), seed, target, prior->correlations);
    });
  });
}

fw_status fw_covariance_create(const fw_prior* prior, const fw_options* options,
                               fw_covariance** covariance) {
  return guarded([&] {
    const Space& space = join(*pointee(prior, "prior").space, "fw_covariance_create");
    create(covariance, [&] {
      require_memory(2.5 * own_size(space), "The covariance");
      return std::make_unique<fw_covariance>(*prior, Settings(options));
    });
  });
}

void fw_covariance_destroy(fw_covariance* covariance) { delete covariance; }

fw_status fw_covariance_apply(fw_covariance* covariance, const double* input, double* output,
                              size_t cells) {
  return guarded([&] {
    const size_t expected =
        join(*pointee(covariance, "covariance").space, "fw_covariance_apply").field_size();
    const auto source = array(input, cells, expected, "input");
    const auto target = array(output, cells, expected, "output");
    covariance->run([&] { covariance->covariance.apply(source, target); });
  });
}

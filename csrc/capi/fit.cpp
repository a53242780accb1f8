// Do the data fit the model?
#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "capi/model.hpp"
#include "capi/ranks.hpp"
#include "posterior/fit_check.hpp"

using namespace fieldwright;
using namespace fieldwright::capi;

namespace {

// A check that was asked for by itself may take as long as one beside this many draws.
constexpr size_t kLeisurelyDraws = 40;

// `check` is given the model and what takes the residuals.
template <typename Check>
void run_check(const fw_prior* prior, OwnedModel::Kind kind, const fw_observation* observations,
               size_t count, double* residuals, size_t length, const fw_options* options,
               fw_fit* fit, const Check& check) {
  require_memory(16 * own_size(*prior->space), "The fit check");
  require_struct_size(pointee(fit, "fit").size, sizeof(fw_fit), "fit");
  Settings settings(options);
  settings.run([&] {
    OwnedModel owned(*prior, kind, observations, count, false, settings.threads());
    Model& model = owned.model();
    const auto target = optional_array(residuals, length, data_count(model), "residuals");
    const Fit found = check(model, [=](size_t first, ConstView<double> values) {
      if (!target.empty()) std::ranges::copy(values, &target[first]);
    });
    *fit = {fit->size, static_cast<std::int64_t>(found.misfit), found.p_value,
            found.residual_ratio};
    if (found.misfit != Misfit::kNone) throw Failure(FW_UNRELIABLE, found.cause);
  });
}

}  // namespace

fw_status fw_linear_fit(const fw_prior* prior, const fw_observation* observations, size_t count,
                        double* residuals, size_t length, const fw_options* options, fw_fit* fit) {
  return guarded([&] {
    join(*pointee(prior, "prior").space, "fw_linear_fit");
    run_check(prior, OwnedModel::Kind::kGaussian, observations, count, residuals, length, options,
              fit, [](const Model& model, ResidualSink target) {
                const LinearModel linear(model, "The Wiener filter");
                WienerSolver solver(model.prior(), linear.data(), model.team());
                return check_linear_fit(model, linear, solver, false, {}, {kLeisurelyDraws}, {},
                                        target);
              });
  });
}

fw_status fw_poisson_fit(const fw_prior* prior, int power_of, const fw_observation* observations,
                         size_t count, const double* latent, size_t cells, double* residuals,
                         size_t length, const fw_options* options, fw_fit* fit) {
  return guarded([&] {
    const Space& space = join(*pointee(prior, "prior").space, "fw_poisson_fit");
    const auto maximum = array(latent, cells, space.field_size(), "latent");
    require_finite(maximum, "latent");
    run_check(prior, OwnedModel::lognormal(power_of), observations, count, residuals, length,
              options, fit, [&](Model& model, ResidualSink target) {
                return check_maximum_fit(model, maximum, {kLeisurelyDraws}, {}, target);
              });
  });
}

#include "capi/model.hpp"

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "base/errors.hpp"
#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "capi/ranks.hpp"
#include "capi/shear.hpp"
#include "estimation/gain_reference.hpp"
#include "model/density_prior.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright::capi {

namespace {

constexpr size_t kMostObservations = 1 << 20;
// Before it had a covariance.
constexpr size_t kFirstObservationSize = offsetof(fw_observation, covariance);

class CallbackOperator final : public Operator {
 public:
  CallbackOperator(size_t rows, size_t columns, fw_function forward, fw_function adjoint,
                   void* user, const char* name)
      : Operator(rows, columns), forward_(forward), adjoint_(adjoint), user_(user), name_(name) {}

  void apply(const Team&, ConstView<double> input, View<double> output) const override {
    call_back(forward_, user_, name_, input, output);
  }

  void apply_adjoint(const Team&, ConstView<double> input, View<double> output) const override {
    call_back(adjoint_, user_, "adjoint", input, output);
  }

  bool needs_check() const override { return true; }

 private:
  fw_function forward_;
  fw_function adjoint_;
  void* user_;
  const char* name_;
};

// What a distributed grid asks of an observation besides.
void check_on_ranks(const Space& space, const fw_observation& given) {
  if (given.response != nullptr) space.require_undistributed("An observation's response");
  if (given.shear != nullptr) space.require_undistributed("An observation's shear");
  if (given.stations != nullptr) space.require_undistributed("Self-calibration");
  if (given.covariance != nullptr || given.noise != nullptr)
    space.require_undistributed("Correlated noise");
  require_same({{"likelihood", static_cast<std::uint64_t>(given.likelihood)}});
}

void check_layout(const Space& space, const fw_observation& given) {
  check_on_ranks(space, given);
  require(given.likelihood == FW_GAUSSIAN || given.likelihood == FW_POISSON,
          "likelihood must be FW_GAUSSIAN or FW_POISSON.");
  require((given.response == nullptr) == (given.adjoint == nullptr),
          "A response needs its adjoint. Give both or neither.");
  if (space.field_size() > 0) any_array(given.values, given.value_count, "values");
  if (given.shear != nullptr) {
    require(given.response == nullptr, "Give a response or a shear, not both.");
    require(given.shear->geometry->space.get() == &space, "The shear belongs to another space.");
    require_length(given.value_count, given.shear->own->outputs(), "values");
  } else if (given.response == nullptr) {
    require_length(given.value_count, space.field_size(), "values");
  }
  require_memory(4 * static_cast<double>(given.value_count), "The observation");
  require(given.covariance == nullptr || given.noise == nullptr,
          "Give the noise's covariance as a matrix or as a function, not as both.");
  if (given.covariance != nullptr &&
      !is_pixel_covariance(given.covariance_count, given.value_count)) {
    require_memory(std::pow(static_cast<double>(given.value_count), 2), "The noise covariance");
    require_length(given.covariance_count, given.value_count * given.value_count, "covariance");
  }
  if (given.scales != nullptr || (given.covariance == nullptr && given.noise == nullptr)) {
    array(given.scales, given.scale_count, given.scale_count == 1 ? 1 : given.value_count,
          "scales");
  }
  require(given.bias > 0 && std::isfinite(given.bias),
          "bias must be positive. Start from fw_default_observation, which sets it to 1.");
  require_finite(optional_array(given.beam, given.shells, space.wavenumbers().size(), "beam"),
                 "beam");
  require_same(given.beam, given.shells, "beam");
}

}  // namespace

OwnedModel::OwnedModel(const fw_prior& prior, Kind kind, const fw_observation* given, size_t count,
                       bool copies, const Team& team)
    : space_(prior.space),
      copies_(copies),
      table_(prior.table(team)),
      model_(build(kind, given, count, team)) {
  model_.prior().set_correlations(prior.correlations);
}

OwnedModel::OwnedModel(const fw_space& space, const Link& link, Field field,
                       const fw_observation* given, size_t count, bool copies, const Team& team,
                       bool calibrates)
    : space_(space.space),
      copies_(copies),
      calibrated_link_(calibrates ? &link : nullptr),
      model_(Prior(*space_, {}, 0, team), link, field, convert_all(given, count, team), team) {}

OwnedModel::Kind OwnedModel::lognormal(int power_of) {
  require(power_of == FW_POWER_OF_DENSITY || power_of == FW_POWER_OF_LOG,
          "power_of must be FW_POWER_OF_DENSITY or FW_POWER_OF_LOG.");
  require_same({{"power_of", static_cast<std::uint64_t>(power_of)}});
  return power_of == FW_POWER_OF_LOG ? Kind::kLognormalOfLog : Kind::kLognormal;
}

std::vector<Observation> OwnedModel::convert_all(const fw_observation* given, size_t count,
                                                 const Team& team) {
  require(count >= 1 && count <= kMostObservations, "There must be from 1 to 2^20 observations.");
  require_same({{"The number of observations", count}});
  // The caller's structs may be longer or shorter than ours.
  const size_t stride =
      read_struct(given, "observations", kFirstObservationSize).size / sizeof(size_t);
  const auto* words = reinterpret_cast<const size_t*>(given);
  std::vector<Observation> observations;
  for (size_t i = 0; i < count; ++i) {
    require(words[i * stride] == words[0],
            "The observations differ in `size`. Start each from fw_default_observation.");
    const auto* item = reinterpret_cast<const fw_observation*>(words + i * stride);
    observations.push_back(
        convert(read_struct(item, "An observation", kFirstObservationSize), team));
  }
  return observations;
}

Model OwnedModel::build(Kind kind, const fw_observation* given, size_t count, const Team& team) {
  std::vector<Observation> observations = convert_all(given, count, team);
  if (kind == Kind::kGaussian) {
    return {Prior(*space_, table_, 0, team), find_link("identity"), Field::kContrast,
            std::move(observations), team};
  }
  require(space_->components() == 1, "A polarised field is no density. Use the Wiener filter.");
  const PriorMoments moments =
      make_density_prior(*space_, team, true, kind == Kind::kLognormalOfLog, table_);
  clipped_ = moments.clipped;
  return {Prior(*space_, table_, moments.mean, team), find_link("exp"), Field::kDensity,
          std::move(observations), team};
}

ConstView<double> OwnedModel::held(const double* values, size_t count) {
  if (!copies_) return {values, count};
  Buffer& kept = arrays_.emplace_back(count);
  std::copy_n(values, count, kept.data());
  return kept;
}

void OwnedModel::add_gains(const fw_observation& given, Observation& made, const Team& team) {
  if (calibrated_link_ == nullptr)
    throw InvalidInput(
        "Only the non-linear filter and the joint sampler infer the stations' gains.");
  require(given.likelihood == FW_GAUSSIAN && given.response != nullptr && made.size() % 2 == 0,
          "With stations, the values must be Gaussian (re, im) pairs behind a response.");
  const auto copied = [](const auto* values, size_t length, const char* name) {
    const auto view = any_array(values, length, name);
    return std::vector(view.begin(), view.end());
  };
  const StationLayout layout{copied(given.stations, made.size(), "stations"),
                             copied(given.intervals, made.size() / 2, "intervals"),
                             copied(given.uv, made.size(), "uv"),
                             copied(given.gain_errors, given.station_count, "gain_errors")};
  made.summary = summarize(false, made.values, made.scales, {}, team);
  auto gains = std::make_unique<StationGains>(
      *made.instrument, layout,
      gain_reference(*space_, *calibrated_link_, made, layout, team).visibilities);
  require_memory(12 * static_cast<double>(gains->gain_count()), "The gains");
  made.instrument = operators_.emplace_back(std::move(gains)).get();
}

Observation OwnedModel::convert(const fw_observation& given, const Team& team) {
  check_layout(*space_, given);
  const size_t size = given.value_count;
  Observation made;
  made.noise = make_noise(given.likelihood == FW_POISSON ? "poisson" : "gaussian");
  made.values = held(given.values, size);
  if (given.scales != nullptr) {
    made.scales = held(given.scales, given.scale_count);
  } else {
    Buffer& diagonal = arrays_.emplace_back(given.covariance != nullptr ? size : 1);
    // A full matrix is that of one pixel with as many components as data.
    const size_t components = given.covariance != nullptr ? given.covariance_count / size : 1;
    const size_t pixels = size / components;
    for (size_t i = 0; i < diagonal.size(); ++i) {
      diagonal[i] = given.covariance != nullptr ? given.covariance[i / pixels * size + i] : 1;
    }
    made.scales = diagonal;
  }
  if (given.likelihood == FW_POISSON) {  // C has no warnings
    const DataSummary found = summarize(true, made.values, made.scales, {}, team);
    if (found.stray_counts > 0) {
      throw InvalidInput(describe_stray_counts(found, "which is impossible"));
    }
  }
  const auto add_operator = [&](auto... arguments) {
    return operators_.emplace_back(std::make_unique<CallbackOperator>(size, arguments...)).get();
  };
  if (given.response != nullptr) {
    made.instrument =
        add_operator(space_->field_size(), given.response, given.adjoint, given.user, "response");
  }
  if (given.shear != nullptr) {
    shears_.push_back(given.shear->geometry);
    made.instrument = operators_.emplace_back(shears_.back()->make_operator()).get();
  }
  if (given.noise != nullptr)
    made.covariance = add_operator(size, given.noise, given.noise, given.user, "noise");
  // A full matrix is factorised during the call.
  if (given.covariance != nullptr)
    made.covariance_matrix = {given.covariance, given.covariance_count};
  if (is_pixel_covariance(made.covariance_matrix.size(), size))
    made.covariance_matrix = held(given.covariance, given.covariance_count);
  if (given.stations != nullptr) add_gains(given, made, team);

  if (given.beam != nullptr && given.likelihood == FW_POISSON) {
    Buffer& gains = arrays_.emplace_back(given.shells);
    for (size_t shell = 0; shell < gains.size(); ++shell)
      gains[shell] = given.bias * given.beam[shell];
    made.bias.kind = Bias::Kind::kFiltered;
    made.bias.gains = gains;
    return made;
  }
  made.bias.factor = given.bias;
  if (given.beam != nullptr) {
    const Buffer table = make_table(*space_, team, [&](size_t shell) { return given.beam[shell]; });
    made.filter = filters_.emplace_back(std::make_unique<TableFilter>(*space_, table)).get();
  }
  return made;
}

void OwnedModel::require_spectrum_met() const {
  if (clipped_ <= kMostClipped) return;
  throw Failure(FW_UNRELIABLE,
                phrase("No lognormal field has this spectrum: negative power worth %.1f%% of the "
                       "variance of log(1 + δ) was set to zero. Use larger cells, or give that "
                       "field's spectrum with FW_POWER_OF_LOG.",
                       100 * clipped_));
}

}  // namespace fieldwright::capi

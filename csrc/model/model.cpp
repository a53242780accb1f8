#include "model/model.hpp"

#include <algorithm>
#include <utility>

#include "base/elementary.hpp"
#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "responses/operator_check.hpp"
#include "responses/sparse_matrix.hpp"
#include "responses/survey_operator.hpp"

namespace fieldwright {

namespace {

// Of the mean count. A convolution's rounding or ringing can make a fainter rate negative.
constexpr double kCountFloorShare = 1e-8;
// For a bias that stays positive: 1 + δ has no digits left below this.
constexpr double kRoundingFloor = 1e-12;

void check_shapes(const Space& space, const Observation& observation) {
  const size_t length = observation.size();
  const Operator* instrument = observation.instrument;
  const Operator* covariance = observation.covariance;
  require(instrument == nullptr
              ? length == space.field_size()
              : length == instrument->outputs() && instrument->inputs() == space.field_size(),
          "the response must map the space to the data");
  // A square sparse matrix keeps to the rank's own cells.
  const bool sparse = dynamic_cast<const SparseMatrix*>(instrument) != nullptr;
  if (!keeps_cells(instrument) && !(sparse && length == space.field_size()))
    space.require_undistributed("A response that mixes the cells");
  if (observation.is_correlated()) space.require_undistributed("Correlated noise");
  require(observation.filter == nullptr || &observation.filter->space() == &space,
          "the response belongs to another space");
  require(observation.templates.size() == observation.template_count * length &&
              (observation.background.size() <= 1 || observation.background.size() == length),
          "data, background and templates must have one length");
  require((covariance == nullptr ||
           (covariance->inputs() == length && covariance->outputs() == length)) &&
              (observation.covariance_matrix.empty() ||
               observation.covariance_matrix.size() == length * length ||
               is_pixel_covariance(observation.covariance_matrix.size(), length)),
          "the noise covariance must have a row and a column for each datum");
  require(!observation.is_correlated() || observation.noise->is_gaussian(),
          "Only Gaussian noise has a covariance. Give one scale for each datum.");
  require(observation.bias.kind != Bias::Kind::kFiltered ||
              observation.bias.gains.size() == space.wavenumbers().size(),
          "the bias needs one value for each shell");
  require(observation.bias.factor > 0 && std::isfinite(observation.bias.factor),
          "bias must be positive.");
}

}  // namespace

Model::Model(Prior prior, const Link& link, Field field, std::vector<Observation> observations,
             const Team& team)
    : prior_(std::move(prior)),
      link_(link),
      field_(field),
      observations_(std::move(observations)),
      team_(space().team(team)) {
  require(space().components() == 1 || (&link == &find_link("identity") &&
                                        std::ranges::all_of(observations_,
                                                            [](const Observation& each) {
                                                              return each.bias.is_linear() &&
                                                                     !each.noise->is_counting();
                                                            })),
          "Q and U depend on the axes in each pixel, so a polarised field takes no link, no "
          "non-linear bias and no counts. Leave those out.");
  for (Observation& observation : observations_) check(observation);
  require(std::ranges::any_of(observations_,
                              [](const Observation& each) { return each.summary.observed > 0; }),
          "Nothing is observed: every datum is NaN, UNSEEN or masked, or has an infinite variance "
          "or an expected count of zero. Check whether the mask is inverted.");
}

void Model::check(Observation& observation) {
  const bool counting = observation.noise->is_counting();
  observation.summary = summarize(counting, observation.values, observation.scales, {}, team_);
  const size_t templates = observation.templates.size() / std::max<size_t>(observation.size(), 1);
  observation.template_count = static_cast<size_t>(team_.max(static_cast<double>(templates)));
  check_shapes(space(), observation);
  const Bias& bias = observation.bias;
  std::vector<double> settings{static_cast<double>(bias.kind), bias.factor, bias.exponent};
  settings.insert(settings.end(), bias.gains.begin(), bias.gains.end());
  team_.require_same(settings, "The bias");
  if (counting) {
    observation.offset = mean_density();
    choose_floors(observation);
  }
  const auto verify = [&](const Operator* map, const char* name, bool covariance) {
    if (map == nullptr || !map->needs_check() || observation.summary.observed == 0) return;
    operator_precision_ = std::max(
        operator_precision_, check_operator(*map, name, covariance, kOperatorTolerance, team_));
  };
  verify(observation.instrument, "response", false);
  verify(observation.covariance, "The noise covariance", true);
}

void Model::choose_floors(Observation& observation) const {
  const Bias& bias = observation.bias;
  const bool lognormal = field_ == Field::kDensity;
  double& floor = observation.rate_floor;
  if (observation.instrument != nullptr && keeps_cells(observation.instrument)) {
    floor = kRateFloor;  // the linear distortion is negative beside a high peak
  } else if (field_ != Field::kValue) {
    // A linear bias of at most 1 keeps a positive density positive. Under the Gaussian prior the
    // maximum is held to a domain instead.
    if (bias.kind == Bias::Kind::kLinear && lognormal) {
      floor = std::clamp(bias.factor - 1, 0.0, kRateFloor);
    } else if (bias.kind == Bias::Kind::kFiltered || bias.turns_negative) {
      floor = kRateFloor;
    } else if (bias.kind == Bias::Kind::kFunction && lognormal) {
      floor = kRoundingFloor;
    }
  }
  if (floor == 0 && (field_ == Field::kValue || !observation.is_cellwise())) {
    observation.count_floor = kCountFloorShare * (1 + observation.summary.total) /
                              static_cast<double>(observation.summary.size);
  }
}

void Model::to_linked(View<double> values) const { link_.apply(team_, values); }

void Model::to_field(View<double> values) const {
  if (field_ != Field::kDensity) return to_linked(values);
  link_.for_parts(team_, values.size(), [&](size_t begin, size_t end) {
    link_.evaluate_less_one(values.subspan(begin, end - begin));
  });
}

Jets Model::apply_bias(const Observation& observation, const Jets& linked, const double* tabulated,
                       size_t count, double offset, JetChunk& room) const {
  const Bias& bias = observation.bias;
  if (bias.is_linear()) {
    // One constant, so that a faint density keeps its digits.
    const double factor = bias.factor;
    const double constant = offset - factor * pivot();
    if (factor == 1 && constant == 0) return linked;
#pragma omp simd
    for (size_t i = 0; i < count; ++i) {
      room.value[i] = factor * linked.value[i] + constant;
      room.slope[i] = factor * linked.slope[i];
      room.curve[i] = factor * linked.curve[i];
    }
    return room.jets();
  }
  const double constant = offset - mean_density();
  if (bias.kind == Bias::Kind::kFunction) {
    const size_t cells = space().field_size();
    for (size_t i = 0; i < count; ++i) {
      const double slope = tabulated[cells + i];
      room.value[i] = tabulated[i] + constant;
      room.slope[i] = slope * linked.slope[i];
      room.curve[i] =
          slope * linked.curve[i] + tabulated[2 * cells + i] * linked.slope[i] * linked.slope[i];
    }
    return room.jets();
  }
  const double shift = mean_density() - pivot();
  const double exponent = bias.exponent;
  for (size_t i = 0; i < count; ++i) {
    room.value[i] = linked.value[i] + shift > 0 ? linked.value[i] + shift : 1;
  }
  log_in_place({room.value.data(), count});
  for (size_t i = 0; i < count; ++i) room.value[i] *= exponent;
  exp_in_place({room.value.data(), count});
#pragma omp simd
  for (size_t i = 0; i < count; ++i) {
    const double density = linked.value[i] + shift;
    const double tracer = density > 0 ? bias.factor * room.value[i] : 0;
    const double slope = density > 0 ? linked.slope[i] / density : 0;
    const double curve = density > 0 ? linked.curve[i] / density : 0;
    room.value[i] = tracer + constant;
    room.slope[i] = tracer * exponent * slope;
    room.curve[i] = tracer * exponent * (curve + (exponent - 1) * slope * slope);
  }
  return room.jets();
}

}  // namespace fieldwright

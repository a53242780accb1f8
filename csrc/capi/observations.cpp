#include "capi/observations.hpp"

#include <algorithm>
#include <cmath>

#include "base/random.hpp"
#include "base/vectors.hpp"
#include "capi/arguments.hpp"
#include "capi/call.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright::capi {

namespace {

constexpr size_t kMostObservations = 1 << 20;

// Loose enough for a response that works in float32.
constexpr double kGreatestMismatch = 1e-4;

class CallbackResponse final : public Operator {
 public:
  CallbackResponse(const fw_observation& given, size_t cells)
      : Operator(given.value_count, cells), given_(given) {}

  void apply(const Team&, ConstView<double> input, View<double> output) const override {
    call_back(given_.response, given_.user, "response", input, output);
  }

  void apply_adjoint(const Team&, ConstView<double> input, View<double> output) const override {
    call_back(given_.adjoint, given_.user, "adjoint", input, output);
  }

 private:
  fw_observation given_;
};

// With white noise in, each inner product scatters by the norm of the output that it contains.
void require_adjoint(const Operator& response, const Team& threads) {
  Buffer field(response.inputs());
  Buffer data(response.outputs());
  Buffer of_field(data.size());
  Buffer of_data(field.size());
  RandomStream{.purpose = Purpose::kProbe}.normal(threads, field);
  RandomStream{.purpose = Purpose::kProbe, .draw = 1}.normal(threads, data);
  response.apply(threads, field, of_field);
  response.apply_adjoint(threads, data, of_data);
  require_finite(of_field, "The response's output");
  require_finite(of_data, "The adjoint's output");
  const double scale = std::sqrt(dot(threads, of_field, of_field) + dot(threads, of_data, of_data));
  require(std::abs(dot(threads, data, of_field) - dot(threads, of_data, field)) <=
              kGreatestMismatch * scale,
          "The adjoint is not the transpose of a linear response. It must be the exact transpose, "
          "not the inverse, and must overwrite all of its output.");
}

ConstView<double> values_of(const fw_observation& given) {
  return {given.values, given.value_count};
}

ConstView<double> scales_of(const fw_observation& given) {
  return {given.scales, given.scale_count};
}

Likelihood likelihood_of(const fw_observation& given) {
  return given.likelihood == FW_POISSON ? Likelihood::kPoisson : Likelihood::kGaussian;
}

void check_layout(const Space& space, const fw_observation& given) {
  require(given.likelihood == FW_GAUSSIAN || given.likelihood == FW_POISSON,
          "likelihood must be FW_GAUSSIAN or FW_POISSON.");
  require((given.response == nullptr) == (given.adjoint == nullptr),
          "A response needs its adjoint. Give both or neither.");
  require(given.response == nullptr || given.likelihood == FW_GAUSSIAN,
          "Poisson counts are in cells, and take no response. Give them as Gaussian data.");
  any_array(given.values, given.value_count, "values");
  if (given.response == nullptr) require_length(given.value_count, space.field_size(), "values");
  require_memory(4 * static_cast<double>(given.value_count), "The observation");
  array(given.scales, given.scale_count, given.scale_count == 1 ? 1 : given.value_count, "scales");
  require(given.bias > 0 && std::isfinite(given.bias),
          "bias must be positive. Start from fw_default_observation, which sets it to 1.");
  require_finite(optional_array(given.beam, given.shells, space.wavenumbers().size(), "beam"),
                 "beam");
}

void check_values(const fw_observation& given, const DataSummary& summary) {
  const bool counts = given.likelihood == FW_POISSON;
  if (summary.defect != Defect::kNone) {
    const char* bad_value = counts ? "A count is negative or infinite" : "A value is infinite";
    const char* bad_scale =
        counts ? "An expected count is negative or infinite" : "A variance is not positive";
    throw InvalidInput(phrase("%s at index %zu. Mark data that are not observed with NaN.",
                              summary.defect == Defect::kBadValue ? bad_value : bad_scale,
                              summary.defect_index));
  }
  if (summary.ignored_counts > 0) {
    throw InvalidInput(
        phrase("%.10g counts lie in cells where none are expected. If they are real, average the "
               "completeness over each cell; if not, set them to zero.",
               summary.ignored_counts));
  }
}

}  // namespace

Observations::Observations(const Space& space, const fw_observation* given, size_t count,
                           Counts counts, const Team& threads)
    : space_(space), threads_(threads) {
  require(count >= 1 && count <= kMostObservations, "There must be from 1 to 2^20 observations.");
  // The caller's structs may be longer than ours.
  const size_t stride = read_struct(given, "observations").size / sizeof(size_t);
  const auto* words = reinterpret_cast<const size_t*>(given);
  for (size_t i = 0; i < count; ++i) {
    require(words[i * stride] == given->size,
            "The observations differ in `size`. Start each from fw_default_observation.");
    const fw_observation item =
        read_struct(reinterpret_cast<const fw_observation*>(words + i * stride), "An observation");
    check_layout(space, item);
    const DataSummary summary =
        whiten(likelihood_of(item), values_of(item), scales_of(item), threads, {}, {});
    check_values(item, summary);
    if (summary.observed == 0) continue;
    if (counts == Counts::kPoisson && item.likelihood == FW_POISSON) {
      add_catalogue(item, summary);
    } else {
      add_whitened(item);
    }
  }
  require(!whitened_.empty() || !catalogues_.empty(),
          "Nothing is observed: every datum is NaN, or has an infinite variance or an expected "
          "count of zero. Check whether the mask is inverted.");
}

void Observations::add_whitened(const fw_observation& given) {
  const View<double> root_weight = new_array(given.value_count);
  const View<double> data = new_array(given.value_count);
  whiten(likelihood_of(given), values_of(given), scales_of(given), threads_, root_weight, data);
  for_each_index(threads_, data.size(), [&](size_t i) { root_weight[i] *= given.bias; });
  Observation& made = whitened_.emplace_back();
  made.root_weight = root_weight;
  made.whitened_data = data;
  if (given.beam != nullptr) {
    const Buffer table =
        make_table(space_, threads_, [&](size_t shell) { return given.beam[shell]; });
    made.filter = filters_.emplace_back(std::make_unique<TableFilter>(space_, table)).get();
  }
  if (given.response != nullptr) {
    responses_.push_back(std::make_unique<CallbackResponse>(given, space_.field_size()));
    made.instrument = responses_.back().get();
    require_adjoint(*made.instrument, threads_);
  }
}

void Observations::add_catalogue(const fw_observation& given, const DataSummary& summary) {
  if (summary.fractional > 0) {
    throw InvalidInput(
        phrase("The counts in %zu cell(s) are not whole numbers. Count each galaxy once, and put "
               "any weights into the expected counts.",
               summary.fractional));
  }
  Catalogue made{values_of(given), scales_of(given), {}};
  if (summary.missing > 0) {
    const View<double> counts = new_array(given.value_count);
    const View<double> expected = new_array(given.value_count);
    for_each_index(threads_, counts.size(), [&](size_t i) {
      const bool seen = made.counts[i] >= 0 && made.expected_in(i) > 0;
      counts[i] = seen ? made.counts[i] : 0;
      expected[i] = seen ? made.expected_in(i) : 0;
    });
    made = {counts, expected, {}};
  }
  if (given.beam == nullptr) {
    made.bias.strength = given.bias;
    made.bias.floor = linear_rate_floor(given.bias);
  } else {
    const View<double> gains = new_array(given.shells);
    for (size_t shell = 0; shell < gains.size(); ++shell) {
      gains[shell] = given.bias * given.beam[shell];
    }
    made.bias.kind = Bias::Kind::kFiltered;
    made.bias.floor = kRateFloor;
    made.bias.gains = gains;
  }
  catalogues_.push_back(made);
}

}  // namespace fieldwright::capi

#include "linear/whitening.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/errors.hpp"
#include "base/interrupt.hpp"
#include "base/vectors.hpp"
#include "responses/operator_check.hpp"
#include "responses/survey_operator.hpp"
#include "solvers/cholesky.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// A template is left out if this little of it is new.
constexpr double kDependent = 1e-10;
// A response to a constant that varies by less is taken as uniform, and a smaller one as zero.
constexpr double kUniform = 1e-11;

// A bias that depends on the scale, followed by the response's own filter.
class BiasedFilter final : public ModeFilter {
 public:
  BiasedFilter(const Space& space, ConstView<double> table, const ModeFilter& next)
      : ModeFilter(space), bias_(space, table), next_(next) {}

  void apply(const Team& team, ConstView<double> input, View<double> output,
             bool adjoint) const override {
    bias_.apply(team, input, output, adjoint);
    next_.apply(team, output, output, adjoint);
  }

  Buffer squared_gains(const Team& team) const override {
    Buffer table = bias_.squared_gains(team);
    const Buffer others = next_.squared_gains(team);
    for_each_index(team, table.size(), [&](size_t i) { table[i] *= others[i]; });
    return table;
  }

 private:
  TableFilter bias_;
  const ModeFilter& next_;
};

// The observed data of an instrument, or of the cells, over the Cholesky factor of their noise.
class Decorrelated final : public Operator {
 public:
  Decorrelated(Cholesky factor, std::vector<size_t> places, const Operator* inner, size_t cells)
      : Operator(places.size(), cells),
        factor_(std::move(factor)),
        places_(std::move(places)),
        inner_(inner),
        all_data_(inner != nullptr ? inner->outputs() : 0) {}

  void apply(const Team& team, ConstView<double> input, View<double> output) const override {
    if (inner_ != nullptr) inner_->apply(team, input, all_data_);
    decorrelate(inner_ != nullptr ? all_data_ : input, output);
  }

  void apply_adjoint(const Team& team, ConstView<double> input,
                     View<double> output) const override {
    std::vector<double> solved(input.begin(), input.end());
    factor_.solve_transposed(solved);
    const View<double> all = inner_ != nullptr ? all_data_ : output;
    fill(team, all, 0);
    for (size_t i = 0; i < solved.size(); ++i) all[places_[i]] = solved[i];
    if (inner_ != nullptr) inner_->apply_adjoint(team, all, output);
  }

  void decorrelate(ConstView<double> all, View<double> output) const {
    for (size_t i = 0; i < output.size(); ++i) output[i] = all[places_[i]];
    factor_.solve(output);
  }

  void add_correlated(ConstView<double> white, View<double> all) const {
    const std::vector<double> product = factor_.times(white);
    for (size_t i = 0; i < product.size(); ++i) all[places_[i]] += product[i];
  }

 private:
  Cholesky factor_;
  std::vector<size_t> places_;
  const Operator* inner_;
  mutable Buffer all_data_;
};

Cholesky factorize_noise(const Observation& observation, ConstView<size_t> places,
                         const Team& team) {
  const size_t count = places.size();
  const size_t length = observation.size();
  Buffer block(count * count);
  std::vector<double> unit(length, 0.0);
  std::vector<double> image(length);
  for (size_t j = 0; j < count; ++j) {
    const double* row = image.data();
    if (observation.covariance != nullptr) {
      unit[places[j]] = 1;
      observation.covariance->apply(team, unit, image);
      unit[places[j]] = 0;
    } else {
      row = &observation.covariance_matrix[places[j] * length];
    }
    for (size_t i = 0; i < count; ++i) block[j * count + i] = row[places[i]];
    InterruptScope::poll();
  }
  require(std::isfinite(sum_each_index(team, block.size(), [&](size_t i) { return 0 * block[i]; })),
          "The noise covariance has NaN or infinite entries for data that are observed.");
  std::vector<double> deviations(count);
  for (size_t i = 0; i < count; ++i) deviations[i] = std::sqrt(std::abs(block[i * count + i]));
  for (size_t j = 0; j < count; ++j) {
    const double mismatches = sum_range(0, j, [&](size_t i) {
      const double difference = std::abs(block[j * count + i] - block[i * count + j]);
      return difference > 1e-6 * deviations[i] * deviations[j] ? 1.0 : 0.0;
    });
    require(mismatches == 0, "The noise covariance is not symmetric. Check how it was built.");
    InterruptScope::poll();
  }
  Cholesky factor(std::move(block), count, team);
  require(factor.exists(),
          "The noise covariance is not positive definite. Add white noise to its diagonal.");
  return factor;
}

}  // namespace

std::vector<double> sum_components(const Space& space, ConstView<double> root_weight,
                                   const Team& team, double (*term)(double)) {
  std::vector<double> sums;
  for (size_t first = 0; first < root_weight.size(); first += space.cells()) {
    sums.push_back(sum_each_index(team, space.cells(),
                                  [=](size_t i) { return term(root_weight[first + i]); }));
  }
  if (const size_t last = sums.size() - 1; last > 0)
    sums[last] = sums[last - 1] = (sums[last] + sums[last - 1]) / 2;
  return sums;
}

WhitenedObservation::WhitenedObservation(const Model& model, const Observation& observation,
                                         double centre, std::optional<double> rate) {
  const Bias& bias = observation.bias;
  data_.filter = observation.filter;
  data_.gain = bias.factor;
  double mean_gain = bias.factor;
  if (bias.kind == Bias::Kind::kFiltered) {
    const Space& space = model.space();
    const Buffer table =
        make_table(space, model.team(), [&](size_t shell) { return bias.gains[shell]; });
    if (observation.filter == nullptr) {
      filter_ = std::make_unique<TableFilter>(space, table);
    } else {
      filter_ = std::make_unique<BiasedFilter>(space, table, *observation.filter);
    }
    data_.filter = filter_.get();
    mean_gain *= bias.gains[0];
  }
  const double subtracted = mean_gain * centre + observation.offset;
  if (subtracted != 0) find_unit_response(model, observation);
  weigh(model, observation, subtracted, rate);
  finish(model, observation);
}

WhitenedObservation::WhitenedObservation(const Model& model, const Observation& observation) {
  weigh(model, observation, 0, std::nullopt);
  finish(model, observation);
}

void WhitenedObservation::find_unit_response(const Model& model, const Observation& observation) {
  if (observation.filter == nullptr && keeps_cells(observation.instrument)) return;
  const Team& team = model.team();
  std::vector<double> field(model.space().field_size(), 1.0);
  if (observation.filter != nullptr)
    FieldFilter(*observation.filter, team).apply(field, field, false);
  unit_response_ = field;
  if (observation.instrument != nullptr) {
    unit_response_.resize(observation.size());
    observation.instrument->apply(team, field, unit_response_);
  }
  const auto [least, most] = value_range(team, unit_response_);
  require(
      !observation.noise->is_counting() || (most > 0 && least >= -kUniform * most),
      "Counts need a response that keeps a positive field positive. Give other data as Gaussian.");
  if (most - least <= kUniform * std::abs(most)) {
    unit_response_ = std::vector<double>{(most + least) / 2};
    return;
  }
  for (double& value : unit_response_) {
    if (std::abs(value) < kUniform * std::max(most, -least)) value = 0;
  }
}

// `subtracted` is a constant after the bias and the offset.
void WhitenedObservation::weigh(const Model& model, const Observation& observation,
                                double subtracted, std::optional<double> rate) {
  root_weight_ = Buffer(observation.size());
  whitened_ = Buffer(observation.size());
  const bool counting = observation.noise->is_counting();
  for_chunks(model.team(), observation.size(), [&](size_t first, size_t count) {
    const ObservedChunk data(observation, first, count);
    Chunk predicted;
    Chunk weights;
    const auto predict = [&](double constant, ConstView<double> pattern) {
      if (pattern.size() == 1) {
        std::fill_n(predicted.data(), count, constant * pattern[0]);
      } else {
        for (size_t i = 0; i < count; ++i) predicted[i] = constant * pattern[first + i];
      }
      observation.add_background(first, data, predicted.data());
    };
    const double one = 1;
    predict(rate.value_or(subtracted), rate ? ConstView<double>(&one, 1) : unit_response_);
    observation.noise->least_squares_weights(data, predicted.data(), weights.data());
    if (rate) predict(subtracted, unit_response_);
    double* roots = &root_weight_[first];
    double* whitened = &whitened_[first];
#pragma omp simd
    for (size_t i = 0; i < count; ++i) {
      const double unit = counting ? data.scale[i] : 1;
      roots[i] = std::sqrt(weights[i]);
      whitened[i] = roots[i] > 0 ? (data.value[i] - unit * predicted[i]) * (roots[i] / unit) : 0;
    }
  });
}

void WhitenedObservation::finish(const Model& model, const Observation& observation) {
  const size_t length = observation.size();
  templates_ = Buffer(observation.templates.size());
  for (size_t i = 0; i < templates_.size(); ++i) {
    const double root = root_weight_[i % length];
    require(root == 0 || std::abs(observation.templates[i]) < 1e30,
            "templates must be finite wherever the data are observed.");
    templates_[i] = root == 0 ? 0 : root * observation.templates[i];
  }
  data_.instrument = observation.instrument;
  if (is_pixel_covariance(observation.covariance_matrix.size(), length)) {
    decorrelate_pixels(model, observation);
  } else if (!observation.covariance_matrix.empty() ||
             (observation.covariance != nullptr &&
              observation.summary.observed <= kLargestFactorised)) {
    decorrelate(model, observation);
  } else if (observation.covariance != nullptr) {
    require(templates_.empty(),
            "templates cannot be used with a large noise covariance that is sparse or an operator. "
            "Give the covariance as a dense matrix, or add each template's outer product to it.");
    if (!observation.covariance->needs_check()) {  // or else the model has checked it
      check_operator(*observation.covariance, "The noise covariance", true, 1e-6, model.team());
    }
    data_.noise_covariance = observation.covariance;
  }
  orthonormalize(model.team(), observation.template_count);
  if (const double gain = data_.gain; gain != 1) {
    for_each_index(model.team(), root_weight_.size(), [&](size_t i) { root_weight_[i] *= gain; });
  }
  data_.root_weight = root_weight_;
  data_.whitened_data = whitened_;
}

void WhitenedObservation::decorrelate(const Model& model, const Observation& observation) {
  const size_t length = observation.size();
  for (size_t i = 0; i < length; ++i) {
    if (root_weight_[i] != 0) places_.push_back(i);
  }
  const size_t count = places_.size();
  Cholesky factor = factorize_noise(observation, places_, model.team());
  log_factor_determinant_ = factor.log_determinant();
  auto instrument = std::make_unique<Decorrelated>(
      std::move(factor), places_, observation.instrument, model.space().field_size());
  const auto redo = [&](Buffer& rows) {
    Buffer result(rows.size() / length * count);
    for (size_t row = 0; row < rows.size() / length; ++row) {
      for (const size_t place : places_) rows[row * length + place] /= root_weight_[place];
      instrument->decorrelate({&rows[row * length], length}, {&result[row * count], count});
    }
    rows = std::move(result);
  };
  redo(whitened_);
  redo(templates_);
  root_weight_ = Buffer(count);
  fill(model.team(), root_weight_, 1);
  instrument_ = std::move(instrument);
  data_.instrument = instrument_.get();
}

void WhitenedObservation::decorrelate_pixels(const Model& model, const Observation& observation) {
  const Team& team = model.team();
  const size_t length = observation.size();
  const auto for_rows = [&](const auto& body) {
    body(View<double>(whitened_));
    for (size_t first = 0; first < templates_.size(); first += length)
      body(View<double>(&templates_[first], length));
  };
  const double* roots = root_weight_.data();
  for_rows([&](View<double> row) {
    for_each_index(team, length, [=](size_t i) { row[i] /= roots[i] != 0 ? roots[i] : 1; });
  });
  mixing_ = std::make_unique<PixelMixing>(observation.covariance_matrix, root_weight_,
                                          observation.instrument, model.space().field_size(), team);
  for_rows([&](View<double> row) {
    mixing_->mix(team, row);
    for_each_index(team, length, [=](size_t i) { row[i] *= roots[i]; });
  });
  const size_t components = observation.covariance_matrix.size() / length;
  if (observation.instrument == nullptr && components == model.space().components())
    data_.mixing = mixing_.get();
  data_.instrument = mixing_.get();
}

void WhitenedObservation::restore_places(View<double> values) const {
  if (places_.empty()) return;
  std::ranges::fill(values.subspan(places_.size()), 0.0);
  for (size_t i = places_.size(); i-- > 0;) values[places_[i]] = std::exchange(values[i], 0.0);
}

bool WhitenedObservation::add_recoloured(ConstView<double> whitened, View<double> data) const {
  if (mixing_) {
    Buffer noise(data.size());
    for (size_t i = 0, next = 0; i < noise.size(); ++i)
      noise[i] = root_weight_[i] != 0 ? whitened[next++] / root_weight_[i] : 0;
    mixing_->unmix(Team(1), noise);
    add_scaled(Team(1), 1, noise, data);
    return true;
  }
  if (instrument_) static_cast<const Decorrelated&>(*instrument_).add_correlated(whitened, data);
  return instrument_ != nullptr;
}

void WhitenedObservation::write_expected_squares(View<double> squares) const {
  const size_t length = root_weight_.size();
  for (size_t i = 0; i < length; ++i) squares[i] = root_weight_[i] != 0 ? 1 : 0;
  for (size_t first = 0; first < data_.templates.size(); first += length) {
    const double* pattern = &data_.templates[first];
    for (size_t i = 0; i < length; ++i) squares[i] -= pattern[i] * pattern[i];
  }
  restore_places(squares);
}

// Gram–Schmidt, done twice. The templates may differ in scale, repeat or vanish.
void WhitenedObservation::orthonormalize(const Team& team, size_t given) {
  const size_t length = root_weight_.size();
  const auto row = [&](size_t number) {
    return View<double>{templates_.data() + number * length, length};
  };
  std::vector<double> mixing(given * given, 0.0);
  size_t rank = 0;
  for (size_t number = 0; number < given; ++number) {
    const double before = std::sqrt(dot(team, row(number), row(number)));
    for (size_t step = 0; step < 2 * rank; ++step) {
      const double amount = dot(team, row(step % rank), row(number));
      add_scaled(team, -amount, row(step % rank), row(number));
      mixing[number * given + step % rank] += amount;
    }
    const double after = std::sqrt(dot(team, row(number), row(number)));
    if (!(after > kDependent * before)) continue;
    for_each_index(team, length,
                   [=, from = row(number), to = row(rank)](size_t i) { to[i] = from[i] / after; });
    mixing[number * given + rank++] = after;
  }
  for (size_t number = 0; number < given; ++number) {
    for (size_t i = 0; i < rank; ++i) template_mixing_.push_back(mixing[number * given + i]);
  }
  data_.templates = {templates_.data(), rank * length};
  data_.template_count = rank;
}

void require_linear(const Model& model, const char* method) {
  const auto refuse = [=](const char* reason, const char* remedy) {
    throw InvalidInput(
        phrase("%s needs a linear Gaussian model, and %s. Use %s.", method, reason, remedy));
  };
  if (&model.link() != &find_link("identity"))
    refuse("this link is not linear", "nonlinear_filter");
  for (const Observation& observation : model.observations()) {
    if (!observation.bias.is_linear()) {
      refuse("this bias is not linear",
             "a number or a function of k, or poisson_filter or nonlinear_filter");
    }
    if (!observation.noise->has_least_squares_filter()) {
      refuse("this noise is not Gaussian", "nonlinear_filter");
    }
  }
}

LinearModel::LinearModel(const Model& model, const char* method) {
  require_linear(model, method);
  const double mean = model.prior().mean()[0];
  for (size_t number = 0; number < model.observations().size(); ++number) {
    const Observation& observation = model.observations()[number];
    if (observation.summary.observed == 0) continue;
    numbers_.push_back(number);
    data_.push_back(observations_.emplace_back(model, observation, mean, std::nullopt).data());
  }
}

}  // namespace fieldwright

// Data with Gaussian noise behind an instrument, with templates, or with correlations.
#include <algorithm>
#include <cmath>
#include <map>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "linear/data_block.hpp"
#include "posterior/coupled_term.hpp"
#include "responses/mode_operator.hpp"

namespace fieldwright {

namespace {

// ½ fᵀ image − jᵀ f with image = M f. The image becomes the gradient.
Energy quadratic_energy(const Team& team, ConstView<double> field, ConstView<double> source,
                        View<double> image) {
  const double square = dot(team, field, image) / 2;
  const double linear = dot(team, field, source);
  add_scaled(team, -1, source, image);
  return {square - linear, square + std::abs(linear)};
}

class QuadraticTerm final : public DataTerm {
 public:
  QuadraticTerm(const Operator& matrix, ConstView<double> source, const Team& team)
      : matrix_(matrix), source_(source), team_(team), image_(source.size()) {}

  void perturb(const RandomStream& /*stream*/, double sign) override {
    if (sign != 0) refuse();
  }

  Energy add_gradient(ConstView<double> field, const Curvature* /*curvature*/,
                      View<double> gradient) override {
    matrix_.apply(team_, field, image_);
    const Energy energy = quadratic_energy(team_, field, source_, image_);
    add_scaled(team_, 1, image_, gradient);
    return energy;
  }

  void add_curvature(ConstView<double> input, View<double> product) override {
    matrix_.apply(team_, input, image_);
    add_scaled(team_, 1, image_, product);
  }

  void add_score(const RandomStream& /*stream*/, View<double> /*score*/) override { refuse(); }
  void predict(ConstView<double> /*field*/, View<double> /*predicted*/) override { refuse(); }
  void write_residuals(ConstView<double> /*field*/, View<double> /*residuals*/,
                       View<double> /*expected_squares*/) override {
    refuse();
  }
  double scale_gradient(ConstView<double> /*field*/) override { refuse(); }

  void add_coverage(View<double> coverage) override {
    Buffer ones(coverage.size());
    fill(team_, ones, 1);
    matrix_.apply(team_, ones, image_);
    for_each_index(team_, coverage.size(), [&](size_t i) { coverage[i] += std::abs(image_[i]); });
  }

 private:
  [[noreturn]] static void refuse() { throw InvalidInput("a quadratic term has no data"); }

  const Operator& matrix_;
  ConstView<double> source_;
  Team team_;
  Buffer image_;
};

// An observation's whitened data, and the block that refers to them.
struct WhitenedBlock {
  WhitenedBlock(const Model& model, const Observation& observation)
      : instrument(observation.instrument),
        whitened(model, observation),
        block(model.space(), whitened.data(), model.team()) {}

  const Operator* instrument;  // as it was given
  WhitenedObservation whitened;
  DataBlock block;
};

class GaussianTerm : public DataTerm {
 public:
  GaussianTerm(std::unique_ptr<WhitenedBlock> data, const Team& team)
      : owned_(std::move(data)), block_(owned_->block), team_(team), work_(block_.size()) {}

  void add_curvature(ConstView<double> input, View<double> product) final {
    block_.add_normal(input, product);
  }

  void add_score(const RandomStream& stream, View<double> score) final {
    block_.draw_noise(stream, work_);
    block_.solve_noise(work_);
    block_.add_adjoint(work_, score);
  }

  void add_coverage(View<double> coverage) final {
    const WhitenedData& observation = block_.observation();
    if (observation.instrument == nullptr) {
      for_each_index(team_, coverage.size(), [=, weights = observation.root_weight](size_t i) {
        coverage[i] += weights[i] * weights[i];
      });
      return;
    }
    if (!coverage_.exists()) find_coverage(coverage.size());
    add_scaled(team_, 1, coverage_, coverage);
  }

  void predict(ConstView<double> field, View<double> predicted) final {
    if (owned_->instrument == nullptr) return copy(team_, field, predicted);
    owned_->instrument->apply(team_, field, predicted);
  }

  void write_residuals(ConstView<double> field, View<double> residuals,
                       View<double> expected_squares) final {
    const View<double> observed = residuals.first(block_.size());
    block_.observed_data(work_);
    block_.measure(field, observed);
    add_scaled(team_, -1, observed, work_);
    block_.write_residuals(work_, false, residuals);
    owned_->whitened.restore_places(residuals);
    if (!expected_squares.empty()) owned_->whitened.write_expected_squares(expected_squares);
  }

  void add_correlated_noise(const RandomStream& stream, View<double> data) final {
    block_.draw_noise(stream, work_);
    if (!owned_->whitened.add_recoloured(work_, data)) block_.add_unweighted(work_, data);
  }

  double scale_gradient(ConstView<double> field) final {
    const size_t freedom = team_.total(block_.size()) - block_.observation().template_count;
    Buffer gradient(field.size());
    fill(team_, gradient, 0);
    return static_cast<double>(freedom) / 2 - add_gradient(field, nullptr, gradient).value;
  }

 protected:
  std::unique_ptr<WhitenedBlock> owned_;
  DataBlock& block_;
  Team team_;
  Buffer work_;

 private:
  // The row sums, unless the response has both signs.
  void find_coverage(size_t cells) {
    constexpr size_t kProbes = 12;
    coverage_ = Buffer(cells);
    if (const ModeOperator* of_modes = after_modes(block_.observation().instrument))
      return of_modes->write_cell_weights(team_, block_.observation().root_weight, coverage_);
    Buffer field(cells);
    fill(team_, field, 1);
    fill(team_, coverage_, 0);
    block_.add_normal(field, coverage_);
    const auto [least, most] = value_range(team_, coverage_);
    if (least > -1e-9 * most && block_.observation().template_count == 0) return;
    fill(team_, coverage_, 0);
    for (size_t draw = 0; draw < kProbes; ++draw) {
      fill(team_, field, 0);
      add_score({.purpose = Purpose::kProbe, .draw = draw}, field);
      for_each_index(team_, cells,
                     [&](size_t i) { coverage_[i] += field[i] * field[i] / kProbes; });
    }
  }

  Buffer coverage_;
};

class ResidualTerm final : public GaussianTerm {
 public:
  ResidualTerm(std::unique_ptr<WhitenedBlock> block, const Team& team)
      : GaussianTerm(std::move(block), team),
        data_(block_.size()),
        weighted_(block_.observation().noise_covariance != nullptr ? block_.size() : 0) {
    block_.observed_data(data_);
  }

  void perturb(const RandomStream& stream, double sign) override {
    block_.observed_data(data_);
    if (sign == 0) return;
    block_.draw_noise(stream, work_);
    block_.project_out_templates(work_);
    add_scaled(team_, sign, work_, data_);
  }

  Energy add_gradient(ConstView<double> field, const Curvature* /*curvature*/,
                      View<double> gradient) override {
    block_.measure(field, work_);
    const double magnitude =
        sum_each_index(team_, work_.size(), [misfit = work_.data(), data = data_.data()](size_t i) {
          misfit[i] -= data[i];
          return std::abs(misfit[i] * data[i]);
        });
    View<double> weighted = work_;
    if (!weighted_.empty()) {
      weighted = weighted_;
      copy(team_, work_, weighted);
      block_.solve_noise(weighted);
    }
    const double energy = dot(team_, work_, weighted) / 2;
    block_.add_adjoint(weighted, gradient);
    return {energy, energy + magnitude};
  }

 private:
  Buffer data_;
  Buffer weighted_;
};

// Visits the data only once for each mock noise, whose image it keeps.
class GramTerm final : public GaussianTerm {
 public:
  GramTerm(std::unique_ptr<WhitenedBlock> block, size_t cells, const Team& team)
      : GaussianTerm(std::move(block), team), observed_(cells), source_(cells), image_(cells) {
    fill(team, observed_, 0);
    block_.add_source(observed_);
    copy(team, observed_, source_);
    block_.observed_data(work_);
    constant_ = dot(team, work_, work_) / 2;
  }

  void perturb(const RandomStream& stream, double sign) override {
    copy(team_, observed_, source_);
    if (sign == 0) return;
    const std::pair key{stream.seed, stream.draw};
    if (!scores_.contains(key)) {
      Buffer score(source_.size());
      fill(team_, score, 0);
      add_score(stream, score);
      if (scores_.size() == kMostKept) scores_.erase(std::prev(scores_.end()));
      scores_.emplace(key, std::move(score));
    }
    add_scaled(team_, sign, scores_.at(key), source_);
  }

  Energy add_gradient(ConstView<double> field, const Curvature* /*curvature*/,
                      View<double> gradient) override {
    fill(team_, image_, 0);
    block_.add_normal(field, image_);
    const Energy energy = quadratic_energy(team_, field, source_, image_);
    add_scaled(team_, 1, image_, gradient);
    return {energy.value + constant_, energy.magnitude + constant_};
  }

 private:
  static constexpr size_t kMostKept = 16;

  Buffer observed_;
  Buffer source_;
  Buffer image_;
  double constant_;
  std::map<std::pair<std::uint64_t, std::uint64_t>, Buffer> scores_;
};

}  // namespace

std::unique_ptr<DataTerm> make_gaussian_term(const Model& model, const Observation& observation) {
  auto data = std::make_unique<WhitenedBlock>(model, observation);
  if (data->block.has_gram()) {
    return std::make_unique<GramTerm>(std::move(data), model.space().field_size(), model.team());
  }
  return std::make_unique<ResidualTerm>(std::move(data), model.team());
}

std::unique_ptr<DataTerm> make_quadratic_term(const Operator& matrix, ConstView<double> source,
                                              const Team& team) {
  require(matrix.inputs() == source.size() && matrix.outputs() == source.size(),
          "the matrix must have a row and a column for each cell");
  return std::make_unique<QuadraticTerm>(matrix, source, team);
}

}  // namespace fieldwright

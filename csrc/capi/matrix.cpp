// The shared CG on a matrix of the caller's.
#include <algorithm>
#include <cmath>

#include "base/random.hpp"
#include "base/vectors.hpp"
#include "capi/arguments.hpp"
#include "capi/call.hpp"

namespace fieldwright::capi {

namespace {

// An estimate of the least eigenvalue is this share of the least Rayleigh quotient, and is revised
// once that quotient has come too close to it.
constexpr double kQuotientShare = 0.1;
constexpr double kRevisionMargin = 2;

// Loose enough for a matrix that works in float32.
constexpr double kGreatestAsymmetry = 1e-4;

class CallbackSystem final : public LinearSystem {
 public:
  CallbackSystem(const fw_matrix& matrix, ConstView<double> b, const Team& threads)
      : matrix_(matrix), b_(b), threads_(threads), least_(matrix.least_eigenvalue) {
    Buffer probe(b.size());
    Buffer of_probe(b.size());
    Buffer of_b(b.size());
    RandomStream{.purpose = Purpose::kProbe}.normal(threads, probe);
    apply(probe, of_probe);
    const double norm = apply(b, of_b).field_step;
    const double root_size = std::sqrt(static_cast<double>(b.size()));
    // Each inner product scatters by about the size of its term in the sum.
    const double scale = std::sqrt(dot(threads, of_b, of_b)) +
                         norm * std::sqrt(dot(threads, of_probe, of_probe)) / root_size;
    require(std::isfinite(scale), "The matrix gave NaN or infinity for a finite vector.");
    require(std::abs(dot(threads, probe, of_b) - dot(threads, of_probe, b)) <=
                kGreatestAsymmetry * scale,
            "The matrix is not symmetric, so CG does not apply. Solve its normal equations.");
    revise_estimate();
  }

  // Whether the solve has met an eigenvalue that its error bound did not allow for.
  bool revise_estimate() {
    require(least_quotient_ > 0, "The matrix is not positive definite, so CG does not apply.");
    if (is_bounded()) {
      require(least_quotient_ >= least_ / kRevisionMargin,
              "The matrix has an eigenvalue below least_eigenvalue. Lower that, or set it to 0.");
      return false;
    }
    if (least_ > 0 && least_quotient_ >= kRevisionMargin * least_) return false;
    least_ = kQuotientShare * least_quotient_;
    return true;
  }

  size_t size() const override { return b_.size(); }
  bool is_preconditioned() const override { return matrix_.precondition != nullptr; }

  ErrorGains error_gains() const override {
    return {1 / least_, 1 / std::sqrt(least_), is_bounded() && !is_preconditioned() ? least_ : 0};
  }

  double right_hand_side(View<double> b) override {
    copy(threads_, b_, b);
    return 0;
  }

  Product apply(ConstView<double> direction, View<double> product) override {
    call_back(matrix_.apply, matrix_.user, "apply", direction, product);
    const double curvature = dot(threads_, direction, product);
    const double square = dot(threads_, direction, direction);
    if (square > 0) least_quotient_ = std::min(least_quotient_, curvature / square);
    return {curvature, std::sqrt(square)};
  }

  double precondition(ConstView<double> residual, View<double> result) override {
    call_back(matrix_.precondition, matrix_.user, "precondition", residual, result);
    return dot(threads_, residual, result);
  }

  double evaluate(ConstView<double> x, View<double> residual) override {
    const double norm = apply(x, residual).field_step;
    for_each_index(threads_, size(), [&](size_t i) { residual[i] = b_[i] - residual[i]; });
    return norm;
  }

 private:
  bool is_bounded() const { return matrix_.least_eigenvalue > 0; }

  fw_matrix matrix_;
  ConstView<double> b_;
  Team threads_;
  double least_;
  double least_quotient_ = HUGE_VAL;
};

SolveReport solve(const fw_matrix& matrix, ConstView<double> b, View<double> x,
                  Settings& settings) {
  CallbackSystem system(matrix, b, settings.threads());
  ConjugateGradient solver(system, settings.threads());
  SolveOptions options = settings.solve_options();
  SolveReport report = solver.solve(options);
  size_t iterations = report.iterations;
  while (system.revise_estimate() && report.outcome == Outcome::kConverged) {
    options.max_iterations -= report.iterations;
    report = solver.solve(options, solver.solution());
    iterations += report.iterations;
  }
  copy(settings.threads(), solver.solution(), x);
  report.iterations = iterations;
  return report;
}

}  // namespace

}  // namespace fieldwright::capi

using namespace fieldwright;
using namespace fieldwright::capi;

fw_status fw_conjugate_gradient(const fw_matrix* matrix, const double* b, double* x, size_t length,
                                const fw_options* options, fw_report* report) {
  return guarded([&] {
    const fw_matrix given = read_struct(matrix, "matrix");
    require(given.apply != nullptr, "The matrix's member `apply` must not be NULL.");
    require_not_negative({&given.least_eigenvalue, 1}, "least_eigenvalue");
    const auto source = any_array(b, length, "b");
    const auto target = any_array(x, length, "x");
    require_memory(6 * static_cast<double>(length), "CG");
    require_finite(source, "b");
    const Reporter reporter(report);
    Settings settings(options);
    settings.run([&] { reporter.finish(solve(given, source, target, settings), 0); });
  });
}

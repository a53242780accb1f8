#include "responses/operator_check.hpp"

#include <algorithm>
#include <cmath>

#include "base/buffer.hpp"
#include "base/errors.hpp"
#include "base/random.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

double check_operator(const Operator& map, const char* name, bool covariance, double tol,
                      const Team& team) {
  const auto norm = [&](const Buffer& vector) { return std::sqrt(dot(team, vector, vector)); };
  const auto relative = [](double error, double scale) {
    return error == 0 ? 0 : std::abs(error) / scale;
  };
  const auto white = [&](size_t size, std::uint64_t draw) {
    Buffer vector(size);
    RandomStream{.purpose = Purpose::kProbe, .draw = draw}.normal(team, vector);
    return vector;
  };
  const auto image = [&](const Buffer& vector, bool adjoint) {
    Buffer result(adjoint ? map.inputs() : map.outputs());
    fill(team, result, NAN);  // shows an output that is added to, or left out
    if (adjoint) {
      map.apply_adjoint(team, vector, result);
    } else {
      map.apply(team, vector, result);
    }
    if (!std::ranges::all_of(result, [](double value) { return std::isfinite(value); })) {
      throw InvalidInput(
          phrase("%s%s returned NaN or infinity for a finite vector. It must write "
                 "a finite value to all of its output.",
                 name, adjoint ? "'s adjoint" : ""));
    }
    return result;
  };

  const Buffer first = white(map.inputs(), 0);
  Buffer second = white(map.inputs(), 1);
  const Buffer probe = white(map.outputs(), 2);
  const Buffer of_first = image(first, false);
  const Buffer of_second = image(second, false);
  const Buffer of_probe = image(probe, !covariance);
  // With white noise in, each inner product scatters by the norm of the output that it contains.
  const auto asymmetry = [&](const Buffer& vector, const Buffer& output) {
    return relative(dot(team, probe, output) - dot(team, of_probe, vector),
                    norm(output) + norm(of_probe));
  };
  const double mismatch = std::max(asymmetry(first, of_first), asymmetry(second, of_second));
  const bool positive =
      !covariance || std::min(dot(team, first, of_first), dot(team, second, of_second)) > 0;

  for_each_index(team, second.size(), [&](size_t i) { second[i] = first[i] - 2 * second[i]; });
  Buffer of_both = image(second, false);
  const double scale = norm(of_first) + 2 * norm(of_second) + norm(of_both);
  add_scaled(team, -1, of_first, of_both);
  add_scaled(team, 2, of_second, of_both);
  const double linearity = relative(norm(of_both), scale);

  if (linearity > tol) {
    throw InvalidInput(
        phrase("%s is not linear: A(x − 2y) misses Ax − 2Ay by %.1e, relatively. "
               "Remove any offset, clipping or randomness from it.",
               name, linearity));
  }
  if (mismatch > tol) {
    throw InvalidInput(phrase(
        "%s %s: y·Ax misses Aᵀy·x by %.1e, relatively. The adjoint is the exact transpose, not the "
        "inverse.",
        name, covariance ? "is not symmetric" : "comes with a transpose that is not its adjoint",
        mismatch));
  }
  if (!positive) {
    throw InvalidInput(phrase("%s is not positive definite, as a covariance must be.", name));
  }
  return std::max(linearity, mismatch);
}

}  // namespace fieldwright

// Cross-spectra between the components of a field.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "spaces/space.hpp"

namespace fieldwright {

// The matrix of spectra at each ℓ is L D Lᵀ, with D diagonal and L unit lower triangular. So the
// field's modes are L times independent ones, whose variances D are kept as a scalar field's are.
class Correlations {
 public:
  static constexpr size_t kMostComponents = 3;
  using Matrix = std::array<std::array<double, kMostComponents>, kMostComponents>;
  static constexpr Matrix kIdentity{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};

  Correlations() = default;

  // L for each ℓ.
  explicit Correlations(std::vector<Matrix> factors) : factors_(std::move(factors)) {}

  bool empty() const { return factors_.empty(); }
  const std::vector<Matrix>& factors() const { return factors_; }
  const Matrix& factor(size_t degree) const { return empty() ? kIdentity : factors_[degree]; }

  // The modes become L, Lᵀ or L⁻¹ times themselves.
  void apply(const Space& space, const Team& team, View<double> modes) const;
  void apply_transposed(const Space& space, const Team& team, View<double> modes) const;
  void undo(const Space& space, const Team& team, View<double> modes) const;

  // All spectra, given D for each shell.
  std::vector<double> spectra(const Space& space, ConstView<double> power) const;

 private:
  std::vector<Matrix> factors_;
};

// Spectra follow each other in healpy's order: TT, EE, BB, TE, EB, TB, or EE, BB, EB. Each has a
// value for each ℓ. A scalar field has one spectrum, with a value for each shell.
inline size_t spectrum_count(const Space& space) {
  return space.components() * (space.components() + 1) / 2;
}

struct FactoredSpectra {
  std::vector<double> power;  // D, for each shell
  Correlations correlations;
};

// Cross-spectra that are left off the end are zero, as is all polarisation at ℓ < 2, and all that
// involves the `omitted` component. Throws unless each matrix is positive semidefinite.
FactoredSpectra factorise_spectra(const Space& space, ConstView<double> spectra,
                                  std::optional<size_t> omitted = {});

// Y L. It refers to both arguments, and follows changes of the correlations.
std::unique_ptr<Transform> make_transform(const Space& space, const Correlations& correlations,
                                          const Team& team);

}  // namespace fieldwright

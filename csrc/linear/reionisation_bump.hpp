// The preconditioner's part for polarisation whose largest scales stand far above the rest.
#pragma once

#include <memory>
#include <vector>

#include "linear/sky_maps.hpp"

namespace fieldwright {

// Whether a wave is E or B shows in no neighbourhood, so a sparse factor lets some of each E mode
// through at the precision of B. For the few modes of the reionisation bump that makes eigenvalues
// in the thousands. So the factor V is made for the spectra with the bump cut off, and
//
//   M⁻¹ = H V H,  H = (1 + Z Zᵀ)^-½,
//
// where Z gives the data of those modes, with their excess deviation over the rest of the data's.
class ReionisationBump {
 public:
  // It cuts the bump off `variances`, and is null if there is none. That and `information` are mode
  // tables. `maps` are those of Q and of U, to whose arrays it refers.
  static std::unique_ptr<ReionisationBump> make(const Sphere& sphere,
                                                ConstView<std::vector<SkyMap>> maps,
                                                ConstView<double> information,
                                                View<double> variances, const Team& team);

  // data = H data
  void apply(View<double> data);

 private:
  struct Map {
    SkyMap sky;
    size_t component;
    std::vector<size_t> firsts;  // the first datum of each part of its pixels
  };

  ReionisationBump(const Sphere& sphere, size_t lmax, ConstView<std::vector<SkyMap>> maps,
                   const Team& team);

  // Calls body(datum, pixel, its weight on Q, its weight on U).
  template <typename Body>
  void for_data(const Team& team, const Body& body) const;

  std::vector<double> find_gram() const;  // Zᵀ Z

  Sphere sphere_;  // of Q and U, up to the bump's last ℓ
  Team team_;
  std::unique_ptr<Transform> transform_;
  std::vector<Map> maps_;
  std::vector<size_t> places_;  // of its modes
  std::vector<double> scales_;  // of each
  std::vector<double> matrix_;  // K, with H = 1 − Z K Zᵀ
  Buffer field_;
  Buffer modes_;
};

}  // namespace fieldwright

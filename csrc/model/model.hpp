// The one model behind every method:
//
//   white x ─ S^½ ─▶ modes ─ Y ─▶ s ─ link ─▶ field ─▶ observations
#pragma once

#include <cstdint>
#include <vector>

#include "model/link.hpp"
#include "model/observation.hpp"
#include "model/prior.hpp"

namespace fieldwright {

// What the field is, and so what counts measure.
enum class Field : std::uint8_t {
  kValue,     // f(s), which is their rate
  kContrast,  // δ = f(s), and their rate is 1 + δ
  kDensity,   // δ = f(s) − 1, and likewise
};

// It checks its parts once. The space, the link and all that the observations refer to must
// outlive it.
class Model {
 public:
  Model(Prior prior, const Link& link, Field field, std::vector<Observation> observations,
        const Team& team);

  const Space& space() const { return prior_.space(); }
  const Team& team() const { return team_; }
  Prior& prior() { return prior_; }
  const Prior& prior() const { return prior_; }
  const Link& link() const { return link_; }
  Field field() const { return field_; }
  const std::vector<Observation>& observations() const { return observations_; }
  Observation& observation(size_t number) { return observations_.at(number); }

  // The field is f(s) less this. Its density is the field plus the next.
  double pivot() const { return field_ == Field::kDensity ? 1 : 0; }
  double mean_density() const { return field_ == Field::kValue ? 0 : 1; }

  // How far, relatively, the caller's operators are from linear and adjoint.
  double operator_precision() const { return operator_precision_; }

  // s becomes f(s), or the field.
  void to_linked(View<double> values) const;
  void to_field(View<double> values) const;

  // Takes the jets of f in up to a chunk of cells through an observation's bias, unless that is a
  // filter, and adds `offset`. `tabulated` holds the jets of a bias that is a function, from the
  // first of these cells on. The result may point into `room` or into `linked`.
  Jets apply_bias(const Observation& observation, const Jets& linked, const double* tabulated,
                  size_t count, double offset, JetChunk& room) const;

 private:
  void check(Observation& observation);
  void choose_floors(Observation& observation) const;

  Prior prior_;
  const Link& link_;
  Field field_;
  std::vector<Observation> observations_;
  Team team_;
  double operator_precision_ = 0;
};

}  // namespace fieldwright

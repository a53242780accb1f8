// The function f that takes each cell of a Gaussian field to the field that is measured.
#pragma once

#include <cstdint>

#include "base/team.hpp"
#include "base/view.hpp"

namespace fieldwright {

class CellLink {
 public:
  virtual ~CellLink() = default;

  // `values` holds s and becomes f(s). `bends` is f″(s), or zero if that is not known.
  virtual void evaluate(const Team& team, View<double> values, View<double> slopes,
                        View<double> bends) const = 0;
};

// kTanh is (tanh s + 1) / 2 (Knollmüller et al. 2018, Eq. 77).
enum class LinkKind : std::uint8_t { kIdentity, kExp, kSoftplus, kTanh };

class BuiltInLink final : public CellLink {
 public:
  explicit BuiltInLink(LinkKind kind) : kind_(kind) {}

  void evaluate(const Team& team, View<double> values, View<double> slopes,
                View<double> bends) const override;

 private:
  LinkKind kind_;
};

}  // namespace fieldwright

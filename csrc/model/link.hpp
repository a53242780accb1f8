// The function f that takes each cell of a Gaussian field s to the field that is measured.
#pragma once

#include <cmath>
#include <string>
#include <string_view>
#include <vector>

#include "base/team.hpp"
#include "model/jets.hpp"

namespace fieldwright {

// To add one, put NAME.cpp into links/ with `const Link& NAME_link()`. It is then known by NAME.
class Link {
 public:
  virtual ~Link() = default;

  // `values` holds s, and becomes f(s). The others get f′(s) and f″(s).
  virtual void evaluate(View<double> values, View<double> slopes, View<double> curves) const = 0;

  void apply(const Team& team, View<double> values) const;  // s becomes f(s)

  // s becomes f(s) − 1.
  virtual void evaluate_less_one(View<double> values) const;

  // If not, it is given whole fields, on the thread that started the computation.
  virtual bool works_in_parts() const { return true; }

  // For sources on an empty sky, the most probable scatter of s may grow for ever while the field
  // stays as it is. A search for the spectrum holds it near this value.
  virtual double widest_scatter() const { return HUGE_VAL; }

  // Calls body(begin, end) on parts of a field that this link can take.
  void for_parts(const Team& team, size_t size, FunctionRef<void(size_t, size_t)> body) const;
};

// Ten orders of magnitude of exp(s), in 99.9% of cells.
inline constexpr double kWidestLogScatter = 3.5;

std::vector<std::string> link_names();
const Link& find_link(std::string_view name);

}  // namespace fieldwright

// The bands of k in which a spectrum is estimated.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "base/vectors.hpp"
#include "spaces/space.hpp"

namespace fieldwright {

using Values = std::vector<double>;

// The edges of so many bands of equal width in log k. With a count of 0, each is 10% wide.
Values logarithmic_edges(const Space& space, size_t count);

// Every mode is in one. The first holds the zero mode alone, and none is empty. Modes beyond the
// edges join the nearest band. Each component has bands of its own, and those modes of spin 2 that
// stand for nothing join ℓ = 2. It refers to the space.
class Bands {
 public:
  Bands(const Space& space, ConstView<double> edges);

  const Space& space() const { return *space_; }
  size_t size() const { return modes_.size(); }

  ConstView<std::int32_t> of_shells() const { return of_shells_; }
  const Values& modes() const { return modes_; }
  const Values& k() const { return k_; }  // the geometric mean

  // A component's first band besides that of the zero mode, and the one after its last.
  std::pair<size_t, size_t> of_component(size_t component) const;

  // For each band, the sum of term(mode) over its modes on all ranks.
  template <typename Term>
  Values sums(const Team& team, const Term& term) const {
    Values parts(segments_.size());
    team.for_blocks(parts.size(), [&](size_t begin, size_t end) {
      for (size_t i = begin; i < end; ++i)
        parts[i] = sum_range(segments_[i].begin, segments_[i].end, term);
    });
    Values totals(size(), 0.0);
    for (size_t i = 0; i < parts.size(); ++i) totals[segments_[i].band] += parts[i];
    team.sum(totals);
    return totals;
  }

  Values squares(const Team& team, ConstView<double> modes) const;

  // modes = own × modes + other × others, with the factors of each mode's band.
  void combine(const Team& team, ConstView<double> own, View<double> modes, ConstView<double> other,
               ConstView<double> others) const;

 private:
  // Consecutive modes of one band.
  struct Segment {
    size_t begin;
    size_t end;
    size_t band;
  };

  void find_centres();
  void find_segments();

  const Space* space_;
  std::vector<std::int32_t> of_shells_;
  Values modes_;
  Values k_;
  std::vector<Segment> segments_;
};

double total(ConstView<double> values);

// The logarithm of the sum of their exponentials.
double log_sum(ConstView<double> logarithms);

}  // namespace fieldwright

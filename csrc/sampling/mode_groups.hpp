// Groups of modes with nearly one wavenumber and one variance, which a sampler treats alike.
#pragma once

#include <cstdint>

#include "base/vectors.hpp"
#include "model/prior.hpp"
#include "sampling/chain.hpp"

namespace fieldwright {

// No group reaches into two bins.
class ModeGroups {
 public:
  ModeGroups(const Prior& prior, ConstView<std::int32_t> bins_of_shells, const Team& team);

  size_t size() const { return counts_.size(); }
  ConstView<std::uint32_t> of_modes() const { return of_modes_; }
  ConstView<std::uint32_t> of_shells() const { return of_shells_; }
  double count(size_t group) const { return counts_[group]; }
  double variance(size_t group) const { return variances_[group]; }  // of its first shell
  std::int32_t bin(size_t group) const { return bins_[group]; }      // negative if it is in none

  // For each group, the sum of term(mode, group). The term may write to its own mode.
  template <typename Term>
  Values sums(const Term& term) const {
    const size_t modes = of_modes_.size();
    const size_t length = std::max(kLeastPart, ceil_div(modes, kMostParts));
    const size_t parts = ceil_div(modes, length);
    Values totals(parts * size(), 0.0);
    team_.for_tasks(parts, [&](size_t part, size_t) {
      const Term local = term;
      double* own = &totals[part * size()];
      const std::uint32_t* groups = of_modes_.data();
      for (size_t mode = part * length, end = std::min(modes, mode + length); mode < end; ++mode)
        own[groups[mode]] += local(mode, groups[mode]);
    });
    for (size_t i = size(); i < totals.size(); ++i) totals[i % size()] += totals[i];
    totals.resize(size());
    team_.sum(totals);
    return totals;
  }

  // From a value for each group to their sum in each of this many bins.
  Values by_bin(const Values& values, size_t bins) const;

  Values counts_by_bin(size_t bins) const { return by_bin(counts_, bins); }

 private:
  static constexpr size_t kLeastPart = 16384;
  static constexpr size_t kMostParts = 256;

  Team team_;
  Array<std::uint32_t> of_modes_;
  std::vector<std::uint32_t> of_shells_;
  Values counts_;
  Values variances_;
  std::vector<std::int32_t> bins_;
};

}  // namespace fieldwright

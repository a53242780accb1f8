// What the solvers need to know of a grid or a sphere.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <vector>

#include "base/errors.hpp"
#include "base/layout.hpp"
#include "base/team.hpp"
#include "base/view.hpp"

namespace fieldwright {

// Y, the map from real mode amplitudes to a field, with its work space. On a grid Y is orthogonal;
// on the sphere its columns are orthonormal up to the error of HEALPix quadrature.
class Transform {
 public:
  virtual ~Transform() = default;

  virtual void synthesize(ConstView<double> modes, View<double> field) = 0;
  virtual void adjoint(ConstView<double> field, View<double> modes) = 0;

  // How many times Y or its adjoint has been applied.
  size_t count() const { return count_; }

 protected:
  void tally() { ++count_; }

 private:
  size_t count_ = 0;
};

// Consecutive modes that use consecutive entries of a mode table.
struct ModeRun {
  size_t first_mode;
  size_t first_entry;
  size_t length;
};

// The modes of a space fall into shells of equal k (or ℓ). A diagonal operator on the modes is kept
// as a *mode table*, in which modes that mirror each other share an entry. A space never changes,
// so threads may share one.
//
// On a distributed grid, the cells, modes, entries and runs are this rank's. Every rank has all
// shells, and the first rank's first mode and entry are those of k = 0.
class Space {
 public:
  virtual ~Space() = default;

  size_t field_size() const { return field_size_; }
  size_t mode_count() const { return mode_count_; }

  // The same over all ranks, and the place of this rank's first cell in the whole field.
  size_t whole_size() const { return ranks_ ? whole_size_ : field_size_; }
  size_t whole_mode_count() const { return ranks_ ? whole_size_ : mode_count_; }
  size_t first_cell() const { return first_cell_; }

  // These threads on each of its ranks. All sums over its cells and modes need such a team.
  Team team(const Team& threads = Team(1)) const { return threads.on(ranks_.get()); }
  const std::shared_ptr<const Ranks>& ranks() const { return ranks_; }

  // Refuses what is so named on a distributed grid.
  void require_undistributed(const char* name) const {
    if (!ranks_) return;
    throw InvalidInput(phrase(
        "%s does not work on a distributed grid. Use it on a grid that one process holds.", name));
  }

  // Modes that are `packed` are in the order of GridPasses::round_trip.
  Layout cell_layout() const {
    return Layout::consecutive({first_cell_, field_size_}, whole_size());
  }
  virtual Layout mode_layout(bool /*packed*/) const { return Layout::on_all_ranks(mode_count_); }

  // Between a rank's modes and its *slab* of the vector that one process would hold, which is as
  // long as its field. That form does not depend on the ranks, so it is the one to store.
  size_t slab_size() const { return ranks_ ? field_size_ : mode_count_; }
  virtual void modes_to_slab(bool /*packed*/, ConstView<double> modes, View<double> slab) const {
    std::ranges::copy(modes, slab.begin());
  }
  virtual void slab_to_modes(bool /*packed*/, ConstView<double> slab, View<double> modes) const {
    std::ranges::copy(slab, modes.begin());
  }

  // A field may have several components, such as I, Q and U. They follow each other in the field,
  // and those of its modes, such as T, E and B, in the modes, shells, entries and runs.
  size_t components() const { return components_; }
  size_t cells() const { return field_size_ / components_; }
  size_t component_shells() const { return wavenumbers_.size() / components_; }

  // The last two of several components are a field of spin 2. Its modes with ℓ < 2 stand for
  // nothing.
  bool has_spin(size_t component) const { return components_ > 1 && component + 2 >= components_; }

  // A mode of power P has variance P / cell_volume().
  double cell_volume() const { return cell_volume_; }

  // For each shell, in increasing order of k within a component: its k, and how many real modes it
  // has.
  ConstView<double> wavenumbers() const { return wavenumbers_; }
  ConstView<double> multiplicities() const { return multiplicities_; }

  ConstView<std::uint32_t> entry_shells() const { return entry_shells_; }
  ConstView<ModeRun> runs() const { return runs_; }

  // An upper bound on the spectral norm of Y.
  virtual double synthesis_gain() const = 0;

  // The transform refers to this space, which must outlive it.
  virtual std::unique_ptr<Transform> make_transform(const Team& team) const = 0;

  // The modes whose synthesis comes closest to a field: the least-squares inverse of Y.
  // `adjoint` applies its transpose instead, so that `input` holds modes and `output` a field.
  virtual void analyze(const Team& team, Transform& transform, ConstView<double> input,
                       View<double> output, bool adjoint) const = 0;

  // Calls body(mode, entry) for every mode.
  template <typename Body>
  void for_each_mode(const Team& team, const Body& body) const {
    team.for_blocks(mode_count_, [&](size_t begin, size_t end) {
      const Body local = body;
      auto run = std::ranges::upper_bound(runs_, begin, {}, &ModeRun::first_mode) - 1;
      for (; run != runs_.end() && run->first_mode < end; ++run) {
        const size_t shift = run->first_entry - run->first_mode;  // wraps, and wraps back
        const size_t last = std::min(end, run->first_mode + run->length);
#pragma omp simd
        for (size_t mode = std::max(begin, run->first_mode); mode < last; ++mode) {
          local(mode, mode + shift);
        }
      }
    });
  }

 protected:
  std::shared_ptr<const Ranks> ranks_;
  size_t whole_size_ = 0;  // if there are ranks
  size_t first_cell_ = 0;
  size_t components_ = 1;
  size_t field_size_ = 0;
  size_t mode_count_ = 0;
  double cell_volume_ = 0;
  std::vector<double> wavenumbers_;
  std::vector<double> multiplicities_;
  std::vector<std::uint32_t> entry_shells_;
  std::vector<ModeRun> runs_;
};

}  // namespace fieldwright

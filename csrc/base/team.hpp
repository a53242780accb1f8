// Who computes: the threads of ducc's pool and, for a distributed grid, its ranks.
#pragma once

#include "base/function_ref.hpp"
#include "base/view.hpp"

namespace fieldwright {

class Ranks;

// Its loops can be interrupted (see InterruptScope), must not be nested, and give the same bits for
// any number of threads. They cover this rank's elements, and its sums those of all ranks.
class Team {
 public:
  // At most the cores that the process may run on. Zero asks for DUCC0_NUM_THREADS, or else
  // OMP_NUM_THREADS, or else all of them.
  explicit Team(size_t requested = 0);

  size_t count() const { return count_; }  // of the threads

  // Fewer threads where a pass over `elements` numbers would not repay waking them.
  Team for_size(size_t elements) const;

  // The same threads on each of these ranks, which must outlive the team; or on this process alone.
  Team on(const Ranks* ranks) const;
  Team alone() const { return on(nullptr); }

  const Ranks* ranks() const { return ranks_; }
  bool is_distributed() const { return ranks_ != nullptr; }
  size_t rank() const;
  size_t rank_count() const;

  // Runs each task once. `worker` is below count(), and indexes work space that a thread owns.
  void for_tasks(size_t tasks, FunctionRef<void(size_t task, size_t worker)> body) const;

  // Covers [0, size) with blocks.
  void for_blocks(size_t size, FunctionRef<void(size_t begin, size_t end)> body) const;

  // The sum of the blocks' values, added in an order that depends on `size` alone.
  double sum_blocks(size_t size, FunctionRef<double(size_t begin, size_t end)> body) const;

  // Over the ranks, each of which gets the result. All must call them, and not from within a loop.
  double sum(double value) const;
  void sum(View<double> values) const;
  double max(double value) const;
  void max(View<double> values) const;
  double min(double value) const { return -max(-value); }
  size_t total(size_t number) const;
  bool any(bool holds) const { return total(holds ? 1 : 0) > 0; }

  // The first element on the first rank.
  double front(ConstView<double> values) const { return sum(rank() == 0 ? values[0] : 0); }

  // Throws unless all ranks have these values, but for rounding. `name` is for the message.
  void require_same(ConstView<double> values, const char* name) const;

 private:
  size_t count_;
  const Ranks* ranks_ = nullptr;
};

}  // namespace fieldwright

// Parallel loops on ducc's thread pool.
#pragma once

#include "base/function_ref.hpp"
#include "base/view.hpp"

namespace fieldwright {

// How many threads a computation may use. Its loops can be interrupted (see InterruptScope), must
// not be nested, and give the same bits for any number of threads.
class Team {
 public:
  // At most the cores that the process may run on. Zero asks for DUCC0_NUM_THREADS, or else
  // OMP_NUM_THREADS, or else all of them.
  explicit Team(size_t requested = 0);

  size_t count() const { return count_; }

  // Fewer threads where a pass over `elements` numbers would not repay waking them.
  Team for_size(size_t elements) const;

  // Runs each task once. `worker` is below count(), and indexes work space that a thread owns.
  void for_tasks(size_t tasks, FunctionRef<void(size_t task, size_t worker)> body) const;

  // Covers [0, size) with blocks.
  void for_blocks(size_t size, FunctionRef<void(size_t begin, size_t end)> body) const;

  // The sum of the blocks' values, added in an order that depends on `size` alone.
  double sum_blocks(size_t size, FunctionRef<double(size_t begin, size_t end)> body) const;

 private:
  size_t count_;
};

}  // namespace fieldwright

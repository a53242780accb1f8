// Lets the caller of a long computation stop it.
#pragma once

#include <chrono>

#include "base/function_ref.hpp"

namespace fieldwright {

// While a scope lives, computations started by its thread call `check` about every kInterval, on
// that thread and never inside a parallel region. To stop them, `check` throws.
class InterruptScope {
 public:
  using Clock = std::chrono::steady_clock;
  static constexpr std::chrono::milliseconds kInterval{50};

  explicit InterruptScope(FunctionRef<void()> check);
  ~InterruptScope();
  InterruptScope(const InterruptScope&) = delete;
  InterruptScope& operator=(const InterruptScope&) = delete;

  // Calls this thread's `check` if one is due.
  static void poll();

 private:
  FunctionRef<void()> check_;
  InterruptScope* outer_;
  Clock::time_point due_;
};

}  // namespace fieldwright

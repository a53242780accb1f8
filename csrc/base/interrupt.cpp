#include "base/interrupt.hpp"

namespace fieldwright {

namespace {

thread_local InterruptScope* innermost = nullptr;

}  // namespace

InterruptScope::InterruptScope(FunctionRef<void()> check)
    : check_(check), outer_(innermost), due_(Clock::now() + kInterval) {
  innermost = this;
}

InterruptScope::~InterruptScope() { innermost = outer_; }

void InterruptScope::poll() {
  InterruptScope* scope = innermost;
  if (scope == nullptr || Clock::now() < scope->due_) return;
  scope->check_();
  scope->due_ = Clock::now() + kInterval;
}

}  // namespace fieldwright

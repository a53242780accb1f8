// Calls on a distributed grid, which end alike on all its ranks.
#pragma once

#include <atomic>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <optional>

#include "base/ranks.hpp"
#include "capi/call.hpp"
#include "spaces/space.hpp"

namespace fieldwright::capi {

// The ranks of every space that the C interface distributes.
class CallbackRanks final : public Ranks {
 public:
  explicit CallbackRanks(const fw_ranks& given);
  ~CallbackRanks() override;

  // From here on, the caller's `user` is released with this object.
  void adopt_user() { owns_user_ = true; }

 private:
  friend class SharedCall;

  void call_all_reduce(View<double> values, Operation operation) const override;
  void call_all_to_all(const std::byte* send, ConstView<int> send_counts,
                       ConstView<int> send_offsets, std::byte* receive,
                       ConstView<int> receive_counts,
                       ConstView<int> receive_offsets) const override;

  fw_ranks given_;
  bool owns_user_ = false;
  mutable std::atomic<bool> busy_{false};
};

// This thread's call into the library, while the object lives. It does nothing until it is joined.
class SharedCall {
 public:
  SharedCall();
  ~SharedCall();
  SharedCall(const SharedCall&) = delete;
  SharedCall& operator=(const SharedCall&) = delete;

  static SharedCall& current();

  // Whatever ends the call after this is told to these ranks, which must all join under this name.
  void join(const std::shared_ptr<const Ranks>& ranks, const char* name);

  // Null unless the others still wait for this rank's outcome.
  const Ranks* ranks() const { return ranks_.get(); }

  // Turns what the ranks have learnt together into a Failure.
  void run(FunctionRef<void()> work);

  // Makes the next exchange fail. All ranks then stop at one place, so their handles stay alike.
  void stop_at_next_exchange(const Failure& reason);
  bool is_stopping() const { return reason_.has_value(); }

  // This rank has its result. Throws unless all have.
  void succeed();

  // Throws the reason of the first rank that has failed.
  [[noreturn]] void fail(fw_status status, const char* message);

 private:
  void leave();

  SharedCall* outer_;  // a callback may call back in
  std::shared_ptr<const CallbackRanks> ranks_;
  std::optional<Failure> reason_;
};

// Each function that takes a space, or a handle made from one, starts with one of these two.
const Space& join(const Space& space, const char* name);
const Space& undistributed(const Space& space, const char* name);

struct Setting {
  const char* name;
  std::uint64_t value;
};

// Throws unless the call's ranks all have exactly these values.
void require_same(std::initializer_list<Setting> settings);

// The same but for rounding, and for a whole array, which may be NULL.
void require_same(const double* values, size_t length, const char* name);

// The length of this rank's largest arrays.
double own_size(const Space& space);

}  // namespace fieldwright::capi

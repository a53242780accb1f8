#include "capi/ranks.hpp"

#include <algorithm>
#include <functional>
#include <string_view>
#include <utility>
#include <vector>

#include "base/errors.hpp"

namespace fieldwright::capi {

namespace {

static_assert(FW_BLOCK_BYTES == Ranks::kBlockBytes);

thread_local SharedCall* current_call = nullptr;

void exchange_through(FunctionRef<int()> callback, const char* name) {
  if (const int answer = answer_of(callback, name))
    throw Failure(FW_CALLBACK_FAILED, phrase("The callback %s returned %d.", name, answer));
}

Failure failure_of(const RankFailure& failure) {
  if (failure.code == Ranks::kOutOfStep) return {FW_INVALID_ARGUMENT, failure.what()};
  if (failure.code == Ranks::kEnded) return {FW_CALLBACK_FAILED, failure.what()};
  return {failure.code, phrase("On rank %zu: %s", failure.rank, failure.what())};
}

Team call_team() { return Team(1).on(SharedCall::current().ranks()); }

}  // namespace

CallbackRanks::CallbackRanks(const fw_ranks& given)
    : Ranks(given.rank, given.count), given_(given) {}

CallbackRanks::~CallbackRanks() {
  if (owns_user_ && given_.release != nullptr) given_.release(given_.user);
}

void CallbackRanks::call_all_reduce(View<double> values, Operation operation) const {
  const int kind = operation == Operation::kMax ? FW_MAX : FW_SUM;
  exchange_through(
      [&] { return given_.all_reduce(values.data(), values.size(), kind, given_.user); },
      "all_reduce");
}

void CallbackRanks::call_all_to_all(const std::byte* send, ConstView<int> send_counts,
                                    ConstView<int> send_offsets, std::byte* receive,
                                    ConstView<int> receive_counts,
                                    ConstView<int> receive_offsets) const {
  exchange_through(
      [&] {
        return given_.all_to_all(send, send_counts.data(), send_offsets.data(), receive,
                                 receive_counts.data(), receive_offsets.data(), count(),
                                 given_.user);
      },
      "all_to_all");
}

SharedCall::SharedCall() : outer_(std::exchange(current_call, this)) {}

SharedCall::~SharedCall() {
  leave();
  current_call = outer_;
}

SharedCall& SharedCall::current() { return *current_call; }

void SharedCall::leave() {
  if (ranks_) ranks_->busy_ = false;
  ranks_.reset();
}

void SharedCall::join(const std::shared_ptr<const Ranks>& ranks, const char* name) {
  if (!ranks) return;
  auto own = std::static_pointer_cast<const CallbackRanks>(ranks);
  require(!own->busy_.exchange(true),
          "The distributed grid is in use by another call. Give each thread and callback its own.");
  ranks_ = std::move(own);
  require_same({{"The function that is called", std::hash<std::string_view>()(name)}});
}

void SharedCall::run(FunctionRef<void()> work) {
  try {
    work();
  } catch (const RankFailure& failure) {
    leave();
    throw failure_of(failure);
  } catch (const RankInterrupted&) {
    if (reason_) throw Failure(*reason_);
    throw;
  }
}

void SharedCall::stop_at_next_exchange(const Failure& reason) {
  reason_ = reason;
  ranks_->interrupt();
}

void SharedCall::succeed() {
  if (!ranks_) return;
  try {
    ranks_->meet();
  } catch (const RankInterrupted&) {
    ranks_->meet();  // the work is done, so there is nothing left to stop
  }
  leave();
}

void SharedCall::fail(fw_status status, const char* message) {
  throw failure_of(ranks_->fail(status, message));
}

// NOLINTBEGIN(bugprone-return-const-ref-from-parameter): a handle holds the space.
const Space& join(const Space& space, const char* name) {
  SharedCall::current().join(space.ranks(), name);
  return space;
}

const Space& undistributed(const Space& space, const char* name) {
  join(space, name).require_undistributed(name);
  return space;
}
// NOLINTEND(bugprone-return-const-ref-from-parameter)

// A double holds half of a value exactly, and the maximum of its negative gives the minimum.
void require_same(std::initializer_list<Setting> settings) {
  const Team team = call_team();
  if (!team.is_distributed()) return;
  std::vector<double> extremes;
  for (const Setting& each : settings) {
    const auto high = static_cast<double>(each.value >> 32U);
    const auto low = static_cast<double>(each.value & UINT32_MAX);
    extremes.insert(extremes.end(), {high, -high, low, -low});
  }
  team.max(extremes);
  const double* found = extremes.data();
  for (const Setting& each : settings) {
    if (found[0] != -found[1] || found[2] != -found[3]) {
      throw InvalidInput(
          phrase("%s differs between the ranks. Give all ranks the same.", each.name));
    }
    found += 4;
  }
}

void require_same(const double* values, size_t length, const char* name) {
  if (values == nullptr) length = 0;
  require_same({{name, length}});
  if (length > 0) call_team().require_same({values, length}, name);
}

double own_size(const Space& space) {
  return static_cast<double>(std::max(space.field_size(), space.ranks() ? space.mode_count() : 0));
}

}  // namespace fieldwright::capi

// The processes that share a grid, and how they talk. No MPI is linked: a subclass supplies its
// all-reduce and its all-to-all.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <vector>

#include "base/view.hpp"

namespace fieldwright {

// Why a call ends on all ranks. Its `code` and message are those that one rank gave to `fail`.
class RankFailure : public std::runtime_error {
 public:
  RankFailure(size_t failed_rank, int failure_code, const std::string& message)
      : std::runtime_error(message), rank(failed_rank), code(failure_code) {}

  size_t rank;
  int code;
  bool on_all_ranks = false;  // each had failed by itself
};

// Thrown in the place of the next exchange after `Ranks::interrupt`.
class RankInterrupted : public std::exception {};

// All ranks must make the same calls in the same order, each from one thread at a time.
//
// Every exchange starts with an all-reduce of one fixed size. A rank that has failed takes part in
// that one through `fail`, so the others learn of it at their next exchange, whichever that is, and
// throw RankFailure instead of waiting. They also throw if they are not all in the same exchange.
class Ranks {
 public:
  enum class Operation : std::uint8_t { kSum, kMax };

  static constexpr size_t kBlockBytes = 64;
  static constexpr size_t kLargestMessage = size_t{1} << 30;  // half of what MPI's int can count

  // Codes of failure; callers use positive ones. The first is that of a rank whose program has
  // ended. It gives way to any other, and after it no exchange is possible.
  static constexpr int kEnded = 0;
  static constexpr int kOutOfStep = -1;

  // Where the message for each rank lies in an array, in bytes that fill whole blocks.
  struct Messages {
    std::vector<size_t> sizes;
    std::vector<size_t> offsets;
  };

  Ranks(size_t rank, size_t count, size_t largest_message = kLargestMessage);
  virtual ~Ranks() = default;
  Ranks(const Ranks&) = delete;
  Ranks& operator=(const Ranks&) = delete;

  size_t rank() const { return rank_; }
  size_t count() const { return count_; }

  // In place. For a maximum, NaN counts as infinite.
  void reduce(View<double> values, Operation operation) const;

  void all_to_all(const std::byte* send, const Messages& sent, std::byte* receive,
                  const Messages& received) const;

  // The same for messages of any sizes that follow each other without gaps. They are copied.
  void exchange(ConstView<std::byte> send, ConstView<size_t> sent, View<std::byte> receive,
                ConstView<size_t> received) const;

  // A barrier. Ending each call with one makes it succeed on all ranks or on none.
  void meet() const;

  // Tells the others that this rank has failed, and returns the first failed rank's reason. Not
  // for a RankFailure, which all ranks have already.
  RankFailure fail(int code, const std::string& message) const;

  // For a signal that arrives within an exchange, which must not be left half done.
  void interrupt() const { interrupted_ = true; }

  // What this rank has sent to others through all-to-all, and the number of all exchanges.
  size_t bytes_sent() const { return bytes_sent_; }
  size_t exchanges() const { return exchanges_; }

 protected:
  // MPI_Allreduce in place, and MPI_Alltoallv in units of kBlockBytes.
  virtual void call_all_reduce(View<double> values, Operation operation) const = 0;
  virtual void call_all_to_all(const std::byte* send, ConstView<int> send_counts,
                               ConstView<int> send_offsets, std::byte* receive,
                               ConstView<int> receive_counts,
                               ConstView<int> receive_offsets) const = 0;

 private:
  enum class Kind : std::uint8_t { kMeeting, kSum, kMax, kAllToAll };

  // It sums the few `values` on its way.
  void agree(Kind kind, size_t size, View<double> values = {}) const;
  RankFailure share_failure(bool failed, int code, const std::string& message) const;
  void reduce_directly(View<double> values, Operation operation) const;

  size_t rank_;
  size_t count_;
  size_t largest_message_;
  mutable std::atomic<bool> interrupted_{false};
  mutable bool closed_ = false;  // a rank has ended, or a callback has failed
  mutable size_t bytes_sent_ = 0;
  mutable size_t exchanges_ = 0;
};

}  // namespace fieldwright

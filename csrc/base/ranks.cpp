#include "base/ranks.hpp"

#include <algorithm>
#include <array>
#include <climits>
#include <cmath>
#include <numeric>

#include "base/buffer.hpp"
#include "base/errors.hpp"

namespace fieldwright {

namespace {

// The all-reduce that starts every exchange. Its remaining places carry short sums.
enum Slot : std::uint8_t { kFailures, kSignatures, kSquaredSignatures, kFirstValue };
using Header = std::array<double, 16>;
constexpr size_t kCarried = std::tuple_size_v<Header> - kFirstValue;

// A prime, and so small that the sums of squares stay exact for a million ranks.
constexpr size_t kSizeModulus = 8191;

constexpr const char* kOutOfStepMessage =
    "The ranks are not in the same computation. Make each call on all ranks, in one order and "
    "with the same settings.";
constexpr const char* kClosedMessage =
    "The ranks can no longer talk, since one has ended or MPI has failed. Start the job again.";

// Messages that follow each other, each padded to whole blocks.
Ranks::Messages in_blocks(ConstView<size_t> sizes) {
  Ranks::Messages messages;
  size_t offset = 0;
  for (const size_t size : sizes) {
    messages.offsets.push_back(offset);
    offset += messages.sizes.emplace_back(round_up(size, Ranks::kBlockBytes));
  }
  return messages;
}

}  // namespace

Ranks::Ranks(size_t rank, size_t count, size_t largest_message)
    : rank_(rank), count_(count), largest_message_(largest_message) {
  require(rank < count, "A rank's number must be below the number of ranks.");
  require(largest_message >= sizeof(Header) && largest_message <= kLargestMessage &&
              largest_message % kBlockBytes == 0,
          "the largest message must be whole blocks, and within MPI's limit");
}

void Ranks::reduce_directly(View<double> values, Operation operation) const {
  const size_t most = largest_message_ / sizeof(double);
  closed_ = true;  // unless the callback returns
  for (size_t first = 0; first < values.size(); first += most)
    call_all_reduce(values.subspan(first, std::min(most, values.size() - first)), operation);
  closed_ = false;
}

void Ranks::agree(Kind kind, size_t size, View<double> values) const {
  if (closed_) throw RankFailure(rank_, kEnded, kClosedMessage);
  if (interrupted_.exchange(false)) throw RankInterrupted();
  const auto signature = static_cast<double>(4 * (size % kSizeModulus) + static_cast<size_t>(kind));
  Header header{0, signature, signature * signature};
  std::ranges::copy(values, &header[kFirstValue]);
  reduce_directly(header, Operation::kSum);
  ++exchanges_;
  if (header[kFailures] > 0) throw share_failure(false, 0, "");
  // This is the sum of the squared differences from this rank's, so no rank finds zero by chance.
  const double spread = header[kSquaredSignatures] - 2 * signature * header[kSignatures] +
                        static_cast<double>(count_) * signature * signature;
  if (spread != 0) throw RankFailure(0, kOutOfStep, kOutOfStepMessage);
  std::copy_n(&header[kFirstValue], values.size(), values.begin());
}

RankFailure Ranks::share_failure(bool failed, int code, const std::string& message) const {
  const size_t priority = count_ - rank_ + (code == kEnded ? 0 : count_);
  std::array<double, 1> highest{failed ? static_cast<double>(priority) : 0};
  reduce_directly(highest, Operation::kMax);
  const size_t first = count_ - 1 - (static_cast<size_t>(highest[0]) - 1) % count_;

  // The number of ranks that have ended, the code, and the message.
  std::array<double, 2 + kLongestMessage> report{failed && code == kEnded ? 1.0 : 0.0};
  if (rank_ == first) {
    report[1] = code;
    for (size_t i = 0; i < std::min(message.size(), kLongestMessage - 1); ++i)
      report[2 + i] = static_cast<unsigned char>(message[i]);
  }
  reduce_directly(report, Operation::kSum);
  closed_ = report[0] > 0;
  std::string shared;
  for (size_t i = 2; report[i] != 0; ++i)
    shared.push_back(static_cast<char>(static_cast<unsigned char>(report[i])));
  return {first, static_cast<int>(report[1]), shared};
}

RankFailure Ranks::fail(int code, const std::string& message) const {
  interrupted_ = false;
  if (closed_) {
    RankFailure own(rank_, code, message);
    own.on_all_ranks = code == kEnded;
    return own;
  }
  Header header{1};
  reduce_directly(header, Operation::kSum);
  RankFailure failure = share_failure(true, code, message);
  failure.on_all_ranks = header[kFailures] == static_cast<double>(count_);
  return failure;
}

void Ranks::meet() const { agree(Kind::kMeeting, 0); }

void Ranks::reduce(View<double> values, Operation operation) const {
  if (operation == Operation::kSum) {
    if (values.size() <= kCarried) return agree(Kind::kSum, values.size(), values);
    agree(Kind::kSum, values.size());
  } else {
    // MPI's maximum of a NaN depends on the order, and so could differ between ranks.
    for (double& value : values) value = std::isnan(value) ? HUGE_VAL : value;
    agree(Kind::kMax, values.size());
  }
  reduce_directly(values, operation);
}

// Long messages go in several rounds.
void Ranks::all_to_all(const std::byte* send, const Messages& sent, std::byte* receive,
                       const Messages& received) const {
  std::vector<int> numbers(4 * count_);
  const auto row = [&](size_t number) { return View<int>(&numbers[number * count_], count_); };
  for (size_t done = 0;; done += largest_message_) {
    std::array<double, 1> unfinished{0};
    const auto plan = [&](const Messages& messages, View<int> counts, View<int> offsets) {
      for (size_t other = 0; other < count_; ++other) {
        const size_t size = messages.sizes[other];
        const size_t start = std::min(done, size);
        const size_t length = std::min(size - start, largest_message_);
        require((messages.offsets[other] + size) / kBlockBytes <= INT_MAX,
                "A rank's share of the field is over 137 GB, which MPI cannot address. Use more "
                "ranks.");
        counts[other] = static_cast<int>(length / kBlockBytes);
        offsets[other] = static_cast<int>((messages.offsets[other] + start) / kBlockBytes);
        if (start + length < size) unfinished[0] = 1;
      }
    };
    plan(sent, row(0), row(1));
    plan(received, row(2), row(3));
    agree(Kind::kAllToAll, 0, unfinished);
    closed_ = true;
    call_all_to_all(send, row(0), row(1), receive, row(2), row(3));
    closed_ = false;
    if (unfinished[0] == 0) break;
  }
  bytes_sent_ += std::reduce(sent.sizes.begin(), sent.sizes.end()) - sent.sizes[rank_];
}

void Ranks::exchange(ConstView<std::byte> send, ConstView<size_t> sent, View<std::byte> receive,
                     ConstView<size_t> received) const {
  require(sent.size() == count_ && received.size() == count_ &&
              std::reduce(sent.begin(), sent.end()) == send.size() &&
              std::reduce(received.begin(), received.end()) == receive.size(),
          "each rank needs the size of its message");
  const Messages out = in_blocks(sent);
  const Messages in = in_blocks(received);
  Array<std::byte> outgoing(out.offsets.back() + out.sizes.back());
  Array<std::byte> incoming(in.offsets.back() + in.sizes.back());
  for (size_t other = 0, next = 0; other < count_; next += sent[other++]) {
    std::byte* start = outgoing.data() + out.offsets[other];
    std::fill(std::copy_n(send.data() + next, sent[other], start), start + out.sizes[other],
              std::byte{0});
  }
  all_to_all(outgoing.data(), out, incoming.data(), in);
  for (size_t other = 0, next = 0; other < count_; next += received[other++])
    std::copy_n(incoming.data() + in.offsets[other], received[other], receive.data() + next);
}

}  // namespace fieldwright

#include "base/team.hpp"

#include <ducc0/infra/threading.h>
#include <pthread.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <mutex>
#include <numeric>
#include <thread>

#include "base/interrupt.hpp"

namespace fieldwright {

namespace {

constexpr size_t kElementsPerThread = 24576;
constexpr size_t kMinBlock = 8192;
constexpr size_t kMaxBlocks = 1024;

// ducc stops its pool before a fork and restarts it after. That is safe only while the pool is
// idle, so a fork waits for the parallel regions of other threads and holds off new ones.
std::mutex region_gate;
std::atomic<size_t> open_regions{0};

class Region {
 public:
  Region() {
    const std::scoped_lock lock(region_gate);
    ++open_regions;
  }
  ~Region() { --open_regions; }
  Region(const Region&) = delete;
  Region& operator=(const Region&) = delete;
};

void close_gate() {
  region_gate.lock();
  while (open_regions != 0) std::this_thread::yield();
}

void open_gate() { region_gate.unlock(); }

size_t available_threads() {
  static const size_t available = [] {
    // Starts the pool first: fork handlers run in reverse order, and ours must precede ducc's.
    const size_t count = ducc0::adjust_nthreads(0);
    pthread_atfork(close_gate, open_gate, open_gate);
    return count;
  }();
  return available;
}

size_t block_length(size_t size) {
  return std::max(kMinBlock, round_up(ceil_div(size, kMaxBlocks), kMinBlock));
}

}  // namespace

Team::Team(size_t requested)
    : count_(requested == 0 ? available_threads() : std::min(requested, available_threads())) {}

Team Team::for_size(size_t elements) const {
  return Team(std::clamp<size_t>(elements / kElementsPerThread, 1, count_));
}

void Team::for_tasks(size_t tasks, FunctionRef<void(size_t, size_t)> body) const {
  const size_t workers = std::min(count_, tasks);
  if (workers <= 1) {
    for (size_t task = 0; task < tasks; ++task) {
      body(task, 0);
      InterruptScope::poll();
    }
    return;
  }
  // Works in slices of time and polls between them. Polling inside a region could deadlock: it may
  // wait for a lock (Python's) that a forking thread holds while it waits for the region.
  std::atomic<size_t> next{0};
  while (next < tasks) {
    const auto deadline = InterruptScope::Clock::now() + InterruptScope::kInterval;
    const auto work = [&](size_t worker) {
      for (size_t task = next++; task < tasks; task = next++) {
        body(task, worker);
        if (InterruptScope::Clock::now() > deadline) break;
      }
    };
    {
      const Region region;
      ducc0::execParallel(workers,
                          [&work](ducc0::Scheduler& scheduler) { work(scheduler.thread_num()); });
    }
    InterruptScope::poll();
  }
}

void Team::for_blocks(size_t size, FunctionRef<void(size_t, size_t)> body) const {
  const size_t length = block_length(size);
  for_size(size / 2).for_tasks(ceil_div(size, length), [&](size_t block, size_t) {
    body(block * length, std::min(size, (block + 1) * length));
  });
}

double Team::sum_blocks(size_t size, FunctionRef<double(size_t, size_t)> body) const {
  const size_t length = block_length(size);
  std::array<double, kMaxBlocks> sums;  // only the first ceil(size / length) are used
  for_blocks(size, [&](size_t begin, size_t end) { sums[begin / length] = body(begin, end); });
  return std::accumulate(sums.data(), sums.data() + ceil_div(size, length), 0.0);
}

}  // namespace fieldwright

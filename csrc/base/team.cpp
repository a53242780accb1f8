#include "base/team.hpp"

#include <ducc0/infra/threading.h>
#include <pthread.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <charconv>
#include <cmath>
#include <cstdlib>
#include <mutex>
#include <numeric>
#include <string_view>
#include <thread>
#include <utility>

#include "base/errors.hpp"
#include "base/interrupt.hpp"
#include "base/ranks.hpp"

namespace fieldwright {

using ducc0::detail_threading::thread_pool;

// Defined in cmake/ducc.cmake, since ducc's header hides the class.
thread_pool* new_thread_pool(size_t workers);

namespace {

constexpr size_t kElementsPerThread = 24576;
constexpr size_t kMinBlock = 8192;
constexpr size_t kMaxBlocks = 1024;

// Zero unless it is a positive number. Of OpenMP's list for nested regions, the first entry counts.
size_t threads_in(const char* variable) {
  const char* value = std::getenv(variable);
  std::string_view text = value == nullptr ? "" : value;
  text = text.substr(0, text.find(','));
  text.remove_prefix(std::min(text.size(), text.find_first_not_of(" \t+")));
  text = text.substr(0, text.find_last_not_of(" \t\r\n") + 1);
  size_t count = 0;
  const char* end = text.data() + text.size();
  return std::from_chars(std::to_address(text.begin()), end, count).ptr == end ? count : 0;
}

// Those that the process may run on.
size_t core_count() { return std::max<size_t>(ducc0::available_hardware_threads(), 1); }

size_t default_threads() {
  static const size_t count = [] {
    for (const char* variable : {"DUCC0_NUM_THREADS", "OMP_NUM_THREADS"}) {
      if (const size_t asked = threads_in(variable)) return std::min(asked, core_count());
    }
    return core_count();
  }();
  return count;
}

// The pool is replaced only while it is idle: by a larger one when more workers are wanted, and by
// none before a fork. Either waits for the parallel regions of other threads and holds off new
// ones.
std::mutex region_gate;
std::atomic<size_t> busy_workers{0};
thread_pool* pool = nullptr;  // not freed at exit, when other threads may still compute

void stop_pool() {
  while (busy_workers != 0) std::this_thread::yield();
  delete std::exchange(pool, nullptr);
}

void before_fork() {
  region_gate.lock();
  stop_pool();
}

void after_fork() { region_gate.unlock(); }

// At load time, so that no fork can fall between the first region and this.
[[maybe_unused]] const int kForkHandlers = pthread_atfork(before_fork, after_fork, after_fork);

// Lends the calling thread some workers.
class Region {
 public:
  explicit Region(size_t workers) : workers_(workers) {
    const size_t least = default_threads() - 1;
    const std::scoped_lock lock(region_gate);
    const size_t wanted = std::clamp(busy_workers + workers, least, core_count() - 1);
    if (pool == nullptr || pool->nthreads() < wanted) {
      stop_pool();
      pool = new_thread_pool(wanted);
    }
    previous_ = ducc0::detail_threading::set_active_pool(pool);
    busy_workers += workers;
  }
  ~Region() {
    ducc0::detail_threading::set_active_pool(previous_);
    busy_workers -= workers_;
  }
  Region(const Region&) = delete;
  Region& operator=(const Region&) = delete;

 private:
  size_t workers_;
  thread_pool* previous_;
};

// A loop within a task runs on that thread alone: the pool could not grow under it.
thread_local bool is_in_region = false;

struct InRegion {
  InRegion() { is_in_region = true; }
  ~InRegion() { is_in_region = false; }
  InRegion(const InRegion&) = delete;
  InRegion& operator=(const InRegion&) = delete;
};

void reduce(const Ranks* ranks, View<double> values, Ranks::Operation operation) {
  if (ranks == nullptr) return;
  if (is_in_region) throw std::logic_error("a sum over the ranks was asked for within a loop");
  ranks->reduce(values, operation);
}

size_t block_length(size_t size) {
  return std::max(kMinBlock, round_up(ceil_div(size, kMaxBlocks), kMinBlock));
}

}  // namespace

Team::Team(size_t requested)
    : count_(requested == 0 ? default_threads() : std::min(requested, core_count())) {}

Team Team::for_size(size_t elements) const {
  return Team(std::clamp<size_t>(elements / kElementsPerThread, 1, count_)).on(ranks_);
}

Team Team::on(const Ranks* ranks) const {
  Team team = *this;
  team.ranks_ = ranks;
  return team;
}

size_t Team::rank() const { return ranks_ == nullptr ? 0 : ranks_->rank(); }

size_t Team::rank_count() const { return ranks_ == nullptr ? 1 : ranks_->count(); }

void Team::for_tasks(size_t tasks, FunctionRef<void(size_t, size_t)> body) const {
  const size_t workers = std::min(count_, tasks);
  if (workers <= 1 || is_in_region) {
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
      const InRegion mark;
      for (size_t task = next++; task < tasks; task = next++) {
        body(task, worker);
        if (InterruptScope::Clock::now() > deadline) break;
      }
    };
    {
      const Region region(workers - 1);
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
  return sum(std::accumulate(sums.data(), sums.data() + ceil_div(size, length), 0.0));
}

void Team::sum(View<double> values) const { reduce(ranks_, values, Ranks::Operation::kSum); }

void Team::max(View<double> values) const { reduce(ranks_, values, Ranks::Operation::kMax); }

double Team::sum(double value) const {
  sum({&value, 1});
  return value;
}

double Team::max(double value) const {
  max({&value, 1});
  return value;
}

size_t Team::total(size_t number) const {
  return static_cast<size_t>(sum(static_cast<double>(number)));
}

// Two checksums of the values' fourth roots stand for them, so that small ones count too.
void Team::require_same(ConstView<double> values, const char* name) const {
  if (ranks_ == nullptr) return;
  constexpr double kRounding = 1e-10;
  std::array<double, 5> sums{};
  for (size_t i = 0; i < values.size(); ++i) {
    const double root = std::sqrt(std::sqrt(std::abs(values[i])));
    sums[0] += std::copysign(root, values[i]) * static_cast<double>(1 + i % 7);
    sums[1] += root * static_cast<double>(1 + i % 13);
  }
  sums = {sums[0], sums[1], -sums[0], -sums[1], sums[1]};
  max(sums);
  if (sums[0] + sums[2] + sums[1] + sums[3] > kRounding * sums[4])
    throw InvalidInput(phrase("%s differs between the ranks. Give all ranks the same.", name));
}

}  // namespace fieldwright

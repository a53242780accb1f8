#include "capi/call.hpp"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cfenv>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <new>

#include "base/interrupt.hpp"
#include "base/simd.hpp"
#include "capi/arguments.hpp"
#include "capi/ranks.hpp"

namespace fieldwright::capi {

namespace {

thread_local std::array<char, kLongestMessage> last_error{};

fw_status leave(fw_status status, const char* message) {
  std::snprintf(last_error.data(), last_error.size(), "%s", message);
  return status;
}

fw_status status_of(FunctionRef<void()> work) {
  last_error[0] = '\0';
  try {
    // A callback may call back in. That inner call must not poll the outer one's progress.
    const auto never_stop = [] {};
    const InterruptScope scope(never_stop);
    work();
    return leave(FW_OK, "");
  } catch (const Failure& failure) {
    return leave(failure.status(), failure.what());
  } catch (const InvalidInput& error) {
    return leave(FW_INVALID_ARGUMENT, error.what());
  } catch (const std::bad_alloc&) {
    return leave(FW_OUT_OF_MEMORY, "Memory has run out. Use fewer cells.");
  } catch (const std::exception& error) {
    return leave(FW_INTERNAL_ERROR, error.what());
  } catch (...) {
    return leave(FW_INTERNAL_ERROR, "An exception of unknown type was thrown.");
  }
}

fw_status shared_status_of(FunctionRef<void()> work) {
  SharedCall call;
  const fw_status own = status_of([&] { call.run(work); });
  if (call.ranks() == nullptr) return own;
  const auto message = last_error;
  return status_of([&] {
    call.run([&] {
      // The others come with a result, and from numbers that all ranks have.
      if (own > FW_UNRELIABLE) call.fail(own, message.data());
      call.succeed();
      if (own != FW_OK) throw Failure(own, message.data());
    });
  });
}

// Ranks that each took all cores of their machine would be in each other's way.
Team team_of(size_t threads) {
  const Ranks* ranks = SharedCall::current().ranks();
  const bool is_chosen = threads > 0 || std::getenv("OMP_NUM_THREADS") != nullptr ||
                         std::getenv("DUCC0_NUM_THREADS") != nullptr;
  return Team(ranks == nullptr || is_chosen ? threads : 1).on(ranks);
}

}  // namespace

int answer_of(FunctionRef<int()> callback, const char* name) {
  try {
    return callback();
  } catch (const std::exception& error) {
    throw Failure(FW_CALLBACK_FAILED, phrase("The callback %s threw: %s", name, error.what()));
  } catch (...) {
    throw Failure(FW_CALLBACK_FAILED, phrase("The callback %s threw an exception.", name));
  }
}

fw_status guarded(FunctionRef<void()> work) noexcept {
  std::fenv_t callers;
  std::fegetenv(&callers);
  std::fesetenv(FE_DFL_ENV);
  const fw_status status = shared_status_of(work);
  std::fesetenv(&callers);
  return status;
}

Settings::Settings(const fw_options* options, size_t default_iterations, double default_tol)
    : options_(options == nullptr ? fw_default_options() : read_struct(options, "options")),
      threads_(team_of(options_.threads)) {
  if (options_.tol == 0) options_.tol = default_tol;
  if (options_.max_iterations == 0) options_.max_iterations = default_iterations;
  require(options_.tol > 0 && options_.tol < 1, "tol must lie between 0 and 1.");
  require_same({{"tol", std::bit_cast<std::uint64_t>(options_.tol)},
                {"max_iterations", options_.max_iterations}});
}

void Settings::tell_progress() const {
  SharedCall& call = SharedCall::current();
  if (options_.progress == nullptr || call.is_stopping()) return;
  try {
    if (answer_of([&] { return options_.progress(fraction_, options_.progress_user); }, "progress"))
      throw Failure(FW_CANCELLED, "The progress callback cancelled the call.");
  } catch (const Failure& reason) {
    if (call.ranks() == nullptr) throw;
    call.stop_at_next_exchange(reason);
  }
}

SolveOptions Settings::solve_options() {
  SolveOptions options{options_.tol, options_.max_iterations, {}};
  if (options_.progress == nullptr) return options;
  options.monitor = [this](double excess) {
    if (excess > 1 && std::isfinite(excess)) {
      greatest_excess_ = std::max(greatest_excess_, excess);
      fraction_ = std::max(fraction_, 1 - std::log(excess) / std::log(greatest_excess_));
    } else if (excess <= 1) {
      fraction_ = 1;
    }
    tell_progress();
  };
  return options;
}

void Settings::run(FunctionRef<void()> work) {
  greatest_excess_ = 1;
  fraction_ = 0;
  const auto tell = [this] { tell_progress(); };
  const InterruptScope scope(tell);
  tell();
  work();
}

void Exclusive::run(FunctionRef<void()> work) {
  require(!busy_.exchange(true), "The handle is in use by another call. Give each thread its own.");
  try {
    settings_.run(work);
  } catch (...) {
    busy_ = false;
    throw;
  }
  busy_ = false;
}

void call_back(fw_function function, void* user, const char* name, ConstView<double> input,
               View<double> output) {
  const int answer = answer_of(
      [&] { return function(input.data(), input.size(), output.data(), output.size(), user); },
      name);
  if (answer != 0) {
    throw Failure(FW_CALLBACK_FAILED,
                  phrase("The callback %s returned %d. %s", name, answer, last_error.data()));
  }
}

void require_memory(double values, const char* purpose) {
  static const double installed =
      static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
  const double needed = values * sizeof(double);
  if (needed <= installed) return;
  throw Failure(FW_OUT_OF_MEMORY,
                phrase("%s needs about %.3g GB of memory, and the machine has %.3g GB. Use a "
                       "smaller size.",
                       purpose, needed / 1e9, installed / 1e9));
}

Reporter::Reporter(fw_report* report) : report_(report) {
  if (report != nullptr) require_struct_size(report->size, sizeof(fw_report), "report");
}

void Reporter::write(const SolveReport& solve, size_t transforms) const {
  if (report_ == nullptr) return;
  *report_ = {report_->size, solve.iterations, transforms, solve.error, solve.error_bound};
}

void Reporter::finish(const SolveReport& solve, size_t transforms) const {
  write(solve, transforms);
  if (solve.outcome == Outcome::kConverged) return;
  const bool limited = solve.outcome == Outcome::kIterationLimit;
  throw Failure(FW_NOT_CONVERGED,
                phrase("%s after %zu iterations, at an estimated error of %.1e. Raise %s.",
                       limited ? "The solve reached its limit" : "Rounding stopped the solve",
                       solve.iterations, solve.error, limited ? "max_iterations or tol" : "tol"));
}

}  // namespace fieldwright::capi

const char* fw_last_error() { return fieldwright::capi::last_error.data(); }

const char* fw_instruction_set() { return fieldwright::kInstructionSet; }

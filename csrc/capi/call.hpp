// What every function of the C interface does around its work.
#pragma once

#include <atomic>
#include <stdexcept>
#include <string>

#include "base/function_ref.hpp"
#include "fieldwright/fieldwright.h"
#include "solvers/conjugate_gradient.hpp"

namespace fieldwright::capi {

// Ends a call with this status. It may be thrown after the result has been written.
class Failure : public std::runtime_error {
 public:
  Failure(fw_status status, const std::string& message)
      : std::runtime_error(message), status_(status) {}

  fw_status status() const { return status_; }

 private:
  fw_status status_;
};

// The one guard: it turns exceptions into a status and this thread's message, and shares those with
// the ranks that the work has joined. The work runs in the default floating-point environment,
// since the core relies on NaN and the caller may trap it.
fw_status guarded(FunctionRef<void()> work) noexcept;

// The caller's options, with a method's defaults filled in. Their team has the call's ranks.
class Settings {
 public:
  explicit Settings(const fw_options* options, size_t default_iterations = 20000,
                    double default_tol = 1e-6);

  const Team& threads() const { return threads_; }

  // Their monitor refers to these settings.
  SolveOptions solve_options();

  // Runs work that the progress callback can cancel.
  void run(FunctionRef<void()> work);

 private:
  void tell_progress() const;

  fw_options options_;
  Team threads_;
  double greatest_excess_ = 1;
  double fraction_ = 0;
};

// A handle that serves one call at a time.
class Exclusive {
 public:
  explicit Exclusive(const Settings& settings) : settings_(settings) {}

  Settings& settings() { return settings_; }

  // As Settings::run, but refused while another call is at work on the handle.
  void run(FunctionRef<void()> work);

 private:
  Settings settings_;
  std::atomic<bool> busy_{false};
};

// What a callback returns. One that is written in C++ may throw instead.
int answer_of(FunctionRef<int()> callback, const char* name);

void call_back(fw_function function, void* user, const char* name, ConstView<double> input,
               View<double> output);

// Refuses what the machine's memory could never hold, since it might be granted and then end the
// process.
void require_memory(double values, const char* purpose);

// The caller's report, checked before the work starts.
class Reporter {
 public:
  explicit Reporter(fw_report* report);

  void write(const SolveReport& solve, size_t transforms) const;

  // Also throws FW_NOT_CONVERGED if the solve stopped short.
  void finish(const SolveReport& solve, size_t transforms) const;

 private:
  fw_report* report_;
};

}  // namespace fieldwright::capi

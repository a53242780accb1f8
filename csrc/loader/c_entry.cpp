// libfieldwright, whose functions hand over to the best build of the C interface.
#include <dlfcn.h>

#include <cfenv>
#include <type_traits>

#include "fieldwright/fieldwright.h"
#include "loader/loader.hpp"

namespace {

const fieldwright::loader::Loaded& core() {
  static const auto loaded = [] {
    std::fenv_t callers;  // which may trap what the core's initialisers compute
    std::feholdexcept(&callers);
    const auto result = fieldwright::loader::load_best_build("fieldwright-builds/c-");
    std::fesetenv(&callers);
    return result;
  }();
  return loaded;
}

// The core's function of this name, or null.
template <auto Function>
auto in_core(const char* name) {
  static const auto found =
      reinterpret_cast<decltype(Function)>(core().library ? dlsym(core().library, name) : nullptr);
  return found;
}

// Without a core it returns FW_UNAVAILABLE, or null for a text.
template <auto Function, typename... Arguments>
auto forward(const char* name, Arguments... arguments) {
  using Result = decltype(Function(arguments...));
  if (const auto function = in_core<Function>(name)) return function(arguments...);
  if constexpr (std::is_same_v<Result, fw_status>) {
    return fw_status{FW_UNAVAILABLE};
  } else {
    return Result();
  }
}

}  // namespace

int fw_version() { return FW_VERSION; }

const char* fw_last_error() {
  const auto function = in_core<fw_last_error>(__func__);
  return function == nullptr ? core().error.data() : function();
}

#include "loader/c_functions.inc"

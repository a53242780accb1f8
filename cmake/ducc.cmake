# Defines add_ducc(), which makes a static library from ducc0's source archive, pinned by version and hash.

set(DUCC_VERSION 0.42.0)
set(DUCC_SHA256 4e11c59b53a43355b053aebb2a62ee16eebeed026575f7d216cf09d437ce52ef)
set(FIELDWRIGHT_DUCC "$ENV{FIELDWRIGHT_DUCC}" CACHE PATH
    "A local ducc0-${DUCC_VERSION}.tar.gz, or that archive unpacked, for offline builds")

if(IS_DIRECTORY "${FIELDWRIGHT_DUCC}")
  set(ducc_SOURCE_DIR "${FIELDWRIGHT_DUCC}")
else()
  set(ducc_archive "${FIELDWRIGHT_DUCC}")
  if(NOT ducc_archive)
    set(ducc_archive "${CMAKE_BINARY_DIR}/downloads/ducc0-${DUCC_VERSION}.tar.gz")
    if(NOT EXISTS "${ducc_archive}" AND Python_EXECUTABLE)
      message(STATUS "Downloading ducc0 ${DUCC_VERSION}")
      execute_process(
        COMMAND "${Python_EXECUTABLE}" -m pip download --quiet --no-deps --no-binary ducc0
                --dest "${CMAKE_BINARY_DIR}/downloads" "ducc0==${DUCC_VERSION}")
    endif()
  endif()
  if(NOT EXISTS "${ducc_archive}")
    message(FATAL_ERROR "ducc0 ${DUCC_VERSION} could not be fetched. Download its source archive "
                        "and set FIELDWRIGHT_DUCC to its path.")
  endif()
  include(FetchContent)
  # SOURCE_SUBDIR names a folder without a CMakeLists.txt: ducc's own builds a Python module.
  FetchContent_Declare(ducc URL "${ducc_archive}" URL_HASH SHA256=${DUCC_SHA256}
                       SOURCE_SUBDIR src DOWNLOAD_EXTRACT_TIMESTAMP TRUE)
  FetchContent_MakeAvailable(ducc)
endif()

# sht.cc also refers to ducc's NUFFT and its float32 transforms, which take minutes to compile. Only
# functions that we never call do so, and the linker drops those.
set(ducc_sources
    sht/sht.cc
    healpix/healpix_base.cc
    healpix/healpix_tables.cc
    infra/mav.cc
    infra/string_utils.cc
    math/geom_utils.cc
    math/gl_integrator.cc
    math/gridding_kernel.cc
    math/pointing.cc
    math/space_filling.cc
    math/wigner3j.cc)
list(TRANSFORM ducc_sources PREPEND "${ducc_SOURCE_DIR}/src/ducc0/")

# ducc's double-precision transforms, and with them the planner of its one-dimensional kernels. In
# this file the macro only leaves out long double.
set(ducc_double_fft "${CMAKE_BINARY_DIR}/ducc_double_fft.cc")
file(CONFIGURE OUTPUT "${ducc_double_fft}" CONTENT [[
#define DUCC0_USE_NANOBIND
#include "ducc0/fft/fft_inst2.cc"
template class ducc0::detail_fft::rfftpass<double>;
]])

# In single precision only those kernels are needed.
set(ducc_float_fft "${CMAKE_BINARY_DIR}/ducc_float_fft.cc")
file(CONFIGURE OUTPUT "${ducc_float_fft}" CONTENT [[
#include "ducc0/fft/fft1d_impl.h"
template class ducc0::detail_fft::rfftpass<float>;
]])

# ducc sizes its own pool from the environment, for good, and throws on a value that it cannot read.
# So that pool is left without workers, and Team (csrc/base/team.cpp) makes the ones that it needs.
set(ducc_threading "${CMAKE_BINARY_DIR}/ducc_threading.cc")
file(CONFIGURE OUTPUT "${ducc_threading}" CONTENT [[
#include <stdlib.h>
#include <cstdlib>
#include <string_view>
#define getenv(name) (std::string_view(name) == "DUCC0_NUM_THREADS" ? "1" : nullptr)
#include "ducc0/infra/threading.cc"
namespace fieldwright {
ducc0::detail_threading::thread_pool* new_thread_pool(size_t workers) {
  return new ducc0::detail_threading::ducc_thread_pool(workers);
}
}
]])

function(add_ducc target)
  add_library(${target} STATIC "${ducc_double_fft}" "${ducc_float_fft}" "${ducc_threading}"
              ${ducc_sources})
  target_include_directories(${target} SYSTEM PUBLIC "${ducc_SOURCE_DIR}/src")
  target_compile_options(${target} PRIVATE -w)
  # Each pass of a transform compares type_infos. Within one library that needs no strcmp.
  target_compile_definitions(${target} PRIVATE __GXX_MERGED_TYPEINFO_NAMES=1)
  target_link_libraries(${target} PUBLIC Threads::Threads)
endfunction()

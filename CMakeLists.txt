cmake_minimum_required(VERSION 3.24...4.0)
project(fieldwright LANGUAGES CXX)

set(FIELDWRIGHT_ARCH "native" CACHE STRING "Value of -march; empty for the compiler's default")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# No -ffast-math: NaN marks missing data, and the flag changes the calling process.
add_compile_options(-fno-math-errno -fno-trapping-math -ffp-contract=fast -fopenmp-simd
                    -ffunction-sections -fdata-sections)
include(CheckCXXCompilerFlag)
if(FIELDWRIGHT_ARCH)
  check_cxx_compiler_flag("-march=${FIELDWRIGHT_ARCH}" has_march_${FIELDWRIGHT_ARCH})
  if(has_march_${FIELDWRIGHT_ARCH})
    add_compile_options("-march=${FIELDWRIGHT_ARCH}")
  elseif(NOT FIELDWRIGHT_ARCH STREQUAL "native")
    message(FATAL_ERROR "The compiler does not know -march=${FIELDWRIGHT_ARCH}.")
  endif()
endif()

find_package(Threads REQUIRED)
if(SKBUILD)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
else()
  find_package(Python QUIET COMPONENTS Interpreter)  # only to fetch ducc and find Eigen
endif()
include(cmake/ducc.cmake)
include(cmake/eigen.cmake)

set(warnings -Wall -Wextra -Wshadow -Wno-psabi)
# GCC 12 takes its own AVX-512 intrinsics for uninitialised reads.
set_source_files_properties(csrc/inference/density_posterior.cpp PROPERTIES COMPILE_OPTIONS
                            "-Wno-unknown-warning-option;-Wno-maybe-uninitialized")

file(GLOB core_sources CONFIGURE_DEPENDS
     csrc/base/*.cpp csrc/spaces/*.cpp csrc/responses/*.cpp csrc/solvers/*.cpp
     csrc/masks/*.cpp csrc/inference/*.cpp)
add_library(fieldwright_core STATIC ${core_sources})
target_include_directories(fieldwright_core PUBLIC csrc)
target_compile_options(fieldwright_core PRIVATE ${warnings})
target_link_libraries(fieldwright_core PRIVATE ducc Eigen3::Eigen)

if(SKBUILD)
  find_package(pybind11 CONFIG REQUIRED)
  file(GLOB binding_sources CONFIGURE_DEPENDS csrc/bindings/*.cpp)
  pybind11_add_module(_core NO_EXTRAS ${binding_sources})
  # The bindings hold no hot loop, and compile several times faster with less optimisation.
  target_compile_options(_core PRIVATE ${warnings} -O1)
  target_link_libraries(_core PRIVATE fieldwright_core)
  target_link_options(_core PRIVATE $<IF:$<PLATFORM_ID:Darwin>,-Wl$<COMMA>-dead_strip,-Wl$<COMMA>--gc-sections>)
  install(TARGETS _core LIBRARY DESTINATION fieldwright)
endif()

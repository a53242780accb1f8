cmake_minimum_required(VERSION 3.24...4.0)

file(STRINGS csrc/include/fieldwright/fieldwright.h version REGEX "define FW_VERSION_[A-Z]+ [0-9]")
string(REGEX MATCHALL "[0-9]+" version "${version}")
list(JOIN version "." version)
project(fieldwright VERSION ${version} LANGUAGES CXX)

set(FIELDWRIGHT_ARCH "native" CACHE STRING
    "`portable`, or values of -march in rising order; empty for the compiler's default")
set(FIELDWRIGHT_SANITIZE "" CACHE STRING "Value of -fsanitize")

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
if(FIELDWRIGHT_SANITIZE)
  add_compile_options(-fsanitize=${FIELDWRIGHT_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${FIELDWRIGHT_SANITIZE})
endif()

find_package(Threads REQUIRED)
if(SKBUILD)
  find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 CONFIG REQUIRED)
  set(package_prefix "fieldwright/")
  set(CMAKE_INSTALL_LIBDIR lib)
else()
  find_package(Python QUIET COMPONENTS Interpreter)  # only to fetch ducc and find Eigen
endif()
include(GNUInstallDirs)
include(cmake/ducc.cmake)
include(cmake/eigen.cmake)
include(cmake/builds.cmake)

# The two entry points run on any processor. Each loads the best of the builds.
add_library(loader OBJECT csrc/loader/loader.cpp)
add_library(fieldwright SHARED csrc/loader/c_entry.cpp $<TARGET_OBJECTS:loader> ${build_records})
set_target_properties(fieldwright PROPERTIES SOVERSION 1)
target_include_directories(fieldwright INTERFACE
                           $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/csrc/include>
                           $<INSTALL_INTERFACE:${package_prefix}${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(fieldwright PRIVATE ${CMAKE_DL_LIBS})
add_dependencies(fieldwright ${c_builds})
add_library(fieldwright::fieldwright ALIAS fieldwright)
use_own_sources(loader fieldwright)
export_only("fw_*" fieldwright)

if(SKBUILD)
  Python_add_library(_core MODULE WITH_SOABI csrc/loader/python_entry.cpp
                     $<TARGET_OBJECTS:loader> ${build_records})
  target_link_libraries(_core PRIVATE ${CMAKE_DL_LIBS})
  use_own_sources(_core)
  export_only(PyInit__core _core)
  install(TARGETS _core LIBRARY DESTINATION fieldwright)
endif()

include(cmake/install.cmake)

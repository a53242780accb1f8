# Compiles the core and its two shells once for each instruction set in FIELDWRIGHT_ARCH. Each build
# is a file of its own, so that no inline function of one can stand in for that of another.
# Leaves `c_builds`, their targets, and `build_records`, the objects that tell the loader of them.

include(CheckCXXCompilerFlag)

function(use_own_sources)
  foreach(target IN LISTS ARGN)
    target_include_directories(${target} PRIVATE csrc csrc/include "${PROJECT_BINARY_DIR}/generated")
    # GCC 12 takes its own AVX-512 intrinsics for uninitialised reads.
    target_compile_options(${target} PRIVATE -Wall -Wextra -Wshadow -Wno-psabi
                           $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
  endforeach()
endfunction()

# Hidden visibility alone would still export the standard library's templates.
function(export_only pattern target)
  if(APPLE)
    target_link_options(${target} PRIVATE "LINKER:-dead_strip,-exported_symbol,_${pattern}")
  else()
    set(script "${PROJECT_BINARY_DIR}/generated/${target}.map")
    file(CONFIGURE OUTPUT "${script}" CONTENT "{ global: ${pattern}; local: *; };\n")
    target_link_options(${target} PRIVATE "LINKER:--gc-sections,--version-script=${script}")
  endif()
endfunction()

function(finish_shell target file_name pattern core)
  use_own_sources(${target})
  export_only(${pattern} ${target})
  target_link_libraries(${target} PRIVATE ${core})
  set_target_properties(${target} PROPERTIES OUTPUT_NAME ${file_name} PREFIX "" SUFFIX ".so"
                        LIBRARY_OUTPUT_DIRECTORY fieldwright-builds)
  install(TARGETS ${target} LIBRARY
          DESTINATION "${package_prefix}${CMAKE_INSTALL_LIBDIR}/fieldwright-builds")
endfunction()

file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS
     csrc/base/*.cpp csrc/spaces/*.cpp csrc/responses/*.cpp csrc/solvers/*.cpp
     csrc/model/*.cpp csrc/linear/*.cpp csrc/posterior/*.cpp csrc/estimation/*.cpp
     csrc/sampling/*.cpp csrc/masks/*.cpp)
# A link or a likelihood is known by the name of its file.
foreach(folder links noise)
  file(GLOB names CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}/csrc/model/${folder}"
       csrc/model/${folder}/*.cpp)
  list(TRANSFORM names REPLACE "(.*)\\.cpp" "EACH(\\1)")
  list(JOIN names " " ${folder}_found)
endforeach()
configure_file(csrc/model/registry.hpp.in generated/model/registry.hpp)

file(GLOB capi_sources CONFIGURE_DEPENDS csrc/capi/*.cpp)
file(GLOB binding_sources CONFIGURE_DEPENDS csrc/bindings/*.cpp)

set(architectures ${FIELDWRIGHT_ARCH})
if(FIELDWRIGHT_ARCH STREQUAL "portable")
  set(architectures default)
  check_cxx_compiler_flag(-march=x86-64-v4 has_x86_levels)
  if(has_x86_levels)
    set(architectures x86-64 x86-64-v3 x86-64-v4)
  endif()
elseif(NOT FIELDWRIGHT_ARCH)
  set(architectures default)
endif()

foreach(name IN LISTS architectures)
  string(MAKE_C_IDENTIFIER ${name} id)
  set(flags "")
  if(NOT name STREQUAL "default")
    check_cxx_compiler_flag(-march=${name} has_march_${id})
    if(has_march_${id})
      set(flags -march=${name})
    elseif(NOT name STREQUAL "native")
      message(FATAL_ERROR "The compiler does not know -march=${name}.")
    endif()
  endif()

  add_ducc(ducc_${id})
  target_compile_options(ducc_${id} PRIVATE ${flags})
  add_library(core_${id} STATIC ${core_sources})
  use_own_sources(core_${id})
  target_compile_options(core_${id} PUBLIC ${flags})
  target_link_libraries(core_${id} PRIVATE ducc_${id} Eigen3::Eigen)

  add_library(c_${id} MODULE ${capi_sources})
  finish_shell(c_${id} c-${name} "fw_*" core_${id})
  list(APPEND c_builds c_${id})

  if(SKBUILD)
    pybind11_add_module(python_${id} NO_EXTRAS ${binding_sources})
    finish_shell(python_${id} python-${name} PyInit__core core_${id})
    # The bindings hold no hot loop. As one unit with less optimisation they compile far sooner.
    target_compile_options(python_${id} PRIVATE -O1)
    set_target_properties(python_${id} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  endif()

  add_library(record_${id} OBJECT csrc/loader/build.cpp)
  use_own_sources(record_${id})
  target_compile_options(record_${id} PRIVATE ${flags})
  target_compile_definitions(record_${id} PRIVATE FW_BUILD_SYMBOL=build_${id}
                             FW_BUILD_NAME="${name}")
  list(APPEND build_records $<TARGET_OBJECTS:record_${id}>)
  list(APPEND build_symbols build_${id})
endforeach()

list(TRANSFORM build_symbols PREPEND "&" OUTPUT_VARIABLE build_addresses)
list(JOIN build_symbols ", " build_symbols)
list(JOIN build_addresses ", " build_addresses)
configure_file(csrc/loader/builds.hpp.in generated/loader/builds.hpp)

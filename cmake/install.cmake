# Installs the C library with its header, CMake package and pkg-config file. All find each other by
# relative paths, so the installed tree can be moved.

include(CMakePackageConfigHelpers)

set(library_folder "${package_prefix}${CMAKE_INSTALL_LIBDIR}")
set(include_folder "${package_prefix}${CMAKE_INSTALL_INCLUDEDIR}")
set(cmake_folder "${library_folder}/cmake/fieldwright")

install(TARGETS fieldwright EXPORT fieldwright LIBRARY DESTINATION "${library_folder}")
install(DIRECTORY csrc/include/ DESTINATION "${include_folder}")
install(EXPORT fieldwright NAMESPACE fieldwright:: FILE fieldwrightTargets.cmake
        DESTINATION "${cmake_folder}")

configure_package_config_file(cmake/fieldwrightConfig.cmake.in fieldwrightConfig.cmake
                              INSTALL_DESTINATION "${cmake_folder}" PATH_VARS include_folder)
write_basic_package_version_file(fieldwrightConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES "${PROJECT_BINARY_DIR}/fieldwrightConfig.cmake"
              "${PROJECT_BINARY_DIR}/fieldwrightConfigVersion.cmake" DESTINATION "${cmake_folder}")

file(RELATIVE_PATH include_from_library "${CMAKE_INSTALL_FULL_LIBDIR}"
     "${CMAKE_INSTALL_FULL_INCLUDEDIR}")
configure_file(cmake/fieldwright.pc.in fieldwright.pc @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/fieldwright.pc" DESTINATION "${library_folder}/pkgconfig")

# pybind11's licence asks that its text go with the binaries. NOTICE covers ducc and Eigen.
if(SKBUILD_STATE STREQUAL "wheel")
  execute_process(
    COMMAND "${Python_EXECUTABLE}" -c
            "import importlib.metadata as m; print(*(f.locate() for f in m.files('pybind11') or () if f.name == 'LICENSE'), sep=';')"
    OUTPUT_VARIABLE pybind11_licence OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  install(FILES ${pybind11_licence} DESTINATION "${SKBUILD_METADATA_DIR}/licenses/pybind11")
endif()

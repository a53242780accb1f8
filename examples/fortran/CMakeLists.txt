# cmake -B build -Dfieldwright_DIR="$(fieldwright config --cmake-dir)"
# cmake --build build && build/density
cmake_minimum_required(VERSION 3.16)
project(density LANGUAGES Fortran)

find_package(fieldwright 0.1 REQUIRED)
add_executable(density ${fieldwright_FORTRAN_SOURCE} density.f90)
target_link_libraries(density PRIVATE fieldwright::fieldwright)

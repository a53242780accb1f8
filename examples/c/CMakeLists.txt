# cmake -B build -Dfieldwright_DIR="$(fieldwright config --cmake-dir)"
# cmake --build build && build/wiener && build/unknown_spectrum
cmake_minimum_required(VERSION 3.16)
project(wiener LANGUAGES C)

find_package(fieldwright 0.1 REQUIRED)
add_executable(wiener wiener.c)
target_link_libraries(wiener PRIVATE fieldwright::fieldwright m)
add_executable(unknown_spectrum unknown_spectrum.c)
target_link_libraries(unknown_spectrum PRIVATE fieldwright::fieldwright m)

# mpiexec -n 3 build/slabs
find_package(MPI 3 COMPONENTS C)
if(MPI_FOUND)
  add_executable(slabs slabs.c)
  target_link_libraries(slabs PRIVATE fieldwright::fieldwright MPI::MPI_C m)
endif()

enable_testing()
add_test(NAME wiener COMMAND wiener)
add_test(NAME unknown_spectrum COMMAND unknown_spectrum)

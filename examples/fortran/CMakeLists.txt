# cmake -B build -Dfieldwright_DIR="$(fieldwright config --cmake-dir)"
# cmake --build build && build/density && build/photons
cmake_minimum_required(VERSION 3.16)
project(density LANGUAGES Fortran)

find_package(fieldwright 0.1 REQUIRED)
add_library(declarations STATIC ${fieldwright_FORTRAN_SOURCE})
target_link_libraries(declarations PUBLIC fieldwright::fieldwright)
foreach(program density photons)
  add_executable(${program} ${program}.f90)
  target_link_libraries(${program} PRIVATE declarations)
endforeach()

# mpiexec -n 3 build/slabs
enable_language(C)
find_package(MPI 3 COMPONENTS C Fortran)
if(MPI_FOUND AND MPI_Fortran_HAVE_F08_MODULE)
  add_executable(slabs slabs.f90 ${fieldwright_FORTRAN_MPI_SOURCES})
  target_link_libraries(slabs PRIVATE declarations MPI::MPI_C MPI::MPI_Fortran)
endif()

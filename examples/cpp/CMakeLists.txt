# cmake -B build -Dfieldwright_DIR="$(fieldwright config --cmake-dir)"
# cmake --build build && build/spectrum && build/unknown_noise
cmake_minimum_required(VERSION 3.16)
project(spectrum LANGUAGES CXX)

find_package(fieldwright 0.1 REQUIRED)
add_executable(spectrum spectrum.cpp)
target_compile_features(spectrum PRIVATE cxx_std_17)
target_link_libraries(spectrum PRIVATE fieldwright::fieldwright)
add_executable(unknown_noise unknown_noise.cpp)
target_compile_features(unknown_noise PRIVATE cxx_std_17)
target_link_libraries(unknown_noise PRIVATE fieldwright::fieldwright)

enable_testing()
add_test(NAME spectrum COMMAND spectrum)
add_test(NAME unknown_noise COMMAND unknown_noise)

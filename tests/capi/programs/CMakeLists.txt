cmake_minimum_required(VERSION 3.16)
project(c_tests LANGUAGES C)

find_package(fieldwright REQUIRED)
find_package(Threads REQUIRED)
enable_testing()
set(CMAKE_C_STANDARD 99)

foreach(name bad_input callbacks threads)
  add_executable(${name} ${name}.c problem.c)
  target_compile_options(${name} PRIVATE -Wall -Wextra -Wpedantic -Werror)
  target_link_libraries(${name} PRIVATE fieldwright::fieldwright Threads::Threads m)
  add_test(NAME ${name} COMMAND ${name})
  # The library prints nothing, and a test prints only its failures.
  set_tests_properties(${name} PROPERTIES FAIL_REGULAR_EXPRESSION ".")
endforeach()

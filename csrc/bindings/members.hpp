// Structs that list their members by name, as dictionaries for checkpoints and other processes.
#pragma once

#include <functional>
#include <type_traits>
#include <vector>

#include "bindings/bindings.hpp"

namespace fieldwright::bindings {

inline std::vector<double> copied(const Input<double>& array) {
  return {view(array).begin(), view(array).end()};
}

// A getter that gives a member, or a method's result, as a new array.
template <typename Self, typename Member>
auto array_of(Member member) {
  return [=](const Self& self) { return to_array(std::invoke(member, self)); };
}

template <typename Struct>
py::dict to_members(Struct& object) {
  py::dict members;
  object.for_members([&]<typename T>(const char* name, const T& value) {
    if constexpr (std::is_same_v<T, std::vector<double>>) {
      members[name] = to_array(value);
    } else {
      members[name] = value;
    }
  });
  return members;
}

// Other names are passed over, and members that are not named stay as they are.
template <typename Struct>
void take_members(Struct& object, const py::dict& members) {
  object.for_members([&]<typename T>(const char* name, T& value) {
    if (!members.contains(name)) return;
    const py::object given = members[name];
    if constexpr (std::is_same_v<T, std::vector<double>>) {
      value = copied(given.cast<Input<double>>());
    } else {
      value = given.cast<T>();
    }
  });
}

template <typename Struct>
auto pickling() {
  return py::pickle([](Struct& self) { return to_members(self); },
                    [](const py::dict& members) {
                      Struct made;
                      take_members(made, members);
                      return made;
                    });
}

}  // namespace fieldwright::bindings

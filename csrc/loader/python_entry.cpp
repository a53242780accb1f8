// The module fieldwright._core, which hands over to the best build of the bindings.
#include <Python.h>
#include <dlfcn.h>

#include "loader/loader.hpp"

PyMODINIT_FUNC PyInit__core() {  // NOLINT(bugprone-reserved-identifier): Python fixes the name
  const auto loaded = fieldwright::loader::load_best_build("lib/fieldwright-builds/python-");
  void* entry = loaded.library == nullptr ? nullptr : dlsym(loaded.library, __func__);
  if (entry != nullptr) return reinterpret_cast<decltype(&PyInit__core)>(entry)();
  PyErr_Format(PyExc_ImportError, "%s", loaded.error.data());
  return nullptr;
}

#pragma once

#include "base/function_ref.hpp"
#include "base/view.hpp"

namespace fieldwright {

// Replaces the eigenvalues of a symmetric matrix by values that are not negative. Returns the least
// that it had.
double map_eigenvalues(View<double> matrix, size_t size, FunctionRef<double(double)> map);

}  // namespace fieldwright

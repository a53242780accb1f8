// Vectorised elementary functions. A value's result does not depend on its place in the array.
#pragma once

#include "base/view.hpp"

namespace fieldwright {

void exp_in_place(View<double> values);
void log_in_place(View<double> values);

}  // namespace fieldwright

// The determinant of a posterior's curvature, written for the modes and for the data.
#pragma once

#include "estimation/log_determinant.hpp"
#include "linear/measurement.hpp"

namespace fieldwright {

// Of 1 + S^½ M S^½, as it is and balanced by its mean over each shell. `score` writes modes whose
// covariance is S^½ M S^½, for draw 0, 1, … `weights` are those of the cells, roughly, or empty.
std::vector<DeterminantForm> forms_in_modes(
    const Prior& prior, const LinearMap& curvature,
    FunctionRef<void(size_t draw, View<double> modes)> score, ConstView<double> weights,
    const Team& team);

// Of C + B S Bᵀ, as it is and balanced by its diagonal. They refer to all arguments.
std::vector<DeterminantForm> forms_in_data(const Prior& prior, Measurement& measurement,
                                           ConstView<WhitenedData> observations, const Team& team);

// For the observed data of these observations, end to end. It refers to them.
ProbeBasis basis_of_data(const Space& space, ConstView<WhitenedData> observations);

}  // namespace fieldwright

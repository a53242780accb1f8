// The result of a filter that finds its own spectrum.
#pragma once

#include <string>
#include <vector>

#include "estimation/uncertainty.hpp"
#include "posterior/fit_check.hpp"

// It never changes once it is made.
struct fw_estimate {
  using Values = fieldwright::Values;

  Values field;
  Values deviations;
  Values latent;
  Values latent_deviations;
  std::vector<Values> draws;  // those that are kept
  Values k;                   // empty if the spectrum was given
  fieldwright::BandSpectrum spectrum;
  Values spectra;                 // for each ℓ, if the field has several components
  std::vector<Values> variances;  // of each observation, if they were learnt
  Values gains;                   // see gain_estimates
  fieldwright::Fit fit;
  double edge_scale = 0;

  fieldwright::SolveReport report;
  size_t transforms = 0;
  std::string cause;      // why it did not converge
  std::string complaint;  // why it may be unreliable all the same
};

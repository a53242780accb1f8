// What the critical and non-linear filters share, with each other and with the samplers.
#pragma once

#include "capi/estimate.hpp"
#include "estimation/spectrum_fit.hpp"
#include "fieldwright/fieldwright.h"
#include "model/spectrum_bins.hpp"
#include "sampling/chain.hpp"

namespace fieldwright::capi {

inline constexpr size_t kUsualSamples = 32;

inline constexpr auto kNoResiduals = [](size_t, ConstView<double>) {};

const Link& link_of(const char* name);
bool has_counts(const Model& model);

// Throws unless the call's ranks all have this chain.
fw_chain read_chain(const fw_chain* chain);

// A step that runs out of memory on one rank may have been finished on others.
void require_in_step(const Chain& chain);

// Shells without power are in no bin.
SpectrumBins spectrum_bins(const Space& space, ConstView<double> power,
                           const Correlations& correlations, const fw_chain& chain);

// Changes the defaults that `settings` holds.
void read_search(const fw_search& search, const Space& space, const SolveOptions& solve,
                 SpectrumSettings& settings);
double resolution_of(const fw_search& search);

// All but the number of samples and their tolerance.
NonlinearSettings read_nonlinear(const fw_search& given, const Model& model,
                                 const SolveOptions& solve);

// From sums of so many squares to their rms.
void to_deviations(Values& squares, size_t count);

// Those of the model, as the ones that were learnt.
void keep_variances(const Model& model, fw_estimate& made);

// The search has its number of samples.
void run_critical(const Model& model, const fw_search& given, const SolveOptions& solve,
                  bool tol_is_given, fw_estimate& made);
void run_nonlinear(const Model& model, const fw_search& given, const SolveOptions& solve,
                   fw_estimate& made);

}  // namespace fieldwright::capi

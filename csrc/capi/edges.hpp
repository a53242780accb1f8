// Edges, in the non-linear filter and at the start of the joint sampler.
#pragma once

#include <optional>

#include "capi/filters.hpp"
#include "model/edges.hpp"

namespace fieldwright::capi {

// Before it had edges.
inline constexpr size_t kFirstSearchSize = offsetof(fw_search, has_edge_prior);

std::optional<Edges> edges_of(const fw_search& search);

void run_edge_filter(const Model& model, const NonlinearSettings& settings, const Edges& edges,
                     bool keep, fw_estimate& made);

// Takes the place of the spectrum's search in a fit that has taken no step. It leaves the fit with
// the prior beside the edges, the noise and the draws, and returns the edges with their scale.
Edges start_with_edges(NonlinearFit& fit, Edges edges, size_t max_steps, double tol);

}  // namespace fieldwright::capi

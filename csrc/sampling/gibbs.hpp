// Joint draws of a field and its spectrum (Jasche et al. 2010), with two further moves.
#pragma once

#include "sampling/gibbs_moves.hpp"

namespace fieldwright {

// The model must outlive it. Its prior has the spectrum at amplitude 1.
class GibbsSampler {
 public:
  // With no tracers, none has any freedom.
  GibbsSampler(const Model& model, SpectrumBins bins, std::vector<Tracer> tracers,
               GibbsOptions options);

  Chain& chain() { return chain_; }
  const GibbsContext& context() const { return context_; }

  // Besides what the moves record: "amplitude", "density", "bias" and "beta", and the counts of
  // "solves", their "failures", "iterations" and "transforms". It writes the field unless that is
  // empty. With several components it records the "spectra" and the field's "modes" too.
  Record step(View<double> field = {});

  // Of the last step; see Prior.
  Values spectra();

  // The field of the last step, with its modes times a table unless that is empty.
  void write_field(ConstView<double> table, View<double> field);

 private:
  GibbsContext context_;
  Chain chain_;
  Move* cross_ = nullptr;
};

}  // namespace fieldwright

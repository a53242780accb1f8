// The cross-spectra of a field with several components.
#pragma once

#include <functional>

#include "model/prior.hpp"
#include "model/spectrum_bins.hpp"
#include "sampling/trajectory.hpp"

namespace fieldwright {

// What a chain lets that move see. Its modes are the independent ones.
struct CrossTarget {
  View<double> modes;
  bool whitened;  // they are over the root of the prior's own spectrum
  SpectrumBins* bins;
  std::function<Values()> thetas;
  std::function<void()> adopt_coefficients;  // that the bins now have
  // The data's energy at the modes, which writes its gradient in them. It may be empty.
  std::function<double(View<double> gradient)> likelihood;
  std::function<RandomStream(const Stage& stage, size_t part)> stream;
};

// The coefficients of the regressions, twice. Given the field they are normal, which with the
// amplitudes' inverse gamma laws makes an inverse Wishart. Given the independent modes, so that the
// field follows them, they take a long step where noise dominates (Yu & Meng 2011). It records the
// "cross_acceptance" of that.
class CrossMove final : public Move, private Potential {
 public:
  // The prior has the spectrum at amplitude 1.
  CrossMove(const Prior& prior, CrossTarget target, const Team& team);

  void declare(ChainState& state) override { state.declare("cross", coefficients_); }
  void resume() override { set(coefficients_); }
  void update(const Stage& stage, Record& record) override;

 private:
  using Vector = std::array<double, Correlations::kMostComponents>;

  size_t size() const override { return coefficients_.size(); }
  double evaluate(ConstView<double> white, View<double> gradient, bool with_energy) override;

  void set(const Values& coefficients);
  double energy_at(const Values& coefficients, View<double> gradient);
  void draw_centred(const Stage& stage);
  double draw_noncentred(const Stage& stage);

  // Calls body(ℓ, the first component's mode, y) for each; see Regression.
  template <typename Body>
  void for_vectors(const Body& body) const;

  const Space& space_;
  CrossTarget target_;
  Values units_;  // of each shell's modes
  Values coefficients_;
  Values precisions_;  // of their priors
  Values centre_;      // these two whiten them
  Values deviations_;
  Buffer gradient_;
  Trajectory trajectory_;
};

}  // namespace fieldwright

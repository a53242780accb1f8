// The prior of the Gaussian field behind a link: what was given, and a guess at the rest.
#pragma once

#include <cmath>
#include <optional>

#include "estimation/bands.hpp"
#include "model/model.hpp"

namespace fieldwright {

// Of the field that the responses measure, in whatever units the data have.
struct Guess {
  double level = 0;  // the constant that fits best, or zero if the data do not see one
  double level_error = 0;
  double rms = 0;          // that would explain the data's scatter about it, noise included
  double median_k = 0;     // half of the variance lies above it; zero if that is not known
  double excess_rms = 0;   // the same without the noise
  Values variances = {1};  // of each component, in units of rms²
};

Guess first_guess(const Bands& bands, const Model& model);

// The power in a shell is its `shape` times exp(log power) of its band.
struct LatentPrior {
  double mean = 0;
  double rms = 0;                // as guessed
  bool mean_is_unknown = false;  // its uncertainty is then the power at k = 0, which stays fixed
  Values shape;
  Values log_power;                   // to start from
  double median_k = 0;                // as in the guess
  size_t first_free = 0;              // of the bands whose power is to be found
  std::optional<double> level_power;  // at k = 0, if the mean stands for a level that was taken out

  bool is_known() const { return first_free == log_power.size(); }

  // Of each band, kept within the range that float64 can follow.
  Values usable_power(ConstView<double> logarithms) const;

  // Calls visit(name, member) for each, so that it can be sent to another process.
  template <typename Visit>
  void for_members(const Visit& visit) {
    visit("mean", mean);
    visit("rms", rms);
    visit("mean_is_unknown", mean_is_unknown);
    visit("shape", shape);
    visit("log_power", log_power);
    visit("median_k", median_k);
    visit("first_free", first_free);
    visit("level_power", level_power);
  }
};

// The log power of the prior, made flat up to its median k if that is far from the lowest. In a box
// much larger than the field's correlations, a search would take many steps to move the variance
// there.
Values flattened_log_power(const Bands& bands, const LatentPrior& prior);

// Where a link is finite and does not fall.
struct LinkRange {
  double low = -1e30;
  double high = 1e30;
};

// With no mean, it is unknown, except that it is zero for the identity. `power` is empty, or the
// known spectrum in each shell.
LatentPrior latent_prior(const Bands& bands, const Model& model, const Guess& guess,
                         std::optional<double> mean, ConstView<double> power,
                         const LinkRange& range = {});

}  // namespace fieldwright

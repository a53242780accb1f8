// What the fit check measures, and its verdict.
//
// Each statistic is a sum of squares: of the estimate's whitened modes in a band of k, or of its
// residuals in a region of the data. Every direction in the data is shared between the two kinds,
// the first taking it where the signal is strong. No term has a variance above 1, so a sum scatters
// no more than a χ² variable of its mean does. If the signal makes a share s of that mean, then
// factors f on the spectrum and g on the noise's variance change it by s f + (1 − s) g.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "model/model.hpp"

namespace fieldwright {

// A division of one observation's data.
struct Regions {
  static constexpr std::uint8_t kNone = 255;

  size_t observation = 0;
  std::vector<std::string> names;  // each reads on from "in": "the patch around …"
  std::vector<std::uint8_t> labels;
};

// The C interface has these values too.
enum class Misfit : std::uint8_t {
  kNone,
  kNoiseTooSmall,
  kNoiseTooLarge,
  kSpectrum,
  kBeam,
  kSelection,
  kMean,
  kOutliers,
};

struct Fit {
  double p_value = 1;  // of a misfit as significant as the worst, if the model is right
  Misfit misfit = Misfit::kNone;
  std::string cause;
  double residual_ratio = NAN;  // the residuals' mean square over what is expected of it
  std::vector<double> band_wavenumbers;
  std::vector<double> band_ratios;  // likewise for the field's power; NaN if not measured
};

// A sum of squares beside what the model expects of it.
struct Comparison {
  double found = 0;
  double expected = 0;
  double unfitted = 0;  // what is expected of the true field's residuals
  double slack = 0;     // by how much an approximation may have missed `expected`
  double scatter = 0;   // the variance of `expected`, unless that comes from mocks
  double share = NAN;   // the signal's part of `expected`; the verdict guesses it if it is unknown
  double freedom = 0;   // of `found`, which the verdict works out

  double ratio() const { return found / expected; }
};

// Where the expected values come from.
struct Reference {
  double mocks = HUGE_VAL;  // infinite if they have no scatter of their own
  double density = 1;       // of the counts over the mocks', if their power follows it
  double probes = 0;        // the mocks without noise, which gave the shares
};

// The mean of a region's data beside its scatter under the prior and the noise.
struct MeanComparison {
  Misfit kind;
  std::string place;
  double level;
  double deviations;
};

class FitStatistics {
 public:
  // A sum for each band, and then for each observation one overall and one for each region.
  using Sums = std::vector<double>;

  // An observation without regions is divided into stretches. It refers to the model.
  FitStatistics(const Model& model, std::vector<Regions> regions);

  Sums zeros() const { return Sums(places_.size(), 0.0); }
  bool is_band(size_t statistic) const { return statistic < band_modes_.size(); }
  size_t first_of(size_t observation) const { return firsts_[observation]; }
  ConstView<double> band_modes() const { return band_modes_; }

  // Modes without power are left out. `modes` are divided by S^½ unless they are `whitened`.
  void add_modes(ConstView<double> modes, bool whitened, ConstView<double> centre,
                 Sums& sums) const;

  // Adds these values of an observation's data, or their squares.
  void add_data(size_t observation, ConstView<double> values, bool squared, Sums& sums) const;

  // Looks for outliers among the estimate's residuals, which are zero where nothing is observed.
  void note_residuals(size_t observation, ConstView<double> residuals);

  // Compares each region's counts with the expected ones, and Gaussian data with the prior's mean.
  void note_means();

  Fit judge(std::vector<Comparison> comparisons, const Reference& reference) const;

 private:
  struct Outliers {
    size_t observation;
    size_t count;
    size_t worst;
    double size;
  };

  void divide_modes();
  std::string whose(size_t observation) const;
  double prior_variance(const Observation& observation, View<double> weights) const;
  void note_counts(size_t number);
  void note_level(size_t number);
  char mode_letter(size_t component) const {
    return "TEB"[3 - model_.space().components() + component];
  }
  bool is_linear() const;
  bool has_counts(size_t statistic) const;
  void complete(std::vector<Comparison>& comparisons, const Reference& reference) const;
  double clustering_scatter(ConstView<Comparison> bands) const;
  double exposure_scatter(const Comparison& first_band) const;
  Comparison all_residuals(ConstView<Comparison> comparisons) const;
  // `worst` is a statistic or, past them, the best measured bands together.
  void explain_variances(ConstView<Comparison> comparisons, size_t worst, Fit& fit) const;
  void explain_mean(const MeanComparison& mean, Fit& fit) const;
  void explain_outliers(Fit& fit) const;

  const Model& model_;
  Team team_;
  std::vector<Regions> regions_;
  std::vector<std::uint32_t> shell_bands_;
  std::vector<double> band_modes_;
  std::vector<double> band_wavenumbers_;
  std::vector<double> band_variances_;  // what each adds to the variance of a cell
  double least_variance_;
  std::vector<std::string> places_;  // of each statistic
  std::vector<size_t> owners_;       // its observation
  std::vector<size_t> firsts_;
  std::vector<size_t> region_firsts_;
  std::vector<Outliers> outliers_;
  std::vector<MeanComparison> means_;
  size_t means_tried_ = 0;
};

}  // namespace fieldwright

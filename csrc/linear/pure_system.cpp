#include "linear/pure_system.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"
#include "linear/general_systems.hpp"
#include "solvers/dense_preconditioner.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// Band-limited modes that lie inside a mask reach the data ever more faintly, down to any rounding
// error, so that a flat prior leaves the matrix singular. It gets a ridge instead, this many times
// below the precision of the other component and the noise together. Under Planck's mask, up to
// 1e-7 of its power then passes for the other's, and 2e-6 at a tenth of this. The iterations grow
// as the root, except where a dense factorisation ends them.
constexpr double kWidening = 1e4;
constexpr double kDenseWidening = 1e10;

// Where a beam leaves less than this share of the weight, a mode is no longer made up for it.
constexpr double kLeastInformation = 1e-12;

// The prior with that ridge.
struct WidenedPrior {
  WidenedPrior(const Prior& given, size_t flat, ConstView<WhitenedData> observations,
               const Team& team)
      : variances(given.variances().size()), widened(given.space(), {}, 0, team) {
    const Space& space = given.space();
    const Buffer information = Measurement(given, observations, team).mean_information();
    const size_t entries = variances.size() / space.components();
    const size_t own = flat * entries;
    const size_t other = (2 * space.components() - 3 - flat) * entries;
    const double most = std::ranges::max(ConstView<double>(&information[own], entries));
    require(most > 0, "The pure filter needs data of Q or U.");
    const double widening =
        space.mode_count() <= DensePreconditioner::kLargestSize ? kDenseWidening : kWidening;
    copy(team, given.variances(), variances);
    for (size_t entry = 0; entry < entries; ++entry) {
      const double signal = given.marginal_variances()[other + entry] * information[other + entry];
      variances[own + entry] =
          widening * (1 + signal) / std::max(information[own + entry], kLeastInformation * most);
    }
    Buffer kept(variances.size());
    for_each_index(team, kept.size(), [&, table = given.variances()](size_t entry) {
      kept[entry] = table[entry] - table[entry] / (1 + table[entry] * information[entry]);
    });
    expected_square = table_variance(space, kept) * static_cast<double>(space.field_size());
    widened.set_variances(variances);
    widened.set_correlations(given.correlations());
  }

  Buffer variances;
  Prior widened;
  double expected_square = 0;  // of the field's norm, if the data covered the sky evenly
};

class PureSystem final : private WidenedPrior, public ModeSystem {
 public:
  PureSystem(const Prior& prior, size_t flat, ConstView<WhitenedData> observations,
             const Team& team)
      : WidenedPrior(prior, flat, observations, team), ModeSystem(widened, observations, team) {
    const size_t modes = modes_.size() / space_.components();
    hidden_ = View<double>(modes_).subspan(flat * modes, modes);
    field_gain_ = prior.gain();
  }

  // A sky without the wanted component gives a field of nearly zero, to which no error is relative.
  double evaluate(ConstView<double> x, View<double> residual) override {
    return std::max(ModeSystem::evaluate(x, residual), kLeastShare * std::sqrt(expected_square));
  }

  double right_hand_side(View<double> b) override {
    ModeSystem::right_hand_side(b);
    return kLeastShare * std::sqrt(expected_square);
  }

  const char* name() const override { return "pure"; }

 private:
  static constexpr double kLeastShare = 0.5;
};

}  // namespace

std::unique_ptr<WienerSystem> make_pure_system(const Prior& prior,
                                               ConstView<WhitenedData> observations,
                                               const Team& team) {
  const size_t flat = prior.flat_component().value_or(0);
  require(prior.space().has_spin(flat) && flat < prior.space().components(),
          "Only a polarised sphere has pure modes.");
  return std::make_unique<PureSystem>(prior, flat, observations, team);
}

}  // namespace fieldwright

#include "posterior/local_variance.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "base/vectors.hpp"
#include "spaces/covariance.hpp"
#include "spaces/legendre.hpp"
#include "spaces/spectra.hpp"
#include "spaces/sphere.hpp"
#include "spaces/zonal.hpp"

namespace fieldwright {

namespace {

// The even weights that are tried lie this far apart in log c, and closer near the prior. Twice as
// many gain little once the draws have corrected the result.
constexpr double kLevelSpacing = 0.5;
constexpr double kLeastLevels = 3;
constexpr double kMostLevels = 7;
constexpr double kCrowding = 1.3;

// The levels are chosen from a spectrum in groups of shells, each this much larger than the last.
constexpr double kGroupGrowth = 1.1;

// The covariance of a cell's value and of its value behind the beam.
struct Moments {
  double plain;
  double mixed;
  double seen;
};

// The posterior under an even weight.
struct Medium {
  double weight;
  Moments moments;
  double slack;  // 1 − weight × moments.seen, without the cancellation

  Moments without_own() const {
    return {moments.plain + moments.mixed * moments.mixed * weight / slack, moments.mixed / slack,
            moments.seen / slack};
  }
};

class Media {
 public:
  Media(const Space& space, ConstView<double> variances, ConstView<double> squared_gains,
        const Team& team)
      : unit(table_variance(space, variances)),
        beamed(team.any(!squared_gains.empty())),
        space_(space),
        variances_(variances),
        squared_gains_(squared_gains),
        team_(team),
        modes_per_cell_(static_cast<double>(space.whole_mode_count()) /
                        static_cast<double>(space.whole_size())) {}

  Medium at(double weight) const {
    const auto sum = [&](int power) { return table_variance(space_, table(weight, power)); };
    const double plain = sum(0);
    const Moments moments = beamed ? Moments{plain, sum(1), sum(2)} : Moments{plain, plain, plain};
    Buffer left(variances_.size());
    for_each_index(team_, left.size(),
                   [&](size_t i) { left[i] = 1 / (1 + weight * signal(i) * gain(i)); });
    return {weight, moments, slack(table_variance(space_, left))};
  }

  // The posterior's covariance times this power of the beam.
  Buffer table(double weight, int power) const {
    Buffer made(variances_.size());
    for_each_index(team_, made.size(), [&](size_t i) {
      const double beam = power == 0 ? 1 : power == 1 ? std::sqrt(gain(i)) : gain(i);
      made[i] = signal(i) * beam / (1 + weight * signal(i) * gain(i));
    });
    return made;
  }

  // From zero to the heaviest.
  std::vector<double> levels(double heaviest) const {
    const std::vector<Group> groups = group_shells();
    const auto log_c = [&](double weight) {
      Moments sums{};
      double left = 0;
      for (const Group& group : groups) {
        const double share = group.modes / (1 + weight * group.signal * group.gain);
        sums.plain += share * group.signal;
        sums.mixed += share * group.signal * std::sqrt(group.gain);
        left += share;
      }
      return std::log(Medium{weight, sums, slack(left)}.without_own().plain);
    };
    const double top = log_c(0);
    const double fall = top - log_c(heaviest);
    const double count = std::clamp(std::ceil(fall / kLevelSpacing), kLeastLevels, kMostLevels);
    std::vector<double> found{0};
    for (int level = 1; level < static_cast<int>(count); ++level) {
      const double goal = top - fall * std::pow(level / count, kCrowding);
      double weight = std::max(found.back(), 1e-30 * heaviest);
      while (weight < heaviest && log_c(weight) > goal) weight *= 1.25;
      found.push_back(std::min(weight, heaviest));
    }
    found.push_back(heaviest);
    return found;
  }

  const double unit;
  const bool beamed;

 private:
  struct Group {
    double modes = 0;  // for each cell
    double signal = 0;
    double gain = 0;
    double entries = 0;
  };

  double signal(size_t entry) const { return variances_[entry] / unit; }
  double gain(size_t entry) const { return squared_gains_.empty() ? 1 : squared_gains_[entry]; }

  // From the sum over the modes of 1 / (1 + weight S B²), for each cell.
  double slack(double sum) const {
    return std::max(1 - modes_per_cell_, 0.0) + sum / std::max(modes_per_cell_, 1.0);
  }

  std::vector<Group> group_shells() const {
    const ConstView<double> counts = space_.multiplicities();
    std::vector<std::uint16_t> numbers(counts.size());
    std::vector<Group> groups;
    for (size_t shell = 0, next = 0; shell < counts.size(); ++shell) {
      if (shell == next) {
        groups.emplace_back();
        next = static_cast<size_t>(kGroupGrowth * static_cast<double>(shell)) + 1;
      }
      numbers[shell] = static_cast<std::uint16_t>(groups.size() - 1);
      groups.back().modes += counts[shell] / static_cast<double>(space_.whole_size());
    }
    const auto shells = space_.entry_shells();
    for (size_t entry = 0; entry < shells.size(); ++entry) {
      Group& group = groups[numbers[shells[entry]]];
      group.signal += signal(entry);
      group.gain += gain(entry);
      ++group.entries;
    }
    for (Group& group : groups) {
      std::array sums{group.signal, group.gain, group.entries};
      team_.sum(sums);
      group.signal = sums[0] / sums[2];
      group.gain = sums[1] / sums[2];
    }
    return groups;
  }

  const Space& space_;
  ConstView<double> variances_;
  ConstView<double> squared_gains_;
  Team team_;
  double modes_per_cell_;
};

// Its multipoles reach twice as far as the sphere's, so they are tapered.
void square_on_sphere(const Sphere& sphere, View<double> table) {
  const size_t degrees = sphere.lmax() + 1;
  const auto shells = sphere.entry_shells();
  const auto norm = [](size_t l) {
    return std::sqrt(static_cast<double>(2 * l + 1) / (4 * std::numbers::pi));
  };
  std::vector<double> coefficients(degrees);
  for (size_t entry = 0; entry < table.size(); ++entry) {
    coefficients[shells[entry]] = table[entry] * norm(shells[entry]);
  }
  const GaussRule rule(3 * degrees / 2 + 1);
  std::vector<double> values(rule.weights.size());
  zonal_values(coefficients, rule.colatitudes, values);
  for (size_t i = 0; i < values.size(); ++i) values[i] *= values[i] * rule.weights[i];
  zonal_coefficients(rule.colatitudes, values, coefficients);
  for (size_t l = 0; l < degrees; ++l) {
    const double x = static_cast<double>(l) / static_cast<double>(degrees);
    coefficients[l] *= sphere.cell_volume() / norm(l) * (1 - x * x * x * x);
  }
  for (size_t entry = 0; entry < table.size(); ++entry) table[entry] = coefficients[shells[entry]];
}

// The table of a convolution becomes that of the one whose kernel is the square.
class KernelSquarer {
 public:
  KernelSquarer(const Space& space, const Team& team)
      : space_(space), team_(team), sphere_(dynamic_cast<const Sphere*>(&space)) {
    if (sphere_ != nullptr) return;
    transform_ = space.make_transform(team);
    Buffer field(space.field_size());
    modes_ = Buffer(space.mode_count());
    fill(team, field, 0);
    if (space.first_cell() == 0 && !field.empty()) field[0] = 1;
    transform_->adjoint(field, modes_);
    point_ = Array<float>(modes_.size());
    narrow(team, std::sqrt(static_cast<double>(space.whole_size())), modes_, point_);
  }

  void square(View<double> table, View<double> field) {
    if (sphere_ != nullptr) return square_on_sphere(*sphere_, table);
    // Cell 0 has cosines of at least 1 in these units, and no sines. A sine along the last axis has
    // an entry of its own, which follows its cosine's.
    space_.for_each_mode(
        team_, [&](size_t mode, size_t entry) { modes_[mode] = point_[mode] * table[entry]; });
    transform_->synthesize(modes_, field);
    const double root_cells = std::sqrt(static_cast<double>(space_.whole_size()));
    for_each_index(team_, field.size(), [=](size_t i) { field[i] *= field[i] / root_cells; });
    transform_->adjoint(field, modes_);
    fill(team_, table, NAN);
    space_.for_each_mode(team_, [&](size_t mode, size_t entry) {
      if (point_[mode] > 0.5F) table[entry] = modes_[mode] / point_[mode];
    });
    for (size_t entry = 1; entry < table.size(); ++entry) {
      if (std::isnan(table[entry])) table[entry] = table[entry - 1];
    }
  }

 private:
  const Space& space_;
  Team team_;
  const Sphere* sphere_;
  std::unique_ptr<Transform> transform_;
  Array<float> point_;
  Buffer modes_;
};

}  // namespace

LocalVariance local_variance(const Space& space, ConstView<double> variances,
                             const Coverage& coverage, const Team& team) {
  const size_t cells = space.field_size();
  const Media media(space, variances, coverage.squared_gains, team);
  const auto weight = [unit = media.unit, given = coverage.weights.data()](size_t i) {
    return unit * given[i];
  };
  const std::vector<double> levels =
      media.levels(media.unit * largest_value(team, coverage.weights));
  LocalVariance found{Buffer(cells), Array<float>(cells), Array<float>(cells)};
  KernelSquarer squarer(space, team);
  Buffer sums(cells);
  Array<float> earlier(cells);  // the excess at the last level; negative once a cell is done
  Moments last{};
  for (size_t level = 0; level < levels.size(); ++level) {
    const Medium medium = media.at(levels[level]);
    const Moments next = medium.without_own();
    // By how much one datum lowers the variance of a cell: this times their covariance squared.
    const auto effect = [=](size_t i) {
      return (weight(i) - medium.weight) / (medium.slack + weight(i) * medium.moments.seen);
    };
    Buffer table = media.table(medium.weight, 1);
    squarer.square(table, sums);
    const double own = table_variance(space, table);
    const double whole = team.front(table);
    const double others = std::max(whole - medium.moments.mixed * medium.moments.mixed, 0.0);
    const double scale = others / std::max(whole - own, 1e-6 * whole + 1e-300) * next.plain /
                         (medium.moments.plain * medium.moments.plain);
    for_each_index(team, cells, [&](size_t i) { sums[i] = effect(i); });
    Covariance(space, std::move(table), team).apply(sums, sums);

    const bool is_last = level + 1 == levels.size();
    const auto log_step = [](double to, double from) { return from > 0 ? std::log(to / from) : 0; };
    const Moments steps{log_step(next.plain, last.plain), log_step(next.mixed, last.mixed),
                        log_step(next.seen, last.seen)};
    const bool beamed = media.beamed;
    team.for_blocks(cells, [&](size_t begin, size_t end) {
      for (size_t i = begin; i < end; ++i) {
        const double excess = std::clamp(scale * (sums[i] - own * effect(i)), -1e30, 1e30);
        if (level == 1) found.imbalance[i] = static_cast<float>(excess);
        if (level > 0 && earlier[i] < 0) continue;
        if (level == 0 || (excess > 0 && !is_last)) {
          earlier[i] = static_cast<float>(std::max(excess, 0.0));
          continue;
        }
        const double part = excess < 0 ? earlier[i] / (earlier[i] - excess) : 1;
        const double c = last.plain * std::exp(part * steps.plain);
        const double mixed = beamed ? last.mixed * std::exp(part * steps.mixed) : c;
        const double seen = beamed ? last.seen * std::exp(part * steps.seen) : c;
        const double unseen = beamed ? std::max(c * seen - mixed * mixed, 0.0) : 0;
        found.variance[i] = (c + weight(i) * unseen) / (1 + weight(i) * seen);
        found.without_own[i] = static_cast<float>(std::max(c, 1e-30));
        earlier[i] = -1;
      }
    });
    last = next;
  }
  return found;
}

}  // namespace fieldwright

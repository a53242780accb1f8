#include "estimation/log_determinant.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/errors.hpp"
#include "base/random.hpp"
#include "base/vectors.hpp"
#include "solvers/lanczos_quadrature.hpp"

namespace fieldwright {

namespace {

// Each colour is probed this often with new signs, and the error comes from the scatter. With the
// least number of colours that is 32 degrees of freedom.
constexpr size_t kRepeats = 3;
constexpr size_t kLeastBits = 4;
constexpr size_t kTrialBits = 3;

// A matrix this small is probed with every unit vector, which leaves no scatter. Among so few
// elements a handful of pairs can make all of it, and then go unseen.
constexpr size_t kLargestComplete = 320;

// The width of the quadrature's bounds, as a share of the error that is aimed at.
constexpr double kTruncation = 0.4;
constexpr double kCompleteTruncation = 1e-4;

constexpr size_t kFirstSteps = 32;
constexpr size_t kMostSteps = 32768;

// The variance falls about as this power of the number of colours; as 1 at worst, and as 2 where
// log A is that of a power law. An estimate that claims a far quicker fall is taken to be luck.
constexpr double kUsualFall = 1.7;
constexpr double kQuickestFall = 3;

struct Trace {
  double value = 0;
  double variance = 0;
  double truncation = 0;  // half the width of the bounds
  double products = 0;
  double probes = 0;
  size_t bits = 0;

  double error() const { return std::hypot(std::sqrt(variance), truncation); }
  double steps() const { return products / std::max(probes, 1.0); }
};

// From each group of so many values. Returns their sum.
double remove_means(View<double> values, size_t group) {
  double total = 0;
  for (size_t first = 0; first < values.size(); first += group) {
    const View<double> own = values.subspan(first, group);
    const double mean = std::accumulate(own.begin(), own.end(), 0.0) / static_cast<double>(group);
    for (double& value : own) value -= mean;
    total += mean;
  }
  return total;
}

class Prober {
 public:
  Prober(const DeterminantForm& form, std::uint64_t seed, const Team& team)
      : form_(form),
        seed_(seed),
        team_(team),
        quadrature_(form.size, team),
        signs_(form.size),
        work_(form.size),
        colours_(form.size) {}

  // With signs on all elements.
  LanczosQuadrature::Bounds try_out(double width, size_t most_steps) {
    draw_signs(0, 0);
    copy(team_, signs_, quadrature_.probe());
    return bound(width, most_steps);
  }

  bool is_complete(size_t bits) const {
    return form_.size <= std::max(kLargestComplete, kRepeats << bits);
  }

  Trace trace(const ProbeBasis& basis, size_t bits, double width, size_t most_steps) {
    const bool complete = is_complete(bits);
    const size_t repeats = complete ? 1 : kRepeats;
    if (complete) {
      std::iota(colours_.begin(), colours_.end(), 0U);
    } else {
      basis.colour(bits, colours_);
    }
    const size_t count = complete ? form_.size : size_t{1} << bits;
    const double share = 1 / static_cast<double>(repeats);
    std::vector<double> values(count * repeats);
    std::vector<double> controls(values.size(), 0.0);
    Trace found{.value = form_.known, .bits = bits};
    for (size_t repeat = 0; repeat < repeats; ++repeat) {
      draw_signs(bits, repeat);
      for (size_t colour = 0; colour < count; ++colour) {
        set_probe(basis, colour);
        if (form_.control && !complete) {
          controls[colour * repeats + repeat] = form_.control(quadrature_.probe());
        }
        const auto bounds = bound(width, most_steps);
        values[colour * repeats + repeat] = (bounds.lower + bounds.upper) / 2;
        found.truncation += share * (bounds.upper - bounds.lower) / 2;
        found.products += static_cast<double>(bounds.steps);
        found.probes += bounds.steps > 0 ? 1 : 0;
      }
    }
    found.value += remove_means(values, repeats);
    const double control = remove_means(controls, repeats);
    const double factor = dot(team_, values, controls) / (dot(team_, controls, controls) + 1e-300);
    add_scaled(team_, -factor, controls, values);
    found.value -= factor * control;
    // The factor takes up one degree of freedom, and has an error of its own.
    const auto freedom = static_cast<double>(count * (kRepeats - 1));
    found.variance = dot(team_, values, values) / (kRepeats * (kRepeats - 1)) * (1 + 2 / freedom);
    return found;
  }

 private:
  void draw_signs(size_t bits, size_t repeat) {
    RandomStream{seed_, Purpose::kProbe, repeat, bits}.normal(team_, signs_);
    for_each_index(team_, signs_.size(),
                   [signs = signs_.data()](size_t i) { signs[i] = signs[i] < 0 ? -1 : 1; });
  }

  void set_probe(const ProbeBasis& basis, size_t colour) {
    const View<double> target = basis.to_vector ? work_ : quadrature_.probe();
    for_each_index(team_, target.size(),
                   [=, signs = signs_.data(), of = colours_.data()](size_t i) {
                     target[i] = of[i] == colour ? signs[i] : 0;
                   });
    if (basis.to_vector) basis.to_vector(work_, quadrature_.probe());
  }

  // `width` is that of the whole trace.
  LanczosQuadrature::Bounds bound(double width, size_t most_steps) {
    return quadrature_.bound(form_.apply, form_.least_eigenvalue,
                             width / static_cast<double>(form_.size), most_steps);
  }

  const DeterminantForm& form_;
  std::uint64_t seed_;
  Team team_;
  LanczosQuadrature quadrature_;
  Buffer signs_;
  Buffer work_;
  Array<std::uint32_t> colours_;
};

// Those whose bounds close within about twice as many steps as the quickest needs, or else the one
// that comes closest.
std::vector<const DeterminantForm*> quick_forms(ConstView<DeterminantForm> forms,
                                                const Effort& effort, size_t most_steps,
                                                const Team& team) {
  std::vector<const DeterminantForm*> quick;
  const DeterminantForm* closest = forms.data();
  const double width = kTruncation * effort.error;
  for (size_t steps = kFirstSteps; forms.size() > 1 && quick.empty(); steps *= 3) {
    double narrowest = HUGE_VAL;
    for (const DeterminantForm& form : forms) {
      const auto bounds =
          Prober(form, effort.seed, team).try_out(width, std::min(steps, most_steps));
      if (bounds.upper - bounds.lower <= 2 * width) quick.push_back(&form);
      if (bounds.upper - bounds.lower < narrowest) closest = &form;
      narrowest = std::min(narrowest, bounds.upper - bounds.lower);
    }
    if (steps >= most_steps) break;
  }
  if (quick.empty()) quick.push_back(closest);
  return quick;
}

}  // namespace

void Estimate::add(double factor, const Estimate& other) {
  value += factor * other.value;
  error = std::hypot(error, factor * other.error);
}

Estimate log_determinant(ConstView<DeterminantForm> forms, const Effort& effort, const Team& team) {
  const double width = kTruncation * effort.error;
  const auto most_steps = std::clamp(
      static_cast<size_t>(effort.products / (kRepeats << kLeastBits)), kFirstSteps, kMostSteps);

  // A trial in each basis of each form. The cost of a given error goes as the product below.
  const DeterminantForm* form = nullptr;
  const ProbeBasis* basis = nullptr;
  Trace found;
  double least_cost = HUGE_VAL;
  for (const DeterminantForm* each : quick_forms(forms, effort, most_steps, team)) {
    Prober prober(*each, effort.seed, team);
    if (prober.is_complete(0)) {
      found = prober.trace(each->bases[0], 0, kCompleteTruncation * width, most_steps);
      return {found.value, found.truncation};
    }
    for (const ProbeBasis& candidate : each->bases) {
      const Trace trial = prober.trace(candidate, kTrialBits, 4 * width, most_steps);
      const double cost = trial.steps() * std::max(std::sqrt(trial.variance), effort.error);
      if (form != nullptr && !(cost < least_cost)) continue;
      least_cost = cost;
      form = each;
      basis = &candidate;
      found = trial;
    }
  }

  if (form == nullptr || basis == nullptr) throw InvalidInput("there is no form to probe");

  // The trial that won may have been lucky, so it is never the answer.
  Prober prober(*form, effort.seed, team);
  const double goal = effort.error * effort.error;
  for (bool first = true; first || found.variance > goal; first = false) {
    const auto affords = [&](size_t bits) {
      return found.steps() * static_cast<double>(kRepeats << bits) <= effort.products;
    };
    const auto fall = [&](double power, size_t bits) {
      return found.variance * std::exp2(-power * static_cast<double>(bits - found.bits));
    };
    size_t bits = found.bits + 1;
    if (!first && !affords(bits)) break;
    while (fall(kUsualFall, bits) > goal && affords(bits + 1) && !prober.is_complete(bits)) ++bits;
    const double least_variance = fall(kQuickestFall, bits);
    found = prober.trace(*basis, bits, width, most_steps);
    if (!prober.is_complete(bits)) found.variance = std::max(found.variance, least_variance);
  }
  return {found.value, found.error()};
}

}  // namespace fieldwright

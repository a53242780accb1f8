#include "estimation/determinant_forms.hpp"

#include <algorithm>
#include <cmath>
#include <memory>

#include "base/vectors.hpp"
#include "estimation/colouring.hpp"
#include "spaces/grid.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

// A balance need only be right within a factor of about two, which so many squares give.
constexpr size_t kDraws = 8;
constexpr double kPooledModes = 32;

// D A D, for a diagonal D ≤ 1 and a matrix A ≥ 1.
DeterminantForm balanced(DeterminantForm form, Buffer diagonal, const Team& team) {
  const auto scales = std::make_shared<Buffer>(std::move(diagonal));
  const auto scaled = std::make_shared<Buffer>(form.size);
  const double* each = scales->data();
  form.least_eigenvalue = std::pow(std::ranges::min(*scales), 2);
  form.known = -2 * sum_each_index(team, form.size, [=](size_t i) { return std::log(each[i]); });
  form.apply = [=, inner = form.apply](ConstView<double> input, View<double> output) {
    const double* d = scales->data();
    for_each_index(team, input.size(),
                   [=, to = scaled->data()](size_t i) { to[i] = d[i] * input[i]; });
    inner(*scaled, output);
    for_each_index(team, output.size(), [=](size_t i) { output[i] *= d[i]; });
  };
  return form;
}

// M for each shell. Thin shells are pooled with the next ones.
std::vector<double> shell_information(const Prior& prior,
                                      FunctionRef<void(size_t, View<double>)> score,
                                      const Team& team) {
  const Space& space = prior.space();
  const ConstView<double> counts = space.multiplicities();
  std::vector<double> sums(counts.size(), 0.0);
  Buffer modes(space.mode_count());
  for (size_t draw = 0; draw < kDraws; ++draw) {
    score(draw, modes);
    space.for_each_mode(team, [&, roots = prior.amplitudes()](size_t mode, size_t entry) {
      modes[mode] = roots[entry] > 0 ? modes[mode] / roots[entry] : 0;
    });
    add_shell_squares(space, modes, sums);
  }
  double count = 0;
  double total = 0;
  for (size_t first = 0, shell = 0; shell < sums.size(); ++shell) {
    count += sums[shell] > 0 ? counts[shell] : 0;
    total += sums[shell];
    if (count < kPooledModes && shell + 1 < sums.size()) continue;
    for (; first <= shell; ++first) sums[first] = total / (std::max(count, 1.0) * kDraws);
    count = total = 0;
  }
  return sums;
}

// log A is about L^½ Yᵀ χ Y L^½, where L is what it would be if all cells had the usual weight, and
// χ how much of that each cell has. The trace is known, since all cells are alike to Y L Yᵀ.
std::function<double(ConstView<double>)> coverage_control(const Prior& prior,
                                                          ConstView<double> information,
                                                          ConstView<double> weights,
                                                          const Team& team) {
  const Space& space = prior.space();
  const size_t cells = weights.size();
  const auto sum = [&](const auto& term) {
    return sum_each_index(team, cells,
                          [&](size_t i) { return weights[i] > 0 ? term(weights[i]) : 0.0; });
  };
  const double total = sum([](double weight) { return weight; });
  if (!(total > 0)) return {};
  const double usual = std::exp(sum([](double weight) { return std::log(weight); }) /
                                sum([](double) { return 1.0; }));
  const auto roots = std::make_shared<Buffer>(prior.variances().size());
  for_each_index(team, roots->size(), [&, shells = space.entry_shells()](size_t entry) {
    (*roots)[entry] = std::log1p(prior.variances()[entry] * information[shells[entry]] * usual *
                                 static_cast<double>(cells) / total);
  });
  const double per_cell = table_variance(space, *roots);
  const double per_mode =
      per_cell * static_cast<double>(cells) / static_cast<double>(space.mode_count());
  if (!(per_mode > 0)) return {};
  for_each_index(team, roots->size(), [&](size_t i) { (*roots)[i] = std::sqrt((*roots)[i]); });
  const auto shares = std::make_shared<Buffer>(cells);
  for_each_index(team, cells, [&, strength = std::expm1(per_mode) / usual](size_t i) {
    (*shares)[i] = std::log1p(strength * std::max(weights[i], 0.0)) / per_mode;
  });
  const double mean = per_cell *
                      sum_each_index(team, cells, [&](size_t i) { return (*shares)[i]; }) /
                      static_cast<double>(space.mode_count());
  const std::shared_ptr<Transform> transform = space.make_transform(team);
  return [=, &space](ConstView<double> z) {
    Buffer modes(z.size());
    Buffer field(cells);
    scale_modes(space, team, *roots, z, modes);
    transform->synthesize(modes, field);
    return sum_each_index(team, cells,
                          [&](size_t i) { return (*shares)[i] * field[i] * field[i]; }) -
           mean * dot(team, z, z);
  };
}

// Calls body(number, place, i) for each observed datum, where i counts them all.
template <typename Body>
void for_observed(ConstView<WhitenedData> observations, const Body& body) {
  size_t i = 0;
  for (size_t number = 0; number < observations.size(); ++number) {
    const ConstView<double> roots = observations[number].root_weight;
    for (size_t place = 0; place < roots.size(); ++place) {
      if (roots[place] != 0) body(number, place, i++);
    }
  }
}

}  // namespace

std::vector<DeterminantForm> forms_in_modes(const Prior& prior, const LinearMap& curvature,
                                            FunctionRef<void(size_t, View<double>)> score,
                                            ConstView<double> weights, const Team& team) {
  const Space& space = prior.space();
  DeterminantForm plain{space.mode_count(), curvature, 1, 0, {}};
  const auto of_modes = [&space](size_t bits, View<std::uint32_t> colours) {
    colour_modes(space, bits, colours);
  };
  if (dynamic_cast<const Grid*>(&space) != nullptr) {  // only there is Y orthogonal
    const std::shared_ptr<Transform> transform = space.make_transform(team);
    plain.bases.push_back({of_modes, [transform](ConstView<double> field, View<double> modes) {
                             transform->adjoint(field, modes);
                           }});
  }
  plain.bases.push_back({of_modes, {}});

  const std::vector<double> information = shell_information(prior, score, team);
  if (!weights.empty()) plain.control = coverage_control(prior, information, weights, team);
  Buffer diagonal(plain.size);
  space.for_each_mode(team, [&, shells = space.entry_shells()](size_t mode, size_t entry) {
    diagonal[mode] = 1 / std::sqrt(1 + prior.variances()[entry] * information[shells[entry]]);
  });
  return {balanced(plain, std::move(diagonal), team), plain};
}

ProbeBasis basis_of_data(const Space& space, ConstView<WhitenedData> observations) {
  const auto colour = [&space, observations](size_t bits, View<std::uint32_t> colours) {
    std::vector<std::vector<std::uint32_t>> all;
    for (const WhitenedData& observation : observations) {
      auto& own = all.emplace_back(observation.root_weight.size());
      if (observation.instrument == nullptr) {
        colour_cells(space, bits, own);
      } else {
        colour_in_turn(bits, own);
      }
    }
    // Two observations of one cell get different colours.
    const size_t count = size_t{1} << bits;
    const size_t offset = count / observations.size() + static_cast<size_t>(std::sqrt(count)) / 2;
    for_observed(observations, [&](size_t number, size_t place, size_t i) {
      colours[i] = static_cast<std::uint32_t>((all[number][place] + number * offset) % count);
    });
  };
  return {colour, {}};
}

std::vector<DeterminantForm> forms_in_data(const Prior& prior, Measurement& measurement,
                                           ConstView<WhitenedData> observations, const Team& team) {
  const Space& space = prior.space();
  const size_t size = measurement.size();
  const auto modes = std::make_shared<Buffer>(space.mode_count());
  const auto noise = std::make_shared<Buffer>(size);
  const auto covariance = [=, &prior, &measurement](ConstView<double> input, View<double> output) {
    measurement.apply_adjoint(input, *modes);
    scale_modes(prior.space(), team, prior.variances(), *modes, *modes);
    measurement.apply(*modes, output);
    measurement.apply_noise(input, *noise);
    add_scaled(team, 1, *noise, output);
  };
  const DeterminantForm plain{size, covariance, 1, 0, {basis_of_data(space, observations)}};

  // The signal is taken to have one variance in all data of an observation.
  std::vector<double> squares(observations.size(), 0.0);
  std::vector<double> counts(observations.size(), 0.0);
  Buffer data(size);
  for (size_t draw = 0; draw < kDraws; ++draw) {
    RandomStream{.purpose = Purpose::kMockSignal, .draw = draw}.normal(team, *modes);
    prior.apply_root(*modes, *modes);
    measurement.apply(*modes, data);
    for_observed(observations, [&](size_t number, size_t place, size_t i) {
      squares[number] += std::pow(data[i] / observations[number].root_weight[place], 2);
      ++counts[number];
    });
  }
  for_observed(observations, [&](size_t number, size_t place, size_t i) {
    const double root = observations[number].root_weight[place];
    data[i] = 1 / std::sqrt(1 + root * root * squares[number] / counts[number]);
  });
  return {balanced(plain, std::move(data), team), plain};
}

}  // namespace fieldwright

#include "linear/data_preconditioner.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <utility>

#include "base/vectors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

using Neighbours = VecchiaFactor::Neighbours;

// The factor numbers its sites, of which there are a third more than data, in 32 bits. Fewer data
// than the first number are solved in about the time of its set-up.
constexpr double kFewestData = 256;
constexpr double kMostData = 1e9;

// Beyond this ratio of signal to noise in a mode, the factor's floats are too coarse.
constexpr double kStrongestSignal = 1e12;

// On the sphere it pays once a mode's precision varies by this factor from place to place.
constexpr double kLeastContrast = 1e3;
constexpr double kLeastSpinContrast = 1e4;
constexpr size_t kLeastDegree = 16;

// Polarisation gets no factor while its ratio of signal to noise is under this, besides any bump.
// At Planck's noise one doubled the iterations.
constexpr double kFaintPolarisation = 20;

// Without a factor it is scaled down, by the strongest signal in pixels this many times as deep as
// the mean. Its eigenvalues then lie among the temperature's, and not above them.
constexpr double kDepth = 4;

// No local factor can follow a spectrum that is cut off while it is strong and gentle. The modes
// take as many iterations there, and cheaper ones, unless they are nearly as many as the pixels.
constexpr double kStrongAtCut = 30;
constexpr double kGentleFall = 30;      // from lmax / 2 to lmax
constexpr double kMostCutDegree = 2.5;  // times Nside

// For a ratio of signal to noise, at the pixels' scale, above 1, above the next, and below it.
constexpr double kFaintSignal = 1e-3;
constexpr std::array<Neighbours, 3> kSkyNeighbours{{{80, 80, 112}, {48, 80, 112}, {32, 64, 112}}};

// For grids of one, two and three axes: the neighbours, and the set-up's time for each datum over
// that of the plain iterations for each cell or datum, at a ratio of signal to noise of 1.
constexpr std::array<Neighbours, 3> kGridNeighbours{{{20, 20, 20}, {40, 40, 56}, {80, 80, 112}}};
constexpr std::array<double, 3> kGridSetUp{30, 60, 200};
constexpr double kLeastGridSignal = 30;

// The most neighbours times the data. They hold a masked sky of Nside 2048 to 16 GB.
constexpr std::array<double, 3> kLargestFactor{6e8, 1.3e9, 3e9};
constexpr Neighbours kFewestNeighbours{16, 32, 64};

// A new factor is made once this many modes have changed their variance by more than that factor;
// larger changes count as several. A Gibbs chain on the sky takes as long with 200 or 1,000.
constexpr double kMostStrayModes = 400;
constexpr double kStrayFactor = 2;

// A monopole or dipole is lacking if it has less than this share of the quadrupole's variance.
constexpr double kLackingShare = 0.2;

double count_seen(ConstView<double> roots, const Team& team) {
  return sum_each_index(team, roots.size(), [=](size_t i) { return roots[i] != 0 ? 1.0 : 0.0; });
}

double total_weight(ConstView<double> roots, const Team& team) { return dot(team, roots, roots); }

// For each component.
std::vector<double> mean_weights(const Space& space, const WhitenedData& observation,
                                 const Team& team) {
  const ConstView<double> roots = observation.root_weight;
  if (space.components() == 1) {
    const double cells = observation.is_in_cells() ? count_seen(roots, team)
                                                   : static_cast<double>(space.field_size());
    return {total_weight(roots, team) / std::max(cells, 1.0)};
  }
  auto weights = sum_components(space, roots, team, [](double root) { return root * root; });
  const auto cells =
      sum_components(space, roots, team, [](double root) { return root != 0 ? 1.0 : 0.0; });
  for (size_t i = 0; i < weights.size(); ++i) weights[i] /= std::max(cells[i], 0.5);
  return weights;
}

// The table of what the data tell of a mode, where they cover the space.
Buffer find_information(const Space& space, ConstView<WhitenedData> observations,
                        const Team& team) {
  Buffer table(space.entry_shells().size());
  fill(team, table, 0);
  for (const WhitenedData& observation : observations) {
    const std::vector<double> weights = mean_weights(space, observation, team);
    const Buffer gains =
        observation.filter != nullptr ? observation.filter->squared_gains(team) : Buffer();
    const size_t entries = table.size() / weights.size();
    for (size_t first = 0; first < table.size(); first += entries) {
      for_each_index(team, entries, [&, weight = weights[first / entries]](size_t i) {
        table[first + i] += weight * (gains.empty() ? 1 : gains[first + i]);
      });
    }
  }
  return table;
}

// The least weight of a pixel, over the mean of those that have any.
double least_share(ConstView<SkyMap> maps, const Team& team) {
  double least = 0;
  double mean = 0;
  for (const SkyMap& map : maps) {
    const double root =
        std::ranges::min(map.root_weight, {}, [](double each) { return each * each; });
    least += root * root;
    mean += total_weight(map.root_weight, team) / count_seen(map.root_weight, team);
  }
  return least / mean;
}

// What the data of one spin ask for.
struct SkyPlan {
  bool pays;  // they would take longer in the modes
  bool cut;   // they would take far longer here
  Neighbours neighbours;
};

// `signals` has a value for each ℓ, in units of the noise.
SkyPlan plan_for(const Sphere& sphere, ConstView<double> signals, double share, bool spin) {
  const size_t lmax = sphere.lmax();
  const double strongest = std::ranges::max(signals);
  const double contrast = spin ? kLeastSpinContrast : kLeastContrast;
  const bool cut =
      signals[lmax] >= kStrongAtCut && signals[lmax / 2] <= kGentleFall * signals[lmax] &&
      static_cast<double>(lmax) <= kMostCutDegree * static_cast<double>(sphere.nside());
  const double finest = signals[std::min(lmax, 2 * sphere.nside())];
  return {lmax >= kLeastDegree && strongest >= contrast * (1 + share * strongest), cut,
          kSkyNeighbours[finest > 1              ? 0
                         : finest > kFaintSignal ? 1
                                                 : 2]};
}

// Nothing where the modes are quicker. Plain iterations are as many as the root of the strongest
// signal.
std::optional<Neighbours> plan_for(const Grid& grid, ConstView<double> signals, double data) {
  const auto flat = static_cast<size_t>(std::ranges::count(grid.shape(), 1));
  const size_t kind = 2 - std::min<size_t>(flat, 2);
  const double strongest = std::ranges::max(signals);
  const double plain = std::sqrt(strongest) * (static_cast<double>(grid.field_size()) + data);
  if (strongest < kLeastGridSignal || plain < kGridSetUp[kind] * data) return std::nullopt;
  return kGridNeighbours[kind];
}

}  // namespace

std::unique_ptr<DataPreconditioner> DataPreconditioner::make(const Prior& prior,
                                                             ConstView<WhitenedData> observations,
                                                             const Team& team,
                                                             const RoomCheck& check_room) {
  const auto* sphere = dynamic_cast<const Sphere*>(&prior.space());
  double data = 0;
  for (const WhitenedData& observation : observations) {
    if (!may_be_points(observation) || (sphere != nullptr && !observation.is_in_cells()))
      return nullptr;
    data += count_seen(observation.root_weight, team);
  }
  if (data < kFewestData || data > kMostData) return nullptr;
  Buffer information = find_information(prior.space(), observations, team);
  Buffer signals(information.size());
  for_each_index(team, signals.size(), [&, variances = prior.marginal_variances()](size_t entry) {
    signals[entry] = information[entry] * variances[entry];
  });
  if (!(std::ranges::max(signals) <= kStrongestSignal)) return nullptr;
  std::unique_ptr<DataPreconditioner> made(
      new DataPreconditioner(prior, std::move(information), team));
  if (sphere != nullptr) {
    if (!made->add_sky_factors(*sphere, observations, signals, data, check_room)) return nullptr;
  } else {
    const auto& grid = dynamic_cast<const Grid&>(prior.space());
    const std::optional<Neighbours> neighbours = plan_for(grid, signals, data);
    if (!neighbours ||
        !made->add_factor(find_point_data(grid, prior.variances(), observations, team), *neighbours,
                          data, check_room)) {
      return nullptr;
    }
  }
  made->variances_ = Buffer(signals.size());
  copy(team, prior.marginal_variances(), made->variances_);
  made->add_templates(observations, static_cast<size_t>(data));
  if (sphere != nullptr) made->add_sky(*sphere, observations);
  return made;
}

DataPreconditioner::DataPreconditioner(const Prior& prior, Buffer information, const Team& team)
    : prior_(prior), team_(team), information_(std::move(information)) {}

bool DataPreconditioner::add_factor(std::optional<PointData> points, Neighbours neighbours,
                                    double data, const RoomCheck& check_room) {
  if (!points) return false;
  for (size_t depth = 0; depth < neighbours.size(); ++depth) {
    const auto most = static_cast<size_t>(kLargestFactor[depth] / data);
    neighbours[depth] =
        std::min(neighbours[depth] * points->components, std::max(most, kFewestNeighbours[depth]));
  }
  constexpr double kSiteBytes = sizeof(Site) + sizeof(std::uint64_t);  // which are given back
  if (check_room) {
    check_room(static_cast<double>(points->order.size()) *
               (VecchiaFactor::bytes_per_datum(neighbours) - kSiteBytes));
  }
  factors_.emplace_back(std::move(points->sites), std::move(points->order), *points->kernel,
                        neighbours, team_);
  return true;
}

bool DataPreconditioner::add_sky_factors(const Sphere& sphere, ConstView<WhitenedData> observations,
                                         ConstView<double> signals, double data,
                                         const RoomCheck& check_room) {
  const size_t entries = signals.size() / sphere.components();
  std::vector<std::pair<std::vector<std::vector<SkyMap>>, SkyPlan>> spins;
  for (size_t component = 0; component < sphere.components();) {
    const bool spin = sphere.has_spin(component);
    std::vector<std::vector<SkyMap>> maps;
    std::vector<double> strongest(sphere.lmax() + 1, 0.0);
    double share = 1;
    for (; maps.size() < (spin ? 2 : 1); ++component) {
      maps.push_back(sky_maps(sphere, observations, component, team_));
      share = std::min(share, maps.back().empty() ? 0 : least_share(maps.back(), team_));
      for (size_t l = spin ? 2 : 0; l < strongest.size(); ++l)
        strongest[l] = std::max(strongest[l], signals[component * entries + l]);
    }
    if (maps.front().empty() && maps.back().empty()) continue;
    spins.emplace_back(std::move(maps), plan_for(sphere, strongest, share, spin));
  }
  if (std::ranges::none_of(spins, [](const auto& each) { return each.second.pays; }) ||
      std::ranges::any_of(spins, [](const auto& each) { return each.second.cut; })) {
    return false;
  }
  Buffer variances(signals.size());
  copy(team_, prior_.marginal_variances(), variances);
  for (const auto& [maps, plan] : spins) {
    if (maps.size() == 2) {
      bump_ = ReionisationBump::make(sphere, maps, information_, variances, team_);
      double strongest = 0;
      // The bump is cut off only in each component's first entries, which are those of m = 0.
      for (const size_t first : {variances.size() - 2 * entries, variances.size() - entries}) {
        for (size_t entry = first + 2; entry <= first + sphere.lmax(); ++entry)
          strongest = std::max(strongest, variances[entry] * information_[entry]);
      }
      faint_scale_ = 1 / (1 + kDepth * strongest);
      if (strongest < kFaintPolarisation) continue;
    }
    if (!add_factor(find_point_data(sphere, variances, maps, team_), plan.neighbours, data,
                    check_room))
      return false;
  }
  return true;
}

void DataPreconditioner::apply_factors(ConstView<double> residual, View<double> result) {
  if (prior_.space().components() == 1) return factors_[0].apply(residual, result);
  if (work_.empty()) work_ = Buffer(residual.size());
  copy(team_, residual, work_);
  if (bump_) bump_->apply(work_);
  for_each_index(team_, result.size(), [=, from = work_.data(), scale = faint_scale_](size_t i) {
    result[i] = scale * from[i];
  });
  for (VecchiaFactor& factor : factors_) factor.apply(work_, result);
  if (bump_) bump_->apply(result);
}

// Gram–Schmidt in the inner product of V.
void DataPreconditioner::add_templates(ConstView<WhitenedData> observations, size_t size) {
  size_t start = 0;
  for (const WhitenedData& observation : observations) {
    const auto roots = observation.root_weight;
    for (size_t first = 0; first < observation.templates.size(); first += roots.size()) {
      Buffer pattern(size);
      fill(team_, pattern, 0);
      for (size_t i = 0, next = start; i < roots.size(); ++i) {
        if (roots[i] != 0) pattern[next++] = observation.templates[first + i];
      }
      Buffer image(size);
      apply_factors(pattern, image);
      for (const Buffer& earlier : template_images_) {
        add_scaled(team_, -dot(team_, earlier, pattern), earlier, image);
      }
      if (const double square = dot(team_, image, pattern); square > 0) {
        for_each_index(team_, size, [&, by = 1 / std::sqrt(square)](size_t i) { image[i] *= by; });
        template_images_.push_back(std::move(image));
      }
      templates_.push_back(std::move(pattern));
    }
    start += roots.size() - static_cast<size_t>(std::ranges::count(roots, 0.0));
  }
}

void DataPreconditioner::add_sky(const Sphere& sphere, ConstView<WhitenedData> observations) {
  const auto heft = [&](const SkyMap& map) { return total_weight(map.root_weight, team_); };
  for (size_t component = sphere.components(); component-- > 0;) {
    const std::vector<SkyMap> maps = sky_maps(sphere, observations, component, team_);
    if (maps.empty()) continue;
    const SkyMap& heaviest = *std::ranges::max_element(maps, {}, heft);
    beam_ = heaviest.observation->filter;
    skies_.push_back({component, FilledSky(sphere.scalar(), maps, team_),
                      heft(heaviest) / count_seen(heaviest.root_weight, team_)});
  }
  if (sphere.has_spin(skies_.back().component)) return;
  const auto signal = [&](size_t l) { return information_[l] * variances_[l]; };
  for (const size_t l : {0, 1}) {
    if (1 + signal(l) < kLackingShare * signal(2)) lacking_degrees_ = l + 1;
  }
}

// Gram–Schmidt, with zᵀ C z = |z|² + |S^½ Bᵀ z|².
void DataPreconditioner::add_long_waves(Measurement& measurement) {
  if (lacking_degrees_ == 0) return;
  std::vector<Buffer> images;
  Buffer weights(measurement.size());
  for (size_t harmonic = 0; harmonic < lacking_degrees_ * lacking_degrees_; ++harmonic) {
    skies_.back().filled.write_quadrature(harmonic, weights);
    const double whole = dot(team_, weights, weights);
    measurement.project_out_templates(weights);
    Buffer image(prior_.space().mode_count());
    measurement.apply_adjoint(weights, image);
    prior_.apply_root(image, image);
    for (size_t earlier = 0; earlier < sums_.size(); ++earlier) {
      const float* other = sums_[earlier].data();
      const double overlap =
          dot(team_, image, images[earlier]) +
          sum_each_index(team_, weights.size(), [&](size_t i) { return weights[i] * other[i]; });
      add_scaled(team_, -overlap, images[earlier], image);
      for_each_index(team_, weights.size(), [&](size_t i) { weights[i] -= overlap * other[i]; });
    }
    constexpr double kLeastNewShare = 1e-6;
    const double left = dot(team_, weights, weights);
    if (!(left > kLeastNewShare * whole)) continue;
    const double scale = 1 / std::sqrt(left + dot(team_, image, image));
    for_each_index(team_, image.size(), [&](size_t i) { image[i] *= scale; });
    images.push_back(std::move(image));
    narrow(team_, scale, weights, sums_.emplace_back(weights.size()));
  }
}

bool DataPreconditioner::suits_spectrum() const {
  const ConstView<double> present = prior_.marginal_variances();
  double strays = 0;
  for (const ModeRun& run : prior_.space().runs()) {
    strays += sum_range(run.first_entry, run.first_entry + run.length, [&](size_t entry) {
      const double ratio = (1 + information_[entry] * present[entry]) /
                           (1 + information_[entry] * variances_[entry]);
      const double change = std::max(ratio, 1 / ratio);
      return change > kStrayFactor ? change / kStrayFactor : 0.0;
    });
  }
  return strays <= kMostStrayModes;
}

void DataPreconditioner::apply(ConstView<double> residual, View<double> result) {
  apply_factors(residual, result);
  for (const Buffer& image : template_images_) {
    add_scaled(team_, -dot(team_, image, residual), image, result);
  }
  for (const Buffer& pattern : templates_) {
    add_scaled(team_, dot(team_, pattern, residual), pattern, result);
  }
  for (const Array<float>& sum : sums_) {
    const float* weights = sum.data();
    const double amount =
        sum_each_index(team_, sum.size(), [=](size_t i) { return weights[i] * residual[i]; });
    for_each_index(team_, sum.size(), [=](size_t i) { result[i] += amount * weights[i]; });
  }
}

// Let A = B S^½, and split the residual into A y + ρ. The error of the whitened modes is then
// y / 2 + U (y, ρ) / 2, with U a part of a rotation, for any y at all. The residual is mostly
// signal, which a Wiener filter of its filled map moves into a y that is far smaller.
double DataPreconditioner::bound_error(ConstView<double> residual, Measurement& measurement,
                                       View<double> modes, View<double> data) const {
  if (skies_.empty()) return HUGE_VAL;
  const Space& space = prior_.space();
  std::vector<double> weights(space.components(), 0.0);
  {
    Buffer map(space.field_size());
    if (skies_.size() < space.components()) fill(team_, map, 0);
    for (const Sky& sky : skies_) {
      weights[sky.component] = sky.weight;
      sky.filled.write_map(residual, space.has_spin(sky.component) ? 0 : lacking_degrees_,
                           {&map[sky.component * space.cells()], space.cells()});
    }
    measurement.transform().adjoint(map, modes);
  }
  if (beam_ != nullptr) beam_->apply(team_, modes, modes, true);
  Buffer table = beam_ != nullptr ? beam_->squared_gains(team_) : Buffer(variances_.size());
  for_each_index(team_, table.size(), [&, whole = prior_.marginal_variances()](size_t entry) {
    const double signal = weights[entry / (table.size() / weights.size())] * whole[entry];
    table[entry] = signal / (1 + signal * (beam_ != nullptr ? table[entry] : 1));
  });
  scale_modes(space, team_, table, modes, modes);
  prior_.correlations().undo(space, team_, modes);
  for_each_index(team_, table.size(), [&, roots = prior_.amplitudes()](size_t entry) {
    table[entry] = roots[entry] > 0 ? 1 / roots[entry] : 0;
  });
  scale_modes(space, team_, table, modes, modes);
  const double whitened = dot(team_, modes, modes);
  prior_.apply_root(modes, modes);
  measurement.apply(modes, data);
  prior_.correlations().apply(space, team_, modes);
  return (space.synthesis_gain() * std::sqrt(dot(team_, modes, modes)) +
          prior_.gain() * std::sqrt(whitened + squared_distance(team_, residual, data))) /
         2;
}

}  // namespace fieldwright

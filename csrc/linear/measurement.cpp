#include "linear/measurement.hpp"

#include <algorithm>
#include <numeric>

#include "base/vectors.hpp"
#include "responses/mode_operator.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

Measurement::Measurement(const Prior& prior, ConstView<WhitenedData> observations, const Team& team)
    : space_(prior.space()),
      correlations_(prior.correlations()),
      team_(team),
      transform_(space_.make_transform(team)),
      field_(space_.field_size()),
      filtered_(space_.mode_count()) {
  for (WhitenedData observation : observations) {
    const ModeOperator* of_modes = after_modes(observation.instrument);
    const bool reads_modes = of_modes != nullptr;
    if (reads_modes) observation.instrument = of_modes;
    if (reads_modes && observation.filter != nullptr) modes_ = Buffer(space_.mode_count());
    auto group = std::ranges::find_if(groups_, [&](const Group& each) {
      return each.filter == observation.filter && each.reads_modes == reads_modes;
    });
    if (group == groups_.end())
      group = groups_.insert(group, {observation.filter, reads_modes, {}});
    group->blocks.push_back(blocks_.size());
    starts_.push_back(size() + blocks_.emplace_back(space_, observation, team).size());
  }
}

const Measurement::Group& Measurement::group_of(size_t block) const {
  return *std::ranges::find_if(
      groups_, [=](const Group& group) { return std::ranges::count(group.blocks, block) > 0; });
}

ConstView<double> Measurement::synthesize(const Group& group, ConstView<double> modes,
                                          View<double> field) {
  if (!correlations_.empty()) {
    copy(team_, modes, filtered_);
    correlations_.apply(space_, team_, filtered_);
    modes = filtered_;
  }
  if (group.filter != nullptr) {
    const View<double> filtered = group.reads_modes ? modes_ : filtered_;
    group.filter->apply(team_, modes, filtered, false);
    modes = filtered;
  }
  if (group.reads_modes) return modes;
  transform_->synthesize(modes, field);
  return field;
}

void Measurement::write_field(ConstView<double> modes, View<double> field) {
  synthesize({nullptr, false, {}}, modes, field);
}

void Measurement::collect_group(const Group& group, View<double> modes,
                                FunctionRef<void(View<double>)> add) {
  const View<double> sum = group.reads_modes ? modes : field_;
  fill(team_, sum, 0);
  add(sum);
  if (!group.reads_modes) transform_->adjoint(sum, modes);
}

void Measurement::collect(View<double> modes, FunctionRef<void(const Group&)> prepare,
                          FunctionRef<void(size_t, View<double>)> add) {
  for (const Group& group : groups_) {
    const bool first = &group == groups_.data();
    const View<double> target = first ? modes : filtered_;
    prepare(group);
    collect_group(group, target, [&](View<double> sum) {
      for (const size_t block : group.blocks) add(block, sum);
    });
    if (group.filter != nullptr) group.filter->apply(team_, target, target, true);
    if (!first) add_scaled(team_, 1, target, modes);
  }
  correlations_.apply_transposed(space_, team_, modes);
}

void Measurement::apply(ConstView<double> modes, View<double> data) {
  for (const Group& group : groups_) {
    const ConstView<double> seen = synthesize(group, modes, field_);
    for (const size_t block : group.blocks) blocks_[block].measure(seen, part(data, block));
  }
}

void Measurement::apply_adjoint(ConstView<double> data, View<double> modes) {
  collect(
      modes, [](const Group&) {},
      [&](size_t block, View<double> sum) { blocks_[block].add_adjoint(part(data, block), sum); });
}

void Measurement::apply_normal(ConstView<double> modes, View<double> product) {
  if (seen_.empty()) seen_ = Buffer(field_.size());
  ConstView<double> seen;
  collect(
      product, [&](const Group& group) { seen = synthesize(group, modes, seen_); },
      [&](size_t block, View<double> sum) { blocks_[block].add_normal(seen, sum); });
}

void Measurement::source(View<double> modes) {
  collect(
      modes, [](const Group&) {},
      [&](size_t block, View<double> sum) { blocks_[block].add_source(sum); });
}

void Measurement::write_rows(View<double> matrix) {
  write_out([this](ConstView<double> unit, View<double> row) { apply_adjoint(unit, row); }, size(),
            matrix);
}

void Measurement::write_normal(View<double> matrix) {
  write_out([this](ConstView<double> unit, View<double> row) { apply_normal(unit, row); },
            space_.mode_count(), matrix);
}

std::vector<double> Measurement::template_amounts(ConstView<double> modes) {
  std::vector<double> amounts;
  for (size_t block = 0; block < blocks_.size(); ++block) {
    blocks_[block].add_template_amounts(synthesize(group_of(block), modes, field_), amounts);
  }
  return amounts;
}

void Measurement::observed_data(View<double> data) const {
  for (size_t block = 0; block < blocks_.size(); ++block) {
    blocks_[block].observed_data(part(data, block));
  }
}

void Measurement::apply_noise(ConstView<double> data, View<double> product) {
  for (size_t block = 0; block < blocks_.size(); ++block) {
    blocks_[block].apply_noise(part(data, block), part(product, block));
  }
}

void Measurement::draw_noise(std::uint64_t seed, std::uint64_t draw, View<double> data) {
  for (size_t block = 0; block < blocks_.size(); ++block) {
    blocks_[block].draw_noise({seed, Purpose::kMockNoise, draw, block}, part(data, block));
  }
}

// The diagonal of BᵀB before the filter, for each shell. Bᵀ of white noise has that variance.
std::vector<double> Measurement::probe_information(size_t block) {
  constexpr size_t kProbes = 4;
  constexpr double kPooledModes = 16;
  const auto multiplicities = space_.multiplicities();
  std::vector<double> sums(multiplicities.size(), 0.0);
  Buffer probe(blocks_[block].size());
  const Layout layout = Layout::stacked(team_, probe.size());
  for (size_t draw = 0; draw < kProbes; ++draw) {
    RandomStream{.purpose = Purpose::kProbe, .draw = draw, .part = block}.normal(team_, layout,
                                                                                 probe);
    collect_group(group_of(block), filtered_,
                  [&](View<double> sum) { blocks_[block].add_adjoint(probe, sum); });
    add_shell_squares(space_, filtered_, sums);
  }
  // Thin shells are pooled with the next ones, to tame the scatter.
  for (size_t first = 0, last = 0; first < sums.size(); first = last) {
    double modes = 0;
    double total = 0;
    const size_t end = round_up(first + 1, space_.component_shells());
    for (; last < end && modes < kPooledModes; ++last) {
      modes += multiplicities[last];
      total += sums[last];
    }
    std::fill(sums.data() + first, sums.data() + last, total / (modes * kProbes));
  }
  return sums;
}

// The same for data in the cells.
std::vector<double> Measurement::mean_weights(size_t block) const {
  const double mean = blocks_[block].total_weight() / static_cast<double>(space_.whole_size());
  std::vector<double> weights(space_.wavenumbers().size(), mean);
  if (space_.components() == 1 || mean == 0) return weights;
  const auto sums = sum_components(space_, blocks_[block].observation().root_weight, team_,
                                   [](double root) { return root * root; });
  const double usual = std::reduce(sums.begin(), sums.end()) / static_cast<double>(sums.size());
  for (size_t shell = 0; shell < weights.size(); ++shell)
    weights[shell] *= sums[shell / space_.component_shells()] / usual;
  return weights;
}

Buffer Measurement::mean_information() {
  const auto shells = space_.entry_shells();
  Buffer table(shells.size());
  fill(team_, table, 0);
  for (const Group& group : groups_) {
    const Buffer gains = group.filter != nullptr ? group.filter->squared_gains(team_) : Buffer();
    for (const size_t block : group.blocks) {
      const auto information = blocks_[block].observation().is_in_cells()
                                   ? mean_weights(block)
                                   : probe_information(block);
      for_each_index(team_, table.size(), [&](size_t entry) {
        table[entry] += information[shells[entry]] * (gains.empty() ? 1 : gains[entry]);
      });
    }
  }
  // An independent mode also shows in the later components.
  const size_t entries = table.size() / space_.components();
  for (size_t entry = 0; !correlations_.empty() && entry < table.size(); ++entry) {
    const Correlations::Matrix& factor = correlations_.factor(shells[entry % entries]);
    for (size_t own = entry / entries, row = own + 1; row < space_.components(); ++row)
      table[entry] += std::pow(factor[row][own], 2) * table[row * entries + entry % entries];
  }
  return table;
}

}  // namespace fieldwright

#include "solvers/vecchia.hpp"

#if defined(__AVX__)
#include <immintrin.h>
#endif

#include <algorithm>
#include <utility>

#include "base/vectors.hpp"
#include "solvers/lane_cholesky.hpp"

namespace fieldwright {

namespace {

constexpr size_t kPanel = LaneCholesky::kPanel;
constexpr size_t kBlocksPerChunk = 256;
constexpr size_t kMostInLastLevel = 128;

// A level is coarse if it has less than this share of the data.
constexpr size_t kDataPerCoarseSite = 10;

// Where its parents are means, which leave little to predict, a block has fewer neighbours.
constexpr size_t kFewerForMeans = 3;

constexpr auto kAllLanes = std::make_index_sequence<kLanes>();
constexpr size_t kNumbersAhead = 256;  // are prefetched

// Lifts a variance by about the rounding error of its row.
constexpr double kLift = 1e-13;

// GCC converts a whole vector of floats in halves, which takes three times as long.
Pack load_widened(const float* source) {
#if defined(__AVX512F__)
  return _mm512_cvtps_pd(_mm256_loadu_ps(source));
#elif defined(__AVX__)
  return _mm256_cvtps_pd(_mm_loadu_ps(source));
#else
  return Pack{source[0], source[1]};
#endif
}

template <size_t... Lane>
Pack gather(const double* values, const std::uint32_t* numbers,
            std::index_sequence<Lane...> /*lanes*/) {
  return Pack{values[numbers[Lane]]...};
}

// The sum of the lanes, in each of them.
template <size_t Step = 1, size_t... Lane>
Pack add_across(Pack pack, std::index_sequence<Lane...> lanes) {
  if constexpr (Step < kLanes) {
    return add_across<2 * Step>(pack + detail::shuffle<(Lane ^ Step)...>(pack, pack), lanes);
  } else {
    return pack;
  }
}

// sums += Rᵀ R values, for a few rows R of this length.
template <size_t Rows>
void add_gram(const float* rows, size_t length, const double* values, double* sums) {
  std::array<Pack, Rows> products{};
  for (size_t j = 0; j < length; j += kLanes) {
    for (size_t i = 0; i < Rows; ++i) {
      products[i] += load_widened(rows + i * length + j) * load_pack(values + j);
    }
  }
  for (Pack& product : products) product = add_across(product, kAllLanes);
  for (size_t j = 0; j < length; j += kLanes) {
    Pack sum = load_pack(sums + j);
    for (size_t i = 0; i < Rows; ++i) sum += load_widened(rows + i * length + j) * products[i];
    store_pack(sum, sums + j);
    // The rows stream from memory, which this loop would leave idle.
    for (size_t i = 0; i < Rows; i += 2)
      __builtin_prefetch(rows + Rows * (2 * length + j) + i * kLanes);
  }
}

}  // namespace

// One worker's means to make chunks.
struct VecchiaFactor::Builder {
  // A block in a lane. Its matrix has the details last, and sites without weight to fill it up.
  struct Lane {
    const std::uint32_t* numbers = nullptr;
    float* rows = nullptr;
    size_t given = 0;
    size_t details = 0;
    size_t first_parent = 0;  // the column of its block's
  };

  void choose_columns(const SiteLevel& level, size_t begin, size_t end, size_t neighbours,
                      Chunk& chunk);
  void fill_rows(const SiteLevel& level, const SiteKernel& kernel, Chunk& chunk);
  void load_sites(const SiteLevel& level, size_t given, size_t size);
  void load_drifts(const SiteLevel& level, const SiteKernel& kernel, size_t given);
  void factorise(const SiteLevel& level, const SiteKernel& kernel);

  SiteLevel::Search search;
  std::vector<std::uint32_t> near;
  std::vector<std::uint32_t> numbers;
  std::array<Lane, kLanes> lanes;
  std::vector<SitePack> sites;
  std::vector<Pack> row;
  LaneCholesky cholesky;
};

void VecchiaFactor::Builder::choose_columns(const SiteLevel& level, size_t begin, size_t end,
                                            size_t neighbours, Chunk& chunk) {
  const auto children = static_cast<std::uint32_t>(level.child_count());
  chunk.first_child = level.block(begin).first_child;
  chunk.children = level.block(end).first_child - chunk.first_child;
  chunk.first_parent = children + level.block(begin).first_parent;
  chunk.parents = level.block(end).first_parent - level.block(begin).first_parent;
  search.radius = 0;  // so that the columns' order does not depend on the worker's last chunk
  numbers.clear();
  for (size_t index = begin; index < end; ++index) {
    const SiteLevel::Block& block = level.block(index);
    const SiteLevel::Block& next = level.block(index + 1);
    const std::uint32_t parents = next.first_parent - block.first_parent;
    const std::uint32_t details = next.first_child - block.first_child - parents;
    if (details == 0) continue;
    const size_t start = numbers.size();
    near.clear();
    level.add_neighbours(index, block.averaged ? neighbours / kFewerForMeans : neighbours, search,
                         near);
    const auto owned =
        std::partition(near.begin(), near.end(), [&](std::uint32_t i) { return !chunk.owns(i); });
    chunk.foreign.insert(chunk.foreign.end(), near.begin(), owned);
    numbers.insert(numbers.end(), near.begin(), owned);
    for (std::uint32_t i = block.first_parent; i < next.first_parent; ++i) {
      numbers.push_back(children + i);
    }
    numbers.insert(numbers.end(), owned, near.end());
    for (std::uint32_t i = block.first_child; i < next.first_child; ++i) {
      if (level.is_detail(i)) numbers.push_back(i);
    }
    chunk.shapes.push_back({static_cast<std::uint32_t>(numbers.size() - start),
                            static_cast<std::uint32_t>(owned - near.begin()), details});
    chunk.entries += details * round_up(numbers.size() - start, kLanes);
  }
  // A whole pack may be gathered for the last block.
  numbers.insert(numbers.end(), kLanes, 0);
  chunk.numbers.assign(numbers.begin(), numbers.end());
  chunk.foreign.shrink_to_fit();
  chunk.foreign_sums = Buffer(chunk.foreign.size());
}

void VecchiaFactor::Builder::fill_rows(const SiteLevel& level, const SiteKernel& kernel,
                                       Chunk& chunk) {
  std::fill_n(chunk.rows, chunk.entries, 0.0F);
  const std::uint32_t* next = chunk.numbers.data();
  float* rows = chunk.rows;
  for (size_t first = 0; first < chunk.shapes.size(); first += kLanes) {
    lanes = {};
    for (size_t lane = 0; lane < std::min(kLanes, chunk.shapes.size() - first); ++lane) {
      const auto [columns, foreign, details] = chunk.shapes[first + lane];
      lanes[lane] = {next, rows, columns - details, details, foreign};
      next += columns;
      rows += details * round_up(columns, kLanes);
    }
    factorise(level, kernel);
  }
}

void VecchiaFactor::Builder::load_sites(const SiteLevel& level, size_t given, size_t size) {
  sites.assign(size, SitePack{});
  for (size_t lane = 0; lane < kLanes; ++lane) {
    const Lane& block = lanes[lane];
    for (size_t column = 0; column < block.given + block.details; ++column) {
      const Site& site = level.site(block.numbers[column]);
      SitePack& pack = sites[column < block.given ? column : column - block.given + given];
      for (size_t axis = 0; axis < 3; ++axis) pack.position[axis][lane] = site.position[axis];
      pack.root_weight[lane] = site.root_weight;
      pack.component[lane] = site.component;
      pack.admixture[lane] = site.admixture;
    }
  }
}

// A neighbourhood's radius is taken from its block's first detail.
void VecchiaFactor::Builder::load_drifts(const SiteLevel& level, const SiteKernel& kernel,
                                         size_t given) {
  const Metric metric = kernel.metric();
  for (size_t lane = 0; lane < kLanes && lanes[lane].details > 0; ++lane) {
    const Lane& block = lanes[lane];
    const Site& centre = level.site(block.numbers[block.given]);
    double squared = 0;
    for (size_t column = 0; column < block.given; ++column) {
      squared = std::max(squared, metric.squared_distance(
                                      centre.position, level.site(block.numbers[column]).position));
    }
    const double radius = std::sqrt(squared);
    const double usual = kernel.drift(centre.component, radius);
    for (size_t i = 0; i < given + block.details; ++i) {
      const std::uint32_t component = sites[i].component[lane];
      sites[i].drift[lane] =
          component == centre.component ? usual : kernel.drift(component, radius);
    }
  }
}

void VecchiaFactor::Builder::factorise(const SiteLevel& level, const SiteKernel& kernel) {
  const size_t given = round_up(std::ranges::max(lanes, {}, &Lane::given).given, kPanel);
  const size_t size = given + round_up(std::ranges::max(lanes, {}, &Lane::details).details, kPanel);
  load_sites(level, given, size);
  if (!level.shares.empty()) load_drifts(level, kernel, given);
  row.resize(size);
  cholesky.resize(size);
  for (size_t i = 0; i < size; ++i) {
    kernel.covariances(sites[i], {sites.data(), i + 1}, row.data());
    for (size_t j = 0; j <= i; ++j) {
      cholesky.at(i, j) = row[j] * sites[i].root_weight * sites[j].root_weight;
    }
    cholesky.at(i, i) = 1 + (1 + kLift) * cholesky.at(i, i);
    // A detail has noise in common with the mean that it is part of.
    for (size_t lane = 0; lane < kLanes && i >= given && !level.shares.empty(); ++lane) {
      const Lane& block = lanes[lane];
      if (i - given >= block.details) continue;
      const size_t child = block.numbers[block.given + i - given];
      const size_t parent = level.child_count() + level.parent_of[child];
      const size_t column = block.first_parent + parent - block.numbers[block.first_parent];
      cholesky.at(i, column)[lane] += level.shares[child];
    }
    if ((i + 1) % kPanel == 0) cholesky.factorise_panel(i + 1 - kPanel);
  }
  for (size_t first = given; first < size; first += kPanel) {
    const Pack* inverse = cholesky.invert_panel(first);
    for (size_t lane = 0; lane < kLanes; ++lane) {
      const Lane& block = lanes[lane];
      const size_t length = round_up(block.given + block.details, kLanes);
      for (size_t i = first - given; i < std::min(first - given + kPanel, block.details); ++i) {
        float* target = block.rows + i * length;
        const auto entry = [&](size_t column) {
          return static_cast<float>(inverse[column * kPanel + i % kPanel][lane]);
        };
        for (size_t j = 0; j < block.given; ++j) target[j] = entry(j);
        for (size_t j = 0; j <= i; ++j) target[block.given + j] = entry(given + j);
      }
    }
  }
}

VecchiaFactor::VecchiaFactor(SiteList sites, Array<std::uint32_t> order, const SiteKernel& kernel,
                             const Neighbours& neighbours, const Team& team)
    : team_(team), order_(std::move(order)) {
  std::vector<Builder> builders(team.count());
  size_t offset = 0;
  size_t longest = 0;
  for (bool last = false; !last;) {
    const size_t children = sites.sites.size();
    last = children <= kMostInLastLevel;
    SiteLevel level(std::move(sites), last, kernel, team);
    const bool coarse = kDataPerCoarseSite * children < order_.size();
    const size_t count = coarse ? neighbours[2] : neighbours[levels_.empty() ? 0 : 1];
    std::vector<Chunk> chunks(ceil_div(level.block_count(), kBlocksPerChunk));
    team.for_tasks(chunks.size(), [&](size_t task, size_t worker) {
      const size_t end = std::min(level.block_count(), (task + 1) * kBlocksPerChunk);
      builders[worker].choose_columns(level, task * kBlocksPerChunk, end, count, chunks[task]);
    });
    size_t entries = 0;
    for (const Chunk& chunk : chunks) entries += chunk.entries;
    Array<float> rows(entries);
    float* next = rows.data();
    for (Chunk& chunk : chunks) {
      chunk.rows = std::exchange(next, next + chunk.entries);
      for (const Chunk::Shape& shape : chunk.shapes)
        longest = std::max<size_t>(longest, shape.columns);
    }
    team.for_tasks(chunks.size(), [&](size_t task, size_t worker) {
      builders[worker].fill_rows(level, kernel, chunks[task]);
    });
    levels_.push_back({offset, children, std::move(level.parent_of), std::move(level.shares),
                       std::move(chunks), std::move(rows)});
    offset += children;
    sites = level.take_parents();
  }
  values_ = Buffer(offset);
  sums_ = Buffer(offset);
  for (size_t i = 0; i < team.count(); ++i) work_.emplace_back(2 * round_up(longest, kLanes));
}

// Three quarters of the data are details of the finest level, and each has a row of floats. Twelve
// share their columns' numbers.
double VecchiaFactor::bytes_per_datum(const Neighbours& neighbours) {
  constexpr double kOwnColumns = 16;
  constexpr double kBytesPerColumn = 4.5;
  constexpr double kVectorBytes = 36;
  const double columns =
      kOwnColumns +
      static_cast<double>(12 * neighbours[0] + 3 * neighbours[1] + neighbours[2]) / 16;
  return kBytesPerColumn * columns + kVectorBytes;
}

// Writes the chunk's part of Gᵀ G: for its children, its parents and the foreign sites.
void VecchiaFactor::multiply(Chunk& chunk, size_t offset, View<double> work) {
  const double* values = &values_[offset];
  double* sums = &sums_[offset];
  std::fill_n(sums + chunk.first_child, chunk.children, 0.0);
  double* gathered = work.data();
  double* products = &work[work.size() / 2];
  double* foreign = chunk.foreign_sums.data();
  const std::uint32_t* numbers = chunk.numbers.data();
  const float* rows = chunk.rows;
  for (const auto [columns, outside, count] : chunk.shapes) {
    const size_t length = round_up(columns, kLanes);
    // Beyond the columns the rows are zero.
    for (size_t j = 0; j < length; j += kLanes) {
      __builtin_prefetch(numbers + j + kNumbersAhead);
      store_pack(gather(values, numbers + j, kAllLanes), gathered + j);
      store_pack(Pack{}, products + j);
    }
    size_t done = 0;
    for (; done + 4 <= count; done += 4)
      add_gram<4>(rows + done * length, length, gathered, products);
    for (; done < count; ++done) add_gram<1>(rows + done * length, length, gathered, products);
    foreign = std::copy_n(products, outside, foreign);
#pragma GCC unroll 4
    for (size_t j = outside; j < columns; ++j) sums[numbers[j]] += products[j];
    numbers += columns;
    rows += count * length;
  }
}

void VecchiaFactor::apply(ConstView<double> data, View<double> result) {
  for_each_index(team_, order_.size(), [&](size_t i) { values_[i] = data[order_[i]]; });
  const auto for_chunks = [&](Level& level, const auto& body) {
    team_.for_tasks(level.chunks.size(),
                    [&](size_t task, size_t worker) { body(level.chunks[task], worker); });
  };
  for (Level& level : levels_) {
    if (level.shares.empty()) break;
    double* values = &values_[level.offset];
    for_chunks(level, [&](const Chunk& chunk, size_t) {
      std::fill_n(values + chunk.first_parent, chunk.parents, 0.0);
      for (size_t i = chunk.first_child; i < chunk.first_child + chunk.children; ++i) {
        values[level.children + level.parent_of[i]] += level.shares[i] * values[i];
      }
    });
  }
  for (auto level = levels_.rbegin(); level != levels_.rend(); ++level) {
    double* sums = &sums_[level->offset];
    for_chunks(*level,
               [&](Chunk& chunk, size_t worker) { multiply(chunk, level->offset, work_[worker]); });
    for (const Chunk& chunk : level->chunks) {
      for (size_t i = 0; i < chunk.foreign.size(); ++i)
        sums[chunk.foreign[i]] += chunk.foreign_sums[i];
    }
    for_each_index(team_, level->shares.size(), [&](size_t i) {
      sums[i] += level->shares[i] * sums[level->children + level->parent_of[i]];
    });
  }
  for_each_index(team_, order_.size(), [&](size_t i) { result[order_[i]] = sums_[i]; });
}

}  // namespace fieldwright

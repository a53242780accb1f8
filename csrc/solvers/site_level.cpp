#include "solvers/site_level.hpp"

#include <utility>

namespace fieldwright {

namespace {

constexpr unsigned kCellBits = 2;
constexpr unsigned kBlockBits = 4;

// Where four blocks hold no more sites than this, those wait for the next level. So blocks are well
// filled however the sites' density varies.
constexpr size_t kMostDeferred = 28;

constexpr size_t kBlocksPerTask = 256;

// A mean stands for its data while its error has less than this share of the noise's power. At 1
// the iterations of a sky map nearly double.
constexpr double kLargestAveragingError = 0.03;

// Among like weights the first site is the parent, so that even data give even lattices.
constexpr double kHeavier = 2;

constexpr double kFirstRadius = 1.1;  // times that which held the last block's neighbours
constexpr double kRadiusGrowth = 1.25;

double weight_of(const Site& site) { return site.root_weight * site.root_weight; }

}  // namespace

SiteLevel::SiteLevel(SiteList children, bool last, const SiteKernel& kernel, const Team& team)
    : children_(std::move(children)), metric_(kernel.metric()), is_detail_(child_count()) {
  std::ranges::fill(is_detail_, 1);
  if (last) {
    blocks_ = {{0, 0, 0, false}, {static_cast<std::uint32_t>(child_count()), 0, 0, false}};
    return;
  }
  parent_of = Array<std::uint32_t>(child_count());
  shares = Array<float>(child_count());
  skip_idle_levels();
  find_blocks();
  layers_.emplace_back(block_count() + 1);
  team.for_tasks(ceil_div(block_count(), kBlocksPerTask), [&](size_t task, size_t) {
    const size_t end = std::min(block_count(), (task + 1) * kBlocksPerTask);
    for (size_t index = task * kBlocksPerTask; index < end; ++index) fill_block(index, kernel);
  });
  stack_nodes();
}

// Drops the keys' last bits while no block would have details.
void SiteLevel::skip_idle_levels() {
  Array<std::uint64_t>& keys = children_.keys;
  std::uint64_t closest = ~std::uint64_t{0};
  for (size_t i = kMostDeferred; i < keys.size(); ++i) {
    closest = std::min(closest, keys[i] ^ keys[i - kMostDeferred]);
  }
  unsigned shift = 0;
  while (closest >> shift >> (kBlockBits + kCellBits) != 0) shift += kCellBits;
  for (size_t i = 0; shift > 0 && i < keys.size(); ++i) keys[i] >>= shift;
}

// Numbers the parents too.
void SiteLevel::find_blocks() {
  // Diagonal blocks follow each other, as on a chessboard.
  constexpr std::array<std::uint8_t, 4> kColours{0, 2, 3, 1};
  const Array<std::uint64_t>& keys = children_.keys;
  std::uint32_t parents = 0;
  size_t cell_begin = 0;
  bool deferred = false;
  Team(1).for_blocks(child_count(), [&](size_t begin, size_t end) {
    for (size_t i = begin; i < end; ++i) {
      const std::uint64_t changed = i > 0 ? keys[i] ^ keys[i - 1] : ~std::uint64_t{0};
      if (changed >> (kBlockBits + kCellBits) != 0) {
        const size_t last = i + kMostDeferred;
        deferred = last >= keys.size() || (keys[i] ^ keys[last]) >> (kBlockBits + kCellBits) != 0;
      }
      if (changed >> (deferred ? kBlockBits + kCellBits : kBlockBits) != 0) {
        blocks_.push_back(
            {static_cast<std::uint32_t>(i), parents, kColours[(keys[i] >> kBlockBits) % 4], true});
      }
      if (deferred || changed >> kCellBits != 0) cell_begin = i;
      size_t like = cell_begin;
      while (children_.sites[like].component != children_.sites[i].component) ++like;
      parent_of[i] = like == i ? parents++ : parent_of[like];
    }
  });
  blocks_.push_back({static_cast<std::uint32_t>(child_count()), parents, 0, false});
  parents_ = {Array<Site>(parents), Array<std::uint64_t>(parents)};
}

void SiteLevel::fill_block(size_t index, const SiteKernel& kernel) {
  Block& block = blocks_[index];
  const size_t end = blocks_[index + 1].first_child;
  Node& node = layers_[0][index];
  size_t next_parent = block.first_parent;
  for (size_t i = block.first_child; i < end; ++i) {
    if (parent_of[i] == next_parent) {
      if (!make_parent(i, end, next_parent, kernel)) block.averaged = false;
      ++next_parent;
    }
    for (size_t axis = 0; axis < 3; ++axis) node.centre[axis] += children_.sites[i].position[axis];
  }
  for (double& sum : node.centre) sum /= static_cast<double>(end - block.first_child);
  double farthest = 0;
  for (size_t i = block.first_child; i < end; ++i) {
    farthest =
        std::max(farthest, metric_.squared_distance(node.centre, children_.sites[i].position));
  }
  node.radius = std::sqrt(farthest);
}

// Of the children from `begin`, which is its first. Returns whether it is their mean.
bool SiteLevel::make_parent(size_t begin, size_t end, size_t parent, const SiteKernel& kernel) {
  const Array<Site>& sites = children_.sites;
  const auto for_children = [&](const auto& body) {
    for (size_t i = begin; i < end; ++i) {
      if (parent_of[i] == parent) body(i);
    }
  };
  size_t heaviest = begin;
  double total = 0;
  for_children([&](size_t i) {
    total += weight_of(sites[i]);
    if (weight_of(sites[i]) > kHeavier * weight_of(sites[heaviest])) heaviest = i;
  });
  Site mean{sites[begin].position, std::sqrt(total), 0, sites[begin].component};
  double spread = 0;
  double admixture = 0;
  for_children([&](size_t i) {
    admixture += weight_of(sites[i]) / total * sites[i].admixture;
    for (size_t axis = 0; axis < 3; ++axis) {
      mean.position[axis] +=
          weight_of(sites[i]) / total * (sites[i].position[axis] - sites[begin].position[axis]);
    }
  });
  for_children([&](size_t i) {
    spread += weight_of(sites[i]) / total *
              (sites[i].spread + metric_.squared_distance(mean.position, sites[i].position));
  });
  mean.spread = static_cast<float>(spread);
  const bool averaged =
      std::isnormal(total) && total * kernel.averaging_error(mean) <= kLargestAveragingError;
  for_children([&](size_t i) {
    shares[i] = averaged ? static_cast<float>(sites[i].root_weight / mean.root_weight)
                         : static_cast<float>(i == heaviest);
  });
  if (averaged) mean.admixture = static_cast<std::int16_t>(std::lround(admixture));
  kernel.project(mean.position);
  is_detail_[heaviest] = 0;
  parents_.sites[parent] = averaged ? mean : sites[heaviest];
  parents_.keys[parent] = children_.keys[begin] >> kCellBits;
  return averaged;
}

// A hierarchy of bounding spheres, up to one that holds all.
void SiteLevel::stack_nodes() {
  std::vector<std::uint64_t> keys(block_count());
  for (size_t i = 0; i < keys.size(); ++i) {
    keys[i] = children_.keys[blocks_[i].first_child] >> kBlockBits;
  }
  while (keys.size() > 1) {
    const std::vector<Node>& below = layers_.back();
    std::vector<Node> layer;
    for (size_t begin = 0, end = 0; begin < keys.size(); begin = end) {
      const std::uint64_t key = keys[begin] >> kCellBits;
      Node node{{}, 0, static_cast<std::uint32_t>(begin)};
      for (; end < keys.size() && keys[end] >> kCellBits == key; ++end) {
        for (size_t axis = 0; axis < 3; ++axis) node.centre[axis] += below[end].centre[axis];
      }
      for (double& sum : node.centre) sum /= static_cast<double>(end - begin);
      for (size_t i = begin; i < end; ++i) {
        const double apart = std::sqrt(metric_.squared_distance(node.centre, below[i].centre));
        node.radius = std::max(node.radius, apart + below[i].radius);
      }
      keys[layer.size()] = key;
      layer.push_back(node);
    }
    const auto count = static_cast<std::uint32_t>(keys.size());
    keys.resize(layer.size());
    layer.push_back({{}, 0, count});
    layers_.push_back(std::move(layer));
  }
}

// Lists the known sites of this node that lie within the search's radius of the block's centre.
void SiteLevel::visit(size_t layer, size_t node, size_t block, Search& search) const {
  const Point& centre = layers_[0][block].centre;
  const Node& here = layers_[layer][node];
  const double squared = metric_.squared_distance(centre, here.centre);
  if (const double reach = search.radius + here.radius; squared > reach * reach) {
    search.nearest_beyond = std::min(search.nearest_beyond, std::sqrt(squared) - here.radius);
  } else if (layer > 0) {
    for (size_t i = here.first; i < layers_[layer][node + 1].first; ++i) {
      visit(layer - 1, i, block, search);
    }
  } else if (node != block) {
    const bool earlier =
        std::pair(blocks_[node].colour, node) < std::pair(blocks_[block].colour, block);
    const auto start = [&](const Block& of) {
      return earlier ? of.first_child : static_cast<std::uint32_t>(child_count()) + of.first_parent;
    };
    for (std::uint32_t i = start(blocks_[node]); i < start(blocks_[node + 1]); ++i) {
      const double distance = metric_.squared_distance(centre, site(i).position);
      if (distance <= search.radius * search.radius) {
        search.found.emplace_back(static_cast<float>(distance), i);
      } else {
        search.nearest_beyond = std::min(search.nearest_beyond, search.radius);
      }
    }
  }
}

void SiteLevel::add_neighbours(size_t block, size_t count, Search& search,
                               std::vector<std::uint32_t>& numbers) const {
  if (block_count() == 1 || count == 0) return;
  const double widest = layers_.back()[0].radius;
  auto& found = search.found;
  // After a sparse region the guess may be far too large for a dense one.
  constexpr double kMostRadii = 8;
  search.radius = std::min(search.radius, kMostRadii * layers_[0][block].radius);
  while (true) {
    found.clear();
    search.nearest_beyond = HUGE_VAL;
    visit(layers_.size() - 1, 0, block, search);
    if (found.size() >= count || search.nearest_beyond == HUGE_VAL) break;
    search.radius = kRadiusGrowth * std::max({search.radius, search.nearest_beyond, 1e-9 * widest});
  }
  if (found.size() > count) {
    const auto last = found.begin() + static_cast<std::ptrdiff_t>(count) - 1;
    std::nth_element(found.begin(), last, found.end());
    search.radius = std::sqrt(last->first);
    found.resize(count);
  }
  search.radius *= kFirstRadius;
  for (const auto& [distance, number] : found) numbers.push_back(number);
}

}  // namespace fieldwright

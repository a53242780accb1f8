// One step from fine sites to a quarter as many, and which of both lie near each other.
#pragma once

#include <utility>
#include <vector>

#include "base/team.hpp"
#include "solvers/sites.hpp"

namespace fieldwright {

// The sites of one component in one cell of the quadtree have one parent. It is their weighted mean
// if the noise hides how that differs from a point's value, and else the heaviest of them. The
// others are its *details*. Sites are numbered with the children first, and the parents after them.
//
// A block is four such cells. The blocks have an order, in which each adds its details to the
// parents and to the details of the earlier ones.
class SiteLevel {
 public:
  struct Block {
    std::uint32_t first_child;
    std::uint32_t first_parent;  // among the parents
    std::uint8_t colour;
    bool averaged;  // every parent is a mean
  };

  // The work space of a search.
  struct Search {
    double radius = 0;  // a guess, from the last block
    double nearest_beyond = 0;
    std::vector<std::pair<float, std::uint32_t>> found;
  };

  // The `last` level has no parents: it is one block, of details alone.
  SiteLevel(SiteList children, bool last, const SiteKernel& kernel, const Team& team);

  size_t child_count() const { return children_.sites.size(); }
  size_t block_count() const { return blocks_.size() - 1; }
  const Block& block(size_t index) const { return blocks_[index]; }  // and one after the last
  bool is_detail(size_t child) const { return is_detail_[child] != 0; }
  const Site& site(size_t number) const {
    return number < child_count() ? children_.sites[number]
                                  : parents_.sites[number - child_count()];
  }

  // Appends the `count` nearest sites of other blocks that are known before this one's details.
  void add_neighbours(size_t block, size_t count, Search& search,
                      std::vector<std::uint32_t>& numbers) const;

  // A parent's datum is the sum of its children's times their shares, whose squares add up to 1.
  Array<std::uint32_t> parent_of;
  Array<float> shares;

  SiteList take_parents() { return std::move(parents_); }

 private:
  // Of a block or, in the layers above, of up to four nodes of the layer below.
  struct Node {
    Point centre;
    double radius;
    std::uint32_t first;
  };

  void skip_idle_levels();
  void find_blocks();
  void fill_block(size_t index, const SiteKernel& kernel);
  bool make_parent(size_t begin, size_t end, size_t parent, const SiteKernel& kernel);
  void stack_nodes();
  void visit(size_t layer, size_t node, size_t block, Search& search) const;

  SiteList children_;
  SiteList parents_;
  Metric metric_;
  Array<std::uint8_t> is_detail_;
  std::vector<Block> blocks_;
  std::vector<std::vector<Node>> layers_;  // each with one more, that marks its end
};

}  // namespace fieldwright

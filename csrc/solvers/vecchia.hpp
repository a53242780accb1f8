// A sparse inverse Cholesky factor of the covariance of data at points (Vecchia 1988).
#pragma once

#include <vector>

#include "base/team.hpp"
#include "solvers/site_level.hpp"

namespace fieldwright {

// C⁻¹ ≈ Gᵀ G, where each row of G is a datum less its prediction from the nearest earlier ones,
// over the deviation that is left. The data go from coarse to fine, level by level (SiteLevel). The
// details of a block share their neighbours, and so one small factorisation (Guinness 2018).
//
// However poor the approximation, Gᵀ G is positive definite. G is stored as floats.
class VecchiaFactor {
 public:
  // How many sites of other blocks a block is conditioned on: on the finest level, on the next, and
  // on those with so few sites that more cost little.
  using Neighbours = std::array<size_t, 3>;

  // Site i is datum `order[i]`.
  VecchiaFactor(SiteList sites, Array<std::uint32_t> order, const SiteKernel& kernel,
                const Neighbours& neighbours, const Team& team);

  // About what it will keep. Blocks whose parents are means take less.
  static double bytes_per_datum(const Neighbours& neighbours);

  // result = Gᵀ G data. The two may be the same array.
  void apply(ConstView<double> data, View<double> result);

 private:
  // The rows of consecutive blocks. No other chunk of the level adds to its children and parents.
  struct Chunk {
    // The columns are foreign sites, the block's parents, other neighbours, and then its details.
    struct Shape {
      std::uint32_t columns;
      std::uint32_t foreign;
      std::uint32_t rows;
    };

    bool owns(std::uint32_t number) const {
      return number - first_child < children || number - first_parent < parents;
    }

    std::uint32_t first_child, children, first_parent, parents;
    std::vector<Shape> shapes;
    std::vector<std::uint32_t> numbers;  // of each block's columns
    size_t entries;
    float* rows;                         // each a whole number of packs long
    std::vector<std::uint32_t> foreign;  // those of `numbers` that it does not own
    Buffer foreign_sums;
  };

  struct Level {
    size_t offset;  // of its children in `values_` and `sums_`; its parents follow them
    size_t children;
    Array<std::uint32_t> parent_of;
    Array<float> shares;
    std::vector<Chunk> chunks;
    Array<float> rows;
  };

  struct Builder;

  void multiply(Chunk& chunk, size_t offset, View<double> work);

  Team team_;
  Array<std::uint32_t> order_;
  std::vector<Level> levels_;  // from fine to coarse
  Buffer values_;
  Buffer sums_;
  std::vector<Buffer> work_;  // of each worker
};

}  // namespace fieldwright

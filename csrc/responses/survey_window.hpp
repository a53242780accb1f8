// The fraction of galaxies that a survey sees, averaged over the cells of a grid.
#pragma once

#include <array>
#include <cstdint>

#include "base/team.hpp"
#include "base/view.hpp"

namespace fieldwright {

// Angular completeness times radial selection, for an observer at the origin.
struct SurveyWindow {
  ConstView<double> completeness;  // a HEALPix map in RING order
  std::array<double, 9> rotation;  // from the grid's axes to the map's, row by row
  ConstView<double> selection;     // at even steps from `nearest` to `farthest`; zero outside
  double nearest;
  double farthest;
};

struct CellLayout {
  std::array<size_t, 3> shape;
  std::array<double, 3> origin;
  std::array<double, 3> cell_size;
};

// Goes from blocks of cells to cells to quasi-random points. A block under unseen sky is skipped,
// and one under even completeness needs only distances. A cell takes a few points where the window
// is smooth, and many where it has an edge. Cells marked in `occupied` hold galaxies, so some part
// of them is seen; they are searched until it is found, or a quarter of a million points miss it.
void average_window(const SurveyWindow& window, const CellLayout& cells,
                    ConstView<std::uint8_t> occupied, const Team& team, View<double> average);

}  // namespace fieldwright

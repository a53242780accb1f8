"""A periodic box around a survey, with a gap that keeps its opposite sides apart."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fieldwright.model import inputs
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid
from fieldwright.model.team import ALONE, Team
from fieldwright.surveys import quantities, shares

_DEFAULT_CELLS = 128

# Beyond 40 Mpc/h the correlation function of matter is under 0.02.
_LEAST_GAP = 40.0
_GAP_SHARE = 0.1


def gap_for(width: float) -> float:
    return max(_LEAST_GAP, _GAP_SHARE * width)


@dataclass(frozen=True)
class Cone:
    """The bounds of a footprint's directions along each axis, and the distance where it starts."""

    low: Floats
    high: Floats
    nearest: float

    @classmethod
    def through(cls, directions: Floats, nearest: float, team: Team = ALONE) -> "Cone":
        """A footprint reaches a little beyond its galaxies, for which the gap has room."""
        return cls(*shares.bounds(team, directions), nearest)

    @classmethod
    def around(cls, cones: Sequence["Cone"]) -> "Cone":
        lows, highs, nearest = zip(*((c.low, c.high, c.nearest) for c in cones), strict=True)
        return cls(np.min(lows, axis=0), np.max(highs, axis=0), min(nearest))

    def corners(self, farthest: float) -> tuple[Floats, Floats]:
        ends = np.array([[self.nearest], [farthest]])
        return (ends * self.low).min(axis=0), (ends * self.high).max(axis=0)

    def grid_around(self, farthest: float, cells: int) -> Grid:
        """The smallest padded box, of cubic cells with ``cells`` along its longest axis."""
        from scipy.fft import next_fast_len

        low, high = self.corners(farthest)
        widths = high - low + gap_for(max(high - low))
        size = widths.max() / cells
        shape = [min(cells, next_fast_len(int(np.ceil(w / size)), real=True)) for w in widths]
        box = size * np.array(shape)
        return Grid(shape, box.tolist(), ((low + high - box) / 2).tolist())

    def cube_around(self, farthest: float, cells: int, side: float) -> Grid:
        """A cube centred on as much of the survey as fits in it."""
        low, high = self.corners(self.reach(farthest, np.full(3, side)))
        return Grid((cells,) * 3, side, ((low + high - side) / 2).tolist())

    def reach(self, farthest: float, box: Floats, origin: Floats | None = None) -> float:
        """The greatest distance, up to ``farthest``, at which the survey fits with its gap."""

        def fits(distance: float) -> bool:
            low, high = self.corners(distance)
            inside = origin is None or bool(((low >= origin) & (high <= origin + box)).all())
            return inside and bool((high - low + gap_for(max(high - low)) <= box + 1e-6).all())

        if fits(farthest):
            return farthest
        fitting, too_far = self.nearest, farthest
        for _ in range(50):
            middle = (fitting + too_far) / 2
            fitting, too_far = (middle, too_far) if fits(middle) else (fitting, middle)
        if fitting == self.nearest:
            raise ValueError(
                f"A box of {' × '.join(f'{side:g}' for side in box)} Mpc/h cannot hold any of the "
                f"survey with a gap of {_LEAST_GAP:g} Mpc/h against wrapping. Give a larger box "
                "around the survey, or none."
            )
        return fitting


def choose_grid(
    cone: Cone, farthest: float, cells: int | None, box: float | None, space: Grid | None
) -> Grid:
    if space is not None:
        if not isinstance(space, Grid) or space.ndim != 3 or (cells, box) != (None, None):
            raise ValueError("space must be a Grid of three axes, and replaces cells and box.")
        return space
    count = _DEFAULT_CELLS if cells is None else inputs.whole_number(cells, "cells", 2)
    if box is None:
        return cone.grid_around(farthest, count)
    return cone.cube_around(
        farthest, count, inputs.positive_number(quantities.lengths(box, "box").tolist(), "box")
    )

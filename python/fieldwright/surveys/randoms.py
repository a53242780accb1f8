"""Sums a random catalogue, piece by piece, in cells, on the sky and in shells."""

import os
from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fieldwright.model import healpix
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid
from fieldwright.model.team import Team
from fieldwright.surveys import quantities, shares
from fieldwright.surveys.catalogue import Galaxies, require_angles
from fieldwright.surveys.cosmology import Cosmology, comoving_distance
from fieldwright.surveys.radial import fine_edges
from fieldwright.surveys.slabs import Placed
from fieldwright.surveys.weights import checked_weights

_PIECE = 2**16  # rows, whose work arrays stay in the cache
_KEPT_ROWS = 2**15  # as they were given, to tell what is wrong with them
_TABLE = 4096  # steps in redshift; a line between two is right to 1e-7 of the range
_FINEST_NSIDE = 1024
_SHELLS_PER_CELL = 8
# With this many galaxies in a typical pixel, clustering leaves no pixel and its neighbours empty.
_SURE_COUNT = 100

_FORM = (
    "randoms must be (ra, dec, z) or (ra, dec, z, weights), where z may be None; or a list or an "
    "iterator of such pieces."
)


@dataclass(frozen=True)
class Piece:
    ra: Floats  # degrees
    dec: Floats
    redshifts: Floats | None
    weights: Floats | None


_NO_ROWS = Piece(np.zeros(0), np.zeros(0), None, None)


def _given(piece: Piece) -> list[Floats]:
    return [each for each in (piece.redshifts, piece.weights) if each is not None]


def is_one_catalogue(source: Any) -> bool:
    """Columns, and not a list of sets of them."""
    if isinstance(source, np.ndarray):
        return source.ndim == 2
    first: Any = source[0] if isinstance(source, tuple | list) and source else ()
    if not isinstance(first, Sized) or isinstance(first, str) or getattr(first, "ndim", 1) == 0:
        return False
    if isinstance(first, np.ndarray) and first.shape == (0,):  # a rank's share may be empty
        return True
    value = next(iter(cast(Any, first)), "")
    return np.ndim(value) == 0 and not isinstance(value, str | os.PathLike)


@dataclass(frozen=True)
class Randoms:
    parts: Iterable[Any]

    @classmethod
    def of(cls, source: Any) -> "Randoms":
        if isinstance(source, str) or not isinstance(source, Iterable):
            raise TypeError(f"{_FORM} For a file, use fieldwright.applications.galaxies.")
        if isinstance(source, tuple | list) and source and hasattr(source[0], "shape"):
            return cls([source] if np.ndim(source[0]) == 1 else source)
        return cls([source] if is_one_catalogue(source) else source)

    def __iter__(self) -> Iterator[Piece]:
        for part in self.parts:
            if not hasattr(part, "__len__") or len(part) not in (2, 3, 4):
                raise ValueError(_FORM)
            columns = [
                None
                if each is None
                else np.asanyarray(each)
                if isinstance(each, list | tuple)
                else each
                for each in (*part, None, None)[:4]
            ]
            shapes = {np.shape(each) for each in columns if each is not None}
            if len(shapes) != 1 or len(min(shapes)) != 1:
                raise ValueError(f"The randoms' columns must be 1-D and of one length: {shapes}.")
            for start in range(0, min(shapes)[0], _PIECE):
                ra, dec, z, weights = (
                    None if each is None else each[start : start + _PIECE] for each in columns
                )
                ra = quantities.degrees(ra, "The randoms' ra")
                yield Piece(
                    ra,
                    quantities.degrees(dec, "The randoms' dec"),
                    None if z is None else quantities.redshifts(z, "The randoms' redshift"),
                    None if weights is None else checked_weights(weights, ra.size),
                )


def nested_pixels(nside: int, directions: Any) -> NDArray[np.int64]:
    return healpix.vec2pix(nside, *directions, nest=True)


def coarsening(
    pixels: NDArray[np.int64], counts: NDArray[np.int64], nside: int, typical: float
) -> int:
    """How many levels up the median pixel that holds any points holds ``typical`` of them.

    The pixels are distinct and sorted.
    """
    levels = 0
    while nside >> levels > 1 and not np.median(counts) >= typical:
        (pixels, counts), levels = shares.merged(pixels >> 2, counts), levels + 1
    return levels


def _surroundings(
    pixels: NDArray[np.int64], counts: NDArray[np.int64], nside: int
) -> NDArray[np.bool_]:
    """A coarse map of all the sky that the galaxies' survey could cover."""
    levels = coarsening(pixels, counts, nside, _SURE_COUNT)
    held, near = np.unique(pixels >> 2 * levels), np.zeros(12 * (nside >> levels) ** 2, bool)
    around = healpix.get_all_neighbours(nside >> levels, held, nest=True)
    near[np.r_[held, around[around >= 0]]] = True
    return near


class RandomSums:
    """Of the randoms' weights, within the galaxies' distances and about their part of the sky.

    Randoms without redshifts are summed on the sky alone. Each rank goes through its share of them,
    and ends with its slab of ``cells`` and with all the other sums.
    """

    def __init__(
        self, randoms: Randoms, galaxies: Galaxies, grid: Grid, cosmology: Cosmology
    ) -> None:
        self._grid, team = grid, grid._team
        nearest, farthest = map(float, shares.bounds(team, galaxies.distances))
        self.ends = nearest, farthest
        # Pixels are at most half as wide as the farthest cell.
        wanted = 2 * self.ends[1] / min(grid.cell_size)
        self.nside = int(np.clip(2 ** np.ceil(np.log2(wanted)), 64, _FINEST_NSIDE))
        self.of_galaxies = nested_pixels(self.nside, galaxies.directions)
        self.occupied = shares.distinct(team, self.of_galaxies)  # the pixels, and their counts
        self.near = _surroundings(*self.occupied, self.nside)
        self._shift = (12 * self.nside**2 // self.near.size).bit_length() - 1
        self.span = tuple(map(float, shares.bounds(team, galaxies.redshifts)))
        self._table = comoving_distance(np.linspace(0, self.span[1], _TABLE + 1), cosmology)
        self._steps = np.diff(self._table, append=self._table[-1])
        self.edges = fine_edges(self.ends[1], grid, _SHELLS_PER_CELL)
        self.cells, self.pixels = np.zeros(grid._local_size), np.zeros(12 * self.nside**2)
        self.shells = np.zeros(self.edges.size - 1)
        self.rows = self.blank = self.in_range = self.used = 0
        self.squares, self.reached = 0.0, (np.inf, -np.inf)
        self.kept, self._stride = np.empty((3, 0)), 1
        kinds: set[tuple[bool, bool]] = set()
        pieces = iter(randoms)
        while True:
            piece = next(pieces, None)
            own = [(piece.redshifts is not None, piece.weights is not None)] if piece else []
            if not (found := set().union(*team.gather(own))):
                break
            if not kinds:
                first = piece or _NO_ROWS
                shares.require_shares(team, "randoms", first.ra, first.dec, *_given(first))
            if len(kinds := kinds | found) > 1:
                raise ValueError(
                    "Some of the randoms have redshifts or weights, and some do not. Give them all "
                    "the same columns."
                )
            self._add_in_cells(*self._add(piece or _NO_ROWS))
        if not kinds:
            raise ValueError("There are no randoms. An iterator of them can be used only once.")
        self.has_redshifts, self.has_weights = kinds.pop()
        self._join(team)

    def _join(self, team: Team) -> None:
        self.pixels, self.shells = team.sums(self.pixels), team.sums(self.shells)
        counts = team.sums([self.rows, self.blank, self.in_range, self.used])
        self.rows, self.blank, self.in_range, self.used = map(int, counts)
        self.squares = team.sum(self.squares)
        self.reached = team.min(self.reached[0]), team.max(self.reached[1])
        stride = int(team.max(self._stride)) // self._stride
        self.kept = shares.thinned(team, self.kept[:, ::stride], _KEPT_ROWS + 1)

    def _add_in_cells(self, numbers: NDArray[np.intp], weights: Floats) -> None:
        placed = Placed(self._grid._team, self._grid.shape, numbers)
        np.add.at(self.cells, placed.cells, placed.send(weights))

    @property
    def dispersion(self) -> float:
        """⟨w²⟩ / ⟨w⟩: the variance of a sum of weights, over its mean."""
        return float(self.squares / self.pixels.sum())

    def _keep_some(self, piece: Piece) -> None:
        """Every so many rows, since a file may be sorted."""
        z = np.full(piece.ra.size, np.nan) if piece.redshifts is None else piece.redshifts
        some = slice(-self.rows % self._stride, None, self._stride)
        self.kept = np.hstack([self.kept, [piece.ra[some], piece.dec[some], z[some]]])
        while self.kept.shape[1] > _KEPT_ROWS:
            self.kept, self._stride = self.kept[:, ::2], 2 * self._stride
        self.rows += z.size

    def _add(self, piece: Piece) -> tuple[NDArray[np.intp], Floats]:
        """To all sums but the cells'. Gives the cell and the weight of those that have one."""
        self._keep_some(piece)
        ra, dec, z, weights = piece.ra, piece.dec, piece.redshifts, piece.weights
        require_angles(ra, dec, "The randoms' ra", "The randoms' dec")
        good = np.isfinite(ra + dec) & (True if weights is None else weights > 0)
        if z is not None:
            good &= np.isfinite(z)
        self.blank += good.size - int(np.count_nonzero(good))
        if z is not None:
            good &= (z >= self.span[0]) & (z <= self.span[1])
        rows: Any = slice(None) if good.all() else np.flatnonzero(good)
        # Single precision places a point to 2e-7 of its distance, and its sine is much faster.
        lon, lat = ((each[rows] * (np.pi / 180)).astype(np.float32) for each in (ra, dec))
        across = np.cos(lat)
        directions = np.array([across * np.cos(lon), across * np.sin(lon), np.sin(lat)], np.float64)
        pixels = nested_pixels(self.nside, directions)
        self.in_range += pixels.size
        weights = np.ones(pixels.size) if weights is None else weights[rows]
        weights = weights * self.near[pixels >> self._shift]
        numbers = np.zeros(0, np.intp)
        if z is not None and pixels.size:
            numbers = self._add_in_space(directions, z[rows], weights)
        np.add.at(self.pixels, pixels, weights)
        self.used += int(np.count_nonzero(weights))
        self.squares += weights @ weights
        return numbers, weights[: numbers.size]

    def _add_in_space(
        self, directions: Floats, redshifts: Floats, weights: Floats
    ) -> NDArray[np.intp]:
        """Gives their cells. The weights of those outside the grid become zero."""
        grid, places = self._grid, redshifts * (_TABLE / self.span[1])
        below = places.astype(np.intp)
        distances = self._table[below] + (places - below) * self._steps[below]
        numbers = np.zeros(distances.size)
        for along, start, size, cells in zip(
            directions, grid.origin, grid.cell_size, grid.shape, strict=True
        ):
            index = np.floor((along * distances - start) / size)
            if index.min() < 0 or index.max() >= cells:
                weights *= (index >= 0) & (index < cells)
                index = index.clip(0, cells - 1)
            numbers = numbers * cells + index
        shells = (distances / self.edges[1]).astype(np.intp)
        self.shells += np.bincount(shells, weights, self.shells.size)
        self.reached = min(self.reached[0], distances.min()), max(self.reached[1], distances.max())
        return numbers.astype(np.intp)

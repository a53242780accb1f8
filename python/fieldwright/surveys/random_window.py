"""The expected counts from randoms, without their shot noise.

The first guess is a map of the sky times a function of distance, each of which is made from all
the randoms. The counts in cells then correct it, as far as they differ by more than their noise.
What remains of that noise is added to the galaxies' own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model import healpix
from fieldwright.model.inputs import Floats, warn
from fieldwright.model.spaces import Grid
from fieldwright.model.team import Team
from fieldwright.surveys import shares
from fieldwright.surveys.catalogue import Galaxies
from fieldwright.surveys.clustering import MatterPower
from fieldwright.surveys.cosmology import Cosmology
from fieldwright.surveys.counting import Expectation
from fieldwright.surveys.footprint import Footprint
from fieldwright.surveys.radial import cell_averages, in_cells, midpoints
from fieldwright.surveys.random_checks import check_cover
from fieldwright.surveys.randoms import Randoms, RandomSums, nested_pixels
from fieldwright.surveys.selection import radial_misfit
from fieldwright.surveys.shrinkage import shrink_cells, shrink_pixels
from fieldwright.surveys.slabs import with_margin
from fieldwright.surveys.tally import FEWEST_TO_COMPARE, Tally

_UNEVEN = 0.1  # a change of completeness to the next cell, from which a cell takes several points
_POINTS = 2**23  # for all such cells together
_STEPS = np.array([0.8191725133961645, 0.6710436067037893, 0.5497004779019703])  # Roberts's R₃
_SLIVER = 0.02  # the share of a cell that is taken as seen, if it holds a point and none was found
_FOOTPRINT_NSIDE = 256


@dataclass(frozen=True)
class RandomWindow:
    footprint: Footprint
    expectation: Expectation | None  # None for randoms without redshifts
    notes: tuple[str, ...]
    misfit: str


class _Pyramid:
    """A NESTED map at every resolution."""

    def __init__(self, values: Floats, nside: int) -> None:
        levels = [values]
        while levels[-1].size > 12:
            levels.append(levels[-1].reshape(-1, 4).mean(axis=1))
        self.levels, self._nside, self._values = levels, nside, np.concatenate(levels)
        self._starts = np.cumsum([0, *(level.size for level in levels[:-1])])

    def at(self, points: Floats, width: float) -> Floats:
        """Its mean in a pixel that has about this width at each point's distance."""
        distances = np.sqrt(np.einsum("ij,ij->j", points, points)) + 1e-9 * width
        levels = np.log2(width * self._nside / distances).clip(0, len(self.levels) - 1)
        levels = (levels + 0.5).astype(np.intp)
        pixels = nested_pixels(self._nside, points + 1e-9 * width)
        return np.asarray(self._values[self._starts[levels] + (pixels >> 2 * levels)])

    def footprint(self, nside: int) -> Footprint:
        nside = min(nside, self._nside)
        values = self.levels[(self._nside // nside).bit_length() - 1]
        return Footprint(healpix.in_ring_order(nside, values / values.max()), np.eye(3), nside)


def _centres(grid: Grid, cells: NDArray[np.intp]) -> Floats:
    """Of cells of the slab."""
    places = np.transpose(np.unravel_index(cells + grid._first_cell, grid.shape))
    return np.ascontiguousarray(((places + 0.5) * grid.cell_size + grid.origin).T)


def _mean_where_seen(values: Floats, team: Team, factor: float = 1.0) -> float:
    return factor * team.sum(values.sum()) / team.total(int(np.count_nonzero(values)))


def _uneven_cells(values: Floats, in_range: NDArray[np.bool_], grid: Grid) -> NDArray[np.intp]:
    step = _mean_where_seen(values, grid._team, _UNEVEN)
    values, own = with_margin(grid._team, values, grid.shape[0], 1)
    in_range = with_margin(grid._team, in_range, grid.shape[0], 1)[0]
    uneven = np.zeros(values.shape, bool)
    for axis in range(3):
        turned, marks, inside = (np.moveaxis(each, axis, 0) for each in (values, uneven, in_range))
        differs = (np.abs(turned[1:] - turned[:-1]) > step) & inside[1:] & inside[:-1]
        marks[1:] |= differs
        marks[:-1] |= differs
    return np.flatnonzero(uneven[own])


def _completeness(sky: _Pyramid, grid: Grid, in_range: NDArray[np.bool_]) -> Floats:
    """Averaged over each cell. It need not be exact, since the counts correct it."""
    size, values = float(np.mean(grid.cell_size)), np.zeros(grid._local_shape)
    x, y, z = grid.centres()
    across = np.array(np.broadcast_arrays(y[0], z[0]))
    for plane, at, chosen in zip(values, x.flat, in_range, strict=True):
        points = across[:, chosen]
        plane[chosen] = sky.at(np.vstack([np.full(points.shape[1], at), points]), size)
    cells = _uneven_cells(values, in_range, grid)
    pairs = int(np.clip(_POINTS // (2 * grid._team.total(cells.size) + 1), 1, 16))
    offsets = (np.outer(np.arange(1, pairs + 1), _STEPS) + 0.5) % 1 - 0.5
    offsets = np.vstack([offsets, -offsets]) * grid.cell_size
    for some in np.array_split(cells, 1 + cells.size // 2**15):
        centres, width = _centres(grid, some), size / np.sqrt(2 * pairs)
        found = [sky.at(centres + offset[:, np.newaxis], width) for offset in offsets]
        values.ravel()[some] = np.mean(found, axis=0)
    return values


def _largest_around(values: Floats, cells: NDArray[np.intp], grid: Grid) -> Floats:
    values, own = with_margin(grid._team, values, grid.shape[0], 1)
    if not cells.size:
        return np.zeros(0)
    cells = cells + own.start * values[0].size
    places, largest = np.array(np.unravel_index(cells, values.shape)), np.zeros(cells.size)
    for step in np.ndindex(3, 3, 3):
        moved: Any = tuple(places + np.array(step)[:, np.newaxis] - 1)
        neighbours = np.ravel_multi_index(moved, values.shape, mode="clip")
        largest = np.maximum(largest, values.ravel()[neighbours])
    return largest


def _radial_density(sums: RandomSums) -> Floats:
    return np.asarray(sums.shells / np.diff(sums.edges**3))


def _in_space(sums: RandomSums, sky: _Pyramid, galaxies: Galaxies, grid: Grid) -> Expectation:
    radial = in_cells(sums.edges, cell_averages(sums.edges, _radial_density(sums), grid), grid)
    guess = _completeness(sky, grid, radial > 0)
    team = grid._team
    peak = team.max(radial.max(initial=0))
    typical = _mean_where_seen(guess, team) * peak
    guess *= radial
    counts = sums.cells.reshape(grid._local_shape)
    counts /= sums.dispersion
    missed = (counts > 0) & (guess == 0)
    guess[missed] = _SLIVER * typical * np.maximum(radial[missed] / peak, 1e-6)
    del radial
    window, noise = shrink_cells(counts, guess, team)
    # The guess has the noise of the sky's map: one mode among the cells of a line of sight.
    depth = sums.shells.sum() ** 2 / (sums.shells @ sums.shells) * sums.edges[1]
    noise += (1 - noise) * min(np.mean(grid.cell_size) / depth, 1)
    # A galaxy proves that some of its cell is seen, if the window comes near.
    placed = galaxies.placed(grid)
    cells = np.unique(placed.cells)
    cells = cells[window.ravel()[cells] == 0]
    window.ravel()[cells] = _SLIVER * _largest_around(window, cells, grid)
    galaxies.keep(placed.read(window) > 0, "not covered by the randoms")
    return Expectation([window.ravel()], noise=noise.ravel())


def _radial_misfit(
    sums: RandomSums, footprint: Footprint, galaxies: Galaxies, power: MatterPower | None
) -> str:
    distances, weights, team = galaxies.distances, galaxies.weights, galaxies.team
    radii = np.linspace(*sums.ends, 2049)
    below = np.interp(radii, sums.edges, np.r_[0, np.cumsum(sums.shells)])
    selection = np.diff(below, prepend=below[0]) / radii**2
    if galaxies.count < FEWEST_TO_COMPARE or not radial_misfit(
        radii, selection, distances, weights, 0, team
    ):
        return ""
    tally = Tally(footprint, galaxies.directions, distances, weights, sums.ends, power, team)
    if not radial_misfit(radii, selection, distances, weights, tally.cumulative_deviation(), team):
        return ""
    mean = np.average(midpoints(sums.edges), weights=sums.shells)
    own = shares.mean(team, distances * tally.weights) / shares.mean(team, tally.weights)
    return (
        f"The randoms' redshifts do not follow the galaxies': their mean distances are {mean:.4g} "
        f"and {own:.4g} Mpc/h, and clustering cannot explain "
        "the difference in shape. It will show as false shells. Check that the randoms are of this "
        "sample, with its cuts, its weights and its unit."
    )


def from_randoms(
    randoms: Randoms,
    galaxies: Galaxies,
    grid: Grid,
    cosmology: Cosmology,
    power: MatterPower | None,
) -> RandomWindow:
    team = galaxies.team
    least, most = shares.bounds(team, galaxies.distances)
    if most - least < 1e-4 * most:
        raise ValueError("All galaxies are at one distance. Check the column of redshifts.")
    sums = RandomSums(randoms, galaxies, grid, cosmology)
    misfit = check_cover(sums, galaxies)
    near = np.repeat(sums.near, sums.pixels.size // sums.near.size).astype(np.float64)
    sky = _Pyramid(shrink_pixels(sums.pixels / sums.dispersion, near), sums.nside)
    each = sums.pixels.sum() / sums.dispersion / galaxies.count
    note = (
        f"{sums.used:,} of {sums.rows:,} randoms lie within the galaxies' range, and "
        f"{'with their weights ' * sums.has_weights}count as {each:.3g} for each galaxy."
    )
    if not sums.has_redshifts:
        note += " They have no redshifts, so they give only the completeness, smoothed."
        footprint = sky.footprint(sums.nside)
        galaxies.keep(footprint.at(galaxies.directions) > 0, "not covered by the randoms")
        return RandomWindow(footprint, None, (note,), misfit)
    footprint = sky.footprint(_FOOTPRINT_NSIDE)
    if not misfit and (misfit := _radial_misfit(sums, footprint, galaxies, power)):
        warn(misfit)
    expectation = _in_space(sums, sky, galaxies, grid)
    assert expectation.noise is not None
    window = expectation.windows[0]
    kept = team.sum(float(expectation.noise @ window)) / team.sum(window.sum())
    note += (
        " They give the expected counts. Their shot noise is smoothed away where the window is "
        f"smooth, and the rest adds {kept / each:.1%} to the "
        "galaxies' own."
    )
    return RandomWindow(footprint, expectation, (note,), misfit)

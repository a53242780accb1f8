"""Counts galaxies in cells, and finds how many each cell would hold in a uniform universe."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright.model import inputs
from fieldwright.model.gridding import Gridding, require_gridding
from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian, Poisson
from fieldwright.model.spaces import Grid
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.blas import serial_blas
from fieldwright.surveys import footprint as sky
from fieldwright.surveys import quantities
from fieldwright.surveys.box import Cone
from fieldwright.surveys.clustering import MatterPower
from fieldwright.surveys.cosmology import OMEGA_M, comoving_distance
from fieldwright.surveys.gridding import coarsen, from_half_cells, half_cells
from fieldwright.surveys.selection import Selection, selection_range
from fieldwright.surveys.selection_error import add_selection_error
from fieldwright.surveys.weights import checked_weights, variance_over_mean
from fieldwright.surveys.window import Window, fitted_window, given_window

_DEFAULT_CELLS = 128
_HIGHEST_REDSHIFT = 20
_FLOATS_PER_GALAXY = 18

# What the leanest method takes, so that a grid that none could use is refused before it is filled.
FLOATS_PER_CELL = 9.5

# With more of the galaxies than this on unseen sky, the map is probably in another frame.
_TOO_MANY_OUTSIDE = 0.05


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Survey:
    """A catalogue in cells.

    Attributes
    ----------
    space
        The grid: the observer is at the coordinate origin, axes are equatorial, lengths in Mpc/h.
    counts, expected
        The galaxies in each cell, and their mean number if δ were zero. The sums are equal,
        unless the gridding has left out the survey's edge. With weights, both are sums of weights
        over the local ⟨w²⟩ / ⟨w⟩, which gives them the noise of counts.
    galaxies
        How many are used.
    distance_range
        The nearest and the farthest distance that is used.
    dropped
        How many galaxies were left out, for each reason that applied.
    assumptions
        What was chosen, estimated or fitted, in words.
    misfit
        Why the window does not describe the galaxies, and the remedy; empty if it does.
    """

    space: Grid
    counts: Floats
    expected: Floats
    galaxies: int
    distance_range: tuple[float, float]
    dropped: dict[str, int]
    assumptions: tuple[str, ...]
    misfit: str = ""
    _filtered: Gaussian | None = None
    _window: Window | None = None

    @property
    def observed(self) -> Poisson | Gaussian:
        """The survey as the methods take it: counts, or δ for a gridding other than nearest."""
        return self._filtered or Poisson(self.counts, self.expected, gridding="nearest")

    def with_selection_error(
        self,
        result: Reconstruction,
        power: MatterPower,
        *,
        bias: float = 1.0,
        overwrite: bool = False,
        threads: int | None = None,
    ) -> Reconstruction:
        """The result, with the error of a fitted selection in its ``std`` and its draws.

        Parameters
        ----------
        result
            Of any method on `observed`. It is returned as it is if it has no ``std``, or if the
            selection was given.
        power, bias
            The spectrum of the result's field, and the galaxies' linear bias against that field.
        overwrite
            Change the draws of ``result`` in place, which saves their memory.
        threads
            By default, all that the process may use.
        """
        if result.space != self.space:
            raise ValueError(f"The result is on {result.space}, and the survey on {self.space}.")
        if self._window is None or result.std is None:
            return result
        bias = inputs.positive_number(bias, "bias")
        with serial_blas():
            return add_selection_error(
                result, self._window, self.expected, power, bias, threads, overwrite=overwrite
            )

    def __repr__(self) -> str:
        kept, dropped = self.galaxies, sum(self.dropped.values())
        return f"<Survey of {kept:,} galaxies ({dropped:,} dropped) on {self.space}>"


class _Galaxies:
    """The galaxies that are still in, and a tally of the rest."""

    def __init__(
        self,
        ra: ArrayLike,
        dec: ArrayLike,
        redshift: ArrayLike,
        weights: ArrayLike | None,
        omega_m: float,
    ) -> None:
        columns = (
            quantities.degrees(ra, "ra"),
            quantities.degrees(dec, "dec"),
            quantities.redshifts(redshift, "redshift"),
        )
        if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
            shapes = ", ".join(str(column.shape) for column in columns)
            raise ValueError(f"ra, dec and redshift must be 1-D and of one length, not {shapes}.")
        self.dropped: dict[str, int] = {}
        count = columns[0].size
        require_memory(_FLOATS_PER_GALAXY * count, f"Binning {count:,} galaxies", "Use fewer")
        self._rows = np.array(columns)
        self.weights = None if weights is None else checked_weights(weights, count)
        self.keep(np.isfinite(self._rows.sum(axis=0)), "no position or redshift")
        if self.weights is not None:
            self.keep(self.weights > 0, "no weight, or one of zero")
            self.weights = self.weights / self.weights.max()
        self.keep(self._rows[2] > 0, "redshift not positive")
        if np.median(self._rows[2]) > _HIGHEST_REDSHIFT:
            raise ValueError(
                f"The median redshift is {np.median(self._rows[2]):g}. If these are velocities in "
                "km/s, divide them by the speed of light."
            )
        self.keep(self._rows[2] <= _HIGHEST_REDSHIFT, f"redshift above {_HIGHEST_REDSHIFT}")
        lon, lat, z = self._rows
        require_angles(lon, lat, "ra", "dec")
        self._rows = np.vstack([sky.unit_vectors(lon, lat), comoving_distance(z, omega_m)])

    @property
    def directions(self) -> Floats:
        return self._rows[:3]

    @property
    def distances(self) -> Floats:
        return self._rows[3]

    def keep(self, kept: NDArray[np.bool_], otherwise: str) -> None:
        if lost := int(kept.size - kept.sum()):
            self.dropped[otherwise] = self.dropped.get(otherwise, 0) + lost
            self._rows = self._rows[:, kept]
            self.weights = None if self.weights is None else self.weights[kept]
        if not kept.any():
            reasons = "; ".join(f"{count:,}: {why}" for why, count in self.dropped.items())
            raise ValueError(f"No galaxies are left ({reasons or 'the catalogue is empty'}).")


def require_angles(lon: Floats, lat: Floats, lon_name: str, lat_name: str) -> None:
    for values, name, limit in ((lon, lon_name, 360), (lat, lat_name, 90)):
        beyond = np.abs(values) > limit * (1 + 1e-5)  # π in print may be rounded up
        if beyond.any():
            raise ValueError(
                f"{name} must lie within ±{limit}°, but {beyond.sum():,} values do not, such as "
                f"{values[beyond][0]:g}°. Check the order of the columns and their units."
            )


def _usual_range(distances: Floats) -> tuple[float, float]:
    """Leaves out far stragglers, which would fill the box with almost empty space."""
    near, far = np.quantile(distances, [0.01, 0.99])
    farthest = min(distances.max() * (1 + 1e-9), 1.1 * far)
    return (0.0 if near < farthest / 4 else max(distances.min() * (1 - 1e-9), near / 1.1)), farthest


def _choose_range(
    distances: Floats, given: tuple[float | None, float | None] | None, selection: Selection | None
) -> tuple[float, float]:
    usual = _usual_range(distances)
    nearest, farthest = (
        float(default if end is None else quantities.lengths(end, "distance_range"))
        for default, end in zip(usual, (None, None) if given is None else given, strict=True)
    )
    first, last = selection_range(selection)
    if not 0 <= nearest < farthest < np.inf or first >= farthest or last <= nearest:
        raise ValueError(
            f"No distances are left: the range is {nearest:g} to {farthest:g} Mpc/h, and the "
            f"selection covers {first:g} to {last:g}. Check both, and that they are in Mpc/h."
        )
    return max(nearest, first), min(farthest, last)


def _choose_grid(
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


def _choose_footprint(
    galaxies: _Galaxies, completeness: ArrayLike | None, frame: sky.Frame
) -> tuple[sky.Footprint, str]:
    if completeness is None:
        footprint = sky.estimate_footprint(galaxies.directions, galaxies.weights)
        return footprint, (
            "No completeness map was given, so the footprint is estimated from the galaxies: "
            f"{footprint.completeness.mean():.2%} of the sky at Nside {footprint.nside}, taken as "
            "evenly complete inside its rim. Finer holes will look like voids."
        )
    footprint = sky.given_footprint(completeness, frame)
    seen = footprint.at(galaxies.directions) > 0
    if 1 - seen.mean() > _TOO_MANY_OUTSIDE:
        other: sky.Frame = "galactic" if frame == "equatorial" else "equatorial"
        turned = replace(footprint, rotation=sky.rotation_to(other)).at(galaxies.directions)
        doubt = (
            f"{1 - seen.mean():.0%} of the galaxies lie where the completeness is zero, and "
            f"{np.mean(turned == 0):.0%} would if it were {other}. Check that the map is "
            f"{frame} and in the right pixel order, and the units of the angles."
        )
        inputs.warn(doubt)
        if np.mean(turned == 0) < (1 - seen.mean()) / 2:
            footprint = replace(footprint, flaw=doubt)
    galaxies.keep(seen, "zero completeness")
    return footprint, f"The completeness map is {frame}, and is averaged over each cell."


def _cell_numbers(space: Grid, galaxies: _Galaxies) -> NDArray[np.intp]:
    positions = (galaxies.directions * galaxies.distances).T
    places = np.floor((positions - space.origin) / space.cell_size).astype(np.intp)
    return np.asarray(np.ravel_multi_index(tuple(places.T), space.shape, mode="clip"))


def bin_galaxies(
    ra: ArrayLike,
    dec: ArrayLike,
    redshift: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    completeness: ArrayLike | None = None,
    completeness_frame: sky.Frame = "equatorial",
    selection: Selection | None = None,
    distance_range: tuple[float | None, float | None] | None = None,
    cells: int | None = None,
    box: float | None = None,
    space: Grid | None = None,
    gridding: Gridding = "nearest",
    omega_m: float = OMEGA_M,
    power: MatterPower | None = None,
    threads: int | None = None,
    _require_room: Callable[[Grid], None] | None = None,
) -> Survey:
    """Turn a catalogue into counts and expected counts on a grid that the survey does not wrap.

    Parameters
    ----------
    ra, dec
        In degrees, unless they carry astropy units.
    redshift
        Turned into a comoving distance in flat ΛCDM; peculiar velocities are not removed. With
        the unit of a velocity it is cz.
    weights
        How many galaxies each stands for, up to a factor. The weighted galaxies are then taken to
        follow the completeness and the selection. The Poisson methods cannot use the result, since
        its counts are not whole numbers.
    completeness
        A HEALPix map in RING order. Without one, the footprint is estimated from the galaxies.
    completeness_frame
        Of that map: ``"equatorial"``, ``"galactic"``, ``"ecliptic"``, ``"supergalactic"`` or
        ``"b1950"``.
    selection
        The density of observed galaxies against distance in Mpc/h, up to a factor: a function, or
        a table ``(distances, values)``. By default a smooth curve is fitted, or one for each
        region if the depth varies over the sky; see `Survey.with_selection_error`.
    distance_range
        In Mpc/h; either end may be None. By default only stragglers, at most 1% at each end, are
        left out. It is cut short where a given ``box`` or ``space`` ends.
    cells
        Along the longest side of the box; 128 by default. Cells are cubes.
    box
        The side of a cube in Mpc/h, centred on the survey. By default the box is just large enough.
    space
        A grid to use instead of ``cells`` and ``box``, such as that of another catalogue.
    gridding
        ``"nearest"`` cell, ``"cic"`` or ``"supersampled"``. The last two alias less, and start from
        cells of half the size. `gibbs_sample` corrects for each.
    omega_m
        The matter density, for distances.
    power
        The prior spectrum, by which clustering is told from selection; `eisenstein_hu` by default.
        It is scaled to the clustering that the galaxies show.
    threads
        By default, all that the process may use.
    """
    require_gridding(gridding)
    galaxies = _Galaxies(ra, dec, redshift, weights, omega_m)
    footprint, footprint_note = _choose_footprint(galaxies, completeness, completeness_frame)
    nearest, wanted = _choose_range(galaxies.distances, distance_range, selection)
    cone = Cone(*footprint.extent(), nearest)
    space = _choose_grid(cone, wanted, cells, box, space)
    if _require_room is not None:
        _require_room(space)
    grid = space if gridding == "nearest" else half_cells(space)
    arrays = (3 if grid is space else 6) + (0 if weights is None else 9)
    require_memory(max(arrays * grid.size, FLOATS_PER_CELL * space.size), f"A survey on {space}")
    farthest = cone.reach(wanted, np.array(grid.box), np.array(grid.origin))
    galaxies.keep(galaxies.distances > nearest, f"nearer than {nearest:.4g} Mpc/h")
    why = ", where the padded box ends" if farthest < wanted else ""
    galaxies.keep(galaxies.distances < farthest, f"beyond {farthest:.4g} Mpc/h{why}")

    sample = galaxies.directions, galaxies.distances, galaxies.weights, (nearest, farthest), power
    with serial_blas():
        if selection is None:
            model = fitted_window(footprint, *sample)
        else:
            model = given_window(selection, footprint, *sample)
    galaxies.keep(model.selects(galaxies.directions, galaxies.distances), "zero radial selection")
    numbers = _cell_numbers(grid, galaxies)
    window = model.average(grid, galaxies.directions, numbers, inputs.resolve_threads(threads))
    seen = window[numbers] > 0
    galaxies.keep(seen, "in a cell of which next to nothing is seen")
    counts = np.bincount(numbers[seen], galaxies.weights, grid.size).astype(np.float64)
    window *= counts.sum() / window.sum()
    counts, window, filtered = counts.reshape(grid.shape), window.reshape(grid.shape), None
    weight_notes = []
    if galaxies.weights is not None:
        ratio = variance_over_mean(numbers[seen], galaxies.weights, grid.shape)
        counts, window = counts / ratio, window / ratio
        weight_notes.append(
            "The weighted galaxies follow the completeness and the selection, and have the shot "
            f"noise of {counts.sum():,.0f} without weights."
        )
    if grid is not space:
        filtered = from_half_cells(gridding, counts, window)
        inside = ~np.isnan(filtered.data)
        on_edge = f"in a cell too near the survey's edge for {gridding} gridding; use smaller cells"
        galaxies.keep(inside.ravel()[_cell_numbers(space, galaxies)], on_edge)
        counts, window = coarsen(counts) * inside, coarsen(window) * inside
    return Survey(
        _filtered=filtered,
        _window=model if model.fits else None,
        misfit=footprint.flaw or model.misfit,
        space=space,
        counts=counts,
        expected=window,
        galaxies=galaxies.distances.size,
        distance_range=(nearest, farthest),
        dropped=galaxies.dropped,
        assumptions=(
            f"Distances are comoving, for flat ΛCDM with Ωm = {omega_m:g}, and run from "
            f"{nearest:.4g} to {farthest:.4g} Mpc/h.",
            footprint_note,
            *model.notes,
            *weight_notes,
            "The survey's own mean density is taken as the cosmic mean.",
        ),
    )

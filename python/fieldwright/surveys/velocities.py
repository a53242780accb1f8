"""Peculiar velocities in linear theory: ∇ · v = −a H f δ."""

import itertools
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fieldwright import _core
from fieldwright.model.inputs import Floats, finite_array, positive_number, resolve_threads
from fieldwright.model.memory import require_memory
from fieldwright.model.response import Regions, SpaceResponse, Traits, divided
from fieldwright.model.spaces import Grid
from fieldwright.model.team import require_undistributed
from fieldwright.results import nifti
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.surveys import cosmology as background
from fieldwright.surveys import quantities
from fieldwright.surveys.cosmology import Cosmology
from fieldwright.surveys.redshift_space import not_negative, require_volume

_SPLINE_CELLS = 4**3


def _checked_positions(space: Grid, positions: ArrayLike) -> Floats:
    points = finite_array(quantities.lengths(positions, "positions"), "positions")
    points = points[np.newaxis] if points.shape == (3,) else points
    if points.ndim != 2 or points.shape[1] != 3 or len(points) == 0:
        raise ValueError(f"positions must have shape (points, 3), not {points.shape}.")
    shares = (points - space.origin) / space.box
    if (outside := (np.abs(shares - 0.5) > 0.5 + 1e-9).any(axis=1)).any():
        raise ValueError(
            f"{outside.sum()} of the positions, such as {points[outside][0].tolist()}, lie outside "
            f"the box of {space}. Check that they are in Mpc/h, or leave them out."
        )
    return points


def _splines(space: Grid, points: Floats) -> sparse.csr_array:
    """The cubic B-splines about the cells' centres, at each point."""
    require_memory(3 * _SPLINE_CELLS * len(points), f"Interpolating at {len(points):,} points")
    cells, weights = np.zeros((len(points), 1), np.int64), np.ones((len(points), 1))
    places = (points - space.origin) / space.cell_size - 0.5
    for place, count in zip(places.T[..., np.newaxis], space.shape, strict=True):
        near = np.floor(place) + np.arange(-1, 3)
        gap = np.abs(place - near)
        spline = ((2 - gap) ** 3 - 4 * np.maximum(1 - gap, 0) ** 3) / 6
        cells = count * cells[..., np.newaxis] + near.astype(np.int64)[:, np.newaxis] % count
        weights = weights[..., np.newaxis] * spline[:, np.newaxis]
        cells, weights = (each.reshape(len(points), -1) for each in (cells, weights))
    rows = weights.ravel(), cells.ravel(), _SPLINE_CELLS * np.arange(len(points) + 1)
    return sparse.csr_array(rows, (len(points), space.size))


class _Flow:
    """v(k) = i a H f δ(k) k / k². With ``splined``, the coefficients that interpolate v."""

    def __init__(
        self, space: Grid, gain: float, smoothing: float, threads: int, *, splined: bool
    ) -> None:
        self._shape, self._threads = space.shape, threads
        turns = np.ix_(*map(np.fft.fftfreq, space.shape[:2]), np.fft.rfftfreq(space.shape[2]))
        k = [2 * np.pi * each / side for each, side in zip(turns, space.cell_size, strict=True)]
        squares = k[0] ** 2 + k[1] ** 2 + k[2] ** 2
        squares[0, 0, 0] = 1
        self._potential = gain * np.exp(-squares * smoothing**2 / 2) / squares
        for each in turns if splined else ():
            self._potential *= 3 / (2 + np.cos(2 * np.pi * each))
        # A wave at the Nyquist frequency has no slope at the cells' centres.
        self._slopes = [1j * k[i] * ~np.isclose(np.abs(turns[i]), 0.5, 0, 1e-9) for i in range(3)]

    def components(self, density: Floats) -> Iterator[Floats]:
        from scipy import fft

        modes = fft.rfftn(density.reshape(self._shape), workers=self._threads) * self._potential
        for slope in self._slopes:
            yield fft.irfftn(slope * modes, self._shape, overwrite_x=True, workers=self._threads)

    def adjoint(self, components: Iterator[Floats]) -> Floats:
        from scipy import fft

        modes = sum(
            slope * fft.rfftn(each.reshape(self._shape), workers=self._threads)
            for slope, each in zip(self._slopes, components, strict=True)
        )
        return fft.irfftn(-self._potential * modes, self._shape, workers=self._threads).ravel()


def _gain(growth_rate: float | None, cosmology: Cosmology, redshift: float) -> tuple[float, float]:
    """f, and a H f."""
    if growth_rate is None:
        growth_rate = float(background.growth(redshift, cosmology)[1])
    rate = positive_number(growth_rate, "growth_rate")
    return rate, rate * background.expansion_speed(redshift, cosmology)


class RadialVelocity(SpaceResponse):
    """From δ of matter to peculiar velocities along the line of sight (Zaroubi et al. 1999).

    They are in km/s, and positive if they recede from an observer at the coordinate origin.

    Parameters
    ----------
    space
        A `Grid` of three axes, in Mpc/h.
    positions
        One row for each velocity: x, y and z inside the box.
    growth_rate
        The linear growth rate f; by default that of the cosmology.
    cosmology
        Any of astropy's, or its name; or the Ωm of flat ΛCDM, by default 0.315.
    redshift
        The redshift to which the field and the velocities refer.

    Examples
    --------
    >>> grid = fw.Grid((8, 8, 8), box=200.0, origin=-100.0)
    >>> flow = fw.responses.RadialVelocity(grid, [[30, 0, 0], [0, -50, 20]])
    >>> observed = fw.Gaussian([250.0, -120.0], 150.0**2, flow)  # two velocities in km/s
    >>> fw.wiener_filter(grid, observed, fw.surveys.eisenstein_hu()).field.shape
    (8, 8, 8)
    """

    _traits = Traits(reaches_over_edges=True)

    def __init__(
        self,
        space: Grid,
        positions: ArrayLike,
        *,
        growth_rate: float | None = None,
        cosmology: Cosmology = None,
        redshift: float = 0.0,
    ) -> None:
        require_volume(space, "RadialVelocity")
        self._points = _checked_positions(space, positions).copy()
        self._distances = np.linalg.norm(self._points, axis=1)
        if not self._distances.all():
            raise ValueError("A position at the observer has no line of sight. Leave it out.")
        super().__init__(space, len(self._points))
        self._directions = self._points.T / self._distances
        gain = _gain(growth_rate, cosmology, background.checked_redshift(redshift))[1]
        self._today = gain / background.expansion_speed(
            0, None
        )  # the f that has this gain at z = 0
        self._flow = _Flow(space, gain, 0, 1, splined=True)
        self._splines = _splines(space, self._points)

    def _apply(self, vector: Floats, adjoint: bool) -> Floats:
        if adjoint:
            return self._flow.adjoint(
                self._splines.T @ (vector * each) for each in self._directions
            )
        parts = zip(self._directions, self._flow.components(vector), strict=True)
        return np.sum([cosines * (self._splines @ each.ravel()) for cosines, each in parts], axis=0)

    def _padded(self, space: Any, padded: Any) -> "RadialVelocity":
        return RadialVelocity(padded, self._points, growth_rate=self._today)

    def _regions(self) -> list[Regions]:
        octants = [
            "the octant " + ", ".join(map(" ".join, zip("xyz", signs, strict=True)))
            for signs in itertools.product(("< 0", "> 0"), repeat=3)
        ]
        labels = ((self._points > 0) @ [4, 2, 1]).astype(np.uint8)
        return [divided(self._distances, "the distances from {:.3g} to {:.3g}"), (octants, labels)]


class VelocityField:
    """What `velocity` returns.

    Attributes
    ----------
    field, std
        In km/s along the grid's axes, in shape ``(3, *shape)``. ``std`` is None without draws.
    space, growth_rate, redshift, smoothing
        What it was computed for.
    """

    def __init__(
        self,
        _result: Reconstruction,
        _gain: float,
        _threads: int,
        growth_rate: float,
        redshift: float,
        smoothing: float,
    ) -> None:
        assert isinstance(_result.space, Grid)
        self.space, self.growth_rate = _result.space, growth_rate
        self.redshift, self.smoothing = redshift, smoothing
        self._density, self._report, self._metadata = (
            _result.field,
            _result.report,
            _result.metadata,
        )
        self._draws = () if _result.samples is None else _result.samples
        self._arguments = self.space, _gain, smoothing, _threads
        require_memory(12 * self.space.size, f"The velocities on {self.space}")
        flow = _Flow(*self._arguments, splined=False)
        self.field = np.array(list(flow.components(self._density)))
        self.std: Floats | None = None
        if len(self._draws):
            squares = np.zeros(self.field.shape)
            for draw in self._draws:
                for total, error in zip(
                    squares, flow.components(draw - self._density), strict=True
                ):
                    total += np.square(error, out=error)
            self.std = np.sqrt(squares / len(self._draws))

    def at(self, positions: ArrayLike) -> tuple[Floats, Floats | None]:
        """The velocity (n, 3) and its covariance (n, 3, 3) at positions (n, 3) in Mpc/h.

        The covariance is the draws' about that velocity, and None without draws.
        """
        splines = _splines(self.space, _checked_positions(self.space, positions))
        flow = _Flow(*self._arguments, splined=True)

        def values(density: Floats) -> Floats:
            return np.transpose([splines @ each.ravel() for each in flow.components(density)])

        mean = values(self._density)
        if not len(self._draws):
            return mean, None
        errors = (values(draw) - mean for draw in self._draws)
        total = sum(error[:, :, np.newaxis] * error[:, np.newaxis] for error in errors)
        return mean, np.divide(total, len(self._draws))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write ``field`` and ``std`` as a result's file, FITS or HDF5, which `load` reads."""
        if nifti.is_nifti(Path(path)):
            raise ValueError("Velocities are written as HDF5 or FITS, and not as NIfTI.")
        facts = {name: getattr(self, name) for name in ("growth_rate", "redshift", "smoothing")}
        Reconstruction(
            space=self.space,
            field=self.field,
            std=self.std,
            report=replace(self._report, settings=self._report.settings | facts),
            metadata=replace(self._metadata, name="velocity", unit="km/s"),
        ).save(path)

    def __repr__(self) -> str:
        return (
            f"<VelocityField at z = {self.redshift:g}, f = {self.growth_rate:.3g} on {self.space}>"
        )


def velocity(
    result: Reconstruction,
    *,
    growth_rate: float | None = None,
    cosmology: Cosmology = None,
    redshift: float | None = None,
    smoothing: float = 0.0,
    threads: int | None = None,
) -> VelocityField:
    """The linear velocity field of a density, with its uncertainty from the result's draws.

    The box is periodic, so waves longer than it are in neither the velocities nor their errors.

    Parameters
    ----------
    result
        A reconstruction of δ or 1 + δ of matter, on a grid in Mpc/h. Keep its ``samples`` to get an
        uncertainty.
    growth_rate
        The linear growth rate f. By default the one that `fieldwright.applications.galaxies` has
        used, or else that of the cosmology.
    cosmology
        Any of astropy's, or its name; or the Ωm of flat ΛCDM. By default the result's, or 0.315.
    redshift
        The redshift of the result. By default the one that it states, or else 0.
    smoothing
        The standard deviation of a Gaussian that smooths the velocities, in Mpc/h.
    threads
        By default, all that the process may use.

    Returns
    -------
    VelocityField
        ``field`` and ``std`` in km/s along the grid's axes, and ``at(positions)``.

    Examples
    --------
    >>> grid, power = fw.Grid((8, 8, 8), 400.0), fw.surveys.eisenstein_hu()
    >>> data = np.random.default_rng(1).normal(fw.draw_field(grid, power, seed=1), 0.1)
    >>> result = fw.wiener_filter(grid, fw.Gaussian(data, 0.1**2), power, samples=20, seed=2)
    >>> velocities, covariances = fw.surveys.velocity(result).at([[100, 50, 200]])
    >>> velocities.shape, covariances.shape
    ((1, 3), (1, 3, 3))
    """
    if not isinstance(result, Reconstruction):
        raise TypeError(f"velocity takes a Reconstruction, not {type(result).__name__}.")
    space: Any = result.space
    require_volume(space, "velocity")
    require_undistributed(space, "velocity")
    if units := {axis.unit for axis in result.metadata.axes} - {"", "Mpc/h"}:
        raise ValueError(f"velocity needs a grid in Mpc/h, and this one is in {min(units)}.")
    if result.field.shape != space.shape:
        raise ValueError("velocity takes a density, and this result has several components.")
    stated = result.report.settings
    z = background.checked_redshift(stated.get("redshift", 0.0) if redshift is None else redshift)
    if cosmology is None and z == stated.get("redshift") and "growth_rate" in stated:
        rate = positive_number(
            stated["growth_rate"] if growth_rate is None else growth_rate, "growth_rate"
        )
        gain = rate * stated["expansion_speed"]
    else:
        rate, gain = _gain(growth_rate, cosmology, z)
    width = not_negative(quantities.lengths(smoothing, "smoothing").tolist(), "smoothing")
    return VelocityField(result, gain, _core.thread_count(resolve_threads(threads)), rate, z, width)

"""A rough spectrum and noise level, from a Matérn model of the data's variogram.

Differences between pairs of data are not biased by gaps, edges or an unknown mean.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from fieldwright.model.inputs import Floats

_LAGS = 24
_MOST_PAIRS = 2**20
_FEWEST_DATA = 16


@dataclass(frozen=True)
class Matern:
    """A field with this covariance (Rasmussen & Williams 2006, §4.2), plus white noise."""

    variance: float
    length: float
    smoothness: float  # ν
    noise_variance: float
    ndim: int

    def variogram(self, distance: Floats) -> Floats:
        x, nu = distance / self.length, self.smoothness
        correlation = 2 ** (1 - nu) / math.gamma(nu) * x**nu * special.kv(nu, x)
        return self.noise_variance + self.variance * (1 - correlation)

    def __call__(self, k: Floats) -> Floats:
        slope = self.smoothness + self.ndim / 2
        volume = (4 * math.pi * self.length**2) ** (self.ndim / 2)
        peak = self.variance * volume * math.gamma(slope) / math.gamma(self.smoothness)
        return peak * (1 + (k * self.length) ** 2) ** -slope


@dataclass(frozen=True)
class Variogram:
    distances: Floats
    halved_squares: Floats  # half the mean squared difference at each distance
    weights: Floats
    ndim: int


def _lags(count: int) -> list[int]:
    return np.unique(np.geomspace(1, max(1, count // 2), _LAGS).round().astype(int)).tolist()


def _collect(rows: list[tuple[float, float, float]], data: Floats, ndim: int) -> Variogram:
    if np.isfinite(data).sum() < _FEWEST_DATA or len(rows) < 4:
        raise ValueError("The data are too few to fit a spectrum. Give --power and --noise.")
    distances, halved_squares, weights = np.array(rows).T
    if not (varies := halved_squares > 0).any():
        raise ValueError(
            "The data do not vary, so no spectrum fits them. Give --power and --noise."
        )
    return Variogram(distances[varies], halved_squares[varies], weights[varies], ndim)


def grid_variogram(data: Floats, cell_size: tuple[float, ...]) -> Variogram:
    """Along the axes; NaN marks a gap."""
    rows = []
    for axis, step in enumerate(cell_size):
        lines = np.moveaxis(data, axis, -1).reshape(-1, data.shape[axis])
        lines = lines[:: min(len(lines), 1 + data.size // _MOST_PAIRS) | 1]
        for lag in _lags(lines.shape[1]):
            squares = (lines[:, lag:] - lines[:, :-lag]) ** 2
            if pairs := np.isfinite(squares).sum():
                # Distant pairs overlap, so they hold less information than their number suggests.
                rows.append((lag * step, np.nansum(squares) / (2 * pairs), math.sqrt(pairs) / lag))
    return _collect(rows, data, data.ndim)


def series_variogram(times: Floats, data: Floats) -> Variogram:
    """For values at any times, with none missing."""
    order = np.argsort(times)
    times, data = times[order], data[order]
    lags = _lags(times.size)
    step = 1 + times.size * len(lags) // (4 * _MOST_PAIRS)
    gaps, squares, weights = np.hstack(
        [
            [gap, (data[lag:] - data[:-lag])[::step] ** 2, np.full(gap.size, lag**-2.0)]
            for lag in lags
            for gap in [(times[lag:] - times[:-lag])[::step]]
        ]
    )
    groups = np.array_split(np.argsort(gaps), max(1, min(2 * _LAGS, gaps.size // 16)))
    rows = [
        (gaps[group].mean(), squares[group].mean() / 2, math.sqrt(weights[group].sum()))
        for group in groups
        if group.size and gaps[group].mean() > 0
    ]
    return _collect(rows, data, 1)


def fit_matern(measured: Variogram, noise_variance: float | None) -> Matern:
    """The noise is fitted too, unless it is given."""
    from scipy.optimize import least_squares

    lowest, highest = measured.halved_squares.min(), measured.halved_squares.max()
    nearest, farthest = measured.distances.min(), measured.distances.max()

    def model(logarithms: Floats) -> Matern:
        variance, length, smoothness, noise = np.exp(logarithms).tolist()
        return Matern(variance, length, smoothness, noise_variance or noise, measured.ndim)

    def misfit(logarithms: Floats) -> Floats:
        predicted = model(logarithms).variogram(measured.distances)
        return measured.weights * np.log(predicted / measured.halved_squares)

    # ν ≥ ½ keeps the field from passing for noise, and the floor on the noise keeps the solve easy.
    low = np.log([1e-4 * lowest, nearest / 2, 0.5, 1e-2 * lowest])
    high = np.log([30 * highest, 2 * farthest, 4, 2 * highest])
    starts = (
        np.log([highest, length, smoothness, lowest / 2])
        for length in np.geomspace(nearest, farthest, 3)
        for smoothness in (0.7, 2)
    )
    fits = (least_squares(misfit, start, bounds=(low, high)) for start in starts)
    return model(min(fits, key=lambda fit: fit.cost).x)

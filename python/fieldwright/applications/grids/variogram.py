"""The level of white noise, from a Matérn model of the data's variogram.

Differences between pairs of data are not biased by gaps, edges or an unknown mean.
"""

import math
from dataclasses import dataclass

import numpy as np

from fieldwright.model.inputs import Floats

_LAGS = 24
_MOST_PAIRS = 2**20
_FEWEST_DATA = 16
_FARTHEST_NEIGHBOUR = 256


@dataclass(frozen=True)
class Variogram:
    distances: Floats
    halved_squares: Floats  # half the mean squared difference at each distance
    weights: Floats


def _lags(count: int) -> list[int]:
    return np.unique(np.geomspace(1, max(1, count // 2), _LAGS).round().astype(int)).tolist()


def _collect(rows: list[tuple[float, float, float]], data: Floats) -> Variogram:
    if np.isfinite(data).sum() < _FEWEST_DATA or len(rows) < 4:
        raise ValueError("The data are too few to show their noise. Give --noise.")
    distances, halved_squares, weights = np.array(rows).T
    if not (varies := halved_squares > 0).any():
        raise ValueError("The data do not vary, so they do not show their noise. Give --noise.")
    return Variogram(distances[varies], halved_squares[varies], weights[varies])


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
    return _collect(rows, data)


def _pairs_in_series(times: Floats, data: Floats) -> Floats:
    order = np.argsort(times)
    times, data = times[order], data[order]
    lags = _lags(times.size)
    step = 1 + times.size * len(lags) // (4 * _MOST_PAIRS)
    return np.hstack(
        [
            [gap, (data[lag:] - data[:-lag])[::step] ** 2, np.full(gap.size, lag**-2.0)]
            for lag in lags
            for gap in [(times[lag:] - times[:-lag])[::step]]
        ]
    )


def _pairs_of_neighbours(points: Floats, data: Floats) -> Floats:
    from scipy.spatial import KDTree

    ranks = np.array(_lags(min(data.size, 2 * _FARTHEST_NEIGHBOUR)))
    some = slice(None, None, 1 + data.size * _FARTHEST_NEIGHBOUR // (16 * _MOST_PAIRS))
    distances, others = KDTree(points).query(points[some], ranks + 1)
    squares = (data[others] - data[some, np.newaxis]) ** 2
    weights = np.broadcast_to(ranks ** (-2 / points.shape[1]), squares.shape)
    return np.reshape([distances, squares, weights], (3, -1))


def sample_variogram(points: Floats, data: Floats) -> Variogram:
    """For values at any times or places, one in each row, with none missing."""
    if data.size < _FEWEST_DATA:
        return _collect([], data)
    is_series = points.shape[1] == 1
    pairs = (
        _pairs_in_series(points[:, 0], data) if is_series else _pairs_of_neighbours(points, data)
    )
    gaps, squares, weights = pairs
    groups = np.array_split(np.argsort(gaps), max(1, min(2 * _LAGS, gaps.size // 16)))
    rows = [
        (gaps[group].mean(), squares[group].mean() / 2, math.sqrt(weights[group].sum()))
        for group in groups
        if group.size and gaps[group].mean() > 0
    ]
    return _collect(rows, data)


def noise_variance(measured: Variogram) -> float:
    """Fitted together with a Matérn covariance (Rasmussen & Williams 2006, §4.2)."""
    from scipy import special
    from scipy.optimize import least_squares

    lowest, highest = measured.halved_squares.min(), measured.halved_squares.max()
    nearest, farthest = measured.distances.min(), measured.distances.max()

    def misfit(logarithms: Floats) -> Floats:
        variance, length, nu, noise = np.exp(logarithms).tolist()
        x = measured.distances / length
        correlation = 2 ** (1 - nu) / math.gamma(nu) * x**nu * special.kv(nu, x)
        predicted = noise + variance * (1 - correlation)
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
    return math.exp(min(fits, key=lambda fit: fit.cost).x[-1])

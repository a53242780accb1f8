"""What the mean over a HEALPix pixel does to a field (Górski et al. 2005).

All of it follows from the separations of points within a pixel, which Gauss's rule supplies.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from fieldwright.model import healpix
from fieldwright.model.inputs import Floats

# Pixels that are sampled along the side of a face. Their shapes change smoothly.
_SIDE = 16
# Gauss's nodes along the side of a pixel. They hold the window to 1e-3 up to _RESOLVED × Nside.
_NODES = 10
_RESOLVED = 12
# Separations are binned linearly in their square, which keeps the second moment exact.
_BINS = 512


@dataclass(frozen=True)
class _Separations:
    """One row for each sampled pixel: those of a polar face, then those of an equatorial one."""

    angles: Floats
    of_pairs: Floats  # the share of each angle, among pairs of points in the pixel
    from_centre: Floats
    share: Floats  # of the sky that each row stands for


def _directions(x: Floats, y: Floats, polar: bool) -> Floats:
    """Of points with coordinates from 0 to 1 in face 0 or face 4."""
    ring = (2 if polar else 3) - x - y
    width = np.minimum(ring, 1)
    depth = np.where(ring < 1, ring**2 / 3, 1 - (2 - ring) * 2 / 3)  # 1 − cos θ
    phi, radius = np.pi / 4 * (x - y) / width, np.sqrt(depth * (2 - depth))
    return np.stack([radius * np.cos(phi), radius * np.sin(phi), -depth], axis=-1)


def _binned(squares: Floats, weights: Floats, step: float) -> Floats:
    below, above = np.divmod(squares.ravel() / step, 1)
    index, weights = below.astype(np.int64), weights.ravel()
    lower = np.bincount(index, weights * (1 - above), _BINS)
    return np.asarray(lower + np.bincount(index + 1, weights * above, _BINS), np.float64)


@functools.lru_cache(maxsize=4)
def _separations(nside: int) -> _Separations:
    side = min(nside, _SIDE)
    nodes, weights = legendre.leggauss(_NODES)
    along, across = (each.ravel() / (2 * nside) for each in np.meshgrid(nodes, nodes))
    weights = np.outer(weights, weights).ravel() / 4
    longest = min(2.2 / nside, 2.0)  # no chord of a pixel is longer
    step = longest**2 / (_BINS - 1)
    of_pairs, from_centre = np.empty((2, 2, side, side, _BINS))
    for face, i, j in np.ndindex(2, side, side):
        if j > i:
            continue
        x, y = (i + 0.5) / side, (j + 0.5) / side
        points = _directions(x + along, y + across, polar=face == 0)
        points -= _directions(np.array(x), np.array(y), polar=face == 0)
        squares = np.square(points).sum(axis=1)
        apart = (squares[:, np.newaxis] + squares - 2 * points @ points.T).clip(0)
        # A face is symmetric about its meridian.
        of_pairs[face, [i, j], [j, i]] = _binned(apart, np.outer(weights, weights), step)
        from_centre[face, [i, j], [j, i]] = _binned(squares, weights, step)
    return _Separations(
        2 * np.arcsin(np.minimum(np.sqrt(step * np.arange(_BINS)) / 2, 1)),
        of_pairs.reshape(-1, _BINS),
        from_centre.reshape(-1, _BINS),
        np.repeat([2 / 3, 1 / 3], side**2) / side**2,
    )


def correlation(power: Floats, angles: Floats) -> Floats:
    """The covariance of two points that are so far apart, in radians."""
    shares = power * (2 * np.arange(power.size) + 1) / (4 * math.pi)
    return np.asarray(legendre.legval(np.cos(angles), shares), np.float64)


def pixel_window(nside: int, lmax: int) -> Floats:
    """w_ℓ, the rms gain of the pixels' mean, as in HEALPix's tables."""
    found = _separations(nside)
    resolved = min(lmax, _RESOLVED * nside)
    cosines, shares = np.cos(found.angles), found.share @ found.of_pairs
    squares = np.empty(lmax + 1)
    last, current = np.zeros(_BINS), np.ones(_BINS)
    for ell in range(resolved + 1):
        squares[ell] = shares @ current
        last, current = current, ((2 * ell + 1) * cosines * current - ell * last) / (ell + 1)
    # Far inside a pixel only its edge counts (Porod's law). The last octave is one oscillation.
    cubes, octave = (np.arange(lmax + 1) + 0.5) ** 3, slice(resolved // 2, resolved + 1)
    squares[resolved + 1 :] = np.mean(squares[octave] * cubes[octave]) / cubes[resolved + 1 :]
    return np.sqrt(squares)


def shape_variance(nside: int, power: Floats, pixels: NDArray[np.int64]) -> Floats:
    """Of the mean over each pixel, less the windowed field at its centre.

    The window is that of the average pixel, but the real ones are drawn out in several directions.
    """
    found, window = _separations(nside), pixel_window(nside, power.size - 1)
    variance = (
        found.of_pairs @ correlation(power, found.angles)
        - 2 * found.from_centre @ correlation(power * window, found.angles)
        + correlation(power * window**2, np.zeros(1))
    )
    side = min(nside, _SIDE)
    x, y, face = healpix.pix2xyf(nside, pixels)
    x, y = (np.where(face >= 8, nside - 1 - each, each) for each in (x, y))
    i, j = ((2 * each + 1) * side // (2 * nside) for each in (x, y))
    return variance.clip(0).reshape(2, side, side)[face // 4 % 2, i, j]

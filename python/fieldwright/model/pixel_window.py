"""What the mean over a HEALPix pixel does to a field (Górski et al. 2005).

All of it follows from the separations of points within a pixel, which Gauss's rule supplies.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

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

# What Q and U refer to at each point of a pixel: its own meridian, or the centre's carried there.
_Frames = Literal["own", "centre's"] | None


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


def _phases(points: Floats, frames: _Frames) -> Floats:
    """For each pair, cos 2α of the angle between their frames. The first point is the centre."""
    if frames is None:
        return np.ones(2 * [len(points)])
    tangents = healpix.tangents(points)
    if frames == "centre's":
        tilts = points @ tangents[0] / (1 + points @ points[0])
        tangents = tangents[0] - tilts[:, np.newaxis] * (points + points[0])
    return np.cos(2 * np.angle(tangents @ tangents.conj().T))


@functools.lru_cache(maxsize=12)
def _separations(nside: int, frames: _Frames, *, at_pole: bool = False) -> _Separations:
    """Of pixels spread over each face, or ``at_pole`` of those in its northern corner."""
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
        x, y = ((n + 0.5 + nside - side) / nside if at_pole else (n + 0.5) / side for n in (i, j))
        centre = _directions(np.array(x), np.array(y), polar=face == 0)
        points = _directions(x + along, y + across, polar=face == 0) - centre
        phases = _phases(np.vstack([np.zeros(3), points]) + centre + [0, 0, 1], frames)
        pairs = np.outer(weights, weights) * phases[1:, 1:]
        squares = np.square(points).sum(axis=1)
        apart = (squares[:, np.newaxis] + squares - 2 * points @ points.T).clip(0)
        # A face is symmetric about its meridian.
        of_pairs[face, [i, j], [j, i]] = _binned(apart, pairs, step)
        from_centre[face, [i, j], [j, i]] = _binned(squares, weights * phases[0, 1:], step)
    return _Separations(
        2 * np.arcsin(np.minimum(np.sqrt(step * np.arange(_BINS)) / 2, 1)),
        of_pairs.reshape(-1, _BINS),
        from_centre.reshape(-1, _BINS),
        np.repeat([2 / 3, 1 / 3], side**2) / side**2,
    )


def _kernels(angles: Floats, lmax: int, polarised: bool) -> Iterator[Floats]:
    """For each ℓ, Legendre's P_ℓ or else Wigner's d^ℓ₂₂ over cos⁴(θ/2), which is Jacobi's."""
    cosines, spin = np.cos(angles), 2 * polarised
    last, current = np.zeros(cosines.shape), np.ones(cosines.shape)
    yield from [last] * min(spin, lmax + 1)
    for ell in range(spin, lmax + 1):
        yield current
        if polarised:
            ahead = (2 * ell + 1) * (cosines - 4 / (ell * (ell + 1))) * current
            ahead = (ahead - (ell - 4 / ell) * last) / (ell + 1 - 4 / (ell + 1))
        else:
            ahead = ((2 * ell + 1) * cosines * current - ell * last) / (ell + 1)
        last, current = current, ahead


def correlation(power: Floats, angles: Floats, *, polarised: bool = False) -> Floats:
    """The covariance of two points that are so far apart, in radians.

    For polarisation ``power`` is (EE + BB) / 2, and this is half of ⟨P P*⟩ for P = Q + iU, with
    both in the frame of the arc between them.
    """
    shares = power * (2 * np.arange(power.size) + 1) / (4 * math.pi)
    if not polarised:
        return np.asarray(legendre.legval(np.cos(angles), shares), np.float64)
    terms = map(np.multiply, shares, _kernels(angles, power.size - 1, polarised))
    return np.asarray(sum(terms) * np.cos(angles / 2) ** 4, np.float64)


def pixel_window(nside: int, lmax: int, *, polarised: bool = False) -> Floats:
    """w_ℓ, the rms gain of the pixels' mean, as in HEALPix's tables.

    Polarisation is carried to the pixel's centre before the mean. Its window is zero below ℓ = 2.
    """
    found = _separations(nside, "centre's" if polarised else None)
    resolved = min(lmax, _RESOLVED * nside)
    shares = found.share @ found.of_pairs * np.cos(found.angles / 2) ** (4 * polarised)
    squares = np.empty(lmax + 1)
    squares[: resolved + 1] = [shares @ row for row in _kernels(found.angles, resolved, polarised)]
    # Far inside a pixel only its edge counts (Porod's law). The last octave is one oscillation.
    cubes, octave = (np.arange(lmax + 1) + 0.5) ** 3, slice(resolved // 2, resolved + 1)
    squares[resolved + 1 :] = np.mean(squares[octave] * cubes[octave]) / cubes[resolved + 1 :]
    return np.sqrt(squares)


def shape_variance(
    nside: int, power: Floats, pixels: NDArray[np.int64], *, polarised: bool = False
) -> Floats:
    """Of the mean over each pixel, less the windowed field at its centre.

    The window is that of the average pixel, but the real ones are drawn out in several directions.
    For polarisation it is that of Q or U, which map makers and `healpy.ud_grade` average as they
    are, each against its own meridian.
    """
    found = _separations(nside, "own" if polarised else None)
    window = pixel_window(nside, power.size - 1, polarised=polarised)
    covariance = functools.partial(correlation, polarised=polarised)
    within, across = covariance(power, found.angles), covariance(power * window, found.angles)
    whole, side = covariance(power * window**2, np.zeros(1)), min(nside, _SIDE)

    def table(found: _Separations) -> Floats:
        variance = found.of_pairs @ within - 2 * found.from_centre @ across + whole
        return np.asarray(variance.clip(0).reshape(2, side, side))

    x, y, face = healpix.pix2xyf(nside, pixels)
    x, y = (np.where(face >= 8, nside - 1 - each, each) for each in (x, y))
    i, j = ((2 * each + 1) * side // (2 * nside) for each in (x, y))
    variance: Floats = table(found)[face // 4 % 2, i, j]
    if polarised and nside > side:  # the meridians converge within a few pixels of a pole
        near = (face // 4 != 1) & (np.minimum(x, y) >= nside - side)
        corner = table(_separations(nside, "own", at_pole=True))[0]
        variance[near] = corner[x[near] - nside, y[near] - nside]
    return variance

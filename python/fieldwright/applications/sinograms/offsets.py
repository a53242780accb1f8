"""What each detector adds to all of its rays, and what the air adds to all detectors.

A sinogram's mean over the angles is the offsets plus the object's own mean profile, and a ring
about the axis has the same sinogram as a pair of offsets. Only their priors part them. Offsets are
independent from one detector to the next. The profile's curvature is heavy-tailed, and large
wherever it is large on the other side of the axis, since a ring is seen on both.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fieldwright.applications.sinograms.flaws import MEDIAN_OF_NORMAL, Mask, robust_std, runs
from fieldwright.model.inputs import Floats

FEWEST_DETECTORS = 24  # of fewer, the object's own detail is all that one can measure

_SIGNIFICANT = 5.0
_MISSED = 6.0  # which chance does not reach among all the detectors of a large slab
_WIDEST_STRIPE, _FLANK = 4, 3  # detectors
_MOST_GROUPS = 128  # of angles, which bounds the search for stripes
_FEWEST_IN_AIR = 12
# In standard deviations of the offsets' curvature: what is the object's, on one side or on both.
_ONE_SIDED, _TWO_SIDED = 4.0, 2.2
# A spike on the axis itself is as likely a wire, if it is this share of the peak.
_WIRE = 0.25
# Ends that are level but higher than this share of the peak are a sample wider than the detector.
_HIGHEST_AIR = 0.2


class Offsets(NamedTuple):
    values: Floats  # broadcast to the sinogram
    scatter: float  # of the ordinary ones
    strong: int  # how many stand far out of that


def _mirrored(values: Floats, axis: float | None, first: float = 0) -> Floats:
    """At the other side of the axis, or NaN. ``first`` is the detector of the first value."""
    places = first + np.arange(len(values))
    if axis is None:
        return np.full(len(values), np.nan)
    return np.interp(2 * axis - places, places, values, left=np.nan, right=np.nan)


def _stripe_heights(plane: Floats, sigma: Floats, width: int) -> tuple[Floats, Floats]:
    """Of a stripe that starts at each detector, over a parabola through its flanks; with errors.

    Angles at which an edge crosses the flanks count for little.
    """
    span, starts = width + 2 * _FLANK, np.arange(len(plane) - width + 1)
    firsts = np.clip(starts - _FLANK, 0, len(plane) - span)
    places = np.arange(span)
    inside = places - (starts - firsts)[:, np.newaxis]
    shape = np.broadcast_to(np.vander(places / span, 3), (len(starts), span, 3))
    design = np.dstack([shape, (inside >= 0) & (inside < width)])
    inverse, windows = np.linalg.pinv(design), plane[firsts[:, np.newaxis] + places]
    fitted = inverse @ windows
    misses, freedom = windows - design @ fitted, span - 4
    weights = 1 / (sigma[starts] ** 2 + np.sum(misses**2, axis=1) / freedom)
    total = weights.sum(axis=1)
    # What is missed at all angles alike, such as a centred edge, does not average out.
    steady = np.sum((misses @ weights[..., np.newaxis])[..., 0] ** 2, axis=1) / total**2 / freedom
    variance = np.maximum(0.6 / total, steady)
    # A smooth bump can pass for a wide stripe, and at an end the parabola is extrapolated.
    doubtful = np.where(firsts != starts - _FLANK, 1, 0.02 if width == 1 else 0.2)
    variance += doubtful * np.maximum(np.mean(1 / weights - 2 * sigma[starts] ** 2, axis=1), 0)
    error = np.sqrt(variance * np.sum(inverse[:, -1] ** 2, axis=1))
    heights = np.sum(weights * fitted[:, -1], axis=1) / total
    # The trace of a point lingers where it turns, but not for half of the angles.
    lasts = np.median(fitted[:, -1], axis=1) * heights > 0.5 * heights**2
    return heights, np.where(lasts, error, np.maximum(error, np.abs(heights)))


def _strong_stripes(plane: Floats, sigma: Floats, axis: float | None) -> Floats:
    """Those that stand far out of their neighbours, and have no twin across the axis."""
    groups = np.array_split(np.arange(plane.shape[1]), min(plane.shape[1], _MOST_GROUPS))
    firsts, sizes = [group[0] for group in groups], np.array([len(group) for group in groups])
    plane = np.add.reduceat(plane, firsts, axis=1) / sizes
    sigma = np.sqrt(np.add.reduceat(sigma**2, firsts, axis=1)) / sizes
    candidates = []
    for width in range(1, _WIDEST_STRIPE + 1):
        heights, errors = _stripe_heights(plane, sigma, width)
        # Ordinary offsets scatter too, and three degrees of freedom may miss that.
        scores = np.abs(heights) / np.maximum(errors, np.percentile(errors, 40))
        for start in np.flatnonzero(scores > _SIGNIFICANT):
            height, is_ring = heights[start], False
            if axis is not None:
                twin = 2 * axis - start - (width - 1)
                ratios = heights[np.abs(np.arange(len(heights)) - twin) < 1.01] / height
                is_ring = bool(((ratios > 0.4) & (ratios < 2.5)).any())
                if width == 1 and abs(twin - start) < 1.01:
                    is_ring = height > _WIRE * np.median(plane.max(axis=0))
            candidates.append((scores[start], start, width, 0 if is_ring else height))
    values, taken = np.zeros(len(plane)), np.zeros(len(plane), bool)
    for _, start, width, height in sorted(candidates, reverse=True):
        if not taken[max(start - _FLANK, 0) : start + width + _FLANK].any():
            values[start : start + width], taken[start : start + width] = height, True
    return values


def _air(plane: Floats, sigma: Floats, scatter: float) -> Mask:
    """The detectors at either end that see nothing at any angle."""
    from scipy.ndimage import binary_dilation, uniform_filter

    smooth = uniform_filter(plane, 3, mode="nearest")
    limit = np.hypot(_SIGNIFICANT / 3 * np.median(sigma), 3 * scatter)
    seen = binary_dilation(np.abs(smooth).max(axis=1) > limit, iterations=3)
    air = np.zeros(len(plane), bool)
    for start, stop in runs(~seen):
        air[start:stop] = start == 0 or stop == len(plane)
    return air


def _excess(values: Floats, errors: Floats, copies: int = 1) -> float:
    """The standard deviation that values have beyond their errors, if that is significant."""
    from scipy.optimize import brentq

    def surplus(added: float) -> float:
        return float(np.median(np.abs(values) / np.hypot(errors, added))) / MEDIAN_OF_NORMAL - 1

    # A median of n correlated differences has a relative error of about 1.9 / √n.
    if surplus(0) <= 3 * 1.9 / math.sqrt(len(values) / copies):
        return 0.0
    return float(brentq(surplus, 0, 2 * np.abs(values).max(), rtol=1e-3, xtol=1e-300))


def _scatter(
    plane: Floats, noise: Floats, axis: float | None, air_for: Callable[[float], Mask]
) -> float:
    """The least of several estimates, since the object can only add to each."""
    rough = np.diff(plane, 4, axis=0) / math.sqrt(70)
    mean = rough.mean(axis=1)
    error = np.maximum(rough.std(axis=1) / math.sqrt(plane.shape[1]), noise[2:-2])
    found = _excess(mean, error)
    if axis is not None and found:
        odd = (mean - _mirrored(mean, round(2 * axis) / 2, 2)) / math.sqrt(2)
        if (paired := ~np.isnan(odd)).sum() >= len(plane) / 2:
            found = min(found, 1.3 * _excess(odd[paired], error[paired], 2))
    air = air_for(found)[2:-2]
    if found and air.sum() >= _FEWEST_IN_AIR:
        found = min(found, 1.5 * math.sqrt(max(np.mean(mean[air] ** 2 - noise[2:-2][air] ** 2), 0)))
    return found


def _solve(curvature: Floats, variance: Floats, precision: Floats, rhs: Floats) -> Floats:
    """The minimum of Σ (curvature − Δ²t)² / variance + Σ (precision t² − 2 rhs t)."""
    from scipy.linalg import solveh_banded

    weights = 1 / variance
    bands = np.zeros((3, len(precision)))
    bands[0] = precision + np.convolve(weights, [1, 4, 1])
    bands[1, :-1] = np.convolve(weights, [-2, -2])
    bands[2, :-2] = weights
    rhs = rhs + np.convolve(weights * curvature, [1, -2, 1])
    return np.asarray(solveh_banded(bands, rhs, lower=True))


def _ordinary_offsets(
    plane: Floats, noise: Floats, scatter: float, axis: float | None, air: Mask
) -> Floats:
    """The posterior mean, with the curvature's variance reweighted a few times."""
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d

    total = scatter**2 + noise**2
    each = np.diff(plane, 2, axis=0)
    curvature, usual = each.mean(axis=1), np.sqrt(6 * total[1:-1])
    # Edges away from the axis do not quite average out.
    floor = np.maximum(each.var(axis=1) / plane.shape[1] - 9 * noise[1:-1] ** 2, 0)
    floor += 1e-5 * usual**2
    size = maximum_filter1d(np.abs(curvature), 2)
    both = np.minimum(size, _mirrored(size, axis, 1))
    is_edge = (np.abs(curvature) > _ONE_SIDED * usual) | (both > _TWO_SIDED * usual)
    own = np.where(is_edge, curvature, gaussian_filter1d(curvature, 2))
    pinned = 10 * air / total  # there the mean is all offset
    for _ in range(3):
        power = gaussian_filter1d(own**2, 1.5)
        power = np.fmax(power, (power + _mirrored(power, axis, 1)) / 2)
        found = _solve(
            curvature, floor + 2 * power, 1 / total + pinned, pinned * plane.mean(axis=1)
        )
        own = curvature - np.diff(found, 2)
    return found * scatter**2 / total


def detector_offsets(plane: Floats, sigma: Floats, axis: float | None) -> Offsets:
    """Of a sinogram without gaps or wild rays. Without an ``axis``, thin rings count as offsets."""
    count = plane.shape[1]
    noise = np.sqrt(np.mean(sigma**2, axis=1) / count)
    stripes = _strong_stripes(plane, sigma, axis)[:, np.newaxis]
    plane, values = plane - stripes, stripes
    if scatter := _scatter(plane, noise, axis, lambda found: _air(plane, sigma, found)):
        air = _air(plane, sigma, scatter)
        values = values + _ordinary_offsets(plane, noise, scatter, axis, air)[:, np.newaxis]
        # As the beam moves away from its flats, the offsets grow through the scan.
        ramp = np.linspace(-1, 1, count) / np.linspace(-1, 1, count).std()
        trend = (plane - plane.mean(axis=1, keepdims=True)) * ramp
        if growth := min(_scatter(trend, noise, None, lambda _: air), scatter):
            values = values + np.outer(_ordinary_offsets(trend, noise, growth, None, air), ramp)
    return Offsets(values, scatter, int(np.count_nonzero(stripes)))


def missed_stripes(residuals: Floats, axis: float) -> Mask:
    """Offsets that hid among a sample's edges, from a solve's residuals in units of the noise."""
    from scipy.ndimage import maximum_filter1d

    number = np.sum(~np.isnan(residuals), axis=1)
    scores = np.nansum(residuals, axis=1) / np.sqrt(np.maximum(number, 1))
    sizes, twins = np.abs(scores), _mirrored(maximum_filter1d(np.abs(scores), 3), axis)
    is_large = sizes > _MISSED * max(float(robust_std(scores)), 1)
    return np.asarray(is_large & (sizes == maximum_filter1d(sizes, 5)) & ~(twins > 0.7 * sizes))


class Air(NamedTuple):
    """The ends of the detector that see past the sample."""

    detectors: Mask
    level: float
    error: float


def _end_level(
    end: Floats, noise: float, scatter: float, drift: float
) -> tuple[float, float] | None:
    """With its error, if these (slice, detector, angle) are level along both of those."""
    slices, width, angles = end.shape
    profile = np.median(end, axis=2).mean(axis=0)
    error = math.sqrt((scatter**2 + 1.6 * noise**2 / (angles * slices)) / width)
    level, half = float(profile.mean()), width // 2
    slope = profile[:half].mean() - profile[-half:].mean()
    changes = robust_std(np.median(end, axis=1).mean(axis=0))
    is_level = abs(slope) < 0.1 * abs(level) + 6 * error
    return (level, error) if is_level and changes < 0.3 * abs(level) + 3 * noise + drift else None


def air_at_ends(stack: Floats, noise: float, scatter: float, drift: float) -> Air | None:
    """Of sinograms without gaps. Where the ends differ, the lower one is the air.

    It may change with the angle by ``drift``.
    """
    count, peak = stack.shape[1], np.percentile(stack, 99.5)
    for width in (max(count // 16, 2), max(count // 32, 2)):
        ends = slice(width), slice(-width, None)
        levels = [_end_level(stack[:, end], noise, scatter, drift) for end in ends]
        found = sorted((*pair, side) for side, pair in enumerate(levels) if pair is not None)
        lowest = min(np.median(stack[:, end]) for end in ends)
        if not found or found[0][0] > min(_HIGHEST_AIR * peak, lowest + 0.02 * peak + 3 * noise):
            continue
        if found[-1][0] - found[0][0] > 0.01 * peak + 5 * found[0][1]:
            del found[1:]
        detectors = np.zeros(count, bool)
        for *_, side in found:
            detectors[ends[side]] = True
        level = float(np.mean([each[0] for each in found]))
        return Air(detectors, level, found[0][1] / math.sqrt(len(found)))
    return None

"""Dead detectors and wild rays in one sinogram, as (detector, angle) with angles in order."""

import math

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats

Mask = NDArray[np.bool_]

MEDIAN_OF_NORMAL = 0.6745  # of its absolute value
FEWEST = 8  # detectors or angles, below which a flaw cannot be told from the object

# Noise alone reaches this in one ray of 10⁹, which is where the fit check starts to object.
_WILD = 6.0
# The trace of a wire changes by less than this factor between neighbouring angles.
_ALONE = 4.0
# A dead detector varies with the angle by less than this share of what its neighbours do.
_STILL = 0.1
_FAINTEST, _LARGE = 0.015, 0.1  # wild rays, as shares of the peak
_WIDEST_DEAD_BAND = 0.1  # of the detector


def robust_std(values: Floats, axis: int | None = None) -> Floats:
    centred = values - np.median(values, axis=axis, keepdims=True)
    return np.asarray(np.median(np.abs(centred), axis=axis) / MEDIAN_OF_NORMAL)


def runs(mask: Mask) -> list[tuple[int, int]]:
    """The start and the stop of each stretch that is true."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))


def filled(plane: Floats) -> Floats:
    """With gaps bridged along the detector. A projection that is missing as a whole stays NaN."""
    missing = np.isnan(plane)
    if not missing.any():
        return plane
    plane, places = plane.copy(), np.arange(len(plane))
    for angle in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
        seen = ~missing[:, angle]
        plane[:, angle] = np.interp(places, places[seen], plane[seen, angle])
    return plane


def dead_detectors(plane: Floats, sigma: Floats) -> Mask:
    """Those that stand still while their neighbours change, or that show nothing but noise."""
    from scipy.ndimage import median_filter

    count = len(plane)
    low, high = np.percentile(plane, [10, 90], axis=1)
    spread, noise = high - low, np.median(sigma, axis=1)
    dead = np.zeros(count, bool)
    # Whether it hides behind the object or in the air, a live detector shows at least noise.
    still = spread <= _STILL * median_filter(spread, 5, mode="mirror")
    level = np.median(plane, axis=1)
    for start, stop in runs(still | (spread == 0)):
        sides = [place for place in (start - 1, stop) if 0 <= place < count]
        if stop - start > max(_WIDEST_DEAD_BAND * count, 1) or not sides:
            continue
        # Air that was set to zero also stands still, but it continues its neighbours.
        is_blank = not level[start:stop].any() and (len(sides) == 1 or (low[sides] <= 0).any())
        if not is_blank and (_STILL * spread[sides] > spread[start:stop].max()).all():
            dead[start:stop] = True
    rough = robust_std(np.diff(plane, 4, axis=1), axis=1) / math.sqrt(70)
    usual = np.maximum(median_filter(rough, 7, mode="mirror"), noise)
    return dead | (rough > _ALONE * usual)


def wild_rays(plane: Floats, sigma: Floats, angles: Floats) -> Mask:
    """Spikes along the detector that nothing in the neighbouring projections continues."""
    from scipy.ndimage import maximum_filter1d, median_filter

    spikes = plane - median_filter(plane, (5, 1), mode="mirror")
    spikes = np.abs(spikes - np.median(spikes, axis=1, keepdims=True))
    # At an end the median is one-sided, and takes a slope for a spike.
    spikes[:2] = np.minimum(spikes[:2], np.abs(np.diff(plane[:3], 2, axis=0)))
    spikes[-2:] = np.minimum(spikes[-2:], np.abs(np.diff(plane[-3:], 2, axis=0)))
    sigma = median_filter(sigma, (5, 1), mode="mirror")
    # Less what noise alone gives its largest value within reach.
    detail = np.pad(np.abs(np.diff(plane, 2, axis=0)) / 2, ((1, 1), (0, 0)), "edge") - 1.5 * sigma
    step = np.radians(np.percentile(np.diff(angles), 90))
    width = 2 * math.ceil(step * len(plane) / 2) + 3  # what a point can cross between two angles

    def excess(pick: np.ufunc) -> Floats:
        def beside(values: Floats) -> Floats:
            most = np.pad(maximum_filter1d(values, width, axis=0), ((0, 0), (1, 1)), "reflect")
            return np.asarray(pick(most[:, :-2], most[:, 2:]))

        usual = np.maximum(beside(detail), 0)
        beyond = np.maximum(plane - beside(plane), -plane - beside(-plane))
        return np.maximum(spikes - _ALONE * usual, np.minimum(beyond, spikes) - usual)

    # Two edges that cross make a small spike, so that must stand out of both neighbouring
    # projections. For a large one the calmer will do, since the other may hold a wild ray too.
    peak, least = np.median(np.abs(plane).max(axis=0)), _WILD * sigma
    is_small = excess(np.maximum) > np.maximum(least, _FAINTEST * peak)
    return np.asarray(is_small | (excess(np.minimum) > np.maximum(least, _LARGE * peak)))

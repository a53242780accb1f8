"""How many cells a slice needs: for what the detector sees, and for the whole sample."""

import math

import numpy as np

from fieldwright.applications.sinograms.offsets import FEWEST_DETECTORS
from fieldwright.model.inputs import Floats

_MARGIN = 1.2  # on the radius of a uniform disc, since real samples thin out
_WIDEST = 2.0  # of the sample, in units of what the detector sees


def _even(width: float) -> int:
    return 2 * math.ceil(width / 2)


def slice_sizes(survey: Floats, angles: Floats, axis: float, noise: float) -> tuple[int, int]:
    """The side of the result, and that of the grid on which it is solved."""
    count = survey.shape[1]
    distances = np.abs(np.arange(count) - axis)
    if count < FEWEST_DETECTORS:
        return count, count
    peak = np.median(survey.max(axis=1), axis=1)
    # What each detector sees at its fuller angles, as a share of its slice's peak.
    seen = np.percentile(survey, 90, axis=2)
    seen = np.where(seen > 0.03 * peak.max() + 4 * noise, seen / peak.clip(1e-300)[:, None], 0).max(
        axis=0
    )
    is_offset = np.ptp(angles) > 270 and distances.max() > 0.75 * count
    size = count
    if is_offset or distances[seen > 0].max(initial=0) > count / 2 + 1:
        size = _even(2 * distances.max() + 1)
    masses, ends = survey.sum(axis=(0, 1)), np.percentile(survey[:, [0, -1]], 25, axis=2)
    is_steady = masses.std() < 0.02 * masses.mean() + noise * math.sqrt(len(survey) * count)
    if is_steady and ends.max() < 0.05 * peak.max() + noise:  # it only grazes the ends
        return size, size
    # A ray at r through a disc of radius R has √(1 − r²/R²) of the peak.
    radii = [
        distances[end] / math.sqrt(1 - min(seen[end], 0.95) ** 2) for end in (0, -1) if seen[end]
    ]
    return size, max(
        size, _even(min(2 * _MARGIN * max(radii, default=0), _WIDEST * size)) - size % 2
    )

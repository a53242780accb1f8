"""The level of white noise in a sinogram, from the sinogram alone."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fieldwright.applications.sinograms.flaws import MEDIAN_OF_NORMAL
from fieldwright.model.inputs import Floats

_ORDER = 6  # of the differences
_MOST_SLICES = 32
_FEWEST_VALUES = 100
_FEWEST_ANGLES = 8

BOW_TIE = "the part of the sinogram's spectrum that no object can fill"

# The smoothing, in units of the furthest that a point moves on the detector between two angles.
_SMOOTHING = 1.5
# Smoothing over more than this share of the detector would leave too few independent values.
_WIDEST = 0.08

_OUTLIER = 4.0

# Of the second difference. On exact projections of ellipses it gives the smallest error.
_EDGE_ERROR = 0.1
# With under this many angles for each detector, the few rays that graze an edge are all that places
# it. They are then weakened only by an error beyond so many times the noise.
_SPARSE, _HARMLESS = 1 / 8, 4.0


def _differences(values: Floats, places: Floats) -> Floats:
    """Along the last axis. Polynomials in ``places`` cancel, and white noise keeps its variance."""
    if len(places) <= _ORDER:
        return values[..., :0]
    windows = sliding_window_view(places, _ORDER + 1)
    centred = windows - windows.mean(axis=1, keepdims=True)
    scaled = centred / np.abs(centred).max(axis=1, keepdims=True).clip(1e-300)
    powers = scaled[:, np.newaxis, :] ** np.arange(_ORDER)[:, np.newaxis]
    stencils = np.linalg.svd(powers)[2][:, -1]
    return np.einsum("...ij,ij->...i", sliding_window_view(values, _ORDER + 1, axis=-1), stencils)


def _outside_the_bow_tie(stack: Floats, angles: Floats, shape: Floats) -> Floats:
    """What changes quickly with the angle but slowly along the detector, as no object can."""
    from scipy.ndimage import correlate1d

    measured = np.flatnonzero(~np.isnan(stack).all(axis=(0, 1)))
    order = measured[np.argsort(angles[measured])]
    rough = _differences(stack[..., order], angles[order])
    if rough.size == 0:
        return rough
    rough /= shape[..., order][..., _ORDER // 2 : -_ORDER // 2]
    detectors = stack.shape[1]
    # The median of the steps would be zero if each angle was taken twice.
    step = np.median(angles[order][_ORDER:] - angles[order][:-_ORDER]) / _ORDER
    width = max(_SMOOTHING * np.radians(step) * detectors / 2, 1)
    if width > _WIDEST * detectors:
        return rough[..., :0]
    reach = int(4 * width)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    seen = ~np.isnan(rough)
    smooth = correlate1d(np.where(seen, rough, 0), kernel, axis=1, mode="constant")
    variance = correlate1d(seen.astype(float), kernel**2, axis=1, mode="constant")
    return smooth[seen] / np.sqrt(variance[seen])


def _along_the_detector(stack: Floats, _: Floats, shape: Floats) -> Floats:
    rough = _differences(stack.swapaxes(1, 2), np.arange(float(stack.shape[1])))
    if rough.size and (count := rough.shape[1]) >= _FEWEST_ANGLES:  # without the offsets
        seen = ~np.isnan(rough)
        steady = rough.sum(axis=1, where=seen) / np.maximum(seen.sum(axis=1), 1)
        # Of noise alone the mean takes this share; of a few sharp edges it would spread them.
        without = (rough - steady[:, np.newaxis]) * np.sqrt(count / (count - 1))
        if seen.any() and np.nanmedian(np.abs(without)) < 0.9 * np.nanmedian(np.abs(rough)):
            rough = without
    return np.asarray(rough / shape.swapaxes(1, 2)[..., _ORDER // 2 : -_ORDER // 2])


def with_edge_error(plane: Floats, sigma: Floats) -> Floats:
    """Adds what cells miss of a sharp edge, which goes with the projection's curvature there."""
    from scipy.ndimage import correlate1d

    squares = np.pad(np.diff(plane, 2, axis=0) ** 2, ((1, 1), (0, 0)), "edge")
    squares = correlate1d(squares, [0.25, 0.5, 0.25], axis=0, mode="nearest")
    # Noise alone gives 6σ², and rarely four times that.
    least = (_HARMLESS / _EDGE_ERROR) ** 2 if plane.shape[1] < _SPARSE * len(plane) else 24
    return np.sqrt(sigma**2 + _EDGE_ERROR**2 * np.maximum(squares - least * sigma**2, 0))


def estimate_noise(
    sinogram: Floats, angles: Floats, shape: float | Floats = 1.0
) -> tuple[float, str]:
    """The standard deviation in units of ``shape``, and where it was found. NaN is not measured."""
    stack = sinogram.reshape(-1, *sinogram.shape[-2:])
    shape = np.broadcast_to(shape, sinogram.shape).reshape(stack.shape)
    stack, shape = (each[:: -(-len(each) // _MOST_SLICES)] for each in (stack, shape))
    for residuals, source in (
        (_outside_the_bow_tie, BOW_TIE),
        (_along_the_detector, "differences between detectors, which sharp edges inflate"),
    ):
        sizes = np.abs(residuals(stack, angles, shape))
        sizes = sizes[sizes > 0]  # neither gaps, nor a background that was set to zero
        if sizes.size >= _FEWEST_VALUES:
            kept = sizes[sizes <= _OUTLIER * np.median(sizes) / MEDIAN_OF_NORMAL]
            return float(np.sqrt(np.mean(kept**2))), source
    raise ValueError(
        "The sinogram is too small, too empty or has too many gaps to show its noise. Pass --noise."
    )

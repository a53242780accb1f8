"""Refraction draws fringes along a sample's edges, which no attenuation explains."""

import numpy as np

from fieldwright.model.inputs import Floats

_SIGNIFICANT = 4.0
_FRINGED = 0.1  # the share of projections that must show one
_DEEPEST = 1.0  # over the curvature; the residuals of a tooth's scan ask for 0.9
# In angles for each detector across the sample. With fewer, a field can follow every fringe, and
# predicts other angles better for it; with more, they contradict one another.
_SPARSE, _DENSE = 0.12, 0.18


def fringe_power(values: Floats, sigma: float | Floats) -> Floats:
    """The squared curvature along the detector on the scale of a fringe, beyond the noise's."""
    from scipy.ndimage import gaussian_filter1d

    curvature = gaussian_filter1d(values, 1, axis=-2, order=2, mode="nearest")
    # Noise alone gives 0.21σ², and rarely four times that.
    return np.maximum(gaussian_filter1d(curvature**2, 1, axis=-2) - 0.85 * np.square(sigma), 0)


def fringe_strength(stack: Floats, sigma: float) -> float:
    """The error that fringes give a ray, over the curvature there; or zero.

    It is measured beside the sample, where they make the air brighter than the open beam.
    """
    from scipy.ndimage import gaussian_filter1d

    broad, limit = gaussian_filter1d(stack, 3, axis=1, mode="nearest"), _SIGNIFICANT * sigma
    if np.mean(broad < -limit) > 0.02:  # the object has either sign
        return 0.0
    power = fringe_power(stack, sigma)
    bright = (stack < -limit) & (broad > 0) & (power > 0)
    if bright.any(axis=1).mean() < _FRINGED:
        return 0.0
    depth = min(np.sqrt(np.sum(stack[bright] ** 2) / power[bright].sum()), _DEEPEST)
    width = max(np.sum(broad > limit, axis=1).max(), 1)
    return float(np.interp(stack.shape[2] / width, (_SPARSE, _DENSE), (0, depth)))

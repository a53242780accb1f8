"""The harmonic coefficients w_k of an axisymmetric mask (Hamann et al. 2023, Eq. 5.1)."""

from collections.abc import Callable

import numpy as np

from fieldwright import _core
from fieldwright.masks.mask import Mask, ring_lengths
from fieldwright.model.inputs import Floats, warn


def _between_rings(mask: Mask) -> tuple[Callable[[Floats], Floats], Floats]:
    """A map as a function of θ, and where its pieces end."""
    assert mask.sphere is not None
    assert mask.profile is not None
    values = mask.profile
    if np.isin(values, (0, 1)).all():  # steps that keep the area of each ring
        edges = np.arccos(
            1 - 2 * np.cumsum(ring_lengths(mask.sphere.nside))[:-1] / mask.sphere.size
        )
        return lambda theta: values[np.searchsorted(edges, theta)], edges[np.diff(values) != 0]
    from scipy.interpolate import CubicSpline

    rings = mask.sphere._native.colatitudes()
    across_poles = np.concatenate([-rings[:1], rings, 2 * np.pi - rings[-1:]])
    spline = CubicSpline(across_poles, np.pad(values, 1, "edge"))
    return lambda theta: np.clip(spline(theta), 0, 1), rings


def zonal_coefficients(mask: Mask, mask_lmax: int) -> Floats:
    if mask.sphere is None:
        found, error = _core.mask_coefficients(lambda t: mask.at(np.cos(t)), mask_lmax, None)
    else:
        profile, breaks = _between_rings(mask)
        found, error = _core.mask_coefficients(profile, mask_lmax, breaks)
    if error:
        warn(
            "The mask is too ragged to integrate exactly: its coefficients may be off by "
            f"{error:.0e}. Compute it in float64, or give it as a map."
        )
    return found

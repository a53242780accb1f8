"""The harmonic coefficients w_k of an axisymmetric mask (Hamann et al. 2023, Eq. 5.1).

A mask is not a polynomial, so it is integrated over panels in θ that end at its kinks and jumps.
"""

import functools
from collections.abc import Callable

import numpy as np

from fieldwright import _core
from fieldwright.masks.mask import Mask, require_something_seen, ring_lengths
from fieldwright.model.inputs import Floats, warn

_NODES = 24  # in a panel
_RADIANS_PER_PANEL = 12  # of the phase of the highest degree
_LEAST_PANELS = 128
_MOST_PANELS = 20_000
_PANEL_ERROR = 1e-16


@functools.cache
def _gauss_rule() -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(_NODES)


def _points(starts: Floats, ends: Floats, nodes: Floats) -> Floats:
    return (ends + starts)[:, np.newaxis] / 2 + np.outer((ends - starts) / 2, nodes)


def _resolving_edges(profile: Callable[[Floats], Floats], edges: Floats) -> Floats:
    """Halve each panel until the end of the mask's Chebyshev series on it is negligible."""
    angles = np.linspace(0, np.pi, _NODES)  # these points include the panel's ends
    last_terms = np.cos(np.outer(angles, np.arange(_NODES - 5, _NODES - 1))) * 2 / (_NODES - 1)
    last_terms[[0, -1]] /= 2
    starts, ends = edges[:-1], edges[1:]
    while starts.size:
        tails = np.abs(profile(_points(starts, ends, np.cos(angles))) @ last_terms).max(axis=1)
        rough = tails * (ends - starts) > _PANEL_ERROR
        if edges.size + rough.sum() > _MOST_PANELS:
            warn(
                "The mask is too ragged to integrate exactly: its coefficients may be off by "
                f"{tails @ (ends - starts):.0e}. Compute it in float64, or give it as a map."
            )
            break
        middles = (starts[rough] + ends[rough]) / 2
        edges = np.append(edges, middles)
        starts, ends = np.append(starts[rough], middles), np.append(middles, ends[rough])
    return np.sort(edges)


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
    half = int(max(_LEAST_PANELS, np.pi * mask_lmax / _RADIANS_PER_PANEL) // 2) + 1
    edges = np.linspace(0, np.pi, 2 * half + 1)
    profile: Callable[[Floats], Floats]
    if mask.sphere is None:

        def profile(theta: Floats) -> Floats:
            return mask.at(np.cos(theta).ravel()).reshape(theta.shape)

        edges = _resolving_edges(profile, edges)
    else:
        profile, breaks = _between_rings(mask)
        edges = np.union1d(edges, breaks)
    nodes, weights = _gauss_rule()
    theta = _points(edges[:-1], edges[1:], nodes)
    values = profile(theta)
    require_something_seen(values)
    weighted = values * np.sin(theta) * np.outer(np.diff(edges) / 2, weights)
    coefficients = _core.zonal_coefficients(theta.ravel(), weighted.ravel(), mask_lmax)
    if np.abs(values - profile(np.pi - theta)).max() < 1e-11:
        coefficients[1::2] = 0  # exactly, which the core takes as the sign to split by parity
    return coefficients

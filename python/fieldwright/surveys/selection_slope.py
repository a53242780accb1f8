"""d ln φ / d ln r of a radial selection φ, which the distortion in redshift space depends on."""

import numpy as np

from fieldwright.model.inputs import Floats, real_array
from fieldwright.model.spaces import Grid
from fieldwright.surveys.selection import Selection, sampled_selection, selection_range

_RAYS = 600
# A cut blurs over this many cells, once it is averaged over them and interpolated.
_EDGE_CELLS = 3
# In one cell ln φ changes by no more than this. Anything steeper is a cut, and not a slope.
_STEEPEST = 2.0
_STEEPEST_POWER = 4.0  # of the distance, near the observer


def _of_counts(space: Grid, expected: Floats, radii: Floats) -> tuple[Floats, Floats]:
    """d ln φ / dr as the median along rays, so that masks and the ends of the survey drop out."""
    from scipy import ndimage

    expected = np.where(np.isfinite(expected) & (expected > 0), expected, 0)
    seen = np.flatnonzero(expected)
    if seen.size == 0:
        raise ValueError("selection must be positive in some cell.")
    some = np.unravel_index(np.random.default_rng(0).choice(seen, _RAYS), space.shape)
    sides, corner = (np.reshape(each, (3, 1)) for each in (space.cell_size, space.origin))
    places = corner + (np.array(some) + 0.5) * sides
    directions = places / np.maximum(np.linalg.norm(places, axis=0), 1e-300)
    step = max(space.cell_size)
    knots = np.arange(radii[0], radii[-1] + step, step)
    indices = (directions[..., np.newaxis] * knots - corner[..., np.newaxis]) / sides[
        ..., np.newaxis
    ] - 0.5
    rays = ndimage.map_coordinates(expected, indices, order=1)
    inside = ndimage.minimum_filter1d(rays > 0, 2 * _EDGE_CELLS + 1, axis=1, mode="nearest")
    slopes = np.diff(np.log(np.where(inside, rays, np.nan)), axis=1) / step
    known = np.isfinite(slopes).sum(axis=0) >= _RAYS / 50
    return (knots[1:] - step / 2)[known], np.nanmedian(slopes[:, known], axis=0)


def _of_curve(selection: Selection, radii: Floats) -> tuple[Floats, Floats]:
    first, last = selection_range(selection)
    knots = radii[(radii > first) & (radii <= last)]
    if knots.size < 2:
        raise ValueError(
            f"The selection covers {first:g} to {last:g} Mpc/h, and the box {radii[0]:g} to "
            f"{radii[-1]:g}. Check both, and that they are in Mpc/h."
        )
    values = sampled_selection(selection, knots)
    slopes = np.diff(np.log(np.where(values > 0, values, np.nan))) / np.diff(knots)
    known = np.isfinite(slopes)
    return np.sqrt(knots[1:] * knots[:-1])[known], slopes[known]


def selection_slope(space: Grid, selection: Selection | None, radii: Floats) -> Floats:
    """At these distances. Beyond those where it is known, it stays as it was."""
    if selection is None:
        return np.zeros(radii.shape)
    if getattr(selection, "ndim", 0) == 3:
        expected = real_array(selection, "selection")
        if expected.shape != space.shape:
            raise ValueError(f"selection has shape {expected.shape}, and the grid {space.shape}.")
        knots, slopes = _of_counts(space, expected, radii)
    else:
        knots, slopes = _of_curve(selection, radii)
    limit = _STEEPEST / min(space.cell_size)
    if not (smooth := np.abs(slopes) <= limit + _STEEPEST_POWER / knots).any():
        return np.zeros(radii.shape)
    return np.interp(radii, knots[smooth], (knots * slopes)[smooth])

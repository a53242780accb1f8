"""A coarse copy of a scan, on which priors are compared by how they predict held-out angles."""

import math
from typing import NamedTuple

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid
from fieldwright.model.tomography import ParallelBeam

# The spectrum's search takes about half a second on a slice this wide, and a second on the volume.
_WIDTH = 64
_VOLUME_WIDTH, _SLICES = 40, 8
_HELD_OUT = 4  # one angle in so many
_FEWEST_ANGLES = 16
_FEWEST_DETECTORS = 24  # across fewer, an edge is no sharper than the object's other detail
# Coarse cells miss this share of a sinogram's peak, which must count as noise.
_CELL_ERROR = 0.004


class Rays(NamedTuple):
    beam: ParallelBeam
    values: Floats
    sigma: Floats


def pooled(
    values: Floats, variances: float | Floats, axis: int, merged: int
) -> tuple[Floats, Floats]:
    """The means of so many neighbours along an axis, from its start, and their variances."""
    count = values.shape[axis] // merged
    shape = (*values.shape[:axis], count, merged, *values.shape[axis + 1 :])
    whole = (slice(None),) * axis + (slice(count * merged),)
    values, variances = (
        np.broadcast_to(array, values.shape)[whole].reshape(shape) for array in (values, variances)
    )
    seen = np.isfinite(values) & np.isfinite(variances)
    number = np.where(seen.any(axis=axis + 1), seen.sum(axis=axis + 1), np.nan)
    return (
        values.sum(axis=axis + 1, where=seen) / number,
        variances.sum(axis=axis + 1, where=seen) / number**2,
    )


def fullest_slices(sinogram: Floats, count: int) -> slice:
    """The neighbouring slices that hold the most."""
    weights = [np.nansum(np.square(plane)) for plane in sinogram]
    first = int(np.convolve(weights, np.ones(count), "valid").argmax())
    return slice(first, first + count)


def small_copy(
    beam: ParallelBeam, sinogram: Floats, sigma: float | Floats
) -> tuple[Rays, Rays] | None:
    """The rays to fit and those to predict, or None if there are too few.

    Angles are thinned as detectors are merged, so that a sparse scan stays sparse.
    """
    grid = beam.space
    assert isinstance(grid, Grid)
    depth = grid.shape[0] if grid.ndim == 3 else 1
    merged = math.ceil(max(grid.shape[-2:]) / (_VOLUME_WIDTH if depth >= _SLICES else _WIDTH))
    count = min(beam.angles.size, max(beam.angles.size // merged, _FEWEST_ANGLES))
    if count < _HELD_OUT or beam.detectors < max(2 * merged, _FEWEST_DETECTORS):
        return None
    places = np.arange(count) * beam.angles.size // count
    taken = np.argsort(beam.angles % 180, kind="stable")[places]
    values, sigmas = (np.broadcast_to(each, beam.data_shape) for each in (sinogram, sigma))
    shape = [math.ceil(n / merged) for n in grid.shape[-2:]]
    sides = [merged * size for size in grid.cell_size[-2:]]
    if grid.ndim == 3:
        thick = int(np.clip(round(sides[0] / grid.cell_size[0]), 1, depth))
        part = fullest_slices(values, thick * min(depth // thick, _SLICES))
        values, variances = pooled(
            values[part][..., taken], sigmas[part][..., taken] ** 2, 0, thick
        )
        shape, sides = [len(values), *shape], [thick * grid.cell_size[0], *sides]
    else:
        values, variances = values[..., taken], sigmas[..., taken] ** 2
    values, variances = pooled(values, variances, grid.ndim - 2, merged)
    held = np.arange(count) % _HELD_OUT == _HELD_OUT // 2
    if not all(np.nansum(np.abs(values[..., each])) > 0 for each in (held, ~held)):
        return None
    errors = np.sqrt(variances + (_CELL_ERROR * np.nanmax(np.abs(values))) ** 2)
    coarse = Grid(shape, tuple(np.multiply(shape, sides)))
    detectors = values.shape[-2]
    axis = float(np.clip((beam.axis - (merged - 1) / 2) / merged, 0, detectors - 1))

    def rays(chosen: np.ndarray) -> Rays:
        own = ParallelBeam(coarse, beam.angles[taken[chosen]], detectors=detectors, axis=axis)
        return Rays(own, values[..., chosen], errors[..., chosen])

    return rays(~held), rays(held)

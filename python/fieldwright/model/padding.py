"""Embeds data that do not wrap in a larger periodic grid."""

import copy
from typing import Any

import numpy as np
from scipy import sparse

from fieldwright.model.inputs import Floats, positive_number
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian, Observation
from fieldwright.model.response import as_response, split_response
from fieldwright.model.spaces import Grid, Space

# By default padding doubles each axis, unless that passes this many cells; it adds a quarter at
# least.
_CHEAP_CELLS = 2**21


def padded_space(space: Space, pad: bool | float) -> Space:
    """``pad`` is the share of each axis to add, or True for a sensible one."""
    from scipy.fft import next_fast_len

    if not pad:
        return space
    if not isinstance(space, Grid):
        raise ValueError("The sphere has no edges to pad. Leave out pad.")
    usual = float(np.clip((_CHEAP_CELLS / space.size) ** (1 / space.ndim), 1.25, 2))
    factor = usual if isinstance(pad, bool | np.bool_) else 1 + positive_number(pad, "pad")
    shape = [n if n == 1 else next_fast_len(round(factor * n), True) for n in space.shape]
    return Grid(shape, np.multiply(shape, space.cell_size).tolist(), space.origin)


def crop(values: Floats, space: Space) -> Floats:
    """Of a field on the padded grid, or a stack of them."""
    inside: Any = (..., *map(slice, space.shape))
    return np.ascontiguousarray(values[inside])


def pad_observation(observation: Observation, space: Space, padded: Space) -> Observation:
    """Convolutions and interpolation then reach into the padding, instead of wrapping."""
    if padded == space:
        return observation
    require_memory(2 * padded.size, f"The data on {padded}")
    moved = copy.copy(observation)
    mode_filter, instrument = split_response(observation.response, space)
    if instrument is not None or (isinstance(observation, Gaussian) and observation._correlated):
        whole = sparse.eye_array(space.size) if moved.response is None else moved.response
        moved.response = as_response(whole, space)._padded(space, padded)
        return moved
    moved.response = None if mode_filter is None else mode_filter._on(padded)

    def widened(values: Floats, filling: float) -> Floats:
        widths = [(0, wide - n) for wide, n in zip(padded.shape, space.shape, strict=True)]
        if values.ndim == 0:
            return values
        return np.pad(values.reshape(space.shape), widths, constant_values=filling)

    if isinstance(moved, Gaussian):
        moved.data, moved.variance = widened(moved.data, np.nan), widened(moved.variance, np.inf)
        if moved.templates is not None:
            moved.templates = np.array([widened(pattern, 0) for pattern in moved.templates])
    else:
        moved.counts, moved.expected = widened(moved.counts, np.nan), widened(moved.expected, 0)
        moved.background = widened(moved.background, 0)
    return moved

"""Embeds data that do not wrap in a larger periodic grid."""

import copy
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from fieldwright import _core
from fieldwright.model.inputs import Floats, positive_number
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian, Observation
from fieldwright.model.operators import NativeOperator
from fieldwright.model.responses import NativeResponse, PointSamples, split_response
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


class _Cropped(NativeResponse):
    def __init__(self, inner: NativeOperator, space: Space, padded: Space) -> None:
        super().__init__(padded, inner.shape[0])
        self._inner, self._shape = inner, space.shape

    def _operator(self) -> _core.Operator:
        return _core.Cropped(self._inner._operator(), self._shape, self.space.shape)


def _padded_sampler(sampler: Any, space: Space, padded: Space) -> Any:
    if isinstance(sampler, NativeOperator):
        return _Cropped(sampler, space, padded)
    cells = crop(np.arange(padded.size, dtype=float).reshape(padded.shape), space).ravel()
    selection = sparse.csr_array(
        (np.ones(space.size), cells.astype(np.int64), np.arange(space.size + 1)),
        (space.size, padded.size),
    )
    if sampler is None:
        return selection
    if sparse.issparse(sampler):
        return sampler @ selection
    return aslinearoperator(sampler) @ aslinearoperator(selection)


def pad_observation(observation: Observation, space: Space, padded: Space) -> Observation:
    """Convolutions and interpolation then reach into the padding, instead of wrapping."""
    if padded == space:
        return observation
    require_memory(2 * padded.size, f"The data on {padded}")
    moved = copy.copy(observation)
    if isinstance(observation.response, PointSamples):
        moved.response = observation.response._on(padded)
        return moved
    mode_filter, sampler = split_response(observation.response, space)
    moved.response = None if mode_filter is None else mode_filter._on(padded)
    if sampler is not None or (isinstance(observation, Gaussian) and observation._correlated):
        sampler = _padded_sampler(sampler, space, padded)
        moved.response = (
            sampler if moved.response is None else aslinearoperator(sampler) @ moved.response
        )
        return moved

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

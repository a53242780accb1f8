"""A space, and the padding that keeps its data from wrapping."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fieldwright.model.inputs import Floats, positive_number, real_array
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Observation
from fieldwright.model.response import CellResponse, as_response, split_response
from fieldwright.model.spaces import Grid, Space
from fieldwright.model.team import require_undistributed

# By default padding doubles each axis, unless that passes this many cells; it adds a quarter at
# least.
_CHEAP_CELLS = 2**21


def fast_length(least: int) -> int:
    """The next with no prime factor above 5. SciPy's takes a tenth of a second to import."""
    powers = range(least.bit_length() + 1)
    odd = (3**i * 5**j for i in powers for j in powers)
    return min(part << (-(-least // part) - 1).bit_length() for part in odd)


def padded_space(space: Space, pad: bool | float) -> Space:
    """``pad`` is the share of each axis to add, or True for a sensible one."""
    if isinstance(pad, np.ndarray) and pad.dtype != bool:  # such as a quantity
        pad = real_array(pad, "pad").item()
    if not pad:
        return space
    if not isinstance(space, Grid):
        raise ValueError("The sphere has no edges to pad. Leave out pad.")
    usual = float(np.clip((_CHEAP_CELLS / space.size) ** (1 / space.ndim), 1.25, 2))
    factor = usual if isinstance(pad, bool | np.bool_) else 1 + positive_number(pad, "pad")
    shape = [n if n == 1 else fast_length(round(factor * n)) for n in space.shape]
    return Grid(shape, np.multiply(shape, space.cell_size).tolist(), space.origin, space.comm)


def _on_all_cells(space: Space, values: Floats) -> Floats:
    """One number stays one only if all ranks have that one, since the cells will change hands."""
    if not space._team.is_distributed:
        return values
    numbers = space._team.gather(None if values.ndim else float(values))
    is_one = None not in numbers and len(set(numbers)) == 1
    return values if is_one or values.ndim else np.broadcast_to(values, space._local_shape)


@dataclass(frozen=True)
class Domain:
    """The field is solved for on ``padded``, and ``space`` is its first cells along each axis."""

    space: Space
    padded: Space

    def crop(self, values: Floats) -> Floats:
        """Of a field on the padded space, flat or not; or of a stack of them in their shape."""
        padded, team = self.padded, self.space._team
        is_flat = values.ndim == 1 and values.size == padded._local_size
        whole = values.reshape(padded._local_shape) if is_flat else values
        if padded == self.space:
            return whole
        axis = whole.ndim - len(padded.shape)
        inside: Any = (..., *map(slice, self.space.shape[1:]))
        planes = np.moveaxis(whole[inside], axis, 0)
        kept = team.move_planes(planes, padded.shape[0], self.space.shape[0])
        return np.ascontiguousarray(np.moveaxis(kept, 0, axis))

    def widen(self, values: Any, filling: float) -> Any:
        """One value for each cell; one for all stays as it is."""
        if values.ndim == 0:
            return values
        space, padded = self.space, self.padded
        planes = space._team.move_planes(
            values.reshape(space._local_shape), space.shape[0], padded.shape[0]
        )
        wide = np.full(padded._local_shape, filling, planes.dtype)
        wide[tuple(map(slice, planes.shape))] = planes
        return wide

    def embed(self, observation: Observation) -> Observation:
        """Convolutions and interpolation then reach into the padding, instead of wrapping."""
        space, padded = self.space, self.padded
        if padded == space:
            return observation
        require_memory(2 * padded._local_size, f"The data on {padded}")
        mode_filter, instrument = split_response(observation.response, space)
        mover: Any = mode_filter
        if isinstance(observation.response, CellResponse):
            mover, instrument = observation.response, None
        if instrument is not None or observation._covariance is not None:
            require_undistributed(space, "pad, beside a response that is a matrix or a product,")
            moved = copy.copy(observation)
            whole = sparse.eye_array(space.size) if moved.response is None else moved.response
            moved.response = as_response(whole, space)._padded(space, padded)
            return moved
        scales, background = (
            _on_all_cells(space, each) for each in (observation._scales, observation.background)
        )
        moved = observation._with(
            self.widen(observation._values, np.nan), self.widen(scales, np.nan)
        )
        moved.response = None if mover is None else mover._on(padded)
        moved.background = self.widen(background, 0)
        if moved.templates is not None:
            moved.templates = np.array([self.widen(pattern, 0) for pattern in moved.templates])
        return moved

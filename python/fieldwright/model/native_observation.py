"""An observation as the core takes it."""

import numpy as np
from scipy import sparse

from fieldwright import _core
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Observation
from fieldwright.model.operators import Matrix, native_operator
from fieldwright.model.response import CellResponse, ModeResponse, as_response, split_response
from fieldwright.model.spaces import Space, require_shape
from fieldwright.model.team import require_undistributed

_NONE = np.empty(0)


def _is_diagonal(matrix: Matrix) -> bool:
    if not sparse.issparse(matrix) or matrix.shape[0] != matrix.shape[1]:
        return False
    return np.array_equal(*sparse.coo_array(matrix).coords)


def _require_distributable(space: Space, observation: Observation) -> None:
    noise, instrument = observation._native_noise, split_response(observation.response, space)[1]
    if not (noise.is_gaussian() or noise.is_counting()):
        require_undistributed(space, type(observation).__name__)
    if observation._covariance is not None:
        require_undistributed(space, "A noise covariance")
    if not (instrument is None or isinstance(instrument, CellResponse) or _is_diagonal(instrument)):
        name = "A response that is a LinearOperator, or any matrix but a sparse diagonal,"
        require_undistributed(space, name)


def check_shapes(space: Space, observation: Observation) -> None:
    if space._team.is_distributed:
        _require_distributable(space, observation)
        require_shape(space, observation._values.shape, observation._names[0])
    shape, size = observation._values.shape, observation._values.size
    mode_filter, instrument = split_response(observation.response, space)
    if instrument is None:
        if mode_filter is None or shape != (space.size,):
            require_shape(space, shape, observation._names[0])
        return
    as_response(observation.response, space)._require_data_shape(shape)
    if instrument.shape != (size, cells := space._local_size):
        raise ValueError(
            f"response has shape {instrument.shape}, but it must have shape {(size, cells)} "
            f"to take the {cells} cells of the space to the {size} data."
        )


def _observed_part(matrix: Matrix, observation: Observation, name: str, *, square: bool) -> Matrix:
    """The matrix with nothing in unobserved rows that could reach the result."""
    if hasattr(matrix, "matvec"):
        return matrix
    if np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        return matrix
    seen = observation._seen().ravel()
    if sparse.issparse(matrix):
        rows = np.repeat(seen, np.diff(matrix.indptr))
        values = np.where(rows & seen[matrix.indices] if square else rows, matrix.data, 0)
        matrix = sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)
    else:
        matrix = values = np.where(seen[:, np.newaxis], matrix, 0)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} has NaN or infinite entries for data that are observed.")
    return matrix


def native_observation(
    space: Space,
    observation: Observation,
    bias: _core.Bias,
    filters: dict[ModeResponse, _core.ModeFilter],
) -> _core.Observation:
    """Observations that share ``filters`` share their transforms."""
    mode_filter, instrument = split_response(observation.response, space)
    if mode_filter is not None and mode_filter not in filters:
        filters[mode_filter] = mode_filter._native(space)
    if instrument is not None:
        instrument = _observed_part(instrument, observation, "response", square=False)
    matrix, covariance = _NONE, observation._covariance
    if isinstance(covariance, np.ndarray):
        matrix, covariance = covariance, None
        observed = 0 if observation._is_correlated_in_pixels else observation._summary().observed
        require_memory(observed**2, "The noise covariance", "Give it as an operator")
    elif covariance is not None:
        covariance = _observed_part(covariance, observation, "The noise covariance", square=True)
    native = None if instrument is None else native_operator(instrument, "response")
    return _core.Observation(
        *observation._noise_arguments,
        observation._values,
        observation._scales,
        bias,
        None if mode_filter is None else filters[mode_filter],
        native if observation._gains is None else observation._gains.native(native),
        observation.background if observation.background.any() else _NONE,
        _NONE if observation.templates is None else observation.templates,
        matrix,
        None if covariance is None else native_operator(covariance, "variance"),
    )

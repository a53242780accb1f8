"""Brings observations into the form that the core solves: data in units of their noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from fieldwright import _core
from fieldwright.model.inputs import Floats, is_missing, warn
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian, Observation, stray_counts
from fieldwright.model.operators import Matrix, NativeOperator, native_operator, verify_operator
from fieldwright.model.response import ModeResponse, as_response, split_response
from fieldwright.model.spaces import Space, require_shape

# A covariance operator on no more data than this is written out and factorised.
_LARGEST_WRITTEN_OUT = 1024

# Loose enough for an operator that works in float32.
_OPERATOR_TOL = 1e-4

NOTHING_OBSERVED = (
    "Nothing is observed: every datum is NaN, UNSEEN or masked, or has an infinite variance or an "
    "expected count of zero. Check whether the mask is inverted."
)


@dataclass
class _Whitened:
    """The fields of the core's Observation, on their way there."""

    root_weight: Floats
    data: Floats
    templates: Floats  # whitened, one in each row
    instrument: Matrix | None
    covariance: Matrix | None = None


def check_shapes(space: Space, observation: Observation) -> None:
    values = observation._values_and_scales()[0]
    shape, size = values.shape, values.size
    mode_filter, instrument = split_response(observation.response, space)
    if instrument is not None:
        as_response(observation.response, space)._require_data_shape(shape)
    if instrument is None:
        if mode_filter is None or shape != (space.size,):
            require_shape(space, shape, "data" if isinstance(observation, Gaussian) else "counts")
    elif instrument.shape != (size, space.size):
        raise ValueError(
            f"response has shape {instrument.shape}, but must have shape {(size, space.size)} to "
            f"take the {space.size} cells of the space to the {size} data."
        )


def observed_part(
    matrix: Matrix, seen: np.ndarray, name: str, *, square: bool
) -> tuple[Matrix, float]:
    """The matrix with nothing in unobserved rows that could reach the result, and its precision."""
    if isinstance(matrix, NativeOperator):
        return matrix, 0.0
    if isinstance(matrix, LinearOperator):
        return matrix, verify_operator(matrix, name, covariance=square, tol=_OPERATOR_TOL)
    if sparse.issparse(matrix):
        rows = np.repeat(seen, np.diff(matrix.indptr))
        kept = rows & seen[matrix.indices] if square else rows
        matrix = sparse.csr_array(
            (np.where(kept, matrix.data, 0), matrix.indices, matrix.indptr), matrix.shape
        )
    elif not np.isfinite(matrix).all():
        matrix = np.where(np.outer(seen, seen) if square else seen[:, np.newaxis], matrix, 0)
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise ValueError(f"{name} has NaN or infinite entries for data that are observed.")
    return matrix, 0.0


def _cholesky_factor(covariance: Matrix, places: np.ndarray) -> Floats:
    require_memory(3 * len(places) ** 2, "The noise covariance", "Give it as an operator")
    if isinstance(covariance, LinearOperator):
        units = (np.arange(covariance.shape[0]) == place for place in places)
        block = np.array([covariance.matvec(unit.astype(float))[places] for unit in units], float)
    else:
        block = covariance[np.ix_(places, places)]
        block = block.toarray() if sparse.issparse(block) else block
    deviations = np.sqrt(np.abs(block.diagonal()))
    if (np.abs(block - block.T) > 1e-6 * np.outer(deviations, deviations)).any():
        raise ValueError("The noise covariance is not symmetric. Check how it was built.")
    try:
        return scipy.linalg.cholesky(block, lower=True, overwrite_a=True, check_finite=False)
    except np.linalg.LinAlgError:
        raise ValueError(
            "The noise covariance is not positive definite. Add white noise to its diagonal."
        ) from None


def _decorrelate(item: _Whitened, covariance: Matrix) -> _Whitened:
    """Multiply the observed data and their response by the inverse of a Cholesky factor."""
    places = np.flatnonzero(item.root_weight)
    factor = _cholesky_factor(covariance, places)

    def solve(values: Floats, trans: str = "N") -> Floats:
        return scipy.linalg.solve_triangular(factor, values, trans, lower=True, check_finite=False)

    count = len(places)
    whitener = LinearOperator((count, count), solve, lambda v: solve(v, "T"), dtype=float)
    selection = sparse.csr_array(
        (np.ones(count), places, np.arange(count + 1)), (count, item.data.size)
    )
    instrument = whitener @ aslinearoperator(selection)
    if item.instrument is not None:
        instrument = instrument @ aslinearoperator(item.instrument)
    weights = item.root_weight[places]
    templates = item.templates[:, places] / weights
    return _Whitened(
        np.ones(count),
        solve(item.data[places] / weights),
        solve(templates.T).T if len(templates) else templates,
        instrument,
    )


def _whitened_templates(templates: Floats | None, root_weight: Floats) -> Floats:
    if templates is None:
        return np.empty((0, root_weight.size))
    rows = np.where(root_weight != 0, templates.reshape(len(templates), -1), 0)
    if (is_missing(rows) | np.isinf(rows)).any():
        raise ValueError("templates must be finite wherever the data are observed.")
    return rows * root_weight


def _orthonormal(rows: Floats) -> Floats:
    """A basis of the rows' span. They may differ in scale, repeat or vanish."""
    if len(rows) == 0:
        return rows
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    scaled = rows / np.where(lengths > 0, lengths, 1)
    _, singular_values, basis = np.linalg.svd(scaled, full_matrices=False)
    return basis[singular_values > 1e-10]


def stays_an_operator(observation: Gaussian) -> bool:
    """Whether its noise covariance is too large to be written out and factorised."""
    if not observation._correlated or isinstance(observation.variance, np.ndarray):
        return False
    summary, _, _ = observation._whiten(*observation._values_and_scales(), keep=False)
    return summary.observed > _LARGEST_WRITTEN_OUT


def _complete(item: _Whitened, observation: Gaussian) -> tuple[_Whitened, float]:
    """Add the templates, response and correlations. Also returns the operators' precision."""
    item.templates = _whitened_templates(observation.templates, item.root_weight)
    precision = 0.0
    if item.instrument is not None:
        item.instrument, precision = observed_part(
            item.instrument, item.root_weight != 0, "response", square=False
        )
    if not observation._correlated:
        return item, precision
    seen = item.root_weight != 0
    covariance, noise_precision = observed_part(
        observation.variance, seen, "The noise covariance", square=True
    )
    if not stays_an_operator(observation):
        return _decorrelate(item, covariance), max(precision, noise_precision)
    if sparse.issparse(covariance):
        verify_operator(covariance, "The noise covariance", covariance=True, tol=1e-6)
    if len(item.templates):
        raise ValueError(
            "templates cannot be used with a large noise covariance that is sparse or an operator. "
            "Give the covariance as a dense matrix, or add each template's outer product to it."
        )
    item.covariance = covariance
    return item, max(precision, noise_precision)


class NativeObservation(NamedTuple):
    native: _core.Observation
    precision: float  # of the user's operators, relatively
    template_mixing: Floats  # the templates are this matrix times the core's orthonormal ones


def native_observation(
    space: Space,
    observation: Observation,
    threads: int,
    filters: dict[ModeResponse, _core.ModeFilter],
) -> NativeObservation | None:
    """None if it holds no data. Observations that share ``filters`` share their transforms."""
    summary, root_weight, data = observation._whiten(
        *observation._values_and_scales(), keep=True, threads=threads
    )
    if summary.ignored_counts > 0:
        warn(stray_counts(summary, "and are ignored"))
    if summary.observed == 0:
        return None
    mode_filter, instrument = split_response(observation.response, space)
    item, precision = _Whitened(root_weight, data, np.empty((0, data.size)), instrument), 0.0
    if isinstance(observation, Gaussian):
        item, precision = _complete(item, observation)
    if mode_filter is not None and mode_filter not in filters:
        filters[mode_filter] = mode_filter._native(space)
    basis = _orthonormal(item.templates)
    native = _core.Observation(
        item.root_weight,
        item.data,
        basis,
        None if mode_filter is None else filters[mode_filter],
        None if item.instrument is None else native_operator(item.instrument, "response"),
        None if item.covariance is None else native_operator(item.covariance, "variance"),
    )
    return NativeObservation(native, precision, item.templates @ basis.T)


def native_observations(
    space: Space, observations: list[Observation], threads: int, *, required: bool = True
) -> tuple[tuple[_core.Observation, ...], float]:
    """The observations that hold any data, and the relative precision of the user's operators."""
    filters: dict[ModeResponse, _core.ModeFilter] = {}
    made = (native_observation(space, item, threads, filters) for item in observations)
    kept = [item for item in made if item is not None]
    if required and not kept:
        raise ValueError(NOTHING_OBSERVED)
    return tuple(item.native for item in kept), max((item.precision for item in kept), default=0.0)

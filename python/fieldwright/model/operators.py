"""Users' linear operators: their check, and their form for the core."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from fieldwright import _core
from fieldwright.model.inputs import Floats, positive_number, real_array
from fieldwright.model.team import require_undistributed

# A dense array, a sparse array in CSR form, or a LinearOperator.
Matrix = Any


class NativeOperator(LinearOperator):
    """An operator that the core applies without calling Python."""

    def _operator(self) -> _core.Operator:
        """A new one each time, since it may hold work space."""
        raise NotImplementedError


def is_operator(candidate: Any) -> bool:
    """Whether this is a sparse matrix or acts like a ``LinearOperator``."""
    return sparse.issparse(candidate) or hasattr(candidate, "matvec")


def as_matrix(candidate: Any, name: str) -> Matrix:
    if not is_operator(candidate):
        if callable(candidate):
            raise TypeError(
                f"{name} is a function, but its adjoint is needed too. Wrap the two in a "
                "scipy.sparse.linalg.LinearOperator."
            )
        matrix = real_array(candidate, name)
        if matrix.ndim != 2:
            raise ValueError(
                f"{name} must be a matrix or an operator, not of shape {matrix.shape}."
            )
        return matrix
    operator = candidate if sparse.issparse(candidate) else aslinearoperator(candidate)
    if np.dtype(operator.dtype).kind == "c":
        raise TypeError(f"{name} is complex. Give its real and imaginary parts as separate rows.")
    return sparse.csr_array(operator, dtype=np.float64) if sparse.issparse(operator) else operator


def _real_products(matrix: Matrix, name: str) -> tuple[Callable[[Floats], Floats], ...]:
    operator = aslinearoperator(matrix)

    def forward(vector: Floats) -> Floats:
        return real_array(operator.matvec(vector), f"The output of {name}")

    def adjoint(vector: Floats) -> Floats:
        try:
            return real_array(operator.rmatvec(vector), f"The output of {name}'s adjoint")
        except NotImplementedError:
            raise ValueError(f"{name} has no adjoint. Give it an rmatvec.") from None

    return forward, adjoint


def native_operator(matrix: Matrix, name: str) -> _core.Operator:
    if isinstance(matrix, NativeOperator):
        return matrix._operator()
    if sparse.issparse(matrix):
        return _core.SparseMatrix(matrix.shape[1], matrix.indptr, matrix.indices, matrix.data)
    forward, adjoint = _real_products(matrix, name)
    unknown = not isinstance(matrix, np.ndarray)
    return _core.CallbackOperator(matrix.shape[0], matrix.shape[1], forward, adjoint, unknown)


def check_operator(operator: Any, *, covariance: bool = False, tol: float = 1e-10) -> float:
    """Test with random vectors that an operator is linear and that its adjoint is its transpose.

    Parameters
    ----------
    operator
        One of `fieldwright.responses`, a SciPy ``LinearOperator``, or a dense or sparse matrix.
    covariance
        Test that it is symmetric and positive instead; it then needs no ``rmatvec``.
    tol
        The relative mismatch allowed. An operator that works in float32 needs about 1e-5.

    Returns
    -------
    float
        The largest relative mismatch found.

    Raises
    ------
    ValueError
        Naming the property that fails.

    Examples
    --------
    >>> from scipy.sparse.linalg import LinearOperator
    >>> running_sum = LinearOperator((8, 8), np.cumsum, lambda y: np.cumsum(y[::-1])[::-1])
    >>> fw.check_operator(running_sum) < 1e-10
    True
    """
    require_undistributed(getattr(operator, "space", None), "check_operator")
    matrix = as_matrix(operator, "The operator")
    if covariance and matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"The operator must be square, not of shape {matrix.shape}.")
    native = native_operator(matrix, "The operator")
    return native.check("The operator", bool(covariance), positive_number(tol, "tol"))

"""What every response can do, and how sums, products and multiples of responses inherit that."""

import copy
import functools
import itertools
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from fieldwright import _core
from fieldwright.model.inputs import Floats, real_array
from fieldwright.model.operators import Matrix, NativeOperator, as_matrix
from fieldwright.model.spaces import Space, require_shape
from fieldwright.model.team import require_undistributed

# The name of each region, which reads on from "in", and each datum's number among them.
Regions = tuple[list[str], NDArray[np.uint8]]

_PARTS = 8


def divided(values: Floats, name: str) -> Regions:
    """Regions that each hold as many of the values. ``name`` has a place for each end."""
    edges = np.unique(
        np.quantile(values[:: 1 + values.size // 2**16], np.arange(1, _PARTS) / _PARTS)
    )
    ends = itertools.pairwise([values.min(), *edges, values.max()])
    return [name.format(*pair) for pair in ends], np.searchsorted(edges, values).astype(np.uint8)


@dataclass(frozen=True)
class Traits:
    """What a method may want to know of a response."""

    visibilities: bool = False  # its rows are the real and imaginary parts of complex data
    resolution: float = math.inf  # the highest wavenumber that it measures
    reaches_over_edges: bool = False  # padding changes what it does
    keeps_cells: bool = False  # it has a datum for each cell, which mostly depends on that cell
    misses_mean: bool = False  # a constant field gives no data
    stations: Any = None  # the `Stations` of its visibilities, if they are known


class Response(LinearOperator):
    """A linear map from a flattened field to data."""

    _traits = Traits()

    def _apply(self, vector: Floats, adjoint: bool) -> Floats:
        raise NotImplementedError

    def _matvec(self, vector: ArrayLike) -> Floats:
        return self._apply(real_array(vector, "The field").ravel(), adjoint=False)

    def _rmatvec(self, vector: ArrayLike) -> Floats:
        return self._apply(real_array(vector, "The data").ravel(), adjoint=True)

    def _split(self) -> "tuple[ModeResponse | None, Matrix | None]":
        """A filter on the modes, and the instrument that follows it. Either may be None."""
        return None, self

    def _padded(self, space: Space, padded: Space) -> "Response":
        """The same data, from a field that goes on beyond ``space`` instead of wrapping."""
        return _Product(self, _selection(space, padded))

    def _require_data_shape(self, shape: tuple[int, ...]) -> None:
        """Refuses data that have the right size but cannot be meant for it."""

    def _regions(self) -> list[Regions]:
        """Ways to divide its data, for the check of a fit."""
        return []


class SpaceResponse(Response):
    """A response that was made for one space."""

    _distributes = False  # it can take a rank's slab to the same slab

    def __init__(self, space: Space, rows: int) -> None:
        if not self._distributes:
            require_undistributed(space, type(self).__name__)
        super().__init__(np.float64, (rows, space._local_size))
        self.space = space


class NativeResponse(SpaceResponse, NativeOperator):
    """An instrument that the core applies to the field."""

    def _apply(self, vector: Floats, adjoint: bool) -> Floats:
        with self.space._team.together(type(self).__name__):
            return self._operator().apply(vector, adjoint)

    def _padded(self, space: Space, padded: Space) -> Response:
        return _Cropped(self, padded)


class CellResponse(NativeResponse):
    """An instrument from a grid's cells to the same cells, which leaves a constant as it is."""

    _traits = Traits(reaches_over_edges=True, keeps_cells=True)
    _distributes = True
    beta: float | None = None  # of a distortion in redshift space, which a sampler may infer

    def __init__(self, space: Space) -> None:
        super().__init__(space, space._local_size)

    def _on(self, padded: Space) -> Self:
        """The same response on a larger grid with the same cells."""
        moved = copy.copy(self)
        CellResponse.__init__(moved, padded)
        return moved

    def _with_beta(self, beta: float) -> Self:
        changed = self._on(self.space)
        changed.beta = float(beta)
        return changed

    def _padded(self, space: Space, padded: Space) -> Response:
        return _Product(_selection(space, padded), self._on(padded))

    def _require_data_shape(self, shape: tuple[int, ...]) -> None:
        if shape != (self.space._local_size,):
            require_shape(self.space, shape, "The data")


class _Cropped(NativeResponse):
    def __init__(self, inner: NativeResponse, padded: Space) -> None:
        super().__init__(padded, inner.shape[0])
        self._inner, self._traits = inner, inner._traits

    def _operator(self) -> _core.Operator:
        return _core.Cropped(self._inner._operator(), self._inner.space.shape, self.space.shape)


class ModeResponse(SpaceResponse):
    """A response from fields to fields that the core applies to the modes."""

    _traits = Traits(reaches_over_edges=True)
    _distributes = True
    _gains: Floats | None = None  # for each shell, if it is the same in every direction

    def _native(self, space: Space) -> _core.ModeFilter:
        """The core's form, bound to a space equal to this response's own."""
        assert self._gains is not None
        space._team.require_same(self._gains, "The beam")
        return _core.TableFilter(space._native, space._native.mode_table(self._gains))

    def _on(self, padded: Space) -> "ModeResponse":
        """The same filter on a larger grid with the same cells."""
        raise NotImplementedError

    def _apply(self, vector: Floats, adjoint: bool) -> Floats:
        with self.space._team.together(type(self).__name__):
            return self._native(self.space).apply(vector, adjoint)

    def _split(self) -> "tuple[ModeResponse, None]":
        return self, None

    def _padded(self, space: Space, padded: Space) -> Response:
        return _Product(_selection(space, padded), self._on(padded))


class _CombinedFilter(ModeResponse):
    """Filters commute, so any rule on them is that rule on their gains."""

    def __init__(self, rule: Callable[..., Any], *parts: ModeResponse) -> None:
        super().__init__(parts[0].space, parts[0].space._local_size)
        self._rule, self._parts = rule, parts
        if all(part._gains is not None for part in parts):
            self._gains = rule(*(part._gains for part in parts))

    def _kernel(self) -> Floats:
        """Its image of an impulse in cell 0."""
        impulse = np.zeros(self.space._local_size)
        impulse[: self.space._first_cell == 0] = 1
        if self._rule is operator.mul:
            return self._parts[0]._apply(self._parts[1]._apply(impulse, False), False)
        return self._rule(*(part._apply(impulse, self._rule is np.conj) for part in self._parts))

    def _native(self, space: Space) -> _core.ModeFilter:
        if self._gains is not None:
            return super()._native(space)
        return _core.KernelFilter(space._native, self._kernel())

    def _on(self, padded: Space) -> ModeResponse:
        return _CombinedFilter(self._rule, *(part._on(padded) for part in self._parts))


class _Opaque(Response):
    """A matrix, or an operator of which only its action is known."""

    def __init__(self, matrix: Matrix) -> None:
        super().__init__(np.float64, matrix.shape)
        self._matrix = matrix

    def _apply(self, vector: Floats, adjoint: bool) -> Floats:
        matrix = aslinearoperator(self._matrix)
        return matrix.rmatvec(vector) if adjoint else matrix.matvec(vector)

    def _split(self) -> tuple[None, Matrix]:
        return None, self._matrix


class _Product(Response):
    def __init__(self, outer: Response, inner: Response) -> None:
        super().__init__(np.float64, (outer.shape[0], inner.shape[1]))
        self._outer, self._inner = outer, inner
        reaches = outer._traits.reaches_over_edges or inner._traits.reaches_over_edges
        self._traits = replace(outer._traits, reaches_over_edges=reaches)

    def _apply(self, vector: Floats, adjoint: bool) -> Floats:
        first, second = (self._outer, self._inner) if adjoint else (self._inner, self._outer)
        return second._apply(first._apply(vector, adjoint), adjoint)

    def _split(self) -> tuple[ModeResponse | None, Matrix]:
        first_filter, first = self._inner._split()
        second_filter, second = self._outer._split()
        if first is None:
            assert first_filter is not None
            if second_filter is not None:
                first_filter = _CombinedFilter(operator.mul, second_filter, first_filter)
            return first_filter, second
        if second_filter is None and sparse.issparse(second) and sparse.issparse(first):
            return first_filter, sparse.csr_array(second @ first)
        return first_filter, _Product(self._outer, _Opaque(first))

    def _padded(self, space: Space, padded: Space) -> Response:
        mode_filter, instrument = self._inner._split()
        if mode_filter is not None and instrument is None:
            return _Product(self._outer._padded(space, padded), mode_filter._on(padded))
        inner = self._inner._padded(space, padded)
        if not self._outer._traits.reaches_over_edges:
            return _Product(self._outer, inner)
        # What the inner part gives ends at the edges, so the outer one finds zero beyond them.
        inner = _Product(_Opaque(_selection(space, padded)._matrix.T.tocsr()), inner)
        return _Product(self._outer._padded(space, padded), inner)

    def _require_data_shape(self, shape: tuple[int, ...]) -> None:
        self._outer._require_data_shape(shape)

    def _regions(self) -> list[Regions]:
        return self._outer._regions()


class _Multiple(Response):
    def __init__(self, inner: Response, factor: float) -> None:
        super().__init__(np.float64, inner.shape)
        self._inner, self._factor, self._traits = inner, factor, inner._traits

    def _apply(self, vector: Floats, adjoint: bool) -> Floats:
        return self._factor * self._inner._apply(vector, adjoint)

    def _split(self) -> tuple[ModeResponse | None, Matrix | None]:
        mode_filter, instrument = self._inner._split()
        if mode_filter is not None:
            rule = functools.partial(operator.mul, self._factor)
            return _CombinedFilter(rule, mode_filter), instrument
        assert instrument is not None
        return None, self._factor * instrument if sparse.issparse(instrument) else self

    def _padded(self, space: Space, padded: Space) -> Response:
        return _Multiple(self._inner._padded(space, padded), self._factor)

    def _require_data_shape(self, shape: tuple[int, ...]) -> None:
        self._inner._require_data_shape(shape)

    def _regions(self) -> list[Regions]:
        return self._inner._regions()


class _Sum(Response):
    def __init__(self, first: Response, second: Response) -> None:
        super().__init__(np.float64, first.shape)
        self._terms = first, second
        one, other = first._traits, second._traits
        self._traits = Traits(
            one.visibilities and other.visibilities,
            max(one.resolution, other.resolution),
            one.reaches_over_edges or other.reaches_over_edges,
        )

    def _apply(self, vector: Floats, adjoint: bool) -> Floats:
        first, second = (term._apply(vector.copy(), adjoint).copy() for term in self._terms)
        return first + second

    def _split(self) -> tuple[ModeResponse | None, Matrix | None]:
        (first, one), (second, other) = (term._split() for term in self._terms)
        if first is None or second is None or one is not None or other is not None:
            return None, self
        return _CombinedFilter(operator.add, first, second), None

    def _padded(self, space: Space, padded: Space) -> Response:
        return _Sum(*(term._padded(space, padded) for term in self._terms))


def _selection(space: Space, padded: Space) -> _Opaque:
    """Of the cells of ``space``, from a field on ``padded``."""
    cells = np.ravel_multi_index(np.ix_(*map(np.arange, space.shape)), padded.shape).ravel()
    rows = np.ones(space.size), cells, np.arange(space.size + 1)
    return _Opaque(sparse.csr_array(rows, (space.size, padded.size)))


# SciPy keeps the classes of its expressions private, so they are found from examples.
_ONE = _Opaque(np.eye(1))
_PRODUCT, _SUM, _MULTIPLE, _POWER = map(type, (_ONE @ _ONE, _ONE + _ONE, 2 * _ONE, _ONE**2))
_TRANSPOSES = type(_ONE.T), type(_ONE.H)


def _parse(item: Any, space: Space | None, *, first: bool, transposed: bool) -> Response:
    """``first`` is true for a part that acts on the field itself."""
    own = functools.partial(_parse, space=space, transposed=transposed)
    kind = type(item)
    if kind in _TRANSPOSES:
        return _parse(item.args[0], space, first=first, transposed=not transposed)
    if kind is _PRODUCT:
        outer, inner = item.args[::-1] if transposed else item.args
        return _Product(own(outer, first=False), own(inner, first=first))
    if kind is _SUM:
        return _Sum(*(own(term, first=first) for term in item.args))
    if kind is _MULTIPLE:
        return _Multiple(own(item.args[0], first=first), float(item.args[1]))
    if kind is _POWER and item.args[1] > 0:
        return functools.reduce(_Product, [own(item.args[0], first=first)] * item.args[1])
    made_for = getattr(item, "space", space) if isinstance(item, Response) else None
    if made_for is not None and space not in (None, made_for):
        if first and not transposed:
            other = " on other ranks" if repr(made_for) == repr(space) else ""
            raise ValueError(f"The response was made for {made_for}{other}, not for {space}.")
    elif isinstance(item, Response):
        if not transposed:
            return item
        mode_filter, instrument = item._split()
        if mode_filter is not None and instrument is None:
            return _CombinedFilter(np.conj, mode_filter)
    return _Opaque(item.T if transposed else item)


def as_response(response: Any, space: Space | None) -> Response:
    """Anything that a user may give as a response, with the parts of an expression laid open."""
    return _parse(as_matrix(response, "response"), space, first=True, transposed=False)


def traits(response: Any) -> Traits:
    return as_response(response, None)._traits if hasattr(response, "matvec") else Traits()


def split_response(response: Any, space: Space) -> tuple[ModeResponse | None, Matrix | None]:
    """A filter on the modes, and the instrument that follows it. Either may be None."""
    return (None, None) if response is None else as_response(response, space)._split()

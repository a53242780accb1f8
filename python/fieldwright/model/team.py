"""The processes that hold a space: one, or the ranks of a distributed grid."""

import contextlib
import functools
import inspect
import os
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright import _core
from fieldwright.model.inputs import Floats, Seed, resolve_seed, resolve_threads

P = ParamSpec("P")
T = TypeVar("T")

_MAY_DIFFER = ("threads", "progress", "field", "templates")  # the last two are slabs
_MOST_COMPARED = 256  # values of an argument that is an array, such as the edges of bins
_ROUNDING = 1e-10


class Team:
    """A single process, for which all sums over the ranks are trivial.

    `fieldwright.model.mpi.MpiTeam` is the other kind. There, all ranks must call each method.
    """

    rank, size = 0, 1
    is_distributed = False
    comm: Any = None
    native: Any = None  # the core's `Ranks`
    cores: int | None = None  # a rank's share of its node's

    def together(self, name: str) -> contextlib.AbstractContextManager[None]:
        """The call of this name. It fails on all ranks or on none, and the first rank warns."""
        return contextlib.nullcontext()

    def sums(self, values: ArrayLike) -> Floats:
        return np.asarray(values, np.float64)

    def maxima(self, values: ArrayLike) -> Floats:
        return np.asarray(values, np.float64)

    def gather(self, value: T) -> list[T]:
        """Each rank's small object, on every rank."""
        return [value]

    def exchange(self, parts: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
        """Sends part r to rank r, and returns one from each. They may differ only in length."""
        return list(parts)

    def traffic(self) -> NDArray[np.int64]:
        """So far: the bytes that all ranks have sent in all-to-all, and the number of exchanges."""
        return np.zeros(2, np.int64)

    def sum(self, value: float) -> float:
        return float(self.sums(value))

    def total(self, number: int) -> int:
        return int(self.sums(number))

    def max(self, value: float) -> float:
        return float(self.maxima(value))

    def min(self, value: float) -> float:
        return -self.max(-value)

    def any(self, holds: Any) -> bool:
        return self.total(bool(holds)) > 0

    def meet(self) -> None:
        """Returns once all ranks have come this far."""
        self.sums(0)

    def first(self, value: T) -> T:
        """The first rank's."""
        return self.gather(value if self.rank == 0 else None)[0]  # type: ignore[return-value]

    def require_same(self, values: ArrayLike, name: str) -> None:
        """Refuses values that differ between the ranks by more than rounding."""
        if not self.is_distributed:
            return
        flat = np.ravel(values)
        weighted = flat * (1 + np.arange(flat.size) % 13)
        own = np.array([weighted.sum(), np.abs(weighted).sum()])
        most, negated_least = self.maxima([own, -own])
        if (most + negated_least).max() > _ROUNDING * most[1]:
            raise ValueError(
                f"{name} differs between the ranks. Give all ranks the same, and not a slab of it."
            )

    def front(self, table: Floats) -> float:
        """A mode table's entry at k = 0, which the first rank has."""
        return self.sum(table[0] if self.rank == 0 else 0)

    def threads(self, given: int | None) -> int:
        """The core's form of the number. By default, the ranks on a node share its cores."""
        if given is None and self.cores is not None:
            return min(self.cores, _core.thread_count(0))
        return resolve_threads(given)

    def seed(self, given: Seed) -> int:
        return self.first(resolve_seed(given))

    def share(self, length: int, rank: int | None = None) -> slice:
        """A rank's part of so many things, by default this rank's; as by ``numpy.array_split``."""
        number, (each, rest) = self.rank if rank is None else rank, divmod(length, self.size)
        return slice(*(n * each + min(n, rest) for n in (number, number + 1)))

    def move_planes(self, planes: NDArray[Any], length: int, new_length: int) -> NDArray[Any]:
        """From a share of ``length`` planes, those that fall into this rank's of ``new_length``."""
        start = self.share(length).start
        targets = (self.share(new_length, rank) for rank in range(self.size))
        parts = [planes[max(to.start - start, 0) : max(to.stop - start, 0)] for to in targets]
        return parts[0] if self.size == 1 else np.concatenate(self.exchange(parts))


ALONE = Team()


def team_of(space: Any) -> Team:
    """Of anything that a user may give as a space."""
    return getattr(space, "_team", ALONE)


def require_undistributed(space: Any, name: str) -> None:
    if team_of(space).is_distributed:
        raise ValueError(
            f"{name} does not work on a distributed grid. Use it on a Grid without comm."
        )


def _plain(value: Any) -> Any:
    """What can be compared of an argument."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray) and value.size <= _MOST_COMPARED:
        return _plain(np.asarray(value).tolist())
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    simple = isinstance(value, str | int | float | np.number | np.bool_ | None)
    return str(value) if simple else type(value).__name__


def require_same_arguments(team: Team, arguments: dict[str, Any]) -> None:
    if not team.is_distributed:
        return
    if arguments.get("executor") is not None:
        raise ValueError("An executor does not work on a distributed grid. Leave it out.")
    own = {name: _plain(value) for name, value in arguments.items() if name not in _MAY_DIFFER}
    first = team.first(own)
    for name, value in own.items():
        if value != first.get(name, value):
            raise ValueError(
                f"{name} is {value} here, but {first[name]} on rank 0. Give all ranks the same."
            )


def collective(function: Callable[P, T]) -> Callable[P, T]:
    """For a function that takes a space first, and works on a distributed one."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        team = team_of(args[0] if args else kwargs.get("space"))
        if not team.is_distributed:
            return function(*args, **kwargs)
        with team.together(function.__name__):
            bound = inspect.signature(function).bind(*args, **kwargs)
            bound.apply_defaults()
            require_same_arguments(team, {"The call": function.__name__} | bound.arguments)
            return function(*args, **kwargs)

    return call

"""Fields in a file that each rank writes and reads its own slabs of.

Such an array is some number of fields end to end, as one process would store it. A rank's array is
its slabs of them end to end. Each plane of each field has a CRC-32.
"""

import contextlib
import math
import os
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import Grid
from fieldwright.model.team import Team
from fieldwright.results.on_disk import OnDisk
from fieldwright.results.record import whole_or_not_at_all

CHECKSUM = np.dtype("<u4")


@contextlib.contextmanager
def shared_file(team: Team, path: Path) -> Iterator[Path]:
    """`whole_or_not_at_all` for all ranks. The file gets its name once all of them are done."""
    with contextlib.ExitStack() as stack:
        if not team.is_distributed:
            yield stack.enter_context(whole_or_not_at_all(path))
            return
        name = ""
        if team.rank == 0:
            name = stack.enter_context(whole_or_not_at_all(path)).name
            path.resolve().with_name(name).touch()
        temporary = path.resolve().with_name(team.first(name))
        require_visible(temporary, team)
        yield temporary
        team.meet()
    team.meet()


def require_visible(path: Path, team: Team) -> None:
    """Of a file that the first rank has just made."""
    if not path.exists():
        raise FileNotFoundError(
            f"Rank {team.rank} does not see the files that rank 0 writes to {path.parent}. Use a "
            "folder that all ranks share."
        )
    team.meet()


def _write_at(file: int, offset: int, values: NDArray[Any]) -> None:
    rest = values.reshape(-1).view(np.uint8).data
    while rest:
        written = os.pwrite(file, rest, offset)
        offset, rest = offset + written, rest[written:]


@dataclass(frozen=True)
class Slabs:
    """This rank's part of an array of ``shape``."""

    grid: Grid
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    own: Any

    @classmethod
    def of(cls, grid: Grid, values: Any, name: str) -> Self:
        """The ranks' arrays end in the shape of their slabs, or are flat."""
        team, own = grid._team, values if isinstance(values, OnDisk) else np.asarray(values)
        count = team.total(own.size) // grid.size
        is_flat, stack = own.ndim == 1, own.shape[: -grid.ndim]
        wanted = (count * grid._local_size,) if is_flat else (*stack, *grid._local_shape)
        if own.shape != wanted:
            raise ValueError(
                f"{name} has shape {own.shape}, but this rank's slab of {grid} has shape "
                f"{grid._local_shape}."
            )
        shape = (count * grid.size,) if is_flat else (*stack, *grid.shape)
        if (first := team.first((name, shape, own.dtype.name))) != (name, shape, own.dtype.name):
            raise ValueError(
                f"This rank has {name} in {own.dtype}, of shape {shape} in all, where rank 0 has "
                f"{first[0]} in {first[2]}, of shape {first[1]}. Give all ranks the same arrays."
            )
        return cls(grid, shape, own.dtype.newbyteorder("<"), own)

    @property
    def count(self) -> int:
        """The number of fields."""
        return math.prod(self.shape) // self.grid.size

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def __iter__(self) -> Iterator[NDArray[Any]]:
        """The slab of each field, with a row for each plane."""
        grid, size = self.grid, self.grid._local_size
        if len(self.shape) == 1:
            parts = (self.own[n * size : (n + 1) * size] for n in range(self.count))
        else:
            parts = (self.own[place] for place in np.ndindex(self.shape[: -grid.ndim]))
        for part in parts:
            yield np.ascontiguousarray(part, self.dtype).reshape(-1, math.prod(grid.shape[1:]))

    def write(self, path: Path, offset: int, checksum_offset: int) -> None:
        """Into the room that the file has for the values and the checksums, at these bytes."""
        grid, team = self.grid, self.grid._team
        checksums = np.empty((grid._local_shape[0], self.count), CHECKSUM)
        # Over NFS, a rank that may also read writes whole pages, and so into its neighbour's slab.
        file = os.open(path, os.O_WRONLY)
        try:
            for number, slab in enumerate(self):
                checksums[:, number] = [zlib.crc32(plane.data) for plane in slab]
                first = number * grid.size + grid._first_cell
                _write_at(file, offset + first * self.dtype.itemsize, slab)
            parts = team.exchange([checksums, *[checksums[:0]] * (team.size - 1)])
            _write_at(file, checksum_offset, np.ascontiguousarray(np.concatenate(parts).T))
            os.fsync(file)
        finally:
            os.close(file)


def require_intact(planes: NDArray[Any], checksums: NDArray[Any], first: int, name: str) -> None:
    """``first`` is the number of the first of these planes."""
    if planes.size == 0:
        return
    for number, plane in enumerate(planes.reshape(len(checksums), -1)):
        if zlib.crc32(plane.data) != checksums[number]:
            raise OSError(f"plane {first + number} of {name} does not match its checksum")


@dataclass(frozen=True)
class StoredFields:
    """An array in an open file, as the ranks of ``grid`` see it."""

    grid: Grid
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[int, slice], NDArray[Any]]  # of a field's number, and some of its planes
    checksums: NDArray[Any] | None  # (fields, planes), unless the file has others or none

    @property
    def own_shape(self) -> tuple[int, ...]:
        if len(self.shape) == 1:
            return (self.shape[0] // self.grid.size * self.grid._local_size,)
        return (*self.shape[: -self.grid.ndim], *self.grid._local_shape)

    @property
    def nbytes(self) -> int:
        """On this rank."""
        return math.prod(self.own_shape) * self.dtype.itemsize

    def _planes(self, number: int, first: int, count: int) -> NDArray[Any]:
        """Of a field, counted within this rank's slab."""
        first += self.grid.local.start
        planes = slice(first, first + count)
        values = self.read(number, planes).reshape(count, *self.grid.shape[1:])
        if self.checksums is not None:
            first += number * self.grid.shape[0]
            require_intact(values, self.checksums[number, planes], first, self.name)
        return values

    def slab(self, number: int) -> NDArray[Any]:
        """Of one of the fields."""
        return self._planes(number, 0, self.grid._local_shape[0])

    def in_memory(self) -> NDArray[Any]:
        if (count := math.prod(self.shape) // self.grid.size) == 1:
            return self.slab(0).reshape(self.own_shape)
        values = np.empty((count, *self.grid._local_shape), self.dtype)
        for number in range(count):
            values[number] = self.slab(number)
        return values.reshape(self.own_shape)

    def on_disk(self) -> OnDisk:
        """An item of a stack of fields is on disk too, so no more than a plane is ever read."""
        if len(self.shape) == 1:
            return _FlatOnDisk(self.own_shape, self.dtype, self._value, self._values)
        return self._nested(self.own_shape, 0)

    def _nested(self, shape: tuple[int, ...], number: int) -> OnDisk:
        def item(place: int) -> Any:
            if len(shape) == self.grid.ndim:
                return self._planes(number, place, 1)[0]
            return self._nested(shape[1:], number * shape[0] + place)

        return OnDisk(shape, self.dtype, item)

    def _value(self, place: int) -> Any:
        return self._values(range(place, place + 1))[0]

    def _values(self, places: range) -> NDArray[Any]:
        """At these ascending places of this rank's flat array."""
        require_memory(len(places), "This array", "Take a smaller slice of it")
        values, done = np.empty(len(places), self.dtype), 0
        size = math.prod(self.grid.shape[1:])
        while done < len(places):
            plane, start = divmod(places[done], size)
            whole = self._planes(*divmod(plane, self.grid._local_shape[0]), 1).ravel()
            part = whole[start :: places.step][: len(places) - done]
            values[done : done + len(part)] = part
            done += len(part)
        return values


@dataclass(frozen=True)
class _FlatOnDisk(OnDisk):
    """It takes an index or a slice."""

    values: Callable[[range], NDArray[Any]]

    def __getitem__(self, key: Any) -> Any:
        places = range(len(self))[key]
        if isinstance(places, int):
            return self.plane(places)
        return self.values(places) if places.step > 0 else self.values(places[::-1])[::-1]


def holds_fields(shape: tuple[int, ...], grid: Grid) -> bool:
    """Whether a whole array of this shape can be fields on the grid."""
    return shape[-grid.ndim :] == grid.shape or (len(shape) == 1 and shape[0] % grid.size == 0)

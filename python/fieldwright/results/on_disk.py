"""An array that is too large for memory, and is read a slice at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.memory import require_memory


@dataclass(frozen=True)
class OnDisk:
    """Unlike a memory map it takes no address space, which batch systems may limit."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    plane: Callable[[int], Any]
    folder: Path | None = field(default=None, kw_only=True)  # which has room for a copy

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return map(self.plane, range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        if not (keys := key if isinstance(key, tuple) else (key,)):
            return self
        first, *rest = keys
        if first is Ellipsis:
            first, rest = slice(None), [Ellipsis, *rest]
        chosen = np.arange(len(self))[first]
        if not isinstance(first, slice) and any(map(np.ndim, rest)):
            return self._at_points(chosen, rest)
        if chosen.ndim == 0:
            return self.plane(int(chosen))[tuple(rest)]
        shape = np.broadcast_to(0, self.shape[1:])[tuple(rest)].shape
        require_memory(len(chosen) * math.prod(shape), "This volume", "Take fewer slices of it")
        values = np.empty((len(chosen), *shape), self.dtype)
        for place, number in enumerate(chosen):
            values[place] = np.asarray(self.plane(int(number))[tuple(rest)])
        return values

    def _at_points(self, planes: Any, others: list[Any]) -> Any:
        """NumPy pairs arrays of indices. Each plane is read once."""
        planes, *others = np.broadcast_arrays(planes, *others)
        if any(each.dtype.kind not in "iu" for each in others):
            raise IndexError("Beside an array of indices, an array on disk takes only integers.")
        values = np.empty((*planes.shape, *self.shape[1 + len(others) :]), self.dtype)
        for number in np.unique(planes):
            here = planes == number
            values[here] = self.plane(int(number))[tuple(each[here] for each in others)]
        return values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self[:], dtype)

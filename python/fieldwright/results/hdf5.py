"""Results as HDF5: a checksummed dataset for each array, and the description as JSON.

The ranks of a distributed grid write their slabs straight into contiguous datasets, which needs no
parallel HDF5. Such a dataset cannot have HDF5's own checksums, so its planes' are stored beside it.
"""

import contextlib
import io
import json
import math
import mmap
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fieldwright.model.memory import available_memory
from fieldwright.model.spaces import Grid, Space, distributed
from fieldwright.results.metadata import Metadata
from fieldwright.results.on_disk import OnDisk
from fieldwright.results.record import (
    FORMAT_NAME,
    FORMAT_VERSION,
    IN_FIELD_UNIT,
    Record,
    require_readable,
)
from fieldwright.results.slabs import CHECKSUM, Slabs, StoredFields, holds_fields, require_intact

_CHECKSUMS = "checksums"
_FLAT_CHUNK = 2**22
# A result's largest fields stay on disk, until the rest takes at most this share of the memory.
_SHARE_OF_MEMORY = 0.75


class _PatientFile(io.FileIO):
    """Holds back a failed write until it is closed: HDF5 cannot shut down cleanly after one."""

    _failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self._failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        return 0 if self._failure else super().truncate(size)

    def __exit__(self, *details: object) -> None:
        self.close()
        if self._failure is not None:
            raise self._failure


def _copy_from_disk(dataset: Any, array: Any) -> None:
    """Draw by draw, giving back the pages that were read."""
    for number, draw in enumerate(array):
        dataset[number] = draw
        array.base.madvise(mmap.MADV_DONTNEED)


def _copy_planes(file: Any, name: str, array: OnDisk) -> None:
    """Each is a chunk. A flat array goes in pieces."""
    depth, item = 0, array
    while isinstance(item, OnDisk):
        depth, item = depth + 1, item[0]
    is_flat = array.ndim == 1
    chunks = (min(len(array), _FLAT_CHUNK),) if is_flat else (1,) * depth + array.shape[depth:]
    dataset = file.create_dataset(name, array.shape, array.dtype, chunks=chunks, fletcher32=True)
    pieces = (slice(first, first + _FLAT_CHUNK) for first in range(0, len(array), _FLAT_CHUNK))
    for place in pieces if is_flat else np.ndindex(array.shape[:depth]):
        dataset[place] = array[place]


def _label(file: Any, metadata: Metadata) -> None:
    """For other programs, in the attributes of the CF conventions."""
    if metadata.frame:
        file.attrs["frame"] = metadata.frame
    for dataset in (file[name] for name in IN_FIELD_UNIT if name in file):
        if metadata.unit:
            dataset.attrs["units"] = metadata.unit
        for dimension, axis in zip(list(dataset.dims)[::-1], metadata.axes[::-1], strict=False):
            dimension.label = axis.name
    for name in set(metadata.image_cards) & set(file):
        cards = metadata.image_cards[name].items()
        file[name].attrs.update({"units" if key == "BUNIT" else key: value for key, value in cards})
    if "times" in file and metadata.axes:
        axis = metadata.axes[0]
        file["times"].attrs["units"] = axis.unit + (f" since {axis.epoch}" if axis.epoch else "")


def _reserve(group: Any, name: str, shape: tuple[int, ...], dtype: Any) -> int:
    """Makes a dataset without writing to it. Returns the byte at which it starts."""
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    kind, extent = h5py.h5t.py_create(dtype), h5py.h5s.create_simple(shape)
    return h5py.h5d.create(group.id, name.encode(), kind, extent, plan).get_offset() or 0


def _create(record: Record, path: Path, slabs: Mapping[str, Slabs]) -> dict[str, tuple[int, int]]:
    """All but the slabs. Returns where the values and the checksums of each of those go."""
    offsets = {}
    with _PatientFile(path, "w+") as stream, h5py.File(stream, "w") as file:
        file.attrs["format"] = FORMAT_NAME
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["description"] = json.dumps(record.description)
        for name, array in record.arrays.items():
            if name in slabs:
                each, checksums = slabs[name], file.require_group(_CHECKSUMS)
                offsets[name] = (
                    _reserve(file, name, each.shape, each.dtype),
                    _reserve(checksums, name, (each.count, each.grid.shape[0]), CHECKSUM),
                )
            elif (
                isinstance(array, np.memmap)
                and isinstance(array.base, mmap.mmap)
                and array.mode == "r"
            ):
                _copy_from_disk(
                    file.create_dataset(
                        name, array.shape, "f8", chunks=(1, *array.shape[1:]), fletcher32=True
                    ),
                    array,
                )
            elif isinstance(array, OnDisk):
                _copy_planes(file, name, array)
            else:
                file.create_dataset(name, data=array, fletcher32=array.size * array.ndim > 0)
        _label(file, Metadata.from_description(record.description))
    return offsets


def write(record: Record, path: Path, space: Space | None = None) -> None:
    """On a distributed grid all ranks call it, and the first one's small arrays are stored."""
    if (grid := distributed(space)) is None:
        _create(record, path, {})
        return
    team, names = grid._team, [name for name in record.arrays if name in record.slabs]
    if (first := team.first(names)) != names:
        raise ValueError(f"This rank has the fields {names}, but rank 0 has {first}.")
    slabs = {name: Slabs.of(grid, record.arrays[name], name) for name in names}
    offsets = team.first(_create(record, path, slabs) if team.rank == 0 else {})
    for name, each in slabs.items():
        each.write(path, *offsets[name])


def _description(file: Any, path: Path) -> dict[str, Any]:
    require_readable(file.attrs.get("format"), file.attrs.get("format_version"), path)
    return json.loads(file.attrs["description"])


def _checksums(file: Any, name: str) -> Any:
    """None if the dataset has HDF5's own."""
    group = file.get(_CHECKSUMS)
    return group[name][()] if isinstance(group, h5py.Group) and name in group else None


def _whole(file: Any, name: str) -> Any:
    values = file[name][()]
    if (checksums := _checksums(file, name)) is not None:
        require_intact(values, checksums.ravel(), 0, name)
    return values


def _fields(file: Any, name: str, grid: Grid) -> StoredFields:
    dataset, size = file[name], math.prod(grid.shape[1:])
    if not holds_fields(dataset.shape, grid):
        raise ValueError(
            f"{name} in {file.filename} has shape {dataset.shape}, which cannot be cut into slabs "
            f"of {grid}. Read the file without comm."
        )

    def read(number: int, planes: slice) -> Any:
        if dataset.ndim == 1:
            first = number * grid.size
            return dataset[first + planes.start * size : first + planes.stop * size]
        return dataset[(*np.unravel_index(number, dataset.shape[: -grid.ndim]), planes)]

    return StoredFields(grid, name, dataset.shape, dataset.dtype, read, _checksums(file, name))


def read(
    path: Path, space: Space | None = None, is_slab: Callable[[str], bool] = lambda _: False
) -> Record:
    """On a distributed grid, each rank reads only its part of the arrays that are slabs."""
    grid = distributed(space)
    with h5py.File(path, "r") as file:
        description = _description(file, path)
        arrays = {
            name: _fields(file, name, grid).in_memory()
            if grid is not None and is_slab(name)
            else _whole(file, name)
            for name in description["arrays"]
        }
        return Record(description, arrays)


def read_result(path: Path, layout: Callable[[dict[str, Any]], tuple[Space, list[str]]]) -> Record:
    """``layout`` finds the space and the names of its slabs in the description.

    Fields that are too large for memory come as `OnDisk`, and keep the file open.
    """
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(h5py.File(path, "r"))
        description = _description(file, path)
        (space, slabs), names = layout(description), description["arrays"]
        fields = {
            name: _fields(file, name, space)
            for name in names
            if isinstance(space, Grid) and space.ndim > 1 and name in slabs
            if space._team.is_distributed or holds_fields(file[name].shape, space)
        }
        arrays: dict[str, Any] = {name: _whole(file, name) for name in names if name not in fields}
        excess = sum(each.nbytes for each in fields.values())
        excess -= int(_SHARE_OF_MEMORY * available_memory())
        is_needed = excess > 0
        for name in sorted(fields, key=lambda name: (fields[name].nbytes, name != "field"))[::-1]:
            if excess > 0:
                arrays[name] = fields[name].on_disk()
            elif space._team.is_distributed:
                arrays[name] = fields[name].in_memory()
            else:
                arrays[name] = _whole(file, name)
            excess -= fields[name].nbytes
        if is_needed:
            stack.pop_all()
        return Record(description, {name: arrays[name] for name in names})

"""Stored draws, as .npy files.

The ranks of a distributed grid each write their slab. They append the checksums of the planes,
which NumPy passes over.
"""

import io
import math
import os
import weakref
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid, Space, distributed
from fieldwright.results.on_disk import OnDisk
from fieldwright.results.record import whole_or_not_at_all
from fieldwright.results.slabs import CHECKSUM, Slabs, StoredFields, require_intact, shared_file

_FLOAT = np.dtype("<f8")


def _header(shape: tuple[int, ...]) -> bytes:
    entries = {"descr": _FLOAT.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), entries)
    return stream.getvalue()


def write_draws(values: Any, path: Path, space: Space | None) -> None:
    """One field; on a distributed grid, also a stack of them."""
    if (grid := distributed(space)) is None:
        np.save(path, values)
        return
    slabs = Slabs.of(grid, values, "A draw")
    header = _header(slabs.shape)
    if grid._team.rank == 0:
        with path.open("wb") as file:
            file.write(header)
            file.truncate(len(header) + slabs.nbytes)
    grid._team.meet()
    slabs.write(path, len(header), len(header) + slabs.nbytes)


def _stored(path: Path, grid: Grid) -> StoredFields:
    """The file stays open for as long as that is in use."""
    with path.open("rb") as file:
        np.lib.format.read_magic(file)
        shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
        if is_fortran or dtype != _FLOAT or shape[-grid.ndim :] != grid.shape:
            raise ValueError("it holds another array")
        start = file.tell()
        file.seek(math.prod(shape) * dtype.itemsize, os.SEEK_CUR)
        checksums = np.frombuffer(file.read(), CHECKSUM)
        descriptor = os.dup(file.fileno())
    plane_bytes = math.prod(grid.shape[1:]) * dtype.itemsize

    def read(number: int, planes: slice) -> Floats:
        rows = np.empty((planes.stop - planes.start, plane_bytes), np.uint8)
        for plane, row in enumerate(rows, number * grid.shape[0] + planes.start):
            content = os.pread(descriptor, plane_bytes, start + plane * plane_bytes)
            row[:] = np.frombuffer(content, np.uint8, plane_bytes)
        return rows.view(dtype)

    weakref.finalize(read, os.close, descriptor)
    table = checksums.reshape(-1, grid.shape[0]) if checksums.size else None
    return StoredFields(grid, path.name, shape, dtype, read, table)


def read_draw(path: Path, space: Space | None) -> Floats:
    """This rank's slab of it."""
    try:
        if (grid := distributed(space)) is not None:
            return _stored(path, grid).in_memory()
        with path.open("rb") as file:
            values, checksums = np.load(file), np.frombuffer(file.read(), CHECKSUM)
        if checksums.size:
            require_intact(values, checksums, 0, path.name)
        return values
    except (OSError, ValueError, EOFError):
        raise ValueError(
            f"{path} is missing or damaged. Remove {path.parents[1]} to start afresh."
        ) from None


def join_draws(paths: list[Path], space: Space, target: Path) -> Any:
    """One array on disk, of which no more than a draw is ever in memory."""
    shape = (len(paths), *space._local_shape)
    draws = OnDisk(shape, _FLOAT, lambda number: read_draw(paths[number], space))
    if (grid := distributed(space)) is not None:
        with shared_file(grid._team, target) as temporary:
            write_draws(draws, temporary, grid)
        return OnDisk(shape, _FLOAT, _stored(target, grid).slab, folder=target.parent)
    with whole_or_not_at_all(target) as temporary, temporary.open("wb") as file:
        file.write(_header(shape))
        for draw in draws:
            file.write(draw.tobytes())
    return np.load(target, mmap_mode="r")

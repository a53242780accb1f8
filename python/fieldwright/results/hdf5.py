"""Results as HDF5: a checksummed dataset for each array, and the description as JSON."""

import io
import json
import mmap
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fieldwright.results.metadata import Metadata
from fieldwright.results.on_disk import OnDisk
from fieldwright.results.record import (
    FORMAT_NAME,
    FORMAT_VERSION,
    IN_FIELD_UNIT,
    Record,
    require_readable,
)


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


def write(record: Record, path: Path) -> None:
    with _PatientFile(path, "w+") as stream, h5py.File(stream, "w") as file:
        file.attrs["format"] = FORMAT_NAME
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["description"] = json.dumps(record.description)
        for name, array in record.arrays.items():
            if (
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
                chunks = (1, *array.shape[1:])
                dataset = file.create_dataset(
                    name, array.shape, array.dtype, chunks=chunks, fletcher32=True
                )
                for number, plane in enumerate(array):
                    dataset[number] = plane
            else:
                file.create_dataset(name, data=array, fletcher32=array.size * array.ndim > 0)
        _label(file, Metadata.from_description(record.description))


def read(path: Path) -> Record:
    with h5py.File(path, "r") as file:
        require_readable(file.attrs.get("format"), file.attrs.get("format_version"), path)
        description = json.loads(file.attrs["description"])
        return Record(description, {name: file[name][()] for name in description["arrays"]})

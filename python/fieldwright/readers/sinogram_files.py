"""The arrays in a file of sinograms, with the names, units and axes that the file gives them."""

import functools
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats, is_missing, real_array
from fieldwright.model.memory import require_memory
from fieldwright.readers.files import damaged, file_kind, open_fits, read_npy
from fieldwright.readers.images import fits_layers
from fieldwright.readers.tabular.containers import hdf5_text, hdf5_values, open_hdf5
from fieldwright.readers.units import parse_unit
from fieldwright.results.nifti import is_nifti, read_geometry, read_nifti

_SPELLINGS = {
    "deg": "°",
    "cm": "CM|(?i:centimet(er|re)s?)",
    "mm": "MM|(?i:millimet(er|re)s?)",
    "um": "UM|(?i:microns?|micromet(er|re)s?)",
}


@dataclass(frozen=True, eq=False)
class StoredAxis:
    name: str = ""
    unit: str = ""
    coordinates: Floats | None = None  # of each entry
    step: float | None = None
    placed: bool = False  # whether the file says where the coordinates' zero is


@dataclass(frozen=True)
class StoredArray:
    name: str
    shape: tuple[int, ...]
    read: Callable[[], Any]
    unit: str = ""
    axes: tuple[StoredAxis, ...] = ()
    quantity: str = ""  # what the values are, where the file says so apart from the name
    # Reads some entries along one axis, where the format allows that.
    take: Callable[[int, Sequence[int]], Any] | None = None
    dtype: Any = None

    def _numbers(self, stored: Any) -> Floats:
        values = real_array(stored, self.name or "The array")
        return np.where(is_missing(values), np.nan, values)

    def values(self) -> Floats:
        """With NaN where the file marks a value as missing."""
        return self._numbers(self.read()).reshape(self.shape)

    @functools.cached_property
    def _whole(self) -> Floats:
        return self.values()

    def part(self, axis: int, indices: Sequence[int]) -> Floats:
        """As `values`, of these entries along one axis. They must rise."""
        if self.take is None:
            return self._whole.take(indices, axis)
        return self._numbers(self.take(axis, indices))


def in_memory(values: Any, unit: str = "") -> StoredArray:
    """A memory map is read a part at a time, as a file is."""
    return StoredArray(
        "",
        values.shape,
        lambda: values,
        unit,
        take=lambda axis, indices: values[(*[slice(None)] * axis, list(indices))],
        dtype=values.dtype,
    )


def uncompressed(
    path: Path, offset: int, shape: tuple[int, ...], dtype: Any, *, fortran: bool = False
) -> StoredArray:
    """An array that lies in a file as it would in memory. No more than a plane is ever mapped."""
    stored = shape[::-1] if fortran else shape
    size = math.prod(stored[1:]) * dtype.itemsize
    if path.stat().st_size < offset + stored[0] * size:
        raise damaged(path, f"it ends within an array of shape {shape}")

    def take(axis: int, indices: Sequence[int]) -> Any:
        axis = len(shape) - 1 - axis if fortran else axis
        lengths = [len(indices) if n == axis else length for n, length in enumerate(stored)]
        require_memory(math.prod(lengths), f"{path}, of shape {shape},", "Save a smaller part")
        values = np.empty(lengths, dtype)
        if len(shape) < 3:
            values = np.fromfile(path, dtype, math.prod(shape), offset=offset).reshape(stored)
            values = values.take(indices, axis)
        else:
            for place, number in enumerate(range(stored[0]) if axis else indices):
                plane = np.memmap(path, dtype, "r", offset + number * size, stored[1:])
                values[place] = plane.take(indices, axis - 1) if axis else plane
        return values.T if fortran else values

    return StoredArray("", shape, lambda: take(0, range(shape[0])), take=take, dtype=dtype)


def _npy_stack(path: Path) -> StoredArray | None:
    """None unless it is a stack of numbers, and not gzipped."""
    with path.open("rb") as file:
        try:
            if np.lib.format.read_magic(file) != (1, 0):
                return None
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
        except ValueError:
            return None
        if len(shape) < 3 or dtype.kind not in "iuf" or 0 in shape:
            return None
        return uncompressed(path, file.tell(), shape, dtype, fortran=fortran)


def _text(value: Any) -> str:
    return str(value or "").strip()


def axis_unit(text: str) -> Any:
    """As `parse_unit`, with the spellings of scanners and microscopes."""
    same = (name for name, forms in _SPELLINGS.items() if re.fullmatch(forms, text.strip()))
    return parse_unit(next(same, text))


def is_angle(unit: Any) -> bool:
    return unit is not None and bool(unit.is_equivalent("deg"))


def _fits_axis(header: Any, number: int, length: int, path: Path) -> StoredAxis:
    name = _text(header.get(f"CNAME{number}") or header.get(f"CTYPE{number}"))
    unit = _text(header.get(f"CUNIT{number}"))
    keys = ("CD{0}_{0}", "CDELT{0}", "PC{0}_{0}", "CRVAL{0}", "CRPIX{0}")
    cards = [header.get(key.format(number)) for key in keys]
    if not all(isinstance(card, int | float | None) for card in cards):
        raise ValueError(f"{path}: a coordinate of axis {number} is not a number. Correct it.")
    step, increment, scale, value, pixel = cards
    if step is None and (increment, scale) != (None, None):
        step = (1 if increment is None else increment) * (1 if scale is None else scale)
    if not step:
        return StoredAxis(name, unit)
    # The standard puts the reference at pixel 0, but those who omit it mean the first.
    coordinates = (value or 0) + (
        np.arange(1.0, length + 1) - (1 if pixel is None else pixel)
    ) * step
    return StoredAxis(name, unit, coordinates, float(step), (value, pixel) != (None, None))


def _fits_values(path: Path, number: int) -> Floats:
    with fits_layers(path, str(number)) as layers:
        return layers[number - 1].read().values


def _fits_arrays(path: Path) -> list[StoredArray]:
    with open_fits(path) as hdus:
        return [
            StoredArray(
                hdu.name,
                hdu.shape,
                functools.partial(_fits_values, path, number),
                _text(hdu.header.get("BUNIT")),
                tuple(
                    _fits_axis(hdu.header, len(hdu.shape) - axis, length, path)
                    for axis, length in enumerate(hdu.shape)
                ),
                _text(hdu.header.get("UTYPE") or hdu.header.get("BTYPE")),
            )
            for number, hdu in enumerate((h for h in hdus if h.is_image and h.shape), 1)
        ]


def _hdf5_axis(dataset: Any, axis: int, path: Path) -> StoredAxis:
    """From a dimension scale, as netCDF writes; or from Fiji's ``element_size_um``."""
    dimension, length = dataset.dims[axis], dataset.shape[axis]
    for scale in dimension.values():
        name = dimension.label or scale.name.rpartition("/")[2]
        if scale.shape != (length,) or "not a netCDF variable" in hdf5_text(scale, "NAME"):
            return StoredAxis(name)
        if scale.dtype.kind in "iuf":
            coordinates = real_array(hdf5_values(path, scale), scale.name)
            step = (coordinates[-1] - coordinates[0]) / (length - 1) if length > 1 else None
            return StoredAxis(
                name, hdf5_text(scale, "unit", "units"), coordinates, step, placed=True
            )
    sizes = np.ravel(dataset.attrs.get("element_size_um", ()))
    if sizes.size >= dataset.ndim - axis:
        step = float(sizes[axis - dataset.ndim])
        return StoredAxis(dimension.label, "um", np.arange(length) * step, step)
    return StoredAxis(dimension.label)


def _hdf5_dataset(path: Path, name: str) -> Any:
    with open_hdf5(path) as file:
        return hdf5_values(path, file[name])


def _hdf5_part(path: Path, name: str, axis: int, indices: Sequence[int]) -> Any:
    with open_hdf5(path) as file:
        return hdf5_values(path, file[name], rows=(*[slice(None)] * axis, list(indices)))


def _hdf5_arrays(path: Path) -> list[StoredArray]:
    import h5py

    arrays = []

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and item.dtype.kind in "biuf":
            axes = tuple(_hdf5_axis(item, axis, path) for axis in range(item.ndim))
            read = functools.partial(_hdf5_dataset, path, name)
            unit, quantity = hdf5_text(item, "unit", "units"), hdf5_text(item, "long_name")
            take = functools.partial(_hdf5_part, path, name)
            arrays.append(
                StoredArray(name, item.shape, read, unit, axes, quantity, take, item.dtype)
            )

    with open_hdf5(path) as file:
        file.visititems(collect)
    return arrays


def _nifti_array(path: Path) -> StoredArray:
    metadata, steps = read_geometry(path)
    assert metadata.affine is not None
    axes = [StoredAxis()] * len(steps)
    for axis, length in enumerate(metadata.file_shape[:3]):
        # Along the axis's own direction, signed as the world's axis that is nearest to it.
        direction = metadata.affine[:3, axis] / steps[axis]
        sign = float(np.sign(direction[np.abs(direction).argmax()])) or 1.0
        first, step = sign * direction @ metadata.affine[:3, 3], sign * steps[axis]
        unit = metadata.axes[axis].unit
        placed = bool(metadata.frame and unit)
        axes[axis] = StoredAxis("", unit, first + np.arange(length) * step, step, placed)
    values = read_nifti(path)  # without the last axes of length 1
    return StoredArray("", values.shape, lambda: values, "", tuple(axes[: values.ndim]))


def stored_arrays(path: Path) -> list[StoredArray]:
    """None of a table, whether that is text or not."""
    if is_nifti(path):
        return [_nifti_array(path)]
    kind = file_kind(path)
    if kind == "npy" and (stack := _npy_stack(path)) is not None:
        return [stack]
    if kind == "npy" and (array := read_npy(path)).dtype.names is None:
        return [StoredArray("", array.shape, lambda: array, dtype=array.dtype)]
    return _fits_arrays(path) if kind == "fits" else _hdf5_arrays(path) if kind == "hdf5" else []

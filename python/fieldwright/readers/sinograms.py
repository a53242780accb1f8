"""Sinograms and their noise, as (detector, angle) or (slice, detector, angle)."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.readers.arrays import read_samples
from fieldwright.readers.files import file_kind
from fieldwright.readers.samples import FLAG_NAMES, noise_name
from fieldwright.readers.sinogram_files import (
    StoredArray,
    StoredAxis,
    axis_unit,
    is_angle,
    stored_arrays,
)
from fieldwright.readers.tabular import plain_name
from fieldwright.readers.tabular.containers import choose_part

_ANGLE_NAME = re.compile(
    r"(?:rotation|projection|view|tilt)?(?:angles?|thetas?|phi|omega)(deg|degrees|rad|radians)?"
)
_DETECTOR_NAME = re.compile(r"det(ectors?)?|bins?|radial|rays?")
_SLICE_NAME = re.compile(r"slices?|planes?")


@dataclass(frozen=True)
class Sinogram:
    """A stored array, seen as (detector, angle) or (slice, detector, angle)."""

    stored: StoredArray
    places: tuple[int | None, int, int | None]  # the stored axes of slice, detector and angle
    axes: tuple[StoredAxis, ...]
    note: str = ""
    is_guess: bool = False  # nothing but custom says which axis holds the angles

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(1 if place is None else self.stored.shape[place] for place in self.places)
        return lengths[self.places[0] is None :]

    @property
    def slices(self) -> int:
        return (1, *self.shape)[-3]

    @property
    def order(self) -> tuple[int, ...]:
        """Of the stored axes, without the spare ones of length 1."""
        used = [place for place in self.places if place is not None]
        return tuple(sorted(used).index(place) for place in used)

    def read(self, slices: Sequence[int]) -> Floats:
        """Always a stack, with NaN where nothing was measured."""
        along = self.places[0]
        values = self.stored.values() if along is None else self.stored.part(along, slices)
        used = [place for place in self.places if place is not None]
        values = np.moveaxis(values, used, range(len(used)))
        return np.ascontiguousarray(values).reshape(-1, *self.shape[-2:])

    @property
    def values(self) -> Floats:
        return self.read(range(self.slices)).reshape(self.shape)

    def with_angles_along(self, place: int, slice_axis: int | None, note: str) -> "Sinogram":
        """The other axes keep their stored order, unless one is said to count the slices."""
        known = dict(zip(self.places[-len(self.axes) :], self.axes, strict=True))
        rest = sorted(each for each in known if each is not None and each != place)
        if len(rest) == 2 and slice_axis is not None and rest[1] == self.places[0]:
            rest.reverse()
        axes = tuple(known[each] for each in (*rest, place))
        return Sinogram(
            self.stored, (rest[0] if len(rest) == 2 else None, rest[-1], place), axes, note
        )


def names_angles(name: str) -> re.Match[str] | None:
    return _ANGLE_NAME.fullmatch(plain_name(name.rpartition("/")[2]))


def _only(axes: list[StoredAxis], fits: list[Any]) -> StoredAxis | None:
    found = [axis for axis, fit in zip(axes, fits, strict=True) if fit]
    return found[0] if len(found) == 1 else None


def _axis_order(axes: list[StoredAxis], slice_axis: int | None, frames: bool) -> list[int]:
    """What the file does not name keeps its place among the rest; but frames come first."""
    names = [plain_name(axis.name) for axis in axes]
    angle = _only(axes, [names_angles(name) for name in names])
    angle = angle or _only(axes, [is_angle(axis_unit(axis.unit)) for axis in axes])
    roles = [_only(axes, [_DETECTOR_NAME.fullmatch(name) for name in names]), angle]
    if len(axes) == 3:
        named = _only(axes, [_SLICE_NAME.fullmatch(name) for name in names])
        roles.insert(0, named if slice_axis is None else axes[slice_axis])
        if roles[0] is not None and roles[0] in roles[1:]:
            raise ValueError(
                f"--slice-axis is {slice_axis}, but the file gives that axis as "
                f"{roles[0].name or roles[0].unit}. Choose another, or leave it out."
            )
    roles = [None if axis in roles[index + 1 :] else axis for index, axis in enumerate(roles)]
    rest = [axis for axis in axes if axis not in roles]
    if frames and roles[-1] is None:
        rest.append(rest.pop(0))
    return [axes.index(axis or rest.pop(0)) for axis in roles]


def arrange(
    stored: StoredArray,
    what: str,
    slice_axis: int | None,
    like: Sinogram | None = None,
    *,
    frames: bool = False,
) -> Sinogram:
    """Without spare axes of length 1. An array that names no axis is laid out as ``like`` was.

    ``frames`` says that the format has (angle, row, column) as its custom.
    """
    places, shape = list(range(len(stored.shape))), list(stored.shape)
    axes = [dataclasses.replace(axis) for axis in stored.axes or [StoredAxis()] * len(shape)]
    while len(shape) > 2 and 1 in shape:
        spare = shape.index(1)
        # A stack of one slice stays a stack, unless an axis is said to be something else.
        usual = int(frames) if slice_axis is None else slice_axis
        if len(shape) == 3 and spare == usual and shape.count(1) == 1:
            break
        del places[spare], shape[spare], axes[spare]
    if len(shape) not in (2, 3) or 0 in shape:
        raise ValueError(
            f"{what} reads as an array of shape {tuple(shape)}, but a sinogram has a row for each "
            "detector and a column for each angle, and a stack has one more axis. Save one with "
            "under four angles as .npy."
        )
    order = _axis_order(axes, slice_axis, frames)
    custom = _axis_order([StoredAxis() for _ in axes], slice_axis, frames)
    is_bare = not any(axis.name or axis.unit for axis in axes)
    if like is not None and len(like.order) == len(order) and is_bare:
        fits = tuple(shape[index] for index in like.order) == like.shape
        order = list(like.order) if fits else order
    note = f"By its header, the angles run along axis {order[-1]} of {what}, counted from 0."
    angle = axes[order[-1]]
    return Sinogram(
        stored,
        (places[order[0]] if len(order) == 3 else None, places[order[-2]], places[order[-1]]),
        tuple(axes[index] for index in order),
        note * (order != custom),
        order == custom and not (names_angles(angle.name) or is_angle(axis_unit(angle.unit))),
    )


def choose_array(path: Path, arrays: list[StoredArray], part: str, option: str) -> StoredArray:
    """By name or by number; in HDF5 also by the group that holds only it."""
    inside = [each for each in arrays if each.name.startswith(part.strip("/") + "/")]
    if len(inside) == 1:
        return inside[0]
    return arrays[choose_part(path, [each.name for each in arrays], part or None, "array", option)]


def _is_noise(stored: StoredArray) -> bool:
    return bool(noise_name(stored.name.rpartition("/")[2]) or noise_name(stored.quantity))


def _find(path: Path, part: str | None, option: str, *, noise: bool) -> StoredArray:
    arrays = [each for each in stored_arrays(path) if len(each.shape) > 1]
    if not arrays or (part is not None and len(arrays) == 1 and not arrays[0].name):
        values = read_samples(path, part=part).values  # a table, or a reason why not
        return StoredArray("", values.shape, lambda: values)
    if part is not None:
        return choose_array(path, arrays, part, option)
    ordered = file_kind(path) == "fits"  # which has its data first
    likely = [each for each in arrays if _is_noise(each) == noise] or arrays
    if ordered or len(likely) == 1:
        return arrays[0] if ordered and not noise else likely[0]
    return choose_array(path, arrays, "", option)


def read_sinogram(path: Path, slice_axis: int | None = None, part: str | None = None) -> Sinogram:
    return arrange(_find(path, part, "--table", noise=False), str(path), slice_axis)


def read_sinogram_noise(
    path: Path, slice_axis: int | None, part: str | None, like: Sinogram
) -> Sinogram:
    return arrange(_find(path, part, "--noise-column", noise=True), str(path), slice_axis, like)


def companions(path: Path, sinogram: Sinogram) -> list[StoredArray]:
    """The other arrays of its file; in HDF5, of its group."""
    name = sinogram.stored.name
    group, arrays = name.rpartition("/")[0], stored_arrays(path) if name else []
    return [a for a in arrays if a.name != name and a.name.rpartition("/")[0] == group]


def own_noise(path: Path, sinogram: Sinogram) -> str | None:
    """The name of the array beside a sinogram that holds its noise, if it cannot be another's."""
    others = [a for a in companions(path, sinogram) if np.prod(a.shape) == np.prod(sinogram.shape)]
    noise = [each for each in others if _is_noise(each)]
    flags = [a for a in others if plain_name(a.name.rpartition("/")[2]) in (*FLAG_NAMES, "mask")]
    if not noise or len(noise) + len(flags) < len(others):
        return None
    return (
        None if (noise[0].part(0, range(min(noise[0].shape[0], 8))) < 0).any() else noise[0].name
    )  # a mock's may be a draw

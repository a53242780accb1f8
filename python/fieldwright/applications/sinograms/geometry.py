"""The grid of a tomogram and its units, from the options or else from the sinogram's file."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.model.inputs import positive_number
from fieldwright.model.quantities import split_unit
from fieldwright.model.spaces import Grid
from fieldwright.readers.sinogram_files import StoredAxis, axis_unit
from fieldwright.readers.sinograms import Sinogram
from fieldwright.readers.units import parse_unit
from fieldwright.results.metadata import Axis, Metadata

# As a share of a step: more than single precision leaves in the coordinates of a long axis.
_UNEVEN = 0.01


class _Length(NamedTuple):
    value: float
    unit: Any  # astropy's, or None

    def to(self, unit: Any, what: str) -> float:
        """One without a unit is taken to be in it."""
        if self.unit is None:
            return self.value
        if unit is None or not self.unit.is_equivalent(unit):
            other = f"in {unit}" if unit else "a bare number"
            raise ValueError(
                f"{what} is in {self.unit}, but --voxel is {other}. Give --voxel and "
                "--slice-spacing with units that agree, as in 0.5mm."
            )
        return float(self.value * self.unit.to(unit))


def _unit_text(unit: Any) -> str:
    """As FITS spells it, if it can."""
    try:
        return "" if unit is None else str(unit.to_string("fits"))
    except ValueError:
        return str(unit)


def _field_unit(data_unit: Any, length_unit: Any, cell_size: float) -> Any:
    """That of the line integrals over that of the lengths; None if it is not known."""
    if length_unit is None:
        return data_unit / parse_unit("pixel") if data_unit and cell_size == 1 else None
    if data_unit is None:
        assume(f"The sinogram is taken as dimensionless, so the field is in 1/{length_unit}.")
        return length_unit**-1
    return data_unit / length_unit


def _given(length: Any, option: str) -> _Length | None:
    """A number, a quantity, or text such as 0.5mm."""
    if length is None:
        return None
    number, unit = split_unit(length, option)
    if isinstance(length, str):
        found = re.fullmatch(
            r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d_]*)\s*", length
        )
        if found is None:
            raise ValueError(f"{option} cannot use {length!r}. Give a length, as in 0.5 or 0.5mm.")
        number, unit = float(found[1]), axis_unit(found[2])
    return _Length(positive_number(number, option), None if unit == "" else unit)


def _stated(axis: StoredAxis, what: str, option: str) -> _Length | None:
    """A step of 1 without a unit is what writers put when they know none."""
    unit = axis_unit(axis.unit)
    if not axis.step or axis.coordinates is None or (abs(axis.step) == 1 and unit is None):
        return None
    if not (np.abs(np.diff(axis.coordinates) / axis.step - 1) < _UNEVEN).all():
        raise ValueError(
            f"The file's {what} are not evenly spaced. Resample them, or pass {option} to take "
            "them as even."
        )
    assume(f"The file's {what} are {f'{abs(axis.step):g} {_unit_text(unit)}'.strip()} apart.")
    return _Length(abs(axis.step), unit)


def stated_axis(data: Sinogram) -> float | None:
    """A zero near the middle of the detector can only be the axis; one at its end is an origin."""
    detector = data.axes[-2]
    if detector.placed and detector.step and detector.coordinates is not None:
        count, zero = len(detector.coordinates), -detector.coordinates[0] / detector.step
        if abs(zero - count // 2) < count / 4:
            return float(zero)
    return None


def central_cells(
    data: Sinogram, data_unit: str, slices: Sequence[int], voxel: Any, spacing: Any
) -> tuple[Grid, Metadata]:
    """Those on the axis of rotation, at x = y = 0. Slices lie where the file has them."""
    detector, stack = data.axes[-2], data.axes[0] if len(data.shape) == 3 else None
    cell = _given(voxel, "--voxel") or _stated(detector, "detectors", "--voxel")
    unit = (cell and cell.unit) or axis_unit(detector.unit)
    apart, own_slices = _given(spacing, "--slice-spacing"), False
    if stack is not None and apart is None:
        # A stack may also count times or energies, which are no distance.
        along = axis_unit(stack.unit)
        own_slices = along is None or along.is_equivalent(unit or "m")
        if own_slices and (apart := _stated(stack, "slices", "--slice-spacing")) and along:
            unit = unit or along
            if cell is None:
                assume("The detectors are taken to be as far apart as the slices; see --voxel.")
                cell = apart
    if cell is None:
        cell, unit = _Length(1.0, None), None
    cell = _Length(cell.to(unit, "--voxel"), unit)
    side, corner = cell.value, -cell.value / 2
    names, affine = ["y", "x"], None
    grid = Grid((1, 1), side, corner)
    if stack is not None:
        step = cell.value if apart is None else apart.to(unit, "The distance between slices")
        strides, count = set(np.diff(slices).tolist()), len(slices)
        if len(strides) > 1:
            assume("The slices are not evenly spaced, so only the first is at its true place.")
        first, direction, stride = step / 2, 1, strides.pop() if len(strides) == 1 else 1
        if own_slices and apart and stack.placed and stack.step and stack.coordinates is not None:
            first, direction = stack.coordinates[0] * step / abs(stack.step), np.sign(stack.step)
        first, step = first + direction * slices[0] * step, stride * step
        start = first - step / 2
        if direction < 0:  # a grid's own coordinates can only rise
            affine = np.diag([-step, cell.value, cell.value, 1.0])
            affine[0, 3] = first
        grid = Grid((count, 1, 1), (count * step, side, side), (start, corner, corner))
        names.insert(0, "z")
    return grid, Metadata(
        unit=_unit_text(_field_unit(parse_unit(data_unit), unit, cell.value)),
        axes=tuple(Axis(name, _unit_text(unit)) for name in names),
        affine=affine,
    )


def widened(cells: Grid, metadata: Metadata, size: int) -> tuple[Grid, Metadata]:
    """From the `central_cells` to slices of this size."""
    step = cells.cell_size[-1]
    corner, stack = -(size // 2 + 0.5) * step, slice(cells.ndim - 2)
    if (affine := metadata.affine) is not None:
        affine = affine.copy()
        affine[1:3, 3] = corner + step / 2
    grid = Grid(
        (*cells.shape[stack], size, size),
        (*cells.box[stack], size * step, size * step),
        (*cells.origin[stack], corner, corner),
    )
    return grid, dataclasses.replace(metadata, affine=affine)

"""Sinograms and their angles, from files or from arrays."""

from typing import Any

import numpy as np

from fieldwright.applications.sources import (
    Source,
    file_of,
    plain_array,
    require_no_file_options,
)
from fieldwright.model.inputs import Floats, finite_array
from fieldwright.readers.sinograms import read_angles, read_sinogram


def load_sinogram(source: Source, slice_axis: int, table: str | None = None) -> Floats:
    """As (detector, angle) or (slice, detector, angle)."""
    if (path := file_of(source)) is not None:
        return read_sinogram(path, slice_axis, table)
    require_no_file_options("an array", table=table)
    values = plain_array(source, "The sinogram")
    if values.ndim not in (2, 3):
        raise ValueError(
            "A sinogram has a row for each detector and a column for each angle, and a stack has "
            f"one more axis; but the array has shape {values.shape}."
        )
    if np.isinf(values).any():
        raise ValueError("The array has infinite values. Set them to nan to leave them out.")
    return values if values.ndim == 2 else np.ascontiguousarray(np.moveaxis(values, slice_axis, 0))


def load_angles(source: Any, count: int, radians: bool | None) -> tuple[Floats, str]:
    """Degrees, and a note of what was assumed."""
    if source is None or file_of(source) is not None:
        return read_angles(source and str(file_of(source)), count, radians)
    if getattr(source, "unit", None) is not None:
        source, radians = source.to("deg").value, False
    angles = finite_array(source, "--angles")
    if angles.shape != (count,):
        raise ValueError(
            f"--angles has shape {angles.shape}, but the sinogram needs {count}, one for each of "
            "its columns. If its rows are the angles, transpose it."
        )
    angles = np.degrees(angles) if radians else angles
    return angles, f"The {count} angles span {angles.min():g}° to {angles.max():g}°."

"""A scan as a beamline records it: frames of projections, of the open beam and of darkness."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.readers.sinogram_files import StoredArray, StoredAxis
from fieldwright.readers.sinograms import Sinogram

FRAMES_FIRST = (1, 2, 0)  # the places of slice, detector and angle in (frame, row, column)


@dataclass(frozen=True, eq=False)
class StoredScan:
    projections: StoredArray
    kind: str  # the format, for messages
    flats: StoredArray | None = None
    darks: StoredArray | None = None
    angles: StoredArray | Path | None = None
    flat_times: Floats | None = None  # how many projections came before each flat
    pixel: tuple[StoredAxis, StoredAxis] | None = None  # the step between rows, and columns
    saturation: float | None = None
    notes: tuple[str, ...] = ()


def with_pixel(data: Sinogram, pixel: tuple[StoredAxis, StoredAxis]) -> Sinogram:
    """Row 0 is at z = 0."""
    axes = list(data.axes)
    for place, size in zip((-3, -2), pixel, strict=True):
        if -place <= len(axes) and size.step and axes[place].step is None:
            coordinates = np.arange(data.shape[place], dtype=np.float64) * size.step
            axes[place] = dataclasses.replace(size, coordinates=coordinates, placed=place == -3)
    return dataclasses.replace(data, axes=tuple(axes))


def frames_like(stored: StoredArray, data: Sinogram, option: str) -> Sinogram:
    """Flats or darks as (slice, detector, frame): laid out as the data, frames first, or one."""
    layouts: list[tuple[int | None, int, int | None]]
    if len(data.shape) == 3:
        layouts = [data.places, FRAMES_FIRST, (0, 2, 1), (0, 1, None), (1, 0, None)]
        layouts += [(None, 1, 0), (None, 0, None)]
    else:
        layouts = [data.places, (None, 1, 0), (None, 0, 1), (None, 0, None), (None, 2, 0)]
    for places in layouts:
        used = [place for place in places if place is not None]
        if max(used) >= len(stored.shape):
            continue
        if np.prod([stored.shape[place] for place in used]) == np.prod(stored.shape):
            found = Sinogram(stored, places, ())
            if (found.slices, found.shape[-2]) == (data.slices, data.shape[-2]):
                return found
    raise ValueError(
        f"The {option[2:]} have shape {stored.shape}, but a projection has {data.slices} row(s) of "
        f"{data.shape[-2]} detectors. Give frames of that size with {option}."
    )

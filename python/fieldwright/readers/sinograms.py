"""Sinograms, and the angles at which they were taken."""

from pathlib import Path

import numpy as np

from fieldwright.model.inputs import Floats, finite_array, warn
from fieldwright.readers.arrays import read_samples
from fieldwright.readers.tabular import parse_number
from fieldwright.results.nifti import is_nifti, read_nifti


def read_sinogram(path: Path, slice_axis: int, part: str | None = None) -> Floats:
    """As (detector, angle) or (slice, detector, angle), with NaN where nothing was measured."""
    values = read_nifti(path) if is_nifti(path) else read_samples(path, part=part).values
    if values.ndim not in (2, 3):
        raise ValueError(
            f"{path} reads as an array of shape {values.shape}, but a sinogram has a row for each "
            "detector and a column for each angle, and a stack has one more axis. Save one with "
            "under four angles as .npy."
        )
    if np.isinf(values).any():
        raise ValueError(f"{path} has infinite values. Set them to nan to leave them out.")
    if values.ndim == 2:
        return values
    return np.ascontiguousarray(np.moveaxis(values, slice_axis, 0))


def read_angles(choice: str | None, count: int, radians: bool | None = None) -> tuple[Floats, str]:
    """Degrees from ``start:stop`` or a file, and a note of what was assumed."""
    if choice is None or not (path := Path(choice)).is_file():
        if radians:
            raise ValueError("--radians needs a file of --angles; start:stop is in degrees.")
        ends = [parse_number(end) for end in (choice or "0:180").split(":")]
        start, stop = ends if len(ends) == 2 else (None, None)
        if start is None or stop is None or not 0 < abs(stop - start) < np.inf:
            raise ValueError(
                f"--angles {choice} is neither a file, nor start:stop in degrees such as 0:360."
            )
        angles = np.linspace(start, stop, count, endpoint=False)
        note = f"The {count} angles run evenly from {start:g}° to {angles[-1]:.6g}°"
        return angles, note + (", short of the stop." if choice else "; see --angles.")
    table = read_samples(path)
    angles = table.values.squeeze()
    if table.times is not None or angles.shape != (count,):
        found = "several columns" if table.times is not None else f"shape {angles.shape}"
        raise ValueError(
            f"{path} has {found}, but the sinogram needs one list of {count} angles, one for each "
            "of its columns. If its rows are the angles, transpose it."
        )
    angles = finite_array(angles, f"Each angle in {path}")
    if radians:
        angles = np.degrees(angles)
    elif radians is None and np.abs(angles).max() < 6.2832:
        warn(
            "The angles are taken as degrees, but look like radians: all lie within 2π. Pass "
            "--radians if they are, or --degrees if not."
        )
    return angles, f"The {count} angles in {path.name} span {angles.min():g}° to {angles.max():g}°."

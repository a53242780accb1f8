"""Sinograms, their angles and their noise, from files or from arrays."""

from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.noise import noise_file, require_positive
from fieldwright.applications.sources import Source, file_of, require_no_file_options
from fieldwright.model.inputs import Floats, finite_array, positive_number, real_array
from fieldwright.model.quantities import in_unit, split_unit
from fieldwright.readers.samples import Noise, NoiseKind, noise_name
from fieldwright.readers.sinogram_angles import own_angles, read_angles
from fieldwright.readers.sinogram_files import StoredArray
from fieldwright.readers.sinograms import (
    Sinogram,
    arrange,
    own_noise,
    read_sinogram,
    read_sinogram_noise,
)
from fieldwright.readers.tabular import parse_number


def _from_array(
    source: Any, name: str, slice_axis: int | None, like: Sinogram | None = None
) -> Sinogram:
    bare, unit = split_unit(source, name)
    values = real_array(bare, name)
    stored = StoredArray("", values.shape, lambda: values, str(unit or ""))
    return arrange(stored, name, slice_axis, like)


def load_sinogram(source: Source, slice_axis: int | None, table: str | None) -> Sinogram:
    if (path := file_of(source)) is not None:
        found = read_sinogram(path, slice_axis, table)
    else:
        require_no_file_options("an array", table=table)
        found = _from_array(source, "The sinogram", slice_axis)
    if np.isinf(found.values).any():
        raise ValueError(
            f"{path or 'The array'} has infinite values. Set them to nan to leave them out."
        )
    if np.isnan(found.values).all():
        raise ValueError(f"Nothing is measured: every value in {path or 'the array'} is missing.")
    return found


def load_angles(
    source: Any, column: str | None, radians: bool | None, data: Sinogram, path: Path | None
) -> tuple[Floats, str]:
    """Degrees, and a note of what was assumed. ``path`` is the sinogram's."""
    count = data.values.shape[-1]
    if source is None and path is not None:
        if column is not None:
            return read_angles(str(path), count, radians, column)
        if (own := own_angles(path, data, radians)) is not None:
            return own
    if source is None or file_of(source) is not None:
        return read_angles(source and str(file_of(source)), count, radians, column)
    require_no_file_options("an array", angle_column=column)
    radians = radians and split_unit(source, "--angles")[1] is None
    angles = finite_array(in_unit(source, "--angles", "deg", remedy="Give an angle."), "--angles")
    if angles.shape != (count,):
        raise ValueError(
            f"--angles has shape {angles.shape}, but the sinogram needs {count}, one for each of "
            "its columns. If its rows are the angles, transpose it."
        )
    angles = np.degrees(angles) if radians else angles
    return angles, f"The {count} angles span {angles.min():g}° to {angles.max():g}°."


def _one_level(noise: Any, data: Sinogram, kind: NoiseKind | None) -> float:
    number, unit = split_unit(parse_number(noise) if isinstance(noise, str) else noise, "--noise")
    given = Noise(np.array(positive_number(number, "--noise")), "--noise", unit=str(unit or ""))
    level = float(given.deviations(data.unit, kind)[0])
    assume(f"The noise is white, {f'{level:g} {data.unit}'.strip()} in each datum.")
    return level


def _each_level(
    noise: Sinogram, path: Path | None, data: Sinogram, kind: NoiseKind | None
) -> Floats:
    if noise.values.squeeze().shape != data.values.squeeze().shape:
        raise ValueError(
            f"--noise has shape {noise.values.shape}, but the data have shape {data.values.shape}."
        )
    what, stem = ("--noise", "") if path is None else (path.name, path.name.partition(".")[0])
    what = what if noise.name in ("", "PRIMARY") else f"{noise.name} of {what}"
    names = noise.quantity, noise.name.rpartition("/")[2], stem
    values = np.where(np.isnan(data.values), np.nan, noise.values.reshape(data.values.shape))
    stored = Noise(values, what, next(filter(noise_name, names), ""), noise.unit)
    sigma, note = stored.deviations(data.unit, kind)
    require_positive(sigma, data.values)
    if not np.isfinite(sigma).any():
        raise ValueError(f"By {what}, no value of the sinogram is measured. Check --noise.")
    assume(note)
    return np.where(np.isinf(sigma), np.nan, sigma)


def load_noise(
    noise: Any,
    table: str | None,
    kind: NoiseKind | None,
    slice_axis: int | None,
    data: Sinogram,
    data_path: Path | None,
) -> float | Floats | None:
    """The standard deviation in the data's unit, NaN where nothing is measured; None if unknown."""
    if noise is None and data_path is not None:
        table = table or own_noise(data_path, data)
        noise = table and data_path
    if noise is None:
        if table is not None or kind is not None:
            raise ValueError("--noise-column and --noise-kind need --noise.")
        return None
    if (path := noise_file(noise)) is None:
        require_no_file_options("--noise", noise_column=table)
        if np.ndim(split_unit(noise, "--noise")[0]) == 0:
            return _one_level(noise, data, kind)
        return _each_level(_from_array(noise, "--noise", slice_axis, data), None, data, kind)
    if not path.exists():
        raise ValueError(f"--noise is a number or a file, and {str(noise)!r} is neither.")
    found = read_sinogram_noise(path, slice_axis, table, data)
    if data_path is not None and path.samefile(data_path) and found.name == data.name:
        raise ValueError("--noise is the sinogram itself. Choose its noise with --noise-column.")
    return _each_level(found, path, data, kind)

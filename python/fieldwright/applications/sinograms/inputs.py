"""Scans with their angles, flats, darks and noise, from files or from arrays."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.noise import noise_file, require_positive
from fieldwright.applications.sinograms.recognition import arranged, unrecorded_angles
from fieldwright.applications.sources import Source, file_of, require_no_file_options, title_of
from fieldwright.model.inputs import Floats, finite_array, positive_number, real_array
from fieldwright.model.quantities import in_unit, split_unit
from fieldwright.readers.arrays import read_samples
from fieldwright.readers.files import file_kind
from fieldwright.readers.samples import Noise, NoiseKind, noise_name
from fieldwright.readers.scan_hdf5 import read_hdf5_scan
from fieldwright.readers.scan_tiff import holds_tiff, read_tiff_frames, read_tiff_scan
from fieldwright.readers.scans import StoredScan, frames_like, with_pixel
from fieldwright.readers.sinogram_angles import (
    even_angles,
    listed_angles,
    own_angles,
    recorded_angles,
)
from fieldwright.readers.sinogram_files import StoredArray, in_memory, stored_arrays
from fieldwright.readers.sinograms import (
    Sinogram,
    arrange,
    choose_array,
    own_noise,
    read_sinogram,
    read_sinogram_noise,
)
from fieldwright.readers.tabular import parse_number
from fieldwright.results.nifti import is_nifti

# From some slices and their values, to their standard deviations; NaN where nothing is measured.
NoiseReader = Callable[[Sequence[int], Floats], Floats]


@dataclass(frozen=True, eq=False)
class Scan:
    """Only its angles have been read. Flats and darks are frames, or one level."""

    title: str
    path: Path | None
    data: Sinogram
    degrees: Floats
    flats: Sinogram | float | None
    darks: Sinogram | float | None
    recorded: StoredScan | None  # if it is in a format of beamlines


@dataclass(frozen=True)
class AngleOptions:
    source: Any
    column: str | None
    radians: bool | None

    def listed(
        self, data: Sinogram, path: Path | None, scan: StoredScan | None
    ) -> tuple[Floats, str] | None:
        """Degrees and a note, unless they are only known to be even."""
        source = self.source
        if source is None and path is not None:
            if scan is not None and isinstance(scan.angles, Path):
                source = scan.angles
            elif self.column is not None:
                source = path
            elif scan is None:
                return own_angles(path, data, self.radians)
            elif isinstance(scan.angles, StoredArray):
                return recorded_angles(scan.angles, path, self.radians)
        if source is None or (file := file_of(source)) is not None:
            is_file = source is not None and file is not None and file.is_file()
            return listed_angles(file, self.radians, self.column) if is_file and file else None
        require_no_file_options("an array", angle_column=self.column)
        radians = self.radians and split_unit(source, "--angles")[1] is None
        degrees = in_unit(source, "--angles", "deg", remedy="Give an angle.")
        angles = finite_array(degrees, "--angles")
        if angles.ndim != 1 or not angles.size:
            raise ValueError(f"--angles has shape {angles.shape}, but must be one list.")
        angles = np.degrees(angles) if radians else angles
        return angles, f"The {len(angles)} angles span {angles.min():g}° to {angles.max():g}°."

    def even(self, data: Sinogram, scan: StoredScan | None) -> tuple[Floats, str]:
        if self.radians:
            raise ValueError("--radians needs a file of --angles; start:stop is in degrees.")
        if self.column is not None:
            raise ValueError("--angle-column needs a file of --angles.")
        if self.source is None and scan is not None:
            return unrecorded_angles(data)
        return even_angles(self.source and str(self.source), data.shape[-1])


def _stored(source: Any, name: str) -> StoredArray:
    bare, unit = split_unit(source, name)
    is_plain = isinstance(bare, np.ndarray) and bare.dtype.kind in "iuf"
    return in_memory(bare if is_plain else real_array(bare, name), str(unit or ""))


def _recorded(path: Path, table: str | None) -> StoredScan | None:
    if holds_tiff(path):
        require_no_file_options("TIFF", table=table)
        return read_tiff_scan(path)
    is_hdf5 = not is_nifti(path) and file_kind(path) == "hdf5"
    return read_hdf5_scan(path, table) if is_hdf5 else None


def _frames(
    given: Any, own: StoredArray | None, data: Sinogram, option: str
) -> Sinogram | float | None:
    if given is None:
        found = frames_like(own, data, option) if own else None
        # Some beamlines write a frame of zeros or ones where none was taken.
        if found and np.nanmax(first := found.read([data.slices // 2]), initial=0) <= 1:
            is_blank = np.isin(first, (0, 1)).all() and np.ptp(first) == 0
            if is_blank and (not first.any() or np.nanmax(data.read([data.slices // 2])) > 10):
                return None
        return found
    if (path := noise_file(given)) is None:
        if np.ndim(split_unit(given, option)[0]) == 0:
            number = parse_number(given) if isinstance(given, str) else split_unit(given, option)[0]
            return float(finite_array(number, option))
        stored = _stored(given, option)
    elif not path.exists():
        raise ValueError(f"{option} is a number, a file or a folder, and {str(given)!r} is none.")
    elif holds_tiff(path):
        stored = read_tiff_frames(path)
    elif (other := _recorded(path, None)) is not None:  # as a scan of their own
        stored = getattr(other, option[2:]) or other.projections
    elif arrays := stored_arrays(path):
        stored = choose_array(path, arrays, "", "a file that holds only it")
    else:
        stored = in_memory(read_samples(path).values)
    return frames_like(stored, data, option)


def open_scan(
    source: Source,
    table: str | None,
    slice_axis: int | None,
    angles: AngleOptions,
    flats: Any,
    darks: Any,
) -> Scan:
    title, scan = title_of(source, "The sinogram"), None
    if (path := file_of(source)) is None:
        require_no_file_options("an array", table=table)
        data = arrange(_stored(source, title), title, slice_axis)
    elif (scan := _recorded(path, table)) is None:
        data = read_sinogram(path, slice_axis, table)
    else:
        data = arrange(scan.projections, str(path), slice_axis, frames=True)
    listed = angles.listed(data, path, scan)
    data = arranged(data, title, listed and len(listed[0]), slice_axis)
    degrees, note = listed or angles.even(data, scan)
    if scan is not None and scan.pixel is not None:
        data = with_pixel(data, scan.pixel)
    assume(
        f"{title} holds {f'{data.slices} slices of ' * (len(data.shape) == 3)}"
        f"{data.shape[-2]} detectors × {data.shape[-1]} angles"
        f"{f', as {scan.kind}' if scan else ''}.",
        *filter(None, (*(scan.notes if scan else ()), data.note, note)),
    )
    if scan is not None and flats is not None:
        scan = dataclasses.replace(scan, flat_times=None)
    own = (scan.flats, scan.darks) if scan else (None, None)
    flats, darks = _frames(flats, own[0], data, "--flats"), _frames(darks, own[1], data, "--darks")
    return Scan(title, path, data, degrees, flats, darks, scan)


def chosen_slices(choice: Any, count: int) -> list[int]:
    """From a number, a list, a slice, or text such as ``"0:100:10"`` or ``"3,7"``."""
    everything, found = range(count), list[int]()
    if choice is None:
        return list(everything)
    parts = choice.split(",") if isinstance(choice, str) else np.ravel(choice).tolist()
    try:
        for part in parts:
            if isinstance(part, str) and ":" in part:
                part = slice(*(int(end) if end.strip() else None for end in part.split(":")))
            if isinstance(part, slice):
                found += everything[part]
            else:
                found.append(everything[int(part) if isinstance(part, str) else part])
    except (ValueError, TypeError, IndexError):
        found = []
    if not found:
        raise ValueError(
            f"--slices {choice} picks none of the {count} slice(s), which are counted from 0. Give "
            "a number, a list as in 3,7, or start:stop:step without the stop."
        )
    return sorted(set(found))


def _one_level(noise: Any, unit: str, kind: NoiseKind | None) -> float:
    number, own = split_unit(parse_number(noise) if isinstance(noise, str) else noise, "--noise")
    given = Noise(np.array(positive_number(number, "--noise")), "--noise", unit=str(own or ""))
    level = float(given.deviations(unit, kind)[0])
    assume(f"The noise is white, {f'{level:g} {unit}'.strip()} in each line integral.")
    return level


def _each_level(
    noise: Sinogram, path: Path | None, data: Sinogram, kind: NoiseKind | None
) -> NoiseReader:
    if (noise.slices, *noise.shape[-2:]) != (data.slices, *data.shape[-2:]):
        raise ValueError(f"--noise has shape {noise.shape}, but the data have shape {data.shape}.")
    name = noise.stored.name
    what, stem = ("--noise", "") if path is None else (path.name, path.name.partition(".")[0])
    what = what if name in ("", "PRIMARY") else f"{name} of {what}"
    meaning = next(filter(noise_name, (noise.stored.quantity, name.rpartition("/")[2], stem)), "")
    say_once = functools.cache(assume)

    def read(slices: Sequence[int], values: Floats) -> Floats:
        stored = np.where(np.isnan(values), np.nan, noise.read(slices))
        given = Noise(stored, what, meaning, noise.stored.unit)
        sigma, note = given.deviations(data.stored.unit, kind)
        require_positive(sigma, values)
        say_once(note)
        return np.where(np.isinf(sigma), np.nan, sigma)

    return read


def load_noise(
    noise: Any,
    table: str | None,
    kind: NoiseKind | None,
    slice_axis: int | None,
    scan: Scan,
    unit: str,
) -> float | NoiseReader | None:
    """One level in the line integrals' ``unit``, or each value's in its own; None if unknown."""
    data = scan.data
    if noise is None and scan.path is not None:
        table = table or (None if scan.recorded else own_noise(scan.path, data))
        noise = table and scan.path
    if noise is None:
        if table is not None or kind is not None:
            raise ValueError("--noise-column and --noise-kind need --noise.")
        return None
    if (path := noise_file(noise)) is None:
        require_no_file_options("--noise", noise_column=table)
        if np.ndim(split_unit(noise, "--noise")[0]) == 0:
            return _one_level(noise, unit, kind)
        found = arrange(_stored(noise, "--noise"), "--noise", slice_axis, data)
    elif not path.exists():
        raise ValueError(f"--noise is a number or a file, and {str(noise)!r} is neither.")
    elif holds_tiff(path):
        found = arrange(read_tiff_frames(path), str(path), slice_axis, data)
    else:
        found = read_sinogram_noise(path, slice_axis, table, data)
    if path and scan.path and path.samefile(scan.path) and found.stored.name == data.stored.name:
        raise ValueError("--noise is the sinogram itself. Choose its noise with --noise-column.")
    return _each_level(found, path, data, kind)

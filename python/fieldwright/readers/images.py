"""The arrays in FITS, HDF5 and NIfTI files, with what their headers say."""

import contextlib
import dataclasses
import functools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats, real_array, warn
from fieldwright.model.memory import require_memory
from fieldwright.readers import times
from fieldwright.readers.files import open_fits, require_whole_fits
from fieldwright.readers.samples import Samples, gridded, noise_name
from fieldwright.readers.tabular import containers, plain_name
from fieldwright.readers.units import is_known, parse_unit
from fieldwright.results import nifti
from fieldwright.results.metadata import Axis, Metadata, coordinate_cards

_FRAMES = {"RA--": "equatorial", "GLON": "galactic", "ELON": "ecliptic"}
_CELESTIAL = re.compile("RA--|DEC-|.LON|.LAT")
_EVEN = 0.02  # of a step


@dataclass(frozen=True)
class Layer:
    """One array of a file. It is read only while the file is open."""

    name: str
    shape: tuple[int, ...]
    read: Callable[[], Samples]
    version: int = 1  # EXTVER, which joins an image to its errors
    meaning: str = ""  # what the header says it is, beside its name


def _with_steps(samples: Samples, steps: Sequence[tuple[float, str]]) -> Samples:
    """Of the axes longer than 1. They are kept if they measure one thing."""
    units = [parse_unit(unit) for _, unit in steps]
    if not all(is_known(unit) and unit.is_equivalent(units[0]) for unit in units):
        return samples
    lengths = tuple(step * unit.to(units[0]) for (step, _), unit in zip(steps, units, strict=True))
    return dataclasses.replace(samples, steps=lengths * all(lengths), step_unit=steps[0][1])


def _fits_values(hdu: Any) -> Floats:
    """Scaled here, since astropy passes over BLANK in unsigned images."""
    header = hdu.header
    scale, zero, blank = header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")
    stored = hdu.data
    if stored.dtype.kind == "i" and (scale, zero) == (1, 2**63):  # a double would lose the digits
        values = (stored.astype(np.int64).view(np.uint64) ^ np.uint64(2**63)).astype(float)
    else:
        values = stored.astype(float) * scale + zero
    if isinstance(blank, int | float) and (blank or stored.dtype.kind != "f"):
        values[containers.is_null(stored, values, blank)] = np.nan
    return values


def _fits_step(cards: dict[str, Any], n: int) -> tuple[float, str]:
    """The length of a pixel along FITS axis n (Greisen & Calabretta 2002, §2.1)."""
    axes = range(1, 10)
    if any(re.fullmatch(r"CD\d_\d", key) for key in cards):
        column = [cards.get(f"CD{i}_{n}", 0) for i in axes]
    else:
        column = [cards.get(f"CDELT{i}", 1) * cards.get(f"PC{i}_{n}", i == n) for i in axes]
    angle = "deg" if _CELESTIAL.match(str(cards.get(f"CTYPE{n}"))) else ""
    return math.hypot(*column), str(cards.get(f"CUNIT{n}") or angle)


def _fits_samples(path: Path, hdu: Any, primary: Any) -> Samples:
    require_memory(3 * math.prod(hdu.shape), f"The image in {path}", "Cut out a part of it")
    inherited = {} if primary.shape else primary.header  # a header without data speaks for all
    own, cards = coordinate_cards(hdu.header), coordinate_cards(inherited)
    if "CTYPE1" in own and "CTYPE1" in cards:
        cards = {}
    cards |= own
    kinds = [str(cards.get(f"CTYPE{n}"))[:4] for n in range(1, 10)]
    metadata = Metadata(
        name=str(hdu.header.get("BTYPE", "")),
        unit=str(hdu.header.get("BUNIT") or ""),
        frame=next((_FRAMES[kind] for kind in kinds if kind in _FRAMES), ""),
        cards=cards,
    )
    if not metadata.unit and not noise_name(hdu.name):
        metadata = dataclasses.replace(metadata, unit=str(inherited.get("BUNIT") or ""))
    long_axes = [len(hdu.shape) - axis for axis, cells in enumerate(hdu.shape) if cells > 1]
    samples = gridded(_fits_values(hdu), str(path), path.name, metadata)
    return _with_steps(samples, [_fits_step(cards, n) for n in long_axes])


@contextlib.contextmanager
def fits_layers(path: Path, part: str | None) -> Iterator[list[Layer]]:
    """None of them if a table is meant."""
    with open_fits(path, scaled=False) as hdus:
        require_whole_fits(hdus, path)
        if any(hdu.header.get("PIXTYPE") == "HEALPIX" for hdu in hdus):
            raise ValueError(f"{path} is a HEALPix map. Use `fieldwright sky`.")
        if hdus[0].header.get("GROUPS"):
            raise ValueError(f"{path} holds visibilities. Use `fieldwright radio`.")
        tables = [hdu.name.lower() for hdu in hdus if not hdu.is_image]
        # Kepler and TESS put an image of the aperture after a light curve.
        skipped = "APERTURE" if tables and part is None else None
        images = [hdu for hdu in hdus if hdu.is_image and hdu.shape and hdu.name != skipped]
        yield [
            Layer(
                hdu.name,
                hdu.shape,
                functools.partial(_fits_samples, path, hdu, hdus[0]),
                hdu.ver,
                str(hdu.header.get("UTYPE") or hdu.header.get("BTYPE") or ""),
            )
            for hdu in images
            if (part or "?").lower() not in tables
        ]


def _scale(dataset: Any, axis: int) -> Any:
    """The dataset that holds the coordinates of an axis, or None."""
    for scale in dataset.dims[axis].values():
        if "not a netCDF variable" not in containers.hdf5_text(scale, "NAME"):
            return scale if scale.dtype.kind in "iuf" else None
    return None


def _base_name(dataset: Any) -> str:
    return str(dataset.name).rpartition("/")[2]


def _hdf5_samples(path: Path, dataset: Any) -> Samples:
    values = containers.hdf5_values(path, dataset)
    name = containers.hdf5_text(dataset, "long_name") or _base_name(dataset)
    cards: dict[str, Any] = {}
    axes, steps, series = [], [], None
    for axis, cells in enumerate(dataset.shape):
        scale, n = _scale(dataset, axis), dataset.ndim - axis
        if scale is None or cells == 1:
            axes.append(Axis(dataset.dims[axis].label))
            steps += [(1.0, "")] * (cells > 1)
            continue
        label, unit = _base_name(scale), containers.hdf5_text(scale, "unit", "units")
        places = real_array(containers.hdf5_values(path, scale), f"{label} in {path}")
        axes.append(Axis(label, unit))
        if cells == dataset.size:
            series = times.from_numbers(places, label, unit, containers.hdf5_calendar([scale]))
            continue
        step = (places[-1] - places[0]) / (cells - 1)
        if not np.abs(places - places[0] - step * np.arange(cells)).max() <= _EVEN * abs(step):
            warn(f"The {label} of {path} is unevenly spaced, but its cells are taken as equal.")
        cards |= {f"CTYPE{n}": label.upper()[:8], f"CRPIX{n}": 1.0, f"CRVAL{n}": places[0]}
        cards |= {f"CDELT{n}": step} | (
            {f"CUNIT{n}": str(u)} if is_known(u := parse_unit(unit)) else {}
        )
        steps.append((abs(step), unit))
    metadata = Metadata(name=name, unit=containers.hdf5_text(dataset, "unit", "units", "bunit"))
    if series is not None:
        note = f"{path.name} is a series of {name} against {series.axis.name}.{series.note}"
        metadata = dataclasses.replace(metadata, axes=(series.axis,))
        return Samples(
            real_array(values, str(path)).ravel(), note, series.values, metadata=metadata
        )
    named = tuple(axes) if any(axis.name for axis in axes) else ()
    metadata = dataclasses.replace(metadata, axes=named, cards=cards)
    return _with_steps(gridded(values, str(path), path.name, metadata), steps)


@contextlib.contextmanager
def hdf5_layers(path: Path, part: str | None) -> Iterator[list[Layer]]:
    """The arrays of one group; none of them if it holds named columns."""
    with containers.open_hdf5(path) as file:
        named = containers.hdf5_dataset(file, part)
        groups = containers.hdf5_groups(file)
        if named is not None:
            members = [] if named.dtype.names else groups[named.parent.name]
        else:
            choice = None if len(groups) == 1 else part
            members = list(groups.values())[containers.choose_part(path, list(groups), choice)]
        arrays = [
            each
            for each in members
            if not each.dtype.names and not re.search("_(bnds|bounds)$", each.name)
        ]
        if named is None and len(arrays) > 1:
            columns = [each for each in arrays if each.ndim == 1 and not each.is_scale]
            arrays = [each for each in arrays if each.ndim > 1]
            listed = {len(each) for each in columns if plain_name(_base_name(each)) not in "xyz"}
            arrays = [
                each for each in arrays if each.size > 3 * len(each) or len(each) not in listed
            ]
        yield [
            Layer(each.name, each.shape, functools.partial(_hdf5_samples, path, each))
            for each in arrays
        ]


def nifti_samples(path: Path) -> Samples:
    metadata, steps = nifti.read_geometry(path)
    shape = metadata.file_shape
    samples = gridded(nifti.read_nifti(path).reshape(shape), str(path), path.name, metadata)
    along = zip(steps, metadata.axes, shape, strict=True)
    # Most programs leave the unit of length unstated, and mean millimetres.
    stated = [(step, axis.unit or "mm" * (axis.name != "t")) for step, axis, n in along if n > 1]
    return _with_steps(samples, stated)

"""The maps that a file holds: HEALPix tables and images, HealSparse, and .npy."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, is_missing, real_array
from fieldwright.model.memory import require_memory
from fieldwright.readers.files import file_kind, open_fits, read_npy
from fieldwright.readers.tabular.containers import fits_tables

_INDEX_NAME = re.compile(r"(h|hp|hpx|heal|healpix|i)?_?pix(el)?s?_?(id|index|num|number)?\d*|hpx")
_OF_ALL_TABLES = ("ORDERING", "COORDSYS", "POLCCONV")


@dataclass(frozen=True)
class StoredMap:
    name: str
    unit: str
    header: dict[str, Any]
    read: Callable[[], Floats]  # all pixels in the file's order, NaN where unseen


def _marked(stored: NDArray[Any], mark: Any) -> NDArray[np.bool_]:
    """A header's number has other digits than the data, and either may have been float32."""
    try:
        value = float(mark)
    except (TypeError, ValueError):
        return np.zeros(stored.shape, bool)
    if stored.dtype.kind != "f":
        return np.asarray(stored == (mark if isinstance(mark, int) else value))
    return np.asarray(np.abs(stored.astype(np.float64) - value) <= 2e-7 * abs(value))


def _physical(
    stored: NDArray[Any], name: str, header: dict[str, Any], scale: Any, zero: Any, null: Any
) -> Floats:
    """TNULL and BLANK mark values as they are stored, and BAD_DATA those after scaling."""
    stored = stored.ravel()
    values = real_array(stored, name) * (scale or 1) + (zero or 0)
    missing = is_missing(values) | _marked(stored, null)
    for mark in (header.get("BAD_DATA"), header.get("SENTINEL")):
        if mark is not None and not isinstance(mark, bool):
            missing |= _marked(values if scale or zero else stored, mark)
    values[missing] = np.nan
    return values


def _column(hdu: Any, index: int, header: dict[str, Any], path: Path) -> Floats:
    column, records = hdu.columns[index], hdu.data.view(np.ndarray)
    name = f"Column {column.name} of {path}"
    stored = records[records.dtype.names[index]]
    if stored.dtype.kind in "iuf" and str(column.format).rstrip()[-1] in "BIJKED":
        return _physical(stored, name, header, column.bscale, column.bzero, column.null)
    values = _physical(np.asarray(hdu.data.field(index)), name, header, None, None, None)
    if stored.dtype.kind == "S":  # of an ASCII table
        blanks = [b"", str(column.null or "").strip().encode()]
        values[np.isin(np.strings.strip(stored), blanks)] = np.nan
    return values


def _image(index: int, header: dict[str, Any], path: Path) -> Floats:
    from astropy.io import fits

    # Scaled by astropy, an unsigned image may lose its BLANK.
    stored, own = fits.getdata(path, index, header=True, do_not_scale_image_data=True)
    scale, zero, blank = (own.get(key) for key in ("BSCALE", "BZERO", "BLANK"))
    return _physical(np.asarray(stored), str(path), header, scale, zero, blank)


def _pixel_count(path: Path, header: dict[str, Any]) -> int:
    size = 12 * int(header.get("NSIDE", 0)) ** 2
    require_memory(4 * size, f"The map in {path}", "Lower its Nside")
    return size


def _spread(path: Path, size: int, pixels: NDArray[Any], values: Floats) -> Floats:
    if not size:
        raise ValueError(f"{path} lists pixels, but its header has no NSIDE. Add that.")
    if not ((pixels >= 0) & (pixels < size) & (pixels % 1 == 0)).all():
        raise ValueError(f"{path} lists pixels that do not fit the NSIDE in its header.")
    pixels = pixels.astype(np.int64)
    listed = np.zeros(size, bool)
    listed[pixels] = True
    if not np.count_nonzero(listed) == pixels.size == values.size:
        raise ValueError(
            f"{path} does not have one value for each pixel that it lists. Merge them."
        )
    whole = np.full(size, np.nan)
    whole[pixels] = values
    return whole


def _whole_sky(
    path: Path, header: dict[str, Any], read: Callable[[], Floats], pixels: Any = None
) -> Floats:
    size, first = _pixel_count(path, header), header.get("FIRSTPIX", 0)
    values = read()
    if pixels is not None:
        return _spread(path, size, np.array(pixels).ravel(), values)
    if values.size < size and header.get("LASTPIX") == first + values.size - 1:
        return _spread(path, size, first + np.arange(values.size), values)
    if size and values.size != size:
        raise ValueError(
            f"{path} has {values.size:,} values, but the NSIDE in its header needs {size:,}. "
            "Check how it was written."
        )
    return values


def _index_column(names: list[str], header: dict[str, Any]) -> int | None:
    """The column of pixel numbers, if there is one."""
    for index, name in enumerate(names):
        if _INDEX_NAME.fullmatch(name.lower()) and len(names) > 1:
            return index
    explicit = str(header.get("INDXSCHM", "")).strip().upper() == "EXPLICIT"
    counts_rows = len(names) > 1 and names[0].lower() in ("index", "idx", "id")
    return 0 if explicit or counts_rows else None


def _in_table(path: Path, hdu: Any, header: dict[str, Any]) -> list[StoredMap]:
    names = [name or "" for name in hdu.columns.names]
    listing = _index_column(names, header)

    def read(index: int) -> Floats:
        pixels = None if listing is None else hdu.data.field(listing)
        return _whole_sky(path, header, lambda: _column(hdu, index, header, path), pixels)

    units = [str(column.unit or header.get("BUNIT", "")).strip() for column in hdu.columns]
    return [
        StoredMap(name, units[index], header, functools.partial(read, index))
        for index, name in enumerate(names)
        if index != listing
    ]


def _in_healsparse(path: Path, coverage: Any, hdu: Any) -> list[StoredMap]:
    """Pixel p is entry p + coverage[p's coarse pixel]; the first block stands for no data."""
    header = dict(hdu.header) | {"ORDERING": "NESTED"}
    if header.get("WIDEMASK"):
        raise ValueError(f"{path} holds bit flags. Save a mask that is 1 to keep and 0 to cut.")

    def read(index: int) -> Floats:
        size, offsets = _pixel_count(path, header), np.array(coverage.data, np.int64)
        if header.get("BITPACK"):
            values = np.unpackbits(np.asarray(hdu.data, np.uint8), bitorder="little") * 1.0
        else:
            values = _image(1, header, path) if hdu.is_image else _column(hdu, index, header, path)
        if "PRIMARY" in header and not hdu.is_image:
            primary = hdu.columns.names.index(header["PRIMARY"])
            values[np.isnan(_column(hdu, primary, header, path))] = np.nan
        block = size // offsets.size
        blocks = offsets // block + np.arange(offsets.size)
        if values.size % block or blocks.min() < 0 or blocks.max() >= values.size // block:
            raise ValueError(f"The coverage map of {path} does not fit its data. Write it again.")
        return values.reshape(-1, block)[blocks].ravel()

    unit = str(header.get("BUNIT", "")).strip()
    columns = [("SPARSE", "")] if hdu.is_image else [(c.name, c.unit) for c in hdu.columns]
    return [
        StoredMap(name, own or unit, header, functools.partial(read, index))
        for index, (name, own) in enumerate(columns)
    ]


def _has_pixels_of(table: Any, first: Any) -> bool:
    if first.is_image or _index_column(first.columns.names, dict(first.header)) is not None:
        return False
    own, wanted = (
        hdu.header["NAXIS2"] * getattr(hdu.columns[0].format, "repeat", 1) for hdu in (table, first)
    )
    return bool(own == wanted and "BEAM" not in table.name.upper())


def _in_fits(path: Path, hdus: Any) -> list[StoredMap]:
    tables = [hdu for hdu in fits_tables(hdus, path) if hdu.columns.names]
    if str(hdus[0].header.get("PIXTYPE")).strip() == "HEALSPARSE" and len(hdus) > 1:
        return _in_healsparse(path, hdus[0], hdus[1])
    images = [hdu for hdu in hdus if hdu.is_image and hdu.header.get("NAXIS") == 1]
    declared = [hdu for hdu in (*tables, *images) if "ORDERING" in hdu.header]
    holding, maps = declared or (tables + images)[:1], []
    first = holding[0].header if holding else {}
    # A further table of the same pixels, such as WMAP's weights, need not repeat their order.
    inherited = {key: first[key] for key in _OF_ALL_TABLES if key in first}
    holding += [hdu for hdu in tables if hdu not in holding and _has_pixels_of(hdu, holding[0])]
    for hdu in holding:
        header = dict(hdus[0].header) | inherited | dict(hdu.header)
        if "NUNIQ" in str(header.get("ORDERING")):
            raise ValueError(f"{path} has pixels of several sizes. Save it with one Nside.")
        if hdu.is_image:
            values = functools.partial(_image, hdus.index(hdu), header, path)
            read = functools.partial(_whole_sky, path, header, values)
            maps.append(StoredMap(hdu.name, str(header.get("BUNIT", "")).strip(), header, read))
        else:
            maps += _in_table(path, hdu, header)
    if not maps:
        raise ValueError(
            f"{path} has no table, so it is not a HEALPix map. For an image, use "
            "`fieldwright grid`."
        )
    return maps


def _in_npy(path: Path) -> list[StoredMap]:
    """Several maps are rows, as healpy has them, or the fields of a record."""
    array = read_npy(path)
    if array.dtype.names:
        rows = {name: array[name] for name in array.dtype.names}
    elif array.ndim == 2 and len(array) < 12:
        rows = {f"row {number}": row for number, row in enumerate(array, 1)}
    elif array.ndim == 3 and array.shape[:2] in ((2, 2), (3, 3)):
        letters = "IQU"[-len(array) :]
        upper = zip(*np.triu_indices(len(array)), strict=True)
        rows = {letters[i] + letters[j]: array[i, j] for i, j in upper}
    else:
        rows = {"the array": array}

    def read(row: Any) -> Floats:
        values = real_array(row, str(path))
        return np.where(is_missing(values), np.nan, values)

    return [StoredMap(name, "", {}, functools.partial(read, row)) for name, row in rows.items()]


@contextlib.contextmanager
def stored_maps(path: Path) -> Iterator[list[StoredMap]]:
    """Only the maps that are read are taken from the disk."""
    kind = file_kind(path)
    if kind == "npy":
        yield _in_npy(path)
    elif kind == "fits":
        with open_fits(path, mapped=True) as hdus:
            yield _in_fits(path, hdus)
    else:
        raise ValueError(
            f"{path} is not a HEALPix map in FITS or .npy. Check that it is the right file."
        )

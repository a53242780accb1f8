"""HEALPix maps and masks."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, is_missing, real_array, warn
from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import healpix_nside
from fieldwright.readers.angular_spectra import TemperatureUnit
from fieldwright.readers.files import file_kind, open_fits, read_npy
from fieldwright.readers.tabular import Table
from fieldwright.readers.tabular.containers import fits_tables

Ordering = Literal["ring", "nested"]

# HEALPix writes C or Q for equatorial, and E for ecliptic.
_FRAMES = {"G": "galactic", "C": "equatorial", "Q": "equatorial", "E": "ecliptic"}
_FRAME_WORDS = {"EQU": "C", "ICR": "C", "FK5": "C"}
_TEMPERATURES: dict[str, TemperatureUnit] = {
    "k": "K",
    "kelvin": "K",
    "mk": "mK",
    "uk": "uK",
    "µk": "uK",
    "μk": "uK",
    "muk": "uK",
    "microk": "uK",
}


@dataclass(frozen=True)
class SkyMap:
    path: Path
    values: Floats  # RING order, NaN where unseen
    nside: int
    frame: str | None
    unit: str
    description: str


def temperature_unit(text: str) -> TemperatureUnit | None:
    """From the likes of K_CMB and "mK, thermodynamic"."""
    return _TEMPERATURES.get(re.split(r"[\s_,]|cmb", text.strip().lower())[0])


def _choose_map(path: Path, names: list[str], column: str | None) -> int:
    return Table(path, names, [tuple] * len(names), 0).find(column or "1")


def _from_fits(path: Path, column: str | None) -> tuple[Floats, Any, str, str]:
    """The values in the file's order, its header, the unit, and the column's name."""
    with open_fits(path, mapped=True) as hdus:
        tables = fits_tables(hdus, path)
        if not tables or not tables[0].columns.names:
            raise ValueError(
                f"{path} has no table, so it is not a HEALPix map. For an image, use "
                "`fieldwright grid`."
            )
        hdu = next((each for each in tables if "ORDERING" in each.header), tables[0])
        header, names = hdu.header, list(hdu.columns.names)
        if "NUNIQ" in str(header.get("ORDERING")):
            raise ValueError(f"{path} has pixels of several sizes. Save it with one Nside.")
        partial = header.get("INDXSCHM", "").strip() == "EXPLICIT" or names[0].upper() == "PIXEL"
        maps = names[1:] if partial else names
        name = maps[_choose_map(path, maps, column)]
        size = 12 * int(header.get("NSIDE", 0)) ** 2
        require_memory(4 * size, f"The map in {path}", "Lower its Nside")
        values = real_array(hdu.data[name], f"Column {name} of {path}").ravel()
        first = header.get("FIRSTPIX", 0)
        if partial:
            values = _spread(path, size, np.array(hdu.data[names[0]]).ravel(), values)
        elif values.size < size and header.get("LASTPIX") == first + values.size - 1:
            values = _spread(path, size, first + np.arange(values.size), values)
        elif size and values.size != size:
            raise ValueError(
                f"{path} has {values.size:,} values, but the NSIDE in its header needs {size:,}. "
                "Check how it was written."
            )
        return values, header, hdu.columns[name].unit or str(header.get("BUNIT", "")), name


def _spread(path: Path, size: int, pixels: NDArray[Any], values: Floats) -> Floats:
    if pixels.dtype.kind not in "iu" or not ((pixels >= 0) & (pixels < size)).all():
        raise ValueError(f"{path} lists pixels that do not fit the NSIDE in its header.")
    listed = np.zeros(size, bool)
    listed[pixels] = True
    if not np.count_nonzero(listed) == pixels.size == values.size:
        raise ValueError(
            f"{path} does not have one value for each pixel that it lists. Merge them."
        )
    whole = np.full(size, np.nan)
    whole[pixels] = values
    return whole


def _from_npy(path: Path, column: str | None) -> tuple[Floats, Any, str, str]:
    """Several maps are rows, as healpy has them."""
    array = read_npy(path)
    stacked = array.ndim == 2 and len(array) < 12
    maps = array if stacked else array[np.newaxis]
    index = _choose_map(path, [f"row {number + 1}" for number in range(len(maps))], column)
    return (
        real_array(maps[index], str(path)),
        {},
        "",
        f"row {index + 1}" if stacked else "the array",
    )


def read_map(path: Path, *, column: str | None = None, ordering: Ordering | None = None) -> SkyMap:
    """``ordering`` stands in where the file does not give its own."""
    import healpy

    kind = file_kind(path)
    if kind not in ("fits", "npy"):
        raise ValueError(
            f"{path} is not a HEALPix map in FITS or .npy. Check that it is the right file."
        )
    values, header, unit, name = (_from_npy if kind == "npy" else _from_fits)(path, column)
    nside = healpix_nside(values.shape, f"The map in {path}")
    order = str(header.get("ORDERING", ordering or "")).strip().upper()
    if not order.startswith(("RING", "NEST")):
        raise ValueError(f"{path} does not give its pixel order. Pass --ordering ring or nested.")
    if ordering is not None and order[:4] != ordering[:4].upper():
        warn(f"{path} is read as {order}, as its header says, and not as --ordering does.")
    values = np.where(is_missing(values) | (values == header.get("BAD_DATA")), np.nan, values)
    if order.startswith("NEST"):
        values = healpy.reorder(values, n2r=True)
    system = str(header.get("COORDSYS", "")).strip().upper()
    frame = _FRAMES.get(_FRAME_WORDS.get(system[:3], system[:1]))
    description = f"{name} of {path.name}: Nside {nside}, {order}" + (
        f", in {unit}" if unit else ""
    )
    return SkyMap(path, values, nside, frame, unit.strip(), description)


def require_same_frame(sky: SkyMap, other: SkyMap) -> None:
    if sky.frame and other.frame and sky.frame != other.frame:
        raise ValueError(
            f"{sky.path} is {sky.frame} and {other.path} is {other.frame}. Rotate one of them."
        )


def mask_values(mask: SkyMap) -> Floats:
    values = np.nan_to_num(mask.values, nan=0.0, posinf=np.inf, neginf=-np.inf)
    if values.min() < -1e-6 or values.max() > 1 + 1e-6 or values.max() <= 0:
        raise ValueError(
            f"The mask in {mask.path} runs from {values.min():g} to {values.max():g}. It must be 1 "
            "where the sky is kept and 0 where it is cut."
        )
    return np.clip(values, 0, 1)


def kept_pixels(mask: SkyMap, nside: int) -> NDArray[np.bool_]:
    """Where the mask is above one half; for a finer mask, in the whole of the pixel."""
    import healpy

    kept = mask_values(mask) > 0.5
    if mask.nside == nside:
        return kept
    if not healpy.isnsideok([mask.nside, nside], nest=True).all():
        raise ValueError(f"The mask has Nside {mask.nside} and the map {nside}. Make them agree.")
    return healpy.ud_grade(kept.astype(np.float64), nside) == 1

"""HEALPix maps and masks."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, is_missing, real_array
from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import healpix_nside
from fieldwright.readers.files import file_kind, open_fits, read_npy
from fieldwright.readers.table import Table
from fieldwright.readers.tables import first_table

Ordering = Literal["ring", "nested"]

# HEALPix writes C or Q for equatorial, and E for ecliptic.
_FRAMES = {"G": "galactic", "C": "equatorial", "Q": "equatorial", "E": "ecliptic"}
_FRAME_WORDS = {"EQU": "C", "ICR": "C", "FK5": "C"}


@dataclass(frozen=True)
class SkyMap:
    path: Path
    values: Floats  # RING order, NaN where unseen
    nside: int
    frame: str | None
    unit: str
    description: str


def _from_fits(path: Path, column: str | None) -> tuple[Floats, Any, str, str]:
    """The values in the file's order, its header, the unit, and the column's name."""
    with open_fits(path) as hdus:
        hdu = first_table(hdus, path)
        header, names = hdu.header, list(hdu.columns.names)
        partial = header.get("INDXSCHM", "").strip() == "EXPLICIT" or names[0].upper() == "PIXEL"
        maps = names[1:] if partial else names
        name = maps[Table(path, maps, maps).find(column or "1")]
        values = real_array(hdu.data[name], f"Column {name} of {path}").ravel()
        if partial:
            values = _spread(path, header, np.array(hdu.data[names[0]]).ravel(), values)
        return values, header, hdu.columns[name].unit or "", name


def _spread(path: Path, header: Any, pixels: NDArray[Any], values: Floats) -> Floats:
    size = 12 * int(header.get("NSIDE", 0)) ** 2
    if pixels.dtype.kind not in "iu" or not ((pixels >= 0) & (pixels < size)).all():
        raise ValueError(f"{path} lists pixels that do not fit the NSIDE in its header.")
    require_memory(size, f"The map in {path}", "Lower its Nside")
    whole = np.full(size, np.nan)
    whole[pixels] = values
    return whole


def read_map(path: Path, *, column: str | None = None, ordering: Ordering | None = None) -> SkyMap:
    """``ordering`` stands in where the file does not give its own."""
    import healpy

    kind = file_kind(path)
    if kind == "text":
        raise ValueError(
            f"{path} is not a HEALPix map in FITS or .npy. Check that it is the right file."
        )
    header: Any
    if kind == "npy":
        values, header, unit, name = real_array(read_npy(path), str(path)), {}, "", "the array"
    else:
        values, header, unit, name = _from_fits(path, column)
    nside = healpix_nside(values.shape, f"The map in {path}")
    order = str(header.get("ORDERING", ordering or "")).strip().upper()
    if not order.startswith(("RING", "NEST")):
        raise ValueError(f"{path} does not give its pixel order. Pass --ordering ring or nested.")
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

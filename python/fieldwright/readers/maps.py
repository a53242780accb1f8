"""HEALPix maps and masks."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fieldwright.model import healpix
from fieldwright.model.inputs import Floats, warn
from fieldwright.model.spaces import healpix_nside
from fieldwright.readers.map_files import StoredMap, stored_maps
from fieldwright.readers.map_names import Role, role
from fieldwright.readers.tabular import Table

Ordering = Literal["ring", "nested"]

COORDSYS = {"galactic": "G", "equatorial": "C", "ecliptic": "E"}
# HEALPix writes C or Q for equatorial, and E for ecliptic.
_FRAMES = {
    "galactic": ("G", "GAL"),
    "equatorial": ("C", "Q", "CEL", "EQ", "EQU", "ICR", "FK5", "J20", "RAD"),
    "ecliptic": ("E", "ECL"),
}


@dataclass(frozen=True)
class SkyMap:
    path: Path
    values: Floats  # RING order, NaN where unseen
    nside: int
    frame: str | None
    unit: str
    description: str
    column: str = ""
    header: dict[str, Any] = dataclasses.field(default_factory=dict)
    parameter: str = ""  # I, Q or U, where the map is one of a polarised sky


def find_map(path: Path, maps: Sequence[StoredMap], column: str) -> StoredMap:
    """By its name, or its number from 1. A column of pixel numbers does not count."""
    return maps[Table(path, [each.name for each in maps], [tuple] * len(maps), 0).find(column)]


def of_parameter(maps: Sequence[StoredMap], parameter: str) -> StoredMap:
    """Of columns without names: three are I, Q and U, and two are Q and U. Else the first."""
    anonymous = all(re.fullmatch(r"(row |col(umn)?_?)\d", each.name.lower()) for each in maps)
    if not parameter or not anonymous or len(maps) not in (2, 3):
        return maps[0]
    if len(maps) == 2 and parameter == "I":
        raise ValueError("Two maps are Q and U, and none of them is for I. Give three, or one.")
    return maps["IQU".index(parameter) - 3]


def _frame(path: Path, stored: StoredMap) -> str | None:
    system = str(stored.header.get("COORDSYS") or stored.header.get("SKYCOORD") or "").strip()
    for frame, spellings in _FRAMES.items():
        if system.upper()[:3] in spellings:
            return frame
    if system.lower() not in ("", "unknown", "none"):
        warn(f"{path} has COORDSYS = {system!r}, which is not known. Its frame is left open.")
    return None


def load_map(path: Path, stored: StoredMap, ordering: Ordering | None) -> SkyMap:
    values = stored.read()
    nside = healpix_nside(values.shape, f"The map in {path}")
    order = str(stored.header.get("ORDERING", ordering or "")).strip().upper()
    if not order.startswith(("RING", "NEST")):
        raise ValueError(f"{path} does not give its pixel order. Pass --ordering ring or nested.")
    if ordering is not None and order[:4] != ordering[:4].upper():
        warn(f"{path} is read as {order}, as its header says, and not as --ordering does.")
    if order.startswith("NEST"):
        if not healpix.can_nest(nside):
            raise ValueError(f"{path} cannot be NESTED: its Nside, {nside}, is no power of two.")
        values = healpix.in_ring_order(nside, values)
    frame = _frame(path, stored)
    details = [f"Nside {nside}", order, frame, stored.unit and f"in {stored.unit}"]
    description = f"{stored.name} of {path.name}: {', '.join(filter(None, details))}"
    return SkyMap(path, values, nside, frame, stored.unit, description, stored.name, stored.header)


def read_map(
    path: Path,
    *,
    column: str | None = None,
    ordering: Ordering | None = None,
    prefer: Role | None = None,
) -> SkyMap:
    """By default the first column whose name fits ``prefer``, or else the first of all.

    ``ordering`` stands in where the file does not give its own.
    """
    with stored_maps(path) as maps:
        usual = next((each for each in maps if role(each.name) == prefer), maps[0])
        return load_map(path, find_map(path, maps, column) if column else usual, ordering)


def rotation_between(frame: str, other: str) -> Floats:
    """It takes a direction in ``frame`` to its coordinates in the ``other``."""
    import healpy

    return np.asarray(healpy.Rotator(coord=[COORDSYS[frame], COORDSYS[other]]).mat, np.float64)


def in_frame(other: SkyMap, frame: str | None, *, least: bool = False) -> SkyMap:
    """Each pixel takes the value under its centre or, with ``least``, the least under its quarters.

    Unlike a rotation of the harmonics, this leaves a mask binary and a variance positive.
    """
    if frame is None or other.frame in (None, frame):
        return other
    rotation = rotation_between(frame, str(other.frame))
    nside, split = other.nside, 2 if least else 1
    values = np.full(other.values.size, np.inf)
    for pixels in np.array_split(np.arange(values.size), 12):  # which bounds the memory
        x, y, face = healpix.pix2xyf(nside, pixels)
        for i, j in np.ndindex(split, split):
            parts = healpix.xyf2pix(split * nside, split * x + i, split * y + j, face)
            under = healpix.vec2pix(nside, *rotation @ healpix.pix2vec(split * nside, parts))
            values[pixels] = np.minimum(values[pixels], other.values[under])
    description = f"{other.description}, rotated to {frame} coordinates"
    return dataclasses.replace(other, values=values, frame=frame, description=description)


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
    kept = mask_values(mask) > 0.5
    if mask.nside == nside:
        return kept
    if not (healpix.can_nest(mask.nside) and healpix.can_nest(nside)):
        raise ValueError(f"The mask has Nside {mask.nside} and the map {nside}. Make them agree.")
    import healpy

    return healpy.ud_grade(kept.astype(np.float64), nside) == 1

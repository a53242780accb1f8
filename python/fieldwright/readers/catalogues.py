"""Positions and redshifts of galaxies."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.readers.table import Table, parse_number, plain_name
from fieldwright.readers.tables import read_table
from fieldwright.surveys.binning import require_angles
from fieldwright.surveys.footprint import Frame, rotation_to, unit_vectors

SPEED_OF_LIGHT = 299792.458  # km/s


def _spellings(stems: str, endings: str = "deg rad degrees radians") -> list[str]:
    return [stem + ending for stem in stems.split() for ending in ("", *endings.split())]


# Plain names, best first. "redshift" precedes "z", which may be a magnitude or a coordinate.
_ANGLES: dict[Frame, dict[str, list[str]]] = {
    "equatorial": {
        "lon": _spellings("ra raj2000 ra2000 raicrs alpha alphaj2000 rightascension targetra"),
        "lat": _spellings(
            "dec de decj2000 dej2000 dec2000 deicrs decicrs decl delta deltaj2000 declination "
            "targetdec"
        ),
    },
    "galactic": {"lon": _spellings("glon gall lii l"), "lat": _spellings("glat galb bii b")},
}
_REDSHIFTS = (
    ("z", "zcmb"),
    ("cz", "czcmb vcmb"),
    ("z", "redshift zspec specz zobs zbest zhelio zhel z"),
    ("cz", "cz czhelio czhel vhelio vhel vh hrv velocity vel v"),
)
_COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}


@dataclass(frozen=True)
class Catalogue:
    ra: Floats  # degrees
    dec: Floats
    redshift: Floats
    filtered_out: int
    note: str


def _find_columns(table: Table, choices: str | None, frame: Frame | None) -> dict[str, int]:
    columns = table.choose(choices, ("lon", "lat", "z", "cz"))
    if "z" in columns and "cz" in columns:
        raise ValueError("--columns takes z= or cz=, not both.")
    for names in [_ANGLES[frame]] if frame else _ANGLES.values():
        found = {
            role: columns[role] if role in columns else table.recognise(names[role])
            for role in names
        }
        if None not in found.values():
            columns |= {role: index for role, index in found.items() if index is not None}
            break
    for role, usual in _REDSHIFTS:
        if not {"z", "cz"} & set(columns) and (index := table.recognise(usual.split())) is not None:
            columns[role] = index
    if len(columns) < 3:
        raise ValueError(
            f"The positions and redshifts in {table.path} are not recognised: {table.describe()}. "
            "Name them with --columns lon=…,lat=…,z=… (or cz=…), by name or by number from 1. "
            "For x, y and z in a box, pass --periodic."
        )
    return columns


def _frame_of(table: Table, columns: dict[str, int], given: Frame | None) -> Frame:
    named = {
        frame
        for frame, names in _ANGLES.items()
        for role in names
        if table.names and plain_name(table.names[columns[role]]) in names[role]
    }
    if given is None and len(named) > 1:
        raise ValueError("One angle is equatorial and the other Galactic. Check --columns.")
    return given or (named.pop() if named else "equatorial")


def _in_radians(table: Table, columns: dict[str, int], lon: Floats, lat: Floats) -> bool:
    names = " ".join(table.names[columns[role]] for role in ("lon", "lat")) if table.names else ""
    if re.search(r"hour|\bh\b", names, re.IGNORECASE):
        raise ValueError(f"{table.path} gives an angle in hours ({names}). Convert it to degrees.")
    if re.search(r"rad(ians?)?\b", names, re.IGNORECASE):
        return True
    if "deg" not in names.lower() and not ((abs(lon) > 6.2832) | (abs(lat) > 1.5708)).any():
        warn(
            "The angles are taken as degrees, but look like radians: all lie within 2π and π/2. "
            "Pass --radians if they are, or --degrees if not."
        )
    return False


def _redshifts(table: Table, columns: dict[str, int]) -> tuple[Floats, str]:
    role = "z" if "z" in columns else "cz"
    values, label = table.numbers(columns[role]), table.label(columns[role])
    typical = np.median(values[values > 0]) if (values > 0).any() else np.nan
    if (role == "z" and typical > 8) or (role == "cz" and typical < 8):
        raise ValueError(
            f"{table.path}: {label} has a median of {typical:g}, which is implausible for {role}. "
            "Use --columns with z=… for a redshift, or cz=… for a velocity in km/s."
        )
    if role == "z":
        return values, f"the redshift is {label}"
    return values / SPEED_OF_LIGHT, f"cz in km/s is {label}"


def rows_where(table: Table, conditions: Sequence[str]) -> NDArray[np.bool_]:
    kept = np.ones(len(table.columns[0]), bool)
    for condition in conditions:
        parts = [part.strip() for part in re.split(f"({'|'.join(_COMPARISONS)})", condition)]
        value = parse_number(parts[-1], decimal_comma=False)
        if len(parts) != 3 or value is None or np.isnan(value):
            raise ValueError(
                f"--where cannot use {condition!r}. Give a column, one of < <= > >= == != and a "
                "number, as in 'K<=11.5'; repeat the option for more conditions."
            )
        column = table.numbers(index := table.find(parts[0]))
        if table.columns[index].dtype.type is np.float32:
            value = float(np.float32(value))  # or 11.3 would not equal the file's 11.3
        kept &= _COMPARISONS[parts[1]](column, value) & ~np.isnan(column)
    if conditions and not kept.any():
        raise ValueError(f"No row of {table.path} meets --where {' and '.join(conditions)}.")
    return kept


def read_catalogue(
    path: Path,
    *,
    choices: str | None = None,
    frame: Frame | None = None,
    radians: bool | None = None,
    conditions: Sequence[str] = (),
) -> Catalogue:
    table = read_table(path)
    columns = _find_columns(table, choices, frame)
    frame = _frame_of(table, columns, frame)
    kept = rows_where(table, conditions)
    lon, lat = (table.numbers(columns[role])[kept] for role in ("lon", "lat"))
    redshift, redshift_note = _redshifts(table, columns)
    if radians is None:
        radians = _in_radians(table, columns, lon, lat)
    if radians:
        lon, lat = np.degrees(lon), np.degrees(lat)
    labels = table.label(columns["lon"]), table.label(columns["lat"])
    require_angles(lon, lat, *labels)
    if frame != "equatorial":
        x, y, z = rotation_to(frame).T @ unit_vectors(lon, lat)
        lon, lat = np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))
    note = (
        f"The position is {labels[0]} and {labels[1]}, {frame} and in "
        f"{'radians' if radians else 'degrees'}, and {redshift_note}."
    )
    return Catalogue(lon, lat, redshift[kept], int(kept.size - kept.sum()), note)

"""Positions, redshifts and weights of galaxies."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.model.memory import require_memory
from fieldwright.readers.row_filter import rows_where
from fieldwright.readers.sky_angles import NAME_ENDINGS, AngleUnit, read_directions
from fieldwright.readers.tabular import Table, plain_name, read_table
from fieldwright.readers.tabular.cells import bare_name
from fieldwright.surveys.binning import require_angles
from fieldwright.surveys.footprint import Frame, rotation_to, unit_vectors

SPEED_OF_LIGHT = 299792.458  # km/s


def _spellings(stems: str) -> list[str]:
    return [stem + ending for stem in stems.split() for ending in ("", *NAME_ENDINGS)]


# Plain names, best first. "redshift" precedes "z", which may be a magnitude or a coordinate.
_ANGLES: dict[Frame, dict[str, list[str]]] = {
    "equatorial": {
        "lon": _spellings(
            "ra raj2000 ra2000 raicrs alpha alphaj2000 rightascension targetra coordra"
        ),
        "lat": _spellings(
            "dec de decj2000 dej2000 dec2000 deicrs decicrs decl delta deltaj2000 declination "
            "targetdec coorddec"
        ),
    },
    "galactic": {
        "lon": _spellings("glon gall lii l coordl"),
        "lat": _spellings("glat galb bii b coordb"),
    },
}
# As the tables of journals and of the CDS split their angles.
_FIELDS = {"lon": ["rah", "ram", "ras"], "lat": ["de-", "ded", "dem", "des"]}
_OTHER_FRAMES = re.compile(r"1950|^(sg[lb]|e(cl)?(lon|lat))\b", re.IGNORECASE)
_OLD_EQUINOX = re.compile(r"EQUINOX *= *'?B?1950|FK4")

_REDSHIFTS = (
    ("z", "zcmb"),
    ("cz", "czcmb vcmb"),
    ("z", "redshift zspec specz zobs zbest zhelio zhel z"),
    ("cz", "cz czhelio czhel vhelio vhel vh hrv velocity vel v"),
)
# Between these medians a column is neither: a magnitude, most likely.
_HIGHEST_Z = 8
_LOWEST_CZ = 50

_FLOATS_PER_ROW = 12


@dataclass(frozen=True)
class Catalogue:
    ra: Floats  # degrees
    dec: Floats
    redshift: Floats
    weights: Floats | None
    filtered_out: int
    note: str


def _usual_group(table: Table, role: str, frame: Frame) -> list[int] | None:
    bare = [bare_name(name).lower() for name in table.names]
    if frame == "equatorial" and set(_FIELDS[role][:3]) <= set(bare):
        if set(_FIELDS[role]) <= set(bare):
            return [bare.index(name) for name in _FIELDS[role]]
        return None  # or the sign, DE-, would pass for the declination
    index = table.recognise(_ANGLES[frame][role])
    return None if index is None else [index]


def _find_columns(table: Table, choices: str | None, frame: Frame | None) -> dict[str, list[int]]:
    roles = ("lon", "lat", "z", "cz", "weight")
    columns = table.choose_groups(choices, roles, split=roles[:2])
    if "z" in columns and "cz" in columns:
        raise ValueError("--columns takes z= or cz=, not both.")
    for each in [frame] if frame else _ANGLES:
        found = {role: columns.get(role) or _usual_group(table, role, each) for role in roles[:2]}
        if None not in found.values():
            columns |= {role: group for role, group in found.items() if group}
            break
    for role, usual in _REDSHIFTS:
        if not {"z", "cz"} & set(columns) and (index := table.recognise(usual.split())) is not None:
            columns[role] = [index]
    if len(set(columns) - {"weight"}) < 3:
        raise ValueError(
            f"The positions and redshifts in {table.path} are not recognised: {table.describe()}. "
            "Name them with --columns lon=…,lat=…,z=… (or cz=…), by name or by number from 1; an "
            "angle in three columns is lon=1:2:3. For x, y and z in a box, pass --periodic."
        )
    return columns


def _frame_of(table: Table, columns: dict[str, list[int]], given: Frame | None) -> Frame:
    if given is not None:
        return given
    names = {role: table.name(columns[role][0]) for role in ("lon", "lat")}
    if other := next(filter(_OTHER_FRAMES.search, names.values()), None):
        raise ValueError(
            f"{table.path}: {other} seems to be neither J2000 nor Galactic. Convert the angles, "
            "or pass --frame if they are."
        )
    named = {
        frame
        for frame, usual in _ANGLES.items()
        for role, name in names.items()
        if plain_name(name) in usual[role]
    }
    if len(named) > 1:
        raise ValueError("One angle is equatorial and the other Galactic. Check --columns.")
    if "galactic" not in named and _OLD_EQUINOX.search(table.preamble):
        warn(
            f"The angles are taken as J2000, but the header of {table.path} speaks of B1950. "
            "Convert them, or pass --frame equatorial if they are J2000."
        )
    return named.pop() if named else "equatorial"


def _velocity_scale(table: Table, index: int) -> float:
    """To km/s, from a unit that the header gives."""
    from astropy.units import Unit

    unit = Unit(table.unit(index), parse_strict="silent")
    return float(unit.to("km/s")) if unit.is_equivalent("km/s") else 1.0


def _redshifts(table: Table, role: str, index: int, kept: NDArray[np.bool_]) -> tuple[Floats, str]:
    values, label = table.numbers(index)[kept], table.label(index)
    if role == "cz":
        values *= _velocity_scale(table, index)
    typical = np.median(values[values > 0]) if (values > 0).any() else np.nan
    remedy = "Use --columns with z=… for a redshift, or cz=… for a velocity in km/s."
    if re.search(r"pc\b|mag", table.unit(index)):
        raise ValueError(f"{table.path}: {label} does not have the unit of {role}. {remedy}")
    if typical > _HIGHEST_Z if role == "z" else typical < _LOWEST_CZ:
        raise ValueError(
            f"{table.path}: {label} has a median of {typical:g}, which is implausible for {role}. "
            + remedy
        )
    if role == "z":
        return values, f"the redshift is {label}"
    return values / SPEED_OF_LIGHT, f"cz in km/s is {label}"


def read_weights(
    table: Table, index: int | None, kept: NDArray[np.bool_]
) -> tuple[Floats | None, str]:
    """Only on request, since catalogues carry weights for many ends. Also gives a sentence."""
    if index is None:
        unused = [name for name in table.names if re.match("weight|w(ei)?g?t?$", plain_name(name))]
        hint = (
            f" No weights are used; --columns weight={bare_name(unused[0])} would."
            if unused
            else ""
        )
        return None, hint
    weights = table.numbers(index)
    if (flawed := kept & ((weights < 0) | np.isinf(weights))).any():
        raise ValueError(
            f"{table.place(int(flawed.argmax()))}: the weight in {table.label(index)} is "
            f"{weights[flawed][0]:g}. Correct it, or leave such rows out with --where."
        )
    return weights[kept], f" The weight is {table.label(index)}."


def read_catalogue(
    path: Path,
    *,
    part: str | None = None,
    choices: str | None = None,
    frame: Frame | None = None,
    unit: AngleUnit | None = None,
    conditions: Sequence[str] = (),
) -> Catalogue:
    table = read_table(path, part)
    require_memory(_FLOATS_PER_ROW * table.rows, f"A catalogue of {table.rows:,} rows", "Split it")
    columns = _find_columns(table, choices, frame)
    frame = _frame_of(table, columns, frame)
    kept = rows_where(table, conditions)
    role = "z" if "z" in columns else "cz"
    redshift, redshift_note = _redshifts(table, role, columns[role][0], kept)
    weights, weight_note = read_weights(table, columns.get("weight", [None])[0], kept)
    lon, lat, labels = read_directions(
        table, columns["lon"], columns["lat"], unit, equatorial=frame == "equatorial"
    )
    lon, lat = lon[kept], lat[kept]
    require_angles(lon, lat, *labels)
    if frame != "equatorial":
        x, y, z = rotation_to(frame).T @ unit_vectors(lon, lat)
        lon, lat = np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))
    note = f"The position is {frame}: {' and '.join(labels)}; {redshift_note}.{weight_note}"
    return Catalogue(lon, lat, redshift, weights, int(kept.size - kept.sum()), note)

"""Positions, redshifts and weights of galaxies."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.model.memory import require_memory
from fieldwright.model.team import ALONE, Team
from fieldwright.readers.catalogue_hints import artificial_rows, read_weights
from fieldwright.readers.catalogue_units import astropy_unit, length_scale, without_marks
from fieldwright.readers.row_filter import rows_where
from fieldwright.readers.sky_angles import AngleUnit, read_directions
from fieldwright.readers.sky_frames import ANGLES, SkyFrame, frame_of, usual_angle
from fieldwright.readers.survey_weights import prescription
from fieldwright.readers.tabular import Table, plain_name, read_table
from fieldwright.surveys import shares
from fieldwright.surveys.catalogue import require_angles
from fieldwright.surveys.footprint import Frame, rotation_to, to_equatorial, unit_vectors
from fieldwright.surveys.quantities import SPEED_OF_LIGHT
from fieldwright.surveys.rest_frames import RestFrame

# Plain names, best first. "redshift" precedes "z", which may be a magnitude or a coordinate.
_REDSHIFTS = (
    ("z", "zcmb"),
    ("cz", "czcmb vcmb"),
    ("z", "redshift zspec specz zobs zbest zhelio zhel z"),
    ("cz", "cz czkms czhelio czhel vhelio vhel vh hrv velocity vel v"),
)
_REST_FRAMES: dict[RestFrame, str] = {
    "heliocentric": r"(c?z|v)hel(io)?|vh|hrv",
    "local-group": r"(c?z|v)lg",
    "cmb": r"(c?z|v)(cmb|3k)",
}
# Between these medians a column is neither: a magnitude, most likely.
_HIGHEST_Z = 8
_LOWEST_CZ = 50
_FAINTEST = 50  # magnitude; a row of nines beyond it marks a missing one

_FLOATS_PER_ROW = 12
_CHECKED_ROWS = 200_000
_MEDIAN_ROWS = 20_000
_DISCORD = np.radians(1)  # between two positions of one row; no rounding reaches it


@dataclass(frozen=True)
class Catalogue:
    ra: Floats  # degrees
    dec: Floats
    redshift: Floats
    weights: Floats | None
    filtered_out: int
    note: str
    magnitudes: dict[str, Floats] = field(default_factory=dict)  # the columns asked for
    width: int = 0  # of its table
    rest_frame: RestFrame | None = None  # if the redshifts' name tells


def _redshift_unit(table: Table, index: int) -> tuple[str, float] | None:
    """The role that the column's unit gives it, if any, and the factor to z or to km/s."""
    text = table.unit(index)
    if "mag" in text.lower() or length_scale(text, 1) is not None:
        return None
    if not text or (unit := astropy_unit(text)) is None:
        return "", 1.0
    if unit.is_equivalent("km/s"):
        return "cz", float(unit.to("km/s"))
    # Brackets may also hold a remark, as in z (H), that happens to be a unit.
    return ("z", float(unit.to(""))) if unit.is_equivalent("") else ("", 1.0)


def without_weight(choices: str | None) -> tuple[str, bool]:
    """The choices but for weight=none, and whether that was absent."""
    pairs = choices.split(",") if choices else []
    others = [each for each in pairs if each.replace(" ", "").lower() != "weight=none"]
    return ",".join(others), others == pairs


def find_columns(
    table: Table, choices: str | None, frame: Frame | None, *, need_redshift: bool = True
) -> dict[str, list[int]]:
    roles = ("lon", "lat", "z", "cz", "weight")
    columns = table.choose_groups(choices, roles, split=roles[:2])
    if "z" in columns and "cz" in columns:
        raise ValueError("--columns takes z= or cz=, not both.")
    borrowed: list[Frame | None] = ["equatorial"] if frame == "b1950" else []
    for each in [frame, *borrowed, None] if frame else ANGLES:
        found = {
            role: columns.get(role) or usual_angle(table, each, axis)
            for axis, role in enumerate(roles[:2])
        }
        if None not in found.values():
            columns |= {role: group for role, group in found.items() if group}
            break
    unfit: dict[str, list[int]] = {}
    for role, usual in _REDSHIFTS:
        if not {"z", "cz"} & set(columns) and (index := table.recognise(usual.split())) is not None:
            if _redshift_unit(table, index) is None:
                unfit = unfit or {role: [index]}
            else:
                columns[role] = [index]
    if not {"z", "cz"} & set(columns):
        columns |= unfit
    if not {"lon", "lat"} <= set(columns) or (need_redshift and not {"z", "cz"} & set(columns)):
        raise ValueError(
            f"The positions and redshifts in {table.path} are not recognised: {table.describe()}. "
            "Name them with --columns lon=…,lat=…,z=… (or cz=…), by name or by number from 1; an "
            "angle in three columns is lon=1:2:3. For x, y and z in a box, pass --periodic."
        )
    return columns


def _rest_frame(table: Table, index: int) -> RestFrame | None:
    name = plain_name(table.name(index))
    return next((frame for frame, names in _REST_FRAMES.items() if re.fullmatch(names, name)), None)


def read_redshifts(
    table: Table, role: str, index: int, kept: NDArray[np.bool_]
) -> tuple[Floats, str]:
    label = table.label(index)
    remedy = "Use --columns with z=… for a redshift, or cz=… for a velocity in km/s."
    if (stated := _redshift_unit(table, index)) is None:
        raise ValueError(f"{table.path}: {label} does not have the unit of {role}. {remedy}")
    role = stated[0] or role
    values, remarks = without_marks(table.numbers(index), label, team=table.team)
    values = values[kept] * stated[1]
    some = shares.thinned(table.team, values, _MEDIAN_ROWS)
    typical = np.median(some[some > 0]) if (some > 0).any() else np.nan
    if typical > _HIGHEST_Z if role == "z" else typical < _LOWEST_CZ:
        raise ValueError(
            f"{table.path}: {label} has a median of {typical:g}, which is implausible for {role}. "
            + remedy
        )
    if _rest_frame(table, index) == "heliocentric":
        remarks += " It is heliocentric."
    if role == "z":
        return values, f"the redshift is {label}.{remarks}"
    return values / SPEED_OF_LIGHT, f"cz in km/s is {label}.{remarks}"


def _warn_of_discord(
    table: Table, used: int, ra: Floats, dec: Floats, kept: NDArray[np.bool_]
) -> None:
    """Made-up rows may keep the position of the row that they copy, in one frame only."""
    lon, lat = (usual_angle(table, "galactic", axis) for axis in range(2))
    if lon is None or lat is None or lon[0] == used:
        return
    team, angles = table.team, []
    some = shares.thinning(team, ra.size, _CHECKED_ROWS)
    with contextlib.suppress(ValueError):  # l and b need not be angles
        angles = [table.numbers(group[0])[kept][some] for group in (lon, lat)]
    if team.any(not angles):
        return
    with np.errstate(invalid="ignore"):
        other = rotation_to("galactic").T @ unit_vectors(*angles)
        apart = np.linalg.norm(other - unit_vectors(ra[some], dec[some]), axis=0) > _DISCORD
    if 0 < (share := shares.mean(team, apart)) < 0.5:  # if most differ, they are something else
        rows = np.flatnonzero(kept)[some][apart]
        first = next(filter(None, team.gather(table.place(int(rows[0])) if rows.size else "")))
        warn(
            f"In {share:.1%} of the rows, first in {first}, "
            f"{table.name(lon[0])} and {table.name(lat[0])} give another place on the sky than "
            "the angles that are used. Leave those rows out with --where, or pass --frame galactic."
        )


def read_angles(
    table: Table,
    columns: dict[str, list[int]],
    system: SkyFrame,
    unit: AngleUnit | None,
    kept: NDArray[np.bool_],
    *,
    doubts: bool = True,
) -> tuple[Floats, Floats, tuple[str, str], str]:
    """RA and Dec in degrees, how each angle was read, and a remark."""
    lon, lat, labels, marks = read_directions(
        table, columns["lon"], columns["lat"], unit, equatorial=system.equatorial, doubts=doubts
    )
    if not kept.all():
        lon, lat = lon[kept], lat[kept]
    lon_name, lat_name = labels if doubts else (f"{table.path}: {each}" for each in labels)
    require_angles(lon, lat, lon_name, lat_name, table.team)
    if system.rotation is not None:
        lon, lat = to_equatorial(lon, lat, system.rotation)
    return lon, lat, labels, marks


def _read_magnitudes(table: Table, role: str, key: str) -> tuple[Floats, str]:
    index, option = table.find(key), role.replace("_", " ").removesuffix("s")
    unit = astropy_unit(table.unit(index)) if table.unit(index) else None
    if unit is not None and "flux" in str(unit.physical_type):
        raise ValueError(
            f"{table.path}: {table.label(index)} is a flux. Give a column of magnitudes."
        )
    values, marks = without_marks(table.numbers(index), table.label(index), _FAINTEST, table.team)
    return values, f" The {option} is {table.label(index)}.{marks}"


def read_catalogue(
    path: Path,
    *,
    part: str | None = None,
    choices: str | None = None,
    frame: Frame | None = None,
    unit: AngleUnit | None = None,
    conditions: Sequence[str] = (),
    magnitudes: Mapping[str, str] | None = None,
    with_randoms: bool = False,
    team: Team = ALONE,
) -> Catalogue:
    """``magnitudes`` names further columns, by their roles. A rank gets its share of the rows."""
    table = read_table(path, part, team=team)
    require_memory(_FLOATS_PER_ROW * table.rows, f"A catalogue of {table.rows:,} rows", "Split it")
    choices, weighted = without_weight(choices)
    columns = find_columns(table, choices, frame)
    system = SkyFrame.of(frame) if frame else frame_of(table, columns["lon"][0], columns["lat"][0])
    kept = rows_where(table, conditions)
    role = "z" if "z" in columns else "cz"
    redshift, redshift_note = read_redshifts(table, role, columns[role][0], kept)
    chosen = columns.get("weight", [None])[0]
    usual = prescription(table, with_randoms=with_randoms) if weighted and chosen is None else None
    weights, weight_note = read_weights(table, chosen, kept, usual)
    lon, lat, labels, marks = read_angles(table, columns, system, unit, kept)
    if frame is None and not choices:
        with contextlib.suppress(ValueError):  # several may be named like l or b
            _warn_of_discord(table, columns["lon"][0], lon, lat, kept)
    more = {role: _read_magnitudes(table, role, key) for role, key in (magnitudes or {}).items()}
    note = f"The position is {system.name}: {' and '.join(labels)}; {redshift_note}{marks}"
    note += "".join(remark for _, remark in more.values())
    note += weight_note + artificial_rows(table, kept)
    found = {role: values[kept] for role, (values, _) in more.items()}
    lost = team.total(int(kept.size - kept.sum()))
    return Catalogue(
        lon,
        lat,
        redshift,
        weights,
        lost,
        note,
        found,
        len(table.columns),
        _rest_frame(table, columns[role][0]),
    )

"""Longitudes and latitudes in a table: decimal or sexagesimal, in any angular unit."""

import math
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.readers.catalogue_units import astropy_unit, without_marks
from fieldwright.readers.tabular import Table, parse_number, plain_name
from fieldwright.readers.tabular.cells import parse_sexagesimal
from fieldwright.readers.tabular.columns import is_text

AngleUnit = Literal["degrees", "radians", "hours"]

_DEGREES_IN = {
    "degrees": 1.0,
    "radians": 180 / math.pi,
    "hours": 15.0,
    "arcminutes": 1 / 60,
    "arcseconds": 1 / 3600,
    "milliarcseconds": 1 / 3.6e6,
}
_SPELLINGS = {
    "degrees": r"(decimal )?deg(rees?)?|d|°|dms|d+:m+(:s+)?(\.s+)?",
    "radians": r"rad(ians?)?",
    "hours": r"(decimal )?h(ours?|rs?|ourangle)?|hms|h+:m+(:s+)?(\.s+)?",
    "arcminutes": "arcmin",
    "arcseconds": "arcsec",
    "milliarcseconds": "mas",
}
_ENDINGS = {"degrees": "deg degrees dms", "radians": "rad radians", "hours": "hours hour hr hms"}
NAME_ENDINGS = [ending for endings in _ENDINGS.values() for ending in endings.split()]


@dataclass(frozen=True)
class _Angles:
    values: Floats  # in the file's unit
    label: str
    stated_unit: str | None
    sexagesimal: bool
    marks: str = ""  # what was taken for a missing value


def _any(table: Table, flags: NDArray[np.bool_]) -> bool:
    return table.team.any(flags.any())


def _unit_in_header(table: Table, index: int) -> str | None:
    stated, name = table.unit(index).strip("\"'"), plain_name(table.name(index))
    for unit, spellings in _SPELLINGS.items():
        if re.fullmatch(spellings, stated, re.IGNORECASE):
            return unit
    if stated and (other := astropy_unit(stated)) is not None:
        if other.is_equivalent("deg"):
            return str(other)
        if other.physical_type in ("length", "speed") and len(stated) > 1:
            raise ValueError(
                f"{table.path}: {table.label(index)} is not an angle. Check --columns."
            )
    if name == "rah":
        return "hours"
    return next((unit for unit, ends in _ENDINGS.items() if name.endswith((*ends.split(),))), None)


def _degrees_in(unit: str) -> float:
    return _DEGREES_IN.get(unit) or float(astropy_unit(unit).to("deg"))


def _first_sexagesimal(table: Table, index: int) -> str | None:
    """The first cell of text that is not blank, if it is sexagesimal."""
    found = (each for each in table.team.gather(_first_text(table, index)) if each is not None)
    return next(found, None) or None


def _first_text(table: Table, index: int) -> str | None:
    """Empty unless it is sexagesimal."""
    for _, piece in table.pieces(index):
        for cell in piece.tolist() if is_text(piece) else ():
            number = parse_number(cell, decimal_comma=table.decimal_comma)
            if number is None or not math.isnan(number):
                # 1d05 is Fortran's, not a degree and five minutes.
                return cell if number is None and parse_sexagesimal(cell) else ""
    return None


def _from_cells(table: Table, index: int, limit: float) -> _Angles:
    first = _first_sexagesimal(table, index)
    label, unit = table.label(index), _unit_in_header(table, index)
    if first is None:
        values, marks = without_marks(
            table.numbers(index), label, limit / _degrees_in(unit or "degrees"), table.team
        )
        return _Angles(values, label, unit, sexagesimal=False, marks=marks)
    values, marked = np.full(table.rows, np.nan), set()
    for rows, piece in table.pieces(index):
        for row, cell in enumerate(np.ma.filled(piece.astype(str), "").tolist(), rows.start):
            if (angle := parse_sexagesimal(cell)) is not None:
                values[row] = angle[0]
                marked.add(angle[1])
            # A decimal among them could be in hours or in degrees.
            elif (number := parse_number(cell)) is None or not math.isnan(number):
                raise ValueError(
                    f"{table.place(row)}: {cell[:40]!r} in {label} is not a sexagesimal angle like "
                    f"{first!r}. Correct it, or leave it blank to drop the row."
                )
    marked = set().union(*table.team.gather(marked)) - {""}
    if len(marked) > 1:
        raise ValueError(f"{table.path}: {label} mixes hours and degrees. Write all in one unit.")
    return _Angles(values, label, marked.pop() if marked else unit, sexagesimal=True)


def _signs(table: Table, index: int) -> Floats:
    signs = np.ones(table.rows)
    for rows, piece in table.pieces(index):
        cells = piece if is_text(piece) else np.where(np.isnan(piece), "", "?")
        if (flawed := ~np.isin(cells, ["+", "-", ""])).any():
            raise ValueError(
                f"{table.place(rows.start + int(flawed.argmax()))}: {table.label(index)} must "
                "hold a sign, + or -. Check --columns."
            )
        signs[rows] = np.where(cells == "-", -1, 1)
    return signs


def _from_fields(table: Table, group: list[int]) -> _Angles:
    """From columns of an optional sign, whole units, minutes and seconds."""
    if len(group) > 4:
        raise ValueError("--columns takes an angle from at most four columns: sign:d:m:s.")
    fields = group[-3:]
    whole, *fractions = (table.numbers(index) for index in fields)
    values = np.abs(whole)
    for power, (index, fraction) in enumerate(zip(fields[1:], fractions, strict=True), 1):
        if (flawed := (fraction < 0) | (fraction > 60)).any():
            raise ValueError(
                f"{table.place(int(flawed.argmax()))}: {table.label(index)} must lie from 0 to 60, "
                "as minutes and seconds do. Check --columns."
            )
        values += fraction / 60**power
    values = np.copysign(values, whole) * (_signs(table, group[0]) if len(group) == 4 else 1)
    label = f"columns {':'.join(table.name(index) or str(index + 1) for index in group)}"
    in_integers = any(piece.dtype.kind in "iu" for piece in table.columns[fields[0]]())
    if len(group) < 4 and in_integers and _any(table, whole < 0) and _any(table, whole == 0):
        raise ValueError(
            f"{table.path}: {table.label(fields[0])} holds integers, which cannot tell -0° from "
            "+0°. Name a column of signs too, as in --columns lat=sign:d:m:s."
        )
    return _Angles(values, label, _unit_in_header(table, fields[0]), sexagesimal=True)


def _read(table: Table, group: list[int], limit: float) -> _Angles:
    return _from_cells(table, group[0], limit) if len(group) == 1 else _from_fields(table, group)


def _usual_unit(table: Table, lon: _Angles, lat: _Angles, *, equatorial: bool, doubts: bool) -> str:
    """Of the longitude, where neither the file nor the user gives it."""
    beyond_a_day = _any(table, np.abs(lon.values) > 24)
    if lon.sexagesimal:
        if equatorial and beyond_a_day:
            reach = table.team.max(np.nanmax(np.abs(lon.values), initial=0))
            raise ValueError(
                f"{table.path}: {lon.label} is sexagesimal, but reaches "
                f"{reach:g}, which is too much for hours. Pass --degrees "
                "if it is in degrees."
            )
        return "hours" if equatorial else "degrees"
    if lat.stated_unit == "radians":
        return "radians"
    if not doubts:
        return "degrees"
    in_a_circle = not _any(table, (np.abs(lon.values) > 6.2832) | (np.abs(lat.values) > 3.1416))
    if in_a_circle and lat.stated_unit is None and not lat.sexagesimal:
        warn(
            "The angles are taken as degrees, but look like radians: all lie within 2π. Pass "
            "--radians if they are, or --degrees if not."
        )
    elif equatorial and not beyond_a_day and not _any(table, lon.values < 0):
        warn(
            "The right ascension is taken as degrees, but looks like hours: it lies from 0 to 24. "
            "Pass --hours if it is, or --degrees if not."
        )
    return "degrees"


def read_directions(
    table: Table,
    lon_group: list[int],
    lat_group: list[int],
    unit: AngleUnit | None,
    *,
    equatorial: bool,
    doubts: bool = True,
) -> tuple[Floats, Floats, tuple[str, str], str]:
    """Both angles in degrees, how each was read, and a remark. ``unit`` overrules the header.

    Without ``doubts`` their range draws no warning, as suits a piece of a sorted table.
    """
    lon, lat = _read(table, lon_group, 360), _read(table, lat_group, 90)
    if unit == "radians" and (lon.sexagesimal or lat.sexagesimal):
        raise ValueError(f"The angles in {table.path} are sexagesimal. Omit --radians.")
    if unit == "degrees" and lon.sexagesimal and equatorial and not _any(table, lon.values > 24):
        warn(f"{lon.label} looks like hours, minutes and seconds. If it is, omit --degrees.")
    lon_unit = (
        unit
        or lon.stated_unit
        or _usual_unit(table, lon, lat, equatorial=equatorial, doubts=doubts)
    )
    lat_unit = "radians" if lon_unit == "radians" and not lat.sexagesimal else "degrees"
    if unit in (None, "hours"):
        lat_unit = lat.stated_unit or lat_unit
    return (
        lon.values * _degrees_in(lon_unit),
        lat.values * _degrees_in(lat_unit),
        (f"{lon.label} in {lon_unit}", f"{lat.label} in {lat_unit}"),
        lon.marks + lat.marks,
    )

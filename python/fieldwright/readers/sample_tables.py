"""A series, scattered points or an image from a table."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats, is_missing, warn
from fieldwright.readers import column_roles, times
from fieldwright.readers.column_roles import first_cells
from fieldwright.readers.samples import Noise, Samples, gridded
from fieldwright.readers.tabular import Table, plain_name, read_table
from fieldwright.readers.tabular.cells import bare_name
from fieldwright.readers.tabular.columns import as_text, is_text
from fieldwright.readers.units import conversion
from fieldwright.results.metadata import Axis, Metadata

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_FRAMES = {"ra": "equatorial", "raj2000": "equatorial", "glon": "galactic"}
_MARK = re.compile(
    r"(?:missing|no[ _-]?data|fill)[ _]?(?:values?|data)?(?: is| are| flag)?[\s:=]+(-?\d[\d.e+-]*)",
    re.IGNORECASE,
)
_UNIT = re.compile(r"^\W*b?units? *[:=] *(\S+) *$", re.IGNORECASE | re.MULTILINE)


def open_table(path: Path, part: str | None, choices: str | None = None) -> Table:
    """With a first column of dates that pandas left unnamed."""
    # Whoever counts columns counts what stands between blanks.
    table = read_table(path, part, join_dates=not re.search(r"= *\d+ *(,|$)", choices or ""))
    if table.row_names is None or not is_text(first := table.row_names()[0]):
        return table
    if not times.are_dates(as_text(first[:50])):
        return table
    columns = [table.row_names, *table.columns]
    return dataclasses.replace(table, names=["date", *table.names], columns=columns, row_names=None)


def _text(table: Table, index: int) -> Any:
    return np.concatenate([as_text(piece) for _, piece in table.pieces(index)])


def _numbers(table: Table, index: int) -> Floats:
    """With NaN for the mark of missing values that a text's header names."""
    values = table.numbers(index)
    for found in _MARK.finditer(table.preamble if table.lines is not None else ""):
        if mark := float(found[1].rstrip(".e+-")):  # "missing values: 0" is a count
            values[values == mark] = np.nan
    return np.where(is_missing(values), np.nan, values)


def _calendar_dates(table: Table, parts: dict[str, int]) -> times.Times:
    def part(name: str) -> Any:
        if name not in parts:
            return np.full(table.rows, int(name in ("month", "day")))
        if name == "month" and first_cells(table, parts[name])[0][:1].isalpha():
            names = [cell[:3].lower() for cell in _text(table, parts[name]).tolist()]
            return np.array([_MONTHS.index(each) + 1 if each in _MONTHS else 0 for each in names])
        return table.complete_numbers(parts[name])

    month, day = part("month"), part("day")
    start = (12 * (part("year") - 1970) + month - 1).astype(int).astype("M8[M]")
    end = start + np.timedelta64(1 if "month" in parts else 12, "M")
    days = (end.astype("M8[D]") - start).astype(int)
    if (wrong := (month < 1) | (month > 12) | (day < 1) | (day >= days + 1)).any():
        raise ValueError(f"{table.place(int(wrong.argmax()))}: there is no such date. Correct it.")
    seconds = 86400 * (day - 1) + 3600 * part("hour") + 60 * part("minute") + part("second")
    return times.from_dates(start + np.round(1e6 * seconds).astype("m8[us]"), "date")


def _times(table: Table, index: int, order: times.DateOrder | None) -> times.Times:
    name, stored = bare_name(table.name(index)), table.columns[index]()[0]
    if (parts := column_roles.calendar_columns(table)).get("year") == index:
        return _calendar_dates(table, parts)
    if stored.dtype.kind == "m":
        return times.Times(stored / np.timedelta64(1, "s"), Axis(name, "s"))
    if stored.shape[1:] == (2,) and "TIMESYS" in table.cards:  # astropy's two parts of a JD
        return times.from_numbers(np.sum(stored, axis=1, dtype=float), "JD", "", {})
    head = first_cells(table, index)
    if not (is_text(stored) and (times.are_dates(head) or times.are_clock_times(head))):
        values = table.numbers(index)
        label = table.name(index) if table.name(index).count("(") > 1 else name
        return times.from_numbers(values, label, table.unit(index), table.cards)
    cells = _text(table, index)
    if not any(":" in cell for cell in head.tolist()):
        others = sorted(range(len(table.columns)), key=lambda other: other != index + 1)
        clocks = (each for each in others if times.are_clock_times(first_cells(table, each)))
        if (clock := next(clocks, None)) is not None:
            cells = np.strings.strip(cells + " " + _text(table, clock))
    return times.from_text(cells, name or "date", order, table.place)


def _points(table: Table, roles: dict[str, int]) -> tuple[Floats, tuple[Axis, ...]]:
    indices = [roles[role] for role in ("x", "y", "z", "lon", "lat") if role in roles]
    unit = "deg" if "lon" in roles else next(filter(None, map(table.unit, indices)), "")
    columns = [
        table.numbers(i) * conversion(table.unit(i), unit, f"{table.label(i)} of {table.path}")
        for i in indices
    ]
    names = (bare_name(table.name(i)) or role for role, i in roles.items() if i in indices)
    return np.column_stack(columns), tuple(Axis(name, unit) for name in names)


def _warn_of_bands(table: Table) -> None:
    for index, name in enumerate(table.names):
        if plain_name(name) in ("band", "filter", "passband", "filtercode"):
            bands = np.unique(_text(table, index))
            if len(bands) > 1:
                warn(
                    f"{table.label(index)} of {table.path} has several values "
                    f"({', '.join(bands[:6])}), and all rows are taken as one field. Keep one."
                )


def noise_of(table: Table, index: int) -> Noise:
    what = f"{table.label(index)} of {table.path.name}"
    return Noise(_numbers(table, index), what, table.name(index), table.unit(index))


def _image(table: Table) -> Samples:
    table.require_no_gaps()
    if table.blank_edge:
        warn(
            f"The lines of {table.path} start or end with a delimiter, which is passed over. "
            "If it marks a column of gaps, write nan there."
        )
    image = np.column_stack([_numbers(table, index) for index in range(len(table.columns))])
    stated = _UNIT.search(table.preamble)
    return gridded(
        image, str(table.path), table.path.name, Metadata(unit=stated[1] if stated else "")
    )


def from_table(
    table: Table,
    choices: str | None = None,
    order: times.DateOrder | None = None,
    noise_column: str | None = None,
    *,
    with_noise: bool = True,
) -> Samples:
    roles = column_roles.chosen_roles(table, choices) if choices else column_roles.find_roles(table)
    if roles is None:
        return _image(table)
    if noise_column is not None:
        roles["error"] = dataclasses.replace(table, option="--noise-column").find(noise_column)
    elif with_noise and not choices and "error" not in roles:
        error = column_roles.error_column(table, roles["value"], roles.values())
        roles |= {} if error is None else {"error": error}
    value = roles["value"]
    values, note = _numbers(table, value), ""
    places: Floats | None = None
    axes: tuple[Axis, ...] = ()
    if "time" in roles:
        found = _times(table, roles["time"], order)
        places, axes, note = found.values[:, np.newaxis], (found.axis,), found.note
    elif set(roles) - {"value", "error", "flag"}:
        places, axes = _points(table, roles)
    else:
        table.require_no_gaps()
    if places is not None and (lost := ~np.isfinite(places).all(axis=1) & ~np.isnan(values)).any():
        raise ValueError(
            f"{table.place(int(lost.argmax()))}: the time or place is blank or infinite. Fill or "
            "remove it."
        )
    _warn_of_bands(table)
    kind = "holds scattered points" if len(axes) > 1 else "is a series"
    listed = ", ".join(f"the {role} is {table.label(index)}" for role, index in roles.items())
    flag = roles.get("flag")
    return Samples(
        values,
        f"{table.path.name} {kind}: {listed}.{note}",
        places[:, 0] if places is not None and len(axes) == 1 else None,
        noise_of(table, roles["error"]) if "error" in roles else None,
        places if len(axes) > 1 else None,
        Metadata(
            name=bare_name(table.name(value)),
            unit=table.unit(value),
            frame=_FRAMES.get(plain_name(axes[0].name), "") if "lon" in roles else "",
            axes=axes,
            cards={key: table.cards[key] for key in ("OBJECT", "TIMESYS") if key in table.cards},
        ),
        on_sphere="lon" in roles,
        flags=None if flag is None else (table.label(flag), table.numbers(flag)),
    )

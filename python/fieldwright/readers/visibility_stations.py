"""The stations, times and scans in a table of visibilities.

An image needs none of them, so a column that cannot be used is passed over with a note, unless
``--columns`` names it.
"""

import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.readers.radio_conventions import DAY, JD_OF_MJD_ZERO, date_of_mjd, mjd_of_date
from fieldwright.readers.tabular import Table, plain_name
from fieldwright.readers.tabular.columns import as_text, is_text
from fieldwright.readers.times import are_clock_times, are_dates, parse_dates
from fieldwright.readers.visibility_columns import ORIGIN_ROLES, chosen_columns
from fieldwright.readers.visibility_set import Integers, station_fields

Rows = NDArray[np.bool_]

_SECONDS = dict.fromkeys(("s", "sec", "second", "seconds"), 1.0)
_SECONDS |= dict.fromkeys(("min", "minute", "minutes"), 60.0)
_SECONDS |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0)
_SECONDS |= dict.fromkeys(("d", "day", "days", "mjd", "jd"), DAY)

_USUAL_MJD = (36_000, 88_000)  # the years 1957 to 2099
_MOST_HOURS = 48  # a track may run past midnight
_LONGEST_CAMPAIGN = 30  # days; seconds of the day that look like MJDs spread further


def column_labels(table: Table, index: int) -> NDArray[np.str_]:
    pieces = (piece for _, piece in table.pieces(index))
    return np.concatenate([piece if is_text(piece) else as_text(piece) for piece in pieces])


def _names(table: Table, index: int, rows: Rows) -> NDArray[np.str_]:
    labels = column_labels(table, index)
    if (blank := rows & np.isin(labels, ("", "nan"))).any():
        raise ValueError(f"{table.place(int(blank.argmax()))}: {table.label(index)} is blank.")
    return labels[rows]


def _numbered(labels: NDArray[np.str_]) -> tuple[Integers, list[str]]:
    """In natural order. 7, 07 and 7.0 are one, and so are AA and aa."""
    spelt, which = np.unique(labels, return_inverse=True)
    plain = [unicodedata.normalize("NFKC", each) for each in spelt.tolist()]
    plain = [re.sub(r"^0*(\d+)([.,]0*)?$", r"\1", each) for each in plain]
    spellings = {name.casefold(): name for name in reversed(plain)}
    names = sorted(spellings.values(), key=lambda name: (name.isdecimal() and len(name), name))
    places = {name.casefold(): place for place, name in enumerate(names)}
    return np.array([places[name.casefold()] for name in plain])[which].reshape(labels.shape), names


def _ends(table: Table, index: int, rows: Rows) -> NDArray[np.str_]:
    """Of baselines such as AA-PV and ea01&ea02, or AIPS's 256 a + b."""
    baselines, which = np.unique(_names(table, index, rows), return_inverse=True)
    ends = []
    for baseline in baselines.tolist():
        pair = re.split(r"\s*&+\s*" if "&" in baseline else r"\s*[-_:/ ]\s*", baseline)
        if re.fullmatch(r"\d+(\.0*)?", baseline) and (code := int(float(baseline))) > 256:
            pair = list(map(str, divmod(code - 65536, 2048) if code > 65536 else divmod(code, 256)))
        if len(pair) != 2 or not all(pair):
            raise ValueError(f"{baseline!r} in {table.label(index)} does not name two stations.")
        ends.append(pair)
    return np.array(ends)[which]


def _unit_of_time(table: Table, index: int, values: Floats) -> str:
    name = table.name(index).lower()
    stated = (table.unit(index).lower(), *reversed(re.findall("[a-z]+", name)))
    if unit := next((word for word in stated if word in _SECONDS), None):
        return unit
    if stated[0] not in ("", "ut", "utc", "iat", "tai"):
        raise ValueError(f"{table.label(index)} is in none of s, min, h and d.")
    least, most = values.min(), values.max()
    if _USUAL_MJD[0] < least - JD_OF_MJD_ZERO < _USUAL_MJD[1]:
        return "jd"
    if _USUAL_MJD[0] < least < _USUAL_MJD[1] and most - least < _LONGEST_CAMPAIGN:
        return "mjd"
    return "h" if most <= _MOST_HOURS else "s"


def _times(table: Table, index: int, rows: Rows, date: str | None) -> tuple[dict[str, Any], str]:
    first = next(table.pieces(index))[1]
    if is_text(first) and (are_dates(first) or are_clock_times(first)):
        cells, dated = _names(table, index, rows), are_dates(first)
        cells = cells if dated else np.strings.add("1858-11-17 ", cells)
        dates, _ = parse_dates(cells, None, lambda row: table.place(np.flatnonzero(rows)[row]))
        seconds, note = (dates - np.datetime64("1858-11-17")) / np.timedelta64(1, "s"), ""
        if not np.isfinite(seconds).all():
            raise ValueError(f"{table.label(index)} has blanks.")
    else:
        values = table.complete_numbers(index, rows)
        unit = _unit_of_time(table, index, values)
        if _SECONDS[unit] == DAY and values.min() > JD_OF_MJD_ZERO:
            values = values - JD_OF_MJD_ZERO
        seconds, note = values * _SECONDS[unit], f" in {unit.upper() if 'jd' in unit else unit}"
    if _USUAL_MJD[0] < (mjd := seconds.min() / DAY) < _USUAL_MJD[1]:
        date = date or date_of_mjd(mjd)
        assert date is not None
        seconds = seconds - DAY * mjd_of_date(date)
    return {"times": seconds, "date": date}, f"the time is {table.label(index)}{note}"


def _stations(table: Table, indices: list[int], rows: Rows) -> tuple[dict[str, Any], str]:
    if len(indices) == 1:
        labels = _ends(table, indices[0], rows)
    else:
        labels = np.column_stack([_names(table, index, rows) for index in indices])
    keys, names = _numbered(labels)
    source = " and ".join(map(table.label, indices))
    if (keys[:, 0] == keys[:, 1]).all():
        raise ValueError(f"No row has two different stations in {source}.")
    return station_fields(keys, lambda key: (names[key], None)), f"the stations are {source}"


def _scans(table: Table, index: int, rows: Rows) -> tuple[dict[str, Any], str]:
    keys, names = _numbered(_names(table, index, rows))
    numbers = np.array(names, np.int64)[keys] if all(map(str.isdecimal, names)) else keys + 1
    return {"scans": numbers}, f"the scan is {table.label(index)}"


def _recognised(table: Table, role: str, taken: list[int]) -> int | None:
    plain = {index: plain_name(name) for index, name in enumerate(table.names)}
    usual = ORIGIN_ROLES[role].split()
    if role == "time":
        usual += [f"time{ending}" for ending in (*_SECONDS, "utc", "ut")]
    found = (i for name in usual for i in plain if plain[i] == name and i not in taken)
    return next(found, None)


def table_origins(
    table: Table, choices: str | None, taken: Mapping[str, int], rows: Rows, date: str | None
) -> tuple[dict[str, Any], str]:
    """Fields of `Visibilities` for these rows, and a note. ``taken`` has the other columns."""
    chosen = chosen_columns(table, choices)
    used = [*taken.values(), *chosen.values()]
    at = {role: chosen.get(role, _recognised(table, role, used)) for role in ORIGIN_ROLES}
    fields: dict[str, Any] = {"date": date}
    found, passed_over = [], []

    def attempt(read: Callable[[], tuple[dict[str, Any], str]], *roles: str) -> None:
        try:
            more, note = read()
        except ValueError as error:
            if set(roles) & set(chosen):
                raise ValueError(f"--columns {roles[0]}= cannot be used. {error}") from None
            passed_over.append(f"The {roles[0].rstrip('1')}s are not read: {error}")
        else:
            fields.update(more)
            found.append(note)

    pair = [index for role in ("station1", "station2") if (index := at[role]) is not None]
    if len(pair) == 2 and "baseline" not in chosen:
        attempt(lambda: _stations(table, pair, rows), "station1", "station2")
    elif {"station1", "station2"} & set(chosen):
        raise ValueError("--columns takes both station1 and station2, or else baseline.")
    elif (baseline := at["baseline"]) is not None:
        attempt(lambda: _stations(table, [baseline], rows), "baseline")
    if (time := at["time"]) is not None:
        attempt(lambda: _times(table, time, rows, date), "time")
    if (scan := at["scan"]) is not None:
        attempt(lambda: _scans(table, scan, rows), "scan")
    listed = "; ".join(found)
    return fields, " ".join([f"T{listed[1:]}."] * bool(found) + passed_over)

"""Dates and times in their usual spellings."""

import contextlib
import datetime
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.readers.tabular.cells import CLOCK, DATE, parse_number, plain_name
from fieldwright.readers.units import parse_unit
from fieldwright.results.metadata import SECONDS, Axis

DateOrder = Literal["dmy", "mdy", "ymd"]
Dates = NDArray[np.datetime64]
Place = Callable[[int], str]  # of a row, for messages

_MJD_ZERO = np.datetime64("1858-11-17", "us")
_JD_OF_MJD_ZERO = 2400000.5
_USUAL_MJD = (-60_000, 125_000)  # the years 1700 to 2200
_UNIX_SECONDS = (1e8, 5e9)  # 1973 to 2128
_JULIAN = re.compile(r"(?<![a-z])[bhg]?jd(?![a-z])\D*?(?:- ?(2\d{6}(?:\.\d*)?)|$)|julian.?da")
_TRIPLE = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d?)(?!\d)(.*)")
_DAY_OF_YEAR = re.compile(r"(\d{4})[-:](\d{3})(?:[:T ](.*))?")
_ORDER_NAMES = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
# Hours from UTC. CST, IST and BST stand for several zones each.
_ZONES = {"UT": 0, "UTC": 0, "GMT": 0, "Z": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONES |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}


@dataclass(frozen=True)
class Times:
    values: Floats  # NaN where missing
    axis: Axis
    note: str = ""


def _is_blank(cell: str) -> bool:
    return cell.lower() == "nat" or (parse_number(cell) is not None and not cell[:1].isdigit())


def _mostly(pattern: str, cells: Any) -> bool:
    filled = [cell for cell in cells[:50].tolist() if not _is_blank(cell)]
    return 2 * sum(bool(re.match(pattern, cell, re.IGNORECASE)) for cell in filled) > len(filled)


def are_dates(cells: Any) -> bool:
    return _mostly(rf"{DATE}|\d{{4}}([-/]\d\d?$|[-:]\d{{3}}(?!\d))|\d{{8}}T\d", cells)


def are_clock_times(cells: Any) -> bool:
    return _mostly(rf"{CLOCK}$", cells)


def _zone(name: str | None, offset: int | None) -> int | None:
    if name and offset is None and name not in _ZONES:
        raise ValueError(f"the zone {name} is unknown or ambiguous; write its offset, as in -06:00")
    return 3600 * _ZONES[name] if name and offset is None else offset


def _parse(cell: str) -> datetime.datetime:
    if found := _DAY_OF_YEAR.fullmatch(cell):
        cell = f"{datetime.datetime.strptime(found[1] + found[2], '%Y%j').date()} {found[3] or ''}"
    with contextlib.suppress(ValueError):
        return datetime.datetime.fromisoformat(cell)
    from dateutil import parser

    if not re.search(r"\d{4}|[a-z]{3}", cell, re.IGNORECASE) or _TRIPLE.match(cell):
        raise ValueError("it is not spelt like the others")
    cell = re.sub(r"(UTC|GMT)(?=[+-])", "", cell)  # dateutil would turn the sign round
    parsed: datetime.datetime = parser.parse(cell, default=datetime.datetime.min, tzinfos=_zone)
    if parsed.year == 1:
        raise ValueError("it has no year")
    return parsed


def _reordered(found: re.Match[str], order: str) -> str | None:
    """In ISO's order, or None if there is no such day."""
    parts = dict(zip(order, (found[1], found[3], found[4]), strict=True))
    year = int(parts["y"])
    year += 0 if len(parts["y"]) == 4 else 1900 if year >= 69 else 2000  # as POSIX has it
    try:
        day = datetime.date(year, int(parts["m"]), int(parts["d"]))
    except ValueError:
        return None
    return f"{day}{found[5]}" if len(parts["y"]) > 1 else None


def _in_iso_order(cells: list[str], order: DateOrder | None, place: Place) -> tuple[list[str], str]:
    """01/02/2020 is read in the only order that makes a date of every row."""
    triples = {row: found for row, cell in enumerate(cells) if (found := _TRIPLE.fullmatch(cell))}
    if not triples:
        return cells, ""
    dotted = all(found[2] == "." for found in triples.values())  # no country puts months first so
    readings = {
        each: {row: _reordered(found, each) for row, found in triples.items()}
        for each in ([order] if order else ["dmy", "ymd"] if dotted else list(_ORDER_NAMES))
    }
    whole = {each: dates for each, dates in readings.items() if None not in dates.values()}
    if not whole:
        best = max(readings, key=lambda each: sum(map(bool, readings[each].values())))
        row = next(row for row, date in readings[best].items() if date is None)
        raise ValueError(
            f"{place(row)}: {cells[row]!r} is no date in the order {_ORDER_NAMES[best]}. Correct "
            "it, or see --date-order."
        )
    # Days mistaken for years would spread the data over decades.
    years = {each: len({str(date)[:4] for date in dates.values()}) for each, dates in whole.items()}
    if years.get("ymd", 0) > min(years.values()):
        del whole["ymd"]
    (chosen, dates), *others = whole.items()
    for other, rival in others:
        if rows := [row for row in dates if dates[row] != rival[row]]:
            raise ValueError(
                f"{place(rows[0])}: {cells[rows[0]]!r} is ambiguous, as {_ORDER_NAMES[chosen]} or "
                f"{_ORDER_NAMES[other]}. Pass --date-order {chosen} or --date-order {other}."
            )
    note = f" Dates are read as {_ORDER_NAMES[chosen]}."
    return [dates.get(row) or cell for row, cell in enumerate(cells)], note


def parse_dates(cells: Any, order: DateOrder | None, place: Place) -> tuple[Dates, str]:
    """From an array of text, with NaT for blanks; and a note."""
    starts_with_year = (np.strings.find(cells, "-") == 4).all()
    if starts_with_year and not re.search(r"[^-\d:.T \n]|:[\d.]* ?-", "\n".join(cells.tolist())):
        with contextlib.suppress(ValueError):
            return cells.astype("M8[us]"), ""
    texts, note = _in_iso_order(cells.tolist(), order, place)
    dates: list[datetime.datetime | None] = []
    first_rows: dict[bool, int] = {}  # with a zone, and without
    for row, cell in enumerate(texts):
        try:
            date = None if _is_blank(cell) else _parse(cell)
        except (ValueError, OverflowError) as error:
            raise ValueError(
                f"{place(row)}: {str(cells[row])[:60]!r} is not a date ({error}). Correct it."
            ) from None
        if date is not None:
            first_rows.setdefault(date.tzinfo is not None, row)
            date = date.replace(tzinfo=None) - (date.utcoffset() or datetime.timedelta())
        dates.append(date)
    if len(first_rows) == 2:
        raise ValueError(
            f"{place(first_rows[False])}: {str(cells[first_rows[False]])!r} has no time zone, but "
            "other rows have. Give all of them one, or none."
        )
    return np.array(dates, "M8[us]"), note + " Times are converted to UTC." * (True in first_rows)


def from_dates(dates: Any, name: str, note: str = "") -> Times:
    dates = np.asarray(dates, "M8[us]")
    known = dates[~np.isnat(dates)]
    epoch = (known.min() if known.size else _MJD_ZERO).astype("M8[D]")
    days = (dates - epoch) / np.timedelta64(1, "D")
    return Times(days, Axis(name, "d", str(epoch)), f"{note} Time is in days since {epoch}.")


def from_text(cells: Any, name: str, order: DateOrder | None, place: Place) -> Times:
    """Dates, or times of one day."""
    if are_dates(cells):
        dates, note = parse_dates(cells, order, place)
        return from_dates(dates, name, note)
    dates, _ = parse_dates(
        np.where(cells == "", "", np.strings.add("2000-01-01 ", cells)), None, place
    )
    seconds = (dates - np.datetime64("2000-01-01")) / np.timedelta64(1, "s")
    if (back := np.diff(seconds) < 0).any():
        raise ValueError(
            f"{place(int(back.argmax()) + 1)}: the time of day goes back, perhaps past midnight. "
            "Give dates as well."
        )
    return Times(seconds, Axis(name, "s"), " Time is in seconds since midnight.")


def _digits_as_dates(values: Floats, name: str) -> Any:
    """20200131 is followed by 20200201. None unless every value is such a date."""
    digits = len(str(int(np.abs(values).max())))
    named = re.search("date|datum|month|yyyy", name.lower()) is not None
    if digits not in ((6, 8, 10, 12, 14) if named else (8, 12, 14)) or (values % 1).any():
        return None
    form = "%Y%m%d%H%M%S"[: digits - 2]
    try:
        dates = [datetime.datetime.strptime(f"{value:.0f}", form) for value in values.tolist()]
    except ValueError:
        return None
    exact = all(f"{date:{form}}" == f"{v:.0f}" for date, v in zip(dates, values, strict=True))
    return dates if exact and min(dates).year >= 1700 and max(dates).year <= 2200 else None


def _reference_mjd(cards: Mapping[str, Any]) -> float | None:
    """Of a FITS table's times (Rots et al. 2015)."""
    for key, zero in (("MJDREF", 0), ("JDREF", _JD_OF_MJD_ZERO), ("BJDREF", _JD_OF_MJD_ZERO)):
        whole = cards.get(f"{key}I", cards.get(key))
        if isinstance(whole, int | float):
            return whole - zero + (float(cards.get(f"{key}F", 0)) if f"{key}I" in cards else 0)
    with contextlib.suppress(KeyError, ValueError):
        return float((np.datetime64(cards["DATEREF"]) - _MJD_ZERO) / np.timedelta64(1, "D"))
    return None


def _epoch(label: str, typical: float, cards: Mapping[str, Any]) -> tuple[float, str] | None:
    """The MJD from which numbers under this name and unit count, and any unit it implies."""
    is_mjd = _USUAL_MJD[0] < typical < _USUAL_MJD[1]
    is_jd = _USUAL_MJD[0] < typical - _JD_OF_MJD_ZERO < _USUAL_MJD[1]
    julian = _JULIAN.search(label)
    if julian and julian[1]:
        return float(julian[1]) - _JD_OF_MJD_ZERO, "d"
    if re.search("mjd|modified.?julian", label) and is_mjd and not re.search(r"- ?\d", label):
        return 0.0, "d"
    if is_jd and (julian or ("TIMESYS" in cards and "[d]" in label)):
        return -_JD_OF_MJD_ZERO, "d"
    if plain_name(label) == "btjd":  # of TESS
        return 2457000 - _JD_OF_MJD_ZERO, "d"
    if re.search("unix|posix|timestamp", label) and _UNIX_SECONDS[0] < typical < _UNIX_SECONDS[1]:
        return 40587.0, "s"
    mjd = _reference_mjd(cards)
    return None if mjd is None else (mjd, "")


def from_numbers(values: Floats, name: str, unit: str, cards: Mapping[str, Any]) -> Times:
    """They keep their values, unless they are dates written as digits."""
    known = np.isfinite(values)
    if not known.any():
        return Times(values, Axis(name, unit))
    if parse_unit(unit) is None and (found := _digits_as_dates(values[known], name)):
        dates = np.full(values.shape, "NaT", "M8[us]")
        dates[known] = found
        return from_dates(dates, name, f" {values[known][0]:.0f} is read as {found[0]}.")
    epoch, own = None, unit or str(cards.get("TIMEUNIT", ""))
    if since := re.fullmatch(r"(\w+) since (.+)", unit):  # of the CF conventions
        own = since[1]
        if cards.get("calendar", "standard") in ("standard", "gregorian", "proleptic_gregorian"):
            with contextlib.suppress(ValueError):
                epoch = parse_dates(np.array([since[2]]), None, str)[0][0]
    elif stated := _epoch(f"{name} [{unit}]".lower(), float(np.median(values[known])), cards):
        own = stated[1] or own or "s"
        epoch = _MJD_ZERO + np.timedelta64(round(stated[0] * 86400e6), "us")
    own = str(parse_unit(own))
    if epoch is None or own not in SECONDS:
        return Times(values, Axis(name, since[1] if since else unit))
    if not since and isinstance(shift := cards.get("TIMEZERO"), int | float):
        epoch += np.timedelta64(round(shift * SECONDS[own] * 1e6), "us")
    text = str(epoch).removesuffix(".000000").removesuffix("T00:00:00")
    return Times(values, Axis(name, own, text), f" Time is in {own} since {text}.")

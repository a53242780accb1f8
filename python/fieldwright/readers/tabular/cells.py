"""What the text in a cell stands for."""

import contextlib
import re
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])d(?=[+-]?\d)|(?<=\.\d{3})(\d*)(?=[+-]\d{3}$)")
_MISSING = {"", "nan", "-nan", "na", "<na>", "n/a", "#n/a", "null", "none", "-", "--", "---", "..."}
_UNIT = re.compile(r"\s*[(\[].*")

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? +)?"
    r"(?:\d{4}(?:-\d\d?-|/\d\d?/|\.\d\d?\.)\d\d?|\d\d?(?:-\d\d?-|/\d\d?/|\.\d\d?\.)\d{2,4}|"
    rf"{_DAY}[-/ ]?{_MONTH},?[-/ ]?\d{{2,4}}|{_MONTH}[-/ ]+{_DAY},?[-/ ]\d{{4}}|"
    rf"\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?|{_MONTH}[-/ ]\d{{4}})(?!\d)"
)
CLOCK = (
    r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?"
    r"(?: ?(?:z|ut|utc|gmt|[a-z]{1,2}[sde]t)\b)?(?:[+-]\d\d?(?::?\d\d)?| [+-]\d\d:\d\d)?"
)

# The first mark, if it is a letter, tells hours from degrees.
_SEXAGESIMAL = re.compile(
    r"([+-]?) *(\d{1,3}) *([hʰd°º: ]) *(\d\d?(?:\.\d*)?)"
    r"(?: *[mᵐ'′’: ] *(\d\d?(?:\.\d*)?) *(?:[sˢ\"″”]|'')?| *[mᵐ'′’])?",
    re.IGNORECASE,
)


def parse_number(cell: str, *, decimal_comma: bool = False) -> float | None:
    """NaN for a blank or a usual word for one, and None for any other text."""
    cell = cell.lower()
    if cell in _MISSING:
        return np.nan
    if decimal_comma:
        cell = cell.replace(",", ".")
    if not _NUMBER.fullmatch(cell):
        # Fortran writes D for E, and drops the letter before an exponent of three digits.
        cell = _FORTRAN_EXPONENT.sub(r"\1e", cell)
    return float(cell) if _NUMBER.fullmatch(cell) else None


def parse_numbers(cells: Any, *, decimal_comma: bool) -> Floats | int:
    """The numbers in an array of text, or else the index of the first cell that holds none."""
    cells = np.strings.strip(cells.astype(str))
    if decimal_comma:
        # Among decimal commas, a point may separate thousands.
        if (points := (np.strings.find(cells, ".") >= 0) & (cells != "...")).any():
            return int(points.argmax())
        cells = np.strings.replace(cells, ",", ".")
    if not (np.strings.find(cells, "_") >= 0).any():  # which NumPy would pass over
        with contextlib.suppress(ValueError):
            return np.array(np.where(cells == "", "nan", cells).tolist(), np.float64)
    values = np.empty(len(cells))
    for row, cell in enumerate(cells.tolist()):
        if (value := parse_number(cell)) is None:
            return row
        values[row] = value
    return values


def parse_sexagesimal(cell: str) -> tuple[float, str] | None:
    """The value in the unit of its first field, and that unit if the marks tell it."""
    found = _SEXAGESIMAL.fullmatch(cell.replace(",", "."))
    if found is None:
        return None
    sign, whole, mark, minutes, seconds = found.groups()
    # 60 itself comes from programs that round 59.996 up.
    if float(minutes) > 60 or float(seconds or 0) > 60 or (seconds and "." in minutes):
        return None
    value = int(whole) + float(minutes) / 60 + float(seconds or 0) / 3600
    unit = "" if mark in ": " else "hours" if mark in "hHʰ" else "degrees"
    return (-value if sign == "-" else value), unit


def plain_name(name: str) -> str:
    """In lower case, without a unit in brackets, and without punctuation."""
    return re.sub(r"[\W_]", "", bare_name(name).lower())


def bare_name(name: str) -> str:
    return _UNIT.sub("", name)

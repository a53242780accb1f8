"""Named columns, from any kind of file."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats, real_array

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?)", re.IGNORECASE)
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "..."}
_UNIT = re.compile(r"\s*[(\[].*")


def parse_number(cell: str, *, decimal_comma: bool) -> float | None:
    """NaN for a blank or a usual word for one, and None for any other text."""
    if cell.lower() in _MISSING:
        return np.nan
    if decimal_comma:
        cell = cell.replace(",", ".")
    return float(cell.lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else None


def plain_name(name: str) -> str:
    """In lower case, without a unit in brackets, and without punctuation."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name).lower())


@dataclass
class Table:
    path: Path
    names: list[str]  # empty without a header; a known unit follows in brackets
    columns: list[Any]
    preamble: str = ""  # all that stands above the data
    lines: Sequence[int] | None = None  # of each row, in a text file
    decimal_comma: bool = False
    empty_line: int | None = None  # the first that has cells, all of them blank

    def label(self, index: int) -> str:
        return f"column {index + 1}" + (f" ({self.names[index]})" if self.names else "")

    def describe(self) -> str:
        if not self.names:
            return f"it has {len(self.columns)} columns and no header"
        shown = ", ".join(self.names[:30]) + (", …" if len(self.names) > 30 else "")
        return f"its columns are {shown}"

    def recognise(self, usual_names: Iterable[str]) -> int | None:
        """The column with the first of these plain names that there is."""
        plain = [plain_name(name) for name in self.names]
        for name in usual_names:
            if plain.count(name) > 1:
                raise ValueError(
                    f"{self.path} has {plain.count(name)} columns named like {name!r}. Choose one "
                    "by its number."
                )
            if name in plain:
                return plain.index(name)
        return None

    def find(self, key: str) -> int:
        """The column with this name, or this number counted from 1."""
        index: int | None
        if key.isdecimal():
            index = int(key) - 1 if 1 <= int(key) <= len(self.columns) else None
        elif self.names.count(key) == 1:
            index = self.names.index(key)
        else:
            index = self.recognise([plain_name(key)])
        if index is None:
            raise ValueError(
                f"{self.path} has no column {key!r}: {self.describe()}. Numbers count from 1."
            )
        return index

    def choose(self, choices: str | None, roles: Sequence[str]) -> dict[str, int]:
        """The columns that ``--columns role=key,…`` names."""
        chosen = {}
        for choice in choices.split(",") if choices else ():
            role, _, key = (part.strip() for part in choice.partition("="))
            if role not in roles or not key or role in chosen:
                raise ValueError(
                    f"--columns cannot use {choice!r}. Give ROLE=COLUMN pairs with commas between, "
                    f"each role once; the roles are {', '.join(roles)}."
                )
            chosen[role] = self.find(key)
        if len(set(chosen.values())) < len(chosen):
            raise ValueError(f"--columns {choices} names one column twice.")
        return chosen

    def numbers(self, index: int) -> Floats:
        """With NaN for blank cells."""
        column = self.columns[index]
        if column.ndim != 1:
            raise ValueError(f"{self.path}: {self.label(index)} has several values in each row.")
        if column.dtype.kind in "biuf":
            return real_array(column, self.label(index))
        values = np.empty(len(column))
        for row, cell in enumerate(np.ma.filled(column.astype(str), "").tolist()):
            value = parse_number(cell.strip(), decimal_comma=self.decimal_comma)
            if value is None:
                raise ValueError(
                    f"{self.place(row)}: {cell!r} in {self.label(index)} is not a number. Correct "
                    "it or choose another column."
                )
            values[row] = value
        return values

    def complete_numbers(self, index: int) -> Floats:
        values = self.numbers(index)
        if not np.isfinite(values).all():
            row = int(np.isfinite(values).argmin())
            raise ValueError(
                f"{self.place(row)}: {self.label(index)} is blank or infinite. Fill or remove it."
            )
        return values

    def require_no_gaps(self) -> None:
        """Where a row's number is its coordinate, skipping one would shift the rest."""
        jumps = np.flatnonzero(np.diff(self.lines or []) > 1)
        line = self.lines[jumps[0]] + 1 if self.lines and jumps.size else self.empty_line
        if line is not None:
            raise ValueError(
                f"{self.path}, line {line} has no values. Write nan in its cells if it is a gap in "
                "the data, and remove it if not."
            )

    def place(self, row: int) -> str:
        where = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.path}, {where}"

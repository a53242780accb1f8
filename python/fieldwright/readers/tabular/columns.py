"""Named columns, from any kind of file."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, real_array
from fieldwright.model.memory import require_memory
from fieldwright.model.team import ALONE, Team
from fieldwright.readers.tabular.cells import bare_name, parse_numbers, plain_name

# Gives a column's arrays end to end. Only the columns that are used are read from the disk.
Column = Callable[[], Sequence[Any]]

_TRUTH = {"True": "1", "False": "0", "true": "1", "false": "0", "TRUE": "1", "FALSE": "0"}
_PIECE = 2**18  # rows of text that are converted at once


def held(*pieces: Any) -> Column:
    return lambda: pieces


def with_unit(name: str, unit: object) -> str:
    text = "" if unit is None else str(unit).strip()
    return f"{name} [{text}]" if text.strip("-") else name


def is_text(piece: Any) -> bool:
    return piece.dtype.kind not in "biufc"


def as_text(piece: Any) -> NDArray[np.str_]:
    """Stripped, and blank where masked."""
    cells = np.ma.getdata(piece)
    if cells.dtype.kind == "O" and len(cells) and isinstance(cells[0], bytes):
        cells = cells.astype(bytes)
    try:
        cells = cells.astype(str)
    except UnicodeDecodeError:
        cells = np.strings.decode(cells, "utf-8", "replace")
    return np.where(np.ma.getmaskarray(piece), "", np.strings.strip(np.asarray(cells)))


@dataclass
class Table:
    path: Path
    names: list[str]  # empty without a header; a known unit follows in brackets
    columns: list[Column]
    rows: int
    preamble: str = ""  # all that stands above the data
    lines: NDArray[np.int64] | None = None  # of each row, in a text file
    decimal_comma: bool = False
    empty_line: int | None = None  # the first that has cells, all of them blank
    blank_edge: bool = False  # a first or last column without cells was left out
    row_names: Column | None = None  # as R and pandas write them
    cards: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # of a FITS header
    option: str = "--columns"  # that chooses among them, for messages
    first_row: int = 0  # in the file, if this is a piece of its table
    team: Team = ALONE  # whose ranks each hold a share of the rows, in their order

    def label(self, index: int) -> str:
        return f"column {index + 1}" + (f" ({self.names[index]})" if self.names else "")

    def name(self, index: int) -> str:
        return self.names[index] if self.names else ""

    def unit(self, index: int) -> str:
        """What stands in the last brackets of the column's name."""
        found = re.search(r"\[([^][]*)\]\s*$|\(([^()]*)\)[^()]*$", self.name(index))
        return (found[1] or found[2] or "").strip() if found else ""

    def describe(self) -> str:
        if not self.names:
            return f"it has {len(self.columns)} columns and no header"
        shown = ", ".join(self.names[:30]) + (", …" if len(self.names) > 30 else "")
        return f"its columns are {shown}"

    def place(self, row: int) -> str:
        where = (
            f"row {self.first_row + row + 1}" if self.lines is None else f"line {self.lines[row]}"
        )
        return f"{self.path}, {where}"

    def recognise(self, usual_names: Iterable[str]) -> int | None:
        """The column with the first of these plain names that there is."""
        plain = [plain_name(name) for name in self.names]
        for usual in usual_names:
            found = [index for index, name in enumerate(plain) if name == usual]
            # VizieR adds _RAJ2000 beside a catalogue's own RAJ2000.
            own = [index for index in found if not self.names[index].startswith("_")] or found
            if len(own) > 1:
                alike = " and ".join(self.label(index) for index in own)
                raise ValueError(
                    f"{self.path} has several columns named like {usual!r}: {alike}. Choose one "
                    f"by its number with {self.option}."
                )
            if own:
                return own[0]
        return None

    def _lookup(self, key: str) -> int | None:
        if key.isdecimal():
            return int(key) - 1 if 1 <= int(key) <= len(self.columns) else None
        for names in (self.names, [bare_name(name) for name in self.names]):
            if names.count(key) == 1:
                return names.index(key)
        return self.recognise([plain_name(key)]) if plain_name(key) else None

    def find(self, key: str) -> int:
        """The column with this name, or this number counted from 1."""
        if (index := self._lookup(key)) is None:
            raise ValueError(
                f"{self.path} has no column {key!r}: {self.describe()}. Numbers count from 1."
            )
        return index

    def choose_groups(
        self, choices: str | None, roles: Sequence[str], *, split: Sequence[str] = ()
    ) -> dict[str, list[int]]:
        """The columns that ``--columns role=key,…`` names; key:key:… for a role in ``split``."""
        chosen: dict[str, list[int]] = {}
        for choice in choices.split(",") if choices else ():
            role, _, key = (part.strip() for part in choice.partition("="))
            role = role.lower()
            if role not in roles or not key or role in chosen:
                raise ValueError(
                    f"--columns cannot use {choice!r}. Give ROLE=COLUMN pairs with commas between, "
                    f"each role once; the roles are {', '.join(roles)}."
                )
            keys = key.split(":") if role in split and key not in self.names else [key]
            chosen[role] = [self.find(each.strip()) for each in keys]
        used = [index for group in chosen.values() for index in group]
        if len(set(used)) < len(used):
            raise ValueError(f"--columns {choices} names one column twice.")
        return chosen

    def choose(self, choices: str | None, roles: Sequence[str]) -> dict[str, int]:
        """The columns that ``--columns role=key,…`` names."""
        return {role: group[0] for role, group in self.choose_groups(choices, roles).items()}

    def pieces(self, index: int) -> Iterator[tuple[slice, Any]]:
        """Runs of rows with their values. Each is an array of numbers, or a short one of text."""
        require_memory(3 * self.rows, f"A column of {self.rows:,} rows", "Use fewer rows")
        start = 0
        for piece in self.columns[index]():
            ragged = piece.dtype.kind == "O" and len(piece) and isinstance(piece[0], np.ndarray)
            if ragged or piece.size != len(piece):
                raise ValueError(
                    f"{self.path}: {self.label(index)} has several values in each row. Choose "
                    "another column."
                )
            step = _PIECE if is_text(piece) else max(len(piece), 1)
            for offset in range(0, len(piece), step):
                part = piece[offset : offset + step].reshape(-1)
                rows = slice(start + offset, start + offset + len(part))
                yield rows, as_text(part) if is_text(part) else part
            start += len(piece)

    def numbers(self, index: int) -> Floats:
        """With NaN for blank cells."""
        values = np.empty(self.rows)
        for rows, piece in self.pieces(index):
            if not is_text(piece):
                values[rows] = real_array(piece, self.label(index))
                continue
            if np.isin(piece, [*_TRUTH, ""]).all():
                piece = np.array([_TRUTH.get(cell, "") for cell in piece.tolist()])
            parsed = parse_numbers(piece, decimal_comma=self.decimal_comma)
            if isinstance(parsed, int):
                kind = "a number with a decimal comma" if self.decimal_comma else "a number"
                raise ValueError(
                    f"{self.place(rows.start + parsed)}: {str(piece[parsed])[:60]!r} in "
                    f"{self.label(index)} is not {kind}. Correct it or choose another column."
                )
            values[rows] = parsed
        return values

    def complete_numbers(self, index: int, kept: NDArray[np.bool_] | None = None) -> Floats:
        """Of all rows, or of those that are kept."""
        values = self.numbers(index)
        flawed = ~np.isfinite(values) & (True if kept is None else kept)
        if flawed.any():
            raise ValueError(
                f"{self.place(int(flawed.argmax()))}: {self.label(index)} is blank or infinite. "
                "Fill or remove it."
            )
        return values if kept is None else values[kept]

    def require_no_gaps(self) -> None:
        """Where a row's number is its coordinate, skipping one would shift the rest."""
        line = self.empty_line
        if self.lines is not None and (jumps := np.flatnonzero(np.diff(self.lines) > 1)).size:
            line = self.lines[jumps[0]] + 1
        if line is not None:
            raise ValueError(
                f"{self.path}, line {line} has no values. Write nan in its cells if it is a gap in "
                "the data, and remove it if not."
            )
        if self.row_names is not None and not any(map(is_text, pieces := self.row_names())):
            steps = np.diff(np.concatenate(pieces))
            if (steps != 1).any():
                raise ValueError(
                    f"{self.place(int((steps != 1).argmax()) + 1)}: the rows' numbers skip, so "
                    "they may be times. Name their column in the header, or remove it."
                )

    def part(self, rows: slice) -> Self:
        """Of a table whose columns are each one array, which may be mapped from the disk."""

        def cut(column: Column) -> Column:
            return lambda: [column()[0][rows]]

        own = range(self.rows)[rows]
        columns = list(map(cut, self.columns))
        return dataclasses.replace(self, columns=columns, rows=len(own), first_row=own.start)

    def share(self, team: Team) -> Self:
        """Likewise, this rank's rows."""
        return self if team.size == 1 else self.part(team.share(self.rows))

    def with_masks_applied(self) -> Self:
        """astropy may write which cells of z are blank in a column z.mask."""
        names, columns = list(self.names), list(self.columns)

        def masked(index: int, mask: int) -> Column:
            def read() -> list[Any]:
                blank = self.numbers(mask) != 0
                return [np.ma.array(piece, mask=blank[rows]) for rows, piece in self.pieces(index)]

            return read

        for mask, name in enumerate(self.names):
            stem = re.sub(r"\.mask( \[[^][]*\])?$", "", name)
            owners = [
                index
                for index, other in enumerate(self.names)
                if stem != name and (other == stem or other.startswith(f"{stem} ["))
            ]
            if owners:
                columns[owners[0]] = masked(owners[0], mask)
                # Whatever follows a unit is passed over, so "u (m).mask" would be a second u.
                names[mask] = f"{bare_name(stem)}.mask"
        return dataclasses.replace(self, names=names, columns=columns)


def from_array(path: Path, array: Any) -> Table:
    if array.dtype.names and array.ndim == 1:
        names = list(array.dtype.names)
        return Table(path, names, [held(array[name]) for name in names], len(array))
    if array.dtype.names or array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"{path} holds an array of shape {array.shape}, which is not a table.")
    return Table(path, [], [held(each) for each in array.reshape(len(array), -1).T], len(array))

"""Text tables of every dialect. A block at a time, `clean` splits the rows, or else astropy."""

import functools
import itertools
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import warn
from fieldwright.model.memory import require_memory
from fieldwright.model.team import ALONE, Team
from fieldwright.readers import files
from fieldwright.readers.tabular import clean
from fieldwright.readers.tabular import layout as layouts
from fieldwright.readers.tabular.cells import CLOCK, DATE, parse_number, parse_numbers
from fieldwright.readers.tabular.columns import Table, as_text, held, is_text
from fieldwright.readers.tabular.containers import described_columns, from_astropy
from fieldwright.readers.tabular.layout import Layout, split_cells

_COMMENT = re.compile(rf"\s+(?!{layouts.SPREADSHEET_ERROR})#.*")
_EMPTY_CELLS = re.compile(r'[,;|"\t][\s,;|"]*')
_OPEN_QUOTE = re.compile(r'(^|[\s,;|])"')
_MOMENT = rf"({DATE}(?:,? +{CLOCK})?)"
_SPACED_NUMBER = r"(?:[-+.\d][^\s,;|]*|nan)"
_SPACED_DATE = re.compile(
    rf"(?im)^( *(?:{_SPACED_NUMBER} +)*?){_MOMENT}((?: +{_SPACED_NUMBER})+ *)$"
)
_DELIMITED_DATE = re.compile(rf"(?im)(^ *|(?<=[,;|\t]) *){_MOMENT}( *)(?=[,;|\t]|$)")
_SUMMARY = re.compile(
    r'[\s,;|"]*((grand |sub-?)?totals?|sum|mean|average|summe|gesamt):?"?\s*([,;|\s]|$)',
    re.IGNORECASE,
)

# Formats of fixed width, which astropy reads whole, by a line that only they have.
_FIXED_WIDTH = {
    "cds": re.compile(r"^Byte-by-byte Description of file", re.MULTILINE | re.IGNORECASE),
    "ipac": re.compile(r"^\|( *(double|real|float|int|long|char|date) *\|)+ *$", re.MULTILINE),
}
_BYTES_PER_CHARACTER = 20  # that astropy takes for them

# With this many rows whose last cells have one form, a shorter cell at the very end was cut.
_TELLING_ROWS = 5
_LAST_ROWS = 20
_DIGIT = re.compile(r"\d")


class _Rows:
    """The lines of a file that may hold data, and their numbers."""

    def __init__(self, blocks: Iterator[str]) -> None:
        self.blocks = blocks
        self.top: list[str] = []  # all lines, as far as the layout is judged
        self.empty_lines: list[int] = []  # with cells, all of them blank
        self.ends_in_row = False  # rather than in a line break
        self.characters = 0
        self._first = 1  # the number of the next block's first line

    def head(self) -> tuple[list[str], NDArray[np.int64]]:
        """Of as many blocks as it takes to judge the layout."""
        rows: list[str] = []
        numbers = [np.zeros(0, np.int64)]
        while len(rows) < layouts.HEAD and (block := next(self.blocks, None)) is not None:
            self.top += block.removesuffix("\n").split("\n")
            more, their_numbers = self.sift(block)
            rows += more
            numbers.append(their_numbers)
        return rows, np.concatenate(numbers)

    def sift(self, block: str) -> tuple[list[str], NDArray[np.int64]]:
        lines, first = block.removesuffix("\n").split("\n"), self._first
        kept = [
            i for i, line in enumerate(lines) if line[:1].isalnum() or self._keeps(line, first + i)
        ]
        numbers = self.take(block, len(lines))[kept]
        self.ends_in_row &= kept[-1:] == [len(lines) - 1]
        return [_without_comment(lines[i]) if "#" in lines[i] else lines[i] for i in kept], numbers

    def take(self, block: str, lines: int) -> NDArray[np.int64]:
        """The numbers of all its lines."""
        self.characters += len(block)
        self.ends_in_row = not block.endswith("\n")
        self._first += lines
        return np.arange(self._first - lines, self._first, dtype=np.int64)

    def blocks_with(self, lines: range) -> Iterator[str]:
        """Those that hold these lines, or the last few before them."""
        for block in self.blocks:
            if self._first >= lines.stop:
                return
            if lines.start > _LAST_ROWS:
                count = block.count("\n") + (not block.endswith("\n"))
                if self._first + count <= lines.start - _LAST_ROWS:
                    self.take(block, count)
                    continue
            yield block

    def _keeps(self, line: str, number: int) -> bool:
        if layouts.may_hold_data(line):
            return True
        if _EMPTY_CELLS.fullmatch(line):
            self.empty_lines.append(number)
        return False


def _without_comment(line: str) -> str:
    """A # within quotation marks starts none."""
    found = (each for each in _COMMENT.finditer(line) if line.count('"', 0, each.start()) % 2 == 0)
    return next((line[: each.start()] for each in found), line)


def _without_summaries(
    path: Path, rows: list[str], numbers: NDArray[np.int64]
) -> tuple[list[str], NDArray[np.int64]]:
    """A spreadsheet's row of totals has the cells of a datum, and would pass for one."""
    found = [
        index for index, row in enumerate(rows) if not row[0].isdigit() and _SUMMARY.match(row)
    ]
    if not found:
        return rows, numbers
    others = f", as are {len(found) - 1:,} like it" if len(found) > 1 else ""
    warn(
        f"{path}, line {numbers[found[0]]}: {rows[found[0]].strip()[:40]!r} is taken as a summary "
        f"of other rows and left out{others}. If it is a datum, change its first word."
    )
    numbers_left = np.delete(np.arange(len(rows)), found)
    return [rows[index] for index in numbers_left], numbers[numbers_left]


def _compact(column: Any, layout: Layout) -> Any:
    """Numbers as floats, and text in as few bytes as it allows."""
    if not is_text(column):
        return np.ma.filled(column, np.nan)
    cells = as_text(column)
    if parse_number(str(cells[0]), decimal_comma=layout.decimal_comma) is not None:
        values = parse_numbers(cells, decimal_comma=layout.decimal_comma)
        if not isinstance(values, int) and not np.isnan(values).all():
            return values
    try:
        return cells.astype(bytes)
    except UnicodeEncodeError:
        return cells


def _split_columns(
    path: Path, layout: Layout, rows: list[str], numbers: NDArray[np.int64]
) -> list[Any]:
    if columns := clean.split_columns("\n".join(rows), layout):
        return columns
    from astropy.io import ascii as astropy_ascii

    # astropy would strip tabs that mark blank cells.
    delimiter = "\x01" if layout.delimiter == "\t" else layout.delimiter
    # A first row of fractions keeps it from trying integers, among which -00 degrees loses its
    # sign. With decimal commas it is text, so that no point passes for a decimal mark.
    leading = delimiter.join(["x" if layout.decimal_comma else "0.5"] * layout.width)
    body = "\n".join([leading, *rows, ""])
    body = body.replace("\t", delimiter if layout.delimiter == "\t" else " ")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of numbers too small for a float
            table = astropy_ascii.read(
                body if body.isascii() else body.split("\n"),
                format="no_header",
                fast_reader="force" if body.isascii() else False,  # the C reader takes only ASCII
                delimiter=delimiter,
                comment=None,
                guess=False,
            )
        if (len(table) - 1, len(table.columns)) == (len(rows), layout.width):
            return [_compact(column.data[1:], layout) for column in table.columns.values()]
    except (ValueError, astropy_ascii.cparser.CParserError):
        pass
    for number, row in zip(numbers, rows, strict=True):
        if _OPEN_QUOTE.search(row) and row.count('"') % 2:
            raise ValueError(
                f"{path}, line {number}: a quotation mark is not closed. Keep each row on one line."
            )
        if len(split_cells(row, layout.delimiter)) != layout.width:
            raise ValueError(
                f"{path}, line {number}: {row.strip()[:60]!r} does not have the {layout.width} "
                "cells of the other rows. Complete it, with nan for a gap, or start it with #."
            )
    raise ValueError(f"{path} cannot be split into cells. Check its quotation marks.")


def _batches(
    path: Path,
    layout: Layout,
    head: tuple[list[str], NDArray[np.int64]],
    source: _Rows,
    lines: range,
    *,
    may_have_summaries: bool,
) -> Iterator[tuple[list[Any], NDArray[np.int64], list[str]]]:
    """Of each block with data: its columns, their lines' numbers, and its last rows as text."""
    for block in itertools.chain([None], source.blocks_with(lines)):
        if block and (columns := clean.split_columns(block, layout)):
            ending = block.removesuffix("\n").rsplit("\n", _LAST_ROWS)[-_LAST_ROWS:]
            yield columns, source.take(block, len(columns[0])), ending
            continue
        batch = head if block is None else source.sift(block)
        rows, numbers = _without_summaries(path, *batch) if may_have_summaries else batch
        if rows:
            yield _split_columns(path, layout, rows, numbers), numbers, batch[0][-_LAST_ROWS:]


def _require_whole_end(path: Path, layout: Layout, rows: list[str]) -> None:
    """Of a file without a last line break: 1.7E+02 cut to 1.7 would pass for a number."""
    cells = (split_cells(row, layout.delimiter)[-1] for row in rows[-_LAST_ROWS:])
    *forms, last = (_DIGIT.sub("0", cell.partition(".")[2]).replace("-", "+") for cell in cells)
    usual = forms[0] if len(forms) >= _TELLING_ROWS and len(set(forms)) == 1 else ""
    if len(usual) > 2 and last != usual and usual.startswith(last):
        raise ValueError(
            f"{path} seems cut short in its last number: {rows[-1].strip()[-40:]!r}. Fetch it "
            "again or, if it is whole, end it with a line break."
        )


def _read_fixed_width(path: Path, style: str) -> Table:
    from astropy.io import ascii as astropy_ascii

    size = _BYTES_PER_CHARACTER * files.content_size(path)
    require_memory(size / 8, f"Reading {path}", "Save it as FITS or CSV")
    lines = "".join(files.text_blocks(path)).rstrip().split("\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of units that astropy does not know
        try:
            table = astropy_ascii.read(lines, format=style, guess=False)
        except (ValueError, IndexError) as error:
            raise files.damaged(path, error) from None
    return from_astropy(path, table, "")


def _ecsv_header(path: Path, lines: list[str]) -> tuple[Layout, list[str]]:
    above = itertools.takewhile(lambda line: not layouts.may_hold_data(line), lines[1:])
    try:
        names, header = described_columns([line[2:] for line in above if line[:2] == "# "])
    except ValueError as error:
        raise files.damaged(path, error) from None
    names = [re.sub(r"^\w+\.(ra|dec|l|b)\b", r"\1", name) for name in names]  # of a SkyCoord
    return Layout(header.get("delimiter", " "), len(names), [], False, (0, 0)), names


def _is_blank(piece: Any) -> bool:
    return bool((as_text(piece) == "" if is_text(piece) else np.isnan(piece)).all())


def _drop_unnamed_edges(table: Table, first_cells: list[str]) -> Table:
    """Row names, and what a delimiter at the edge of each line leaves, are not columns."""
    for edge in (-1, 0):
        if len(table.columns) < 2 or table.name(edge):
            continue
        pieces = table.columns[edge]()
        blank = not first_cells[edge] and not table.team.any(not all(map(_is_blank, pieces)))
        table.blank_edge |= blank
        names_rows = bool(edge == 0 and table.names) and not table.team.any(
            not all(is_text(piece) or (piece == piece.round()).all() for piece in pieces)
        )
        if blank or names_rows:
            column = table.columns.pop(edge)
            table.names = table.names[1:] if edge == 0 else table.names[:-1]
            table.row_names = None if blank else column
    return table


def _with_quoted_dates(start: str, blocks: Iterator[str]) -> tuple[str, Iterator[str]]:
    """Those that hold blanks, unless the header names their parts one by one."""
    pattern = _DELIMITED_DATE
    if found := _SPACED_DATE.search(start, 0, 100_000):
        pattern = _SPACED_DATE
        header = start[: found.start()].strip().rpartition("\n")[2].lstrip("#%! ")
        if len(re.sub(r" [(\[].*?[)\]]", "", header).split()) == len(found[0].split()):
            return start, blocks
    found = found or pattern.search(start, 0, 100_000)
    if found is None or " " not in found[2]:
        return start, blocks
    quoted = functools.partial(pattern.sub, r'\1"\2"\3')
    return quoted(start), map(quoted, blocks)


def _own_lines(path: Path, team: Team) -> range:
    """The numbers of this rank's. The last rank's are open at the end."""
    count = sum(block.count("\n") for block in files.text_blocks(path)) if team.size > 1 else 0
    own = team.share(count)
    return range(own.start + 1, sys.maxsize if team.rank == team.size - 1 else own.stop + 1)


def read(path: Path, *, join_dates: bool = False, team: Team = ALONE) -> Table:
    return next(read_pieces(path, None, join_dates=join_dates, team=team))


def read_pieces(
    path: Path, size: int | None, *, join_dates: bool = False, team: Team = ALONE
) -> Iterator[Table]:
    """Each of the fewest blocks that have ``size`` rows. With None, the whole table is one."""
    blocks = files.text_blocks(path)
    start = next(blocks, "")
    for style, mark in _FIXED_WIDTH.items():
        if mark.search(start, 0, 100_000):
            yield _read_fixed_width(path, style).share(team)
            return
    if join_dates:
        start, blocks = _with_quoted_dates(start, blocks)
    source = _Rows(itertools.chain([start], blocks))
    rows, numbers = source.head()
    if is_ecsv := start.startswith("# %ECSV"):
        (layout, names), first = _ecsv_header(path, source.top), 1
    else:
        layout = layouts.find_layout(path, rows)
        first = layouts.first_data_row(layout, rows)
    numbered = not is_ecsv and layouts.is_numbered_header(path, layout, rows[first : first + 2])
    rows, numbers = rows[first + numbered :], numbers[first + numbered :]
    if not rows:
        yield Table(path, [], [], 0)
        return
    above = source.top[: numbers[0] - 1]
    if numbered:
        names = ["", *map(str, range(layout.width - 1))]
    elif not is_ecsv:
        names = layouts.find_names(layout, above, rows)
        layouts.warn_of_thousands(path, layout, rows)
    worded = [number for number, line in enumerate(above, 1) if any(map(str.isalpha, line))]
    header_line = worded[-1] if names and worded else 0
    first_cells = split_cells(rows[0], layout.delimiter)
    may_have_summaries = not is_ecsv and not _SUMMARY.match(rows[0])

    pieces: list[list[Any]] = []
    lines: list[NDArray[np.int64]] = []

    def gathered() -> Table:
        table = Table(
            path,
            names,
            [held(*column) for column in zip(*pieces, strict=True)],
            sum(map(len, lines)),
            "\n".join(above),
            np.concatenate(lines),
            layout.decimal_comma,
            next((number for number in source.empty_lines if number > header_line), None),
            team=team,
        )
        return _drop_unnamed_edges(table, first_cells)

    last_rows: list[str] = []
    own = _own_lines(path, team)
    batches = _batches(
        path, layout, (rows, numbers), source, own, may_have_summaries=may_have_summaries
    )
    for columns, numbers, ending in batches:
        if size is not None and sum(map(len, lines)) >= size:
            yield gathered()
            pieces, lines = [], []
        kept = slice(*np.searchsorted(numbers, [own.start, own.stop]))
        pieces.append([column[kept] for column in columns])
        lines.append(numbers[kept])
        last_rows = last_rows[-_LAST_ROWS:] + ending
        if len(pieces) == 1 and size is None:
            taken = 2 * numbers.nbytes + sum(piece.nbytes for piece in columns)
            needed = taken * files.content_size(path) / source.characters / team.size
            require_memory(needed / 8, f"Reading {path}", "Keep fewer columns, or save it as FITS")
    ends_in_row = source.ends_in_row and team.rank == team.size - 1
    if ends_in_row and is_ecsv:  # which programs write, not people
        raise files.damaged(path, "its last row does not end in a line break")
    if ends_in_row:
        _require_whole_end(path, layout, last_rows)
    yield gathered()

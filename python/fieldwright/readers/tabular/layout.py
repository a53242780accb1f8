"""Finds how a text table is laid out: its delimiter, its header and where its data start."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from fieldwright.model.inputs import warn
from fieldwright.readers.tabular.cells import parse_number, parse_sexagesimal
from fieldwright.readers.tabular.columns import with_unit

# In order of preference where several fit equally well. A space stands for any run of blanks.
_DELIMITERS = ("|", ";", "\t", ",", " ")
_SAMPLE = 100
HEAD = 1000  # rows from which the layout is judged

SPREADSHEET_ERROR = r"#(N/A|[A-Z/0]+[!?])"
_NOT_DATA = re.compile(r"""\s*([#%!].*|//.*|[\s,;|"]*|[-=+|:\s]*(-{4}|={4})[-=+|:\s]*)""")
_COMMA_NUMBER = re.compile(r"[+-]?\d*,\d+([ed][+-]?\d+)?", re.IGNORECASE)
_POINT_NUMBER = re.compile(r"[+-]?\d*\.\d+([ed][+-]?\d+)?", re.IGNORECASE)
_SPOILT_NUMBER = re.compile(rf"^[-+.]*\d|\d[.,]\d+$|^{SPREADSHEET_ERROR}")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_UNIT = re.compile(
    r"|-+|[(\[].*|deg(rees?)?|rad(ians?)?|hours?|[hd]:m:s|arc(min|sec)|k?m/s|mag|(h/|1/)?mpc\S*|"
    r"[mu]?jy|[kmg]?lambda|s|d|days?|yr",
    re.IGNORECASE,
)


def may_hold_data(line: str) -> bool:
    """False for a comment, a rule and an empty row."""
    return not _NOT_DATA.fullmatch(line) or re.match(SPREADSHEET_ERROR, line) is not None


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _is_number(cell: str) -> bool:
    """Or an angle."""
    value = parse_number(cell, decimal_comma=True)
    if value is None:
        return parse_sexagesimal(cell) is not None
    return not math.isnan(value) or cell.lower() == "nan"


def _is_text(cell: str) -> bool:
    return parse_number(cell, decimal_comma=True) is None and parse_sexagesimal(cell) is None


@dataclass
class Layout:
    delimiter: str
    width: int
    numeric: list[int]  # the columns that mostly hold numbers
    decimal_comma: bool
    score: tuple[int, float]

    def is_clean_row(self, cells: list[str]) -> bool:
        return (
            len(cells) == self.width
            and not any(_is_text(cells[column]) for column in self.numeric)
            and any(_is_number(cells[column]) for column in self.numeric)
        )

    def is_damaged_row(self, cells: list[str]) -> bool:
        """Too much like data to be passed over as a title."""
        numbers = sum(_is_number(cell) for cell in cells)
        if self.width == 1:
            return bool(_SPOILT_NUMBER.search(" ".join(cells))) or not any(map(_is_text, cells))
        if len(cells) == self.width:
            missing = not any(map(_is_text, cells)) and not all(map(_UNIT.fullmatch, cells))
            return missing or 2 * numbers >= len(self.numeric)
        return 2 * numbers > len(cells)


def _try_delimiter(sample: list[str], delimiter: str) -> Layout:
    rows = [split_cells(line, delimiter) for line in sample]
    widths = Counter(len(row) for row in rows if any(map(_is_number, row)))
    width = widths.most_common(1)[0][0] if widths else 0
    rows = [row for row in rows if len(row) == width and any(map(_is_number, row))]
    numeric = [
        index
        for index, column in enumerate(zip(*rows, strict=True))
        if sum(map(_is_number, column)) >= max(1, sum(map(_is_text, column)))
    ]
    cells = [row[index] for row in rows for index in numeric]
    decimal_comma = any(map(_COMMA_NUMBER.fullmatch, cells)) and not any(
        map(_POINT_NUMBER.fullmatch, cells)
    )
    # The right delimiter gives even rows and leaves the least text in which numbers are hidden.
    in_numbers = sum(sum(map(str.isdigit, cell)) for cell in cells if not _is_text(cell))
    absent = width < 2 and delimiter != " "
    score = (0, 0.0) if absent or not numeric else (1, in_numbers * len(rows) / len(sample))
    return Layout(delimiter, width, numeric, decimal_comma, score)


def find_layout(path: Path, candidates: list[str]) -> Layout:
    """From the lines that may hold data."""
    head = candidates[:HEAD]
    sample = head[:: max(1, len(head) // _SAMPLE)] + head[-3:]
    layouts = [_try_delimiter(sample, delimiter) for delimiter in _DELIMITERS]
    # Blanks also split sexagesimal angles and names, so a mark that splits evenly beats them.
    marked = [layout for layout in layouts[:3] if layout.score[0]]
    rows = [line for line in sample if any(mark.delimiter in line for mark in marked)]
    best = max(marked if 2 * len(rows) > len(sample) else layouts, key=lambda found: found.score)
    if not best.numeric:
        raise ValueError(
            f"{path} holds no table of numbers. Give one row on each line, with blanks, commas, "
            "semicolons, tabs or | between the cells."
        )
    # 10,5 is two whole numbers or one with a decimal comma, and only a header can tell.
    lone = layouts[-1]
    if (best.delimiter, best.width, lone.width, lone.decimal_comma) == (",", 2, 1, True):
        first = first_data_row(lone, head)
        if first and len(_header_cells(head[first - 1], best)) == 1:
            return lone
    return best


def warn_of_thousands(path: Path, layout: Layout, rows: list[str]) -> None:
    if not layout.decimal_comma or layout.delimiter == ";":
        return
    cells = [cell for row in rows[:HEAD] for cell in split_cells(row, layout.delimiter)]
    with_commas = list(filter(_COMMA_NUMBER.fullmatch, cells))
    if with_commas and all(map(_THOUSANDS.fullmatch, with_commas)):
        warn(
            f"In {path}, the comma of {with_commas[0]} is taken as a decimal mark. If it separates "
            "thousands, save the file without such commas."
        )


def is_numbered_header(path: Path, layout: Layout, rows: list[str]) -> bool:
    """pandas heads the columns of an array 0, 1, 2, …, after a blank for its row names."""
    if len(rows) < 2 or layout.width < 3:
        return False
    first, second = (split_cells(row, layout.delimiter) for row in rows[:2])
    counting = [str(number) for number in range(layout.width)]
    if first == counting and all(map(_POINT_NUMBER.fullmatch, second)):
        warn(f"The row 0, 1, 2, … in {path} is taken as data. If it is a header, start it with #.")
    return first == ["", *counting[:-1]] and second[0] == "0"


def first_data_row(layout: Layout, candidates: list[str]) -> int:
    rows = (split_cells(line, layout.delimiter) for line in candidates)
    first = next((index for index, cells in enumerate(rows) if layout.is_clean_row(cells)), 0)
    while first > 0 and layout.is_damaged_row(split_cells(candidates[first - 1], layout.delimiter)):
        first -= 1
    return first


def _header_cells(line: str, layout: Layout) -> list[str]:
    line = re.sub(r"^\s*([#%!]+|//) *", "", line)
    if re.match(r"\s*1:\S", line):  # CLASS numbers its columns
        return [name.strip() for name in re.split(r"(?:^|\s)\d+:", line)[1:]]
    cells = split_cells(line, layout.delimiter)
    if len(cells) == layout.width or (layout.delimiter != " " and len(cells) > 1):
        return cells
    # Blanks, or commas in a comment, with each unit in brackets joined to its name.
    return [name.strip('"') for name in re.findall(r'"[^"]*"|[^\s,]+(?:\s+[(\[]\S+)?', line)]


def _are_row_names(layout: Layout, header: str, first_cells: list[str]) -> bool:
    """R leaves the column of row names out of the header."""
    if not may_hold_data(header):
        return False
    numbered = all(map(str.isdecimal, first_cells)) and len(set(first_cells)) == len(first_cells)
    return (numbered and first_cells[0] == "1") or (
        '"' in header and (numbered or 0 not in layout.numeric)
    )


def find_names(layout: Layout, above: list[str], rows: list[str]) -> list[str]:
    """From the lines above the data. A column that has no name gets an empty one."""
    cells_below = [split_cells(row, layout.delimiter) for row in rows[:_SAMPLE]]
    headers = []
    for line in [line for line in reversed(above) if any(map(str.isalpha, line))][:4]:
        cells = _header_cells(line, layout)
        if len(cells) == layout.width + 1 and not cells[-1]:
            cells.pop()
        elif len(cells) == layout.width - 1:
            if not any(row[-1] for row in cells_below):  # each row ends in a delimiter
                cells.append("")
            elif _are_row_names(layout, line, [row[0] for row in cells_below]):
                cells.insert(0, "")
        if len(cells) == layout.width:
            headers.append(cells)
    if len(headers) > 1:
        stated = [cell for cell in headers[0] if cell]
        if 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in stated) > len(stated):
            units = (re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell) for cell in headers[0])
            return [with_unit(name, unit) for name, unit in zip(headers[1], units, strict=True)]
    return headers[0] if headers else []

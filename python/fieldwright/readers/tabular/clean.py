"""The quick way through rows that hold nothing but plain cells: a compiled parser.

It gives the values that `text` would, or else declines. So it reports no errors of its own.
"""

import itertools
import re
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fieldwright.readers.tabular.cells import parse_number
from fieldwright.readers.tabular.layout import Layout, split_cells

# From so many characters on, pyarrow repays its import. It cannot split at runs of blanks.
_LONG = 2**21

# How words start that only some parsers take as numbers.
_DISPUTED = re.compile(r"[+-]?(0x|inf|nan)", re.IGNORECASE)
_NAN_WITH_PAYLOAD = re.compile(r"nan\(", re.IGNORECASE)

# How a row of totals may start, in lower case.
_SUMMARY_STARTS = np.array(["ave", "ges", "gra", "mea", "sub", "sum", "tot"], "S4").view(np.uint32)


def _by_numpy(text: str, delimiter: str, numeric: list[bool]) -> list[Any]:
    kinds = np.dtype([("", np.float64 if is_number else object) for is_number in numeric])
    mark = None if delimiter == " " else delimiter
    rows = np.loadtxt(text.split("\n"), kinds, comments=None, delimiter=mark, ndmin=1)
    return [
        rows[name].astype(np.float64 if is_number else bytes)
        for name, is_number in zip(kinds.names or (), numeric, strict=True)
    ]


def _arrow_numbers(column: Any) -> Any:
    """From its buffers, since its own conversion imports pandas."""
    present, data = column.buffers()
    values = np.frombuffer(data, np.float64, len(column))
    if not column.null_count:
        return values
    bits = np.unpackbits(np.frombuffer(present, np.uint8), count=len(column), bitorder="little")
    return np.where(bits, values, np.nan)


def _arrow_text(column: Any) -> Any:
    _, offsets, data = column.buffers()
    ends = np.frombuffer(offsets, np.int32, len(column) + 1)
    lengths = np.diff(ends)
    width = int(lengths.max())
    letters = np.concatenate([np.frombuffer(data, np.uint8), np.zeros(width, np.uint8)])
    cells = sliding_window_view(letters, width)[ends[:-1]]
    for place in range(lengths.min(), width):
        cells[:, place] *= lengths > place
    return cells.view(f"S{width}").ravel()


def _by_arrow(content: bytes, delimiter: str, numeric: list[bool]) -> list[Any]:
    import pyarrow
    from pyarrow import csv

    kinds = {
        str(index): pyarrow.float64() if is_number else pyarrow.binary()
        for index, is_number in enumerate(numeric)
    }
    table = csv.read_csv(
        pyarrow.BufferReader(content),
        csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=list(kinds)),
        csv.ParseOptions(delimiter=delimiter, quote_char=False),
        csv.ConvertOptions(column_types=kinds, null_values=[""]),
        pyarrow.system_memory_pool(),
    )
    return [
        (_arrow_numbers if is_number else _arrow_text)(column.chunk(0))
        for column, is_number in zip(table.columns, numeric, strict=True)
    ]


def _starts_only_data(first: Any) -> bool:
    """Whether, by the first column, no row is a comment, a rule, a row of totals or empty."""
    if first.dtype.kind == "f":
        return not np.isnan(first).any()
    starts = first.astype("S3").astype("S4")
    if not np.strings.isalnum(starts.astype("S1")).all():
        return False
    in_lower_case = starts.view(np.uint32) | np.frombuffer(b"   \0", np.uint32)
    return not any((in_lower_case == start).any() for start in _SUMMARY_STARTS)


def split_columns(text: str, layout: Layout) -> list[Any] | None:
    """Floats or bytes, with a value for every line of the text; or None."""
    if layout.decimal_comma or not text.isascii() or '"' in text or "#" in text:
        return None
    if "(" in text and _NAN_WITH_PAYLOAD.search(text):
        return None
    delimiter, text = layout.delimiter, text if text.endswith("\n") else f"{text}\n"
    if delimiter == " ":
        text = text.replace("\t", " ")
    cells = split_cells(text[: text.index("\n")], delimiter)
    if len(cells) != layout.width or not cells[0]:
        return None
    numeric, content = [parse_number(cell) is not None for cell in cells], text.encode("ascii")
    if any(map(_DISPUTED.match, itertools.compress(cells, np.logical_not(numeric)))):
        return None
    try:
        if delimiter != " " and len(text) >= _LONG:
            columns = _by_arrow(content, delimiter, numeric)
        else:
            columns = _by_numpy(text, delimiter, numeric)
    except ValueError:
        return None
    # Any more are empty lines, or characters that only some parsers take as blanks.
    controls = np.count_nonzero(np.frombuffer(content, np.uint8) < ord(" "))
    if controls != len(columns[0]) * (layout.width if delimiter == "\t" else 1):
        return None
    if " " in text:
        columns = [each if each.dtype.kind == "f" else np.strings.strip(each) for each in columns]
    return columns if _starts_only_data(columns[0]) else None

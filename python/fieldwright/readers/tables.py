"""The one path by which every table is read."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.readers import text_layout
from fieldwright.readers.files import file_kind, open_fits, read_npy, read_text
from fieldwright.readers.table import Table

_COMMENT = re.compile(rf"\s+(?!{text_layout.SPREADSHEET_ERROR})#.*")
_EMPTY_CELLS = re.compile(r'[,;|"\t][\s,;|"]*')
_TYPOGRAPHY = {"\r\n": "\n", "\r": "\n", "−": "-", "\xa0": " ", "\x1a": "", "\ufeff": ""}


def read_table(path: Path) -> Table:
    kind = file_kind(path)
    if kind == "text":
        return _read_text_table(path)
    if kind == "npy":
        array = read_npy(path)
        if array.dtype.names:
            return Table(path, list(array.dtype.names), [array[name] for name in array.dtype.names])
        if array.ndim not in (1, 2) or array.size == 0:
            raise ValueError(f"{path} holds an array of shape {array.shape}, which is not a table.")
        return Table(path, [], list(array.reshape(len(array), -1).T))
    from astropy.table import Table as AstropyTable

    with open_fits(path) as hdus:
        hdu = first_table(hdus, path)
        return _from_astropy(path, AstropyTable.read(hdu), repr(hdu.header))


def first_table(hdus: Any, path: Path) -> Any:
    for hdu in hdus:
        if not hdu.is_image and hdu.header.get("XTENSION") in ("BINTABLE", "TABLE"):
            return hdu
    raise ValueError(f"{path} is a FITS file without a table. Check that it is the right file.")


def _from_astropy(path: Path, table: Any, preamble: str) -> Table:
    columns = list(table.columns.values())
    names = [item.name + (f" [{item.unit}]" if item.unit else "") for item in columns]
    return Table(path, names, columns, preamble)


def _read_text_table(path: Path) -> Table:
    from astropy.io import ascii as astropy_ascii

    text = read_text(path)
    for typed, plain in _TYPOGRAPHY.items():
        text = text.replace(typed, plain)
    lines = text.split("\n")
    if text.startswith("# %ECSV"):
        return _from_astropy(path, astropy_ascii.read(lines, format="ecsv"), "")
    del text
    numbers = [number for number, line in enumerate(lines, 1) if text_layout.may_hold_data(line)]
    rows = [_without_comment(lines[number - 1]) for number in numbers]
    layout = text_layout.find_layout(path, rows)
    first = text_layout.first_data_row(layout, rows)
    rows, numbers, above = rows[first:], numbers[first:], lines[: numbers[first] - 1]
    names = text_layout.find_names(
        layout, above, text_layout.split_cells(rows[0], layout.delimiter)
    )
    columns = _parse_columns(path, layout, rows, numbers)

    # Row names, and what a delimiter at the edge of each line leaves, are not columns.
    kept = [
        index
        for index, column in enumerate(columns)
        if (names and names[index])
        or not ((index == 0 and names) or (index in (0, layout.width - 1) and _is_blank(column)))
    ]
    return Table(
        path,
        [names[index] for index in kept] if names else [],
        [columns[index] for index in kept],
        "\n".join(above),
        numbers,
        layout.decimal_comma,
        next(
            (number for number, line in enumerate(lines, 1) if _EMPTY_CELLS.fullmatch(line)), None
        ),
    )


def _is_blank(column: Any) -> bool:
    return bool(np.ma.getmaskarray(column).all())


def _without_comment(line: str) -> str:
    return _COMMENT.sub("", line) if "#" in line and '"' not in line else line


def _parse_columns(
    path: Path, layout: text_layout.Layout, rows: list[str], numbers: list[int]
) -> list[Any]:
    from astropy.io import ascii as astropy_ascii

    # astropy's C reader takes ASCII alone, and would strip tabs that mark blank cells.
    delimiter = "\x01" if layout.delimiter == "\t" else layout.delimiter
    body = "\n".join([*rows, ""]).replace("\t", delimiter if layout.delimiter == "\t" else " ")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of identifiers too long for an integer
            table = astropy_ascii.read(
                body.encode("ascii", "replace").decode(),
                format="fast_no_header",
                delimiter=delimiter,
                comment=None,
                guess=False,
            )
        if (len(table), len(table.columns)) == (len(rows), layout.width):
            return list(table.columns.values())
    except (ValueError, astropy_ascii.cparser.CParserError):
        pass
    for number, row in zip(numbers, rows, strict=True):
        width = len(text_layout.split_cells(row, layout.delimiter))
        if width != layout.width or row.count('"') % 2:
            raise ValueError(
                f"{path}, line {number}: {row.strip()[:60]!r} does not have the {layout.width} "
                "cells of the other rows. Complete it, with nan for a gap, or start it with #."
            )
    raise ValueError(f"{path} cannot be read as a table. Check its quotation marks.")

"""A long table as a series of short ones, so that it is never held whole."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from fieldwright.readers import files
from fieldwright.readers.tabular import containers, read_table, text
from fieldwright.readers.tabular.columns import Table, from_array

_MOST_ROWS = 2**19
_MOST_BYTES = 2**25
_FITS_BLOCK = 2880

Wanted = Callable[[int], bool]  # of a piece's number


def _binary_table(stream: Any, part: str | None) -> Any:
    """The header of the first, or of the one so named, with the stream at its data; or None."""
    from astropy.io import fits

    while stream.peek(1):
        header = fits.Header.fromfile(stream)
        if header.get("XTENSION") == "BINTABLE" and (
            part is None or str(header.get("EXTNAME", "")).lower() == part.lower()
        ):
            return None if header["PCOUNT"] or not header["NAXIS2"] else header
        axes = [header[f"NAXIS{axis + 1}"] for axis in range(header["NAXIS"])]
        size = abs(header["BITPIX"]) // 8 * (math.prod(axes or [0]) + header.get("PCOUNT", 0))
        stream.seek(size + -size % _FITS_BLOCK, 1)
    return None


def _fits_pieces(path: Path, part: str | None, wanted: Wanted) -> Iterator[Table | None]:
    """Read in turn, and not mapped: that works through gzip too, and holds no pages."""
    from astropy.io import fits

    with files.open_bytes(path) as stream:
        try:
            with warnings.catch_warnings(action="ignore"):
                header = _binary_table(stream, part)
        except (OSError, ValueError, KeyError, TypeError):
            header = None  # the usual reader says what is wrong
        if header is None:
            return
        rows, width = header["NAXIS2"], header["NAXIS1"]
        step = max(min(_MOST_ROWS, _MOST_BYTES // max(width, 1)), 1)
        for start in range(0, rows, step):
            header["NAXIS2"] = count = min(step, rows - start)
            if not wanted(start // step):
                stream.seek(count * width, 1)
                yield None
                continue
            if len(data := stream.read(count * width)) < count * width:
                raise files.damaged(path, f"before row {start + count:,} of {rows:,}")
            with warnings.catch_warnings(action="ignore"):
                content = b"".join(
                    [header.tostring().encode(), data, bytes(-len(data) % _FITS_BLOCK)]
                )
                table = containers.from_hdu(path, fits.BinTableHDU.fromstring(content))
            yield dataclasses.replace(table, first_row=start).with_masks_applied()


def _text_pieces(path: Path) -> Iterator[Table]:
    widths = set()
    for table in text.read_pieces(path, _MOST_ROWS):
        if not (table.rows and table.columns):
            return
        widths.add(len(table.columns))
        if len(widths) > 1:
            raise ValueError(
                f"{table.place(0)}: from about here, the first or the last column is blank where "
                "it was not, or the reverse. Give that column a name."
            )
        yield table.with_masks_applied()


def table_pieces(
    path: Path, part: str | None = None, wanted: Wanted | None = None
) -> Iterator[tuple[int, Table]]:
    """Binary FITS tables, HDF5 and delimited text are read in pieces; other formats come as one.

    Each comes with its number. If only some are ``wanted``, .npy is in pieces too, and the others
    are not read, except in text.
    """
    chosen = wanted or (lambda _: True)
    for number, table in enumerate(_pieces(path, part, chosen, mapped=wanted is not None)):
        if table is not None and chosen(number):
            yield number, table


def _pieces(
    path: Path, part: str | None, wanted: Wanted, *, mapped: bool
) -> Iterator[Table | None]:
    kind, found = files.file_kind(path), False
    if kind in ("fits", "text"):
        for table in _fits_pieces(path, part, wanted) if kind == "fits" else _text_pieces(path):
            found = True
            yield table
    if found:
        return
    if kind == "npy" and mapped:
        whole = from_array(path, files.read_npy(path, mapped=True))
        for start in range(0, max(whole.rows, 1), _MOST_ROWS):
            yield whole.part(slice(start, start + _MOST_ROWS)).with_masks_applied()
        return
    whole = read_table(path, None if kind in ("text", "npy") else part)
    if kind != "hdf5" or whole.rows <= _MOST_ROWS or not whole.names:
        yield whole
        return
    for start in range(0, whole.rows, _MOST_ROWS):
        yield containers.read_hdf5(
            path, part, rows=slice(start, start + _MOST_ROWS)
        ).with_masks_applied()

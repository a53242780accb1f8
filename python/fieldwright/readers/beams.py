"""Tables of a beam's b_ℓ: on their own, or beside a map as in Planck's files."""

from pathlib import Path

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.readers.files import file_kind, open_fits
from fieldwright.readers.spectra import MULTIPOLE_NAMES
from fieldwright.readers.tabular import Table, plain_name, read_table
from fieldwright.readers.tabular.containers import fits_tables

_OF_TEMPERATURE = ("intbeam", "temperature", "t", "blt", "beamt")
_OF_POLARISATION = ("polbeam", "gradient", "e", "ble", "beame", "p", "blp", "beamp")
_OF_BOTH = ("beam", "beamwf", "beamtf", "bl", "bell")


def beam_extension(path: Path) -> str | None:
    """Of a FITS file: the number of the table that is named as a beam, or whose columns are."""
    if file_kind(path) != "fits":
        return None
    with open_fits(path, mapped=True) as hdus:
        for number, hdu in enumerate(fits_tables(hdus, path), 1):
            if "BEAM" in " ".join([hdu.name, *filter(None, hdu.columns.names)]).upper():
                # A map's own columns may be called so too, but they fill its NSIDE.
                values = hdu.header["NAXIS2"] * getattr(hdu.columns[0].format, "repeat", 1)
                if values != 12 * int(hdu.header.get("NSIDE", 0)) ** 2:
                    return str(number)
    return None


def _multipole_column(table: Table) -> int | None:
    if (named := table.recognise(MULTIPOLE_NAMES)) is not None or len(table.columns) == 1:
        return named
    return 0 if table.complete_numbers(0).max() > 2 else None  # a gain is at most about 1


def read_beam(path: Path, *, polarised: bool) -> tuple[Floats, str]:
    """b_ℓ from ℓ = 0, and where it was found. Without a column of ℓ, the rows count from 0."""
    table = read_table(path, beam_extension(path))
    if "ORDERING" in table.cards and "beam" not in "".join(table.names).lower():
        raise ValueError(f"{path} holds a map, and no table of a beam. Give the beam's width.")
    first = _multipole_column(table)
    usual = (*_OF_POLARISATION * polarised, *_OF_TEMPERATURE, *_OF_BOTH)
    plain = [plain_name(name) for name in table.names]
    if (column := next((plain.index(name) for name in usual if name in plain), None)) is None:
        # healpy's columns are T, E, B and TE. After ℓ and b_ℓ, WMAP's hold the error.
        column = int(polarised and len(table.columns) > 1) if first is None else int(first == 0)
    if column >= len(table.columns):
        raise ValueError(f"{path} has a column of ℓ, but none of b_ℓ: {table.describe()}.")
    if first is None:
        table.require_no_gaps()
    ell = np.arange(table.rows) if first is None else table.complete_numbers(first)
    order = np.argsort(ell)
    if ell.min() not in (0, 1, 2) or (np.diff(ell[order]) != 1).any():
        raise ValueError(
            f"{path}: {table.label(first or 0)} must hold every ℓ once, from 0, 1 or 2 on. "
            "Interpolate a binned beam, or transform a radial profile, first."
        )
    gains = np.pad(table.complete_numbers(column)[order], (int(ell.min()), 0))
    return gains, f"{table.label(column)} of {path.name}"

"""Tables of the convergence's C_ℓ, which mostly have a few values of ℓ in each decade."""

import re
from pathlib import Path

import numpy as np

from fieldwright.model.spectra import Spectrum
from fieldwright.readers.angular_spectra import PowerKind, kind_in_text
from fieldwright.readers.spectra import MULTIPOLE_NAMES, two_columns
from fieldwright.readers.tabular import Table, plain_name, read_column_table

_NAMES = ("clkk", "clkappa", "ckappa", "ckk", "kk", "kappakappa", "kappa", "cl", "cell", "dl")
# The microwave background, and the potential as CAMB and CLASS write it.
_OTHER_FIELDS = re.compile(r"\d*([cd]l)?(tx?[te]|bx?b|px?[pte]|phiphi|dd|lens\d+lens\d+)")


def _columns(table: Table, chosen: int | None) -> tuple[int, int]:
    if plain_name(table.name(0)) in ("k", "kh"):
        raise ValueError(f"{table.path} is a table of P(k), but the convergence's C_ℓ is needed.")
    first, column = two_columns(table, MULTIPOLE_NAMES, _NAMES)
    if chosen is None and len(table.columns) > 2 and table.recognise(_NAMES) is None:
        raise ValueError(
            f"It is not clear where {table.path} has the convergence's spectrum: "
            f"{table.describe()}. Choose with --power-column."
        )
    column = column if chosen is None else chosen
    if column == first or _OTHER_FIELDS.fullmatch(plain_name(table.name(column))):
        raise ValueError(
            f"{table.label(column)} of {table.path} is not a spectrum of the convergence. Choose "
            "another with --power-column; that of a potential needs the factor [ℓ(ℓ + 1) / 2]²."
        )
    return first, column


def read_convergence_power(
    path: Path, kind: PowerKind | None, choice: str | None
) -> tuple[Spectrum, str]:
    """C_ℓ, and what was assumed. ``kind`` overrules the header."""
    table, chosen = read_column_table(path, choice, "--power-column")
    first, column = _columns(table, chosen)
    ell, power = map(table.complete_numbers, (first, column))
    kind = kind or kind_in_text(table.name(column)) or kind_in_text(table.preamble)
    if (
        kind is None
        and len(table.columns) > 2
        and not plain_name(table.name(column)).startswith("c")
    ):
        raise ValueError(
            f"The header of {path} does not say whether it holds C_ℓ or D_ℓ = ℓ(ℓ + 1) C_ℓ / 2π. "
            "Pass --power-kind cl or --power-kind dl."
        )
    if kind == "dl":
        power = 2 * np.pi * power / np.where(ell > 0, ell * (ell + 1), np.inf)
    try:
        spectrum = Spectrum(ell, power)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return spectrum, (
        f"The prior is {table.label(column)} of {path.name}, read as the convergence's "
        f"{'D_ℓ' if kind == 'dl' else 'C_ℓ'} from ℓ = {ell.min():g} to {ell.max():g}"
        f"{'' if kind else '; if it is D_ℓ, pass --power-kind dl'}."
    )

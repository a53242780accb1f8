"""Tables of P(k)."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from fieldwright.model.spectra import Spectrum
from fieldwright.readers.tabular import Table, plain_name, read_table

LengthUnit = Literal["Mpc/h", "Mpc"]

MULTIPOLE_NAMES = ("l", "ell", "ℓ", "multipole")
_POWER_NAMES = ("p", "pk", "power", "plin", "pklin", "pnl", "pknl")
_NOT_POWER = re.compile(r"delta|δ|transfer|t$|tk$|t?cdm|dg$|log|ln|k3")
_WIDEST_UNNAMED = 4  # transfer functions come in seven columns or more
_HAS_H = re.compile(r"(?<![a-z])k?h(?![a-z])|hmpc|mpch")
_K_IN_PLAIN_MPC = re.compile(r"(?<![\w^/])1\s*/\s*mpc(?!\s*/?\s*h\b)|\bk\W+(in )?mpc\^?[{(]?-1")


def two_columns(table: Table, first: Sequence[str], second: Sequence[str]) -> tuple[int, int]:
    """The columns with usual names, or else the first and the one after it."""
    abscissa = table.recognise(first) or 0
    ordinate = table.recognise(second)
    ordinate = abscissa + 1 if ordinate is None else ordinate
    if ordinate == abscissa or ordinate >= len(table.columns):
        raise ValueError(
            f"{table.path} needs a column of {first[0]} and then one of values: {table.describe()}."
        )
    return abscissa, ordinate


def length_unit(name: str) -> LengthUnit | None:
    name = name.lower()
    return "Mpc/h" if _HAS_H.search(name) else "Mpc" if "mpc" in name else None


def _power_columns(table: Table) -> tuple[int, int]:
    if plain_name(table.name(0)) in MULTIPOLE_NAMES:
        raise ValueError(f"{table.path} is a table of multipoles ℓ, but P(k) is needed.")
    columns = two_columns(table, ("k", "kh"), _POWER_NAMES)
    k_name, name = (plain_name(table.name(column)) for column in columns)
    too_wide = len(table.columns) > _WIDEST_UNNAMED and not name.startswith("p")
    if too_wide or _NOT_POWER.match(name) or k_name.startswith(("log", "ln")):
        raise ValueError(
            f"{table.path} does not seem to hold k and P(k): {table.describe()}. Transfer "
            "functions, logarithms and Δ² are not converted; give a table of k and P."
        )
    return columns


def read_power(
    path: Path, *, h: float | None = None, unit: LengthUnit | None = None
) -> tuple[Spectrum, str]:
    """P(k) and what was assumed. With ``h`` it is put into Mpc/h; ``unit`` overrules the header."""
    table = read_table(path)
    columns = _power_columns(table)
    k, power = (table.complete_numbers(column) for column in columns)
    note = (
        f"The prior is {table.label(columns[1])} against {table.label(columns[0])} of {path.name}"
    )
    if h is not None:
        of_k, of_power = (unit or length_unit(table.name(column)) for column in columns)
        in_prose = not (of_k or of_power) and _K_IN_PLAIN_MPC.search(table.preamble.lower())
        if in_prose and re.search(r"h */? *Mpc|Mpc */ *h", table.preamble):
            raise ValueError(
                f"The header of {path} speaks of lengths both with h and without. Pass "
                "--power-unit Mpc/h or --power-unit Mpc."
            )
        of_k = of_k or of_power or ("Mpc" if in_prose else None)
        k = k / h if of_k == "Mpc" else k
        power = power * h**3 if (of_power or of_k) == "Mpc" else power
        if "Mpc" in (of_k, of_power):
            note += f", converted from Mpc to Mpc/h with h = {h:g}; --hubble changes that"
        else:
            note += ", with lengths in Mpc/h" + ("" if of_k else "; if not, see --power-unit")
    try:
        return Spectrum(k, power), f"{note}."
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None

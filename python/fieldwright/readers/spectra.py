"""Tables of P(k)."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self

from fieldwright.model.spectra import Spectrum
from fieldwright.readers.tabular import Table, plain_name, read_column_table

LengthUnit = Literal["Mpc/h", "Mpc"]

MULTIPOLE_NAMES = ("l", "ell", "ℓ", "multipole")
_K_NAMES = ("k", "kh")
_FREQUENCY_NAMES = ("f", "freq", "frequency", "nu")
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


def _power_columns(table: Table, chosen: int | None) -> tuple[int, int]:
    if plain_name(table.name(0)) in MULTIPOLE_NAMES:
        raise ValueError(f"{table.path} is a table of multipoles ℓ, but P(k) is needed.")
    if chosen is None:
        columns = two_columns(table, _K_NAMES, _POWER_NAMES)
    elif (columns := (table.recognise(_K_NAMES) or 0, chosen))[0] == chosen:
        raise ValueError(f"--power-column is the column of k in {table.path}. Choose that of P.")
    k_name, name = (plain_name(table.name(column)) for column in columns)
    too_wide = len(table.columns) > _WIDEST_UNNAMED and not name.startswith("p") and chosen is None
    if k_name in _FREQUENCY_NAMES or re.search("Hz$|^cyc", table.unit(columns[0])):
        raise ValueError(
            f"{table.path} is a spectrum against frequency, which may be one-sided or not. Give "
            "k = 2πf, and the two-sided density, which is half of the one-sided."
        )
    if too_wide or _NOT_POWER.match(name) or k_name.startswith(("log", "ln")):
        raise ValueError(
            f"{table.path} does not seem to hold k and P(k): {table.describe()}. Transfer "
            "functions, logarithms and Δ² are not converted; give a table of k and P."
        )
    return columns


@dataclass(frozen=True)
class PowerTable:
    """As it is stored."""

    table: Table
    columns: tuple[int, int]  # of k and of P

    @classmethod
    def read(cls, path: Path, column: str | None = None) -> Self:
        table, chosen = read_column_table(path, column, "--power-column")
        return cls(table, _power_columns(table, chosen))

    @property
    def note(self) -> str:
        k, power = map(self.table.label, self.columns)
        return f"The prior is {power} against {k} of {self.table.path.name}"

    def spectrum(self, k_factor: float, power_factor: float) -> Spectrum:
        k, power = map(self.table.complete_numbers, self.columns)
        try:
            return Spectrum(k * k_factor, power * power_factor)
        except ValueError as error:
            raise ValueError(f"{self.table.path}: {error}") from None


def read_power(
    path: Path, *, h: float | None = None, unit: LengthUnit | None = None, column: str | None = None
) -> tuple[Spectrum, str]:
    """P(k) and what was assumed. With ``h`` it is put into Mpc/h; ``unit`` overrules the header."""
    stored = PowerTable.read(path, column)
    table, note, factors = stored.table, stored.note, (1.0, 1.0)
    if h is not None:
        of_k, of_power = (unit or length_unit(table.name(index)) for index in stored.columns)
        in_prose = not (of_k or of_power) and _K_IN_PLAIN_MPC.search(table.preamble.lower())
        if in_prose and re.search(r"h */? *Mpc|Mpc */ *h", table.preamble):
            raise ValueError(
                f"The header of {path} speaks of lengths both with h and without. Pass "
                "--power-unit Mpc/h or --power-unit Mpc."
            )
        of_k = of_k or of_power or ("Mpc" if in_prose else None)
        factors = 1 / h if of_k == "Mpc" else 1, h**3 if (of_power or of_k) == "Mpc" else 1
        if "Mpc" in (of_k, of_power):
            note += f", converted from Mpc to Mpc/h with h = {h:g}; --hubble changes that"
        else:
            note += ", with lengths in Mpc/h" + ("" if of_k else "; if not, see --power-unit")
    return stored.spectrum(*factors), f"{note}."

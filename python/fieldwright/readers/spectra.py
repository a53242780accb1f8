"""Tables of P(k), of C_ℓ and of a radial selection."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.model.spectra import Spectrum
from fieldwright.readers.table import Table, plain_name
from fieldwright.readers.tables import read_table
from fieldwright.surveys.cosmology import comoving_distance

PowerKind = Literal["cl", "dl"]

_CMB_MICROKELVIN = 2.7255e6  # Fixsen (2009)
_MULTIPOLE_NAMES = ("l", "ell", "ℓ", "multipole")
_TEMPERATURE_NAMES = ("tt", "dltt", "cltt", "dtt", "ctt", "temperature", "dl", "cl", "dell", "cell")
_SAYS_DL = re.compile(
    r"(l|ell|ℓ)\s*\*?\s*\(\s*\\?(l|ell|ℓ)\s*\+\s*1\s*\)|\bd_?\{?\\?(l|ell|ℓ)(_?tt)?\b"
)
_SAYS_CL = re.compile(r"\bc_?\{?\\?(l|ell|ℓ)(_?tt)?\b")


def _two_columns(table: Table, first: tuple[str, ...], second: tuple[str, ...]) -> tuple[int, int]:
    """The columns with usual names, or else the first and the one after it."""
    abscissa = table.recognise(first) or 0
    ordinate = table.recognise(second)
    ordinate = abscissa + 1 if ordinate is None else ordinate
    if ordinate == abscissa or ordinate >= len(table.columns):
        raise ValueError(
            f"{table.path} needs a column of {first[0]} and then one of values: {table.describe()}."
        )
    return abscissa, ordinate


def read_power(path: Path, *, h: float | None = None) -> tuple[Spectrum, str]:
    """P(k) and what was assumed. With ``h``, a table marked as in 1/Mpc is put into h/Mpc."""
    table = read_table(path)
    if table.names and plain_name(table.names[0]) in _MULTIPOLE_NAMES:
        raise ValueError(f"{path} is a table of multipoles ℓ, but P(k) is needed.")
    columns = _two_columns(table, ("k", "kh"), ("p", "pk", "power"))
    k, power = (table.complete_numbers(column) for column in columns)
    note = (
        f"The prior is {table.label(columns[1])} against {table.label(columns[0])} of {path.name}"
    )
    if h is not None:
        name = table.names[columns[0]].lower() if table.names else ""
        if "mpc" in name and "h" not in name:
            k, power = k / h, power * h**3
            note += f", converted from Mpc to Mpc/h with h = {h:g}"
        else:
            note += ", with lengths in Mpc/h"
    try:
        return Spectrum(k, power), f"{note}."
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


@dataclass(frozen=True)
class AngularPower:
    values: Floats  # C_ℓ from ℓ = 0
    in_microkelvin: bool  # as far as the file tells
    note: str


def _kind_in_header(table: Table, column: int, first_multipole: float) -> PowerKind | None:
    plain = [plain_name(name) for name in table.names]
    for text in (table.names[column] if table.names else "", table.preamble):
        if _SAYS_DL.search(text.lower()):
            return "dl"
        if _SAYS_CL.search(text.lower()):
            return "cl"
    if plain[:2] == ["l", "tt"] and {"ee", "te"} <= set(plain) and first_multipole == 2:
        return "dl"  # the header of CAMB and of Planck's best fits
    return "cl" if plain[:1] == ["temperature"] else None  # HEALPix's own tables


def _multipoles(table: Table) -> tuple[Floats, int]:
    """The ℓ of each row, and the column of the temperature's power."""
    if len(table.columns) == 1 or table.recognise(["temperature"]) == 0:
        return np.arange(len(table.columns[0]), dtype=float), 0
    first, column = _two_columns(table, _MULTIPOLE_NAMES, _TEMPERATURE_NAMES)
    ell = table.complete_numbers(first)
    ordered = np.sort(ell)
    if ordered[0] not in (0, 1, 2) or (np.diff(ordered) != 1).any():
        raise ValueError(
            f"{table.path}: {table.label(first)} must hold every ℓ once, from 0, 1 or 2 on. "
            "Interpolate a binned spectrum first."
        )
    return ell, column


def read_angular_power(path: Path, kind: PowerKind | None = None) -> AngularPower:
    table = read_table(path)
    ell, column = _multipoles(table)
    power = table.complete_numbers(column)
    if power.min() < 0:
        raise ValueError(
            f"{table.place(int(power.argmin()))}: the power is negative. Clip it at 0."
        )
    kind = kind or _kind_in_header(table, column, ell.min())
    if kind is None:
        raise ValueError(
            f"The header of {path} does not say whether it holds C_ℓ or D_ℓ = ℓ(ℓ + 1) C_ℓ / 2π. "
            "Pass --power-kind cl or --power-kind dl."
        )
    note = (
        f"The prior is {table.label(column)} of {path.name}, read as "
        f"{'D_ℓ' if kind == 'dl' else 'C_ℓ'} from ℓ = {ell.min():g}"
    )
    if kind == "dl":
        power = np.where(ell > 0, 2 * np.pi * power / np.maximum(ell * (ell + 1), 1), 0)
    header = table.preamble.lower()
    if "dimensionless" in header:
        power = power * _CMB_MICROKELVIN**2
        note += ", and converted from dimensionless to µK²"
    values = np.zeros(int(ell.max()) + 1)
    values[ell.astype(int)] = power
    from_camb = kind == "dl" and table.recognise(["ee"]) is not None
    marked = re.search(r"dimensionless|\b(mu|micro|[uµμ])_?k", header) is not None
    return AngularPower(values, from_camb or marked, f"{note}.")


def read_selection(path: Path, omega_m: float) -> tuple[tuple[Floats, Floats], str]:
    table = read_table(path)
    columns = _two_columns(table, ("r", "distance", "z", "redshift"), ("selection", "nbar"))
    distances, values = (table.complete_numbers(column) for column in columns)
    by_redshift = bool(table.names) and plain_name(table.names[columns[0]]) in ("z", "redshift")
    if by_redshift:
        distances = comoving_distance(distances, omega_m)
    return (distances, values), (
        f"In {path.name}, {table.label(columns[1])} is the number per volume against "
        f"{'redshift' if by_redshift else 'distance in Mpc/h'}."
    )

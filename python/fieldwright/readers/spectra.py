"""Tables of P(k), of C_ℓ and of a radial selection."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.model.spectra import Spectrum
from fieldwright.readers.tabular import Table, plain_name, read_table
from fieldwright.surveys.cosmology import HUBBLE, comoving_distance

PowerKind = Literal["cl", "dl"]
LengthUnit = Literal["Mpc/h", "Mpc"]
TemperatureUnit = Literal["uK", "mK", "K", "dimensionless"]

# The last is the temperature of the microwave background (Fixsen 2009).
MICROKELVIN_IN: dict[TemperatureUnit, float] = {
    "uK": 1.0,
    "mK": 1e3,
    "K": 1e6,
    "dimensionless": 2.7255e6,
}
_SAYS_UNIT: dict[TemperatureUnit, str] = {
    "uK": r"(?<![a-z])(mu|micro|[uµμ])[ _$]?k(?![a-z])|microkelvin",
    "mK": r"(?<![a-z])mk(?![a-z])",
    "K": r"(?<![a-z])k(_?cmb)?\]?(\^|\*\*)?[2²]",
    "dimensionless": "dimensionless",
}
# D_ℓ of the microwave background is about 1e3 in µK², but 1e-9 in K² and 1e-10 without a unit.
_TOO_SMALL_FOR_MICROKELVIN = 1e-6

_MULTIPOLE_NAMES = ("l", "ell", "ℓ", "multipole")
_TEMPERATURE_NAMES = (
    *("tt", "txt", "dltt", "cltt", "dtt", "ctt", "temperature"),
    *("dl", "cl", "dell", "cell"),
)
_SAYS_DL = re.compile(
    r"(l|ell|ℓ)\s*\*?\s*\(\s*\\?(l|ell|ℓ)\s*\+\s*1\s*\)|\bd_?\{?\\?(l|ell|ℓ)(_?tt)?\b"
)
_SAYS_CL = re.compile(r"\bc_?\{?\\?(l|ell|ℓ)(_?tt)?\b")

_POWER_NAMES = ("p", "pk", "power", "plin", "pklin", "pnl", "pknl")
_NOT_POWER = re.compile(r"delta|δ|transfer|t$|tk$|t?cdm|dg$|log|ln|k3")
_WIDEST_UNNAMED = 4  # transfer functions come in seven columns or more
_HAS_H = re.compile(r"(?<![a-z])k?h(?![a-z])|hmpc|mpch")
_K_IN_PLAIN_MPC = re.compile(r"(?<![\w^/])1\s*/\s*mpc(?!\s*/?\s*h\b)|\bk\W+(in )?mpc\^?[{(]?-1")


def _two_columns(table: Table, first: Sequence[str], second: Sequence[str]) -> tuple[int, int]:
    """The columns with usual names, or else the first and the one after it."""
    abscissa = table.recognise(first) or 0
    ordinate = table.recognise(second)
    ordinate = abscissa + 1 if ordinate is None else ordinate
    if ordinate == abscissa or ordinate >= len(table.columns):
        raise ValueError(
            f"{table.path} needs a column of {first[0]} and then one of values: {table.describe()}."
        )
    return abscissa, ordinate


def _length_unit(name: str) -> LengthUnit | None:
    name = name.lower()
    return "Mpc/h" if _HAS_H.search(name) else "Mpc" if "mpc" in name else None


def _power_columns(table: Table) -> tuple[int, int]:
    if plain_name(table.name(0)) in _MULTIPOLE_NAMES:
        raise ValueError(f"{table.path} is a table of multipoles ℓ, but P(k) is needed.")
    columns = _two_columns(table, ("k", "kh"), _POWER_NAMES)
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
        of_k, of_power = (unit or _length_unit(table.name(column)) for column in columns)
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


@dataclass(frozen=True)
class AngularPower:
    values: Floats  # C_ℓ from ℓ = 0
    unit: TemperatureUnit | None  # of its square root, as far as it is known
    note: str


def _has_camb_header(table: Table) -> bool:
    """Planck's best fits have it too."""
    plain = [plain_name(name).replace("x", "") for name in table.names]
    return plain[:2] == ["l", "tt"] and {"ee", "te"} <= set(plain)


def _kind_in_header(table: Table, column: int, by_multipole: Floats) -> PowerKind | None:
    for text in (table.name(column), table.preamble):
        if _SAYS_DL.search(text.lower()):
            return "dl"
        if _SAYS_CL.search(text.lower()):
            return "cl"
    if _has_camb_header(table):
        # People save C_ℓ under the same names. From ℓ = 2 to 10, that falls twentyfold.
        level = by_multipole.size > 10 and by_multipole[10] > by_multipole[2] / 4
        return "dl" if level and not by_multipole[:2].any() else None
    return "cl" if plain_name(table.name(0)) == "temperature" else None  # HEALPix's own tables


def _unit_in_header(table: Table, column: int, largest: float) -> TemperatureUnit | None:
    tiny = largest < _TOO_SMALL_FOR_MICROKELVIN
    for text in (table.name(column), table.preamble):
        for unit, pattern in _SAYS_UNIT.items():
            # The lensing potential in another column is dimensionless in any case.
            if re.search(pattern, text.lower()) and (tiny or unit != "dimensionless"):
                return unit
    if _has_camb_header(table) and tiny:
        raise ValueError(
            f"{table.path} has CAMB's header, but its values are too small for µK². Pass "
            "--power-unit K or --power-unit dimensionless."
        )
    return "uK" if _has_camb_header(table) else None


def _multipoles(table: Table) -> tuple[Floats, int]:
    """The ℓ of each row, and the column of the temperature's power."""
    if len(table.columns) == 1 or table.recognise(["temperature"]) == 0:
        table.require_no_gaps()
        return np.arange(table.rows, dtype=float), 0
    if plain_name(table.name(0)) in ("k", "kh"):
        raise ValueError(f"{table.path} is a table of P(k), but C_ℓ is needed.")
    first, column = _two_columns(table, _MULTIPOLE_NAMES, _TEMPERATURE_NAMES)
    ell = table.complete_numbers(first)
    ordered = np.sort(ell)
    if ordered[0] not in (0, 1, 2) or (np.diff(ordered) != 1).any():
        raise ValueError(
            f"{table.path}: {table.label(first)} must hold every ℓ once, from 0, 1 or 2 on. "
            "Interpolate a binned spectrum first."
        )
    return ell, column


def read_angular_power(
    path: Path, kind: PowerKind | None = None, unit: TemperatureUnit | None = None
) -> AngularPower:
    """``kind`` and ``unit`` overrule the header. A dimensionless spectrum comes back in µK²."""
    table = read_table(path)
    ell, column = _multipoles(table)
    power = table.complete_numbers(column)
    if power.min() < 0:
        raise ValueError(
            f"{table.place(int(power.argmin()))}: the power is negative. Clip it at 0."
        )
    values = np.zeros(int(ell.max()) + 1)
    values[ell.astype(int)] = power
    kind = kind or _kind_in_header(table, column, values)
    if kind is None:
        raise ValueError(
            f"The header of {path} does not say whether it holds C_ℓ or D_ℓ = ℓ(ℓ + 1) C_ℓ / 2π. "
            "Pass --power-kind cl or --power-kind dl."
        )
    if kind == "dl" and values[0] and len(table.columns) == 1:
        raise ValueError(
            f"{path} has no column of ℓ, and does not start at ℓ = 0, where D_ℓ is zero. Add one."
        )
    note = (
        f"The prior is {table.label(column)} of {path.name}, read as "
        f"{'D_ℓ' if kind == 'dl' else 'C_ℓ'} from ℓ = {ell.min():g} to {ell.max():g}"
    )
    unit = unit or _unit_in_header(table, column, power.max())
    if kind == "dl":
        every = np.arange(1.0, values.size)
        values = np.r_[0, 2 * np.pi * values[1:] / (every * (every + 1))]
    if unit == "dimensionless":
        values, unit = values * MICROKELVIN_IN[unit] ** 2, "uK"
        note += ", and converted from dimensionless to µK²"
    elif unit is not None:
        note += f", in {unit.replace('u', 'µ')}²"
    return AngularPower(values, unit, f"{note}.")


def read_selection(
    path: Path, omega_m: float, h: float = HUBBLE
) -> tuple[tuple[Floats, Floats], str]:
    table = read_table(path)
    columns = _two_columns(table, ("r", "distance", "z", "redshift"), ("selection", "nbar"))
    distances, values = (table.complete_numbers(column) for column in columns)
    against = "distance in Mpc/h"
    if plain_name(table.name(columns[0])) in ("z", "redshift"):
        distances, against = comoving_distance(distances, omega_m), "redshift"
    elif _length_unit(table.name(columns[0])) == "Mpc":
        distances, against = distances * h, f"distance in Mpc, converted with h = {h:g}"
    return (distances, values), (
        f"In {path.name}, {table.label(columns[1])} is the number per volume against {against}."
    )

"""Tables of C_ℓ or D_ℓ."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.readers.spectra import MULTIPOLE_NAMES, two_columns
from fieldwright.readers.tabular import Table, plain_name, read_table

PowerKind = Literal["cl", "dl"]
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

_TEMPERATURE_NAMES = (
    *("tt", "txt", "dltt", "cltt", "dtt", "ctt", "temperature"),
    *("dl", "cl", "dell", "cell"),
)
_SAYS_DL = re.compile(
    r"(l|ell|ℓ)\s*\*?\s*\(\s*\\?(l|ell|ℓ)\s*\+\s*1\s*\)|\bd_?\{?\\?(l|ell|ℓ)(_?tt)?\b"
)
_SAYS_CL = re.compile(r"\bc_?\{?\\?(l|ell|ℓ)(_?tt)?\b")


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
    first, column = two_columns(table, MULTIPOLE_NAMES, _TEMPERATURE_NAMES)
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

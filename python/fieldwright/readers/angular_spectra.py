"""Tables of C_ℓ or D_ℓ."""

import dataclasses
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.readers.sky_units import SkyUnit, parse_unit
from fieldwright.readers.spectra import MULTIPOLE_NAMES, two_columns
from fieldwright.readers.tabular import Table, plain_name, read_table

PowerKind = Literal["cl", "dl"]

CMB_IN_MICROKELVIN = 2.7255e6  # Fixsen (2009)

_SAYS_UNIT: dict[str, str] = {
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
# CLASS writes phiphi, dd and lens[1]-lens[1]; CAMB writes PP, PxP and W1xW1.
_TRACER = r"phi|p|d|kappa|k|g|(?:dens|lens)\[\d+\]|w\d+"
_PAIR = re.compile(rf"(?:[cd]_?(?:l|ell)?[_^]?)??([teb]|{_TRACER})[x_-]?([teb]|{_TRACER})")
_SAYS_DL = re.compile(
    r"(l|ell|ℓ)\s*\*?\s*\(\s*\\?(l|ell|ℓ)\s*\+\s*1\s*\)|\bd_?\{?\\?(l|ell|ℓ)(_?[teb]{2})?\b"
)
_SAYS_CL = re.compile(r"\bc_?\{?\\?(l|ell|ℓ)(_?[teb]{2})?\b")


@dataclass(frozen=True)
class AngularPower:
    values: Floats  # C_ℓ from ℓ = 0; with polarisation, a row for each spectrum
    unit: str | None  # of its square root, as far as it is known
    note: str
    of_tracer: bool = False  # of lensing or of galaxies, and so of no temperature
    own_unit: str = ""  # of a quantity


def fields_of(name: str) -> tuple[str, str] | None:
    """The two fields whose spectrum a column holds, if its name tells."""
    name = re.sub(r"^\d+:|\s*[(\[](?!\d+\]).*|[{}\\]", "", name.strip().lower())
    found = _PAIR.fullmatch(name)
    return (found[1], found[2]) if found else None


def _has_camb_header(table: Table) -> bool:
    """Planck's best fits have it too."""
    plain = [plain_name(name).replace("x", "") for name in table.names]
    return plain[:2] == ["l", "tt"] and {"ee", "te"} <= set(plain)


def kind_in_text(text: str) -> PowerKind | None:
    return (
        "dl" if _SAYS_DL.search(text.lower()) else "cl" if _SAYS_CL.search(text.lower()) else None
    )


def _kind_in_header(table: Table, column: int, by_multipole: Floats) -> PowerKind | None:
    if stated := kind_in_text(table.name(column)) or kind_in_text(table.preamble):
        return stated
    if _has_camb_header(table):
        # People save C_ℓ under the same names. From ℓ = 2 to 10, that falls twentyfold.
        level = by_multipole.size > 10 and by_multipole[10] > by_multipole[2] / 4
        return "dl" if level and not by_multipole[:2].any() else None
    return "cl" if plain_name(table.name(0)) == "temperature" else None  # HEALPix's own tables


def unit_of_root(text: str) -> str | None:
    """The unit of the map, from that of its spectrum, with or without the steradian."""
    if (square := parse_unit(text)) is None:
        return None
    from astropy.units import Jy, K, sr

    for root in (square.unit**0.5, (square.unit / sr) ** 0.5):
        if root.is_equivalent((K, Jy / sr)):
            return str(SkyUnit(root, square.scale if square.scale == "RJ" else ""))
    return None


def checked_power_unit(unit: str | None) -> str | None:
    if unit is None:
        return None
    if (given := parse_unit(str(unit))) is None or not given.is_known:
        raise ValueError(f"--power-unit is a unit such as uK, or dimensionless, not {unit!r}.")
    return str(given)


def _unit_in_header(table: Table, column: int, largest: float) -> str | None:
    if own := unit_of_root(table.unit(column)):
        return own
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


def multipoles(table: Table, choice: str | None) -> tuple[Floats, int]:
    """The ℓ of each row, and the column of the power: by default the temperature's."""
    if len(table.columns) == 1 or table.recognise(["temperature"]) == 0:
        table.require_no_gaps()
        return np.arange(table.rows, dtype=float), table.find(choice or "1")
    if plain_name(table.name(0)) in ("k", "kh"):
        raise ValueError(f"{table.path} is a table of P(k), but C_ℓ is needed.")
    if choice is not None:
        first, column = table.recognise(MULTIPOLE_NAMES) or 0, table.find(choice)
        if first == column:
            raise ValueError(f"--power-column {choice} is the column of ℓ: {table.describe()}.")
    else:
        first = table.recognise(MULTIPOLE_NAMES) or 0
        plain = [plain_name(name) for name in table.names]
        named = [index for index, name in enumerate(table.names) if fields_of(name) == ("t", "t")]
        named += [plain.index(name) for name in _TEMPERATURE_NAMES if name in plain]
        column = named[0] if named else two_columns(table, MULTIPOLE_NAMES, ())[1]
    ell = table.complete_numbers(first)
    ordered = np.sort(ell)
    if ordered[0] not in (0, 1, 2) or (np.diff(ordered) != 1).any():
        raise ValueError(
            f"{table.path}: {table.label(first)} must hold every ℓ once, from 0, 1 or 2 on. "
            "Interpolate a binned spectrum first."
        )
    return ell, column


def by_multipole(table: Table, ell: Floats, column: int, *, signed: bool = False) -> Floats:
    """From ℓ = 0. Only a cross-spectrum is ``signed``."""
    power = table.complete_numbers(column)
    if power.min() < 0 and not signed:
        raise ValueError(
            f"{table.place(int(power.argmin()))}: the power is negative in {table.label(column)}. "
            "Clip it at 0, or check --power-column."
        )
    values = np.zeros(int(ell.max()) + 1)
    values[ell.astype(int)] = power
    return values


def kind_of(table: Table, ell: Floats, column: int) -> PowerKind | None:
    judged = by_multipole(table, ell, 1 if _has_camb_header(table) else column, signed=True)
    return _kind_in_header(table, column, judged)


def required_kind(table: Table, ell: Floats, column: int) -> PowerKind:
    if (kind := kind_of(table, ell, column)) is None:
        raise ValueError(
            f"The header of {table.path} does not say whether it holds C_ℓ or D_ℓ = ℓ(ℓ + 1) C_ℓ / "
            "2π. Pass --power-kind cl or --power-kind dl."
        )
    return kind


def unit_of(table: Table, column: int) -> str | None:
    scale = table.complete_numbers(1 if _has_camb_header(table) else column).max()
    return _unit_in_header(table, column, scale)


def from_dl(values: Floats, powers: int = 1) -> Floats:
    """C_ℓ, from that times [ℓ(ℓ + 1)]^powers / 2π."""
    ell = np.arange(1.0, values.size)
    return np.append(0, 2 * np.pi * values[1:] / (ell * (ell + 1)) ** powers)


def reading(kind: PowerKind, ell: Floats) -> str:
    return f"read as {'D_ℓ' if kind == 'dl' else 'C_ℓ'} from ℓ = {ell.min():g} to {ell.max():g}"


def in_stated_unit(values: Floats, unit: str | None, note: str, *, of_cmb: bool) -> AngularPower:
    if unit == "dimensionless" and of_cmb:
        values, unit = values * CMB_IN_MICROKELVIN**2, "uK"
        note += ", and converted from dimensionless to µK²"
    elif unit is not None:
        note += ", dimensionless" if unit == "dimensionless" else f", in {_squared(unit)}"
    return AngularPower(values, unit, f"{note}.")


def read_angular_power(
    path: Path, kind: PowerKind | None = None, unit: str | None = None, choice: str | None = None
) -> AngularPower:
    """``kind`` and ``unit`` overrule the header, and ``choice`` names the column.

    A dimensionless spectrum of the microwave background comes back in µK².
    """
    table, unit = read_table(path), checked_power_unit(unit)
    ell, column = multipoles(table, choice)
    fields = fields_of(table.name(column))
    if fields is not None and fields[0] != fields[1]:
        raise ValueError(
            f"{table.label(column)} of {path} is a cross-spectrum: {table.describe()}. Choose the "
            "map's own with --power-column."
        )
    of_tracer = fields is not None and fields[0] not in "teb"
    values = by_multipole(table, ell, column)
    # CAMB's lensing potential has two more powers of ℓ than its other columns.
    deflection = fields == ("p", "p") and kind != "cl" and _has_camb_header(table)
    kind = kind or required_kind(table, ell, column)
    if kind == "dl" and values[0] and len(table.columns) == 1:
        raise ValueError(
            f"{path} has no column of ℓ, and does not start at ℓ = 0, where D_ℓ is zero. Add one."
        )
    note = f"The prior is {table.label(column)} of {path.name}, {reading(kind, ell)}"
    if kind == "dl":
        values = from_dl(values, 1 + deflection)
        note += ", with the factor [ℓ(ℓ + 1)]² / 2π of CAMB's lensing potential" * deflection
    unit = unit or ("dimensionless" if of_tracer else unit_of(table, column))
    found = in_stated_unit(values, unit, note, of_cmb=fields is not None and not of_tracer)
    return dataclasses.replace(found, of_tracer=of_tracer)


def _squared(unit: str) -> str:
    return f"{unit.replace('uK', 'µK')}²" if unit.isalpha() else f"({unit})²"

"""Tables of TT, EE, BB and their cross-spectra, as CAMB, CLASS, Planck and HEALPix write them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fieldwright.model.inputs import Floats, warn
from fieldwright.readers import angular_spectra
from fieldwright.readers.angular_spectra import AngularPower, PowerKind
from fieldwright.readers.sky_units import parse_unit
from fieldwright.readers.tabular import Table, plain_name, read_table

# In healpy's order.
SPECTRA = {"QU": ("EE", "BB", "EB"), "IQU": ("TT", "EE", "BB", "TE", "EB", "TB")}

_HEALPIX_NAMES = {
    **{"temperature": "TT", "gradient": "EE", "curl": "BB"},
    **{"gt": "TE", "ct": "TB", "cg": "EB"},
}
# Tables have about five digits, so a correlation of 1 may come out above it by this much.
_ROUNDING = 1e-4


def spectrum_name(name: str) -> str | None:
    """TE for TE, ET, TxE or Dl_TE; None if it is no spectrum of T, E and B."""
    fields = angular_spectra.fields_of(name)
    if fields is None or not set(fields) <= set("teb"):
        return None
    return "".join(sorted(fields, key="teb".index)).upper()


def _by_name(table: Table) -> dict[str, int]:
    of_healpix = dict(_HEALPIX_NAMES)
    if table.cards.get("CREATOR") == "healpy":  # which writes its own order under HEALPix's names
        of_healpix |= {"ct": "EB", "cg": "TB"}
    names = [spectrum_name(name) or of_healpix.get(plain_name(name)) for name in table.names]
    if twice := next((name for name in names if name and names.count(name) > 1), None):
        raise ValueError(
            f"{table.path} has several columns of {twice}: {table.describe()}. Choose with "
            "--power-column."
        )
    return {name: column for column, name in enumerate(names) if name}


def _by_sign(table: Table) -> dict[str, int]:
    """CAMB, CLASS and Planck differ only in where TE stands, and that alone is ever negative."""
    columns = {n: table.complete_numbers(n) for n in range(1, min(len(table.columns), 5))}
    signed = [column for column, values in columns.items() if values.min() < 0]
    rest = [column for column in columns if column not in signed]
    if len(signed) != 1 or len(rest) != 3 or (np.diff([columns[n].sum() for n in rest]) >= 0).any():
        return {}
    return dict(zip(SPECTRA["IQU"], rest + signed, strict=False))


def _by_choice(table: Table, stokes: str, choice: str) -> dict[str, int]:
    columns = [table.find(key.strip()) for key in choice.split(",")]
    named = [spectrum_name(table.name(column)) for column in columns]
    if not len(stokes) <= len(set(columns)) == len(columns) <= len(SPECTRA[stokes]):
        raise ValueError(
            f"With --stokes {stokes}, --power-column lists the columns of "
            f"{', '.join(SPECTRA[stokes])}, or at least of the first {len(stokes)}; not {choice!r}."
        )
    names = named if all(named) else SPECTRA[stokes]
    return {str(name): column for name, column in zip(names, columns, strict=False)}


def _columns(table: Table, stokes: str, choice: str | None) -> dict[str, int]:
    if choice is not None:
        found = _by_choice(table, stokes, choice)
    else:
        found = _by_name(table) if table.names else _by_sign(table)
    if not {"EE", SPECTRA[stokes][0]} <= found.keys():
        needed = SPECTRA[stokes][: 4 if stokes == "IQU" else 2]
        raise ValueError(
            f"--stokes {stokes} needs {', '.join(needed)}, which {table.path} does not name: "
            f"{table.describe()}. List them in that order with --power-column, as in "
            f"{','.join(map(str, range(2, len(needed) + 2)))}."
        )
    return {name: found[name] for name in SPECTRA[stokes] if name in found}


def stacked(spectra: Mapping[str, Floats], stokes: str, what: str) -> Floats:
    """In healpy's order, as far as the shortest goes. What is not given is zero."""
    size = min(values.size for values in spectra.values())
    rows = {name: np.array(spectra.get(name, np.zeros(size))[:size]) for name in SPECTRA[stokes]}
    for name in SPECTRA[stokes][len(stokes) :]:
        bound = np.sqrt(rows[2 * name[0]] * rows[2 * name[1]])
        if (beyond := np.flatnonzero(np.abs(rows[name][2:]) > bound[2:] * (1 + _ROUNDING))).size:
            raise ValueError(
                f"In {what}, {name}² exceeds {2 * name[0]} × {2 * name[1]} at ℓ = {beyond[0] + 2}, "
                "which no sky can have. Check the order of the spectra, which is "
                f"{', '.join(SPECTRA[stokes])} in a list."
            )
        rows[name] = np.clip(rows[name], -bound, bound)
    if not rows["BB"].any():
        warn(f"There is no BB in {what}, so the field's B is zero. A lensed spectrum has one.")
    if "TE" in rows and "TE" not in spectra:
        warn(f"There is no TE in {what}, so T and E are taken to be independent.")
    parity_odd = any(rows[name].any() for name in ("EB", "TB") if name in rows)
    return np.array(list(rows.values())[: None if parity_odd else 2 * len(stokes) - 2])


def _factor(table: Table, column: int, unit: str | None) -> float:
    """From the column's own unit, if it has one."""
    own = parse_unit(angular_spectra.unit_of_root(table.unit(column)) or "")
    if own is None or (wanted := parse_unit(unit or "")) is None:
        return 1.0
    if (factor := own.factor_to(wanted)) is None:
        raise ValueError(f"The spectra in {table.path} have different units. Convert them to one.")
    return factor**2


def read_polarised_power(
    path: Path,
    stokes: str,
    kind: PowerKind | None = None,
    unit: str | None = None,
    choice: str | None = None,
) -> AngularPower:
    """As `read_angular_power`. What the header says of the first spectrum holds for the others,
    unless their own names say otherwise."""
    table, unit = read_table(path), angular_spectra.checked_power_unit(unit)
    columns = _columns(table, stokes, choice)
    ell, first = angular_spectra.multipoles(table, str(columns[SPECTRA[stokes][0]] + 1))
    usual_kind = kind or angular_spectra.required_kind(table, ell, first)
    usual_unit = unit or angular_spectra.unit_of(table, first)
    spectra = {}
    for name, column in columns.items():
        values = angular_spectra.by_multipole(table, ell, column, signed=name[0] != name[1])
        if (kind or angular_spectra.kind_of(table, ell, column) or usual_kind) == "dl":
            values = angular_spectra.from_dl(values)
        spectra[name] = values * (1 if unit else _factor(table, column, usual_unit))
    listed = ", ".join(f"{name} in column {column + 1}" for name, column in columns.items())
    note = f"The prior is {listed} of {path.name}, {angular_spectra.reading(usual_kind, ell)}"
    values = stacked(spectra, stokes, str(path))
    return angular_spectra.in_stated_unit(values, usual_unit, note, of_cmb=True)

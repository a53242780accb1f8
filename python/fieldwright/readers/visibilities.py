"""Visibilities, from UVFITS or from a table."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.readers.files import file_kind, open_fits
from fieldwright.readers.tabular import Table, plain_name, read_table
from fieldwright.readers.uvfits import read_uvfits
from fieldwright.readers.visibility_set import Visibilities

# The factor of each unit, by its name in lower case.
WAVELENGTHS = {
    prefix + stem: factor
    for prefix, factor in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for stem in ("lambda", "λ", "wavelengths", "wavelength")
}
_FLUXES = {"jy": 1.0, "mjy": 1e-3, "ujy": 1e-6, "µjy": 1e-6, "μjy": 1e-6}
_ANGLES = dict.fromkeys(("deg", "d", "degree", "degrees", "°"), np.pi / 180) | dict.fromkeys(
    ("rad", "radian", "radians"), 1.0
)
_WEIGHTS = {
    form.format(name): factor**-2
    for name, factor in _FLUXES.items()
    for form in ("1/{}^2", "1/{}2", "1/{}²", "{}^-2", "{}-2")
}

# For each role its plain names, best first, and its units, of which the first is the default.
_ROLES = {
    "u": ("u uu ucoord", WAVELENGTHS),
    "v": ("v vv vcoord", WAVELENGTHS),
    "re": ("re real visre visreal revis ire ireal", _FLUXES),
    "im": ("im imag imaginary visim visimag imvis iim iimag", _FLUXES),
    "amp": ("amp amplitude iamp visamp", _FLUXES),
    "phase": ("phase pha iphase visphase visphi", _ANGLES),
    "sigma": ("sigma isigma error err sig noise rms", _FLUXES),
    "weight": ("weight weights wt wgt", _WEIGHTS),
    "flag": ("flag flags flagged", {"": 1.0}),
}

# One set of roles from each line is needed.
_NEEDS = ((("u", "v"),), (("re", "im"), ("amp", "phase")), (("sigma",), ("weight",)))


def _find_columns(table: Table, choices: str | None) -> dict[str, int]:
    chosen = table.choose(choices, tuple(_ROLES))

    def find(role: str) -> int | None:
        if role in chosen:
            return chosen[role]
        stems, units = _ROLES[role]
        endings = ("", *filter(str.isalpha, units))
        index = table.recognise(
            stem + ending for stem in stems.split() for ending in endings if ending != "d"
        )
        return None if index in chosen.values() else index

    columns = {} if (flag := find("flag")) is None else {"flag": flag}
    for alternatives in _NEEDS:
        named = [roles for roles in alternatives if set(roles) & set(chosen)]
        if len(named) > 1:
            either = ", or ".join(" and ".join(roles) for roles in named)
            raise ValueError(f"--columns takes {either}, not both.")
        for roles in named or alternatives:
            found = {role: index for role in roles if (index := find(role)) is not None}
            if len(found) == len(roles):
                columns |= found
                break
        else:
            either = ", or ".join(" and ".join(roles) for roles in named or alternatives)
            raise ValueError(
                f"{table.path} has no columns known as {either}: {table.describe()}. Name them "
                "with --columns u=…,v=…,re=…,im=…,sigma=… (or amp=, phase=, weight=), by name or "
                "by number from 1."
            )
    return columns


def _stated_unit(table: Table, index: int, role: str) -> str:
    """In brackets after the column's name, or as its ending."""
    name = table.name(index)
    if bracket := re.search(r"[(\[](.*?)[)\]]", name):
        return re.sub(r"\s", "", bracket[1])
    stems, units = _ROLES[role]
    plain = plain_name(name)
    endings = (plain.removeprefix(stem) for stem in stems.split() if plain.startswith(stem))
    return next((ending for ending in endings if ending in units), "")


def _read_column(table: Table, index: int, role: str) -> tuple[Floats, str]:
    """In wavelengths, Jy and radians; and how it was read."""
    units, stated = _ROLES[role][1], _stated_unit(table, index, role)
    unit = stated.lower() or next(iter(units))
    if role != "flag" and (unit not in units or "MJy" in stated):
        raise ValueError(
            f"{table.path}: {table.label(index)} is in {stated!r}, which is not a known unit of "
            f"{role}. Convert it to {next(iter(units))}."
        )
    values = table.numbers(index)
    if role == "phase" and not stated and not (np.abs(values) > 6.2832).any() and values.any():
        warn(
            "The phases are taken as degrees, but look like radians: all lie within 2π. Add (rad) "
            "or (deg) to the name of their column."
        )
    how = f"{role} is {table.label(index)}" + (f" in {unit}" if unit and not stated else "")
    return values * units.get(unit, 1.0), how


def _refuse(table: Table, flawed: NDArray[np.bool_], index: int, flaw: str) -> None:
    if flawed.any():
        raise ValueError(
            f"{table.place(int(flawed.argmax()))}: {table.label(index)} is {flaw}. Correct it, or "
            "write nan to leave the row out."
        )


def _from_table(table: Table, choices: str | None) -> Visibilities:
    columns = _find_columns(table, choices)
    read = {role: _read_column(table, index, role) for role, index in columns.items()}
    values = {role: column for role, (column, _) in read.items()}
    good = np.nan_to_num(values.pop("flag", 0.0)) == 0
    good = good & ~np.isnan(list(values.values())).any(axis=0)
    good &= values["weight"] > 0 if "weight" in values else values["sigma"] != np.inf
    if not good.any():
        raise ValueError(
            f"All {good.size:,} visibilities in {table.path} are flagged: they have a flag, a "
            "blank or no positive weight. Check the flagging, and --columns."
        )
    for role, column in values.items():
        _refuse(table, good & np.isinf(column), columns[role], "infinite")
    if "sigma" in values:
        _refuse(table, good & (values["sigma"] <= 0), columns["sigma"], "not positive")
    if "amp" in values:
        _refuse(table, good & (values["amp"] < 0), columns["amp"], "negative")
    kept = {role: column[good] for role, column in values.items()}

    # As the Event Horizon Telescope's tables give them.
    name = re.search(r"\bSRC: *([^,;|\"\s]+)", table.preamble)
    gigahertz = re.search(r"\bFREQ: *(\d+\.?\d*) *GHz", table.preamble)
    return Visibilities(
        u=kept["u"],
        v=kept["v"],
        vis=kept["re"] + 1j * kept["im"]
        if "re" in kept
        else kept["amp"] * np.exp(1j * kept["phase"]),
        variance=kept["sigma"] ** 2 if "sigma" in kept else 1 / kept["weight"],
        note=f"{table.path.name} has {good.sum():,} visibilities; {(~good).sum():,} flagged or "
        f"blank rows are left out. In it {', '.join(how for _, how in read.values())}. The noise "
        "is that of the real and of the imaginary part, and the phase has the sign of UVFITS.",
        frequency=float(gigahertz[1]) * 1e9 if gigahertz else None,
        name=name[1] if name else "",
    )


def read_visibilities(
    path: Path, *, part: str | None = None, choices: str | None = None, source: str | None = None
) -> Visibilities:
    """``choices`` names the columns of a table, and ``source`` one of those in a UVFITS file."""
    if file_kind(path) == "fits":
        with open_fits(path) as hdus:
            if hdus[0].header.get("GROUPS"):
                if choices or part:
                    raise ValueError(f"{path} is UVFITS, not a table. Omit --columns and --table.")
                return read_uvfits(hdus, path, source)
            if "UV_DATA" in hdus:
                raise ValueError(f"{path} is FITS-IDI. Calibrate it and export it as UVFITS.")
    if source is not None:
        raise ValueError(f"{path} is a table, which is taken as one source. Omit --source.")
    return _from_table(read_table(path, part), choices)

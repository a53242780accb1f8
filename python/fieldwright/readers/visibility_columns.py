"""Which column of a table of visibilities is what, and in which unit."""

import re

import numpy as np

from fieldwright.model.inputs import warn
from fieldwright.readers.radio_conventions import FLUXES, FREQUENCIES, KELVINS, LENGTHS
from fieldwright.readers.tabular import Table, plain_name

# The factor of each unit, by its name in lower case.
WAVELENGTHS = {
    prefix + stem: factor
    for prefix, factor in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for stem in ("lambda", "λ", "wavelengths", "wavelength")
}
DELAYS = dict.fromkeys(("s", "sec", "second", "seconds"), 1.0) | {"ms": 1e-3, "ns": 1e-9}
DELAYS |= {"nsec": 1e-9} | dict.fromkeys(("us", "µs", "μs"), 1e-6)
ANGLES = dict.fromkeys(("deg", "d", "degree", "degrees", "°"), np.pi / 180) | dict.fromkeys(
    ("rad", "radian", "radians"), 1.0
)
_BASELINES = (*WAVELENGTHS, *LENGTHS, *DELAYS)
_VALUES = (*FLUXES, *KELVINS)

# For each role its plain names, best first, and the units in which a name may end.
_ROLES = {
    "u": ("u uu ucoord", _BASELINES),
    "v": ("v vv vcoord", _BASELINES),
    "w": ("w ww wcoord", _BASELINES),
    "re": ("re real visre visreal revis ire ireal", _VALUES),
    "im": ("im imag imaginary visim visimag imvis iim iimag", _VALUES),
    "amp": ("amp amplitude iamp visamp", _VALUES),
    "phase": ("phase pha iphase visphase visphi", tuple(ANGLES)),
    "vis": ("vis visibility visibilities data", _VALUES),
    "sigma": ("sigma isigma error err sig noise rms std stddev uncertainty", _VALUES),
    "weight": ("weight weights wt wgt", ()),
    "variance": ("variance var sigma2", ()),
    "ivar": ("ivar invvar invvariance inversevariance", ()),
    "freq": ("freq frequency nu", tuple(FREQUENCIES)),
    "flag": ("flag flags flagged", ()),
    "pol": ("pol stokes polarisation polarization corr correlation", ()),
    "source": ("source sourcename sourceid src object target field fieldid", ()),
}

# Where and when a visibility was measured.
ORIGIN_ROLES = {
    "station1": "station1 t1 ant1 antenna1 site1 tel1 telescope1 sta1 st1 a1 ant1name",
    "station2": "station2 t2 ant2 antenna2 site2 tel2 telescope2 sta2 st2 a2 ant2name",
    "baseline": "baseline bl",
    "time": "time mjd jd utc ut t timestamp datetime",
    "scan": "scan scannumber scanno scanid",
}

# The power of σ that each kind of noise column holds.
NOISE_POWERS = {"sigma": 1, "weight": -2, "variance": 2, "ivar": -2}
_VAGUE_NOISE = ("error", "err", "noise", "uncertainty")

# One set of roles from each line is needed.
_NEEDS = (
    (("u", "v"),),
    (("re", "im"), ("amp", "phase"), ("vis",)),
    (("variance",), ("ivar",), ("sigma",), ("weight",)),
)
_OPTIONAL = ("flag", "freq", "pol", "source")


def _names(role: str) -> list[str]:
    stems, units = _ROLES[role]
    endings = ("", *(unit for unit in units if unit.isalpha() and unit != "d"))
    return [stem + ending for stem in stems.split() for ending in endings]


def stated_unit(table: Table, index: int, role: str) -> str:
    """In brackets after the column's name, or as its ending."""
    bracket = re.sub(r"\s", "", table.unit(index))
    if bracket and bracket.lower() not in ("v", "vis"):  # as in Re(V)
        return bracket
    stems, units = _ROLES[role]
    plain = plain_name(table.name(index))
    endings = (plain.removeprefix(stem) for stem in stems.split() if plain.startswith(stem))
    if (ending := next((each for each in endings if each in units), None)) is not None:
        return ending
    # Of a name that is not a usual one, as in Flux_mJy or var_mJy2.
    last = re.search(r"_([^\W_]+)$", table.name(index))
    if last and role in NOISE_POWERS and unit_and_power(last[1])[0].lower() in FLUXES:
        return last[1]
    return last[1] if last and last[1].lower() in units and len(last[1]) > 1 else ""


def unit_and_power(stated: str) -> tuple[str, int]:
    """1/Jy², Jy**-2 and Jy^(-2) all give Jy and −2."""
    text = re.sub(r"[(){}^]|\*\*", "", stated).translate(str.maketrans("²⁻", "2-"))
    found = re.fullmatch(r"(1?/)?(.*?)([+-]?\d)?", text)
    assert found is not None
    base = re.sub(r"-?2\.?(?=st?r$)", "", found[2])  # K2 sr2 has the power twice
    return base, int(found[3] or 1) * (-1 if found[1] else 1)


def _noise_role(table: Table, index: int, role: str, *, chosen: bool) -> str:
    """A column such as ``noise [Jy2]`` is what its unit says."""
    name, stated = plain_name(table.name(index)), stated_unit(table, index, role)
    power = unit_and_power(stated)[1] if stated else NOISE_POWERS[role]
    if power != NOISE_POWERS[role]:
        fitting = [each for each in reversed(NOISE_POWERS) if NOISE_POWERS[each] == power]
        if fitting and not chosen and name.startswith(_VAGUE_NOISE):
            return fitting[0]
        remedy = f"Pass --columns {fitting[0]}={index + 1}, or correct" if fitting else "Correct"
        raise ValueError(
            f"{table.path}: {table.label(index)} is in {stated!r}, which is not a known unit of "
            f"{role}. {remedy} the unit."
        )
    named = next((each for each in NOISE_POWERS if name in _names(each)), role)
    if NOISE_POWERS[named] != power and not stated and name not in _VAGUE_NOISE:
        warn(
            f"{table.label(index)} of {table.path} is read as {role}, though its name says "
            f"{named}. If the name is right, pass --columns {named}={index + 1}."
        )
    return role


def chosen_columns(table: Table, choices: str | None) -> dict[str, int]:
    return table.choose(choices, (*_ROLES, *ORIGIN_ROLES))


def find_columns(table: Table, choices: str | None) -> dict[str, int]:
    chosen = chosen_columns(table, choices)

    def find(role: str) -> int | None:
        if role in chosen:
            return chosen[role]
        index = table.recognise(_names(role))
        return None if index in chosen.values() else index

    columns = {role: index for role in _OPTIONAL if (index := find(role)) is not None}
    for alternatives in _NEEDS:
        named = [roles for roles in alternatives if set(roles) & set(chosen)]
        if len(named) > 1:
            either = ", or ".join(" and ".join(roles) for roles in named)
            raise ValueError(f"--columns takes {either}, not both.")
        # Of several kinds of noise, the first in NOISE_POWERS is used.
        for roles in named or sorted(alternatives, key=lambda each: list(_ROLES).index(each[0])):
            found = {role: index for role in roles if (index := find(role)) is not None}
            if len(found) == len(roles):
                columns |= found
                break
        else:
            either = ", or ".join(" and ".join(roles) for roles in named or alternatives)
            raise ValueError(
                f"{table.path} has no columns known as {either}: {table.describe()}. Name them "
                "with --columns u=…,v=…,re=…,im=…,sigma=… (or amp=, phase=; variance=, weight=), "
                "by name or by number from 1."
            )
    # A bare w after the values is a weight, in the tables that uvplot and GALARIO read.
    if (w := find("w")) is not None and ("w" in chosen or w == columns["v"] + 1):
        columns["w"] = w
    role = next(each for each in NOISE_POWERS if each in columns)
    index = columns.pop(role)
    return columns | {_noise_role(table, index, role, chosen=role in chosen): index}

"""Which columns of a shape catalogue are which, by the names that lensing surveys give them."""

import re

from fieldwright.readers.sky_frames import ANGLES, usual_angle
from fieldwright.readers.tabular import Table, plain_name
from fieldwright.readers.tabular.cells import bare_name
from fieldwright.surveys.footprint import Frame

ROLES = ("lon", "lat", "e1", "e2", "weight", "flag", "m", "c1", "c2", "r11", "r22", "e_rms")
_OPTIONAL = ROLES[4:]

# Patterns of plain names, best first. In a pair, # stands for 1 and for 2.
_HSC = "(i|[grizy]shape|[grizy])?(hsm|hsmshape)?regauss"
_PAIRS = {
    ("e1", "e2"): (
        "biascorrectede#",
        "e#",
        "g#",
        f"{_HSC}e#",
        "(mcal|metacal|gauss|wmom|pgauss|she|ngmix|im3shape|lensfit)[eg]#(noshear)?",
        "(eps|epsilon|ell|ellip|ellipticity|eobs|gobs)#|[eg]#(obs|cal|corr?)",
        "(gamma|shear)#",
    ),
    ("c1", "c2"): (f"c#|{_HSC}derivedshearbiasc#",),
    ("r11", "r22"): ("(mcal)?r##", "(response|resp|r)#"),
}
_SINGLES = {
    "weight": (
        "weights?|w|wt|wgt",
        f"(recal|shape|shear|lens|lensing|lensfit|she|mcal)weight|{_HSC}derived(shape)?weight",
        "mcalw(noshear)?|nhweight(int)?",
    ),
    "flag": ("flagsselect", "flags?|(mcal|shape|shear)flags?"),
    "m": (f"m|mbias|biasm|shearbiasm?|multiplicativebias|mcorr?|{_HSC}derivedshearbiasm",),
    "e_rms": (f"{_HSC}derivedrmse",),
}
_SCALAR_RESPONSE = ("response|responsivity|shearresponse|sensavg|sensitivity|rgamma",)
_PREFIXED_ANGLES = {"lon": "(i|she)ra|ra(gal|true)", "lat": "(i|she)dec|dec(gal|true)"}

# Their meaning differs between releases, so they are only pointed out.
_DOUBTFUL_FLAGS = re.compile(r"mask|fitclass|sgflag|.*flags?|(is)?(star|bad|good|masked)")
_DOUBTFUL_RESPONSES = re.compile(r"r|r11|r22|resp|rg")


def is_distortion(table: Table, index: int) -> bool:
    """HSC's e is (a² − b²) / (a² + b²), which responds to shear about twice as strongly."""
    return re.fullmatch(f"{_HSC}e[12]", plain_name(table.name(index))) is not None


def _named(table: Table, pattern: str) -> int | None:
    plain = [plain_name(name) for name in table.names]
    found = [index for index, name in enumerate(plain) if re.fullmatch(pattern, name)]
    if len(found) > 1:
        alike = " and ".join(table.label(index) for index in found[:4])
        raise ValueError(
            f"{table.path} has several columns for one role: {alike}. Choose with --columns."
        )
    return found[0] if found else None


def _first_named(table: Table, patterns: tuple[str, ...]) -> int | None:
    found = (_named(table, pattern) for pattern in patterns)
    return next((index for index in found if index is not None), None)


def _pair(table: Table, patterns: tuple[str, ...]) -> list[int] | None:
    for pattern in patterns:
        first, second = (_named(table, pattern.replace("#", digit)) for digit in "12")
        if first is not None and second is not None:
            return [first, second]
    return None


def _angles(table: Table, frame: Frame | None) -> dict[str, list[int]]:
    for each in [frame, None] if frame else ANGLES:
        lon, lat = (usual_angle(table, each, axis) for axis in range(2))
        if lon is not None and lat is not None:
            return {"lon": lon, "lat": lat}
    if frame not in (None, "equatorial", "b1950"):
        return {}
    if frame == "b1950":
        return _angles(table, "equatorial")
    found = {role: _named(table, pattern) for role, pattern in _PREFIXED_ANGLES.items()}
    return {role: [index] for role, index in found.items() if index is not None}


def _without_refusals(choices: str | None) -> tuple[str, set[str]]:
    """The choices but for those of the form role=none, and those roles."""
    pairs = choices.split(",") if choices else []
    plain = {pair: pair.replace(" ", "").lower().removesuffix("=none") for pair in pairs}
    refused = {pair: role for pair, role in plain.items() if role in _OPTIONAL and "=" in pair}
    return ",".join(pair for pair in pairs if pair not in refused), set(refused.values())


def find_shear_columns(
    table: Table, choices: str | None, frame: Frame | None
) -> tuple[dict[str, list[int]], set[str]]:
    """The columns of each role that has any, and the roles that ``choices`` gave."""
    choices, refused = _without_refusals(choices)
    columns = table.choose_groups(choices, ROLES, split=ROLES[:2])
    chosen = set(columns)
    settled = chosen | refused
    if not {"lon", "lat"} <= chosen:
        columns = _angles(table, frame) | columns
    found: dict[str, int | None] = {}
    for roles, patterns in _PAIRS.items():
        if not settled & set(roles) and (pair := _pair(table, patterns)):
            found |= zip(roles, pair, strict=True)
    found |= {role: _first_named(table, _SINGLES[role]) for role in set(_SINGLES) - settled}
    if not {"r11", "r22"} & (settled | set(found)):
        found["r11"] = _first_named(table, _SCALAR_RESPONSE)
    if not {"c1", "c2"} & (settled | set(found)):  # CFHTLenS has only this one
        found["c2"] = _named(table, "c2")
    taken = {index for group in columns.values() for index in group}
    columns |= {role: [i] for role, i in found.items() if i is not None and i not in taken}
    if not set(ROLES[:4]) <= set(columns):
        raise ValueError(
            f"The positions and ellipticities in {table.path} are not recognised: "
            f"{table.describe()}. Name them with --columns lon=…,lat=…,e1=…,e2=…,weight=…, by name "
            "or by number from 1."
        )
    if "biascorrected" in plain_name(table.name(columns["e1"][0])):
        columns = {r: group for r, group in columns.items() if r in chosen or r[0] != "c"}
    if "e_rms" not in chosen and not is_distortion(table, columns["e1"][0]):
        columns.pop("e_rms", None)
    return columns, chosen


def unused_columns(table: Table, used: set[int]) -> str:
    """Sentences on those that may be flags or responses."""
    names = [bare_name(name) for index, name in enumerate(table.names) if index not in used]
    flags, responses = (
        [name for name in names if pattern.fullmatch(plain_name(name))]
        for pattern in (_DOUBTFUL_FLAGS, _DOUBTFUL_RESPONSES)
    )
    note = ""
    if flags:
        note += (
            f" No cut is made on {', '.join(flags[:6])}; --where '{flags[0]}==0' would make one."
        )
    if responses:
        note += f" If {responses[0]} is the response to shear, pass --columns r11={responses[0]}."
    return note

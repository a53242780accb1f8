"""The frame of a catalogue's angles, from their names and its header."""

import re
from dataclasses import dataclass

from fieldwright.model.inputs import Floats, warn
from fieldwright.readers.sky_angles import NAME_ENDINGS
from fieldwright.readers.tabular import Table, plain_name
from fieldwright.readers.tabular.cells import bare_name
from fieldwright.surveys.footprint import Frame, rotation_into, rotation_to


def _spellings(*roles: str) -> tuple[list[str], ...]:
    endings = ("", *NAME_ENDINGS)
    return tuple([stem + end for stem in role.split() for end in endings] for role in roles)


# Plain names of the longitude and the latitude, best first. Those of None leave the frame open.
ANGLES: dict[Frame | None, tuple[list[str], ...]] = {
    "equatorial": _spellings(
        "ra raj2000 ra2000 raicrs alpha alphaj2000 rightascension targetra",
        "dec de decj2000 dej2000 dec2000 deicrs decicrs decl delta deltaj2000 declination "
        "targetdec",
    ),
    "galactic": _spellings("glon gall lii l", "glat galb bii b"),
    "b1950": _spellings("rab1950 ra1950", "decb1950 deb1950 dec1950 de1950"),
    "supergalactic": _spellings("sgl sglon", "sgb sglat"),
    "ecliptic": _spellings("elon eclon ecllon", "elat eclat ecllat"),
    None: _spellings("lon long longitude", "lat latitude"),
}
# As the tables of journals and of the CDS split their angles.
_FIELDS = (["rah", "ram", "ras"], ["de-", "ded", "dem", "des"])

# FITS cards, or astropy's description of a SkyCoord.
_SYSTEM = re.compile(r"\b(?:COORDSYS|RADE(?:C)?SYS) *= *'? *(\w+)|\bframe: (\w+)", re.IGNORECASE)
_SYSTEMS: dict[str, Frame] = {
    "g|gal(actic)?": "galactic",
    "supergalactic": "supergalactic",
    r"e|ecl\w*|\w+ecliptic": "ecliptic",
    r"fk4\w*": "b1950",
}
_EQUINOX = re.compile(r"\bEQUINOX *= *'?[BJ]?(\d{4}\.?\d*)")
_SKYCOORD_EQUINOX = re.compile(r"equinox:.*?jd1: ([\d.]+),\s+jd2: ([-\d.e]+)", re.DOTALL)
_J2000 = 2451545.0
_FIRST_FK5 = 1984  # before it, an equinox implies FK4 (FITS Standard 4.0, §8.3)


@dataclass(frozen=True)
class SkyFrame:
    name: str
    rotation: Floats | None  # from ICRS, unless it is that
    equatorial: bool  # so that its longitude may be in hours

    @classmethod
    def of(cls, frame: Frame) -> "SkyFrame":
        rotation = None if frame == "equatorial" else rotation_to(frame)
        return cls(frame.replace("b19", "B19"), rotation, frame in ("equatorial", "b1950"))


def _own_name(name: str) -> str:
    """Without the prefix under which astropy writes the parts of a SkyCoord."""
    return plain_name(re.sub(r"^\w+\.(?=(ra|dec|l|b|sg[lb]|lon|lat)\b)|^coord_?", "", name))


def usual_angle(table: Table, frame: Frame | None, axis: int) -> list[int] | None:
    """The columns of the longitude (axis 0) or the latitude that have this frame's names."""
    bare, fields = [bare_name(name).lower() for name in table.names], _FIELDS[axis]
    if frame == "equatorial" and set(fields[:3]) <= set(bare):
        if set(fields) <= set(bare):
            return [bare.index(name) for name in fields]
        return None  # or the sign, DE-, would pass for the declination
    usual = ANGLES[frame][axis]
    prefixed = [plain_name(name) for name in table.names if _own_name(name) in usual]
    index = table.recognise([*usual, *prefixed])
    return None if index is None else [index]


def _in_header(table: Table) -> tuple[set[Frame], float | None]:
    """The frames other than J2000 that it names, and its equinox."""
    text = re.sub(r"\\ *\nCOMMENT ", "", table.preamble)
    words = ["".join(groups).lower() for groups in _SYSTEM.findall(text)]
    frames = {
        frame
        for spellings, frame in _SYSTEMS.items()
        if any(re.fullmatch(spellings, word) for word in words)
    }
    if "icrs" in words:
        return frames, None
    year = None
    if found := _EQUINOX.search(text):
        year = float(found[1])
        if year < _FIRST_FK5 and "fk5" not in words:
            frames.add("b1950")
    elif found := _SKYCOORD_EQUINOX.search(re.sub(r"\n(#|COMMENT)", " ", text)):
        year = round(2000 + (float(found[1]) + float(found[2]) - _J2000) / 365.25, 2)
    return frames, year


def _at_equinox(year: float, *, besselian: bool) -> SkyFrame:
    from astropy.coordinates import FK5, FK4NoETerms

    name = f"{'B' if besselian else 'J'}{year:g}"
    system = (FK4NoETerms if besselian else FK5)(equinox=name)
    return SkyFrame(name, rotation_into(system), equatorial=True)


def frame_of(table: Table, lon: int, lat: int) -> SkyFrame:
    names = table.name(lon), table.name(lat)
    named: set[Frame] = {
        "b1950" if "1950" in name else frame
        for frame, usual in ANGLES.items()
        for name, spellings in zip(names, usual, strict=True)
        if frame is not None and _own_name(name) in spellings
    }
    if not named and "1950" in "".join(names):
        named.add("b1950")
    if len(named) > 1:
        kinds = " and the other ".join(sorted(frame.capitalize() for frame in named))
        raise ValueError(f"One angle is {kinds}. Check --columns.")
    if named - {"equatorial"} or re.search("2000|icrs", "".join(names), re.IGNORECASE):
        return SkyFrame.of(named.pop() if named else "equatorial")
    stated, year = _in_header(table)
    if not named and len(others := stated - {"b1950"}) == 1:
        return SkyFrame.of(others.pop())
    silent = not re.search("(COORD|RADEC?)SYS|EQUINOX|icrs|fk[45]", table.preamble, re.IGNORECASE)
    if silent and not named and _own_name(names[0]) in ANGLES[None][0]:
        warn(
            f"{table.path} does not give the frame of {names[0]} and {names[1]}, so they are taken "
            "as equatorial. Pass --frame."
        )
    if "b1950" in stated:
        return _at_equinox(year or 1950, besselian=True)
    return SkyFrame.of("equatorial") if year in (None, 2000) else _at_equinox(year, besselian=False)

"""Units of sky maps, as the headers of real ones spell them."""

import functools
import re
import warnings
from dataclasses import dataclass
from typing import Any

_PREFIXES = {"micro": "u", "mu": "u", "milli": "m", "nano": "n"}
_TEMPERATURE = re.compile(
    r"(?<![a-z])(?:(micro|milli|nano|mu|[umn])[ _-]?)?k(?:elvin)?"
    r"(?:[ _,-]*(cmb|thermo[a-z]*|rj|ant[a-z]*|b))?(?![a-z])",
    re.IGNORECASE,
)
_SCALE_IN_WORDS = re.compile(
    r"[ ,_]*[({](thermo[a-z]*|cmb|rj|ant[a-z]*)[)}]|,\s*(thermo[a-z]*|ant[a-z]*)[a-z ]*$",
    re.IGNORECASE,
)
_SPELLINGS = {
    "[µμ]": "u",
    r"\\mu ?": "u",
    r"[$]": "",
    "⁻": "^-",
    r"(?<!-)²": "^2",
    "²": "2",
    r"[-_.·]?(?<![a-z])a(rc)?min(ute)?s?|[-_.·]?arcmin(ute)?s?": " arcmin",
    r"^(counts?|hits?|samples?|observations?)$": "ct",
    r"mjy ?/ ?sr": "MJy/sr",
}
_UNSAID = {"", "-", "unknown", "none", "n/a", "na", "null", "arbitrary"}
_UNKNOWN = "A unit that only its file knows."
_DIMENSIONLESS = {"dimensionless", "unitless", "1"}
_POWER = re.compile(r"(1 ?/ ?)?\(?(.+?)\)?(?:(?:\^|\*\*)\(?(-?\d)\)?)?")


@dataclass(frozen=True)
class SkyUnit:
    unit: Any  # astropy's
    scale: str = ""  # "CMB" or "RJ", for a temperature that says which it is

    def __str__(self) -> str:
        return (str(self.unit) or "dimensionless") + (f"_{self.scale}" if self.scale else "")

    @property
    def is_temperature(self) -> bool:
        return bool(self.unit.is_equivalent("K"))

    @property
    def is_known(self) -> bool:
        return all(base.__doc__ != _UNKNOWN for base in self.unit.bases)

    def factor_to(self, other: "SkyUnit") -> float | None:
        """None if they measure different things. The two temperature scales differ by band."""
        if self.scale and other.scale and self.scale != other.scale:
            return None
        return float(self.unit.to(other.unit)) if self.unit.is_equivalent(other.unit) else None


@functools.cache
def _own_unit(name: str) -> Any:
    from astropy import units

    return units.def_unit(name, doc=_UNKNOWN)


def parse_unit(text: str) -> SkyUnit | None:
    """None if it is unsaid. A unit that astropy does not know converts to itself alone."""
    text = text.strip()
    if text.lower() in _UNSAID:
        return None
    from astropy import units

    if text.lower() in _DIMENSIONLESS:
        return SkyUnit(units.dimensionless_unscaled)
    for spelling, plain in _SPELLINGS.items():
        # Millijansky is told from megajansky by its case alone.
        exact = plain == "MJy/sr" and "mJy" in text
        text = text if exact else re.sub(spelling, plain, text, flags=re.IGNORECASE)
    words = [found[1] or found[2] for found in _SCALE_IN_WORDS.finditer(text)]

    def kelvin(found: re.Match[str]) -> str:
        prefix = (found[1] or "").lower()
        words.extend([found[2]] if found[2] else [])
        return f"{_PREFIXES.get(prefix, prefix)}K"

    text = _TEMPERATURE.sub(kelvin, _SCALE_IN_WORDS.sub("", text)).strip()
    scale = "" if not words else "CMB" if words[0].lower().startswith(("cmb", "th")) else "RJ"
    text = re.sub(r"^\((\w+)\)(?=\^|\*\*)", r"\1", text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return SkyUnit(_plain(units, text), scale)
    except (ValueError, TypeError):
        return SkyUnit(_own_unit(text), scale)


def _plain(units: Any, text: str) -> Any:
    try:
        unit = units.Unit(text)
        return unit if isinstance(unit, units.UnitBase) else _own_unit(text)
    except ValueError:
        found = _POWER.fullmatch(text)
        if found is None or found[2] == text:
            raise
    try:
        base = units.Unit(found[2])
    except ValueError:
        base = _own_unit(found[2])
    return base ** (int(found[3] or 1) * (-1 if found[1] else 1))

"""Units, as the headers of images and tables spell them."""

import functools
import re
import warnings
from typing import Any

from fieldwright.model.inputs import warn

_UNSAID = {"", "-", "--", "---", "1", "unknown", "none", "n/a", "null", "unitless", "arbitrary"}
_WORDS = {
    "Jy": "jy|janskys?",
    "K": "kelvin",
    "s": "secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "hrs?|hours?",
    "d": "days?",
    "yr": "yrs?|years?",
    "m": "met(er|re)s?",
    "deg": "degs?|degrees?(_(north|east|n|e))?",
    "rad": "radians?",
    "ct": "cts|counts?",
    "electron": "electrons?",
    "beam": "beam",
    "adu": "adu",
    "pix": "pixels?",
    "Angstrom": "ang|angstroms?",
}
_SIGNS = {"µ": "u", "μ": "u", "⁻": "-", "¹": "1", "²": "2", "³": "3", "·": " ", "e-/": "electron/"}
_WORD = re.compile(r"(?<![\d.])[A-Za-z][A-Za-z_]*|(?<=[\d.])[A-DF-Za-df-z][A-Za-z_]*")
_RAISED = re.compile(r"\((.*)\) *(?:\^|\*\*)? *\(?(-?\d)\)?")


@functools.cache
def _foreign(word: str) -> Any:
    from astropy import units

    return units.def_unit(word)


@functools.cache
def parse_unit(text: str) -> Any:
    """astropy's unit, or None if it is unsaid or no unit. An unknown word equals only itself."""
    text = text.strip()
    if text.lower() in _UNSAID:
        return None
    from astropy import units

    for sign, plain in _SIGNS.items():
        text = text.replace(sign, plain)
    if (raised := _RAISED.fullmatch(text)) and (base := parse_unit(raised[1])) is not None:
        return base ** int(raised[2])
    if text.isupper() and re.search("[A-Z]{3}|JY", text):  # then S is no siemens
        text = re.sub(r"\bk\b", "K", text.lower().replace("mjy/sr", "MJy/sr").replace("jy", "Jy"))
    foreign = []

    def spelt(found: re.Match[str]) -> str:
        same = (name for name, forms in _WORDS.items() if re.fullmatch(forms, found[0].lower()))
        word = next(same, found[0])
        if isinstance(units.Unit(word, parse_strict="silent"), units.UnrecognizedUnit):
            foreign.append(_foreign(word))
        return word

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of several slashes
        text = _WORD.sub(spelt, text)
        try:
            with units.add_enabled_units(foreign):
                unit = units.Unit(text)
        except (ValueError, TypeError):
            return None
    return unit if isinstance(unit, units.UnitBase) else None


def is_known(unit: Any) -> bool:
    """What stands in brackets after a column's name may be a remark instead."""
    return unit is not None and all(base is not _foreign(base.name) for base in unit.bases)


def conversion(source: str, target: str, what: str) -> float:
    """The factor from one unit to another; 1 if either is unsaid."""
    if source == target or {source.lower(), target.lower()} & _UNSAID:
        return 1.0
    own, wanted = parse_unit(source), parse_unit(target)
    if own is not None and wanted is not None and own.is_equivalent(wanted):
        return float(own.to(wanted))
    if is_known(own) and is_known(wanted):
        raise ValueError(
            f"{what} is in {source}, which does not convert to {target}. Convert it, or correct "
            "its unit."
        )
    warn(f"{what} is in {source!r}, which is taken to be the same as {target!r}.")
    return 1.0

"""What the keywords of a file of visibilities mean: the frame, the unit, the sum of the hands."""

import datetime
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from fieldwright.model.inputs import Floats, warn

SPEED_OF_LIGHT = 299_792_458.0  # m/s
_BOLTZMANN = 1.380649e3  # Jy m² / K

DAY = 86_400.0  # s
JD_OF_MJD_ZERO = 2_400_000.5
_MJD_ZERO = datetime.date(1858, 11, 17)

# In Jy, K, Hz and m, by the name in lower case.
FLUXES = {
    prefix + stem: factor
    for prefix, factor in (("", 1.0), ("m", 1e-3), *((micro, 1e-6) for micro in "uµμ"), ("k", 1e3))
    for stem in ("jy", "jansky", "janskys")
}
KELVINS = {"k": 1.0, "kelvin": 1.0, "mk": 1e-3}
FREQUENCIES = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
LENGTHS = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0)
LENGTHS |= {"km": 1e3, "cm": 1e-2, "mm": 1e-3}

# The products that give Stokes I, by their codes on the STOKES axis; best first.
HANDS = ({1: "I"}, {-1: "RR", -2: "LL"}, {-5: "XX", -6: "YY"})

# Each as FITS names it, with its usual equinox. pyuvdata writes astropy's names.
_FRAMES = {"ICRS": None, "FK5": 2000.0, "FK4": 1950.0, "FK4-NO-E": 1950.0}
_FRAMES |= {"GAPPT": None, "GALACTIC": None}
_OTHER_NAMES = {"FK4NOETERMS": "FK4-NO-E", "J2000": "FK5", "B1950": "FK4", "ICRF": "ICRS"}
_FRAME_KEYS = ("PHSFRAME", "RADESYS", "RADECSYS", "RADESYSA")  # older pyuvdata wrote the first


class FluxUnit(NamedTuple):
    name: str  # of the values once they are multiplied by the factor
    factor: float | Floats
    note: str = ""


def _year(equinox: Any) -> float | None:
    found = re.search(r"(18|19|20)\d\d(\.\d*)?", str(equinox))
    return float(found[0]) if found else None


def celestial_frame(
    keywords: Mapping[str, Any], path: Path, own_equinox: Any = None
) -> tuple[str | None, float | None]:
    """RADESYS and EQUINOX, each implied by the other as in Calabretta & Greisen (2002)."""
    equinoxes = own_equinox, keywords.get("EQUINOX"), keywords.get("EPOCH")
    year = next(filter(None, map(_year, equinoxes)), None)
    stated = next(filter(None, (str(keywords.get(key) or "").strip() for key in _FRAME_KEYS)), "")
    if not stated and "ICRS" in (str(each).strip().upper() for each in equinoxes):
        stated = "ICRS"
    if not stated:
        return (None if year is None else "FK4" if year < 1984 else "FK5"), year
    frame = _OTHER_NAMES.get(stated.upper(), stated.upper())
    if frame not in _FRAMES:
        warn(
            f"{path} is in the frame {stated!r}, which a FITS image cannot name, so other programs "
            "will misplace the image. Rephase the data to ICRS."
        )
        return None, None
    return frame, _FRAMES[frame] and (year or _FRAMES[frame])


def hands_are_summed(keywords: Mapping[str, Any], path: Path) -> bool:
    """pyuvdata's POLCONV: I = XX + YY for ``sum``, and half of that for ``avg``."""
    stated = str(keywords.get("POLCONV") or "").strip()
    if stated.lower() not in ("", "avg", "sum"):
        raise ValueError(
            f"{path} has POLCONV = {stated!r}. Set it to 'sum' if I = XX + YY, or to 'avg' if I is "
            "their mean."
        )
    return stated.lower() == "sum"


def flux_unit(stated: str, frequencies: float | Floats | None, path: Path) -> FluxUnit | None:
    """The way to Jy, or to K if there is none. None if the unit is not known."""
    # A visibility in Jy/beam is one in Jy: a point source has its flux on every baseline.
    name = re.sub(r"[\s.*]|/\s*beam$", "", stated.lower())
    if "MJy" in stated:
        raise ValueError(f"{path} gives {stated!r}, a million Jy. Write mJy, or convert it to Jy.")
    if name in FLUXES:
        return FluxUnit("Jy", FLUXES[name], f"{stated} is converted to Jy." * (FLUXES[name] != 1))
    if name in KELVINS:
        note = "The image is in K, like the data: Jy would need the antennas' gain."
        return FluxUnit("K", KELVINS[name], note)
    if (kelvin := re.sub(r"st?r$", "", name)) in KELVINS:
        if frequencies is None:
            return FluxUnit("K sr", KELVINS[kelvin], "Without a frequency, the image is in K sr.")
        factor = 2 * _BOLTZMANN * KELVINS[kelvin] * (frequencies / SPEED_OF_LIGHT) ** 2
        return FluxUnit("Jy", factor, f"{stated} is converted to Jy by the Rayleigh–Jeans law.")
    return None


def column_unit(stated: str, frequencies: Floats, path: Path) -> FluxUnit:
    """For UVFITS and Measurement Sets, whose unit is often not kept up."""
    if stated.upper() in ("", "UNCALIB"):
        why = f"{stated}, which AIPS and CASA leave on calibrated data too" if stated else "missing"
        return FluxUnit("Jy", 1.0, f"The unit is {why}; it is taken as Jy.")
    kept = FluxUnit(stated, 1.0, f"The unit {stated!r} is not known, and the image keeps it.")
    return flux_unit(stated, frequencies, path) or kept


def mjd_of_date(date: str) -> int:
    return (datetime.date.fromisoformat(date) - _MJD_ZERO).days


def date_of_mjd(mjd: float) -> str | None:
    try:
        return (_MJD_ZERO + datetime.timedelta(days=mjd // 1)).isoformat()
    except (OverflowError, ValueError):
        return None


def observing_date(keywords: Mapping[str, Any]) -> str | None:
    stated = str(keywords.get("DATE-OBS")).strip()
    if old := re.fullmatch(r"(\d\d)/(\d\d)/(\d\d)", stated):  # FITS's form before 1999
        stated = "19{2}-{1}-{0}".format(*old.groups())
    try:
        return datetime.date.fromisoformat(stated[:10]).isoformat()
    except ValueError:
        return None

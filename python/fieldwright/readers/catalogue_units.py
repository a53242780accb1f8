"""Units of length and velocity as catalogues spell them, and their marks for a missing value."""

import re
import warnings
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.model.team import ALONE, Team
from fieldwright.surveys import shares

_MPC_IN = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_LENGTH = re.compile(r"(?P<before>h-1|1/h)?(comoving|c)?(?P<size>[kmg]?)pc(?P<after>/h|h-1)?")
_NINES = np.array(
    [float("9" * whole + "." + "9" * part) for whole in range(1, 10) for part in range(6)][1:]
)
_HUGE = 1e15  # as netCDF's, HEALPix's and Fortran's fill values are


def astropy_unit(text: str) -> Any:
    """In astropy's, the CDS's or the VO's spelling, or in capitals; None if it is none of those."""
    from astropy.units import Unit

    text = re.sub(r"(?<![a-z])sec", "s", re.sub(r"[{}$]", "", text).replace("⁻¹", "-1"))
    spellings = (text.lower().replace("sec", "s"), text) if text.isupper() else (text,)
    for spelling in spellings:
        for style in ("generic", "cds", "ogip"):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    return Unit(
                        {"kms": "km/s", "kms-1": "km/s"}.get(spelling, spelling), format=style
                    )
                except ValueError:
                    continue
    return None


def length_scale(text: str, h: float) -> tuple[float, bool] | None:
    """The factor to Mpc/h and whether it holds h; None if the text is no unit of length."""
    plain = text.lower().replace("littleh", "h").replace("⁻¹", "-1")
    if found := _LENGTH.fullmatch(re.sub(r"[\s.*^_{}()$]", "", plain)):
        needs_h = not (found["before"] or found["after"])
        return _MPC_IN[found["size"]] * (h if needs_h else 1), needs_h
    unit = astropy_unit(text) if text else None
    if unit is None or not unit.is_equivalent("Mpc"):
        return None
    return float(unit.to("Mpc")) * h, True


def _may_hold_marks(values: Floats, limit: float, team: Team) -> bool:
    """If there is a mark, one of the extremes is a mark too, or is impossible."""
    low, high = (
        np.fmin.reduce(values, None, initial=np.inf),
        np.fmax.reduce(values, None, initial=-np.inf),
    )
    ends = np.abs(team.maxima([-low, high]))
    nines = np.abs(np.subtract.outer(ends, _NINES)) <= 1e-7 * ends[:, np.newaxis]
    return bool(nines.any() or ends.max() > min(limit, _HUGE))


def without_marks(
    values: Floats, label: str, limit: float = np.inf, team: Team = ALONE
) -> tuple[Floats, str]:
    """With NaN for marks such as −99 or 9.999, and a sentence if there are any.

    A row of nines is a mark if it lies beyond ``limit``, or recurs well outside all other values.
    """
    if not _may_hold_marks(values, limit, team):
        return values, ""
    sizes, marks = np.abs(values), np.abs(values) > _HUGE
    places = np.searchsorted(_NINES, sizes * (1 - 1e-7)).clip(max=_NINES.size - 1)
    nines = np.abs(_NINES[places] - sizes) <= 1e-7 * sizes  # which allows for float32
    others = values[~nines & ~marks & np.isfinite(values)]
    low, high = shares.bounds(team, others) if team.any(others.size) else (-np.inf, np.inf)
    margin = 0.1 * (high - low)
    for value, count in zip(*shares.distinct(team, values[nines]), strict=True):
        if abs(value) > limit or (count > 1 and not low - margin <= value <= high + margin):
            marks |= values == value
    marks &= np.isfinite(values)
    found = np.unique(shares.joined(team, np.unique(values[marks])[:3]))
    if not found.size:
        return values, ""
    shown = ", ".join(f"{value:g}" for value in found[:3])
    return np.where(
        marks, np.nan, values
    ), f" In {label}, {shown} is taken to mark a missing value."

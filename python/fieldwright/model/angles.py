"""Small angles on the sky, as people write them."""

import math

_DEGREE = math.pi / 180

# In radians, from the smallest up.
ANGLE_UNITS = {
    "µas": _DEGREE / 3.6e9,
    "mas": _DEGREE / 3.6e6,
    "arcsec": _DEGREE / 3600,
    "arcmin": _DEGREE / 60,
    "deg": _DEGREE,
}


def fitting_unit(angle: float) -> str:
    """The largest unit of which there is at least one in this many radians."""
    return next((unit for unit in reversed(ANGLE_UNITS) if angle >= ANGLE_UNITS[unit]), "µas")


def angle_text(angle: float) -> str:
    unit = fitting_unit(angle)
    return f"{angle / ANGLE_UNITS[unit]:.4g} {unit}"

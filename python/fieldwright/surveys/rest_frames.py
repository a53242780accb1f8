"""Redshifts as the Sun, the Local Group and the microwave background would see them."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.model.inputs import Floats
from fieldwright.surveys import quantities
from fieldwright.surveys.footprint import rotation_to, unit_vectors

RestFrame = Literal["heliocentric", "local-group", "cmb"]

# The Sun's speed in each frame in km/s, and its Galactic l and b (Planck Collaboration 2020).
_SUN = {
    "heliocentric": (0.0, 0.0, 0.0),
    "local-group": (299.0, 98.4, -5.9),
    "cmb": (369.82, 264.021, 48.253),
}


def _doppler(directions: Floats, frame: str) -> Floats:
    """1 + z as the Sun sees it, over 1 + z in that frame."""
    if frame not in _SUN:
        raise ValueError(f"A rest frame is one of {', '.join(map(repr, _SUN))}, not {frame!r}.")
    speed, *apex = _SUN[frame]
    beta = speed / quantities.SPEED_OF_LIGHT
    towards = rotation_to("galactic").T @ unit_vectors(*np.array(apex)[:, np.newaxis])[:, 0]
    return (1 - beta * np.tensordot(towards, directions, 1)) / np.sqrt(1 - beta**2)


def convert_redshifts(
    ra: ArrayLike, dec: ArrayLike, redshift: ArrayLike, source: RestFrame, target: RestFrame
) -> Floats:
    """Take redshifts from one rest frame to another.

    Parameters
    ----------
    ra, dec
        Right ascension and declination, in degrees unless they carry astropy units.
    redshift
        With the unit of a velocity it is cz. The result is always z.
    source, target
        The rest frames before and after: ``"heliocentric"``, ``"local-group"`` or ``"cmb"``.

    Examples
    --------
    Towards the Sun's motion through the microwave background, cz grows by 370 km/s:

    >>> print(fw.surveys.convert_redshifts(168, -7, 0.01, "heliocentric", "cmb").round(4))
    0.0112
    """
    lon, lat, z = np.broadcast_arrays(
        quantities.degrees(ra, "ra"),
        quantities.degrees(dec, "dec"),
        quantities.redshifts(redshift, "redshift"),
    )
    with np.errstate(invalid="ignore"):
        directions = unit_vectors(lon.ravel(), lat.ravel())
    ratio = (_doppler(directions, source) / _doppler(directions, target)).reshape(z.shape)
    return z * ratio + (ratio - 1)

"""Catalogues of lensed galaxies, made without the package's shear."""

import lensing
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.units import deg

NOISE = 0.1


def cap(centre, radius, count, rng):
    """Even in a disc of this many degrees."""
    distances = np.degrees(np.arccos(rng.uniform(np.cos(np.radians(radius)), 1, count)))
    places = SkyCoord(*centre, unit="deg").directional_offset_by(
        rng.uniform(0, 360, count) * deg, distances * deg
    )
    return places.ra.deg, places.dec.deg


def lumps(centre=(150.0, 2.0), radius=0.3, count=6000, *, number=6, height=0.25, seed=0):
    """A table with the true κ, and the place of the highest of some Gaussian lumps."""
    rng = np.random.default_rng(seed)
    lon, lat = cap(centre, radius, count, rng)
    places = np.transpose(cap(centre, 0.8 * radius, number, rng))
    parts = [
        lensing.halo_shear(lon, lat, place, height * (1 + (n == 0)) / 2, radius / 14)
        for n, place in enumerate(places)
    ]
    kappa, e = (sum(each) for each in zip(*parts, strict=True))
    e1, e2 = rng.normal([e.real, e.imag], NOISE)
    return Table({"ra": lon, "dec": lat, "e1": e1, "e2": e2, "kappa": kappa}), places[0]


def as_tuple(table):
    return tuple(np.array(table[name]) for name in ("ra", "dec", "e1", "e2"))


def separation(first, second):
    return SkyCoord(*first, unit="deg").separation(SkyCoord(*second, unit="deg")).deg

"""Catalogues with a known selection, with and without clustering."""

from functools import cache

import fieldwright as fw
import numpy as np
from astropy.cosmology import FlatLambdaCDM
from scipy.special import expit

_REDSHIFTS = np.linspace(0, 1.5, 3001)
_DISTANCES = FlatLambdaCDM(H0=100, Om0=0.315).comoving_distance(_REDSHIFTS).value


def hump(x, centre, width):
    return np.exp(-0.5 * ((x - centre) / width) ** 2)


# The number per volume against distance over the survey's reach.
SHAPES = {
    "flux limit": lambda x: (x + 1e-3) ** -0.6 * np.exp(-((x / 0.4) ** 1.7)),
    "volume limit": np.ones_like,
    "two humps": lambda x: hump(x, 0.4, 0.1) + 0.8 * hump(x, 0.75, 0.08),
    "three humps": lambda x: hump(x, 0.3, 0.06) + hump(x, 0.55, 0.06) + hump(x, 0.8, 0.06) / 2,
    "plateau": lambda x: expit((x - 0.3) / 0.015) * expit((0.85 - x) / 0.015),
    "two plateaus": lambda x: (0.3 + 0.7 * expit((0.55 - x) / 0.02)) * expit((0.92 - x) / 0.01),
    "cut ends": lambda x: (x > 0.2) * (x < 0.9) * np.exp(-3 * x),
    "gap": lambda x: hump(x, 0.35, 0.05) + 0.3 * hump(x, 0.85, 0.05),
}


@cache
def power():
    return fw.surveys.eisenstein_hu()


def radii_of(space):
    return np.sqrt(sum(axis**2 for axis in space.centres()))


def distance_at(redshifts):
    return np.interp(redshifts, _REDSHIFTS, _DISTANCES)


def redshift_at(distances):
    return np.interp(distances, _DISTANCES, _REDSHIFTS)


def unclustered(shape, reach, count, seed, min_height=-1.0):
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, 20_001)
    running = np.cumsum(x**2 * shape(x))
    distances = reach * np.interp(rng.random(count), running / running[-1], x)
    dec = np.degrees(np.arcsin(rng.uniform(min_height, 1, count)))
    return rng.uniform(0, 360, count), dec, redshift_at(distances)


def clustered(shape, reach, count, seed, *, min_height=-1.0, bias=1.0, cells=64):
    """RA, Dec and redshift; and the grid with its lognormal δ, in a box wider than the survey."""
    space, rng = fw.Grid((cells,) * 3, 3.0 * reach, -1.5 * reach), np.random.default_rng(seed)
    truth = fw.density.draw_lognormal(space, lambda k: bias**2 * power()(k), seed=seed)
    ra, dec, z = unclustered(shape, reach, 12 * count, seed, min_height)
    lon, lat = np.radians([ra, dec])
    points = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    points *= distance_at(z)
    places = ((points + 1.5 * reach) / space.cell_size[0]).astype(int)
    copies = rng.poisson((1 + truth[tuple(places)]) / 12)
    return tuple(np.repeat(each, copies) for each in (ra, dec, z)), space, truth

"""Small problems that several test files share."""

import fieldwright as fw
import healpy
import numpy as np

GRIDS = [
    fw.Grid(1),
    fw.Grid(2),
    fw.Grid(37, 5.0),
    fw.Grid(64, 8.0),
    fw.Grid((9, 14), (3.0, 2.0)),
    fw.Grid((1, 13), (7.0, 3.0)),
    fw.Grid((6, 1, 5), 2.0),
    fw.Grid((3, 41), (1.0, 9.0)),
    fw.Grid((6, 6, 6), 3.0),
    fw.Grid((5, 7, 11), (2.0, 3.0, 4.5)),
    fw.Grid((10, 4, 2), (2.0, 2.0, 1.0), origin=-1.0),
]
SPHERES = [fw.Sphere(1, 4), fw.Sphere(2, 3), fw.Sphere(3, 8), fw.Sphere(4, 11), fw.Sphere(4, 16)]
SPACES = GRIDS + SPHERES


def power(k):
    return 2.0 / (1 + (k / 3) ** 2) ** 1.5


def masked_data(space, seed=0, hidden=0.3):
    """Data with NaN in some cells, and uneven noise variances."""
    rng = np.random.default_rng(seed)
    data = rng.standard_normal(space.shape)
    data.flat[1 + np.flatnonzero(rng.random(space.size - 1) < hidden)] = np.nan
    return data, 10 ** rng.uniform(-2, 0.5, space.shape)


def uniform_catalogue(count, *, min_dec=-90.0, max_z=0.05, seed=0):
    """RA, Dec and redshift of unclustered galaxies north of a declination, even in z³."""
    rng = np.random.default_rng(seed)
    dec = np.degrees(np.arcsin(rng.uniform(np.sin(np.radians(min_dec)), 1, count)))
    return rng.uniform(0, 360, count), dec, max_z * rng.random(count) ** (1 / 3)


def heights(nside):
    """z = cos θ of each pixel."""
    return healpy.pix2vec(nside, np.arange(12 * nside**2))[2]


def lopsided_mask(z):
    """Smooth, axisymmetric, and not symmetric about the equator."""
    return 0.5 + 0.5 * np.tanh(4 * (np.asarray(z) + 0.4))


def patchy_mask(nside, radius=0.35):
    """With three holes, so that it mixes orders."""
    mask = np.ones(12 * nside**2)
    for centre in ((1, 0, 0), (0, 0.6, 0.8), (-0.6, 0, -0.8)):
        mask[healpy.query_disc(nside, centre, radius)] = 0
    return mask


def random_alm(lmax, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, healpy.Alm.getsize(lmax)))
    imaginary[: lmax + 1] = 0
    return real + 1j * imaginary

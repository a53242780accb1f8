"""Surveys whose windows are known: with holes and uneven depth, or with a luminosity function."""

import fieldwright as fw
import numpy as np
from scipy.special import gammaincc
from survey_mocks import power, redshift_at

REACH = 300.0
M_STAR, ALPHA, FAINTEST = -20.5, -0.9, -16.0


def angles(points):
    x, y, z = points
    distances = np.sqrt(x**2 + y**2 + z**2)
    ra, dec = np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arcsin(z / distances))
    return ra, dec, redshift_at(distances)


def holed_window(points):
    """A cap with 60 holes of 3°, a stripe of 60% completeness, and a depth that varies twofold."""
    distances = np.linalg.norm(points, axis=0)
    x, y, z = directions = points / distances
    holes = np.random.default_rng(0).normal(size=(60, 3))
    holes[:, 2] = np.abs(holes[:, 2])
    holes /= np.linalg.norm(holes, axis=1, keepdims=True)
    seen = (z > 0.3) & (distances < REACH)
    seen[seen] = (holes @ directions[:, seen]).max(axis=0) < np.cos(np.radians(3))
    depth = REACH * np.where(x > 0.2, 0.8, 0.5 + 0.1 * y)
    return seen * np.where(np.abs(y) < 0.1, 0.6, 1) * np.exp(-((distances / depth) ** 2))


def window_points(window, count, rng, low=(-REACH, -REACH, 0), high=(REACH,) * 3):
    found, total = [], 0
    while total < count:
        points = rng.uniform(low, high, (200_000, 3)).T
        found.append(points[:, rng.random(200_000) < window(points)])
        total += found[-1].shape[1]
    return np.hstack(found)[:, :count]


def cells_of(grid, points):
    places = (points.T - grid.origin) / grid.cell_size
    return tuple(places.astype(int).T)


def clustered_points(grid, truth, points, share, rng):
    """Each point, of which ``share`` are kept on average, is copied by its cell's density."""
    rates = share * np.maximum(1 + truth[cells_of(grid, points)], 0)
    return np.repeat(points, rng.poisson(rates), axis=1)


def true_window(grid, window, steps=4):
    offsets = (np.arange(steps) + 0.5) / steps - 0.5
    centres = np.array(np.broadcast_arrays(*grid.centres())).reshape(3, -1)
    shifts = np.array(np.meshgrid(offsets, offsets, offsets)).reshape(3, -1).T * grid.cell_size
    return np.mean([window(centres + s[:, None]) for s in shifts], axis=0).reshape(grid.shape)


def modulus(distances):
    return 5 * np.log10(distances * (1 + redshift_at(distances))) + 25


def brighter_than(absolute):
    """The share of Schechter galaxies, among those brighter than FAINTEST."""
    least, x = (
        10 ** (0.4 * (M_STAR - each)) for each in (FAINTEST, np.minimum(absolute, FAINTEST))
    )
    return gammaincc(ALPHA + 1, x) / gammaincc(ALPHA + 1, least)


def flux_limited(count, rng, limit=16.0, k_slope=0.0):
    """Uniform galaxies brighter than the limit: their positions, magnitudes and absolute ones."""
    radii = np.linspace(1, REACH, 3000)

    def faintest(distances):
        return limit - modulus(distances) - k_slope * redshift_at(distances)

    running = np.cumsum(radii**2 * brighter_than(faintest(radii)))
    distances = np.interp(rng.random(count), running / running[-1], radii)
    table = np.linspace(-25, FAINTEST, 4000)
    shares = rng.random(count) * brighter_than(faintest(distances))
    absolute = np.interp(shares, brighter_than(table), table)
    directions = rng.normal(size=(3, count))
    points = directions * distances / np.linalg.norm(directions, axis=0)
    return points, absolute + limit - faintest(distances), absolute


def gaussian_truth(grid, seed, amplitude=1.0):
    def prior(k):
        return amplitude * power()(k)

    return fw.draw_field(grid, prior, seed=seed), prior

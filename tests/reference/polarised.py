"""Dense algebra of a polarised sky, built on healpy's synthesis."""

import functools

import healpy
import numpy as np
import scipy.linalg
from dense import real_harmonics

PLACES = {"TT": (0, 0), "EE": (1, 1), "BB": (2, 2), "TE": (0, 1), "EB": (1, 2), "TB": (0, 2)}


def example_spectra(lmax, *, parity_odd=False):
    ell = np.arange(lmax + 1)
    tt, ee, bb = 30 / (2 + ell) ** 2, (ell > 1) / (4.0 + ell), 0.1 * (ell > 1) / (4.0 + ell)
    spectra = {"TT": tt, "EE": ee, "BB": bb, "TE": 0.7 * np.cos(0.6 * ell) * np.sqrt(tt * ee)}
    odd = {"EB": 0.3 * np.sqrt(ee * bb), "TB": -0.2 * np.sqrt(tt * bb)}
    return spectra | (odd if parity_odd else {})


def degrees(lmax):
    """Of each real mode."""
    return real_harmonics(lmax)[1]


@functools.cache
def _synthesis(nside, lmax):
    harmonics = real_harmonics(lmax)[0]
    columns = []
    for component, harmonic in np.ndindex(3, len(harmonics)):
        alm = np.zeros((3, harmonics.shape[1]), complex)
        alm[component] = harmonics[harmonic]
        columns.append(np.ravel(healpy.alm2map(alm, nside, lmax=lmax, pol=True)))
    return np.transpose(columns)


def synthesis(sphere):
    """From the real amplitudes of (T,) E and B to the maps."""
    whole = _synthesis(sphere.nside, sphere.lmax)
    return whole[-sphere.size :, -sphere.shape[0] * (sphere.lmax + 1) ** 2 :]


def mode_covariance(sphere, spectra):
    ell, first = degrees(sphere.lmax), 3 - sphere.shape[0]
    blocks = np.zeros((3, 3, ell.size))
    for name, values in spectra.items():
        row, column = PLACES[name]
        blocks[row, column] = blocks[column, row] = np.asarray(values)[ell]
    return np.block([[np.diag(each) for each in row[first:]] for row in blocks[first:]])


def beam_matrix(sphere, gains):
    """``gains`` has a row over ℓ for each component."""
    return np.diag(np.ravel(np.asarray(gains)[:, degrees(sphere.lmax)]))


def noise_matrix(sphere, variance):
    if np.ndim(variance) < 3:
        return np.diag(np.broadcast_to(variance, sphere.shape).ravel())
    return np.block([[np.diag(each) for each in row] for row in variance])


def whitened(sphere, data, variance, gains=None):
    """The response to the modes and the data, for the observed data in units of their noise."""
    seen = np.isfinite(data).ravel()
    response = (
        synthesis(sphere) if gains is None else synthesis(sphere) @ beam_matrix(sphere, gains)
    )
    root = np.linalg.cholesky(noise_matrix(sphere, variance)[np.ix_(seen, seen)])
    both = scipy.linalg.solve_triangular(
        root, np.column_stack([response[seen], data.ravel()[seen]]), lower=True
    )
    return both[:, :-1], both[:, -1]


def posterior(sphere, spectra, response, data):
    """The mean and the covariance of the modes, from whitened data."""
    values, vectors = np.linalg.eigh(mode_covariance(sphere, spectra))
    root = vectors * np.sqrt(values.clip(0))
    seen = response @ root
    covariance = root @ np.linalg.inv(np.eye(len(root)) + seen.T @ seen) @ root.T
    return covariance @ (response.T @ data), covariance


def pixel_covariances(sphere, rng, level):
    count, pixels = sphere.shape
    roots = np.eye(count)[..., np.newaxis] + 0.3 * rng.normal(size=(count, count, pixels))
    return level * (np.einsum("ikp,jkp->ijp", roots, roots) + 0.05 * np.eye(count)[..., np.newaxis])


def add_noise(maps, variance, rng):
    white = rng.normal(size=maps.shape)
    if np.ndim(variance) < 3:
        return maps + np.sqrt(variance) * white
    return maps + np.einsum("pij,jp->ip", np.linalg.cholesky(variance.transpose(2, 0, 1)), white)


def masked(sphere, maps):
    """Temperature and polarisation lose different belts, and some pixels lose only Q or U."""
    x, _, z = healpy.pix2vec(sphere.nside, np.arange(sphere.shape[1]))
    maps = maps.copy()
    maps[-2:, np.abs(z - 0.3 * x) < 0.25] = np.nan
    maps[:-2, np.abs(z) < 0.15] = np.nan
    maps[-1, 5::37] = maps[-2, 9::41] = np.nan
    return maps

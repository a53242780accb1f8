"""Dense references, built from the conventions alone and sharing no code with the package."""

import fieldwright as fw
import healpy
import numpy as np
from scipy.special import eval_legendre


def wavenumbers(grid):
    axes = (
        2 * np.pi * np.fft.fftfreq(n, box / n) for n, box in zip(grid.shape, grid.box, strict=True)
    )
    return np.sqrt(sum(k**2 for k in np.meshgrid(*axes, indexing="ij")))


def circulant(grid, column):
    """The matrix of periodic convolution with an array whose centre is cell 0."""
    cells = np.indices(grid.shape).reshape(grid.ndim, -1)
    lags = (cells[:, :, None] - cells[:, None, :]) % np.reshape(grid.shape, (-1, 1, 1))
    return column[tuple(lags)]


def covariance(space, power):
    if isinstance(space, fw.Grid):
        eigenvalues = power(wavenumbers(space)) * space.size / np.prod(space.box)
        return circulant(space, np.fft.ifftn(eigenvalues).real)
    directions = np.array(healpy.pix2vec(space.nside, np.arange(space.size)))
    cosines = np.clip(directions.T @ directions, -1, 1)
    return sum(
        (2 * ell + 1) / (4 * np.pi) * power(float(ell)) * eval_legendre(ell, cosines)
        for ell in range(space.lmax + 1)
    )


def posterior(signal, response, noise, data):
    """The mean and the covariance."""
    gain = np.linalg.solve(response @ signal @ response.T + noise, response @ signal).T
    return gain @ data, signal - gain @ response @ signal


def pointwise_posterior(space, power, data, variance):
    seen = np.isfinite(data).ravel()
    noise = np.diag(np.broadcast_to(variance, data.shape).ravel()[seen])
    return posterior(covariance(space, power), np.eye(space.size)[seen], noise, data.ravel()[seen])


def relative_error(value, reference):
    return np.linalg.norm(np.ravel(value) - np.ravel(reference)) / np.linalg.norm(reference)


def rms(values):
    """Unlike a standard deviation, it sees an offset."""
    return np.sqrt(np.mean(np.square(values)))


def real_harmonics(lmax):
    """An orthonormal basis of real fields, as rows of healpy's coefficients, and each one's ℓ."""
    degrees, orders = healpy.Alm.getlm(lmax)
    units, paired = np.eye(degrees.size, dtype=complex), orders > 0
    basis = np.vstack([units[~paired], units[paired] / 2**0.5, 1j * units[paired] / 2**0.5])
    return basis, np.concatenate([degrees[~paired], degrees[paired], degrees[paired]])


def synthesis_matrix(nside, lmax):
    """From the amplitudes of `real_harmonics` to a map."""
    return np.array([healpy.alm2map(alm, nside) for alm in real_harmonics(lmax)[0]]).T


def real_amplitudes(alm):
    lmax = healpy.Alm.getlmax(alm.size)
    paired = 2**0.5 * alm[lmax + 1 :]
    return np.concatenate([alm[: lmax + 1].real, paired.real, paired.imag])

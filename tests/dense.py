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

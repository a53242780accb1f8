"""Exact marginal posteriors by dense algebra and quadrature, and the comparison with a chain."""

import itertools

import fieldwright as fw
import numpy as np
from dense import covariance


def band_covariances(space, power, edges):
    """For each bin, and last for the modes in none."""
    bands = [
        covariance(space, lambda k, low=low, high=high: power(k) * ((k >= low) & (k < high)))
        for low, high in itertools.pairwise(edges)
    ]
    return np.array([*bands, covariance(space, power) - sum(bands)])


def log_gaussian(residuals, covariances, templates=None):
    """For stacks of both, with any templates' amounts integrated out."""
    factor = np.linalg.cholesky(covariances)
    white = np.linalg.solve(factor, np.broadcast_to(residuals, factor.shape[:-1])[..., None])
    total = -np.log(np.diagonal(factor, axis1=-2, axis2=-1)).sum(axis=-1)
    total -= np.sum(white**2, axis=(-2, -1)) / 2
    if templates is not None:
        basis, triangle = np.linalg.qr(np.linalg.solve(factor, templates.T))
        total += np.sum((basis.mT @ white) ** 2, axis=(-2, -1)) / 2
        total -= np.log(np.abs(np.diagonal(triangle, axis1=-2, axis2=-1))).sum(axis=-1)
    return total


def lattice(*ranges, points):
    """Midpoints, as rows."""
    axes = [low + (high - low) * (np.arange(points) + 0.5) / points for low, high in ranges]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(ranges))


def log_prior(thetas, prior=None):
    """In the logarithms of the amplitudes."""
    prior = prior or fw.SpectrumPrior(modes=5)
    terms = (1 - prior.index - prior.modes / 2) * thetas - prior.modes / 2 * np.exp(-thetas)
    return terms.sum(axis=1)


def normalised(logarithms):
    weights = np.exp(logarithms - logarithms.max())
    return weights / weights.sum()


def moments(weights, values):
    mean = weights @ values
    return mean, np.sqrt(weights @ (values - mean) ** 2)


def assert_matches(trace, mean, std):
    draws = trace.reshape(-1, np.size(mean))
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / std, 0, atol=0.1)
    np.testing.assert_allclose(draws.std(axis=0), std, rtol=0.07)

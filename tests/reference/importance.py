"""Exact posteriors of a few cells, by weighting draws from the prior."""

import dense
import numpy as np
from lognormal import root
from marginal import band_covariances, moments, normalised
from scipy.special import xlogy

DRAWS = 600_000


def prior_fields(space, power, rng, edges=(), amplitudes=()):
    """With an amplitude for each draw and bin."""

    def draw(covariance):
        colour = root(covariance)
        return rng.normal(size=(DRAWS, colour.shape[1])) @ colour.T

    if not len(edges):
        return draw(dense.covariance(space, power))
    scales = np.column_stack([np.sqrt(amplitudes), np.ones(DRAWS)])
    bands = band_covariances(space, power, edges)
    return sum(scale[:, None] * draw(band) for scale, band in zip(scales.T, bands, strict=True))


def log_poisson(counts, means):
    return np.sum(xlogy(counts, means) - means, axis=1)


def log_normal(data, means, variances):
    return -np.sum((data - means) ** 2 / variances + np.log(variances), axis=1) / 2


def posterior_moments(log_weights, values):
    weights = normalised(log_weights)
    assert (size := 1 / np.sum(weights**2)) > 20_000, size
    return moments(weights, values.reshape(DRAWS, -1))


def assert_exact(mean, std, log_weights, values):
    true_mean, true_std = posterior_moments(log_weights, values)
    np.testing.assert_allclose((np.ravel(mean) - true_mean) / true_std, 0, atol=0.05)
    np.testing.assert_allclose(np.ravel(std), true_std, rtol=0.03)


def assert_exact_trace(trace, log_weights, values):
    assert_exact(trace.mean(axis=(0, 1)), trace.std(axis=(0, 1)), log_weights, values)

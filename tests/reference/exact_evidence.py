"""The evidence by dense algebra and by quadrature, sharing no code with the package."""

import numpy as np
import scipy.linalg
from scipy.special import logsumexp


def gaussian(covariance, data, templates=None):
    """The amounts of the templates, which are rows, have a flat prior of density 1."""
    factor = np.linalg.cholesky(covariance)
    white = scipy.linalg.solve_triangular(factor, data, lower=True)
    total = -np.log(factor.diagonal()).sum() - data.size / 2 * np.log(2 * np.pi)
    if templates is not None:
        patterns = scipy.linalg.solve_triangular(factor, np.transpose(templates), lower=True)
        white = white - patterns @ np.linalg.lstsq(patterns, white)[0]
        total -= np.linalg.slogdet(patterns.T @ patterns / (2 * np.pi))[1] / 2
    return total - white @ white / 2


def of_independent_cells(log_likelihood, mean, deviation, points=2001):
    """``log_likelihood`` takes a column of values of s, and gives a row for each."""
    nodes, step = np.linspace(-8, 8, points, retstep=True)
    weights = -(nodes**2) / 2 + np.log(step / np.sqrt(2 * np.pi))
    values = log_likelihood(mean + deviation * nodes[:, None])
    return logsumexp(values + weights[:, None], axis=0).sum()


def of_few_cells(log_likelihood, mean, covariance, points=81):
    """``log_likelihood`` takes fields as rows, and gives a value for each datum."""
    size, (nodes, step) = len(covariance), np.linspace(-6, 6, points, retstep=True)
    white = np.stack(np.meshgrid(*[nodes] * size), axis=-1).reshape(-1, size)
    values = log_likelihood(mean + white @ np.linalg.cholesky(covariance).T).sum(axis=1)
    total = logsumexp(values - np.square(white).sum(axis=1) / 2)
    return total + size * np.log(step / np.sqrt(2 * np.pi))

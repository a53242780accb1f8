"""Fits the radial selection, as flexibly as the counts demand beyond their cosmic variance.

The count of a shell is Poisson about its volume times exp(f + d). The clustering d is Gaussian with
a known covariance. The log selection f is a Gaussian process: a trend, and perhaps a smooth
departure from it. Models are averaged by their evidence, in Laplace's approximation (Rasmussen &
Williams 2006, §3.4 and §5.4).
"""

import itertools
from dataclasses import dataclass

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.surveys.clustering import shell_centres

# The trend is a + b log r + c r^γ (Jasche et al. 2010, Eq. 78), or a constant. A high γ is a
# plateau with a sharp end. The deviations of a, b and c are wider than any survey needs.
_EXPONENTS = (0.5, 1, 1.4, 1.7, 2, 2.4, 3, 4, 6, 9, 14, 22, 35)
_TREND_STD = np.array([10.0, 1.5, 6.0])

# Departures: their correlation lengths as shares of the range, and their sizes in log F.
_LENGTHS = (0.4, 0.28, 0.2, 0.14, 0.1, 0.07, 0.05, 0.035, 0.025)
_SIZES = (0.03, 0.1, 0.3, 1.0, 3.0)
_END = 0.12  # the share of the range over which a departure at one end fades

# The prior odds on any departure. At even odds, clustered mocks lose structure to it.
_DEPARTURE_ODDS = 0.02

_MOST_MODELS = 24
_LEAST_CURVATURE = 0.1  # damps Newton's steps in shells that expect next to no galaxy


@dataclass(frozen=True)
class FittedSelection:
    """The number per volume on a whole sphere; zero beyond ``edges``."""

    edges: Floats
    logarithm: Floats  # in each shell
    covariance: Floats  # of that
    departure: float  # the probability that the trend alone does not do

    def __call__(self, distance: Floats) -> Floats:
        from scipy.interpolate import PchipInterpolator

        centres, values = shell_centres(self.edges), self.logarithm
        # Straight on to the last edge; level towards the first, where there may be no volume.
        slope = (values[-1] - values[-2]) / (centres[-1] - centres[-2])
        last = values[-1] + slope * (self.edges[-1] - centres[-1])
        curve = PchipInterpolator(np.r_[centres, self.edges[-1]], np.r_[values, last])
        inside = (distance >= self.edges[0]) & (distance <= self.edges[-1])
        return np.exp(curve(np.clip(distance, centres[0], self.edges[-1]))) * inside


def _trends(centres: Floats) -> tuple[Floats, Floats]:
    """The columns of each, times their deviations; and its log prior."""
    x = centres / centres[-1]
    logarithm = np.log(x) - np.log(x).mean()
    columns = [[np.ones_like(x), logarithm, x**exponent] for exponent in _EXPONENTS]
    columns.append([np.ones_like(x), 0 * x, 0 * x])
    prior = np.r_[np.full(len(_EXPONENTS), 0.9 / len(_EXPONENTS)), 0.1]
    return np.swapaxes(columns, 1, 2) * _TREND_STD, np.log(prior)


def _departures(shells: int) -> tuple[Floats, Floats]:
    """The covariance of each, the first being none; and its log prior."""
    x = (np.arange(shells) + 0.5) / shells
    near, far = (np.exp(-((gap / _END) ** 2)) for gap in (x, 1 - x))

    def smooth(length: float) -> Floats:
        return np.exp(-0.5 * (np.subtract.outer(x, x) / length) ** 2)

    kernels = [size**2 * smooth(length) for length, size in itertools.product(_LENGTHS, _SIZES)]
    ends = [9 * np.outer(end, end) * smooth(0.05) for end in (near, far)]
    ends.append(ends[0] + ends[1])
    kernels += [*ends, *(kernel + ends[2] for kernel in kernels[:30:2])]
    prior = np.r_[1, np.full(len(kernels), _DEPARTURE_ODDS / len(kernels))]
    return np.array([np.zeros((shells, shells)), *kernels]), np.log(prior)


def _log_evidence(data: Floats, covariances: Floats, trends: Floats) -> Floats:
    """For each covariance with each trend, by Woodbury's identity."""
    from scipy.linalg import cholesky, solve_triangular

    evidence = np.empty((len(covariances), len(trends)))
    columns = np.column_stack([data, *trends])
    for row, covariance in zip(evidence, covariances, strict=True):
        root = cholesky(covariance, lower=True, check_finite=False)
        white = solve_triangular(root, columns, lower=True, check_finite=False)
        bases = white[:, 1:].T.reshape(len(trends), -1, data.size)
        precision = np.eye(bases.shape[1]) + bases @ np.swapaxes(bases, 1, 2)
        best = np.linalg.solve(precision, bases @ white[:, :1])[..., 0]
        residual = white[:, 0] - np.einsum("tb,tbs->ts", best, bases)
        row[:] = -0.5 * ((residual**2).sum(1) + (best**2).sum(1) + np.linalg.slogdet(precision)[1])
        row -= np.log(np.diag(root)).sum()
    return evidence


def _of_logarithm(covariance: Floats) -> Floats:
    """The covariance of log(1 + δ), kept positive against the errors of its quadrature."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    root = np.sqrt(np.log1p(scale**2))[:, np.newaxis] * vectors * np.sqrt(np.maximum(values, 0))
    return np.asarray(root @ root.T)


def fit_selection(
    edges: Floats, counts: Floats, squares: Floats, cosmic: Floats
) -> FittedSelection:
    """From each shell's sum of weights and of their squares, and the covariance of its δ."""
    from scipy.ndimage import gaussian_filter1d

    ratio = squares.sum() / counts.sum()
    dispersion = (gaussian_filter1d(squares, 2) + ratio**2) / (gaussian_filter1d(counts, 2) + ratio)
    volumes, clustering = np.diff(edges**3), _of_logarithm(cosmic)
    level = np.log(counts.sum() / volumes.sum())
    offset = level + np.log(volumes / dispersion) - np.diag(clustering) / 2
    trends, trend_prior = _trends(shell_centres(edges))
    departures, departure_prior = _departures(counts.size)
    scaled = counts / dispersion
    latent = np.log(scaled + 0.5 * gaussian_filter1d(scaled, 1).clip(0.1, 1)) - offset

    def linearised() -> tuple[Floats, Floats]:
        rate = np.exp(latent + offset)
        noise = 1 / np.maximum(np.maximum(rate, scaled / 2), _LEAST_CURVATURE)
        return latent + (scaled - rate) * noise, np.diag(noise)

    def kernel(model: int) -> Floats:
        departure, trend = divmod(model, len(trends))
        return np.asarray(departures[departure] + trends[trend] @ trends[trend].T)

    for _ in range(3):
        data, noise = linearised()
        evidence = _log_evidence(data, departures + clustering + noise, trends)
        evidence += departure_prior[:, np.newaxis] + trend_prior
        prior = kernel(int(evidence.argmax())) + clustering
        for _ in range(8):
            latent = prior @ np.linalg.solve(prior + noise, data)
            data, noise = linearised()

    chances = np.exp(evidence - evidence.max()).ravel()
    models = np.argsort(-chances)[:_MOST_MODELS]
    mean, second = np.zeros(counts.size), np.zeros(cosmic.shape)
    for model, chance in zip(models, chances[models] / chances[models].sum(), strict=True):
        prior = kernel(int(model))
        gain = np.linalg.solve(prior + clustering + noise, prior).T
        estimate = gain @ data
        mean += chance * estimate
        second += chance * (gain @ (clustering + noise) + np.outer(estimate, estimate))
    # The expected counts are made to sum to the observed ones, and that shift is an error too.
    shift = np.log(counts.sum() / (volumes @ np.exp(mean)))
    covariance = (second + second.T) / 2 - np.outer(mean, mean) + (shift - level) ** 2
    departure = 1 - chances[: len(trends)].sum() / chances.sum()
    return FittedSelection(edges, mean + shift, covariance, float(departure))

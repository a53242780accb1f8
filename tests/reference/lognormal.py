"""The model of Kitaura et al. (2010) in dense algebra, sharing no code with the package."""

import fieldwright as fw
import numpy as np
from dense import covariance
from scipy.optimize import minimize


def log_covariance(grid, power):
    """Eq. 15, with negative eigenvalues set to zero."""
    values, vectors = np.linalg.eigh(np.log1p(covariance(grid, power)))
    return vectors * np.maximum(values, 0) @ vectors.T


def root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-12 * values.max()
    return vectors[:, kept] * np.sqrt(values[kept])


def floored(rate, floor=0.05):
    """Complex numbers pass through, for derivatives by the complex step."""
    low = rate.real < floor
    return np.where(low, floor * np.exp(np.where(low, rate, 0) / floor - 1), rate)


def poisson_energy(observed, rate):
    counts, expected = np.ravel(observed.counts), np.ravel(observed.expected)
    return np.sum(expected * rate - counts * np.log(np.where(counts > 0, rate, 1)), axis=-1)


def most_probable(signal, likelihood, *, lognormal=True, least=None):
    """δ by a general optimiser. `likelihood` takes a stack of δ; `least` is a bound on δ."""
    colour = root(signal)
    mean = -np.diag(signal).mean() / 2

    def contrast(x):
        return np.exp(mean + x @ colour.T) - 1 if lognormal else x @ colour.T

    def energy(x):
        steps = x + 1e-30j * np.eye(x.size)
        with np.errstate(all="ignore"):
            values = np.sum(steps**2, axis=1) / 2 + likelihood(contrast(steps))
        return values[0].real, values.imag * 1e30

    start = np.zeros(colour.shape[1])
    if least is None:
        found = minimize(energy, start, jac=True, method="BFGS", options={"gtol": 1e-10})
    else:
        bound = {"type": "ineq", "fun": lambda x: colour @ x - least, "jac": lambda x: colour}
        options = {"ftol": 1e-15, "maxiter": 2000}
        found = minimize(energy, start, jac=True, constraints=bound, options=options)
    return contrast(found.x)


def mock(space, power, mean_count, *, seed=0, hidden=0.2, power_of="density"):
    """The true δ, and its counts under an uneven completeness."""
    rng = np.random.default_rng(seed)
    truth = fw.density.draw_lognormal(space, power, power_of=power_of, seed=seed)
    expected = mean_count * rng.uniform(0.2, 1, space.shape) * (rng.random(space.shape) >= hidden)
    expected.flat[0] = mean_count
    return truth, fw.Poisson(rng.poisson(expected * (1 + truth)), expected)


def scaled_power(space, variance, knee=3.0):
    """A red spectrum with this variance in a cell."""

    def shape(k):
        return 1 / (1 + (k / knee) ** 2) ** 1.2

    native = space._native
    total = shape(native.wavenumbers()) @ native.multiplicities() / (space.size * space.cell_volume)
    return lambda k: variance / total * shape(k)

"""The energies of Oppermann et al. (2013) in dense algebra, sharing no code with the package."""

import dense
import numpy as np


def broken_power_law(amplitude, knee=5, slope=4, unit=2 * np.pi):
    """Eq. 14, whose k counts cycles."""
    return lambda k: amplitude * (1 + (k / (unit * knee)) ** 2) ** (-slope / 2)


def band_covariances(space, result):
    """The field's covariance for unit power in each of a result's bins."""
    return np.array(
        [
            dense.covariance(
                space,
                lambda k, a=low, b=high: 1.0 * ((k >= a * (1 - 1e-9)) & (k <= b * (1 + 1e-9))),
            )
            for low, high in result.report.settings["bins"]
        ]
    )


def smoothness_energy(k, p, sigma, derivative=2):
    """Eqs. B1 to B4, term by term."""
    x, p, total = np.log(k[1:]), p[1:], 0.0
    if sigma is None:
        return total
    for i in range(1, len(x) - derivative + 1):
        slope = (p[i] - p[i - 1]) / (x[i] - x[i - 1])
        if derivative == 1:
            width, place, value = x[i] - x[i - 1], (x[i] + x[i - 1]) / 2, slope
        else:
            width, place = (x[i + 1] - x[i - 1]) / 2, x[i]
            value = ((p[i + 1] - p[i]) / (x[i + 1] - x[i]) - slope) / width
        total += width * (value / (sigma(np.exp(place)) if callable(sigma) else sigma)) ** 2 / 2
    return total


def marginal_energy(parts, response, noise, data):
    """Eq. 20 without its prior, as a function of the log power."""
    seen = response @ parts @ response.T

    def energy(p):
        covariance = np.tensordot(np.exp(p), seen, 1) + noise
        return (np.linalg.slogdet(covariance)[1] + data @ np.linalg.solve(covariance, data)) / 2

    return energy


def free_energy(signal, matrix, source):
    """Eq. 39 for a known spectrum, as a function of m and D."""
    inverse = np.linalg.inv(signal)

    def energy(m, covariance):
        e = np.exp(m + covariance.diagonal() / 2)
        data = e @ (matrix * np.exp(covariance)) @ e / 2 - source @ e
        prior = (m @ inverse @ m + np.sum(inverse * covariance)) / 2
        return data + prior - np.linalg.slogdet(covariance)[1] / 2

    return energy


def gradient(function, point, step=1e-5):
    return np.array(
        [
            (function(point + h) - function(point - h)) / (2 * step)
            for h in step * np.eye(len(point))
        ]
    )

"""The prior of a density field: Gaussian in δ, or in log(1 + δ) (Kitaura et al. 2010, §2.3)."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fieldwright import _core
from fieldwright.model import inputs
from fieldwright.model.bias import PowerLaw
from fieldwright.model.inputs import Floats
from fieldwright.model.link_curve import Curve, LinkLike, link_values
from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import Space, require_space
from fieldwright.model.spectra import Power, shell_power
from fieldwright.model.team import collective

PowerOf = Literal["density", "log"]


@dataclass(frozen=True)
class DensityPrior:
    """Of the latent field. ``clipped`` is the negative variance that was left out, as a share."""

    link: LinkLike
    table: Floats  # of the modes' variances
    mean: float
    variance: float  # of a cell
    clipped: float

    @property
    def name(self) -> str:
        known = {"exp": "lognormal", "identity": "gaussian"}
        return known.get(self.link, self.link) if isinstance(self.link, str) else "function"

    def normalised(self, bias: PowerLaw) -> PowerLaw:
        """Unless it has an amplitude, with the one that gives the tracer a mean of zero."""
        if bias.amplitude is not None or self.link == "identity":
            return bias
        if self.link == "exp":
            return PowerLaw(
                bias.exponent, math.exp(self.mean * bias.exponent * (bias.exponent - 1))
            )
        return PowerLaw(
            bias.exponent, 1 / _moment(self.link, self.mean, self.variance, bias.exponent)
        )

    def warn_if_clipped(self, most: float) -> None:
        if self.clipped > most:
            inputs.warn(
                "No lognormal field has quite this spectrum: negative power worth "
                f"{self.clipped:.1%} of the variance of log(1 + δ) was set to zero, which adds "
                "power to δ. Use larger cells, or give that field's spectrum with power_of='log'."
            )


def _moment(link: LinkLike, mean: float, variance: float, order: float = 1.0) -> float:
    """Of f(s) for a Gaussian s, by the trapezoidal rule, which a link's kinks do not upset."""
    points = np.linspace(-10, 10, 4001)
    weights = np.exp(-(points**2) / 2)
    return float(
        weights @ link_values(link, mean + math.sqrt(variance) * points) ** order / weights.sum()
    )


def _centred(link: LinkLike, variance: float) -> float:
    """The mean of s that gives the density f(s) a mean of 1."""
    from scipy.optimize import brentq

    curve = Curve.of(link)
    if not 0 <= curve.values[0] < 1 < curve.values[-1]:
        raise ValueError(
            "The link gives the density 1 + δ, which is never negative and has a mean of 1. So its "
            f"values must lie on both sides of 1, not from {curve.values[0]:g} to "
            f"{curve.values[-1]:g}. Use 'exp' or 'softplus', or nonlinear_filter."
        )
    centre, reach = curve.inverse(1.0), 1 + variance + 10 * math.sqrt(variance)
    return float(
        brentq(lambda mean: _moment(link, mean, variance) - 1, centre - reach, centre + reach)
    )


def density_prior(
    space: Space, power: Power, link: LinkLike, power_of: PowerOf, threads: int
) -> DensityPrior:
    """δ is s itself for the identity, and else f(s) − 1."""
    if power_of not in ("density", "log"):
        raise ValueError(f"power_of is 'density' or 'log', not {power_of!r}.")
    if power_of == "log" and link == "identity":
        raise ValueError("The Gaussian prior needs the spectrum of δ. Leave out power_of='log'.")
    if power_of == "density" and link not in ("identity", "exp"):
        raise ValueError(
            "Only behind exp does the spectrum of δ give the Gaussian field's in closed form. "
            "For this link, give that field's spectrum with power_of='log'."
        )
    table = space._native.variance_table(shell_power(space, power))
    mean, variance, clipped = _core.make_density_prior(
        space._native, link == "exp", power_of == "log", table, threads
    )
    if link not in ("identity", "exp"):
        mean = _centred(link, variance)
    return DensityPrior(link, table, mean, variance, clipped)


@collective
def draw_lognormal(
    space: Space,
    power: Power,
    *,
    power_of: PowerOf = "density",
    seed: inputs.Seed = None,
    threads: int | None = None,
) -> Floats:
    """Draw a density contrast δ > −1, of mean zero, for which log(1 + δ) is Gaussian.

    Parameters
    ----------
    power
        The spectrum of δ. A warning tells if no lognormal field has it.
    power_of
        ``"log"`` if ``power`` is the spectrum of log(1 + δ).
    space, seed, threads
        As for `fieldwright.draw_field`.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> delta = fw.density.draw_lognormal(fw.Grid(64, 64.0), lambda k: 2 / (1 + 9 * k**2), seed=1)
    >>> print(delta.min() > -1)
    True
    """
    require_space(space)
    require_memory(4 * space._local_size, f"A draw on {space}")
    workers = space._team.threads(threads)
    prior = density_prior(space, power, "exp", power_of, workers)
    prior.warn_if_clipped(0.02)
    field = space._native.draw_field(
        prior.table, _core.Correlations([]), space._team.seed(seed), workers
    )
    field += prior.mean
    return np.expm1(field, out=field).reshape(space._local_shape)

"""The prior of a density field: Gaussian in δ, or in log(1 + δ) (Kitaura et al. 2010, §2.3)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fieldwright import _core
from fieldwright.model import inputs
from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import Space, Sphere, require_space
from fieldwright.model.spectra import Power, shell_power

PowerOf = Literal["density", "log"]

# exp(−σ² / 2) would be next to nothing.
_LARGEST_LOG_VARIANCE = 60

_MOST_CORRECTIONS = 300

_ANTICORRELATED = (
    "This power gives δ a correlation of −1 or less at some distance, which no lognormal field "
    "has. Check its units, or give the spectrum of log(1 + δ) with power_of='log'."
)


@dataclass(frozen=True)
class DensityPrior:
    """Of the latent field. ``clipped`` is the negative variance that was left out, as a share."""

    lognormal: bool
    table: Floats  # of the modes' variances
    variance: float  # of a cell
    clipped: float = 0.0

    @property
    def mean(self) -> float:
        """Eq. 16, which gives δ a mean of zero."""
        return -self.variance / 2 if self.lognormal else 0.0

    def warn_if_clipped(self, most: float) -> None:
        if self.clipped > most:
            inputs.warn(
                "No lognormal field has quite this spectrum: negative power worth "
                f"{self.clipped:.1%} of the variance of log(1 + δ) was set to zero, which adds "
                "power to δ. Use larger cells, or give that field's spectrum with power_of='log'."
            )


def _log_spectrum(power: Floats) -> Floats:
    """Eq. 15 on the sphere. Cut at lmax it would miss, so it is corrected until δ has ``power``."""
    from scipy.special import roots_legendre

    z, weights = roots_legendre(2 * power.size + 64)
    norms = (2 * np.arange(power.size) + 1) / (4 * np.pi)

    def correlation_of(spectrum: Floats) -> Floats:
        return np.polynomial.legendre.legval(z, spectrum * norms)

    def spectrum_of(correlation: Floats) -> Floats:
        return (
            _core.zonal_coefficients(np.arccos(z), weights * correlation, power.size - 1)
            / norms**0.5
        )

    wanted = correlation_of(power)
    if wanted.min() <= -1:
        raise ValueError(_ANTICORRELATED)
    found = spectrum_of(np.log1p(wanted))
    spread = (1 + wanted.max()) / (1 + wanted.min())
    damping = 2 / (1 + (1 + spread) ** 2 / (4 * spread))  # by Kantorovich's inequality
    for _ in range(_MOST_CORRECTIONS):
        reached = np.expm1(correlation_of(found))
        step = spectrum_of(correlation_of(power - spectrum_of(reached)) / (1 + reached))
        found += damping * step
        if np.abs(step) @ norms <= 1e-8 * np.abs(found) @ norms:
            break
    return found


def density_prior(
    space: Space, power: Power, *, lognormal: bool, power_of: PowerOf, threads: int
) -> DensityPrior:
    if power_of not in ("density", "log"):
        raise ValueError(f"power_of is 'density' or 'log', not {power_of!r}.")
    if power_of == "log" and not lognormal:
        raise ValueError("The Gaussian prior needs the spectrum of δ. Leave out power_of='log'.")
    native, shells = space._native, shell_power(space, power)
    table = native.variance_table(shells)
    if lognormal and power_of == "density":
        if isinstance(space, Sphere):
            signed = _log_spectrum(shells)
            table = native.variance_table(np.maximum(signed, 0))
            table -= native.variance_table(np.maximum(-signed, 0))
        elif not _core.to_log_variances(space._native, table, threads):
            raise ValueError(_ANTICORRELATED)
    unclipped = native.table_variance(table)
    variance = native.table_variance(np.maximum(table, 0, out=table))
    if lognormal and variance > _LARGEST_LOG_VARIANCE:
        raise ValueError(
            f"This power gives log(1 + δ) a variance of {variance:.3g} in a cell, where a few is "
            "usual. Check the units of power and of the box, and power_of."
        )
    return DensityPrior(lognormal, table, variance, 1 - unclipped / variance if variance else 0.0)


def draw_lognormal(
    space: Space,
    power: Power,
    *,
    power_of: PowerOf = "density",
    seed: inputs.Seed = None,
    threads: int | None = None,
) -> Floats:
    """Draw a density contrast δ > −1, of mean zero, for which log(1 + δ) is Gaussian.

    ``power`` is the spectrum of δ or, with ``power_of="log"``, of log(1 + δ). A warning tells if no
    lognormal field has it. The other arguments are those of `fieldwright.draw_field`.
    """
    require_space(space)
    require_memory(4 * space.size, f"A draw on {space}")
    workers = inputs.resolve_threads(threads)
    prior = density_prior(space, power, lognormal=True, power_of=power_of, threads=workers)
    prior.warn_if_clipped(0.02)
    field = space._native.draw_field(prior.table, inputs.resolve_seed(seed), workers)
    field += prior.mean
    return np.expm1(field, out=field).reshape(space.shape)

"""The prior of a density field: Gaussian in δ, or in log(1 + δ) (Kitaura et al. 2010, §2.3)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fieldwright import _core
from fieldwright.model import inputs
from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import Space, require_space
from fieldwright.model.spectra import Power, shell_power

PowerOf = Literal["density", "log"]


@dataclass(frozen=True)
class DensityPrior:
    """Of the latent field. ``clipped`` is the negative variance that was left out, as a share."""

    lognormal: bool
    table: Floats  # of the modes' variances
    mean: float
    variance: float  # of a cell
    clipped: float

    def warn_if_clipped(self, most: float) -> None:
        if self.clipped > most:
            inputs.warn(
                "No lognormal field has quite this spectrum: negative power worth "
                f"{self.clipped:.1%} of the variance of log(1 + δ) was set to zero, which adds "
                "power to δ. Use larger cells, or give that field's spectrum with power_of='log'."
            )


def density_prior(
    space: Space, power: Power, *, lognormal: bool, power_of: PowerOf, threads: int
) -> DensityPrior:
    if power_of not in ("density", "log"):
        raise ValueError(f"power_of is 'density' or 'log', not {power_of!r}.")
    if power_of == "log" and not lognormal:
        raise ValueError("The Gaussian prior needs the spectrum of δ. Leave out power_of='log'.")
    table = space._native.variance_table(shell_power(space, power))
    moments = _core.make_density_prior(space._native, lognormal, power_of == "log", table, threads)
    return DensityPrior(lognormal, table, *moments)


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
    """
    require_space(space)
    require_memory(4 * space.size, f"A draw on {space}")
    workers = inputs.resolve_threads(threads)
    prior = density_prior(space, power, lognormal=True, power_of=power_of, threads=workers)
    prior.warn_if_clipped(0.02)
    field = space._native.draw_field(prior.table, inputs.resolve_seed(seed), workers)
    field += prior.mean
    return np.expm1(field, out=field).reshape(space.shape)

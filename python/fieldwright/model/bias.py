"""How galaxies trace matter (Kitaura et al. 2010, §2.4), and catalogues as the core takes them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.model.inputs import Floats, positive_number
from fieldwright.model.links import Link
from fieldwright.model.priors import DensityPrior
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Spectrum, shell_values

# For a function that stays positive: 1 + δ_g has no digits left below this.
_ROUNDING_FLOOR = 1e-12

# A user's function is never called with a δ closer to −1.
_LEAST_DENSITY = 1e-12


@dataclass(frozen=True)
class PowerLaw:
    """The bias 1 + δ_g = ``amplitude`` × (1 + δ) ** ``exponent``.

    Parameters
    ----------
    exponent
        A positive number.
    amplitude
        By default such that δ_g has a mean of zero under the lognormal prior, as ``expected``
        supposes; under the Gaussian prior, 1.
    """

    exponent: float
    amplitude: float | None = None

    def __post_init__(self) -> None:
        positive_number(self.exponent, "exponent")
        if self.amplitude is not None:
            positive_number(self.amplitude, "amplitude")


Bias = float | Callable[[Floats], Any] | Spectrum | PowerLaw | Link


def bias_list(bias: Any, catalogues: int) -> list[Bias]:
    """One for each catalogue."""
    if not isinstance(bias, list | tuple) and np.ndim(bias) == 0:
        return [bias] * catalogues
    if len(bias) != catalogues:
        raise ValueError(
            f"bias has {len(bias)} entries for {catalogues} catalogue(s). Give one bias, "
            "or one for each. A function of δ and its derivative go in a fieldwright.Link."
        )
    return list(bias)


def _rates(bias: Link, shape: tuple[int, ...], density: Floats) -> Floats:
    """1 + B(δ) and its first two derivatives, continued as a line below δ = −1."""
    inside = np.maximum(density, _LEAST_DENSITY).reshape(shape)
    contrast, step = inside - 1, 1e-5 * inside + 1e-13
    slopes = bias._slopes(contrast)
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
        curves = (bias._slopes(contrast + step) - bias._slopes(contrast - step)) / (2 * step)
        rates = 1 + bias._values(contrast) + slopes * (density.reshape(shape) - inside)
    return np.array([rates, slopes, np.where(inside > 1e-7, curves, 0)])


def _turns_negative(bias: Link, shape: tuple[int, ...]) -> bool:
    """Also checks the function, on arrays of the field's shape since it may vary in space."""
    size = math.prod(shape)
    densities = np.geomspace(1e-4, 1e3, 61)
    fields = np.resize(densities, (-(-densities.size // size), *shape))
    flat = Link(
        lambda points: np.ravel([bias._values(part) for part in points.reshape(fields.shape)]),
        lambda points: np.ravel([bias._slopes(part) for part in points.reshape(fields.shape)]),
    )
    values = flat._values(fields.ravel() - 1)
    if np.isnan(values).any():
        where = fields.ravel()[np.isnan(values)][0] - 1
        raise ValueError(f"The bias is NaN at δ = {where:g}. It must be defined for all δ > −1.")
    flat._require_consistent(fields.ravel() - 1, 1e-4 * fields.ravel())
    return bool(values.min() < -1)


def native_catalogue(
    space: Space, counts: Floats, expected: Floats, bias: Bias, prior: DensityPrior
) -> tuple[_core.Catalogue, dict[str, Any]]:
    """Also describes the bias, for the report."""
    kinds, gains, function = _core.BiasKind, np.empty(0), None
    strength, amplitude, floor = 1.0, 1.0, 0.0
    if isinstance(bias, Link):
        kind, function = kinds.function, partial(_rates, bias, space.shape)
        floor = (
            _core.RATE_FLOOR
            if _turns_negative(bias, space.shape)
            else _ROUNDING_FLOOR * prior.lognormal
        )
    elif isinstance(bias, PowerLaw):
        kind, strength = kinds.power_law, float(bias.exponent)
        if not prior.lognormal and strength < 1:
            raise ValueError(
                "A power law with an exponent below 1 is infinitely steep at δ = −1, which the "
                "Gaussian prior reaches. Use the lognormal prior."
            )
        amplitude = float(bias.amplitude or math.exp(prior.mean * strength * (strength - 1)))
    else:
        gains = linear_gains(space, bias)
        if (gains == gains[0]).all():
            kind, strength = kinds.linear, positive_number(gains[0], "bias")
            floor = _core.linear_rate_floor(strength) if prior.lognormal else 0.0
        else:
            kind, floor = kinds.filtered, _core.RATE_FLOOR
    described: dict[str, Any] = {"kind": kind.name, "rate_floor": floor}
    if kind in (kinds.linear, kinds.power_law):
        described |= {"strength": strength, "amplitude": amplitude}
    native = _core.Catalogue(counts, expected, kind, strength, amplitude, floor, gains, function)
    return native, described


def linear_gains(space: Space, bias: Any) -> Floats:
    """For each shell."""
    if isinstance(bias, str) or bias is None:
        raise TypeError(f"bias is a number, a function of k, a PowerLaw or a Link, not {bias!r}.")
    if isinstance(bias, Spectrum):  # a table gives k = 0 no power, but it must have a bias
        return shell_values(space, lambda k: bias(np.where(k == 0, bias.k[0], k)), "bias")
    return shell_values(space, bias, "bias")

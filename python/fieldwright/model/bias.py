"""How galaxies trace matter (Kitaura et al. 2010, §2.4)."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.model.domain import Domain
from fieldwright.model.inputs import Floats, positive_number
from fieldwright.model.links import Link
from fieldwright.model.spectra import Spectrum, shell_values
from fieldwright.model.team import require_undistributed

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
        supposes; under the Gaussian prior, and in `nonlinear_filter`, 1.

    Examples
    --------
    >>> grid, power = fw.Grid(64, 64.0), lambda k: 2 / (1 + (3 * k) ** 2) ** 2
    >>> delta = fw.density.draw_lognormal(grid, power, seed=1)
    >>> observed = fw.Poisson(np.random.default_rng(1).poisson(5 * (1 + delta) ** 1.5), 5)
    >>> bias = fw.density.PowerLaw(1.5, amplitude=1.0)
    >>> fw.poisson_filter(grid, observed, power, bias=bias).report.converged
    True
    """

    exponent: float
    amplitude: float | None = None

    def __post_init__(self) -> None:
        positive_number(self.exponent, "exponent")
        if self.amplitude is not None:
            positive_number(self.amplitude, "amplitude")


Bias = float | Callable[[Floats], Any] | Spectrum | PowerLaw | Link


def is_linear(bias: Bias) -> bool:
    return not isinstance(bias, PowerLaw | Link)


def scaled_bias(bias: Bias, factor: float) -> Bias:
    """Of a linear one, unless the factor is 1."""
    linear: Any = bias
    if factor == 1:
        return bias
    return (lambda k: factor * linear(k)) if callable(linear) else factor * linear


def assign_biases(bias: Any, catalogues: list[bool]) -> tuple[Bias, ...]:
    """One for each observation. It goes to the catalogues or, if there are none, to all."""
    biased = catalogues if any(catalogues) else [True] * len(catalogues)
    if not isinstance(bias, list | tuple) and np.ndim(bias) == 0:
        bias = [bias] * sum(biased)
    if len(bias) == len(biased):
        return tuple(bias)
    if len(bias) != sum(biased):
        raise ValueError(
            f"bias has {len(bias)} entries for {sum(biased)} catalogue(s). Give one bias, "
            "or one for each. A function of δ and its derivative go in a fieldwright.Link."
        )
    given = iter(bias)
    return tuple(next(given) if each else 1.0 for each in biased)


def _jets(bias: Link, contrast: bool, density: Floats) -> Floats:
    """The tracer's density and its first two derivatives.

    That of a contrast is 1 + B(δ), continued as a line below δ = −1.
    """
    inside = np.maximum(density, _LEAST_DENSITY) if contrast else density
    points, step = inside - contrast, 1e-5 * np.abs(inside) + 1e-13
    slopes = bias._slopes(points)
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
        curves = (bias._slopes(points + step) - bias._slopes(points - step)) / (2 * step)
        values = contrast + bias._values(points) + slopes * (density - inside)
    return np.array([values, slopes, np.where(np.abs(inside) > 1e-7, curves, 0)])


def _tiled_jets(bias: Link, domain: Domain, contrast: bool, density: Floats) -> Floats:
    """The function may vary in space, so it sees the padding in tiles of the space's shape."""
    shape, whole = domain.space._local_shape, density.reshape(domain.padded._local_shape)
    if whole.shape == shape:
        return _jets(bias, contrast, whole)
    jets = np.empty((3, *whole.shape))
    starts = (range(0, wide, n) for wide, n in zip(whole.shape, shape, strict=True))
    for corner in itertools.product(*starts):
        cells: Any = (..., *map(slice, corner, np.add(corner, shape)))
        filled: Any = (..., *map(slice, whole[cells].shape))
        tile = np.ones(shape)
        tile[filled] = whole[cells]
        jets[cells] = _jets(bias, contrast, tile)[filled]
    return jets


def _turns_negative(bias: Link, shape: tuple[int, ...], contrast: bool) -> bool:
    """Also checks the function, on arrays of the field's shape since it may vary in space."""
    if not (size := math.prod(shape)):
        return False
    densities = np.geomspace(1e-4, 1e3, 61)
    fields = np.resize(densities, (-(-densities.size // size), *shape))
    flat = Link(
        lambda points: np.ravel([bias._values(part) for part in points.reshape(fields.shape)]),
        lambda points: np.ravel([bias._slopes(part) for part in points.reshape(fields.shape)]),
    )
    values = flat._values(fields.ravel() - contrast)
    if np.isnan(values).any():
        where = fields.ravel()[np.isnan(values)][0] - contrast
        raise ValueError(f"The bias is NaN at δ = {where:g}. It must be defined for all δ > −1.")
    flat._require_consistent(fields.ravel() - contrast, 1e-4 * fields.ravel())
    return bool(values.min() < -contrast)


def native_bias(bias: Bias, domain: Domain, contrast: bool) -> _core.Bias:
    kinds, none = _core.BiasKind, np.empty(0)
    if isinstance(bias, Link):
        space = domain.space
        if domain.padded != space:
            require_undistributed(space, "pad, beside a bias that is a Link,")
        negative = space._team.any(_turns_negative(bias, space._local_shape, contrast))
        return _core.Bias(
            kinds.function, 1, 1, none, partial(_tiled_jets, bias, domain, contrast), negative
        )
    if isinstance(bias, PowerLaw):
        return _core.Bias(kinds.power_law, bias.amplitude or 1, bias.exponent, none, None, False)
    if isinstance(bias, float | int):
        return _core.Bias(kinds.linear, positive_number(bias, "bias"), 1, none, None, False)
    gains = linear_gains(domain, bias)
    if (gains == gains[0]).all():
        return native_bias(float(gains[0]), domain, contrast)
    return _core.Bias(kinds.filtered, 1, 1, gains, None, False)


def describe_bias(bias: Bias, domain: Domain) -> dict[str, Any]:
    """For a report."""
    if isinstance(bias, Link):
        return {"kind": "function"}
    if isinstance(bias, PowerLaw):
        return {
            "kind": "power_law",
            "strength": float(bias.exponent),
            "amplitude": float(bias.amplitude or 1),
        }
    gains = linear_gains(domain, bias)
    return (
        {"kind": "filtered"}
        if np.ptp(gains)
        else {"kind": "linear", "strength": float(gains[0]), "amplitude": 1.0}
    )


def linear_gains(domain: Domain, bias: Any) -> Floats:
    """For each shell."""
    space = domain.padded
    if isinstance(bias, str) or bias is None:
        raise TypeError(f"bias is a number, a function of k, a PowerLaw or a Link, not {bias!r}.")
    if isinstance(bias, Spectrum):  # a table gives k = 0 no power, but it must have a bias
        return shell_values(space, lambda k: bias(np.where(k == 0, bias.k[0], k)), "bias")
    return shell_values(space, bias, "bias")

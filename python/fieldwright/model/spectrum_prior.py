"""Priors on the amplitudes of a spectrum's bins (Jasche et al. 2010, §6)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from fieldwright import _core
from fieldwright.model.inputs import Floats, finite_array, real_array

# Where the logarithm of a density has fallen by this much, it is negligible.
_NEGLIGIBLE = 40


@dataclass(frozen=True, kw_only=True)
class SpectrumPrior:
    """The prior of each bin's amplitude A, by which the given spectrum is multiplied.

    Its density is ``A ** -(index + modes / 2) * exp(-modes / (2 * A))``, between ``1 / factor`` and
    ``factor``. With no arguments this is Jeffreys' prior; the samplers' default is ``modes=5``.

    Parameters
    ----------
    index
        The index of a power-law prior: 0 is flat, and 1 is Jeffreys' prior.
    modes
        How far the given spectrum is trusted: it counts as a measurement of this many modes (Jasche
        et al. 2010). One number, or one for each bin.
    factor
        The largest factor by which the power may differ from the given spectrum; above 1.

    Examples
    --------
    Two priors for `gibbs_sample` or `joint_sample`:

    >>> trusting = fw.SpectrumPrior(modes=50)
    >>> flat_within_tenfold = fw.SpectrumPrior(index=0, factor=10)
    """

    index: float = 1.0
    modes: float | Sequence[float] | Floats = 0.0
    factor: float = math.inf

    def __post_init__(self) -> None:
        modes = finite_array(self.modes, "A prior's modes")
        if modes.ndim > 1 or modes.size == 0:
            raise ValueError("A prior's modes are one number, or one for each bin.")
        object.__setattr__(self, "modes", tuple(modes.tolist()) if modes.ndim else float(modes))
        for name in ("index", "factor"):
            object.__setattr__(self, name, float(real_array(getattr(self, name), name)))
        self._native_laws(modes.size)

    def _native_laws(self, bins: int) -> list[_core.InverseGamma]:
        if np.shape(self.modes) not in ((), (bins,)):
            raise ValueError(
                f"The prior has {np.size(self.modes)} numbers of modes, but there are {bins} bins. "
                "Give one number, or one for each bin."
            )
        return [
            _core.amplitude_prior(self.index, modes, self.factor)
            for modes in np.broadcast_to(self.modes, bins)
        ]

    @property
    def _law(self) -> "InverseGamma":
        laws = self._native_laws(np.size(self.modes))
        shapes, scales = np.transpose([(law.shape, law.scale) for law in laws]).reshape(
            2, *np.shape(self.modes)
        )
        return InverseGamma(shapes, scales, laws[0].most)

    def _described(self) -> dict[str, Any]:
        return {
            "index": self.index,
            "modes": np.asarray(self.modes).tolist(),
            "factor": self.factor,
        }


PriorLike = SpectrumPrior | Literal["flat", "jeffreys"] | None

_NAMED = {
    None: SpectrumPrior(modes=5),
    "flat": SpectrumPrior(index=0),
    "jeffreys": SpectrumPrior(),
}


def resolve_prior(prior: PriorLike) -> SpectrumPrior:
    if isinstance(prior, SpectrumPrior):
        return prior
    if not isinstance(prior, str | None) or prior not in _NAMED:
        raise ValueError(f"prior is 'flat', 'jeffreys' or a SpectrumPrior, not {prior!r}.")
    return _NAMED[prior]


@dataclass(frozen=True)
class InverseGamma:
    """θ = log A has the density exp(−shape θ − scale exp(−θ)) within ±reach. Arrays broadcast."""

    shape: Any
    scale: Any
    reach: float

    def given(self, modes: Floats, squares: Floats) -> "InverseGamma":
        """Eq. 69."""
        return InverseGamma(self.shape + modes / 2, self.scale + squares / 2, self.reach)

    def energy(self, theta: Any) -> Floats:
        return self.shape * theta + self.scale * np.exp(-theta)

    def log_integral(self, order: int = 0) -> Floats:
        """Of A to this power times the unnormalised density; infinite if that diverges."""
        from scipy.special import gammaln

        shape, scale = np.broadcast_arrays(self.shape - order, self.scale)
        if math.isinf(self.reach):
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.where(shape > 0, gammaln(shape) - shape * np.log(scale), np.inf)
        law = InverseGamma(shape, scale, self.reach)
        with np.errstate(divide="ignore", invalid="ignore"):
            mode = np.clip(
                np.where(shape > 0, np.log(scale / shape), np.inf), -self.reach, self.reach
            )
        nodes, weights = np.polynomial.legendre.leggauss(24)
        total = np.full(shape.shape, -np.inf)
        for bound in (-self.reach, self.reach):
            offset = bound - mode
            while (far := law.energy(mode + offset / 2) > law.energy(mode) + _NEGLIGIBLE).any():
                offset = np.where(far, offset / 2, offset)
            for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
                with np.errstate(divide="ignore"):
                    term = np.log(weight * np.abs(offset)) - law.energy(mode + node * offset)
                total = np.logaddexp(total, term)
        return total

    def moment(self, order: int) -> Floats:
        return np.exp(self.log_integral(order) - self.log_integral())

    def mixture_density(self, amplitudes: Floats, weights: Floats) -> Floats:
        """Of A, for a weighted mixture of the laws along the one axis of shape and scale."""
        from scipy.special import logsumexp

        offsets = np.log(np.maximum(weights, 1e-300)) - self.log_integral()
        density = np.zeros(amplitudes.shape)
        for place, amplitude in np.ndenumerate(amplitudes):
            if amplitude > 0 and abs(theta := math.log(amplitude)) <= self.reach:
                density[place] = np.exp(logsumexp(offsets - self.energy(theta)) - theta)
        return density

"""The chain of a sampled spectrum, and what Jasche et al. (2010) derive from it."""

import dataclasses
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.model.bins import Bins
from fieldwright.model.inputs import Floats, finite_array, positive_number, real_array, warn
from fieldwright.model.spectra import Spectrum
from fieldwright.model.spectrum_prior import InverseGamma, PriorLike, SpectrumPrior, resolve_prior
from fieldwright.results import diagnostics
from fieldwright.results.binned_chain import BinnedChain, bin_constants

_LEAST_WEIGHTED_DRAWS = 30


class SpectrumChain(BinnedChain):
    """The `Chain` of a sampled power spectrum.

    Where a method takes a ``prior``, the chain is reweighted to that prior by importance sampling.
    By default it keeps its own.
    """

    @classmethod
    def _of(
        cls,
        bins: Bins,
        prior: SpectrumPrior | None,
        traces: dict[str, Floats],
        statistics: dict[str, Floats],
        warmup: Floats,
    ) -> Self:
        """With no prior of their own, the bins are tied by a smoothness prior."""
        constants = bin_constants(bins)
        constants["given_power"] = bins.power
        if prior is not None:
            constants["prior"] = np.array(np.broadcast_arrays(*dataclasses.astuple(prior._law)))
        return cls(traces=traces, statistics=statistics, constants=constants | {"warmup": warmup})

    @property
    def amplitude(self) -> Floats:
        """(chain, step, bin): the factor on the given spectrum."""
        return self.traces["amplitude"]

    @property
    def power(self) -> Floats:
        """(chain, step, bin): the mean power of the bin's modes."""
        return self.amplitude * self.constants["given_power"]

    @property
    def autocorrelation_time(self) -> Floats:
        """For each bin, the steps that one independent draw takes."""
        return self.amplitude[..., 0].size / self.effective_size["amplitude"]

    def burn_in(self, truth: ArrayLike | None = None) -> Floats:
        """Each amplitude's relative distance from ``truth``, or else from its posterior mean.

        It is given for every step, from the first of the warm-up on.
        """
        level = self.amplitude.mean(axis=(0, 1)) if truth is None else finite_array(truth, "truth")
        return np.concatenate([self.constants["warmup"], self.amplitude], axis=1) / level - 1

    def autocorrelation(self) -> Floats:
        """The autocorrelation of each bin's amplitude along the chain, as (lag, bin)."""
        covariance = diagnostics.autocovariance(self.amplitude).mean(axis=0)
        return covariance / covariance[0]

    def correlation_length(self) -> Floats:
        """For each bin, the first lag at which the autocorrelation is under 0.1."""
        return np.argmax(self.autocorrelation() < 0.1, axis=0).astype(np.float64)

    def correlation_matrix(self) -> Floats:
        """The posterior correlation coefficients between the bins' amplitudes."""
        return np.atleast_2d(np.corrcoef(self.amplitude.reshape(-1, self.k.size), rowvar=False))

    def running_median(self, width: float = 0.2) -> Floats:
        """`power`, with each bin replaced by the median over this width in log k."""
        return self._median(self.power, width)

    def wiggles(self, smooth: Any = None, *, width: float | None = None) -> Floats:
        """For each step, `power` divided by ``smooth``, a function of k without baryon wiggles.

        By default that is the given spectrum. With ``width``, the ratio's running median is
        returned.
        """
        ratio = self.amplitude
        if smooth is not None:
            ratio = self.power / finite_array(smooth(self.k), "smooth")
        return ratio if width is None else self._median(ratio, width)

    def _median(self, values: Floats, width: float) -> Floats:
        reach = np.exp(positive_number(width, "width") / 2)
        windows = ((self.k >= k / reach) & (self.k <= k * reach) for k in self.k)
        return np.stack([np.median(values[..., near], axis=-1) for near in windows], axis=-1)

    def _conditionals(self, prior: PriorLike) -> InverseGamma:
        if "prior" not in self.constants:
            raise ValueError(
                "A smoothness prior ties the bins together, so none has a conditional density of "
                "its own. Use the draws in power, or sample with power and bins."
            )
        shape, scale, reach = self.constants["prior"]  # each one number, or one for each bin
        law = own = InverseGamma(shape, scale, float(np.max(reach)))
        if prior is not None:
            resolve_prior(prior)._native_laws(self.k.size)
            law = resolve_prior(prior)._law
        if law.reach > own.reach:
            raise ValueError("The chain knows nothing beyond its own prior's range. Run it again.")
        laws = law.given(self.modes, self.statistics["squares"].reshape(-1, self.k.size))
        if np.isinf(law.reach) and ((laws.shape <= 0) | (laws.scale <= 0)).any():
            raise ValueError(
                "Under this prior a bin with few modes has no posterior. Give a factor."
            )
        return laws

    def weights(self, prior: PriorLike) -> Floats:
        """(chain, step): the importance weight of each step's field. They sum to 1, and a warning
        tells if few of them carry all the weight."""
        from scipy.special import softmax

        ratios = self._conditionals(prior).log_integral() - self._conditionals(None).log_integral()
        weights = softmax(ratios.sum(axis=1))
        worth = 1 / np.sum(weights**2)
        if prior is not None and worth < min(_LEAST_WEIGHTED_DRAWS, weights.size / 2):
            warn(
                f"After reweighting, only {worth:.0f} of {weights.size} steps count. Run the "
                "sampler with this prior."
            )
        return weights.reshape(self.amplitude.shape[:2])

    def blackwell_rao(self, prior: PriorLike = None) -> Spectrum:
        """The Blackwell–Rao estimate of the mean and standard deviation of each bin's power.

        The variance includes the scatter of the conditional means.
        """
        laws, weights = self._conditionals(prior), self.weights(prior).ravel()
        with np.errstate(invalid="ignore"):
            mean, square = weights @ laws.moment(1), weights @ laws.moment(2)
        if not np.isfinite(mean).all():
            raise ValueError("Under this prior a bin with few modes has no mean. Use quantiles.")
        return self._spectrum(mean, np.sqrt(np.maximum(square - mean**2, 0)))

    def blackwell_rao_density(self, bin: int, power: ArrayLike, prior: PriorLike = None) -> Floats:
        """The marginal posterior density of one bin's power, at these values of it."""
        laws, unit = self._conditionals(prior), self.constants["given_power"][bin]
        own = InverseGamma(laws.shape[bin], laws.scale[:, bin], laws.reach)
        return (
            own.mixture_density(real_array(power, "power") / unit, self.weights(prior).ravel())
            / unit
        )

    def _exported(self) -> dict[str, Floats]:
        return self.traces | {"power": self.power}

    def _posterior_spectrum(self) -> Spectrum:
        return self._spectrum(self.amplitude.mean(axis=(0, 1)), self.amplitude.std(axis=(0, 1)))

    def _spectrum(self, mean: Floats, std: Floats) -> Spectrum:
        unit = self.constants["given_power"]
        limits = max(self.edges[0, 0], 0), self.edges[-1, 1]
        return Spectrum(self.k, unit * mean, unit * std, limits=limits)

"""The chain of a polarised sky's sampled spectra."""

from typing import Self

import numpy as np

from fieldwright.model.bins import Bins
from fieldwright.model.inputs import Floats
from fieldwright.model.polarisation import PolarisedSpectrum
from fieldwright.results.chain import Chain


class PolarisedChain(Chain):
    """A `Chain` of the bins of all spectra, in healpy's order."""

    @classmethod
    def _of(cls, bins: Bins, traces: dict[str, Floats], statistics: dict[str, Floats]) -> Self:
        constants = {"k": bins.k, "edges": bins.edges, "modes": bins.modes}
        return cls(traces=traces, statistics=statistics, constants=constants)

    @property
    def power(self) -> Floats:
        """(chain, step, spectrum, bin): the mean power of the bin's modes."""
        return self.traces["power"]

    @property
    def k(self) -> Floats:
        """The mean ℓ of each bin's modes."""
        return self.constants["k"]

    @property
    def edges(self) -> Floats:
        """(bin, 2): where each bin starts and ends."""
        return self.constants["edges"]

    @property
    def modes(self) -> Floats:
        """The number of real modes of one component in each bin."""
        return self.constants["modes"]

    @property
    def autocorrelation_time(self) -> Floats:
        """(spectrum, bin): the steps that one independent draw takes; NaN if it is not sampled."""
        return np.prod(self.power.shape[:2]) / self.effective_size["power"]

    def _posterior_spectrum(self) -> PolarisedSpectrum:
        limits = max(self.edges[0, 0], 0), self.edges[-1, 1]
        mean, std = self.power.mean(axis=(0, 1)), self.power.std(axis=(0, 1))
        return PolarisedSpectrum(self.k, mean, std, limits=limits)

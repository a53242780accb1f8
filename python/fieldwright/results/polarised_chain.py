"""The chain of a polarised sky's sampled spectra."""

from typing import Self

import numpy as np

from fieldwright.model.bins import Bins
from fieldwright.model.inputs import Floats
from fieldwright.model.polarisation import PolarisedSpectrum
from fieldwright.results.binned_chain import BinnedChain, bin_constants


class PolarisedChain(BinnedChain):
    """A `Chain` of the bins of all spectra, in healpy's order."""

    @classmethod
    def _of(cls, bins: Bins, traces: dict[str, Floats], statistics: dict[str, Floats]) -> Self:
        return cls(traces=traces, statistics=statistics, constants=bin_constants(bins))

    @property
    def power(self) -> Floats:
        """(chain, step, spectrum, bin): the mean power of the bin's modes."""
        return self.traces["power"]

    @property
    def autocorrelation_time(self) -> Floats:
        """(spectrum, bin): the steps that one independent draw takes; NaN if it is not sampled."""
        return np.prod(self.power.shape[:2]) / self.effective_size["power"]

    def _posterior_spectrum(self) -> PolarisedSpectrum:
        limits = max(self.edges[0, 0], 0), self.edges[-1, 1]
        mean, std = self.power.mean(axis=(0, 1)), self.power.std(axis=(0, 1))
        return PolarisedSpectrum(self.k, mean, std, limits=limits)

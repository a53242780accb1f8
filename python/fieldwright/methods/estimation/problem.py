"""What the filters that estimate a spectrum know of their problem."""

from dataclasses import dataclass, replace

import numpy as np

from fieldwright import _core
from fieldwright.model.bands import Bands
from fieldwright.model.inputs import Floats
from fieldwright.model.model import Model
from fieldwright.model.polarisation import PolarisedSpectrum
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Spectrum


@dataclass(frozen=True)
class Problem:
    """It can be sent to another process. ``power`` has a value for each band."""

    model: Model
    bands: Bands
    latent: _core.LatentPrior
    seed: int
    max_iterations: int

    @property
    def space(self) -> Space:
        return self.bands.space

    def native(self, threads: int | None = None) -> tuple[_core.Model, _core.SpectrumProblem]:
        """With operators of its own, so that each thread can have one."""
        model = (self.model if threads is None else replace(self.model, threads=threads)).native()
        parts = self.bands.native, self.latent, self.seed, self.max_iterations
        return model, _core.SpectrumProblem(model, *parts)

    def shell_power(self, power: Floats) -> Floats:
        return self.latent.shape * power[self.bands.of_shells]

    def amplitudes(self, power: Floats) -> Floats:
        """S^½, for each mode."""
        variances = self.shell_power(power) / self.space.cell_volume
        return np.sqrt(variances)[self.space._native.mode_shells()]

    def synthesize(self, modes: Floats) -> Floats:
        if self.model.correlations is not None:
            modes = self.model.native_correlations().apply(self.space._native, modes)
        return self.space._native.synthesize(modes, self.model.threads)

    def spectrum(self, found: _core.BandSpectrum) -> Spectrum:
        power = found.power * np.bincount(self.bands.of_shells, self.latent.shape).clip(max=1)
        covariance = found.log_covariance.reshape(len(self.bands), -1)
        highest = self.space._native.wavenumbers()[-1]
        std = power * np.sqrt(covariance.diagonal())
        return Spectrum(self.bands.k, power, std, limits=(0, highest), log_covariance=covariance)

    def polarised_spectrum(
        self, found: _core.BandSpectrum, spectra: Floats, deviations: Floats
    ) -> PolarisedSpectrum:
        """``spectra`` is (spectrum, ℓ), and ``deviations`` are those of T's correlation with E."""
        bands, components = self.bands.scalar(), self.space.shape[0]
        degrees = bands.ranges()[:, 1].astype(int)  # which lie in one band of each component
        log_std = np.sqrt(found.log_covariance.reshape(len(self.bands), -1).diagonal())
        power = spectra[:, degrees]
        std = np.zeros(power.shape)
        own = self.bands.of_shells.reshape(components, -1)[:, degrees]
        std[:components] = power[:components] * log_std[own]
        if components == 3:
            std[3] = deviations[degrees] * np.sqrt(power[0] * power[1] + power[3] ** 2)
        return PolarisedSpectrum(bands.k, power, std, limits=(0, degrees[-1]))

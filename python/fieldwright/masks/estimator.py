"""What the spectra and the regularisation make of the least-squares problem, degree by degree."""

import math
from dataclasses import dataclass

import numpy as np

from fieldwright import _core
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Sphere
from fieldwright.model.spectra import Power, shell_power, shell_values


@dataclass(frozen=True)
class Estimator:
    """The core's Columns, and the power that noise added before masking leaves uncertain."""

    scale: Floats
    ridge: Floats
    output: Floats
    lost_power: Floats

    @property
    def lost_variance(self) -> float:
        """In a pixel; 4π times this is Eq. 4.7 of Hamann et al. (2023)."""
        return float(self.lost_power @ (2 * np.arange(self.lost_power.size) + 1)) / (4 * math.pi)


def make_estimator(
    sphere: Sphere,
    power: Power | None,
    noise_power: Power | None,
    regularization: Power | None,
    *,
    optimal: bool,
    peak_gain: float,
) -> Estimator:
    if power is None and (optimal or noise_power is not None):
        raise ValueError(
            "A noise level can only be used with the field's spectrum. Give power too."
        )
    ones = np.ones(sphere.lmax + 1)
    signal = ones if power is None else shell_power(sphere, power)
    noise = 0 * ones if noise_power is None else shell_power(sphere, noise_power, "noise_power")
    kept = np.divide(signal, signal + noise, out=ones.copy(), where=noise > 0)  # Eq. 4.9
    if optimal:
        if regularization is not None:
            raise ValueError(
                "With noise_variance, power regularises the solve. Leave out regularization and "
                "max_residual."
            )
        scale = np.sqrt((signal + noise) / sphere.cell_volume)
        return Estimator(scale, ones, kept * scale, kept * noise)
    ridge = shell_values(
        sphere, 0.0 if regularization is None else regularization, "regularization"
    )
    if ridge.min() < 0:
        raise ValueError(f"regularization cannot be negative, but has the value {ridge.min():g}.")
    return Estimator(ones, np.maximum(ridge, _core.smallest_ridge(peak_gain)), kept, kept * noise)

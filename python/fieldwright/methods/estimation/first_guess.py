"""A level and a spectrum to start from, in whatever units the data have."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from fieldwright import _core
from fieldwright.model.bands import Bands
from fieldwright.model.bias import is_linear
from fieldwright.model.inputs import Floats
from fieldwright.model.model import Model

_PROBES = 2


@dataclass(frozen=True)
class Guess:
    """Of the field that the response measures."""

    level: float  # the constant that fits best, or zero if the data do not see one
    level_error: float
    rms: float  # that would explain the data's scatter about it, noise included
    excess_rms: float  # the same without the noise


def unit_power(bands: Bands, tilt: float = 0.0) -> Floats:
    """A variance of 1, of which an octave holds a share that goes as k to the power ``tilt``."""
    space = bands.space
    below = np.cumsum(bands.modes) - bands.modes / 2
    shape = 1 / np.maximum(below, below[min(1, len(bands) - 1)])
    if len(bands) > 1:
        shape *= np.maximum(bands.k / bands.k[1], 1) ** tilt
    return shape * space.cell_volume * space.size / (shape @ bands.modes)


def first_guess(bands: Bands, model: Model) -> Guess:
    space, threads = bands.space, model.threads
    biases = tuple(bias if is_linear(bias) else 1.0 for bias in model.biases)
    linear = dataclasses.replace(model, link="identity", biases=biases)
    linear = linear.as_gaussian(lambda item: None if model.contrast else item._mean_rate())
    likelihood = _core.Likelihood(linear.native())
    source = -float(likelihood.evaluate(np.zeros(space.size))[1].sum())
    amplitudes = np.sqrt(unit_power(bands) / space.cell_volume)[bands.of_modes]
    response = 0.0  # the χ² of a field with that spectrum
    for number in range(_PROBES):
        signs = np.sign(_core.mock_excitation(0, number, amplitudes.size, threads))
        probe = space._native.synthesize(amplitudes * signs, threads)
        response += float(probe @ likelihood.apply_fisher(probe)) / _PROBES
    data = sum(item._summary(threads).observed for item in linear.observations)
    ones = np.ones(space.size)
    weight = float(likelihood.apply_fisher(ones).sum())
    # A few data may happen to miss both probes.
    response = max(response, weight * float(amplitudes[0]) ** 2 / space.size)
    if not 0 < response < math.inf:
        raise ValueError(
            "The data do not respond to the field. Check the response, the templates, and the "
            "units of the variance."
        )
    sees_level = weight > 1e-10 * response
    level = source / weight if sees_level else 0.0
    misfit = 2 * likelihood.evaluate(level * ones)[0]
    if not math.isfinite(misfit):
        raise ValueError("The data's χ² overflows. Check the units of the data and the variance.")
    rms = math.sqrt(max(misfit, data) / response)
    error = math.sqrt(max(misfit / data, 1) / weight) if sees_level else math.inf
    return Guess(level, min(error, rms), rms, math.sqrt(max(misfit - data, 0) / response))

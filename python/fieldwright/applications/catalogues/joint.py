"""``galaxies --method joint``: the lognormal model, with its spectrum sampled."""

import dataclasses
from functools import partial

import numpy as np

from fieldwright.applications.catalogues.observations import Observed
from fieldwright.applications.messages import assume
from fieldwright.applications.sampling import Sampling, run_joint
from fieldwright.applications.solving import Solving
from fieldwright.model.bias import Bias
from fieldwright.model.inputs import Floats
from fieldwright.model.links import Link
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.surveys.selection_error import _writable

_RATE_FLOOR = 0.05  # as the lognormal methods have it


def _rate(bias: float, slope: bool, density: Floats) -> Floats:
    """1 + bδ or its slope in 1 + δ. Below a floor ε it goes on as ε exp(rate / ε − 1)."""
    rate, floor = bias * density + (1 - bias), min(bias - 1, _RATE_FLOOR)
    values = np.full(rate.shape, bias) if slope else rate
    if floor > 0:
        low = rate < floor
        values[low] = (bias if slope else floor) * np.exp(rate[low] / floor - 1)
    return values


def linear_bias(bias: float) -> Bias:
    """For the sampler, whose field is 1 + δ: a plain number would only scale that."""
    return 1.0 if bias == 1 else Link(partial(_rate, bias, False), partial(_rate, bias, True))


def sample_lognormal(
    given: Observed, sampling: Sampling, solving: Solving, *, sample_beta: bool
) -> Reconstruction:
    assume(
        "The field is lognormal, and the sampled spectrum is that of log(1 + δ) in the cells. The "
        "spectrum of δ above only goes into the errors of the window."
    )
    biases = list(map(linear_bias, given.biases))
    result = run_joint(
        given.space,
        given.observations,
        "exp",
        sampling,
        solving,
        bias=biases,
        sample_beta=sample_beta,
    )
    draws = None if result.samples is None else _writable(result.samples, overwrite=True)
    if draws is not None:
        draws -= 1
    return dataclasses.replace(result, field=result.field - 1, samples=draws)

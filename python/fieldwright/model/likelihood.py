"""Observations as the core's likelihood of a field, for the methods that have a link."""

import numpy as np

from fieldwright import _core
from fieldwright.model.inputs import is_missing
from fieldwright.model.observations import Gaussian, Observation, Poisson
from fieldwright.model.operators import native_operator
from fieldwright.model.response import split_response
from fieldwright.model.spaces import Space
from fieldwright.model.whitening import NOTHING_OBSERVED, native_observations, observed_part


def observed_count(observation: Observation) -> int:
    return observation._whiten(*observation._values_and_scales(), keep=False)[0].observed


def _add_counts(
    likelihood: _core.FieldLikelihood, space: Space, observation: Poisson, threads: int
) -> None:
    counts, expected, observed = observation._whole_counts(threads)
    if observed == 0:
        return
    expected = np.ascontiguousarray(np.broadcast_to(expected, counts.shape))
    mode_filter, instrument = split_response(observation.response, space)
    if instrument is not None:
        instrument, _ = observed_part(instrument, expected.ravel() > 0, "response", square=False)
    likelihood.add_counts(
        counts,
        expected,
        observation.background,
        None if mode_filter is None else mode_filter._native(space),
        None if instrument is None else native_operator(instrument, "response"),
    )


def field_likelihood(
    space: Space, observations: list[Observation], threads: int
) -> _core.FieldLikelihood:
    """Its residuals are those of the Gaussian observations, in their order."""
    if not any(map(observed_count, observations)):
        raise ValueError(NOTHING_OBSERVED)
    likelihood = _core.FieldLikelihood(space._native, threads)
    gaussians: list[Observation] = [item for item in observations if isinstance(item, Gaussian)]
    likelihood.add_gaussian(native_observations(space, gaussians, threads, required=False)[0])
    for item in observations:
        if isinstance(item, Poisson):
            _add_counts(likelihood, space, item, threads)
    return likelihood


def as_gaussian(observation: Observation, level: float | None = 1.0) -> Gaussian:
    """Counts as data on the field, with the noise that they have where it is ``level``.

    With None, that is the level which gives their total, if the response preserves it.
    """
    if isinstance(observation, Gaussian):
        return observation
    counts, expected = np.broadcast_arrays(*observation._values_and_scales())
    seen = (expected > 0) & ~is_missing(counts)
    exposure = np.where(seen, expected, np.nan)
    excess = (counts - observation.background) / exposure
    if level is None:
        total = (counts - observation.background)[seen].sum()
        level = max(total, 1) / max(expected[seen].sum(), 1e-300)
    variance = (level * exposure + observation.background) / exposure**2
    return Gaussian(excess, variance, observation.response)

"""Whether the residuals of a failed fit follow an interferometer's stations."""

import copy
import dataclasses

import numpy as np

from fieldwright import _core
from fieldwright.model.inputs import Floats
from fieldwright.model.model import Model
from fieldwright.model.observations import Gaussian, Observation
from fieldwright.model.response import traits
from fieldwright.model.stations import GainModel, solution_intervals
from fieldwright.results.fit import Verdict

_ANY_AMPLITUDE = 1.0  # as the error of a gain

# Gains are blamed if they remove this share of the χ² that is too much, and if each of them removes
# this many times what a degree of freedom holds of the rest.
_LEAST_SHARE = 0.5
_LEAST_RATIO = 3.0


def _explained_share(model: Model, item: Observation, residuals: Floats) -> float:
    """Of χ², by a gain for each station and scan; zero unless they are to blame."""
    stations = traits(item.response).stations
    if stations is None or not stations.names or not isinstance(item, Gaussian):
        return 0
    if item._gains is not None or item._correlated or item.templates is not None:
        return 0
    seen = np.isfinite(residuals)
    times = np.zeros(len(stations.pairs)) if stations.times is None else stations.times
    errors = np.full(len(stations.names), _ANY_AMPLITUDE)
    free = copy.copy(item)
    free._gains = GainModel(stations, solution_intervals(times, None), errors, item.data)
    alone = dataclasses.replace(model, observations=(free,), biases=(1.0,))
    scales = np.broadcast_to(item._scales, item.data.shape).ravel()
    predicted = np.zeros(seen.size)
    predicted[seen] = item.data.ravel()[seen] - residuals[seen] * np.sqrt(scales[seen])
    energy, unknowns = _core.fit_gains(alone.native(), 0, predicted)
    before, after, data = float(np.square(residuals[seen]).sum()), 2 * energy, int(seen.sum())
    removed = before - after
    blamed = (
        data > unknowns
        and removed > _LEAST_SHARE * (before - data) > 0
        and removed * (data - unknowns) > _LEAST_RATIO * unknowns * after
    )
    return removed / before if blamed else 0


def with_station_cause(model: Model, verdict: Verdict, residuals: list[Floats]) -> Verdict:
    """``residuals`` has those of each observation."""
    if not verdict.misfit:
        return verdict
    for item, own in zip(model.observations, residuals, strict=True):
        if share := _explained_share(model, item, own.ravel().astype(np.float64)):
            cause = (
                "The residuals follow the stations: a complex gain for each station and scan would "
                f"remove {min(share, 0.99):.0%} of their χ². Use self_calibrate=True, in "
                "nonlinear_filter or joint_sample."
            )
            return dataclasses.replace(verdict, misfit="gains", cause=cause)
    return verdict

"""Redshift space for the maximum of a posterior whose density has a heavy tail.

At its maximum a lognormal field lies below its mean, so the counts pull on whatever could raise
their rates. Through the distortion, which is linear and reaches far, a huge mass in an unseen cell
does that, at a cost that grows only as its logarithm squared. So for a maximum only the cells
whose counts would betray such a mass drive the distortion.
"""

import copy
import dataclasses

import numpy as np

from fieldwright import _core
from fieldwright.model.inputs import Floats
from fieldwright.model.model import Model
from fieldwright.model.observations import Poisson
from fieldwright.model.response import CellResponse
from fieldwright.model.spaces import Grid

# A cell counts in full from this many galaxies per (Mpc/h)³, at which nP is about 0.3 on the
# largest scales; in a sparser survey, from this share of its typical density.
_DENSE_ENOUGH = 3e-5
_SHARE_OF_TYPICAL = 0.3


class _SeenSources(CellResponse):
    def __init__(self, inner: CellResponse, shares: Floats) -> None:
        super().__init__(inner.space)
        self._inner, self._shares = inner, shares

    def _operator(self) -> _core.Operator:
        return _core.seen_sources(self._inner._operator(), self._shares)


def with_seen_sources(model: Model) -> Model:
    distorted = [
        number
        for number, item in enumerate(model.observations)
        if isinstance(item, Poisson)
        and isinstance(item.response, CellResponse)
        and item.response.beta
    ]
    if model.link == "identity" or not distorted:
        return model
    observations = list(model.observations)
    expected = sum(
        np.where(observations[number]._seen(), observations[number]._scales, 0).ravel()
        for number in distorted
    )
    team = model.space._team
    if not team.any(np.any(expected)):
        return model
    typical = team.sum(np.sum(np.square(expected))) / team.sum(np.sum(expected))
    assert isinstance(model.space, Grid)
    volume = model.space.cell_volume
    shares = np.minimum(expected / min(_DENSE_ENOUGH * volume, _SHARE_OF_TYPICAL * typical), 1)
    if not team.any(np.any(shares < 1)):
        return model
    for number in distorted:
        observations[number] = item = copy.copy(observations[number])
        item.response = _SeenSources(item.response, shares)
    return dataclasses.replace(model, observations=tuple(observations))

"""The maps of E and B, and their uncertainty, which only draws can tell."""

import dataclasses
from typing import Any

import numpy as np

from fieldwright.methods.posterior.variance import add_draw, despeckled_std
from fieldwright.model.fields import alm_field
from fieldwright.model.inputs import Floats
from fieldwright.model.model import build_model
from fieldwright.model.observations import Gaussian
from fieldwright.model.spaces import Sphere
from fieldwright.results.reconstruction import Reconstruction


class ModeMaps:
    """Each is the scalar map of its a_ℓm. ``power`` is the prior; ``modes`` are E, B or both."""

    def __init__(self, sphere: Sphere, power: Floats, modes: str, threads: int | None) -> None:
        self._scalar = Sphere(sphere.nside, sphere.lmax)
        # Of a model, the sums need only the space and the threads.
        blank = Gaussian(np.zeros(self._scalar.size), 1.0)
        self._model = build_model(
            self._scalar, blank, link="identity", bias=1, pad=False, threads=threads, contrast=True
        )
        self._rows = {mode: len(sphere.stokes) - 2 + "EB".index(mode) for mode in modes}
        self._power = power[:, : sphere.lmax + 1]
        self._sums: dict[str, dict[str, Floats]] = {mode: {} for mode in modes}
        self._count = 0

    def _map(self, alm: Any, mode: str) -> Floats:
        return alm_field(self._scalar, alm[self._rows[mode]], self._model.threads)

    def add(self, fluctuation: Any) -> None:
        """The a_ℓm of a draw, less the mean's."""
        for mode, sums in self._sums.items():
            add_draw(sums, self._model, self._count, self._map(fluctuation, mode))
        self._count += 1

    def _std(self, mode: str) -> Floats:
        if not (power := self._power[self._rows[mode]]).any():
            return np.zeros(self._scalar.size)
        prior = self._scalar._native.variance_table(power.copy())
        return despeckled_std(self._sums[mode], self._count, self._model, prior)

    def beside(self, result: Reconstruction) -> Reconstruction:
        images = {mode: self._map(result.alm, mode) for mode in self._rows}
        images |= {f"{mode}_std": self._std(mode) for mode in self._rows if self._count}
        return dataclasses.replace(result, images=images)

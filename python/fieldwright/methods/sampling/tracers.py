"""Galaxy catalogues as Gaussian data (Jasche et al. 2010, §4.2)."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fieldwright import _core
from fieldwright.model.bias import PowerLaw, bias_list, linear_gains
from fieldwright.model.gridding import gridding_gains
from fieldwright.model.inputs import Floats, is_missing, positive_number, warn
from fieldwright.model.links import Link
from fieldwright.model.observations import Gaussian, Observation, Poisson, stray_counts
from fieldwright.model.response import ModeResponse
from fieldwright.model.spaces import Grid, Space
from fieldwright.model.spectra import Power

Noise = Literal["expected", "counts", "counts+1"]


class _TableResponse(ModeResponse):
    def __init__(self, space: Space, table: Floats) -> None:
        super().__init__(space, space.size)
        self._table = table

    def _native(self, space: Space) -> _core.ModeFilter:
        return _core.TableFilter(space._native, self._table)


def is_catalogue(observed: Observation) -> bool:
    return isinstance(observed, Poisson) or observed._gridding is not None


@dataclass(frozen=True)
class Tracer:
    """An observation, which sees the field times ``bias`` and the mode table ``gains``."""

    observed: Observation
    noise: Noise = "expected"
    templates: Any = None
    bias: float = 1.0
    gains: Floats | None = None
    free_density: bool = False
    free_bias: bool = False

    def density(self) -> float:
        """The first guess of the factor on the expected counts, which also sets the shot noise."""
        observed = self.observed
        if not (self.free_density and isinstance(observed, Poisson)):
            return 1.0
        expected = _seen_expected(observed)
        total = np.sum(observed.counts, where=expected > 0)
        return float(total / np.nansum(expected)) if total > 0 else 1.0

    def gaussian(self, space: Space) -> Gaussian:
        """The data over the bias."""
        observed = self.observed
        if isinstance(observed, Poisson):
            data, variance = _contrast(observed, self.noise, self.density())
        elif is_catalogue(observed):
            data, variance = observed.data, observed.variance
        else:
            return observed
        response = None if self.gains is None else _TableResponse(space, self.gains)
        result = Gaussian(
            data / self.bias, variance / self.bias**2, response, templates=self.templates
        )
        if result.templates is not None:
            result.templates = result.templates / self.bias
        return result


def _seen_expected(observed: Poisson) -> Floats:
    unseen = is_missing(observed.counts) | is_missing(observed.expected) | (observed.expected == 0)
    return np.where(unseen, np.nan, observed.expected)


def _contrast(observed: Poisson, noise: Noise, density: float) -> tuple[Floats, Floats]:
    """Eq. 22, with the variance of Eq. 27, 32 or 34. Eq. 32 would give an empty cell none."""
    counts, expected = observed.counts, _seen_expected(observed)
    if noise == "expected":
        return counts / expected - 1, density / expected
    spread = (
        counts + 1
        if noise == "counts+1"
        else np.where(counts > 0, counts, np.minimum(density * expected, 1))
    )
    return counts / expected - 1, spread / expected**2


def _catalogue_tracer(space: Space, tracer: Tracer, bias: Any, power: Power) -> Tracer:
    observed = tracer.observed
    if isinstance(observed, Poisson):
        summary, _, _ = observed._whiten(*observed._values_and_scales(), keep=False)
        if summary.ignored_counts > 0:
            warn(stray_counts(summary, "and are ignored"))
    elif tracer.noise != "expected":
        raise ValueError("noise models that use the counts need gridding by nearest cell.")
    if isinstance(bias, Link | PowerLaw):
        raise TypeError("This sampler's bias is linear: a number or a function of k.")
    shells, gains = linear_gains(space, bias), None
    scale = positive_number(shells.min(), "bias")
    if shells.max() > scale:
        gains = space._native.mode_table(shells / scale)
    if observed._gridding is not None and isinstance(space, Grid) and space.size > 1:
        gains = gridding_gains(space, observed._gridding, power) * (1 if gains is None else gains)
    return replace(tracer, bias=scale, gains=gains)


def make_tracers(
    space: Space,
    observations: list[Observation],
    power: Power,
    *,
    bias: Any,
    noise: Noise,
    templates: Any,
    sample_density: bool,
    sample_bias: bool,
) -> tuple[list[Tracer], Floats | None]:
    """Gains that all share are returned apart: put into the prior, they cost no transform."""
    if noise not in ("expected", "counts", "counts+1"):
        raise ValueError(f"noise is 'expected', 'counts' or 'counts+1', not {noise!r}.")
    catalogues = sum(map(is_catalogue, observations))
    unbiased = np.isscalar(bias) and bias == 1
    if not catalogues and (
        sample_density or templates is not None or noise != "expected" or not unbiased
    ):
        raise ValueError(
            "bias, noise, templates and sample_density apply to catalogues of galaxies. Gaussian "
            "data take a response and templates of their own."
        )
    if sample_bias and (not catalogues or len(observations) < 2):
        raise ValueError(
            "The bias of a lone catalogue cannot be told from the spectrum. sample_bias needs a "
            "second observation."
        )
    biases = iter(bias_list(bias, catalogues))
    anchored = catalogues < len(observations)  # else the first catalogue fixes the field's scale
    tracers = []
    for observed in observations:
        tracer = Tracer(observed)
        if is_catalogue(observed):
            tracer = Tracer(
                observed,
                noise,
                templates,
                free_density=bool(sample_density),
                free_bias=bool(sample_bias and anchored),
            )
            tracer, anchored = _catalogue_tracer(space, tracer, next(biases), power), True
        tracers.append(tracer)
    shared = tracers[0].gains
    if shared is None or any(
        each.gains is None or (each.gains != shared).any() for each in tracers
    ):
        return tracers, None
    return [replace(each, gains=None) for each in tracers], shared

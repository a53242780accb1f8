"""Galaxy catalogues as the Gibbs sampler takes them (Jasche et al. 2010, §4.2)."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.methods.sampling import Noise
from fieldwright.model.bias import Bias, is_linear, linear_gains
from fieldwright.model.gridding import gridding_gains
from fieldwright.model.inputs import Floats, positive_number
from fieldwright.model.model import Model, warn_of_stray_counts
from fieldwright.model.observations import Observation, Poisson, is_catalogue, stacked_templates
from fieldwright.model.response import CellResponse, ModeResponse, as_response
from fieldwright.model.spaces import Grid, Space
from fieldwright.run.fingerprints import cell_digest, table_summary

_NOISES = ("expected", "counts", "counts+1")  # in the core's order


class _TableResponse(ModeResponse):
    def __init__(self, space: Space, table: Floats) -> None:
        super().__init__(space, space._local_size)
        self._table = table

    def _native(self, space: Space) -> _core.ModeFilter:
        return _core.TableFilter(space._native, self._table)


@dataclass(frozen=True)
class Tracer:
    """An observation sees the field times ``bias`` and the mode table ``gains``."""

    bias: float = 1.0
    gains: Floats | None = None
    noise: Noise = "expected"
    templates: Any = None
    free_density: bool = False
    free_bias: bool = False
    free_beta: bool = False
    density: float = 1.0  # the first factor on the expected counts, which also sets the shot noise
    unit: float = 1.0  # of that factor, as the core holds it


@dataclass(frozen=True)
class Tracers:
    given: Model
    model: Model  # with the tracers' gains, noise and templates
    each: list[Tracer]
    shared_gains: Floats | None  # put into the prior, they cost no transform

    def identity(self) -> dict[str, Any]:
        gains, space = self.shared_gains, self.model.space
        found: dict[str, Any] = {
            "bias or gridding": None if gains is None else table_summary(space, gains)
        }
        for number, (tracer, item) in enumerate(zip(self.each, self.given.given, strict=True), 1):
            parts = {
                "gridding": item._gridding,
                "bias": [
                    tracer.bias,
                    None if tracer.gains is None else table_summary(space, tracer.gains),
                ],
                "noise": tracer.noise,
                "sample_density": tracer.free_density,
                "sample_bias": tracer.free_bias,
                "sample_beta": tracer.free_beta or None,
            }
            if item.templates is None:
                parts["templates"] = (
                    None
                    if tracer.templates is None
                    else cell_digest(self.given.domain.space, tracer.templates)
                )
            found |= {f"{name} of observation {number}": value for name, value in parts.items()}
        return found

    def with_betas(self, betas: Floats | None) -> "Tracers":
        """With these in the place of each β that is free."""
        if betas is None:
            return self
        observations, values = list(self.model.observations), iter(betas)
        for number, (item, tracer) in enumerate(zip(self.given.given, self.each, strict=True)):
            if tracer.free_beta:
                changed = copy.copy(item)
                changed.response = item.response._with_beta(next(values))
                observations[number] = _observation(self.given, changed, tracer)[0]
        return replace(self, model=replace(self.model, observations=tuple(observations)))

    def with_factors(self, densities: Floats | None, biases: Floats | None) -> Model:
        """The model with each catalogue's density and bias multiplied by these."""
        observations, factors = list(self.model.observations), [each.bias for each in self.each]
        numbers = [number for number, item in enumerate(observations) if is_catalogue(item)]
        for place, number in enumerate(numbers):
            factors[number] *= 1 if biases is None else biases[place]
            if densities is None:
                continue
            item, density = observations[number], densities[place]
            if isinstance(item, Poisson):
                observations[number] = item = item._with(
                    item._values, density / self.each[number].unit * item._scales
                )
                item._noise = "poisson", (item._noise[1][0], 1.0)
            else:
                observations[number] = item._with(
                    (item._values + 1) / density - 1, item._scales / density**2
                )
        return replace(self.model, observations=tuple(observations), biases=tuple(factors))


def _first_density(model: Model, item: Observation) -> float:
    if not isinstance(item, Poisson):
        return 1.0
    rates = 1.0 if item.response is None else item.response @ np.ones(item.response.shape[1])
    exposed = item._with(
        item.counts, item.expected * np.reshape(rates, item.counts.shape if np.ndim(rates) else ())
    )
    return exposed._mean_rate(model.team) if item._totals(model.team, model.threads)[1] > 0 else 1.0


def _with_gains(model: Model, item: Observation, bias: Bias, power: Any) -> Tracer:
    space, shells, gains = model.space, linear_gains(model.domain, bias), None
    scale = positive_number(shells.min(), "bias")
    if shells.max() > scale:
        gains = space._native.mode_table(shells / scale)
    if item._gridding is not None and isinstance(space, Grid) and space.size > 1:
        gains = gridding_gains(space, item._gridding, power) * (1 if gains is None else gains)
    return Tracer(scale, gains)


def _observation(model: Model, given: Observation, tracer: Tracer) -> tuple[Observation, float]:
    """On the padded space, and the factor of its bias."""
    item = copy.copy(given)
    if tracer.templates is not None:
        item.templates = stacked_templates(tracer.templates, item._values.shape)
    if isinstance(item, Poisson):
        if tracer.unit != 1:
            item.expected = tracer.unit * item.expected
        item._noise = "poisson", (float(_NOISES.index(tracer.noise)), tracer.density)
    item = model.domain.embed(item)
    if tracer.gains is None:
        return item, tracer.bias
    # The filter acts on the offset too, so it must leave a constant as it is.
    constant = model.team.front(tracer.gains)
    table = _TableResponse(model.space, tracer.gains / constant)
    item.response = (
        table if item.response is None else as_response(item.response, model.space) @ table
    )
    return item, tracer.bias * constant


def free_betas(model: Model, sample_beta: bool) -> list[bool]:
    """For each observation, whether its β is sampled."""
    free = [
        bool(sample_beta)
        and isinstance(item.response, CellResponse)
        and item.response.beta is not None
        for item in model.given
    ]
    if sample_beta and not any(free):
        raise ValueError(
            "sample_beta needs an observation whose response is a RedshiftSpace itself, and no "
            "product or sum with one."
        )
    return free


def make_tracers(
    model: Model,
    power: Any,
    *,
    noise: Noise,
    templates: Any,
    sample_density: bool,
    sample_bias: bool,
    sample_beta: bool,
) -> Tracers:
    if noise not in _NOISES:
        raise ValueError(f"noise is 'expected', 'counts' or 'counts+1', not {noise!r}.")
    model.require_linear("A Gibbs step")
    catalogues = [item for item in model.given if is_catalogue(item)]
    if not catalogues and (sample_density or templates is not None or noise != "expected"):
        raise ValueError(
            "noise, templates and sample_density apply to catalogues of galaxies. Gaussian data "
            "take templates of their own."
        )
    if noise != "expected" and not all(isinstance(item, Poisson) for item in catalogues):
        raise ValueError("noise models that use the counts need gridding by nearest cell.")
    if sample_bias and (not catalogues or len(model.given) < 2):
        raise ValueError(
            "The bias of a lone catalogue cannot be told from the spectrum. sample_bias needs a "
            "second observation."
        )
    warn_of_stray_counts(model.native())
    anchored = len(catalogues) < len(
        model.given
    )  # else the first catalogue fixes the field's scale
    tracers, free = [], free_betas(model, sample_beta)
    for number, (item, bias) in enumerate(zip(model.given, model.biases, strict=True), 1):
        assert is_linear(bias)
        if len(model.given) > 1 and not item._totals(model.team, model.threads)[0]:
            raise ValueError(f"Leave out observation {number}. Nothing is observed in it.")
        tracer = replace(_with_gains(model, item, bias, power), free_beta=free[number - 1])
        if is_catalogue(item):
            tracer = replace(
                tracer,
                noise=noise,
                templates=templates,
                free_density=bool(sample_density),
                free_bias=bool(sample_bias and anchored),
                density=_first_density(model, item) if sample_density else 1.0,
            )
            if model.team.any(
                item.background.any()
            ):  # the core's factor would scale its shot noise too
                tracer = replace(tracer, density=1.0, unit=tracer.density)
            anchored = True
        tracers.append(tracer)
    shared = tracers[0].gains
    if shared is not None and all(
        each.gains is not None and not model.team.any((each.gains != shared).any())
        for each in tracers
    ):
        tracers = [replace(each, gains=None) for each in tracers]
    else:
        shared = None
    observations, factors = zip(
        *map(_observation, [model] * len(tracers), model.given, tracers), strict=True
    )
    return Tracers(
        model, replace(model, observations=observations, biases=factors), tracers, shared
    )

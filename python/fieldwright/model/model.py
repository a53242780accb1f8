"""The one model behind every method: a domain, a link, and observations with their biases."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.model import inputs
from fieldwright.model.bias import (
    Bias,
    PowerLaw,
    assign_biases,
    is_linear,
    linear_gains,
    native_bias,
)
from fieldwright.model.domain import Domain, padded_space
from fieldwright.model.inputs import Floats
from fieldwright.model.link_curve import LinkLike, Ramped, native_link, require_link
from fieldwright.model.native_observation import check_shapes, native_observation
from fieldwright.model.observations import Gaussian, Observation, is_catalogue, observation_list
from fieldwright.model.polarisation import Powers, factorised, native_correlations
from fieldwright.model.response import ModeResponse
from fieldwright.model.spaces import Grid, Space, require_space
from fieldwright.model.team import Team


@dataclass(frozen=True)
class Model:
    """It can be sent to another process. The prior is given when the core's form is made."""

    domain: Domain
    given: tuple[Observation, ...]
    observations: tuple[Observation, ...]  # the same, on the padded space
    biases: tuple[Bias, ...]  # one for each
    link: LinkLike | Ramped
    contrast: bool  # the field is δ, and counts have the rate 1 + δ
    threads: int
    correlations: Floats | None = None  # of a polarised sky: the factor L of its spectra at each ℓ
    flat: int | None = None  # the component that the pure filter gives an infinite variance

    @property
    def space(self) -> Space:
        """Where the field is solved for."""
        return self.domain.padded

    @property
    def team(self) -> Team:
        return self.space._team

    @property
    def data_size(self) -> int:
        return sum(item._values.size for item in self.observations)

    @property
    def has_gains(self) -> bool:
        return any(item._gains is not None for item in self.observations)

    @property
    def is_linear(self) -> bool:
        """Whether it has a least-squares filter."""
        noises = (item._native_noise for item in self.observations)
        return (
            self.link == "identity"
            and not self.has_gains
            and all(map(is_linear, self.biases))
            and all(noise.is_gaussian() or noise.is_counting() for noise in noises)
        )

    def native(self, variances: Floats | None = None, mean: float = 0.0) -> _core.Model:
        """With this mode table of the prior's variances, or one that is set later."""
        self._require_finite_slopes()
        filters: dict[ModeResponse, _core.ModeFilter] = {}
        observations = tuple(
            native_observation(
                self.space, item, native_bias(bias, self.domain, self.contrast), filters
            )
            for item, bias in zip(self.observations, self.biases, strict=True)
        )
        field = _core.Field.contrast if self.link == "identity" else _core.Field.density
        model = _core.Model(
            self.space._native,
            np.empty(0) if variances is None else variances,
            mean,
            native_link(self.link),
            field if self.contrast else _core.Field.plain,
            observations,
            self.threads,
        )
        model.set_correlations(self.native_correlations())
        if self.flat is not None:
            model.set_flat_component(self.flat)
        return model

    def native_correlations(self) -> _core.Correlations:
        return native_correlations(self.correlations)

    def with_power(self, power: Powers, flat: int | None = None) -> "tuple[Model, Floats]":
        """The model with the correlations of these spectra, and the power in each shell."""
        shells, factors = factorised(self.space, power, flat)
        return replace(self, correlations=factors, flat=flat), shells

    def _require_finite_slopes(self) -> None:
        if self.link == "identity" and any(
            isinstance(bias, PowerLaw) and bias.exponent < 1 for bias in self.biases
        ):
            raise ValueError(
                "A power law with an exponent below 1 is infinitely steep where the density is "
                "zero, which the Gaussian prior reaches. Use the lognormal prior."
            )

    def with_observations(self, given: Sequence[Observation]) -> "Model":
        return replace(self, given=tuple(given), observations=tuple(map(self.domain.embed, given)))

    def require_linear(self, method: str) -> None:
        """Or else the core says why not."""
        if not self.is_linear:
            _core.LinearModel(self.native(), method)

    def as_gaussian(self, rate: Callable[[Observation], float | None]) -> "Model":
        """Gaussian data in the place of all others, with the noise that they have at their rate."""
        observations = []
        for item in self.observations:
            if not item._native_noise.is_gaussian() and item._summary(self.threads).observed:
                alone = replace(self, observations=(item,), biases=(1.0,), link="identity")
                roots, data = _core.whiten(alone.native(), 0, rate(item))
                roots = np.where(roots > 0, roots, np.nan).reshape(item._values.shape)
                item = Gaussian(data.reshape(roots.shape) / roots, roots**-2, item.response)
            observations.append(item)
        return replace(self, observations=tuple(observations))

    def without_shared_gains(self) -> "tuple[Model, Floats | None]":
        """The model of the biased field, and that bias's mode table, if it is the same for all.

        Put into the prior, a bias that depends on k costs no transform.
        """
        varies = all(is_linear(bias) and callable(bias) for bias in self.biases)
        if not (isinstance(self.space, Grid) and varies):
            return self, None
        first, *others = (linear_gains(self.domain, bias) for bias in self.biases)
        filtered = any(item.response is not None for item in self.observations)
        if (
            filtered
            or np.ptp(first) == 0
            or first.min() <= 0
            or any((first != each).any() for each in others)
        ):
            return self, None
        return replace(self, biases=(1.0,) * len(self.biases)), self.space._native.mode_table(first)


def warn_of_stray_counts(native: _core.Model) -> None:
    """A linear filter can do without them."""
    for message in native.stray_counts("and are ignored"):
        inputs.warn(message)


def build_model(
    space: Space,
    observed: Observation | Sequence[Observation],
    *,
    link: LinkLike,
    bias: Any,
    pad: bool | float,
    threads: int | None,
    contrast: bool,
    is_biased: Callable[[Observation], bool] = is_catalogue,
    polarised: bool = False,
) -> Model:
    """Checks what all methods take. One bias goes to the observations that are ``is_biased``."""
    require_space(space, polarised=polarised)
    require_link(link)
    given = [copy.copy(item) for item in observation_list(observed)]
    for observation in given:
        check_shapes(space, observation)
    biases = assign_biases(bias, [is_biased(item) for item in given])
    domain = Domain(space, padded_space(space, pad))
    model = Model(domain, (), (), biases, link, contrast, space._team.threads(threads))
    return model.with_observations(given)

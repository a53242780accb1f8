"""What the joint sampler samples, and under which priors."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fieldwright import _core
from fieldwright.methods.estimation.error_bars import for_chains
from fieldwright.methods.estimation.latent_prior import latent_prior
from fieldwright.methods.estimation.noise_groups import NoiseGroups, NoiseModel, noise_model
from fieldwright.methods.estimation.nonlinear_run import require_positive_rates, spectrum_prior
from fieldwright.methods.estimation.problem import Problem
from fieldwright.methods.estimation.workers import native_parts
from fieldwright.methods.sampling.spectra import native_bins
from fieldwright.methods.sampling.tracers import free_betas
from fieldwright.model import inputs
from fieldwright.model.bands import Bands, OfK, make_bands, smoothness_setting
from fieldwright.model.bias import PowerLaw
from fieldwright.model.bins import Bins, BinsLike, make_bins
from fieldwright.model.edges import Edges
from fieldwright.model.inputs import Floats
from fieldwright.model.link_curve import link_values, prepared_link
from fieldwright.model.model import Model
from fieldwright.model.observations import Poisson, is_catalogue
from fieldwright.model.polarisation import Powers
from fieldwright.model.spectrum_prior import PriorLike, SpectrumPrior, resolve_prior
from fieldwright.run.fingerprints import cell_digest, digest, summary


class Freedom(NamedTuple):
    """What is sampled of an observation, besides its noise."""

    density: bool
    bias: bool
    beta: bool


@dataclass(frozen=True)
class JointPlan:
    """All that another process needs to run a chain, besides the seed and the start."""

    model: Model  # whose link has ramps for its jumps
    bands: Bands  # these three are the filter's, which finds the start
    start: _core.LatentPrior
    smoothness: _core.LogPowerPrior
    strength: float | str | None  # of that prior, for the report
    mean_is_given: bool
    bins: Bins | None  # that are sampled
    prior: SpectrumPrior | None  # of each; without it they have the smoothness prior
    noise: NoiseModel | None
    single: bool  # its groups are single data
    freedoms: tuple[Freedom, ...]
    warmup: int
    edges: Edges | None
    is_flat: bool  # the spectrum, beside edges

    def problem(self, seed: int) -> Problem:
        return Problem(self.model, self.bands, self.start, seed, _core.START_FILTER_ITERATIONS)

    def _native_prior(self) -> _core.JointPrior:
        log_power = self.start.log_power
        if self.bins is None:
            return _core.JointPrior(log_power, None)
        if self.prior is None:
            return _core.JointPrior(
                self.bands.native, self.smoothness, log_power, self.mean_is_given
            )
        return _core.JointPrior(
            log_power, native_bins(self.model, self.bins, self.prior, self.start.shape)
        )

    def power(self, amplitudes: Floats | None = None) -> Floats:
        """For each shell; by default at amplitude 1."""
        power = self.start.shape * np.exp(self._native_prior().log_power)[self.bands.of_shells]
        if self.bins is None or amplitudes is None:
            return power
        return power * np.append(amplitudes, 1)[self.bins.of_shells]

    def sampler(self, seed: int, number: int, edge_scale: float) -> _core.JointSampler:
        """The scale is the start's, if there are edges."""
        problem, exact = for_chains(self.problem(seed))
        native, noise = native_parts(problem, self.noise)
        freedoms = [_core.Freedom(*each) for each in self.freedoms]
        edges = None if self.edges is None else Edges(edge_scale)._native(self.model.domain)
        samples_scale = self.is_flat and self.edges == Edges()
        parts = self.warmup, number, exact, freedoms, noise, self.single, edges, samples_scale
        return _core.JointSampler(native, self._native_prior(), *parts)

    def identity(self) -> dict[str, Any]:
        points = np.linspace(-3, 3, 61) * self.start.rms + self.start.mean
        return {
            "link": summary(link_values(self.model.link, points)),
            "power": summary(self.power()),
            "bins": self.bins and digest(self.bins.of_shells, len(self.bins)),
            "prior": self.prior and list(self.prior._described().values()),
            "smoothness": None if self.start.is_known else summary(self.smoothness.root()),
            "mean": self.start.mean,
            "learn_noise": self.noise
            and [cell_digest(self.model.domain.space, self.noise.fingerprint()), self.single],
            "sample_density": [each.density for each in self.freedoms],
            "sample_bias": [each.bias for each in self.freedoms],
            "sample_beta": [each.beta for each in self.freedoms],
            "warmup": self.warmup,
        } | ({} if self.edges is None else {"Edges": [self.edges.scale]})


def _bins_of_shape(
    model: Model, start: _core.LatentPrior, bins: BinsLike, prior: SpectrumPrior
) -> Bins:
    """The zero mode is in none if it stands for the mean."""
    shells = start.shape
    shells[0] *= not start.mean_is_unknown
    made = make_bins(model.space, bins, shells)
    if not native_bins(model, made, prior, shells).check(model.space._native):
        inputs.warn(_core.IMPROPER_PRIOR)
    return made


def _bins_of_bands(bands: Bands, start: _core.LatentPrior, mean_is_given: bool) -> Bins:
    """The zero mode stands for the mean or, if that is given, follows the first band."""
    edges = bands.edges()
    return Bins(
        np.maximum(bands.of_shells - 1, 0 if mean_is_given else -1).astype(np.int32),
        np.column_stack([edges[:-1], edges[1:]]),
        bands.modes[1:],
        bands.k[1:],
        np.exp(start.log_power[1 : len(bands)]),
    )


def _all_but_first(wanted: list[bool], degenerate: bool, complaint: str) -> list[bool]:
    """If all were sampled, they could not be told from the field."""
    if not (degenerate and all(wanted)):
        return wanted
    if len(wanted) == 1:
        raise ValueError(complaint)
    return [False, *wanted[1:]]


def make_plan(
    model: Model,
    *,
    power: Powers | None,
    bins: BinsLike,
    prior: PriorLike,
    mean: float | None,
    smoothness: OfK | None,
    learn_noise: NoiseGroups,
    sample_density: bool,
    sample_bias: bool,
    sample_beta: bool,
    warmup: int | None,
    edges: Edges | None = None,
) -> JointPlan:
    link: Any = model.link
    counts = [isinstance(item, Poisson) for item in model.given]
    require_positive_rates(model)
    if power is None and prior is not None:
        raise ValueError("prior is that of amplitudes on a given spectrum. Give power too.")
    if sample_density and not any(counts):
        raise ValueError("sample_density applies to counts, and there are none. Leave it out.")
    warmup = inputs.whole_number(_core.JOINT_WARMUP if warmup is None else warmup, "warmup", 20)
    if power is not None:
        model = model.with_power(power)[0]
    bands = make_bands(model.space, bins if power is None else None)
    start = latent_prior(bands, model, mean, power).native
    smooth = spectrum_prior(model, bands, smoothness, True)
    sampled, law = None, None
    if power is not None and (bins is not None or prior is not None):
        law = resolve_prior(prior)
        sampled = _bins_of_shape(model, start, bins, law)
    elif edges is not None:
        start = _core.beside_edges(start)
    elif power is None and len(bands) > 1:
        sampled = _bins_of_bands(bands.scalar(), start, mean is not None)

    biased = list(map(is_catalogue, model.given))
    densities = _all_but_first(
        [bool(sample_density) and each for each in counts],
        start.mean_is_unknown,
        "The density of lone counts cannot be told from the mean of s, which is sampled already. "
        "Leave out sample_density, or give mean.",
    )
    biases = _all_but_first(
        [bool(sample_bias) and (each or not any(biased)) for each in biased],
        sampled is not None or (edges == Edges() and power is None),
        "The bias of a lone observation cannot be told from the spectrum. sample_bias needs a "
        "second observation, or a known power.",
    )
    # A factor on the rate of counts is their density, so their bias is a power.
    laws = tuple(
        PowerLaw(1.0, bias) if free and counted and isinstance(bias, float | int) else bias
        for bias, free, counted in zip(model.biases, biases, counts, strict=True)
    )
    if link == "identity" and any(
        free and isinstance(bias, PowerLaw) for bias, free in zip(laws, biases, strict=True)
    ):
        raise ValueError(
            "A sampled exponent can fall below 1, where a power law is infinitely steep at a field "
            "of zero. Use a positive link, or a linear bias."
        )
    return JointPlan(
        model=dataclasses.replace(
            model, link=prepared_link(link, start.mean, start.rms), biases=laws
        ),
        bands=bands,
        start=start,
        smoothness=smooth,
        strength=smoothness_setting(smoothness),
        mean_is_given=mean is not None,
        bins=sampled,
        prior=law,
        noise=noise_model(model, learn_noise, None),
        single=learn_noise is True or (isinstance(learn_noise, str) and learn_noise == "each"),
        freedoms=tuple(map(Freedom, densities, biases, free_betas(model, sample_beta))),
        warmup=warmup,
        edges=edges,
        is_flat=edges is not None and power is None,
    )

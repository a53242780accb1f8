"""What the joint sampler samples, and under which priors."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright import _core
from fieldwright.methods.estimation.latent_prior import latent_prior
from fieldwright.methods.estimation.noise_groups import NoiseGroups, NoiseModel, noise_model
from fieldwright.methods.estimation.nonlinear_run import spectrum_prior
from fieldwright.methods.sampling.tracers import free_betas
from fieldwright.model import inputs
from fieldwright.model.bands import Bands, OfK, make_bands, smoothness_setting
from fieldwright.model.bias import PowerLaw
from fieldwright.model.bins import Bins, BinsLike, make_bins
from fieldwright.model.inputs import Floats
from fieldwright.model.link_curve import Curve, Ramped, link_values, native_link, prepared_link
from fieldwright.model.model import Model
from fieldwright.model.observations import AdditiveNoise, Poisson, is_catalogue
from fieldwright.model.spectra import Power, shell_power
from fieldwright.model.spectrum_prior import PriorLike, SpectrumPrior, resolve_prior
from fieldwright.run.checkpoints import digest, summary

# The smoothness prior leaves the level and the slope of log P free, so a chain could sink to zero
# power for ever. They get Gaussian priors about the first guess, as wide as this.
_LEVEL_WIDTH = 5.0
_SLOPE_WIDTH = 4.0

_EMPTY = np.empty(0)


@dataclass(frozen=True)
class SampledBins:
    """The amplitudes have a prior each, or the energy ½ |root θ − centre|² in their logarithms."""

    bins: Bins
    prior: SpectrumPrior | None
    root: Floats = dataclasses.field(default_factory=lambda: _EMPTY)
    centre: Floats = dataclasses.field(default_factory=lambda: _EMPTY)
    log_shares: Floats = dataclasses.field(default_factory=lambda: _EMPTY)

    def native_bins(self) -> _core.SpectrumBins:
        laws = (self.prior or SpectrumPrior())._native_laws(len(self.bins))
        return _core.SpectrumBins(self.bins.of_shells, laws)

    def identity(self) -> dict[str, Any]:
        return {
            "bins": digest(self.bins.of_shells, len(self.bins)),
            "prior": self.prior and list(self.prior._described().values()),
            "smoothness": summary(self.root),
        }


@dataclass(frozen=True)
class Freedom:
    """What is sampled of an observation."""

    noise: bool
    groups: NDArray[np.int32]
    single: bool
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
    sampled: SampledBins | None
    noise: NoiseModel | None
    freedoms: tuple[Freedom, ...]
    warmup: int

    @property
    def power(self) -> Floats:
        """For each shell, at amplitude 1."""
        return self.start.shape * np.exp(self.start.log_power)[self.bands.of_shells]

    def power_at(self, amplitudes: Floats) -> Floats:
        if self.sampled is None:
            return self.power
        return self.power * np.append(amplitudes, 1)[self.sampled.bins.of_shells]

    def sampler(self, seed: int, number: int) -> _core.JointSampler:
        model, sampled = self.model, self.sampled
        link, exact = model.link, None
        if isinstance(link, Ramped) and link.places.size:
            link, exact = link.narrowed(model.space.size), native_link(link.link)
        native = dataclasses.replace(model, link=link).native(
            model.space._native.variance_table(self.power), self.start.mean
        )
        spectrum = (
            _core.SampledSpectrum(_core.SpectrumBins(np.empty(0, np.int32), []), [], [], [])
            if sampled is None
            else _core.SampledSpectrum(
                sampled.native_bins(), sampled.root.ravel(), sampled.centre, sampled.log_shares
            )
        )
        freedoms = [_core.Freedom(*dataclasses.astuple(each)) for each in self.freedoms]
        return _core.JointSampler(native, spectrum, freedoms, self.warmup, seed, number, exact)

    def identity(self) -> dict[str, Any]:
        points = np.linspace(-3, 3, 61) * self.start.rms + self.start.mean
        return (self.sampled.identity() if self.sampled else {"bins": None}) | {
            "link": summary(link_values(self.model.link, points)),
            "power": summary(self.power),
            "mean": self.start.mean,
            "learn_noise": self.noise and digest(self.noise.fingerprint()),
            "sample_density": [each.density for each in self.freedoms],
            "sample_bias": [each.bias for each in self.freedoms],
            "sample_beta": any(each.beta for each in self.freedoms) or None,
            "warmup": self.warmup,
        }


def _given_shape(
    model: Model, power: Power, level_is_free: bool, bins: BinsLike, prior: PriorLike
) -> SampledBins:
    shells = shell_power(model.space, power).copy()
    shells[0] *= not level_is_free
    sampled = SampledBins(make_bins(model.space, bins, shells), resolve_prior(prior))
    if not sampled.native_bins().check(model.space._native):
        inputs.warn(_core.IMPROPER_PRIOR)
    return sampled


def _smooth_shape(
    bands: Bands, start: _core.LatentPrior, prior: _core.LogPowerPrior, level_is_free: bool
) -> SampledBins:
    """The zero mode stands for the mean if that is free, and else follows the first band."""
    count, guess = len(bands) - 1, start.log_power[1:]
    root, log_shares = prior.root().reshape(-1, len(bands))[:, 1:], prior.log_shares()
    rows = np.eye(count)[: 1 if len(root) else count] / _LEVEL_WIDTH
    if len(root):
        slope = np.zeros(count)
        slope[[0, -1]] = np.array([-1, 1]) / (math.log(bands.k[-1] / bands.k[1]) * _SLOPE_WIDTH)
        rows = np.vstack([rows, slope])
    of_shells = np.maximum(bands.of_shells - 1, -1 if level_is_free else 0).astype(np.int32)
    k, ranges = bands.space._native.wavenumbers(), bands.ranges()[1:]
    edges = np.r_[k[1] / 2, (ranges[:-1, 1] + ranges[1:, 0]) / 2, k[-1] * (1 + 1e-9)]
    return SampledBins(
        Bins(
            of_shells,
            np.column_stack([edges[:-1], edges[1:]]),
            bands.modes[1:],
            bands.k[1:],
            np.exp(guess),
        ),
        None,
        np.vstack([root, rows]),
        np.append(prior.centre() - root @ guess, np.zeros(len(rows))),
        log_shares[1:] + guess if log_shares.size else _EMPTY,
    )


def _all_but_first(wanted: list[bool], degenerate: bool, complaint: str) -> list[bool]:
    """If all were sampled, they could not be told from the field."""
    if not (degenerate and all(wanted)):
        return wanted
    if len(wanted) == 1:
        raise ValueError(complaint)
    return [False, *wanted[1:]]


def _noise_labels(model: Model, noise: NoiseModel | None) -> list[NDArray[np.int32] | None]:
    """For each observation on the padded space: empty for one group, None if nothing is learnt."""
    labels = iter([] if noise is None else noise._labels)
    found: list[NDArray[np.int32] | None] = []
    for item in model.given:
        if noise is None or not isinstance(item, AdditiveNoise):
            found.append(None)
            continue
        own = next(labels).reshape(item.data.shape).astype(float)
        padded = model.domain.embed(item._with(own - own.min(), np.ones(own.shape)))._values
        found.append(np.nan_to_num(padded.ravel() if np.ptp(own) else _EMPTY).astype(np.int32))
    return found


def make_plan(
    model: Model,
    *,
    power: Power | None,
    bins: BinsLike,
    prior: PriorLike,
    mean: float | None,
    smoothness: OfK | None,
    learn_noise: NoiseGroups,
    sample_density: bool,
    sample_bias: bool,
    sample_beta: bool,
    warmup: int | None,
) -> JointPlan:
    link: Any = model.link
    counts = [isinstance(item, Poisson) for item in model.given]
    if any(counts) and Curve.of(link).values[0] < 0:
        raise ValueError("Counts need a link that is never negative, such as 'exp' or 'softplus'.")
    if power is None and prior is not None:
        raise ValueError("prior is that of amplitudes on a given spectrum. Give power too.")
    if sample_density and not any(counts):
        raise ValueError("sample_density applies to counts, and there are none. Leave it out.")
    warmup = inputs.whole_number(_core.JOINT_WARMUP if warmup is None else warmup, "warmup", 20)
    bands = make_bands(model.space, bins if power is None else None)
    start = latent_prior(bands, model, mean, power).native
    smooth = spectrum_prior(model, bands, smoothness, True)
    level_is_free, sampled = mean is None and link != "identity", None
    if power is not None and (bins is not None or prior is not None):
        sampled = _given_shape(model, power, level_is_free, bins, prior)
    elif power is None and len(bands) > 1:
        if mean is not None:
            start.log_power = np.append(start.log_power[1], start.log_power[1:])
        sampled = _smooth_shape(bands, start, smooth, mean is None)

    biased = list(map(is_catalogue, model.given))
    densities = _all_but_first(
        [bool(sample_density) and each for each in counts],
        level_is_free,
        "The density of lone counts cannot be told from the mean of s, which is sampled already. "
        "Leave out sample_density, or give mean.",
    )
    biases = _all_but_first(
        [bool(sample_bias) and (each or not any(biased)) for each in biased],
        sampled is not None,
        "The bias of a lone observation cannot be told from the spectrum. sample_bias needs a "
        "second observation, or a known power.",
    )
    # A factor on the rate of counts is their density, so their bias is a power.
    laws = tuple(
        PowerLaw(1.0, law) if free and counted and isinstance(law, float | int) else law
        for law, free, counted in zip(model.biases, biases, counts, strict=True)
    )
    noise = noise_model(model, learn_noise, None)
    single = learn_noise is True or (isinstance(learn_noise, str) and learn_noise == "each")
    betas = free_betas(model, sample_beta)
    freedoms = tuple(
        Freedom(own is not None, np.empty(0, np.int32) if own is None else own, single, *free)
        for own, *free in zip(_noise_labels(model, noise), densities, biases, betas, strict=True)
    )
    model = dataclasses.replace(model, link=prepared_link(link, start.mean, start.rms), biases=laws)
    strength = smoothness_setting(smoothness)
    return JointPlan(model, bands, start, smooth, strength, sampled, noise, freedoms, warmup)

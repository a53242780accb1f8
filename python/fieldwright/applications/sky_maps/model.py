"""From the inputs and options of `sky` to a model of the map."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fieldwright.applications.defaults import SAMPLERS
from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps import Pure, components
from fieldwright.applications.sky_maps.dipole import low_multipoles
from fieldwright.applications.sky_maps.measured import Measured
from fieldwright.applications.sky_maps.pixels import Choice, Pixels, choose_pixels
from fieldwright.model.inputs import Floats, warn
from fieldwright.model.observations import Gaussian
from fieldwright.model.responses import Beam
from fieldwright.model.spaces import Sphere

# Modes whose signal is this far below the noise in power are left out.
_NEGLIGIBLE = 1e-2

# A map with less than this share of the given noise variance has had its noise smoothed away.
_SMOOTHED = 0.2

# The given noise only regularises the solve, and is no mistake, if the map's own white noise has
# under the first share of its variance, and the given one under the second share of the signal's.
_NOISELESS = 0.1
_SLIGHT = 0.01

# A stream of its own: the user may have simulated the map from a small seed.
_SEED = (0, 5)


@dataclass(frozen=True)
class SkyModel:
    space: Sphere  # all that the map shows, which may be more than the field keeps
    lmax: int  # of the field
    given: Measured
    measured: Measured  # whose noise includes the sky that no field of this space gives
    unresolved: Floats  # the variance of that
    power: Floats
    windows: list[bool]  # whether each part has a pixel window
    regularised: str  # the parameters that were smoothed, and lack the noise that was given
    pure: Pure | None = None

    @cached_property
    def observed(self) -> Gaussian:
        """Only the temperature has a monopole and a dipole."""
        stokes, templates = self.measured.stokes, None
        if "I" in stokes:
            templates = low_multipoles(self.space.nside)
        if templates is not None and "Q" in stokes:
            templates = np.pad(templates[:, np.newaxis], ((0, 0), (0, 2), (0, 0)))
        return self.measured.observed(self.measured.response(self.space, self.windows), templates)

    @cached_property
    def gains(self) -> Floats:
        """Of the beam and the pixel window."""
        return self.measured.gains(self.power.shape[-1] - 1, self.windows)

    @property
    def smoothed_power(self) -> Floats:
        return self.power * self.gains**2

    def temperature(self) -> "SkyModel":
        """The model of I alone."""
        if self.measured.stokes == "I":
            return self
        given, measured = self.given.parts[0], self.measured.parts[0]
        space, windows = measured.sphere(self.space.lmax), self.windows[:1]
        unresolved = self.unresolved[0]
        return SkyModel(
            space,
            self.lmax,
            given,
            measured,
            unresolved,
            self.power[0],
            windows,
            "I" * ("I" in self.regularised),
        )

    def in_beam(self, field: Floats) -> Floats:
        return behind(self.observed.response, field)


def behind(beam: Beam | None, field: Floats) -> Floats:
    return field if beam is None else (beam @ field.ravel()).reshape(field.shape)


def _variance_of(power: Floats, first: int = 0) -> float:
    """In a pixel, from this degree on."""
    return float((power * (2 * np.arange(power.size) + 1))[first:].sum() / (4 * np.pi))


def _noise_level(variance: Floats) -> float:
    """That of the median pixel, unless a part of the map is far deeper."""
    deepest, median = np.quantile(variance[np.isfinite(variance)], [0.01, 0.5])
    return float(min(median, 10 * deepest))


def _last_felt(smoothed: Floats, variance: Floats) -> int | None:
    """For Q and U this weighs EE + BB against the noise's spectrum."""
    felt = np.flatnonzero(
        smoothed > _NEGLIGIBLE * _noise_level(variance) * 4 * np.pi / variance.size
    )
    return int(felt[-1]) if felt.size else None


def _continued(power: Floats, lmax: int) -> Floats:
    """A table that ends too soon, continued as the power law of its last octave."""
    end = power.size - 1
    if end >= lmax or not power[end // 2] * power[end] > 0:
        return np.pad(power, (0, max(lmax - end, 0)))
    slope = min(math.log(power[end] / power[end // 2]) / math.log(end / (end // 2)), 0)
    return np.append(power, power[end] * (np.arange(end + 1, lmax + 1) / end) ** slope)


def _continued_rows(table: Floats, stokes: str, lmax: int) -> Floats:
    """Cross-spectra change their sign, and go on as zero."""
    if stokes == "I":
        return _continued(table, lmax)
    power = np.pad(table, ((0, 0), (0, max(lmax + 1 - table.shape[1], 0))))
    power[: len(stokes)] = [_continued(row, lmax) for row in table[: len(stokes)]]
    return power


def _describe_window(choice: Choice, window: bool | None, whose: str) -> None:
    has = choice.pixels.value != "centre"
    if window is not None:
        assume(f"The map is taken to have {'a' if has else 'no'} pixel window{whose}.")
    elif not choice.decided:
        assume(
            f"The data cannot tell whether the map has a pixel window{whose}, and it is taken to "
            + ("have one; see --no-pixel-window." if has else "have none; see --pixel-window.")
        )
    elif has:
        assume(
            f"The data show a pixel window{whose}, which is modelled; --no-pixel-window overrules."
        )
    else:
        assume(f"The data show no pixel window{whose}; --pixel-window overrules.")


def _choose_pixels(
    measured: Measured,
    smoothed: Floats,
    table_end: int,
    lmax: int | None,
    window: bool | None,
    of_temperature: Pixels | None,
) -> Choice:
    """For one part. Polarisation follows the temperature, unless its own data rule that out."""
    nside, variance = measured.nside, measured.variance
    top, last = max(3 * nside - 1, lmax or 0), smoothed.size - 1
    felt = _last_felt(smoothed[: top + 1], variance) or 0
    first = table_end if table_end < felt else top
    aliased = _variance_of(smoothed, top + 1) > _NEGLIGIBLE * _noise_level(variance)
    farthest = last if aliased else top
    usual = [
        *(Pixels("centre", first), Pixels("mean", farthest if first == top else first)),
        *(Pixels("mean", first), Pixels("window", first), Pixels("centre", farthest)),
        *(Pixels("mean", top), Pixels("window", top)),
    ]
    # Simulations often end at 2 Nside, up to which HEALPix's transforms are accurate.
    ends = [end for end in (2 * nside, lmax) if end is not None and end < min(felt, first)]
    shortened = [Pixels(value, end) for end in ends for value in ("centre", "mean", "window")]
    usual = usual if of_temperature is None else [of_temperature, *usual]
    usual, shortened = (
        [
            dataclasses.replace(each, polarised=measured.stokes == "QU")
            for each in dict.fromkeys(group)
            if window in (None, each.value != "centre")
        ]
        for group in (usual, [each for each in shortened if each != of_temperature])
    )
    choice = choose_pixels(nside, measured.data, variance, smoothed, usual, shortened)
    if (ratio := choice.noise_ratio) < _SMOOTHED:
        # Missing noise favours the candidate with the least power, so it must hold with that added.
        rng = np.random.default_rng(_SEED)
        noisy = components.with_noise(rng, measured.data, (1 - ratio) * variance, None)
        held = [choice.pixels] if of_temperature is None and choice.pixels in usual else []
        candidates = list(dict.fromkeys([*held, *usual]))
        second = choose_pixels(nside, noisy, variance, smoothed, candidates, shortened)
        if second.pixels != choice.pixels:
            choice = dataclasses.replace(second, noise_ratio=ratio)
    pixels, whose = choice.pixels, "" if of_temperature is None else " in Q and U"
    if of_temperature is None or (pixels.value == "centre") != (of_temperature.value == "centre"):
        _describe_window(choice, window, whose)
    if choice.noise_ratio < _SMOOTHED:
        assume(
            f"The map has far less white noise{whose} than --noise says, as a smoothed one has, so "
            "std is on the large side. --add-noise makes the model true."
        )
    if pixels in shortened:
        assume(f"The data show that the map ends at ℓ = {pixels.end}{whose}.")
    if table_end < min(felt, pixels.end):
        warn(
            f"The spectrum's table ends at ℓ = {table_end}, but the map does not. A power law "
            f"stands in for the rest. Extend the table to ℓ = {top} or beyond."
        )
    elif table_end <= felt and table_end < top and lmax is None:
        warn(
            f"The spectrum's table ends at ℓ = {table_end}, where the signal still shows above "
            f"the noise, so the field ends there too. Extend the table to ℓ = {top}, or pass "
            f"--lmax {table_end}."
        )
    return choice


@dataclass(frozen=True)
class _Part:
    measured: Measured
    beamed: Floats  # the spectrum of each of its maps, before the pixel window
    choice: Choice

    @cached_property
    def mapped(self) -> Floats:
        return self.choice.pixels.power(self.measured.nside, self.beamed)

    def unresolved(self, top: int) -> Floats:
        """The variance of the sky that no field up to ``top`` gives."""
        nside, pixels = self.measured.nside, self.choice.pixels
        variance = np.array(_variance_of(self.mapped, top + 1))
        if pixels.value == "mean":
            every = np.arange(12 * nside**2)
            variance = variance + pixels.shape_variance(nside, self.beamed[: top + 1], every)
        return variance

    def describe(self, unresolved: Floats, top: int, whose: str) -> None:
        if not unresolved.any():
            return
        pixels = self.choice.pixels
        causes = ["The pixels' shapes"] * (pixels.value == "mean")
        causes += [f"the signal above ℓ = {top}"] * (pixels.end > top)
        named = " and ".join(causes)
        assume(
            f"{named[0].upper()}{named[1:]} add{'s' * (pixels.value != 'mean')} an rms of "
            f"{math.sqrt(unresolved.mean()):.3g} to the noise{whose}."
        )

    @property
    def is_regularised(self) -> bool:
        slight = _noise_level(self.measured.variance) < _SLIGHT * _variance_of(self.mapped)
        return self.measured.beams[0].smooths and slight and self.choice.noise_ratio < _NOISELESS


def build(
    measured: Measured,
    table: Floats,
    lmax: int | None,
    window: bool | None,
    method: str,
    pure: Pure | None,
) -> SkyModel:
    """Whatever the sky adds to a pixel is either in the model's space or in its noise."""
    nside, stokes, table_end = measured.nside, measured.stokes, table.shape[-1] - 1
    if lmax is not None and measured.sphere(lmax).lmax > table_end:
        raise ValueError(
            f"The spectrum ends at ℓ = {table_end}, but the field needs {lmax}. Extend the table, "
            "or lower --lmax."
        )
    top = max(3 * nside - 1, lmax or 0)
    power = _continued_rows(table, stokes, top)
    parts: list[_Part] = []
    for part, own in zip(measured.parts, components.part_powers(power, stokes), strict=True):
        beamed = own * part.gains(own.size - 1, [False]).reshape(-1, own.size)[0] ** 2
        earlier = parts[0].choice.pixels if parts else None
        choice = _choose_pixels(part, beamed, table_end, lmax, window, earlier)
        parts.append(_Part(part, beamed, choice))
    usual_lmax = min(top, table_end)
    # Degrees just above 3 Nside fold onto the finest scales, and are far from white noise. Mask
    # removal cannot hold them, and a sampler only if it may keep them in its field. The pure
    # filter would give them an infinite variance, with which they could mimic any mode.
    if (method == "wiener" and pure is None) or (method in SAMPLERS and lmax is None):
        top = max(top, *(min(part.choice.pixels.end, 4 * nside) for part in parts))
        usual_lmax = min(top, table_end) if method in SAMPLERS else usual_lmax
    unresolved = [part.unresolved(top) for part in parts]
    whole = measured.noisier(unresolved)
    reaches = [
        _last_felt(part.mapped[: top + 1], noisy.variance)
        for part, noisy in zip(parts, whole.parts, strict=True)
    ]
    reach = max((each for each in reaches if each is not None), default=None)
    if pure is not None and lmax is None:  # the other mode may be far above its given spectrum
        reach = min(top, parts[-1].choice.pixels.end)
    lmax = lmax or min(top if reach is None else reach, usual_lmax)
    space = measured.sphere(max(reach or 0, lmax))
    measured.describe(lmax)
    if space.lmax > lmax:
        assume(f"The signal from there to ℓ = {space.lmax} is solved for too, and then left out.")
    for each, variance in zip(parts, unresolved, strict=True):
        each.describe(variance, top, f" of {' and '.join(each.measured.stokes)}" * (len(parts) > 1))
    return SkyModel(
        space,
        lmax,
        measured,
        whole,
        components.spread(unresolved, stokes),
        power,
        [part.choice.pixels.value != "centre" for part in parts],
        "".join(part.measured.stokes for part in parts if part.is_regularised),
        pure,
    )

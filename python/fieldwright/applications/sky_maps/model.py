"""From the inputs and options of `sky` to a model of the map."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright.applications.defaults import SAMPLERS
from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps.dipole import low_multipoles
from fieldwright.applications.sky_maps.pixels import Choice, Pixels, choose_pixels
from fieldwright.model.inputs import Floats, warn
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian
from fieldwright.model.responses import Beam
from fieldwright.model.spaces import Sphere, healpix_nside

# Modes whose signal is this far below the noise in power are left out.
_NEGLIGIBLE = 1e-2

# A map with less than this share of the given noise variance has had its noise smoothed away.
_SMOOTHED = 0.2

# The given noise only regularises the solve, and is no mistake, if the map's own white noise has
# under the first share of its variance, and the given one under the second share of the signal's.
_NOISELESS = 0.1
_SLIGHT = 0.01


@dataclass(frozen=True)
class Measured:
    """A map, its noise and its beam."""

    data: Floats  # NaN where unobserved
    noise_variance: Floats  # one number, or one for each pixel, unobserved or not
    fwhm: float  # in radians

    @property
    def nside(self) -> int:
        return healpix_nside(self.data.shape, "The map")

    @property
    def variance(self) -> Floats:
        return np.where(np.isnan(self.data), np.inf, self.noise_variance)

    def check(self) -> None:
        require_memory(30 * self.data.size, f"A map of Nside {self.nside}", "Lower its Nside")
        if np.isfinite(self.variance).sum() <= 4:
            raise ValueError(
                "Nothing, or next to nothing, is observed. Check whether the mask is inverted."
            )

    def describe(self, lmax: int) -> None:
        assume(
            f"{np.isfinite(self.variance).mean():.1%} of the sky is observed, and the field has "
            f"ℓ ≤ {lmax}.",
            f"The beam is Gaussian, {math.degrees(self.fwhm) * 60:.4g}′ wide."
            if self.fwhm
            else "There is no beam; --beam gives one.",
        )

    def response(self, space: Sphere, pixels: Pixels) -> Beam | None:
        window = None if pixels.value == "centre" else pixels.gains(space.nside, space.lmax)
        smooths = self.fwhm or window is not None
        return Beam(space, self.fwhm or None, transfer=window) if smooths else None


@dataclass(frozen=True)
class SkyModel:
    space: Sphere  # all that the map shows, which may be more than the field keeps
    lmax: int  # of the field
    observed: Gaussian
    power: Floats
    gains: Floats  # of the beam and the pixel window
    noise_variance: Floats  # as given, where the mask is zero too
    unresolved: Floats  # the variance of the sky that no field of this space gives
    pixels: Pixels
    is_regularised: bool  # the map was smoothed, and lacks the noise that was given

    @property
    def smoothed_power(self) -> Floats:
        return self.power * self.gains**2

    def in_beam(self, field: Floats) -> Floats:
        return field if self.observed.response is None else self.observed.response @ field


def beam_width(beam: Any) -> float:
    """In radians."""
    from astropy.units import Quantity

    try:
        width = Quantity(0 if beam is None or (isinstance(beam, str) and not beam) else beam)
        radians = (width if width.unit != "" else Quantity(width.value, "arcmin")).to_value("rad")
    except (TypeError, ValueError):
        radians = math.nan
    if np.ndim(radians) or not 0 <= radians < math.pi:
        raise ValueError(
            f"--beam is a width in arcminutes, or with a unit as in 1deg, not {beam!r}."
        )
    return float(radians)


def _variance_of(power: Floats, first: int = 0) -> float:
    """In a pixel, from this degree on."""
    return float((power * (2 * np.arange(power.size) + 1))[first:].sum() / (4 * np.pi))


def _noise_level(variance: Floats) -> float:
    """That of the median pixel, unless a part of the map is far deeper."""
    deepest, median = np.quantile(variance[np.isfinite(variance)], [0.01, 0.5])
    return float(min(median, 10 * deepest))


def _last_felt(smoothed: Floats, variance: Floats) -> int | None:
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


def _choose_pixels(
    measured: Measured, smoothed: Floats, table_end: int, lmax: int | None, window: bool | None
) -> Choice:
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
    usual, shortened = (
        [each for each in dict.fromkeys(group) if window in (None, each.value != "centre")]
        for group in (usual, shortened)
    )
    choice = choose_pixels(nside, measured.data, variance, smoothed, usual, shortened)
    pixels = choice.pixels
    has = pixels.value != "centre"
    if window is not None:
        assume(f"The map is taken to have {'a' if has else 'no'} pixel window.")
    elif not choice.decided:
        assume(
            "The data cannot tell whether the map has a pixel window, and it is taken to have "
            + ("one; see --no-pixel-window." if has else "none; see --pixel-window.")
        )
    elif has:
        assume("The data show a pixel window, which is modelled; --no-pixel-window overrules.")
    else:
        assume("The data show no pixel window; --pixel-window overrules.")
    if choice.noise_ratio < _SMOOTHED:
        assume(
            "The map has far less white noise than --noise says, as a smoothed one has, so std is "
            "on the large side. --add-noise makes the model true."
        )
    if pixels in shortened:
        assume(f"The data show that the map ends at ℓ = {pixels.end}.")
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


def build(
    measured: Measured, table: Floats, lmax: int | None, window: bool | None, method: str
) -> SkyModel:
    """Whatever the sky adds to a pixel is either in the model's space or in its noise."""
    nside, table_end = measured.nside, table.size - 1
    if lmax is not None and Sphere(nside, lmax).lmax > table_end:
        raise ValueError(
            f"The spectrum ends at ℓ = {table_end}, but the field needs {lmax}. Extend the table, "
            "or lower --lmax."
        )
    top = max(3 * nside - 1, lmax or 0)
    power = _continued(table, top)
    ell = np.arange(power.size)
    beam = np.exp(-ell * (ell + 1) * measured.fwhm**2 / (16 * np.log(2)))
    beamed = power * beam**2
    choice = _choose_pixels(measured, beamed, table_end, lmax, window)
    pixels = choice.pixels
    mapped = pixels.power(nside, beamed)
    usual_lmax = min(top, table_end)
    # Degrees just above 3 Nside fold onto the finest scales, and are far from white noise. Mask
    # removal cannot hold them, and a sampler only if it may keep them in its field.
    if method == "wiener" or (method in SAMPLERS and lmax is None):
        top = max(top, min(pixels.end, 4 * nside))
        usual_lmax = min(top, table_end) if method in SAMPLERS else usual_lmax
    unresolved = np.array(_variance_of(mapped, top + 1))
    if pixels.value == "mean":
        every = np.arange(12 * nside**2)
        unresolved = unresolved + pixels.shape_variance(nside, beamed[: top + 1], every)
    variance = measured.variance + unresolved
    reach = _last_felt(mapped[: top + 1], variance)
    lmax = lmax or min(top if reach is None else reach, usual_lmax)
    space = Sphere(nside, max(reach or 0, lmax))
    measured.describe(lmax)
    if space.lmax > lmax:
        assume(f"The signal from there to ℓ = {space.lmax} is solved for too, and then left out.")
    if unresolved.any():
        causes = ["The pixels' shapes"] * (pixels.value == "mean")
        causes += [f"the signal above ℓ = {top}"] * (pixels.end > top)
        named = " and ".join(causes)
        assume(
            f"{named[0].upper()}{named[1:]} add{'s' * (pixels.value != 'mean')} an rms of "
            f"{math.sqrt(unresolved.mean()):.3g} to the noise."
        )
    observed = Gaussian(
        measured.data, variance, measured.response(space, pixels), templates=low_multipoles(nside)
    )
    gains = beam * pixels.gains(nside, beam.size - 1)
    slight = _noise_level(measured.variance) < _SLIGHT * _variance_of(mapped)
    regularised = bool(measured.fwhm and slight and choice.noise_ratio < _NOISELESS)
    return SkyModel(
        space,
        lmax,
        observed,
        power,
        gains,
        measured.noise_variance,
        unresolved,
        pixels,
        regularised,
    )

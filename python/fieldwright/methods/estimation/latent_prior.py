"""The prior of the Gaussian field behind a link: what was given, and a guess at the rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright.methods.estimation.first_guess import Guess, first_guess, unit_power
from fieldwright.methods.estimation.spectrum_step import band_spectrum
from fieldwright.model.bands import Bands, LogPowerPrior
from fieldwright.model.inputs import Floats, finite_array
from fieldwright.model.link_curve import Curve, LinkLike, native_link
from fieldwright.model.model import Model
from fieldwright.model.observations import Observation
from fieldwright.model.response import traits
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Power, Spectrum, shell_power
from fieldwright.run.checkpoints import summary

# An unknown mean has a Gaussian prior this many times as wide as the field's guessed scatter.
_MEAN_WIDTH = 3.0

# A level of this many times the scatter is taken out, since as a mode it would swamp the others.
_DISTANT_LEVEL = 1e3
_LEVEL_WIDTH = 30.0

# For the exponential: the widest scatter to start from, and the narrowest prior of the mean.
_LOG_SCATTER = 1.0
_LOG_MEAN_WIDTH = 2.0

# Behind a link, small scales that the data miss must not be given a variance without bound. An
# octave's variance is expected to go as k to this power.
_LINKED_TILT = -1.0
_LINKED_TILT_STD = 1.0

# The same beyond an interferometer's longest baseline. Power there would break the image into
# specks, which take up the errors of calibration.
_UNRESOLVED_TILT = -2.0
_UNRESOLVED_TILT_STD = 0.2


@dataclass(frozen=True)
class LatentPrior:
    """The power in a shell is its ``shape`` times exp(``log_power``) of its band."""

    mean: float
    rms: float  # as guessed
    shape: Floats
    log_power: Floats
    free: slice  # the bands whose power is to be found
    label: tuple[float, float]  # the mean and rms from the link's table, as checkpoints know them
    widest: float = math.inf  # of the scatter about the mean
    level_power: float | None = None  # at k = 0, if the mean stands for a level that was taken out

    def spectrum(self, bands: Bands, power: Floats, covariance: Floats) -> Spectrum:
        if self.level_power is not None:
            power, covariance = power.copy(), covariance.copy()
            power[0], covariance[0, 0] = self.level_power, 2  # of one mode
        return band_spectrum(bands, power, covariance)

    def identity(self) -> dict[str, Any]:
        return {
            "mean": [self.label[0], self.free.start],
            "power": summary(self.shape) if self.is_known else None,
        }

    @property
    def is_known(self) -> bool:
        return self.log_power[self.free].size == 0


def with_small_scale_prior(
    prior: LogPowerPrior, bands: Bands, observations: Sequence[Observation]
) -> LogPowerPrior:
    space = bands.space
    axes = sum(cells > 1 for cells in space.shape) if isinstance(space, Grid) else 2
    finest = max(traits(item.response).resolution for item in observations)
    if finest < bands.k[-1] / 2:
        return prior.with_last_slope(bands.k, _UNRESOLVED_TILT - axes, _UNRESOLVED_TILT_STD, finest)
    return prior.with_last_slope(bands.k, _LINKED_TILT - axes, _LINKED_TILT_STD)


def _through_link(link: LinkLike, guess: Guess, refinements: int) -> tuple[float, float]:
    """The mean and the scatter of s that give the guessed level and scatter of f(s)."""
    if link == "identity":
        return guess.level, guess.rms
    curve = Curve.of(link)
    low, high = curve.values[0], curve.values[-1]
    margin = min(max(guess.level_error, guess.excess_rms / 100), high / 20 - low / 20)
    level = float(np.clip(guess.level, low + margin, high - margin))
    mean = curve.inverse(level, refinements)
    targets = level - guess.rms, level + guess.rms
    reached = [abs(curve.inverse(v, refinements) - mean) for v in targets if low < v < high]
    rms = min((step for step in reached if step > 0), default=1.0)
    return mean, min(rms, _LOG_SCATTER) if link == "exp" else rms


def latent_prior(
    bands: Bands, model: Model, mean: float | None, power: Power | None
) -> LatentPrior:
    """A mean of None is unknown, except that it is zero for the identity."""
    space = bands.space
    link: Any = model.link
    if mean is not None and finite_array(mean, "mean").ndim:
        raise ValueError("mean must be one number.")
    known = None if power is None else shell_power(space, power).copy()
    guess = first_guess(bands, model)
    (level, rms), label = (_through_link(link, guess, refinements) for refinements in (2, 0))
    scatter = max(rms, guess.level_error)
    distant = link == "identity" and mean is None and known is None
    distant = distant and abs(level) > _DISTANT_LEVEL * scatter
    unknown_mean = distant or (mean is None and link != "identity")
    centre = level if unknown_mean else float(mean or 0)
    label = label if unknown_mean else (centre, label[1])
    if distant:
        width = _LEVEL_WIDTH * scatter
    elif unknown_mean:
        width = max(_MEAN_WIDTH * rms, _LOG_MEAN_WIDTH if link == "exp" else 0)
    else:
        width = np.hypot(level - centre, rms)
    zero_mode = width**2 * space.cell_volume * space.size
    if known is not None:
        if unknown_mean:
            known[0] = zero_mode
        return LatentPrior(centre, rms, known, np.zeros(len(bands)), slice(0), label)
    start = rms**2 * unit_power(bands, 0.0 if link == "identity" else _LINKED_TILT)
    start[0] = zero_mode
    if not (np.isfinite(start) & (start > 1e-250)).all():
        raise ValueError("The field's power is beyond the range of float64. Change its units.")
    widest = native_link(link).widest_scatter()
    free = slice(int(unknown_mean), None)
    level_power = level**2 * space.cell_volume * space.size if distant else None
    shape = np.ones(bands.of_shells.size)
    return LatentPrior(centre, rms, shape, np.log(start), free, label, widest, level_power)

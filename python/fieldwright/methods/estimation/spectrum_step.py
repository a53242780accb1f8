"""What a posterior says of its own spectrum, and the step that follows from it.

In whitened modes let t be the posterior mean and Γ = 1 − (posterior covariance), the share of each
mode that is measured. The gradient of Eq. 20 of Oppermann et al. (2013) is then ½ Σ (Γ_qq − t_q²)
over a band. The step treats each band as independent modes with one share w, for which that energy
is known in closed form at any power. Eq. 26 holds m and D fixed instead, and so moves only w² of
the way.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from fieldwright.model.bands import Bands, LogPowerPrior
from fieldwright.model.inputs import Floats
from fieldwright.model.spectra import Spectrum

_MOST_NEWTON_STEPS = 60

# A change of power does not count against the reach while a band measures fewer modes than this.
_FEW_MODES = 0.1

# Beyond this, the uncertainty of a log power only says that it is unknown.
_WIDEST_LOG_STD = 30.0

# How many times the posterior variance that of a spectrum which the data allow may be.
_HIDDEN_VARIANCE = 2.0
_HIDDEN_LOGNORMAL_VARIANCE = 1.5  # its own variance is already on the low side


@dataclass(frozen=True)
class BandSums:
    """Sums over each band."""

    modes: Floats
    signal: Floats  # of t²
    measured: Floats  # of Γ_qq
    overlap: Floats  # of Γ_qq′², with q′ in any band

    @cached_property
    def _count(self) -> Floats:
        """``measured``, which noise or a negative curvature may have put out of its range."""
        return np.maximum(self.measured, np.maximum(self.overlap, 1e-300))

    @cached_property
    def share(self) -> Floats:
        return np.minimum(np.maximum(self.overlap / self._count, self._count / self.modes), 1)

    @property
    def information(self) -> Floats:
        """The row sums of the Fisher matrix of the log power."""
        return self.share * self._count / 2

    def _terms(self, step: Floats) -> tuple[float, Floats, Floats]:
        """The energy's rise after this step in log power, its gradient and its curvature."""
        count, share = self._count, self.share
        signal = self.signal + count - self.measured
        growth = np.exp(step)
        total = 1 - share + share * growth
        logarithm = np.where(
            total < 0.5, np.log(total), np.log1p(share * np.expm1(np.maximum(step, -30)))
        )
        rise = (count * logarithm / share - signal * np.expm1(step) / total).sum() / 2
        count, signal, share = (
            count * growth / total,
            signal * growth / total**2,
            share * growth / total,
        )
        return (
            float(rise),
            (count - signal) / 2,
            (count * (1 - share) - signal * (1 - 2 * share)) / 2,
        )

    def reach(self, step: Floats) -> float:
        """The largest step of a band that matters."""
        matters = np.maximum(self._count, 0) / _FEW_MODES
        return float(np.abs(np.log((1 + matters * np.exp(step)) / (1 + matters))).max())


@dataclass(frozen=True)
class Step:
    change: Floats  # of the log power
    gain: float  # in log probability, as foreseen
    cut_short: bool


def spectrum_step(
    sums: BandSums, prior: LogPowerPrior, log_power: Floats, free: slice, reach: float
) -> Step:
    """Newton's method on the energy of independent modes, for the ``free`` bands."""
    # Power that falls towards zero stops where it is negligible, but can still be measured.
    ridge = 1e-7 + 1e-9 * sums.modes
    total = np.logaddexp.reduce(log_power + np.log(sums.modes))
    highest = np.maximum(total - np.log(sums.modes) - log_power, reach)
    change, rise, cut_short = np.zeros(log_power.size), 0.0, False
    for _ in range(_MOST_NEWTON_STEPS):
        _, gradient, curvature = sums._terms(change)
        curvature = np.maximum(np.abs(curvature), np.abs(gradient) / 2) + ridge
        matrix = prior.hessian(log_power + change) + np.diag(curvature)
        matrix[np.diag_indices_from(matrix)] *= 1 + 1e-14
        direction = np.zeros(log_power.size)
        rhs = -(gradient + prior.gradient(log_power + change))[free]
        direction[free] = scipy.linalg.cho_solve(scipy.linalg.cho_factor(matrix[free, free]), rhs)
        if np.abs(direction).max() < 1e-9:
            break
        for fraction in 0.5 ** np.arange(30) / max(np.abs(direction).max() / 30, 1):
            trial = np.clip(change + fraction * direction, -200, 200)
            if sums.reach(trial) > reach or (trial > highest).any():
                cut_short = True
            elif (lower := sums._terms(trial)[0] + prior.rise(log_power, trial)) <= rise:
                break
        else:
            break
        change, gained, rise = trial, rise - lower, lower
        if (cut_short and fraction < 0.1) or gained < 1e-9 * min(-rise, 1):
            break
    return Step(change, -rise, cut_short and sums.reach(change) > reach / 2)


def log_power_covariance(
    curvatures: list[Floats], prior: LogPowerPrior, log_power: Floats, free: slice
) -> Floats:
    """The inverse Hessian (Eq. 28), from the first of the data's curvatures that gives one."""
    covariance = np.zeros((log_power.size, log_power.size))
    for curvature in curvatures:
        values, vectors = np.linalg.eigh((curvature + prior.hessian(log_power))[free, free])
        if values.size == 0 or values[0] > -1e-6:
            break
    covariance[free, free] = vectors / np.maximum(values, _WIDEST_LOG_STD**-2) @ vectors.T
    return covariance


def band_spectrum(bands: Bands, power: Floats, covariance: Floats) -> Spectrum:
    highest = bands.space._native.wavenumbers()[-1]
    std = power * np.sqrt(covariance.diagonal())
    return Spectrum(bands.k, power, std, limits=(0, highest), log_covariance=covariance)


def perception_complaint(
    bands: Bands, sums: BandSums, power: Floats, log_std: Floats, lognormal: bool
) -> str:
    """Empty unless power that the data cannot rule out would make ``std`` much larger (§III B)."""
    if len(bands) == 1:
        return ""
    octaves = np.abs(np.log2(bands.k[1:, np.newaxis] / bands.k[1:])) <= 0.5
    information = octaves @ sums.information[1:]
    # Where the information grows as the power squared, this factor makes an octave detectable.
    allowed = np.minimum(np.exp(log_std[1:]), 1 + np.maximum(information, 1e-300) ** -0.5)
    measured = np.clip(sums.measured / bands.modes, 0, 1)[1:]
    variance = (bands.modes * power)[1:] * (1 - measured)
    possible = variance * allowed / (1 + measured * (allowed - 1))
    limit = _HIDDEN_LOGNORMAL_VARIANCE if lognormal else _HIDDEN_VARIANCE
    if not possible.sum() > limit * variance.sum():
        return ""
    hidden = np.cumsum(possible - variance)
    lowest = bands.k[1:][np.searchsorted(hidden, 0.1 * hidden[-1])]
    return (
        f"Scales from k (or ℓ) = {lowest:.3g} on are below the perception threshold: the data "
        "cannot tell their power from zero, so it is probably too low there, and std too small. "
        "Lower smoothness, or give the spectrum or a prior on it."
    )

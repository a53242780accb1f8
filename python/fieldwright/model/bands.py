"""The bands of k in which a filter estimates a spectrum, and the prior of their log power."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright.model.bins import BinsLike, bin_edges, mode_sums, shell_bins
from fieldwright.model.inputs import Floats, call_on_array, real_array, whole_number
from fieldwright.model.spaces import Space

Spacing = Literal["log", "linear"]
OfK = float | Callable[[Floats], ArrayLike]

_DEFAULT_LOG_WIDTH = 0.1
_MOST_BANDS = 2048
_WALL = 100.0


@dataclass(frozen=True)
class Bands:
    """Every mode is in one. The first holds the zero mode alone, and none is empty."""

    space: Space
    of_shells: NDArray[np.intp]
    modes: Floats
    k: Floats  # the geometric mean

    def __len__(self) -> int:
        return len(self.modes)

    @cached_property
    def of_modes(self) -> NDArray[np.intp]:
        return self.of_shells[self.space._native.mode_shells()]

    def sums(self, values: Floats) -> Floats:
        """Of a value for each mode."""
        return np.bincount(self.of_modes, values, len(self)).astype(np.float64)

    def ranges(self) -> Floats:
        """The lowest and the highest k in each."""
        starts = np.searchsorted(self.of_shells, np.arange(len(self) + 1))
        return self.space._native.wavenumbers()[np.column_stack([starts[:-1], starts[1:] - 1])]


def _edges(space: Space, bins: BinsLike, spacing: Spacing) -> Floats:
    k = space._native.wavenumbers()
    if spacing not in ("log", "linear"):
        raise ValueError(f"spacing is 'log' or 'linear', not {spacing!r}.")
    if isinstance(bins, str):
        if bins != "shells":
            raise ValueError(f"bins is a count, edges or 'shells', not {bins!r}.")
        return np.append(k[1:], np.inf)
    if spacing == "linear" or (bins is not None and np.ndim(bins) > 0) or k.size == 1:
        return bin_edges(space, bins)
    usual = 1 + round(math.log(k[-1] / k[1]) / _DEFAULT_LOG_WIDTH)
    count = usual if bins is None else whole_number(bins, "bins", 1)
    return np.geomspace(k[1] * (1 - 1e-9), k[-1] * (1 + 2e-9), count + 1)


def make_bands(space: Space, bins: BinsLike = None, spacing: Spacing = "log") -> Bands:
    """Modes beyond the edges join the nearest band."""
    k = space._native.wavenumbers()
    edges = _edges(space, bins, spacing)
    if k.size > 1 and (edges[0] > k[-1] or edges[-1] < k[1]):
        raise ValueError(f"The bins hold no modes: k (or ℓ) runs from {k[1]:g} to {k[-1]:g}.")
    places = np.where(k > 0, shell_bins(space, np.r_[-np.inf, edges[1:-1], np.inf]), -1)
    of_shells = np.unique(places, return_inverse=True)[1]
    if of_shells[-1] >= _MOST_BANDS:
        raise ValueError(
            f"{of_shells[-1]:,} bins are too many for their uncertainty matrix. Use fewer than "
            f"{_MOST_BANDS:,}."
        )
    modes = mode_sums(space, of_shells, 1.0)
    centres = np.exp(mode_sums(space, of_shells, np.log(np.where(k > 0, k, 1))) / modes)
    bands = Bands(space, of_shells, modes, centres)
    bands.k[:] = np.clip(centres, *bands.ranges().T)  # exact where a band is one shell
    return bands


def _at(k: Floats, source: OfK, name: str) -> Floats:
    values = real_array(call_on_array(source, k) if callable(source) else source, name)
    if values.shape not in ((), k.shape):
        raise ValueError(f"{name} must be a number, or a function that gives one for each k.")
    return np.broadcast_to(values, k.shape)


def smoothness_root(k: Floats, smoothness: OfK | None, derivative: int) -> Floats:
    """L with T = LᵀL (Oppermann et al. 2013, Eq. B8). The zero mode takes no part."""
    if derivative not in (1, 2):
        raise ValueError(f"derivative is 1 or 2, not {derivative!r}.")
    log_k = np.log(k[1:])
    if smoothness is None or log_k.size <= derivative:
        if smoothness is not None:
            _deviations(k[1:], smoothness)
        return np.zeros((0, k.size))
    widths, places = np.diff(log_k), (log_k[1:] + log_k[:-1]) / 2
    differences = np.diff(np.eye(k.size)[1:], axis=0) / widths[:, np.newaxis]
    if derivative == 2:
        widths, places = np.diff(places), log_k[1:-1]
        differences = np.diff(differences, axis=0) / widths[:, np.newaxis]
    return differences * (np.sqrt(widths) / _deviations(np.exp(places), smoothness))[:, np.newaxis]


def _deviations(k: Floats, smoothness: OfK) -> Floats:
    deviations = _at(k, smoothness, "smoothness")
    if not (deviations > 0).all():
        raise ValueError(
            "smoothness must be positive: it is how much the spectrum's slope may change over an "
            "e-fold of k. For no such prior, give None."
        )
    return deviations


@dataclass(frozen=True)
class LogPowerPrior:
    """The energy ½ |L p − c|² + Σ (α − 1) p + q exp(−p) of p = log P (Eqs. 19 and 25)."""

    root: Floats
    centre: Floats
    alpha: Floats
    q: Floats
    strength: float | str | None  # for a report
    log_shares: Floats | None = None  # of the greatest variance, that unit power in each band makes

    @classmethod
    def on(
        cls, bands: Bands, smoothness: OfK | None, derivative: int, alpha: OfK = 1.0, q: OfK = 0.0
    ) -> "LogPowerPrior":
        shapes, scales = _at(bands.k, alpha, "alpha"), _at(bands.k, q, "q")
        if not (np.isfinite(shapes + scales) & (shapes >= 1) & (scales >= 0)).all():
            raise ValueError("The prior needs alpha ≥ 1 and q ≥ 0, finite at every k and at k = 0.")
        root = smoothness_root(bands.k, smoothness, derivative)
        strength = "function of k" if callable(smoothness) else smoothness and float(smoothness)
        return cls(root, np.zeros(len(root)), shapes, scales, strength)

    def parameters(self) -> Floats:
        """All that sets it apart from another on the same bands."""
        return np.concatenate([self.root.ravel(), self.alpha, self.q])

    def with_last_slope(
        self, k: Floats, slope: float, std: float, start: float = math.inf
    ) -> "LogPowerPrior":
        """Adds a Gaussian prior on the mean slope from k = ``start``, or over the last two bands.

        It does so only if the bands are smoothed.
        """
        if len(self.root) == 0:
            return self
        first = int(np.clip(np.searchsorted(k, start), 1, k.size - 2))
        row = np.zeros(k.size)
        row[[first, -1]] = np.array([-1, 1]) / (math.log(k[-1] / k[first]) * std)
        root, centre = np.vstack([self.root, row]), np.append(self.centre, slope / std)
        return dataclasses.replace(self, root=root, centre=centre)

    def with_widest(self, bands: Bands, scatter: float) -> "LogPowerPrior":
        """Adds a steep wall where the field's scatter about its mean passes this."""
        if math.isinf(scatter) or len(bands) == 1:
            return self
        volume = bands.space.cell_volume * bands.space.size
        shares = np.log(bands.modes / (volume * scatter**2))
        return dataclasses.replace(self, log_shares=np.append(-np.inf, shares[1:]))

    def overshoot(self, log_power: Floats) -> tuple[float, Floats]:
        """By how much the logarithm of the variance is past that wall, and the gradient of that."""
        if self.log_shares is not None:
            total = float(np.logaddexp.reduce(log_power + self.log_shares))
            if total > 0:
                return total, np.exp(log_power + self.log_shares - total)
        return 0.0, np.zeros(log_power.size)

    @cached_property
    def stiffness(self) -> Floats:
        return self.root.T @ self.root

    def _cut_off(self, log_power: Floats) -> Any:
        return self.q * np.exp(np.where(self.q > 0, np.minimum(-log_power, 600), 0))

    def rise(self, log_power: Floats, step: Floats) -> float:
        """Of the energy, without the rounding of a difference."""
        bend = self.root @ step
        cut_off = self._cut_off(log_power) * np.expm1(np.minimum(-step, 100))
        smooth = bend @ (self.root @ log_power - self.centre + bend / 2)
        wall = self.overshoot(log_power + step)[0] ** 2 - self.overshoot(log_power)[0] ** 2
        return float(smooth + _WALL * wall / 2 + (self.alpha - 1) @ step + cut_off.sum())

    def gradient(self, log_power: Floats) -> Floats:
        smooth = self.root.T @ (self.root @ log_power - self.centre)
        past, shares = self.overshoot(log_power)
        return smooth + _WALL * past * shares + self.alpha - 1 - self._cut_off(log_power)

    def hessian(self, log_power: Floats) -> Floats:
        past, shares = self.overshoot(log_power)
        wall = (1 - past) * np.outer(shares, shares) + past * np.diag(shares)
        return self.stiffness + _WALL * wall + np.diag(self._cut_off(log_power))

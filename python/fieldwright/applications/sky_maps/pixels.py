"""How a map's pixels were made from the sky, as the map itself tells.

A simulation is mostly sampled at the pixels' centres and ends at some ℓ, while a real map holds the
mean over each pixel of a sky that does not end. Each way predicts a covariance. They are compared
by their exact likelihood on small patches, which needs no transform and allows for any mask.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fieldwright.model import healpix
from fieldwright.model.inputs import Floats
from fieldwright.model.pixel_window import correlation, pixel_window, shape_variance

# The side of a patch in pixels, and their greatest number. They show a change of 3% in power.
_SIDE = 8
_PATCHES = 96
# A candidate displaces an earlier one if its likelihood is e⁵ times as high: decisive, on
# Jeffreys's scale.
_DECISIVE = 5.0
# The given spectrum and noise variance may be off by about this share, and by this factor at most.
_LEEWAY = 0.1
_FARTHEST = 30.0
# A patch with this many times the median χ² holds a foreground or a source.
_OUTLYING = 3.0
# A map is taken to end early only if that leaves at most this many times the given noise variance.
_EXCESS = 1.2
# Nodes of the spline of the correlation function, whose error is then 1e-10 of the variance.
_NODES = 4096
# From the values at four nodes to the cubic through them.
_THROUGH_FOUR = np.linalg.inv(np.vander(np.arange(4.0)))


@dataclass(frozen=True)
class Pixels:
    """``"window"`` is the isotropic window alone, as `healpy.synfast` applies it."""

    value: Literal["centre", "window", "mean"]
    end: int  # the highest ℓ of the sky
    polarised: bool = False

    def gains(self, nside: int, lmax: int) -> Floats:
        if self.value == "centre":
            return np.ones(lmax + 1)
        return pixel_window(nside, lmax, polarised=self.polarised)

    def power(self, nside: int, smoothed: Floats) -> Floats:
        """Of the map, for a sky that has ``smoothed`` behind the beam."""
        return smoothed[: self.end + 1] * self.gains(nside, self.end) ** 2

    def shape_variance(self, nside: int, smoothed: Floats, pixels: NDArray[np.int64]) -> Floats:
        if self.value != "mean":
            return np.zeros(pixels.shape)
        return shape_variance(nside, smoothed[: self.end + 1], pixels, polarised=self.polarised)


@dataclass(frozen=True)
class Choice:
    pixels: Pixels
    decided: bool = False  # whether there is a window
    noise_ratio: float = 1.0  # the variance of the white noise that is found, over the given one


def _patch_pixels(nside: int, seen: NDArray[np.bool_]) -> tuple[NDArray[np.int64], Floats]:
    """The pixels of squares spread over the observed sky, and 1 for those that count."""
    observed = np.flatnonzero(seen)
    x, y, face = healpix.pix2xyf(nside, observed[:: max(observed.size // 2**16, 1)])
    corners = np.unique(np.array([face, x - x % _SIDE, y - y % _SIDE]), axis=1)
    chosen = np.linspace(0, corners.shape[1] - 1, min(_PATCHES, corners.shape[1])).astype(int)
    face, x, y = corners[:, chosen, np.newaxis]
    along, across = np.indices(2 * [min(_SIDE, nside)]).reshape(2, -1)
    x, y = x + along, y + across
    pixels = healpix.xyf2pix(nside, x % nside, y % nside, face + 0 * x)
    return pixels, 1.0 * (seen[pixels] & (x < nside) & (y < nside))


class _Patches:
    """Their data in units of the noise, less the monopole and dipole of each.

    Polarisation is Q + iU, and has no monopole or dipole. Only ⟨P P*⟩ is compared, and a complex
    number counts as one datum, since a sky of E modes alone has no more than that.
    """

    def __init__(self, nside: int, data: Floats, variance: Floats) -> None:
        self.nside, self.polarised = nside, data.ndim == 2
        if self.polarised:
            data, variance = (data[0] + 1j * data[1]) / math.sqrt(2), variance.mean(axis=0)
        self.pixels, counted = _patch_pixels(nside, np.isfinite(variance))
        weights = counted / np.sqrt(variance[self.pixels])
        points = np.moveaxis(healpix.pix2vec(nside, self.pixels), 0, -1)
        x, y, face = healpix.pix2xyf(nside, self.pixels)
        quarters = (
            healpix.xyf2pix(2 * nside, 2 * x + i, 2 * y + j, face) for i, j in np.ndindex(2, 2)
        )
        # About a point of the patch, so that short distances keep their digits.
        self.origins, self.centres = points[:, :1], points - points[:, :1]
        self.quarters = [
            np.moveaxis(healpix.pix2vec(2 * nside, each), 0, -1) - points[:, :1]
            for each in quarters
        ]
        templates = np.insert(points, 0, 1, axis=-1) * weights[..., np.newaxis]
        basis, lengths, _ = np.linalg.svd(templates, full_matrices=False)
        spanned = (lengths > 1e-12 * lengths[:, :1]) & (not self.polarised)
        basis *= spanned[:, np.newaxis]
        self.whitener = (np.eye(weights.shape[1]) - basis @ basis.mT) * weights[:, np.newaxis]
        self.data = self.whitener @ np.where(counted, data[self.pixels], 0)[..., np.newaxis]
        self.freedom = counted.sum(axis=1) - spanned.sum(axis=1)

    def _covariance(self, power: Floats, points: list[Floats]) -> Floats:
        """Of the means over these points of each pixel, less a constant if that is free."""
        longest = min(2 * np.linalg.norm(points, axis=-1).max(), 2.0)
        chords = np.linspace(0, longest, _NODES)
        angles = 2 * np.arcsin(chords / 2)
        table = correlation(power, angles, polarised=self.polarised)
        # The product of two points' tangents holds that power of the cosine, with the phase.
        table = table / np.cos(angles / 2) ** 4 if self.polarised else table - table[0]
        cubics = _THROUGH_FOUR @ sliding_window_view(table, 4).T
        total = np.zeros(self.whitener.shape, self.data.dtype)
        for first, second in itertools.combinations_with_replacement(points, 2):
            lengths = np.square(first).sum(-1, keepdims=True) + np.square(second).sum(-1)[:, None]
            place = np.sqrt(np.abs(lengths - 2 * first @ second.mT)) / chords[1]
            node = np.clip(place.astype(np.intp) - 1, 0, _NODES - 4)
            place -= node
            values = cubics[0][node]
            for coefficients in cubics[1:]:
                values = values * place + coefficients[node]
            if self.polarised:
                one, other = (healpix.tangents(each + self.origins) for each in (first, second))
                values = values * np.square(one @ other.conj().mT / 2)
            total += values if first is second else values + values.conj().mT
        return total / len(points) ** 2

    def components(self, candidate: Pixels, smoothed: Floats) -> tuple[Floats, Floats]:
        """The signal's variance in each independent component, and the data's square there."""
        if candidate.value == "mean":
            # A pixel's shape shows in its quarters; their own shapes matter 16 times less.
            covariance = self._covariance(candidate.power(2 * self.nside, smoothed), self.quarters)
            rest = candidate.shape_variance(self.nside, smoothed[: 4 * self.nside], self.pixels)
            covariance += rest[..., np.newaxis] / 16 * np.eye(rest.shape[1])
        else:
            covariance = self._covariance(candidate.power(self.nside, smoothed), [self.centres])
        signal, vectors = np.linalg.eigh(self.whitener @ covariance @ self.whitener.mT)
        # Below this floor, the spline and rounding decide.
        signal = signal.clip(1e-11 * signal[:, -1:].clip(0))
        return signal, np.abs(vectors.conj().mT @ self.data)[..., 0] ** 2


@dataclass(frozen=True)
class _Fit:
    energy: float  # −ln of the likelihood
    signal: float  # the factors on the given variances
    noise: float


def _fit(signal: Floats, squares: Floats, freedom: float) -> _Fit:
    from scipy.optimize import minimize

    def energy(logs: Floats) -> tuple[float, Floats]:
        parts = math.exp(logs[0]) * signal, math.exp(logs[1])
        total, empty = parts[0] + parts[1], np.array([0, signal.size - freedom])
        value = np.sum(squares / total + np.log(total)) - empty @ logs + logs @ logs / _LEEWAY**2
        slopes = np.array([np.sum(part * (1 - squares / total) / total) for part in parts])
        return value / 2, (slopes - empty) / 2 + logs / _LEEWAY**2

    reach = math.log(_FARTHEST)
    best = minimize(energy, np.zeros(2), jac=True, bounds=2 * [(-reach, reach)])
    return _Fit(best.fun, *np.exp(best.x))


def choose_pixels(
    nside: int,
    data: Floats,
    variance: Floats,
    smoothed: Floats,
    usual: list[Pixels],
    shortened: list[Pixels],
) -> Choice:
    """The first candidate that no other beats decisively.

    ``variance`` is infinite where nothing is observed. The ``shortened`` skies come last.
    """
    candidates = usual + shortened
    if len(candidates) == 1:
        return Choice(candidates[0])
    patches = _Patches(nside, data, variance)
    if not (useful := patches.freedom > 0).any():
        return Choice(candidates[0])
    parts = {each: patches.components(each, smoothed) for each in usual}
    misfits = np.array([(squares / (signal + 1)).sum(axis=1) for signal, squares in parts.values()])
    misfits /= np.maximum(patches.freedom, 1)
    misfit = misfits[np.abs(np.log(np.median(misfits[:, useful], axis=1) + 1e-300)).argmin()]
    kept = useful & (misfit <= _OUTLYING * np.median(misfit[useful]))
    fits: dict[Pixels, _Fit] = {}
    too_short = 0
    for each in candidates:
        if each not in usual and each.end <= too_short:
            continue
        signal, squares = parts.get(each) or patches.components(each, smoothed)
        fit = _fit(signal[kept], squares[kept], patches.freedom[kept].sum())
        if each in usual or fit.noise < _EXCESS:
            fits[each] = fit
        elif fit.noise > 2 * _EXCESS and fit.energy > fits[usual[0]].energy:
            too_short = each.end
    best = min(fits.values(), key=lambda fit: fit.energy)
    if abs(math.log(best.signal)) > math.log(_FARTHEST) / 2:  # no candidate is near the data
        return Choice(candidates[0])
    tenable = [each for each, fit in fits.items() if fit.energy < best.energy + _DECISIVE]
    decided = len({each.value == "centre" for each in tenable}) == 1
    return Choice(tenable[0], decided, fits[tenable[0]].noise)

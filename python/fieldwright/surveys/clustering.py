"""Cosmic variance: how clustering moves the counts in shells of distance and patches of sky."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright.model import healpix
from fieldwright.model.inputs import Floats, call_on_array, finite_array
from fieldwright.model.spectra import Spectrum
from fieldwright.surveys.cosmology import eisenstein_hu
from fieldwright.surveys.footprint import Footprint

Labels = NDArray[np.intp]
MatterPower = Callable[[Floats], ArrayLike]

_STEP = 0.25  # Mpc/h, of the correlation's table
_SMOOTHING = 1.0  # Mpc/h; no shell is thinner, and it makes the integral over k converge
_POINTS = 2**18  # that stand for the footprint
_PAIR_POINTS = 2048
_CHORDS = np.r_[0, np.geomspace(2e-4, 0.25, 20), np.linspace(0.35, 2, 12)]
_SUBSHELLS = 6


@cache
def _usual_power() -> Spectrum:
    return eisenstein_hu()


class Clustering:
    """The covariance of δ's averages, from Q(s) = ∫ₛ ξ(x) x dx = ∫ P(k) cos(ks) dk / 2π²."""

    def __init__(self, power: MatterPower | None) -> None:
        from scipy.fft import dct

        power = _usual_power() if power is None else power
        k = np.linspace(0, np.pi / _STEP, 2**16 + 1)
        low, high = power.limits if isinstance(power, Spectrum) else (0, np.inf)
        known, values = (k > low) & (k < high), np.zeros(k.size)
        values[known] = finite_array(call_on_array(power, k[known]), "power")
        integral = dct(values * np.exp(-((k * _SMOOTHING) ** 2)), 1) * k[1] / (4 * np.pi**2)
        kept = np.unique(np.r_[0, np.geomspace(1, k.size - 1, 500).astype(int)])
        self._squares, self._integral = (kept * _STEP) ** 2, integral[kept]

    def covariance(self, edges: Floats, pairs: Floats) -> Floats:
        """Of shells of equal width. ``pairs`` is from `SkyPoints.pairs`.

        Points at r and r′ whose directions are a chord t apart have s² = (r − r′)² + r r′ t², so
        the integral of ξ t dt is a difference of Q.
        """
        centres = shell_centres(edges)
        first, second = np.triu_indices(centres.size)
        product = centres[first] * centres[second]
        across, weights = np.outer(product, _CHORDS**2), np.diff(np.r_[0, pairs, 0])
        total = np.zeros(first.size)
        for shift in range(1 - _SUBSHELLS, _SUBSHELLS):
            along = centres[first] - centres[second] + shift * (edges[1] - edges[0]) / _SUBSHELLS
            integral = np.interp(along[:, np.newaxis] ** 2 + across, self._squares, self._integral)
            total += (_SUBSHELLS - abs(shift)) / _SUBSHELLS**2 * integral @ weights
        matrix = np.zeros((centres.size, centres.size))
        matrix[first, second] = matrix[second, first] = total / (2 * product)
        return matrix


def shell_centres(edges: Floats) -> Floats:
    """The mean distance of each shell's volume."""
    return 0.75 * np.diff(edges**4) / np.diff(edges**3)


@dataclass(frozen=True)
class SkyPoints:
    """Evenly spread directions whose density follows the completeness; in the map's own frame."""

    footprint: Footprint
    directions: Floats

    @classmethod
    def over(cls, footprint: Footprint) -> "SkyPoints":
        running = np.cumsum(footprint.completeness)
        pixels = np.searchsorted(running, (np.arange(_POINTS) + 0.5) / _POINTS * running[-1])
        return cls(footprint, healpix.pix2vec(footprint.nside, pixels))

    def pairs(self, part_of: Callable[[Floats], Labels], only: int | None = None) -> Floats:
        """Pairs within one part of the footprint at each chord, over those of the whole sphere.

        It is the average over the parts by area, or that of ``only`` one.
        """
        parts, rng = part_of(self.directions), np.random.default_rng(0)
        chosen = np.arange(parts.size) if only is None else np.flatnonzero(parts == only)
        chosen = chosen[np.linspace(0, chosen.size - 1, _PAIR_POINTS).astype(int)]
        start, own = self.directions[:, chosen], parts[chosen]
        sideways = np.cross(start, rng.normal(size=start.shape), axis=0)
        sideways /= np.linalg.norm(sideways, axis=0)
        completeness = self.footprint.completeness
        area = completeness.mean() * np.bincount(parts)[own] / parts.size
        found = []
        for angle in 2 * np.arcsin(np.sqrt((_CHORDS[1:] ** 2 + _CHORDS[:-1] ** 2) / 8)):
            end = np.cos(angle) * start + np.sin(angle) * sideways
            seen = completeness[healpix.vec2pix(self.footprint.nside, *end)]
            found.append(np.mean(seen * (part_of(end) == own) / area))
        return np.array(found)


def merging(groups: Labels, counts: Floats) -> Floats:
    """The matrix that averages shells into groups, by their counts."""
    members = (groups == np.arange(groups.max() + 1)[:, np.newaxis]) * (counts + 1e-9)
    return np.asarray(members / members.sum(axis=1, keepdims=True))


def clustering_amplitude(counts: Floats, squares: Floats, covariance: Floats) -> float:
    """The galaxies' power over the prior's, which bias, growth and velocities all change.

    ``counts`` and ``squares`` are sums of weights and of their squares, by patch and shell. Only
    the way in which a patch's galaxies divide between neighbouring shells is used, against that of
    all patches: neither the selection nor the completeness changes it.
    """
    near, far = counts[:, :-1], counts[:, 1:]
    both = near + far
    total = np.maximum(both.sum(axis=0), 1e-300)
    share, others = near.sum(axis=0) / total, 1 - both / total
    noise = others * ((1 - share) ** 2 * squares[:, :-1] + share**2 * squares[:, 1:])
    variance = np.diag(covariance)
    contrast = variance[:-1] + variance[1:] - 2 * np.diag(covariance, 1)
    signal = others * (share * (1 - share)) ** 2 * np.maximum(contrast, 0)
    signal *= both**2 - squares[:, :-1] - squares[:, 1:]
    excess = (near - share * both) ** 2 - noise
    usual_noise = others * share * (1 - share) * (squares[:, :-1] + squares[:, 1:])
    amplitude = 1.0
    for _ in range(4):
        # Neighbouring differences share a shell, hence 3 for the 2 of a Gaussian's square.
        weights = signal / (3 * (amplitude * signal + usual_noise) ** 2 + 1e-300)
        precision = 1 + np.sum(weights * signal)  # with the prior's own amplitude, 1 ± 1
        amplitude = max((1 + np.sum(weights * excess)) / precision, precision**-0.5)
    return float(amplitude)

"""Notices a depth that varies over the sky, and divides the sky into regions of even depth."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldwright.model import healpix
from fieldwright.model.inputs import Floats
from fieldwright.surveys.clustering import Labels

# Counts by patch and shell are uneven if, in some shell, their mean square residual is this many
# times what clustering and shot noise give. The highest of 140 correct mocks is 3.1.
UNEVEN = 5.0
# Added to each patch's scatter: an estimated footprint is no better, and no map is spoilt by it.
_TOLERATED = 0.03

_COUPLING = 0.7  # of a pixel to each of its eight neighbours; regions cohere above about 0.4
_SWEEPS = 40


@dataclass(frozen=True)
class Regions:
    nside: int
    labels: Labels  # of every pixel, in RING order and the footprint's frame

    def of(self, directions: Floats) -> Labels:
        if self.labels.max() == 0:
            return np.zeros(directions.shape[1], np.intp)
        return np.asarray(self.labels[healpix.vec2pix(self.nside, *directions)])


WHOLE_SKY = Regions(1, np.zeros(12, np.intp))


@dataclass(frozen=True)
class Pixels:
    """The HEALPix pixels that the footprint touches, with their shares of it."""

    nside: int
    numbers: Labels  # RING, increasing
    areas: Floats

    @classmethod
    def covering(cls, points: Floats, most: float, finest: int) -> "Pixels":
        """The finest of which the footprint fills no more than ``most``."""
        nside = 1 << (finest.bit_length() - 1)
        nested = np.sort(healpix.vec2pix(nside, *points, nest=True))
        while True:
            starts = np.flatnonzero(np.diff(nested, prepend=-1))
            areas = np.diff(starts, append=nested.size) / nested.size
            if nside == 1 or 1 / (areas @ areas) <= most:
                break
            nside, nested = nside // 2, nested // 4
        numbers = healpix.nest2ring(nside, nested[starts])
        order = np.argsort(numbers)
        return cls(nside, numbers[order], areas[order])

    def _places(self, numbers: Labels) -> Labels:
        places = np.searchsorted(self.numbers, numbers).clip(max=self.numbers.size - 1)
        return np.where(self.numbers[places] == numbers, places, self.numbers.size)

    def of(self, directions: Floats) -> Labels:
        """The index of each direction's pixel; one past the last for those outside."""
        return self._places(healpix.vec2pix(self.nside, *directions))

    def neighbours(self) -> Labels:
        return self._places(healpix.get_all_neighbours(self.nside, self.numbers))


def unevenness(
    counts: Floats, expected: Floats, dispersion: Floats, cosmic: Floats
) -> tuple[float, int, tuple[float, float]]:
    """The worst shell's mean square residual, that shell, and the range of its patches' δ.

    All are by patch and shell; ``cosmic`` is the variance of δ. Residuals are taken in log(1 + δ),
    in which a supercluster is no outlier.
    """
    expected = expected * counts.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300)
    found, wanted = counts / dispersion + 1, expected / dispersion + 1
    variance = np.log1p(cosmic) + 1 / np.minimum(wanted, np.sqrt(found * wanted)) + _TOLERATED**2
    squares = np.mean(np.log(found / wanted) ** 2 / variance, axis=0)
    worst = int(squares.argmax())
    contrast = found[:, worst] / wanted[:, worst] - 1
    return float(squares[worst]), worst, (float(contrast.min()), float(contrast.max()))


def _first_guess(pixels: Pixels, counts: Floats, areas: Floats, regions: int) -> Labels:
    """k-means of the smoothed log density in each shell, started along its main axis."""
    around = np.vstack([pixels.neighbours(), np.arange(areas.size)])
    near, room = (np.insert(each, areas.size, 0, 0)[around].sum(axis=0) for each in (counts, areas))
    levels = np.log((near + 2) / (np.outer(room, counts.sum(axis=0)) + 2))
    levels -= levels.mean(axis=0)
    axis = np.linalg.eigh(levels.T @ levels)[1][:, -1]
    low, high = np.quantile(levels @ axis, [0.01, 0.99])
    centres = np.outer(np.linspace(low, high, regions), axis)
    for _ in range(20):
        labels = ((levels[:, np.newaxis] - centres) ** 2).sum(axis=2).argmin(axis=1)
        for region in np.unique(labels):
            centres[region] = levels[labels == region].mean(axis=0)
    return np.asarray(labels)


def divide_sky(
    pixels: Pixels, counts: Floats, cosmic: Floats, on_rim: NDArray[np.bool_], regions: int
) -> Labels:
    """Each pixel's region, from its counts by shell: mean-field EM for a hidden Potts model.

    Counts are negative binomial, with the variance ``cosmic`` of δ in each shell. The area of a
    pixel ``on_rim`` is not known, so only the distances of its galaxies tell.
    """
    areas, around = pixels.areas, pixels.neighbours()
    shape = 1 / (np.maximum(cosmic, 0) + _TOLERATED**2)
    chances = np.eye(regions)[_first_guess(pixels, counts, areas, regions)]
    trusted = np.where(on_rim, 0.01, 1)[:, np.newaxis]
    for _ in range(_SWEEPS):
        members = (chances * trusted).T
        density = (members @ counts + 0.1) / (members @ areas + 1e-9)[:, np.newaxis]
        fitted = (counts.sum(axis=1, keepdims=True) + 0.1) / density.sum(axis=1)
        sizes = np.where(on_rim[:, np.newaxis], fitted, areas[:, np.newaxis])
        rates = sizes[..., np.newaxis] * density
        seen = counts[:, np.newaxis]
        score = np.sum(seen * np.log(rates) - (seen + shape) * np.log1p(rates / shape), axis=2)
        score += _COUPLING * np.insert(chances, areas.size, 0, 0)[around].sum(axis=0)
        update = np.exp(score - score.max(axis=1, keepdims=True))
        chances = (chances + update / update.sum(axis=1, keepdims=True)) / 2
    return np.asarray(np.unique(chances.argmax(axis=1), return_inverse=True)[1])

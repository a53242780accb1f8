"""Galaxies by shell and part of the sky: what the window is tested against and fitted to."""

from collections.abc import Iterator

import numpy as np

from fieldwright.model import healpix
from fieldwright.model.inputs import Floats
from fieldwright.model.team import ALONE, Team
from fieldwright.surveys import shares
from fieldwright.surveys.clustering import (
    Clustering,
    Labels,
    MatterPower,
    SkyPoints,
    clustering_amplitude,
    merging,
)
from fieldwright.surveys.depth import WHOLE_SKY, Pixels, Regions, divide_sky, unevenness
from fieldwright.surveys.footprint import Footprint
from fieldwright.surveys.selection_fit import FittedSelection, fit_selection

FEWEST_TO_COMPARE = 300  # galaxies, for a comparison of patches or for a region of its own
_MOST_SHELLS = 96
_WIDE_SHELLS = 6  # in which patches are compared
_THINNEST = 16.0  # Mpc/h, of the shells that measure the clustering: wider than fingers of God
_PATCHES = 50
_PIXEL_COUNT = 12  # the least mean count of the pixels from which regions are made
_MOST_PIXELS = 13_000
_MOST_REGIONS = 6
_EMPTY_END = 20  # an end of the range is not surveyed if so many galaxies are missing there


def _surveyed(
    distances: Floats, nearest: float, farthest: float, team: Team
) -> tuple[float, float]:
    """The range, less an end that a cut in redshift has emptied."""
    ends = np.delete(np.sort(distances), slice(_EMPTY_END, -_EMPTY_END))
    distances = np.sort(shares.joined(team, ends))
    volumes = distances**3
    if volumes[0] - nearest**3 > volumes[_EMPTY_END - 1] - volumes[0]:
        nearest = distances.min() * (1 - 1e-9)
    if farthest**3 - volumes[-1] > volumes[-1] - volumes[-_EMPTY_END]:
        farthest = distances.max() * (1 + 1e-9)
    if farthest - nearest < 1e-4 * farthest:
        raise ValueError("All galaxies are at one distance. Check the column of redshifts.")
    return nearest, farthest


def _unrounded(distances: Floats, edges: Floats, team: Team) -> Floats:
    """Spread over the steps of rounded redshifts, which would leave some shells empty."""
    first, total = shares.place(team, distances.size)
    if shares.count_distinct(team, distances) > total / 3:
        return distances
    values = shares.distinct(team, distances)[0]
    steps = np.gradient(values)
    if np.median(steps) < 0.01 * (edges[1] - edges[0]):
        return distances
    steps = np.minimum(steps, 2 * np.median(steps))[np.searchsorted(values, distances)]
    rng = np.random.Generator(np.random.PCG64(0).advance(first))
    spread = distances + steps * rng.uniform(-0.5, 0.5, distances.size)
    return np.asarray(edges[-1] - np.abs(edges[-1] - edges[0] - np.abs(spread - edges[0])))


class Tally:
    """The galaxies by shell and part of the sky, with the variance that clustering gives them."""

    def __init__(
        self,
        footprint: Footprint,
        directions: Floats,
        distances: Floats,
        weights: Floats | None,
        ends: tuple[float, float],
        power: MatterPower | None,
        team: Team = ALONE,
    ) -> None:
        self.team, self.count = team, team.total(distances.size)
        self.sky, self.clustering = SkyPoints.over(footprint.refined()), Clustering(power)
        self.directions = footprint.rotation @ directions
        self.weights = np.ones(distances.size) if weights is None else weights
        shells = int(np.clip(self.count // 10, 8, _MOST_SHELLS))
        self.edges = np.linspace(*_surveyed(distances, *ends, team), shells + 1)
        self.shells = (
            np.searchsorted(self.edges, _unrounded(distances, self.edges, team)).clip(1, shells) - 1
        )
        self.radial = team.sums(np.bincount(self.shells, self.weights, shells))
        # Half by number and half by distance: depth shows most among the few far galaxies.
        place = (np.cumsum(self.radial) / self.radial.sum() + np.arange(shells) / shells) / 2
        self.wide = np.unique((place * _WIDE_SHELLS).astype(int), return_inverse=True)[1]
        self.patches = self.pixels(_PATCHES)
        within = self.clustering.covariance(self.edges, self.sky.pairs(self.patches.of))
        thin = np.arange(shells) // int(np.ceil(_THINNEST / (self.edges[1] - self.edges[0])))
        # Errors of redshift wash out thin shells; uneven depth inflates wide ones.
        self.amplitude = max(
            self._amplitude(thin, within), min(self._amplitude(self.wide, within), 1)
        )
        self._patch_variance = self.wide_variance(within)

    def _amplitude(self, groups: Labels, covariance: Floats) -> float:
        merge = merging(groups, self.radial)
        counts, squares = (self.table(self.patches, groups, order) for order in (1, 2))
        return clustering_amplitude(counts, squares, merge @ covariance @ merge.T)

    def _moments(self) -> Floats:
        """The sums of the weights' squares, and of the weights."""
        return self.team.sums([self.weights @ self.weights, self.weights.sum()])

    def pixels(self, most: float) -> Pixels:
        nside = self.sky.footprint.nside
        aligned = nside & (nside - 1) == 0  # or else their edges cut through the map's pixels
        return Pixels.covering(self.sky.directions, most, nside if aligned else max(nside // 8, 1))

    def table(self, pixels: Pixels, groups: Labels, order: int = 1) -> Floats:
        """Sums of a power of the weights, by pixel and group of shells."""
        width = groups.max() + 1
        places = pixels.of(self.directions) * width + groups[self.shells]
        sums = np.bincount(places, self.weights**order, (pixels.areas.size + 1) * width)
        return self.team.sums(sums).reshape(-1, width)[:-1]

    def wide_variance(self, covariance: Floats) -> Floats:
        """No less than the prior's, whatever the galaxies' own clustering."""
        merge = merging(self.wide, self.radial)
        return max(self.amplitude, 1) * np.diag(merge @ covariance @ merge.T).clip(0)

    def cumulative_deviation(self) -> float:
        """The largest cosmic deviation of the cumulative distribution of distances."""
        parts = self.radial / self.radial.sum()
        change = (np.tri(parts.size) - np.cumsum(parts)[:, np.newaxis]) * parts
        cosmic = self.clustering.covariance(self.edges, self.sky.pairs(WHOLE_SKY.of))
        return float(np.sqrt(max(self.amplitude, 1) * np.diag(change @ cosmic @ change.T).max()))

    def unevenness(self, regions: Regions) -> tuple[float, str]:
        """Against even depth within each region; and the worst of it in words."""
        patches, points = self.patches, self.sky.directions
        areas = np.zeros((patches.areas.size, regions.labels.max() + 1))
        np.add.at(areas, (patches.of(points), regions.of(points)), 1)
        totals = np.zeros((areas.shape[1], self.wide.max() + 1))
        np.add.at(totals, (regions.of(self.directions), self.wide[self.shells]), self.weights)
        totals = self.team.sums(totals)
        counts, squares = (self.table(patches, self.wide, order) for order in (1, 2))
        usual = np.divide(*self._moments())
        share = patches.areas / (patches.areas @ patches.areas)
        large = share > 0.2  # slivers are mostly rim
        score, shell, (low, high) = unevenness(
            counts[large],
            (areas / np.maximum(areas.sum(axis=0), 1) @ totals)[large],
            ((squares + usual**2) / (counts + usual))[large],
            np.outer(1 / np.minimum(share[large], 1), self._patch_variance),
        )
        first, last = np.flatnonzero(self.wide == shell)[[0, -1]]
        return score, (
            f"at {self.edges[first]:.0f} to {self.edges[last + 1]:.0f} Mpc/h, patches of sky have "
            f"a mean δ from {low:+.2f} to {high:+.2f}, {score**0.5:.1f} times what clustering gives"
        )

    def divisions(self) -> Iterator[Regions]:
        """The sky in two regions, in three, and so on; none with too few galaxies for a fit."""
        from scipy.spatial import KDTree

        pixels = self.pixels(min(self.count / _PIXEL_COUNT, _MOST_PIXELS))
        cosmic = self.wide_variance(
            self.clustering.covariance(self.edges, self.sky.pairs(pixels.of))
        )
        squares, total = self._moments()
        counts = self.table(pixels, self.wide) * total / squares
        on_rim = np.zeros(pixels.areas.size, bool)
        if self.sky.footprint.estimated:
            on_rim = (pixels.neighbours() == pixels.areas.size).any(axis=0)
        centres = np.transpose(healpix.pix2vec(pixels.nside, pixels.numbers))
        of_galaxies = pixels.of(self.directions)
        outside = self.directions[:, of_galaxies == pixels.areas.size]
        strays = shares.distinct(self.team, healpix.vec2pix(pixels.nside, *outside))[0]
        for count in range(2, _MOST_REGIONS + 1):
            labels = divide_sky(pixels, counts, cosmic, on_rim, count)
            held = self.team.sums(np.bincount(np.r_[labels, count][of_galaxies], None, count + 1))
            kept = held[labels] >= FEWEST_TO_COMPARE
            if np.unique(labels[kept]).size < 2:
                continue
            # Other pixels that are seen at all join the nearest region.
            whole = np.zeros(12 * pixels.nside**2, np.intp)
            around = healpix.get_all_neighbours(pixels.nside, pixels.numbers)
            near = np.unique(np.r_[pixels.numbers, around[around >= 0]])
            near = np.union1d(near, strays)
            _, nearest = KDTree(centres[kept]).query(
                np.transpose(healpix.pix2vec(pixels.nside, near))
            )
            whole[near] = np.unique(labels[kept], return_inverse=True)[1][nearest]
            yield Regions(pixels.nside, whole)

    def fit(self, regions: Regions) -> tuple[list[FittedSelection], Floats]:
        """The selection of each region, and its share of the footprint."""
        of_galaxies, fits = regions.of(self.directions), []
        areas = np.bincount(regions.of(self.sky.directions)) / self.sky.directions.shape[1]
        for region in range(areas.size):
            own = of_galaxies == region
            weights, shells = self.weights[own], self.shells[own]
            counts, squares = (
                self.team.sums(np.bincount(shells, weights**order, self.radial.size))
                for order in (1, 2)
            )
            cosmic = self.clustering.covariance(self.edges, self.sky.pairs(regions.of, region))
            fits.append(fit_selection(self.edges, counts, squares, self.amplitude * cosmic))
        return fits, areas

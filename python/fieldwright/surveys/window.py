"""A survey's window: its footprint in regions of even depth, and the selection of each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldwright import _core
from fieldwright.model import healpix
from fieldwright.model.inputs import Floats, warn
from fieldwright.model.spaces import Grid
from fieldwright.model.team import ALONE, Team
from fieldwright.surveys import shares
from fieldwright.surveys.clustering import (
    Labels,
    MatterPower,
)
from fieldwright.surveys.depth import UNEVEN, WHOLE_SKY, Regions
from fieldwright.surveys.footprint import Footprint, estimate_footprint
from fieldwright.surveys.selection import Selection, radial_misfit, sampled_selection
from fieldwright.surveys.selection_fit import FittedSelection
from fieldwright.surveys.slabs import Placed
from fieldwright.surveys.tally import FEWEST_TO_COMPARE, Tally

_FEWEST_TO_FIT = 20
_SAMPLES = 8193
_THINNING = 4
_SPARSE_COUNT = 0.2  # galaxies in a cell, whose shot noise is then over 200%


@dataclass(frozen=True)
class Window:
    footprint: Footprint
    radii: Floats
    selections: Floats  # a row for each region, at the radii
    notes: tuple[str, ...]
    regions: Regions = WHOLE_SKY
    fits: tuple[FittedSelection, ...] = ()
    misfit: str = ""

    def region_of(self, directions: Floats) -> Labels:
        return self.regions.of(self.footprint.rotation @ directions)

    def selects(self, directions: Floats, distances: Floats) -> NDArray[np.bool_]:
        values = [np.interp(distances, self.radii, each) for each in self.selections]
        return np.asarray(np.choose(self.region_of(directions), values) > 0)

    def _floor(self, grid: Grid, selection: Floats, completeness: Floats, galaxies: int) -> float:
        """A steep selection takes 16 times the points in a cell, which is wasted where next to no
        galaxy is expected. There a fitted one is held level, and its fall is put back afterwards.
        """
        if not self.fits:
            return 0.0
        counts = selection * self.radii**2
        volume = 4 * np.pi * np.trapezoid(counts, self.radii) * completeness.mean()
        sparse = _SPARSE_COUNT * volume / (galaxies * grid.cell_volume * completeness.max())
        return float(min(sparse, np.average(selection, weights=counts) / 4))

    def _remove_floor(self, grid: Grid, selection: Floats, floor: float, window: Floats) -> None:
        """Along any line, a cube's points scatter by its side over √12."""
        from scipy.ndimage import gaussian_filter1d

        radii = self.radii[::_THINNING]
        width = np.sqrt(np.mean(np.square(grid.cell_size)) / 12) / (radii[1] - radii[0])
        margin = int(4 * width) + 1
        true, raised = (
            gaussian_filter1d(np.pad(each[::_THINNING], margin), width, truncate=5, mode="constant")
            for each in (selection, np.maximum(selection, floor))
        )
        ratio = true / np.maximum(raised, 1e-300)
        radii = radii[0] + (np.arange(ratio.size) - margin) * (radii[1] - radii[0])
        x, y, z = grid.centres()
        for plane, at in zip(window, x, strict=True):
            plane *= np.interp(np.sqrt(at**2 + y[0] ** 2 + z[0] ** 2), radii, ratio)

    def average(self, grid: Grid, directions: Floats, cells: Labels, threads: int) -> Floats:
        """Over each cell. The galaxies, by direction and cell, tell where to look closely."""
        footprint, total, team = self.footprint, np.zeros(0), grid._team
        corner = grid.origin[0] + grid.local.start * grid.cell_size[0], *grid.origin[1:]
        of_galaxies, of_pixels = self.region_of(directions), None
        if len(self.selections) > 1:
            of_pixels = np.zeros(footprint.completeness.size, np.int8)
            seen = np.flatnonzero(footprint.completeness)
            for pixels in np.array_split(seen, 1 + seen.size // 2**20):
                centres = healpix.pix2vec(footprint.nside, pixels)
                of_pixels[pixels] = self.regions.of(centres)
        for region, selection in enumerate(self.selections):
            occupied = np.zeros(grid._local_size, np.uint8)
            occupied[Placed(team, grid.shape, cells[of_galaxies == region]).cells] = 1
            completeness = footprint.completeness
            completeness = (
                completeness if of_pixels is None else completeness * (of_pixels == region)
            )
            galaxies = team.total(int(np.sum(of_galaxies == region)))
            floor = self._floor(grid, selection, completeness, galaxies)
            part = _core.average_window(
                completeness,
                footprint.rotation.ravel().tolist(),
                np.maximum(selection, floor),
                (self.radii[0], self.radii[-1]),
                grid._local_shape,
                corner,
                grid.cell_size,
                occupied,
                threads,
            )
            if floor > selection.min():
                self._remove_floor(grid, selection, floor, part.reshape(grid._local_shape))
            total = np.add(total, part, out=total) if region else part
        return total


def _comparable(footprint: Footprint, count: int) -> bool:
    return count >= FEWEST_TO_COMPARE and not footprint.flaw


_REMEDY = (
    "cut the catalogue to one magnitude limit (--where), give its completeness map "
    "(--completeness), or use its weights (--columns weight=…)."
)


def given_window(
    selection: Selection,
    footprint: Footprint,
    directions: Floats,
    distances: Floats,
    weights: Floats | None,
    ends: tuple[float, float],
    power: MatterPower | None,
    team: Team = ALONE,
) -> Window:
    """It is used as it is, with a warning if it does not describe the galaxies."""
    radii = np.linspace(*ends, _SAMPLES)
    values = sampled_selection(selection, radii)
    uneven, cosmic = "", 0.0
    shares.require_same(team, "selection", values.astype(np.float32))
    count, (least, most) = team.total(distances.size), shares.bounds(team, distances)
    if count >= _FEWEST_TO_FIT and most - least > 1e-3 * most:
        counts = Tally(footprint, directions, distances, weights, ends, power, team)
        cosmic, (score, words) = counts.cumulative_deviation(), counts.unevenness(WHOLE_SKY)
        if score > UNEVEN and _comparable(footprint, count):
            uneven = (
                f"The survey's depth varies over the sky: {words}. Omit the selection, so that "
                f"one is fitted for each region. Or {_REMEDY}"
            )
    misfit = f"{radial_misfit(radii, values, distances, weights, cosmic, team)} {uneven}"
    if misfit := misfit.strip():
        warn(misfit)
    notes = ("The radial selection is the one given.",)
    return Window(footprint, radii, values[np.newaxis], notes, misfit=misfit)


def fitted_window(
    footprint: Footprint,
    directions: Floats,
    distances: Floats,
    weights: Floats | None,
    ends: tuple[float, float],
    power: MatterPower | None,
    team: Team = ALONE,
) -> Window:
    if (count := team.total(distances.size)) < _FEWEST_TO_FIT:
        raise ValueError(
            f"{count} galaxies are too few to fit a radial selection. Give a selection."
        )
    counts = Tally(footprint, directions, distances, weights, ends, power, team)
    regions, notes, misfit = WHOLE_SKY, [], ""
    score, words = counts.unevenness(regions)
    if score > UNEVEN and _comparable(footprint, count):
        before = words
        for division in counts.divisions():
            trial = counts.unevenness(division)
            if trial[0] < 0.8 * score:  # a further region has to earn its place
                regions, (score, words) = division, trial
            if score < UNEVEN / 2:
                break
        if regions is not WHOLE_SKY:
            if footprint.estimated:
                held = np.bincount(regions.of(directions), weights, regions.labels.max() + 1)
                density = team.sums(held) / np.bincount(regions.of(counts.sky.directions))
                footprint = estimate_footprint(
                    directions, weights, lambda towards: density[regions.of(towards)], team
                )
                counts = Tally(footprint, directions, distances, weights, ends, power, team)
            footprint = counts.sky.footprint
            notes.append(
                f"The survey's depth varies over the sky: {before}. So the sky is divided by its "
                f"counts into {regions.labels.max() + 1} regions at Nside {regions.nside}, each "
                "with a selection of its own. Structure as large as a region is lost, and false "
                f"structure may remain along their borders. To avoid both, {_REMEDY}"
            )
        if score > UNEVEN:
            misfit = (
                f"The survey's depth varies over the sky in a way that could not be fitted: {words}"
                f". That structure is false. To mend it, {_REMEDY}"
            )
    fits, areas = counts.fit(regions)
    radii = np.linspace(counts.edges[0], counts.edges[-1], _SAMPLES)
    selections = np.array([fit(radii) / area for fit, area in zip(fits, areas, strict=True)])
    shape = "a free smooth curve" if max(fit.departure for fit in fits) > 0.5 else "r^b exp(−c r^γ)"
    errors = np.sqrt([np.diag(fit.covariance).clip(0) for fit in fits]).mean(axis=0)
    notes.append(
        f"The radial selection is fitted to the galaxies from {radii[0]:.4g} to {radii[-1]:.4g} "
        f"Mpc/h, as {shape}, to about {np.average(errors, weights=counts.radial):.1%}. It allows "
        f"for clustering with {counts.amplitude:.2g} times the prior's power, as they show."
    )
    if not misfit:
        mean, cosmic = areas @ selections, counts.cumulative_deviation()
        misfit = radial_misfit(radii, mean, distances, weights, cosmic, team)
    if misfit:
        warn(misfit)
    selections /= selections.max()
    return Window(footprint, radii, selections, tuple(notes), regions, tuple(fits), misfit)

"""Counts each tracer's galaxies, and scales its window to them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fieldwright.model.gridding import Gridding
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid
from fieldwright.surveys import slabs
from fieldwright.surveys.catalogue import Galaxies
from fieldwright.surveys.gridding import coarsen, from_half_cells, half_cells
from fieldwright.surveys.luminosity import LuminosityFunction
from fieldwright.surveys.selection_error import Errors
from fieldwright.surveys.tracer import Tracer
from fieldwright.surveys.weights import variance_over_mean


@dataclass
class Expectation:
    """With several windows, the galaxies' column "tracer" says which each belongs to."""

    windows: list[Floats]  # flat slabs; each tracer's expected sum of weights, up to one factor
    notes: tuple[str, ...] = ()
    misfit: str = ""
    errors: Errors | None = None
    noise: Floats | None = None  # the variance of the windows' sum, over that sum
    luminosity_function: LuminosityFunction | None = None
    traits: list[dict[str, Any]] = field(default_factory=lambda: [{}])  # of each `Tracer`


def count_tracers(
    galaxies: Galaxies, expectation: Expectation, space: Grid, gridding: Gridding
) -> tuple[tuple[Tracer, ...], list[str]]:
    """It takes over the windows, which are on half cells unless the gridding is nearest."""
    grid = space if gridding == "nearest" else half_cells(space)
    windows, numbers, team = expectation.windows, galaxies.cells(grid), space._team
    placed, slab = slabs.Placed(team, grid.shape, numbers), grid._local_shape
    labels = galaxies.columns.get("tracer", np.zeros(numbers.size)).astype(np.intp)
    seen = np.zeros(numbers.size, bool)
    for label, window in enumerate(windows):
        seen |= (labels == label) & (placed.read(window) > 0)
    galaxies.keep(seen, "in a cell of which next to nothing is seen")
    numbers, labels, weights = numbers[seen], labels[seen], galaxies.weights
    sums = [
        slabs.Placed(team, grid.shape, numbers[own]).sums(None if weights is None else weights[own])
        for own in (labels == label for label in range(len(windows)))
    ]
    scale = team.sum(sum(each.sum() for each in sums))
    scale /= team.sum(sum(window.sum() for window in windows))
    ratio = None if weights is None else variance_over_mean(numbers, weights, grid.shape, team)
    excess = None
    if expectation.noise is not None:
        excess = expectation.noise.reshape(slab) * (scale if ratio is None else scale / ratio)
        excess += 1
    tracers, effective, inside = [], 0.0, np.ones(numbers.size, bool)
    for label, traits in enumerate(expectation.traits):
        counts = sums.pop(0)
        expected, own = windows[label].reshape(slab), labels == label
        expected *= scale
        if ratio is not None:
            counts /= ratio
            expected /= ratio
        effective += team.sum(counts.sum())
        details: dict[str, Any] = {"_weighted": ratio is not None, "_excess": excess}
        if grid is not space:
            noisy = (counts, expected) if excess is None else (counts / excess, expected / excess)
            details = {"_filtered": from_half_cells(gridding, noisy[0], noisy[1], team)}
            used = ~np.isnan(details["_filtered"].data)
            inside[own] = galaxies.placed(space).read(used)[own]
            counts, expected = (
                coarsen(slabs.in_pairs(team, each, grid.shape[0])) * used
                for each in (counts, expected)
            )
        held = team.total(int(np.sum(own & inside)))
        tracers.append(Tracer(counts=counts, expected=expected, galaxies=held, **traits | details))
    galaxies.keep(
        inside, f"in a cell too near the survey's edge for {gridding} gridding; use smaller cells"
    )
    note = (
        "The weighted galaxies follow the completeness and the selection, and have the shot "
        f"noise of {effective:,.0f} without weights."
    )
    return tuple(tracers), [] if weights is None else [note]

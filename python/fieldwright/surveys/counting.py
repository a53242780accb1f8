"""Counts each tracer's galaxies, and scales its window to them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fieldwright.model.gridding import Gridding
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid
from fieldwright.surveys.catalogue import Galaxies
from fieldwright.surveys.gridding import coarsen, from_half_cells, half_cells
from fieldwright.surveys.luminosity import LuminosityFunction
from fieldwright.surveys.selection_error import Errors
from fieldwright.surveys.tracer import Tracer
from fieldwright.surveys.weights import variance_over_mean


@dataclass
class Expectation:
    """With several windows, the galaxies' column "tracer" says which each belongs to."""

    windows: list[Floats]  # flat; each tracer's expected sum of weights, up to one factor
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
    windows, numbers = expectation.windows, galaxies.cells(grid)
    labels = galaxies.columns.get("tracer", np.zeros(numbers.size)).astype(np.intp)
    seen = np.zeros(numbers.size, bool)
    for label, window in enumerate(windows):
        seen |= (labels == label) & (window[numbers] > 0)
    galaxies.keep(seen, "in a cell of which next to nothing is seen")
    numbers, labels, weights = numbers[seen], labels[seen], galaxies.weights
    sums = [
        np.bincount(numbers[own], None if weights is None else weights[own], grid.size)
        for own in (labels == label for label in range(len(windows)))
    ]
    scale = sum(each.sum() for each in sums) / sum(window.sum() for window in windows)
    ratio = None if weights is None else variance_over_mean(numbers, weights, grid.shape)
    excess = None
    if expectation.noise is not None:
        excess = expectation.noise.reshape(grid.shape) * (scale if ratio is None else scale / ratio)
        excess += 1
    tracers, effective, inside = [], 0.0, np.ones(numbers.size, bool)
    for label, traits in enumerate(expectation.traits):
        counts = sums.pop(0).astype(np.float64, copy=False).reshape(grid.shape)
        expected, own = windows[label].reshape(grid.shape), labels == label
        expected *= scale
        if ratio is not None:
            counts /= ratio
            expected /= ratio
        effective += counts.sum()
        details: dict[str, Any] = {"_weighted": ratio is not None, "_excess": excess}
        if grid is not space:
            noisy = (counts, expected) if excess is None else (counts / excess, expected / excess)
            details = {"_filtered": from_half_cells(gridding, *noisy)}
            used = ~np.isnan(details["_filtered"].data)
            inside[own] = used.ravel()[galaxies.cells(space)[own]]
            counts, expected = coarsen(counts) * used, coarsen(expected) * used
        held = int(np.sum(own & inside))
        tracers.append(Tracer(counts=counts, expected=expected, galaxies=held, **traits | details))
    galaxies.keep(
        inside, f"in a cell too near the survey's edge for {gridding} gridding; use smaller cells"
    )
    note = (
        "The weighted galaxies follow the completeness and the selection, and have the shot "
        f"noise of {effective:,.0f} without weights."
    )
    return tuple(tracers), [] if weights is None else [note]

"""The expected counts of each tracer, from the luminosity function and the magnitude limits.

At a distance, a layer of apparent magnitudes holds a range of absolute ones. So a tracer's window
is the sum over layers of the layer's completeness times an integral of the luminosity function.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fieldwright.model import inputs
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid
from fieldwright.model.team import Team
from fieldwright.surveys import shares
from fieldwright.surveys.catalogue import Galaxies
from fieldwright.surveys.clustering import MatterPower
from fieldwright.surveys.cosmology import comoving_distance
from fieldwright.surveys.counting import Expectation
from fieldwright.surveys.depth import WHOLE_SKY
from fieldwright.surveys.footprint import Footprint
from fieldwright.surveys.luminosity import (
    LuminosityFunction,
    Seen,
    corrections,
    distance_modulus,
    fit_luminosity_function,
)
from fieldwright.surveys.magnitude_limits import Limits
from fieldwright.surveys.quantities import magnitudes_of
from fieldwright.surveys.radial import cell_averages, fine_edges, in_cells, midpoints
from fieldwright.surveys.sample import Sample
from fieldwright.surveys.selection import radial_misfit
from fieldwright.surveys.tally import Tally
from fieldwright.surveys.weights import effective_weights
from fieldwright.surveys.window import Window

_SHELLS_PER_CELL = 64
_ERROR_MODES = 3  # one for each of M*, α and the k-correction
_SMALL = 0.1  # of a deviation, for derivatives
_FEWEST_IN_TRACER = 20


@dataclass(frozen=True)
class _Selections:
    """Gives the number per volume by tracer, layer and shell."""

    levels: Floats
    bounds: Floats  # of the tracers, in absolute magnitude; faintest first
    redshifts: Floats  # of the shells
    moduli: Floats  # with any given k-correction
    inside: Floats  # the share of each shell that lies within the range of distances

    def __call__(self, function: LuminosityFunction) -> Floats:
        absolute = self.levels[:, np.newaxis] - self.moduli - function.k_slope * self.redshifts
        faint, bright = (each[:, None, None] for each in (self.bounds[:-1], self.bounds[1:]))
        return np.diff(function._brighter(absolute.clip(bright, faint)), axis=1) * self.inside


@dataclass(frozen=True)
class _Errors:
    layers: list[Footprint]
    radii: Floats
    selections: Floats  # by tracer, layer and shell
    changes: Floats  # of those, for each mode

    def modes(self, places: Floats) -> Iterator[Floats]:
        distances = np.linalg.norm(places, axis=0)
        towards = places + (distances == 0)
        # A cell whose centre lies in a hole is taken to have the usual depth.
        seen = [each.at(towards) + 1e-3 * each.completeness.mean() for each in self.layers]

        def summed(values: Floats) -> Floats:
            return np.array(
                [
                    sum(
                        share * np.interp(distances, self.radii, layer)
                        for share, layer in zip(seen, tracer, strict=True)
                    )
                    for tracer in values
                ]
            )

        windows = summed(self.selections)
        for change in self.changes:
            yield np.divide(summed(change), windows, np.zeros(windows.shape), where=windows > 0)


def _changes(
    function: LuminosityFunction, selections: _Selections, volumes: Floats, mean_error: float
) -> Floats:
    """The main errors of the selections. ``volumes`` are by layer and shell."""
    best = selections(function)
    changes = []
    for varied in map(selections, function._varied(_SMALL)):
        changes.append((varied * np.sum(best * volumes) / np.sum(varied * volumes) - best) / _SMALL)
    # Ranked by the seen volume, since the far end has few galaxies and most of the error.
    total = np.sum(best * volumes, axis=(0, 1))
    curves = np.sum(np.array(changes) * volumes, axis=(1, 2)) / np.maximum(total, 1e-300)
    vectors = np.linalg.svd(curves * total**0.25, full_matrices=False)[0][:, :_ERROR_MODES]
    return np.concatenate([np.tensordot(vectors.T, changes, 1), [mean_error * best]])


def _bounds(limits: Limits, absolute: Floats, team: Team) -> Floats:
    count = limits.tracers
    if np.ndim(limits.bins) == 0:
        inner = shares.quantiles(team, absolute, *np.arange(1, count) / count)
    else:
        inner = inputs.finite_array(
            magnitudes_of(limits.bins, "luminosity_bins"), "luminosity_bins"
        )
    return np.r_[np.inf, np.sort(inner.ravel())[::-1], -np.inf]


def _split(
    galaxies: Galaxies, limits: Limits, absolute: Floats, m_star: float
) -> tuple[Floats, list[dict[str, object]]]:
    """Into tracers, faintest first: their bounds, and what each `Tracer` says of itself."""
    team = galaxies.team
    bounds = _bounds(limits, absolute, team)
    labels = np.searchsorted(-bounds[1:-1], -absolute)
    galaxies.columns["tracer"] = labels.astype(np.float64)
    if team.sums(np.bincount(labels, minlength=bounds.size - 1)).min() < _FEWEST_IN_TRACER:
        low, high = shares.quantiles(team, absolute, 0.01, 0.99)
        raise ValueError(
            f"luminosity_bins leaves a tracer with under {_FEWEST_IN_TRACER} galaxies. Give fewer, "
            f"or values of M − 5 log h that divide them; most lie from {low:.1f} to {high:.1f}."
        )
    reference = m_star if np.isfinite(m_star) else shares.median(team, absolute)
    luminosities = 10 ** (
        0.4 * (reference - absolute.clip(*shares.quantiles(team, absolute, 1e-3)))
    )
    return bounds, [
        {
            "magnitude_range": (float(bounds[label + 1]), float(bounds[label])),
            "luminosity": shares.mean(team, luminosities[labels == label]),
        }
        for label in range(bounds.size - 1)
    ]


def _describe(function: LuminosityFunction, limits: Limits) -> str:
    knee = f"M* − 5 log h = {function.m_star:.2f} ± {function.m_star_error:.2f}"
    note = (
        "The luminosity function is fitted by the STY method: Schechter's, with "
        f"{knee if np.isfinite(function.m_star) else 'no knee'} and α = {function.alpha:.2f} ± "
        f"{function.alpha_error:.2f}{', times a smooth departure' * function.departs}. "
    )
    if limits.correction is not None:
        return note + "The k-correction is the one given."
    if function.k_slope:
        return note + (
            f"The k-correction, with any evolution, is fitted as ({function.k_slope:.2f} ± "
            f"{function.k_slope_error:.2f}) z; k_correction sets it."
        )
    return note + (
        f"No k-correction is made: the magnitudes allow (0 ± {function.k_slope_error:.2f}) z, "
        "which is part of the selection's error. If it is known, give k_correction."
    )


def _windows(
    layers: list[Footprint],
    edges: Floats,
    selections: Floats,
    ends: tuple[float, float],
    galaxies: Galaxies,
    grid: Grid,
    threads: int,
) -> list[Floats]:
    """Each layer's completeness is averaged once, with the selection where that is high. The rest
    of the selection, and each tracer's share of it, are functions of distance alone."""
    windows, radii = [np.zeros(grid._local_size) for _ in selections], midpoints(edges)
    within, cells = np.linspace(*ends, 4097), galaxies.cells(grid)
    inside = (np.diff(edges.clip(*ends)) / edges[1]).clip(0, 1)
    for number, layer in enumerate(layers):
        total = selections[:, number].sum(axis=0) / np.maximum(inside, 1e-9)
        if not (total.any() and layer.completeness.any()):
            continue
        raised = np.maximum(total, np.average(total, weights=total * radii**2))
        curve = np.interp(within, radii[inside > 0], raised[inside > 0])
        window = Window(layer, within, curve[np.newaxis], ())
        seen = layer.at(galaxies.directions) > 0
        mean = window.average(grid, galaxies.directions[:, seen], cells[seen], threads)
        whole = cell_averages(edges, raised * inside, grid)
        for target, tracer in zip(windows, selections[:, number], strict=True):
            share = cell_averages(edges, tracer, grid) / np.maximum(whole, 1e-300)
            target += mean * in_cells(edges, share, grid).ravel()
    return windows


def _fit(galaxies: Galaxies, limits: Limits) -> tuple[LuminosityFunction, Floats]:
    """The luminosity function, and the galaxies' absolute magnitudes."""
    z, team = galaxies.redshifts, galaxies.team
    moduli = distance_modulus(galaxies.distances, z) + corrections(limits.correction, z)
    steps, falls = limits.steps(galaxies)
    weights = (
        np.ones(z.size) if galaxies.weights is None else effective_weights(galaxies.weights, team)
    )
    seen = Seen(galaxies.columns["magnitudes"] - moduli, z, weights, steps - moduli, falls)
    function = fit_luminosity_function(seen, free_correction=limits.correction is None, team=team)
    return function, seen.magnitudes - function.k_slope * z


def _selections(
    sample: Sample, limits: Limits, bounds: Floats, edges: Floats, ends: tuple[float, float]
) -> _Selections:
    highest = shares.bounds(sample.galaxies.team, sample.galaxies.redshifts)[1]
    table = np.linspace(0, 1, 4097) ** 2 * max(2 * highest, 0.1)
    radii = midpoints(edges).clip(*ends)
    z = np.interp(radii, comoving_distance(table, sample.cosmology), table)
    moduli = distance_modulus(radii, z) + corrections(limits.correction, z)
    return _Selections(limits.levels, bounds, z, moduli, np.diff(edges.clip(*ends)) / edges[1])


def from_magnitudes(
    sample: Sample,
    footprint: Footprint,
    of_randoms: Expectation | None,
    grid: Grid,
    ends: tuple[float, float],
    power: MatterPower | None,
    threads: int,
) -> Expectation:
    """If randoms have given the expected counts, these are only shared among the tracers."""
    galaxies, limits, team = sample.galaxies, sample.limits, grid._team
    assert limits is not None
    function, absolute = _fit(galaxies, limits)
    bounds, traits = _split(galaxies, limits, absolute, function.m_star)
    # The sample may be cut in absolute magnitude too. If not, its extremes do no harm as cuts.
    brightest, faintest = shares.bounds(team, absolute)
    bounds = bounds.clip(brightest - 1e-3, faintest + 1e-3)
    notes: tuple[str, ...] = (limits.note, _describe(function, limits))
    if of_randoms is not None:
        footprint = Footprint(np.ones(12), np.eye(3), 1)
    else:
        # The luminosity function knows nothing of a cut in redshift.
        tally = Tally(
            footprint, galaxies.directions, galaxies.distances, galaxies.weights, ends, power, team
        )
        ends = float(tally.edges[0]), float(tally.edges[-1])
    edges, layers = fine_edges(ends[1], grid, _SHELLS_PER_CELL), limits.layers(footprint)
    selections = _selections(sample, limits, bounds, edges, ends)
    best = selections(function)
    if of_randoms is not None:
        if len(traits) > 1:
            parts = _windows(layers, edges, best, ends, galaxies, grid, threads)
            scale = of_randoms.windows[0] / np.maximum(sum(parts), 1e-300)
            of_randoms = replace(of_randoms, windows=[part * scale for part in parts])
        notes += ("It only divides the randoms' expected counts among the tracers.",)
        return replace(of_randoms, notes=notes, luminosity_function=function, traits=traits)

    areas = np.array([layer.completeness.mean() for layer in layers])
    radii, misfit = np.linspace(*ends, 2049), limits.misfit
    mean = np.interp(radii, midpoints(edges), areas @ best.sum(axis=0))
    cosmic = tally.cumulative_deviation()
    if not misfit and radial_misfit(
        radii, mean, galaxies.distances, galaxies.weights, cosmic, team
    ):
        inputs.warn(
            misfit := "The selection from the luminosity function does not follow the galaxies' "
            "distances, by more than clustering explains, which will show as false shells. The "
            "sample may have other cuts than in magnitude, or evolve. Check magnitude_limit and "
            "k_correction, or leave out the magnitudes, so that the selection is fitted."
        )
    parts = tally.radial / tally.radial.sum()
    clustering = tally.clustering.covariance(tally.edges, tally.sky.pairs(WHOLE_SKY.of))
    mean_error = np.sqrt(tally.amplitude * parts @ clustering @ parts + 1 / tally.count)
    changes = _changes(function, selections, np.outer(areas, np.diff(edges**3)), mean_error)
    return Expectation(
        _windows(layers, edges, best, ends, galaxies, grid, threads),
        (*notes, "It gives the selection in each direction."),
        misfit,
        _Errors(layers, midpoints(edges), best, changes),
        luminosity_function=function,
        traits=traits,
    )

"""From a sinogram to a field: the non-linear filter or a sampler, in units that suit its link."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import Any, get_args

import numpy as np

from fieldwright.applications.sinograms import LinkName, PriorName
from fieldwright.applications.sinograms.small_copy import fullest_slices, pooled, small_copy
from fieldwright.methods.nonlinear import nonlinear_filter
from fieldwright.methods.posterior import fit_check
from fieldwright.model.edges import Edges
from fieldwright.model.inputs import FieldwrightWarning, Floats, positive_number
from fieldwright.model.observations import Gaussian
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Power, Spectrum
from fieldwright.model.tomography import ParallelBeam
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.report import Report
from fieldwright.run.memory import room_for_nonlinear

# The link's value where the object has its typical density. Softplus bends near 1, so the larger
# this is, the more of the object is in its linear part.
TYPICAL_LINK_VALUE = 8.0
# Edges lift empty space by a share of the bend's width, so with them it must be narrower.
_TYPICAL_WITH_EDGES = 100.0

# Empty space settles slowly, far below zero, where it no longer changes the field.
_TOL = 0.15

# A large volume learns its spectrum from fewer, thicker slices: as few as these cells need.
_LEARNING_CELLS = 2**19
_FEWEST_THICK_SLICES = 16
_LEAST_MERGED = 4  # below this, a second run costs more than it saves

# It chooses the scale of its edges on so many neighbouring slices, if those are few of its own.
_SCALE_SLICES = 8

# With one seed for all runs, a run that is resumed meets the same prior.
_LEARNING: dict[str, Any] = {"samples": 0, "seed": 0, "path": None}
_COPY_STEPS = 12

# On a volume this large the spectrum takes ten times as long, so it must win by more than chance.
_HUGE_VOLUME, _HANDICAP = 2**23, 1.05


def usual_samples(grid: Grid) -> int:
    return 16 if grid.size <= 2**17 else 8 if grid.size < 2**21 else 4


def typical_density(sinogram: Floats, cell_size: float) -> float:
    """That of the uniform disc whose projections have the moments of the strongest slice's."""
    moments = []
    for plane in sinogram.reshape(-1, *sinogram.shape[-2:]):
        sizes = np.abs(plane[~np.isnan(plane)])
        if sizes.any():
            moments.append((np.mean(sizes**2), np.mean(sizes)))
    if not moments:
        raise ValueError("Every value of the sinogram is zero or missing. Check the file.")
    second, first = max(moments)
    width = sinogram.shape[-2] * cell_size
    return float(9 * math.pi**3 / 256 * (second / first) ** 2 / (first * width))


def slices_merged(grid: Grid) -> int:
    """How many slices are taken as one to learn the spectrum."""
    if grid.ndim < 3:
        return 1
    merged = min(grid.size // _LEARNING_CELLS, grid.shape[0] // _FEWEST_THICK_SLICES)
    return merged if merged >= _LEAST_MERGED else 1


def _thick_slices(
    beam: ParallelBeam, data: Floats, variance: float | Floats, merged: int
) -> Gaussian:
    """The mean of some slices' projections is the projection of their mean."""
    assert isinstance(beam.space, Grid)
    first = len(data) % merged // 2
    values, variances = pooled(
        data[first:], np.broadcast_to(variance, data.shape)[first:], 0, merged
    )
    return Gaussian(
        values, variances, beam._on_slices(len(values), merged * beam.space.cell_size[0])
    )


def _continued(table: Spectrum) -> Power:
    """Beyond its last bin, as a power law that does not rise."""
    last = table.k[-1]
    slope = min(math.log(table.power[-1] / table.power[-2]) / math.log(last / table.k[-2]), 0)

    def power(k: Floats) -> Floats:
        within = np.where(k > 0, np.clip(k, table.limits[0], last), 0)
        return table(within) * np.maximum(k / last, 1) ** slope

    return power


def _with_learning(result: Reconstruction, learned: Reconstruction, **settings: Any) -> Report:
    first, second = learned.report, result.report
    return dataclasses.replace(
        second,
        converged=first.converged and second.converged,
        cause=second.cause or first.cause,
        time=first.time + second.time,
        settings=second.settings | settings,
    )


def _filter_with_edges(
    beam: ParallelBeam,
    data: Floats,
    variance: float | Floats,
    link: LinkName,
    edges: Edges,
    options: dict[str, Any],
) -> Reconstruction:
    """Each scale that is tried needs a solve, which a large volume cannot afford."""
    grid, observed = beam.space, Gaussian(data, variance, beam)
    assert isinstance(grid, Grid)
    count = max(_SCALE_SLICES, _LEARNING_CELLS // math.prod(grid.shape[-2:]))
    if edges.scale is not None or grid.ndim < 3 or 2 * count > len(data):
        return nonlinear_filter(grid, [observed, edges], link, **options)
    room_for_nonlinear(grid, options.get("samples", 2), 8 * data.size)
    part, few = fullest_slices(data, count), beam._on_slices(count, grid.cell_size[0])
    some = Gaussian(data[part], np.broadcast_to(variance, data.shape)[part], few)
    with fit_check.deferred():
        learned = nonlinear_filter(few.space, [some, edges], link, **options | _LEARNING)
    edges = Edges(learned.report.settings["edge_scale"])
    result = nonlinear_filter(grid, [observed, edges], link, **options)
    return dataclasses.replace(result, report=_with_learning(result, learned))


def _filter(
    beam: ParallelBeam,
    data: Floats,
    variance: float | Floats,
    link: LinkName,
    options: dict[str, Any],
) -> Reconstruction:
    """Each step of the spectrum needs new draws, which a large volume cannot afford."""
    grid, observed = beam.space, Gaussian(data, variance, beam)
    assert isinstance(grid, Grid)
    if (merged := slices_merged(grid)) == 1 or "power" in options:
        return nonlinear_filter(grid, observed, link, **options)
    room_for_nonlinear(grid, options.get("samples", 2), 8 * data.size)
    thick = _thick_slices(beam, data, variance, merged)
    assert isinstance(thick.response, ParallelBeam)
    with fit_check.deferred():
        learned = nonlinear_filter(thick.response.space, thick, link, **options | _LEARNING)
    assert learned.spectrum is not None
    result = nonlinear_filter(grid, observed, link, power=_continued(learned.spectrum), **options)
    report = _with_learning(result, learned, slices_merged=merged)
    return dataclasses.replace(result, spectrum=learned.spectrum, report=report)


def held_out_errors(
    beam: ParallelBeam, sinogram: Floats, sigma: float | Floats, link: LinkName, maximum: Any
) -> dict[PriorName, float]:
    """The χ² of each prior's prediction on a small copy; empty if there can be none."""
    errors: dict[PriorName, float] = {}
    options: dict[str, Any] = _LEARNING | {
        "maximum": maximum,
        "max_steps": _COPY_STEPS,
        "threads": 1,
    }
    with warnings.catch_warnings(), fit_check.deferred():
        warnings.simplefilter("ignore", FieldwrightWarning)  # they would be of the copy
        if (copy := small_copy(beam, sinogram, sigma)) is not None:
            for prior in get_args(PriorName):
                found = reconstruct_sinogram(*copy[0], link, prior=prior, **options)
                errors[prior] = reduced_chi_squared(*copy[1], found.field)
    return errors


def chosen_prior(
    beam: ParallelBeam,
    sinogram: Floats,
    sigma: float | Floats,
    link: LinkName,
    *,
    prior: PriorName | None = None,
    like: Reconstruction | None = None,
    **options: Any,
) -> PriorName:
    """For the arguments of `reconstruct_sinogram`. Some can only be meant for the spectrum."""
    if prior is not None or like is not None:
        return prior or like.report.settings["prior"]  # type: ignore[union-attr]
    if options.get("sampler") or "power" in options or options.get("smoothness", 1) != 1:
        return "spectrum"
    errors = held_out_errors(beam, sinogram, sigma, link, options.get("maximum"))
    if errors and beam.space.size >= _HUGE_VOLUME:
        errors["spectrum"] *= _HANDICAP
    return min(errors, key=errors.__getitem__, default="spectrum")


def reconstruct_sinogram(
    beam: ParallelBeam,
    sinogram: Floats,
    sigma: float | Floats,
    link: LinkName = "softplus",
    *,
    maximum: float | None = None,
    prior: PriorName | None = None,
    sampler: Callable[[Grid, Any, LinkName], Reconstruction] | None = None,
    like: Reconstruction | None = None,
    **options: Any,
) -> Reconstruction:
    """The field is ``report.settings["scale"]`` × link(latent); for tanh that is ``maximum``.

    ``sigma`` is the noise's standard deviation, and ``options`` go to `nonlinear_filter`, unless a
    ``sampler`` takes its place. ``like`` is another slab of the scan, whose prior is held.
    """
    grid = beam.space
    assert isinstance(grid, Grid)
    others: dict[str, Any] = options | {"maximum": maximum, "sampler": sampler}
    prior = chosen_prior(beam, sinogram, sigma, link, prior=prior, like=like, **others)
    if link == "tanh":
        scale = positive_number(maximum, "maximum")
    elif like is not None:
        scale = like.report.settings["scale"]
    else:
        typical = _TYPICAL_WITH_EDGES if prior == "edges" else TYPICAL_LINK_VALUE
        scale = typical_density(sinogram, grid.cell_size[-1]) / typical
    held = {} if like is None else like.report.settings
    edges = Edges(held.get("edge_scale")) if prior == "edges" else None
    if edges is None and like is not None and like.spectrum is not None:
        options["power"] = _continued(like.spectrum)
    data, variance = sinogram / scale, np.square(sigma / scale)
    if sampler is not None:
        observed = Gaussian(data, variance, beam)
        result = sampler(grid, observed if edges is None else [observed, edges], link)
    elif edges is not None:
        result = _filter_with_edges(beam, data, variance, link, edges, {"tol": _TOL} | options)
    else:
        result = _filter(beam, data, variance, link, {"tol": _TOL} | options)

    # The identity has no unit of its own, so its latent field takes the data's.
    linear = link == "identity"
    names = ("field", "std", "samples") + ("latent", "latent_std") * linear
    arrays = {name: getattr(result, name) for name in names}
    changes = {name: scale * array for name, array in arrays.items() if array is not None}
    if linear and (table := result.spectrum) is not None:
        std = None if table.std is None else scale**2 * table.std
        changes["spectrum"] = Spectrum(
            table.k,
            scale**2 * table.power,
            std,
            limits=table.limits,
            log_covariance=table.log_covariance,
        )
    settings = result.report.settings
    if linear and edges is not None:
        settings["edge_scale"] *= scale
        if result.chain is not None:
            result.chain.traces["edge_scale"] *= scale
    elif linear and (chain := result.chain) is not None:
        given = {"given_power": scale**2 * chain.constants["given_power"]}
        changes["chain"] = dataclasses.replace(chain, constants=chain.constants | given)
    settings |= {"scale": 1.0 if linear else scale, "prior": prior}
    return dataclasses.replace(result, **changes)


def reduced_chi_squared(
    beam: ParallelBeam, sinogram: Floats, sigma: float | Floats, field: Floats
) -> float:
    """χ² over the number of measured values."""
    residual = (sinogram - (beam @ field.ravel()).reshape(sinogram.shape)) / sigma
    return float(np.nanmean(np.square(residual, out=residual)))

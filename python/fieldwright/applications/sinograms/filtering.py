"""From a sinogram to a field: the non-linear filter or a sampler, in units that suit its link."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fieldwright.applications.sinograms import LinkName
from fieldwright.methods.nonlinear import nonlinear_filter
from fieldwright.methods.posterior import fit_check
from fieldwright.model.inputs import Floats, positive_number
from fieldwright.model.observations import Gaussian
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Power, Spectrum
from fieldwright.model.tomography import ParallelBeam
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.memory import room_for_nonlinear

# The link's value where the object has its typical density. Softplus bends near 1, so the larger
# this is, the more of the object is in its linear part.
TYPICAL_LINK_VALUE = 8.0

# Empty space settles slowly, far below zero, where it no longer changes the field.
_TOL = 0.15

# A large volume learns its spectrum from fewer, thicker slices: as few as these cells need.
_LEARNING_CELLS = 2**19
_FEWEST_THICK_SLICES = 16
_LEAST_MERGED = 4  # below this, a second run costs more than it saves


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
    count = len(data) // merged
    first, shape = len(data) % merged // 2, (count, merged, *data.shape[1:])
    values, variances = (
        np.broadcast_to(array, data.shape)[first : first + count * merged].reshape(shape)
        for array in (data, variance)
    )
    seen = np.isfinite(values) & np.isfinite(variances)
    number = np.where(seen.any(axis=1), seen.sum(axis=1), np.nan)
    return Gaussian(
        values.sum(axis=1, where=seen) / number,
        variances.sum(axis=1, where=seen) / number**2,
        beam._on_slices(count, merged * beam.space.cell_size[0]),
    )


def _continued(table: Spectrum) -> Power:
    """Beyond its last bin, as a power law that does not rise."""
    last = table.k[-1]
    slope = min(math.log(table.power[-1] / table.power[-2]) / math.log(last / table.k[-2]), 0)

    def power(k: Floats) -> Floats:
        within = np.where(k > 0, np.clip(k, table.limits[0], last), 0)
        return table(within) * np.maximum(k / last, 1) ** slope

    return power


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
    # With one seed for all runs, a run that is resumed meets the same spectrum.
    loose: dict[str, Any] = options | {"samples": 2, "keep_samples": False, "seed": 0, "path": None}
    with fit_check.deferred():
        learned = nonlinear_filter(thick.response.space, thick, link, **loose)
    assert learned.spectrum is not None
    result = nonlinear_filter(grid, observed, link, power=_continued(learned.spectrum), **options)
    first, second = learned.report, result.report
    report = dataclasses.replace(
        second,
        converged=first.converged and second.converged,
        cause=second.cause or first.cause,
        time=first.time + second.time,
        settings=second.settings | {"slices_merged": merged},
    )
    return dataclasses.replace(result, spectrum=learned.spectrum, report=report)


def reconstruct_sinogram(
    beam: ParallelBeam,
    sinogram: Floats,
    sigma: float | Floats,
    link: LinkName = "softplus",
    *,
    maximum: float | None = None,
    sampler: Callable[[Grid, Gaussian, LinkName], Reconstruction] | None = None,
    like: Reconstruction | None = None,
    **options: Any,
) -> Reconstruction:
    """The field is ``report.settings["scale"]`` × link(latent); for tanh that is ``maximum``.

    ``sigma`` is the noise's standard deviation, and ``options`` go to `nonlinear_filter`, unless a
    ``sampler`` takes its place. ``like`` is another slab of the scan, whose prior is held.
    """
    grid = beam.space
    assert isinstance(grid, Grid)
    if link == "tanh":
        scale = positive_number(maximum, "maximum")
    elif like is not None:
        scale = like.report.settings["scale"]
    else:
        scale = typical_density(sinogram, grid.cell_size[-1]) / TYPICAL_LINK_VALUE
    if like is not None and like.spectrum is not None:
        options["power"] = _continued(like.spectrum)
    data, variance = sinogram / scale, np.square(sigma / scale)
    if sampler is None:
        result = _filter(beam, data, variance, link, {"tol": _TOL} | options)
    else:
        result = sampler(grid, Gaussian(data, variance, beam), link)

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
    if linear and (chain := result.chain) is not None:
        given = {"given_power": scale**2 * chain.constants["given_power"]}
        changes["chain"] = dataclasses.replace(chain, constants=chain.constants | given)
    result.report.settings["scale"] = 1.0 if linear else scale
    return dataclasses.replace(result, **changes)


def reduced_chi_squared(
    beam: ParallelBeam, sinogram: Floats, sigma: float | Floats, field: Floats
) -> float:
    """χ² over the number of measured values."""
    residual = (sinogram - (beam @ field.ravel()).reshape(sinogram.shape)) / sigma
    return float(np.nanmean(np.square(residual, out=residual)))

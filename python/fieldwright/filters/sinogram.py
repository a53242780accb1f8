"""From a sinogram to a field: the non-linear filter, in units that suit its link."""

import dataclasses
import math
from typing import Any, Literal

import numpy as np

from fieldwright.filters.nonlinear import nonlinear_filter
from fieldwright.model.inputs import Floats, positive_number
from fieldwright.model.observations import Gaussian
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Spectrum
from fieldwright.model.tomography import ParallelBeam
from fieldwright.results.reconstruction import Reconstruction

LinkName = Literal["softplus", "exp", "identity", "tanh"]

# The link's value where the object has its typical density. Softplus bends near 1, so the larger
# this is, the more of the object is in its linear part.
TYPICAL_LINK_VALUE = 8.0

# Empty space settles slowly, far below zero, where it no longer changes the field.
_TOL = 0.15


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


def reconstruct_sinogram(
    beam: ParallelBeam,
    sinogram: Floats,
    sigma: float | Floats,
    link: LinkName = "softplus",
    *,
    maximum: float | None = None,
    **options: Any,
) -> Reconstruction:
    """The field is ``report.settings["scale"]`` × link(latent); for tanh that is ``maximum``.

    ``sigma`` is the noise's standard deviation, and ``options`` go to `nonlinear_filter`.
    """
    grid = beam.space
    assert isinstance(grid, Grid)
    if link == "tanh":
        scale = positive_number(maximum, "maximum")
    else:
        scale = typical_density(sinogram, grid.cell_size[-1]) / TYPICAL_LINK_VALUE
    observed = Gaussian(sinogram / scale, np.square(sigma / scale), beam)
    options.setdefault("tol", _TOL)
    result = nonlinear_filter(grid, observed, link, **options)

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
    result.report.settings["scale"] = 1.0 if linear else scale
    return dataclasses.replace(result, **changes)


def reduced_chi_squared(
    beam: ParallelBeam, sinogram: Floats, sigma: float | Floats, field: Floats
) -> float:
    """χ² over the number of measured values."""
    residual = (sinogram - (beam @ field.ravel()).reshape(sinogram.shape)) / sigma
    return float(np.nanmean(np.square(residual, out=residual)))

"""The mean shear in each cell, and its shape noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fieldwright.applications.mass_maps.geometry import Cells, Layout
from fieldwright.applications.messages import assume
from fieldwright.model.inputs import Floats
from fieldwright.readers.shear_catalogues import Shapes

# The noise is measured in up to this many classes of weight, each good to 2% or better.
_CLASSES, _CLASS_SIZE = 16, 2500
_SAMPLED_ROWS = 200_000
# With fewer degrees of freedom within the cells, the scatter about zero is the better estimate.
_LEAST_FREEDOM = 1000


@dataclass(frozen=True)
class ShearMap:
    shear: Floats  # both components, with NaN in empty cells
    variance: Floats  # of each component; infinite in empty cells
    galaxies: Floats
    shape_noise: float  # of a component of one galaxy


def _variances_by_weight(squares: Floats, weights: Floats) -> Floats:
    """Weights are seldom quite inverse variances, so each class has its own mean square."""
    classes = int(np.clip(weights.size // _CLASS_SIZE, 1, _CLASSES))
    some = weights[:: 1 + weights.size // _SAMPLED_ROWS]
    edges = np.unique(np.quantile(some, np.arange(1, classes) / classes, method="lower"))
    labels = np.searchsorted(edges[edges < weights.max()], weights)
    return (np.bincount(labels, weights**2 * squares) / np.bincount(labels, weights**2))[labels]


def _estimated_variances(
    shear: NDArray[np.complex128], weights: Floats, cells: Cells, means: NDArray[np.complex128]
) -> Floats:
    """Their level comes from the scatter within the cells, in which the map has no part."""
    totals = np.bincount(cells, weights)
    variances = _variances_by_weight(np.abs(shear) ** 2 / 2, weights)
    if cells.size - np.count_nonzero(totals) < min(_LEAST_FREEDOM, cells.size / 2):
        return variances
    found = weights @ np.abs(shear - means[cells]) ** 2 / 2
    expected = (weights * (1 - weights / totals[cells])) @ variances
    return variances * (found / expected if found > 1e-20 * expected else 0)


def bin_shapes(shapes: Shapes, layout: Layout, noise: float | None) -> ShearMap:
    cells, size, shape = layout.cells, layout.space.size, layout.space.shape
    shear, weights = shapes.shear * np.exp(2j * layout.turns), shapes.weights / shapes.weights.max()
    totals = np.bincount(cells, weights, size)
    seen = totals > 0
    shares = weights / np.where(seen, totals, 1)[cells]
    means = np.array([np.bincount(cells, shares * part, size) for part in (shear.real, shear.imag)])
    if noise is None:
        variances = _estimated_variances(shear, weights, cells, means[0] + 1j * means[1])
        if not variances.all():
            raise ValueError(
                "The ellipticities do not scatter, so their noise cannot be estimated. Check "
                "--columns, or give --noise."
            )
    else:
        variances = np.full(cells.size, noise**2)
    level = float(np.average(variances, weights=weights**2)) ** 0.5
    effective = weights.sum() ** 2 / (weights @ weights)
    area = seen.sum() * layout.space.cell_volume * (180 / np.pi) ** 2
    source = "from the scatter within the cells; --noise sets it" if noise is None else "as given"
    assume(
        f"The shape noise is {level:.3g} in each component, {source}. The cells with galaxies "
        f"cover {area:.4g} deg², with {effective / area / 3600:.3g} effective galaxies per arcmin²."
    )
    return ShearMap(
        np.where(seen, means, np.nan).reshape(2, *shape),
        np.where(seen, np.bincount(cells, shares**2 * variances, size), np.inf).reshape(shape),
        np.bincount(cells, minlength=size).astype(float).reshape(shape),
        level,
    )

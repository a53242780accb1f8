"""The simplest estimate of δ, and the measures by which Kitaura et al. (2010) judge estimates."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.model.inputs import Floats, finite_array, is_missing, positive_number, real_array
from fieldwright.model.observations import Poisson, observation_list
from fieldwright.model.responses import Beam
from fieldwright.model.spaces import Space, require_shape, require_space


def inverse_weighting(observed: Poisson | Sequence[Poisson], *, unseen: float = 0.0) -> Floats:
    """The simplest estimate of δ, with no filtering: counts / expected − 1.

    Parameters
    ----------
    observed
        `Poisson` counts, or a list of them to take together.
    unseen
        The value of cells that no catalogue sees.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> print(fw.density.inverse_weighting(fw.Poisson([2, 6, 0], [4, 4, 0])))
    [-0.5  0.5  0. ]
    """
    totals: list[Floats] = []
    for item in observation_list(observed):
        if not isinstance(item, Poisson) or item.response is not None or item.background.any():
            raise TypeError("Inverse weighting takes Poisson counts in cells, with no background.")
        if totals and item.counts.shape != totals[0].shape:
            raise ValueError(
                "The catalogues have counts of different shapes. Bin them on one grid."
            )
        totals = totals or [np.zeros(item.counts.shape) for _ in range(2)]
        seen = ~(is_missing(item.counts) | is_missing(item.expected) | (item.expected == 0))
        for total, part in zip(totals, (item.counts, item.expected), strict=True):
            np.add(total, part, out=total, where=seen)
    contrast, expected = totals
    contrast -= expected
    np.divide(contrast, expected, out=contrast, where=expected > 0)
    np.copyto(contrast, real_array(unseen, "unseen"), where=expected <= 0)
    return contrast


def matching_fields(estimate: ArrayLike, truth: ArrayLike) -> tuple[Floats, Floats]:
    first, second = finite_array(estimate, "estimate"), finite_array(truth, "truth")
    if first.shape != second.shape or first.size == 0:
        raise ValueError(
            f"estimate and truth must have one shape, not {first.shape} and {second.shape}."
        )
    return first.ravel(), second.ravel()


def correlation(estimate: ArrayLike, truth: ArrayLike) -> float:
    """The correlation Σ ab / √(Σ a² Σ b²) of two fields (Kitaura et al. 2010).

    Unlike Pearson's coefficient, it does not remove the means.

    Parameters
    ----------
    estimate, truth
        Two density contrasts of one shape.

    Returns
    -------
    float
        NaN if a field is zero.

    Examples
    --------
    >>> round(fw.density.correlation([1.0, 0.0], [3.0, 4.0]), 3)
    0.6
    """
    first, second = matching_fields(estimate, truth)
    norms = float(np.linalg.norm(first) * np.linalg.norm(second))
    return float(first @ second) / norms if norms else math.nan


def euclidean_distance(estimate: ArrayLike, truth: ArrayLike) -> float:
    """The rms difference of two fields (Kitaura et al. 2010).

    Parameters
    ----------
    estimate, truth
        Two density contrasts of one shape.

    Returns
    -------
    float

    Examples
    --------
    >>> fw.density.euclidean_distance(np.zeros(4), np.full(4, 0.5))
    0.5
    """
    first, second = matching_fields(estimate, truth)
    return float(np.linalg.norm(first - second)) / math.sqrt(first.size)


def smooth(space: Space, field: ArrayLike, radius: float) -> Floats:
    """Convolve a field with a Gaussian.

    Parameters
    ----------
    space, field
        A `Grid` or a `Sphere`, and a complete field on it.
    radius
        The Gaussian's standard deviation: in the box's unit, or in radians.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> spike = np.eye(32)[16]
    >>> smoothed = fw.density.smooth(fw.Grid(32, 32.0), spike, radius=2.0)
    >>> print(smoothed.max().round(2), smoothed.sum().round(2))
    0.2 1.0
    """
    require_space(space)
    require_shape(space, np.shape(field), "field")
    beam = Beam(space, positive_number(radius, "radius") * math.sqrt(8 * math.log(2)))
    return (beam @ finite_array(field, "field").ravel()).reshape(space._local_shape)


class OnePoint(NamedTuple):
    """The distribution of log(1 + δ) over the cells.

    ``cells`` counts those between the ``edges``, and ``density`` is that as a probability density.
    ``kurtosis`` is the excess over a Gaussian's. ``empty`` cells, with δ ≤ −1, are left out of all.
    """

    edges: Floats
    cells: Floats
    density: Floats
    mean: float
    variance: float
    skewness: float
    kurtosis: float
    empty: int


def one_point(field: ArrayLike, *, width: float = 0.2) -> OnePoint:
    """The distribution of log(1 + δ) over the cells of a field.

    Parameters
    ----------
    field
        The contrast δ.
    width
        The width of the histogram's bins, in log(1 + δ).

    Returns
    -------
    OnePoint
        The histogram, with its skewness and kurtosis.

    Examples
    --------
    >>> delta = np.expm1(np.random.default_rng(1).normal(0, 0.5, 10_000))
    >>> round(fw.density.one_point(delta).variance, 2)
    0.25
    """
    values, width = finite_array(field, "field"), positive_number(width, "width")
    logarithms = np.log1p(values[values > -1])
    if logarithms.size == 0:
        raise ValueError("field has no cell with δ > −1. Give the density contrast.")
    first, last = np.floor(np.array([logarithms.min(), logarithms.max()]) / width)
    if last - first > 1e7:
        raise ValueError(f"A width of {width:g} makes {last - first:.0e} bins. Use a larger one.")
    cells = np.bincount((np.floor(logarithms / width) - first).astype(int)).astype(np.float64)
    deviations = logarithms - logarithms.mean()
    second, third, fourth = (float(np.mean(deviations**order)) for order in (2, 3, 4))
    return OnePoint(
        edges=width * np.arange(first, last + 2),
        cells=cells,
        density=cells / (width * logarithms.size),
        mean=float(logarithms.mean()),
        variance=second,
        skewness=third / second**1.5 if second else math.nan,
        kurtosis=fourth / second**2 - 3 if second else math.nan,
        empty=values.size - logarithms.size,
    )

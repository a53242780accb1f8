"""An estimate against the truth, cell by cell."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.surveys.measures import correlation, euclidean_distance, matching_fields

# Cells of lower density, which may be zero or negative, are shown at this edge.
_LEAST_DENSITY = 0.01


def plot_cell_to_cell(estimate: ArrayLike, truth: ArrayLike, *, axes: Any = None) -> Any:
    """The joint histogram of two density contrasts, as in Fig. 4 of Kitaura et al. (2010).

    Parameters
    ----------
    estimate, truth
        Two density contrasts of one shape.
    axes
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> truth = np.expm1(rng.normal(0, 0.5, 1000))
    >>> axes = fw.plots.plot_cell_to_cell(rng.normal(truth, 0.1), truth)
    """
    from matplotlib.colors import LogNorm

    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    found, true = (
        np.maximum(1 + each, _LEAST_DENSITY) for each in matching_fields(estimate, truth)
    )
    ends = np.array([min(found.min(), true.min()) / 1.1, max(found.max(), true.max()) * 1.1])
    edges = np.geomspace(ends[0], ends[1], 80)
    cells = np.histogram2d(found, true, (edges, edges))[0]
    drawn = axes.pcolormesh(edges, edges, np.ma.masked_equal(cells, 0), norm=LogNorm())
    axes.figure.colorbar(drawn, ax=axes, label="cells", shrink=0.8)
    axes.plot(ends, ends, "r-", linewidth=0.8)
    label = f"r = {correlation(estimate, truth):.3f}\nD = {euclidean_distance(estimate, truth):.3f}"
    axes.text(0.04, 0.96, label, transform=axes.transAxes, va="top")
    axes.set(xscale="log", yscale="log", xlabel="true 1 + δ", ylabel="estimated 1 + δ", aspect=1)
    return axes

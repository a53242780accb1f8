"""Functions of distance alone, averaged over cells."""

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid


def fine_edges(farthest: float, grid: Grid, steps_per_cell: int) -> Floats:
    """Of shells from the observer to beyond the last cell that the survey touches."""
    step = min(grid.cell_size) / steps_per_cell
    return step * np.arange(np.ceil((farthest + 2 * max(grid.cell_size)) / step) + 1)


def midpoints(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def cell_averages(edges: Floats, values: Floats, grid: Grid) -> Floats:
    """From values in the shells of `fine_edges`, their means in cells centred on each shell.

    A cube is taken as a Gaussian of its second moment, which ends where its corners do. In three
    dimensions that smooths r f(r), continued as an odd function.
    """
    from scipy.ndimage import gaussian_filter1d

    radii = midpoints(edges)
    width = np.sqrt(np.mean(np.square(grid.cell_size)) / 12) / edges[1]
    odd = np.concatenate([-(radii * values)[..., ::-1], radii * values], axis=-1)
    smooth = gaussian_filter1d(odd, width, truncate=3.3, mode="constant")
    return np.asarray(np.maximum(smooth[..., radii.size :] / radii, 0))


def in_cells(edges: Floats, values: Floats, grid: Grid) -> Floats:
    """The value of the shell that holds each cell's centre; zero beyond the last."""
    x, y, z = grid.centres()
    table, across, field = np.r_[values, 0], (y**2 + z**2)[0], np.empty(grid._local_shape)
    for plane, at in zip(field, x.flat, strict=True):
        table.take((np.sqrt(at**2 + across) / edges[1]).astype(np.intp), out=plane, mode="clip")
    return field

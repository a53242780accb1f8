"""Pictures of results."""

from fieldwright.plots.cells import plot_cell_to_cell
from fieldwright.plots.chains import plot_spectrum, plot_traces
from fieldwright.plots.pictures import save_picture

__all__ = ["plot_cell_to_cell", "plot_spectrum", "plot_traces", "save_picture"]

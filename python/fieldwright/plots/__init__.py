"""Pictures of results."""

from typing import TYPE_CHECKING

from fieldwright import _lazy

if TYPE_CHECKING:
    from fieldwright.plots.cells import plot_cell_to_cell
    from fieldwright.plots.chains import plot_spectrum, plot_traces
    from fieldwright.plots.gains import plot_gains
    from fieldwright.plots.pictures import save_picture

_lazy.export(
    __name__,
    {
        "cells": "plot_cell_to_cell",
        "chains": "plot_spectrum plot_traces",
        "gains": "plot_gains",
        "pictures": "save_picture",
    },
)

__all__ = ["plot_cell_to_cell", "plot_gains", "plot_spectrum", "plot_traces", "save_picture"]

"""The panels that show the residuals of a fit, and its verdict."""

import re
import textwrap
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.plots.page import LITERAL, leave_blank
from fieldwright.results.fit import Fit, headline

LABEL = "(data − model) / noise"
# The same for every result, so that a wrong noise shows as a pale or a saturated panel.
COLOURS: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -4, "vmax": 4}

MOST_VALUES = 2**20
_FARTHEST = 12.0  # larger residuals are counted in the last bins


def draw_points(axes: Any, places: Any, residuals: Floats) -> None:
    axes.plot(places, residuals, ".", color="0.3", markersize=2)
    axes.axhspan(-1, 1, color="C0", alpha=0.2, linewidth=0)
    axes.set(title="Residuals", ylabel=LABEL)


def _draw_histogram(axes: Any, residuals: Floats) -> None:
    """The field takes up part of the noise, which narrows it."""
    values = residuals[np.isfinite(residuals)]
    values = values[:: 1 + values.size // MOST_VALUES]
    reach = float(np.clip(np.abs(values).max(initial=0), 4, _FARTHEST))
    edges = np.linspace(-reach, reach, int(np.clip(2 * values.size**0.5, 16, 80)))
    counts = np.histogram(values.clip(-reach, reach), edges)[0]
    axes.stairs(counts, edges, fill=True, color="0.65", label="residuals")
    places = np.linspace(-reach, reach, 200)
    normal = values.size * (edges[1] - edges[0]) * np.exp(-(places**2) / 2) / np.sqrt(2 * np.pi)
    axes.plot(places, normal, "k--", linewidth=1, label="Gaussian noise")
    axes.set_ylim(0.5, 5 * max(counts.max(), normal.max(), 1))
    axes.set(xlabel=LABEL, ylabel="data", yscale="log")
    axes.legend(loc="upper right", fontsize="small")


def draw_verdict(axes: Any, fit: Fit | None, *, histogram: bool = True) -> None:
    if fit is None:
        leave_blank(axes, "The file has no fit check.")
        return
    if histogram:
        _draw_histogram(axes, fit.residuals)
    else:
        axes.set_axis_off()
    title = "\n".join(
        textwrap.fill(part, 34) for part in re.split(r"(?<=:) | (?=\()", headline(fit))
    )
    axes.set_title(title, color="C2" if fit.ok else "C3", **LITERAL)

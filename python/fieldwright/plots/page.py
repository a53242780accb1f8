"""What the commands' pictures share."""

import warnings
from pathlib import Path
from typing import Any

from fieldwright.plots.layout import arrange
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.record import whole_or_not_at_all

UNSEEN_COLOUR = "0.75"
MOST_POINTS = 20_000

# For text from users' files, in which $, _ and \ are only characters.
LITERAL = {"parse_math": False, "usetex": False}

# Cells stay sharp. Colouring after the resampling gives the same picture sooner.
SHARP = {"interpolation": "nearest", "interpolation_stage": "data"}

_LONGEST_LABEL = 120
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PNG = {"compress_level": 3}  # the last of zlib's quick levels


def label_text(text: str) -> str:
    shown = "".join(character if character.isprintable() else "?" for character in text)
    return shown if len(shown) <= _LONGEST_LABEL else f"{shown[:_LONGEST_LABEL]}…"


def leave_blank(axes: Any, reason: str) -> None:
    axes.set_axis_off()
    axes.text(0.5, 0.5, reason, ha="center", transform=axes.transAxes)


def _plain_powers(axis: Any) -> None:
    """10³ in Unicode: the parser of formulae takes a tenth of a second to start."""
    from matplotlib.ticker import LogFormatter

    class Powers(LogFormatter):
        def __call__(self, x: float, pos: int | None = None) -> str:
            if not super().__call__(x, pos):  # which decides on the ticks that get a label
                return ""
            factor, exponent = f"{x:.6e}".split("e")
            power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
            return power if float(factor) == 1 else f"{float(factor):g}×{power}"

    axis.set_major_formatter(Powers())
    axis.set_minor_formatter(Powers(labelOnlyBase=False))


def finish_page(figure: Any, title: str, result: Reconstruction, *, dpi: int) -> Any:
    from matplotlib.ticker import LogLocator

    every_axis = (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis))
    logarithmic = [axis for axis in every_axis if axis.get_scale() == "log"]
    for axis in logarithmic:
        _plain_powers(axis)
        if axis.axis_name == "x":  # on a short range, more minor labels would overlap
            axis.set_minor_locator(LogLocator(subs=(2, 5)))
    state = "" if result.report.converged else " (NOT converged)"
    figure.suptitle(label_text(title) + state, y=0.995, **LITERAL)
    arrange(figure)
    for axis in logarithmic:  # matplotlib would also build the ticks that lie out of view
        low, high = sorted(axis.get_view_interval())
        axis.set_ticks([at for at in axis.get_minorticklocs() if low <= at <= high], minor=True)
    figure.set_dpi(dpi)
    return figure


def save_page(figure: Any, path: Path, kind: str = "png") -> None:
    options = {"pil_kwargs": dict(_PNG)} if kind == "png" else {}
    with whole_or_not_at_all(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(temporary, format=kind, dpi=figure.dpi, **options)

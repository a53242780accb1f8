"""What the commands' pictures share."""

import warnings
from pathlib import Path
from typing import Any

from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.record import whole_or_not_at_all

UNSEEN_COLOUR = "0.75"
MOST_POINTS = 20_000

# For text from users' files, in which $, _ and \ are only characters.
LITERAL = {"parse_math": False, "usetex": False}

_LONGEST_LABEL = 120


def label_text(text: str) -> str:
    shown = "".join(character if character.isprintable() else "?" for character in text)
    return shown if len(shown) <= _LONGEST_LABEL else f"{shown[:_LONGEST_LABEL]}…"


def save_page(figure: Any, title: str, result: Reconstruction, path: Path, *, dpi: int) -> None:
    from matplotlib.ticker import LogLocator

    for axes in figure.axes:
        if axes.get_xscale() == "log":  # on a short range, more minor labels would overlap
            axes.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
    state = "" if result.report.converged else " (NOT converged)"
    figure.suptitle(label_text(title) + state, **LITERAL)
    with whole_or_not_at_all(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure.savefig(temporary, format="png", dpi=dpi)

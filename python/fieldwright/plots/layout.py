"""Places a page's panels in one pass.

matplotlib's constrained layout measures every text several times and draws the page twice, which
takes longer than a small problem's solve. Here the margins follow from the labels' lengths.
"""

from typing import Any

import numpy as np

# In units of the font's size.
_DIGIT = 0.64
_LINE = 1.45
_TICKS = 0.8  # with the gap to their labels
_GAP = 0.6
_BAR = 1.2

_SHORTEST_BAR, _LONGEST_BAR = 0.3, 0.75  # of its panel's height


def new_page(size: tuple[float, float], rows: int, columns: int) -> tuple[Any, Any]:
    """The figure, and its panels by row and column."""
    from fieldwright.plots.figure import Page

    manual: Any = "none"  # whatever the user's settings say
    figure = Page(figsize=size, layout=manual)
    return figure, figure.subplots(rows, columns)


def add_colour_bar(image: Any) -> Any:
    figure = image.axes.figure
    bar = figure.colorbar(image, cax=figure.add_axes((0, 0, _BAR / 100, 0.3)))
    bar.ax.yaxis.set_offset_position("left")
    return bar


def _tick_labels(axis: Any) -> list[str]:
    low, high = sorted(axis.get_view_interval())
    places = axis.get_majorticklocs()
    labels = axis.get_major_formatter().format_ticks(places)
    if axis.get_scale() == "log":
        minor = axis.get_minorticklocs()
        places, labels = [*places, *minor], labels + axis.get_minor_formatter().format_ticks(minor)
    return [label for place, label in zip(places, labels, strict=True) if low <= place <= high]


def _celestial_digits(axes: Any) -> float:
    """Degrees and minutes, and seconds and their fractions as the field narrows."""
    degrees = np.linalg.norm(axes.wcs.pixel_scale_matrix[:, 1]) * np.ptp(axes.get_ylim())
    return float(6 + np.clip(-1.7 * np.log10(degrees), 0, 10))


def _beside(axes: Any) -> float:
    """The width of the vertical axis's ticks and name. A new size may add a digit to the ticks."""
    if hasattr(axes, "coords"):
        return _TICKS + _DIGIT * _celestial_digits(axes) + 2 * _LINE
    longest = max(map(len, _tick_labels(axes.yaxis)), default=0)
    return _TICKS + _DIGIT * (longest + 1) + _LINE * bool(axes.get_ylabel())


def _bar_of(axes: Any) -> Any:
    return next((image.colorbar.ax for image in axes.images if image.colorbar), None)


def _margins(axes: Any) -> list[float]:
    """Left, right, below and above."""
    bar = _bar_of(axes)
    right = 3 * _DIGIT if bar is None else 2 * _GAP + _BAR + _beside(bar)
    above = _GAP + _LINE * (1 + axes.get_title().count("\n"))
    if not axes.axison:
        return [0, right, 0, above]
    left, lines = _beside(axes), 1
    if not hasattr(axes, "coords"):
        lines += max((label.count("\n") for label in _tick_labels(axes.xaxis)), default=0)
        if axes.yaxis.get_major_formatter().get_offset():  # which the title may have to clear
            above += _LINE
        else:  # this spares the search for what it has to clear
            axes.set_title(axes.get_title(), y=1, color=axes.title.get_color())
    return [left, right, _TICKS + _LINE * (lines + 1), above]


def arrange(figure: Any) -> None:
    """Panels line up in rows and columns, under the page's title and above its caption."""
    from matplotlib import rcParams

    em = rcParams["font.size"] / 72 / figure.get_size_inches()  # as shares of width and height
    panels = [axes for axes in figure.axes if axes.get_subplotspec() is not None]
    places = [axes.get_subplotspec().get_geometry() for axes in panels]
    rows, columns = places[0][:2]
    margins = np.zeros((rows * columns, 4))
    margins[[place[2] for place in places]] = [_margins(axes) for axes in panels]
    margins = (margins.reshape(rows, columns, 4) + _GAP / 2) * np.repeat(em, 2)
    across, down = margins[..., :2].max(axis=0), margins[..., 2:].max(axis=1)
    top, bottom = 1 - 1.4 * _LINE * em[1], 1.4 * _LINE * em[1] * bool(figure.get_supxlabel())
    width = max(1 - across.sum(), 0.1) / columns
    height = max(top - bottom - down.sum(), 0.1) / rows
    for axes, place in zip(panels, places, strict=True):
        row, column = divmod(place[2], columns)
        x = across[:column].sum() + column * width + across[column, 0]
        y = top - down[:row].sum() - down[row, 1] - (row + 1) * height
        axes.set_position((x, y, width, height))
        if (bar := _bar_of(axes)) is not None:
            image = axes.get_position()  # which its aspect may have shrunk
            length = np.clip(image.height, _SHORTEST_BAR * height, _LONGEST_BAR * height)
            start = image.x1 + 2 * _GAP * em[0], y + (height - length) / 2
            bar.set_position((*start, _BAR * em[0], length))

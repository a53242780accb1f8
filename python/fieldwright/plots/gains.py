"""The gains of an interferometer's stations, over time and station by station."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fieldwright.plots.page import LITERAL, MOST_POINTS, label_text
from fieldwright.results.gains import Gains
from fieldwright.results.reconstruction import Reconstruction

_MOST_NAMES = 32
_MOST_ERROR_BARS = 1000


def draw_gains(panels: Sequence[Any], gains: Gains) -> None:
    """On four axes. Those by station are the legend of those by time."""
    some = slice(None, None, 1 + gains.amplitude.size // MOST_POINTS)
    hours = gains.times.mean(axis=1) / 3600
    timed = np.isfinite(hours).all()
    places = (hours - 24 * (hours.min() // 24) if timed else np.arange(hours.size))[some]
    named = range(0, len(gains.stations), 1 + len(gains.stations) // _MOST_NAMES)
    for title, label, (values, errors), (by_time, by_station) in (
        ("Gain amplitudes", "|g|", np.array([gains.amplitude, gains.amplitude_std]), panels[:2]),
        ("Gain phases", "degrees", np.degrees([gains.phase, gains.phase_std]), panels[2:]),
    ):
        for number, (own, error) in enumerate(zip(values[some].T, errors[some].T, strict=True)):
            style = {"color": f"C{number % 10}", "markersize": 4, "markeredgewidth": 0}
            bars = error if values.size <= _MOST_ERROR_BARS else None
            by_time.errorbar(places, own, bars, fmt="o", elinewidth=0.7, **style)
            by_station.plot(number + np.linspace(-0.3, 0.3, own.size), own, "o", **style)
        by_time.set(title=title, xlabel="time [h]" if timed else "interval", ylabel=label)
        by_station.set(title=f"{title}, by station", ylabel=label)
        names = [label_text(gains.stations[number]) for number in named]
        by_station.set_xticks(named, names, rotation=90 * (len("".join(names)) > 40), **LITERAL)


def plot_gains(result: Reconstruction, *, figure: Any = None) -> Any:
    """The amplitudes and phases of the stations' gains, with their uncertainties.

    Parameters
    ----------
    result
        The result of a method that self-calibrated.
    figure
        The matplotlib figure to draw on; by default a new one.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> rng, pairs = np.random.default_rng(1), np.transpose(np.triu_indices(8, 1))
    >>> places, gains = rng.uniform(-1.5, 1.5, (8, 2)), np.exp(1j * rng.normal(size=8))
    >>> grid, (p, q) = fw.Grid((8, 8)), pairs.T
    >>> array = fw.responses.Interferometer(grid, *(places[p] - places[q]).T, stations=pairs)
    >>> image = np.outer(np.hanning(8), np.hanning(8)) ** 2
    >>> noise = rng.normal(0, 0.1, (28, 2)) @ [1, 1j]
    >>> data = gains[p] * gains[q].conj() * array.visibilities(image) + noise
    >>> observed = fw.Gaussian(data, 0.1**2, array)
    >>> result = fw.nonlinear_filter(grid, observed, self_calibrate=True, samples=4, seed=1)
    >>> figure = fw.plots.plot_gains(result)
    """
    if result.gains is None:
        raise ValueError("This result has no gains. Give one that was self-calibrated.")
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(10, 7), layout="constrained")
    draw_gains(figure.subplots(2, 2).ravel(), result.gains)
    return figure

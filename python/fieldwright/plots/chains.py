"""An inferred spectrum with its bands, and a chain's traces."""

from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.model.polarisation import PolarisedSpectrum
from fieldwright.model.spaces import Sphere
from fieldwright.results.polarised_chain import PolarisedChain
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.spectrum_chain import SpectrumChain

_MOST_PANELS = 4  # for each trace
_QUANTILES, _DEVIATIONS = (0.025, 0.16, 0.5, 0.84, 0.975), (-2, -1, 0, 1, 2)


def _levels(result: Reconstruction, name: str) -> tuple[Floats, Floats]:
    """The k of each bin, and five quantiles of its power. ``name`` is empty for a scalar."""
    chain, spectrum = result.chain, result.spectrum
    if isinstance(spectrum, PolarisedSpectrum) and spectrum.std is not None:
        row = spectrum.names.index(name)
        if isinstance(chain, PolarisedChain):
            return chain.k, np.quantile(chain.power[:, :, row], _QUANTILES, (0, 1))
        power, spread = spectrum.power[row], np.outer(_DEVIATIONS, spectrum.std[row])
        if name[0] != name[1]:
            return spectrum.k, power + spread
        logarithms = np.divide(spread, power, out=np.zeros(spread.shape), where=power > 0)
        return spectrum.k, power * np.exp(logarithms.clip(-100, 100))
    if isinstance(chain, SpectrumChain):
        return chain.k, np.quantile(chain.power, _QUANTILES, (0, 1))
    if spectrum is None:
        raise ValueError("This result has no inferred spectrum. Give one that has.")
    log_std = np.zeros(spectrum.k.shape)
    if spectrum.log_covariance is not None:
        log_std = np.sqrt(spectrum.log_covariance.diagonal())
    elif spectrum.std is not None:
        np.divide(spectrum.std, spectrum.power, out=log_std, where=spectrum.power > 0)
    return spectrum.k, spectrum.power * np.exp(np.outer(_DEVIATIONS, log_std))


def draw_bands(axes: Any, result: Reconstruction, name: str, colour: str) -> tuple[Floats, Floats]:
    """Of one spectrum. It returns the k that are shown, and the median there."""
    k, levels = _levels(result, name)
    shown = k >= 2 if name not in ("", "TT") else k > 0
    k, on_sphere = k[shown], isinstance(result.space, Sphere)
    levels = levels[:, shown] * (k * (k + 1) / (2 * np.pi) if on_sphere else 1)
    for outer, alpha, label in ((0, 0.2, "95%"), (1, 0.4, "68%")):
        style = {"color": colour, "alpha": alpha, "linewidth": 0, "label": None if name else label}
        axes.fill_between(k, levels[outer], levels[4 - outer], **style)
    axes.plot(k, levels[2], colour, label=name or "median")
    return k, levels[2]


def fit_to_medians(axes: Any, medians: Floats) -> None:
    """The bands of unmeasured scales would hide the rest."""
    if (medians := medians[medians > 0]).size:
        axes.set_ylim(max(medians.min() / 30, medians.max() * 1e-16), medians.max() * 30)


def plot_spectrum(result: Reconstruction, *, truth: Any = None, axes: Any = None) -> Any:
    """The median power with its 68% and 95% bands; on the sphere, as ℓ(ℓ + 1) C_ℓ / 2π.

    Parameters
    ----------
    result
        The result of a method that infers the spectrum. For a polarised sky, TT, EE and BB are
        drawn.
    truth
        A function of k to compare with. For a polarised sky it gives a row for each.
    axes
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> grid, power = fw.Grid(128, 128.0), lambda k: 10 / (1 + (5 * k) ** 2) ** 2
    >>> data = np.random.default_rng(1).normal(fw.draw_field(grid, power, seed=1), 0.1)
    >>> result = fw.critical_filter(grid, fw.Gaussian(data, 0.1**2), smoothness=1)
    >>> axes = fw.plots.plot_spectrum(result, truth=power)
    """
    chain, spectrum, on_sphere = result.chain, result.spectrum, isinstance(result.space, Sphere)
    names = [""]
    if isinstance(spectrum, PolarisedSpectrum):
        names = [name for name in spectrum.names if name[0] == name[1]]
    _levels(result, names[0])  # which refuses before a figure is made
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    medians = []
    for row, name in enumerate(names):
        k, median = draw_bands(axes, result, name, f"C{row}")
        medians.append(median)
        factor = k * (k + 1) / (2 * np.pi) if on_sphere else 1
        if isinstance(chain, SpectrumChain) and "prior" in chain.constants:
            given = factor * chain.constants["given_power"][chain.k > 0]
            axes.plot(k, given, "k--", linewidth=1, label="given")
        if truth is not None:
            true = truth(k)[row] if name else truth(k)
            axes.plot(k, factor * true, "C3", linewidth=1, label=None if row else "truth")
    if on_sphere:
        axes.set(xlabel="ℓ", ylabel="ℓ(ℓ + 1) C_ℓ / 2π", yscale="log")
    else:
        axes.set(xlabel="k", ylabel="P(k)", xscale="log", yscale="log")
        axes.tick_params(axis="x", which="minor", labelbottom=k.size and k[-1] < 10 * k[0])
    if chain is None:
        fit_to_medians(axes, np.concatenate(medians))
    axes.legend()
    return axes


def plot_traces(result: Reconstruction, *, figure: Any = None) -> Any:
    """Plot a sampler's quantities against the step, to see whether the chains have mixed.

    For a quantity with many entries, the one that mixes most slowly and a few more are drawn.

    Parameters
    ----------
    result
        The result of a sampler.
    figure
        The matplotlib figure to draw on; by default a new one.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> grid, power = fw.Grid(128, 128.0), lambda k: 10 / (1 + (5 * k) ** 2) ** 2
    >>> data = np.random.default_rng(1).normal(fw.draw_field(grid, power, seed=1), 0.1)
    >>> result = fw.gibbs_sample(grid, fw.Gaussian(data, 0.1**2), power, steps=400, bins=4, seed=2)
    >>> figure = fw.plots.plot_traces(result)
    """
    chain = result.chain
    if chain is None:
        raise ValueError("This result has no chain. Give one from a sampler.")
    panels = []
    for name, trace in chain.traces.items():
        flat = trace.reshape(*trace.shape[:2], -1)
        sizes = np.nan_to_num(np.ravel(chain.effective_size[name]), nan=np.inf)
        spread = np.linspace(0, sizes.size - 1, _MOST_PANELS - 1).astype(int)
        for entry in np.union1d(spread, sizes.argmin()):
            label = name if trace.ndim == 2 else f"{name} {entry}"
            panels.append((label, flat[..., entry], sizes[entry]))
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(9, 0.5 + 1.3 * len(panels)), layout="constrained")
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (label, values, size) in zip(column, panels, strict=True):
        axes.plot(values.T, linewidth=0.6)
        axes.set_ylabel(label, rotation=0, horizontalalignment="right")
        axes.set_title(f"effective size {size:.0f}" * bool(np.isfinite(size)), loc="right", size=8)
    column[-1].set_xlabel("step")
    return figure

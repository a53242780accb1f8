"""An inferred spectrum with its bands, and a chain's traces."""

from typing import Any

import numpy as np

from fieldwright.model.spaces import Sphere
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.spectrum_chain import SpectrumChain

_MOST_PANELS = 4  # for each trace


def plot_spectrum(result: Reconstruction, *, truth: Any = None, axes: Any = None) -> Any:
    """The median power with its 68% and 95% bands; on the sphere, as ℓ(ℓ + 1) C_ℓ / 2π.

    Parameters
    ----------
    result
        Of a method that infers the spectrum.
    truth
        A function of k to compare with.
    axes
        The matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    chain, spectrum = result.chain, result.spectrum
    if isinstance(chain, SpectrumChain):
        k, levels = chain.k, np.quantile(chain.power, [0.025, 0.16, 0.5, 0.84, 0.975], (0, 1))
    elif spectrum is not None and spectrum.log_covariance is not None:
        log_std = np.sqrt(spectrum.log_covariance.diagonal())
        k, levels = spectrum.k, spectrum.power * np.exp(np.outer([-2, -1, 0, 1, 2], log_std))
    else:
        raise ValueError("This result has no inferred spectrum. Give one that has.")
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    shown, on_sphere = k > 0, isinstance(result.space, Sphere)
    k = k[shown]
    factor = k * (k + 1) / (2 * np.pi) if on_sphere else 1
    levels = factor * levels[:, shown]
    axes.fill_between(k, levels[0], levels[4], color="C0", alpha=0.2, linewidth=0, label="95%")
    axes.fill_between(k, levels[1], levels[3], color="C0", alpha=0.4, linewidth=0, label="68%")
    axes.plot(k, levels[2], "C0", label="median")
    if isinstance(chain, SpectrumChain) and "prior" in chain.constants:
        given = factor * chain.constants["given_power"][shown]
        axes.plot(k, given, "k--", linewidth=1, label="given")
    if truth is not None:
        axes.plot(k, factor * truth(k), "C3", linewidth=1, label="truth")
    if on_sphere:
        axes.set(xlabel="ℓ", ylabel="ℓ(ℓ + 1) C_ℓ / 2π", yscale="log")
    else:
        axes.set(xlabel="k", ylabel="P(k)", xscale="log", yscale="log")
        axes.tick_params(axis="x", which="minor", labelbottom=k.size and k[-1] < 10 * k[0])
    if chain is None and k.size:  # the bands of unmeasured scales would hide the rest
        top = levels[2].max()
        axes.set_ylim(max(levels[2].min() / 30, top * 1e-16), top * 30)
    axes.legend()
    return axes


def plot_traces(result: Reconstruction, *, figure: Any = None) -> Any:
    """Each chain against the step: for each trace, its slowest entry and a few more.

    Parameters
    ----------
    result
        Of a sampler.
    figure
        The matplotlib figure to draw on; by default a new one.

    Returns
    -------
    matplotlib.figure.Figure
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

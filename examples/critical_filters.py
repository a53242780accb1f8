"""The test cases of Oppermann et al. (2013): their Figs. 3 and 5 to 12, on new random draws."""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import fieldwright as fw
import healpy
import numpy as np
from matplotlib.figure import Figure

LINE = fw.Grid(100)
CYCLE = 2 * np.pi  # the paper's k counts cycles
Power = Callable[[np.ndarray], np.ndarray]


def broken_power_law(amplitude: float, knee: float = 5 * CYCLE, slope: float = 4) -> Power:
    """Eq. 14."""
    return lambda k: amplitude * (1 + (k / knee) ** 2) ** (-slope / 2)


def observe(truth: np.ndarray, variance: float, seed: int) -> fw.Gaussian:
    noise = np.random.default_rng(seed).normal(0, variance**0.5, truth.shape)
    return fw.Gaussian(truth + noise, variance)


def draw_band(axes: Any, mean: np.ndarray, std: np.ndarray, truth: np.ndarray, data: Any) -> None:
    x = LINE.centres()[0]
    axes.plot(x, data, "+", color="0.5", markersize=4, label="data")
    axes.plot(x, truth, "C3", linewidth=1, label="truth")
    axes.plot(x, mean, "C0", label="estimate")
    axes.fill_between(x, mean - std, mean + std, color="C0", alpha=0.3, linewidth=0)


def draw_spectrum(axes: Any, result: fw.Reconstruction, power: Power, title: str) -> None:
    fw.plots.plot_spectrum(result, truth=power, axes=axes)
    axes.axhline(0.1 / LINE.size, color="k", linestyle=":")  # the noise
    axes.set(title=title, ylim=(1e-6, 3))


def smoothness(figure: Figure, draws: int = 100) -> dict[str, float]:
    """Figs. 3 and 5. Returns each filter's excess squared error over that of the Wiener filter."""
    panels, power = figure.subplots(1, 3), broken_power_law(0.2)
    observed = observe(fw.draw_field(LINE, power, seed=0), 0.1, 0)
    for axes, variance in zip(panels, (1000, 10), strict=False):
        result = fw.critical_filter(LINE, observed, smoothness=variance**0.5, bins="shells")
        draw_spectrum(axes, result, power, f"Fig. 3: σ_p² = {variance}")
    filters = {
        "no smoothness": lambda d: fw.critical_filter(LINE, d, smoothness=None, bins="shells"),
        "σ_p² = 100": lambda d: fw.critical_filter(LINE, d, bins="shells"),
        "known spectrum": lambda d: fw.wiener_filter(LINE, d, power),
    }
    residuals = dict.fromkeys(filters, 0.0)
    for seed in range(draws):
        truth = fw.draw_field(LINE, power, seed=seed)
        for name, run in filters.items():
            with warnings.catch_warnings():
                if name == "no smoothness":  # it fits the noise, and the fit check says so
                    warnings.simplefilter("ignore", fw.FieldwrightWarning)
                misfit = run(observe(truth, 0.1, seed)).field - truth
            residuals[name] += np.abs(np.fft.rfft(misfit)[1:] / LINE.size) ** 2 / draws
    k = CYCLE * np.arange(1, 51)
    excesses = {}
    for name, residual in residuals.items():
        excesses[name] = excess = residual.sum() / residuals["known spectrum"].sum() - 1
        panels[2].loglog(k, residual, label=f"{name}: {excess:+.0%}")
        print(f"{name}: {excess:+.1%} in squared error")
    panels[2].loglog(k, power(k), "k", linewidth=1, label="signal")
    panels[2].set(title=f"Fig. 5: residual power, {draws} draws", xlabel="k", ylim=(1e-5, 1e-2))
    panels[2].legend()
    return excesses


def hard_spectra(figure: Figure) -> None:
    """Figs. 6 and 7, with Eqs. A5 and A7 in the paper's k."""
    spectra = {
        "Gaussian": lambda k: 0.05 * np.exp(-((0.2 * k / CYCLE) ** 2) / 2),
        "triangular": lambda k: 0.05 * np.sinc(0.2 * k / CYCLE**2) ** 2,
    }
    for (left, right), (name, power) in zip(figure.subplots(2, 2), spectra.items(), strict=True):
        truth = fw.draw_field(LINE, power, seed=1)
        observed = observe(truth, 0.1, 1)
        result = fw.critical_filter(LINE, observed, bins="shells")
        draw_spectrum(left, result, power, f"Fig. 6: {name} correlations")
        draw_band(right, result.field, result.std, truth, observed.data)
        right.set_title(f"Fig. 7: {name} correlations")


def lognormal_lines(figure: Figure) -> None:
    """Figs. 8 to 10."""
    cases = {8: (0.1, 0.1), 9: (0.3, 1), 10: (0.3, 25)}
    for (top, bottom), number in zip(figure.subplots(2, 3).T, cases, strict=True):
        amplitude, variance = cases[number]
        latent = fw.draw_field(LINE, broken_power_law(amplitude), seed=0)
        observed = observe(np.exp(latent), variance, 0)
        result = fw.critical_filter(LINE, observed, lognormal=True, mean=0, bins="shells")
        draw_band(top, result.field, result.std, np.exp(latent), observed.data)
        logarithms = np.log(np.where(observed.data > 0.02, observed.data, np.nan))
        draw_band(bottom, result.latent, result.latent_std, latent, logarithms)
        top.set_title(f"Fig. {number}: exp s, P₀ = {amplitude}, σ_n² = {variance}")
        faint = result.report.settings["below_threshold"]
        bottom.set_title("s, below the perception threshold" if faint else "s")
    top.legend()


def draw_maps(
    figure: Figure, result: fw.Reconstruction, latent: np.ndarray, data: np.ndarray, flatten: Any
) -> None:
    linear, logarithmic = (0, np.exp(latent).max()), (latent.min(), latent.max())
    maps = {
        "data": (data, linear),
        "exp s": (np.exp(latent), linear),
        "its estimate": (result.field, linear),
        "uncertainty of s": (result.latent_std, (0, None)),
        "s": (latent, logarithmic),
        "m": (result.latent, logarithmic),
    }
    for axes, (name, (values, limits)) in zip(
        figure.subplots(2, 3).flat, maps.items(), strict=True
    ):
        image = flatten(values)
        shown = np.where(np.isfinite(image), image, np.nan)
        figure.colorbar(axes.imshow(shown, origin="lower", clim=limits), shrink=0.7)
        axes.set_title(name)
        axes.set_axis_off()


def torus(figure: Figure) -> None:
    """Fig. 11."""
    grid = fw.Grid((50, 50))
    latent = fw.draw_field(grid, broken_power_law(0.3, 2 * CYCLE, 5), seed=0)
    observed = observe(np.exp(latent), 10, 0)
    result = fw.critical_filter(grid, observed, lognormal=True, mean=0, bins=17, seed=0)
    draw_maps(figure, result, latent, observed.data, np.asarray)


def sphere(figure: Figure) -> None:
    """Fig. 12."""
    space = fw.Sphere(16, 47)
    latent = fw.draw_field(space, broken_power_law(0.3, 5), seed=0)
    data = observe(np.exp(latent), 10, 0).data
    data[space.size // 2 - 300 : space.size // 2 + 300] = np.nan
    result = fw.critical_filter(space, fw.Gaussian(data, 10), lognormal=True, mean=0, seed=0)
    projection = healpy.projector.MollweideProj(xsize=500)

    def flatten(values: np.ndarray) -> np.ndarray:
        return projection.projmap(values, lambda *v: healpy.vec2pix(16, *v))

    draw_maps(figure, result, latent, data, flatten)


def run(folder: Path) -> None:
    heights = {smoothness: 4.4, hard_spectra: 7, lognormal_lines: 7, torus: 7.5, sphere: 5}
    for case, height in heights.items():
        figure = Figure(figsize=(13, height), layout="constrained")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*perception threshold")
            case(figure)
        figure.savefig(folder / f"{case.__name__}.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path(), help="for the five pictures")
    run(parser.parse_args().folder)

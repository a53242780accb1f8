"""The one-dimensional example of Knollmüller et al. (2018): their Figs. 2, 3 and 5 to 7."""

import argparse
import warnings
from pathlib import Path

import fieldwright as fw
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

VARIANCE = 5.0
CLASSICAL_STEPS = 100


def power(k: np.ndarray) -> np.ndarray:
    return 4 / (k / (2 * np.pi) + 1) ** 2


LINK = fw.Link(
    lambda s: np.where(s < 0, s - 1, np.maximum(s - 0.5, 0) ** 2),
    lambda s: np.where(s < 0, 1, np.maximum(2 * s - 1, 0)),
)


def convergence(data: np.ndarray) -> dict[str, np.ndarray]:
    """For the identity: after each step, how far the spectrum's marginal energy is from its least.

    That energy is the KL divergence for the best Gaussian. With white noise it has a closed form.
    """
    grid, cells, observed = fw.Grid(data.size), data.size, fw.Gaussian(data, VARIANCE)

    def after(steps: int) -> fw.Reconstruction:
        with warnings.catch_warnings(action="ignore", category=fw.FieldwrightWarning):  # cut short
            return fw.nonlinear_filter(
                grid, observed, "identity", max_steps=steps, samples=128, seed=0
            )

    start = fw.critical_filter(grid, observed, smoothness=1.0)
    lowest = np.array(start.report.settings["bins"])[:, 0]
    band = np.searchsorted(lowest, 2 * np.pi * np.abs(np.fft.fftfreq(cells, 1 / cells)) + 1e-6) - 1
    squares, noise = np.abs(np.fft.fft(data) / cells) ** 2, VARIANCE / cells
    x, counts = np.log(start.spectrum.k[1:]), np.bincount(band)
    slopes = np.diff(np.eye(counts.size)[1:], axis=0) / np.diff(x)[:, np.newaxis]
    bends = np.diff(slopes, axis=0) / np.sqrt((x[2:] - x[:-2]) / 2)[:, np.newaxis]
    stiffness = bends.T @ bends

    def energy(p: np.ndarray) -> float:
        total = np.exp(p)[band] + noise
        return float(np.sum(np.log(total) + squares / total) + p @ stiffness @ p) / 2

    with warnings.catch_warnings(action="ignore", category=fw.FieldwrightWarning):  # cut short
        first = fw.critical_filter(grid, observed, smoothness=1.0, max_steps=1).spectrum.power
    classical = [np.log(first)]
    for _ in range(CLASSICAL_STEPS):  # Eq. 32
        share = 1 / (1 + noise * np.exp(-classical[-1])[band])
        moments = np.bincount(band, share**2 * squares + share * noise)
        classical.append(
            minimize(
                lambda p, m=moments: counts @ p + m @ np.exp(-p) + p @ stiffness @ p,
                classical[-1],
                jac=lambda p, m=moments: counts - m * np.exp(-p) + 2 * stiffness @ p,
                hess=lambda p, m=moments: np.diag(m * np.exp(-p)) + 2 * stiffness,
                method="trust-exact",
            ).x
        )
    steps = range(1, after(100).report.iterations + 1)
    ours = [classical[0]] + [np.log(after(count).spectrum.power) for count in steps]
    least = energy(np.log(start.spectrum.power))
    paths = {"classical": classical, "nonlinear_filter": ours}
    return {name: np.array([energy(p) - least for p in path]) for name, path in paths.items()}


def run(picture: Path, cells: int = 1024) -> dict[str, np.ndarray]:
    grid = fw.Grid(cells)
    latent = fw.draw_field(grid, power, seed=3)
    noise = np.random.default_rng(3).normal(0, VARIANCE**0.5, grid.shape)
    data, x = LINK.f(latent) + noise, grid.centres()[0]
    result = fw.nonlinear_filter(grid, fw.Gaussian(data, VARIANCE), LINK, seed=0)
    print(f"within latent_std: {np.mean(np.abs(result.latent - latent) < result.latent_std):.0%}")

    figure = Figure(figsize=(13, 7.5), layout="constrained")
    (measured, hidden), (spectrum, steps) = figure.subplots(2, 2)
    measured.plot(x, data, ".", color="0.7", markersize=2, label="data")
    for axes, truth, mean, std, title in (
        (measured, LINK.f(latent), result.field, result.std, "f(s)"),
        (hidden, latent, result.latent, result.latent_std, "s"),
    ):
        axes.plot(x, truth, "C3", linewidth=0.8, label="truth")
        axes.plot(x, mean, "C0", linewidth=1, label="estimate")
        axes.fill_between(x, mean - std, mean + std, color="C0", alpha=0.3, linewidth=0)
        axes.set_title(title)
    measured.legend()
    fw.plots.plot_spectrum(result, truth=power, axes=spectrum)
    excess = convergence(latent + noise)
    for name, values in excess.items():
        steps.loglog(1 + np.arange(values.size), values, ".-", label=name)
        print(f"{name}: {values[-1]:.2g} above the least energy after {values.size - 1} steps")
    steps.set(title="Fig. 2: the linear case", xlabel="1 + steps", ylabel="KL above its least")
    steps.legend()
    figure.savefig(picture, dpi=90)
    return excess


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path, default=Path("stepped_link.png"))
    run(parser.parse_args().picture)

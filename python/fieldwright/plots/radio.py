"""One page that shows a radio image: the data, the image, its uncertainty and the residuals."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.applications.visibilities.scene import RadioScene
from fieldwright.model.angles import ANGLE_UNITS, fitting_unit
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid
from fieldwright.plots import residuals
from fieldwright.plots.layout import add_colour_bar, new_page
from fieldwright.plots.page import MOST_POINTS, SHARP, save_page
from fieldwright.results.reconstruction import Reconstruction


def _draw_data(coverage: Any, amplitudes: Any, misses: Any, scene: RadioScene) -> None:
    some = slice(None, None, 1 + scene.u.size // MOST_POINTS)
    power = int(np.clip(math.log10(np.hypot(scene.u, scene.v).max()) // 3, 0, 3))
    unit = ("λ", "kλ", "Mλ", "Gλ")[power]
    u, v = scene.u[some] / 1e3**power, scene.v[some] / 1e3**power
    reach = 1.05 * np.hypot(u, v).max()
    coverage.plot(np.r_[u, -u], np.r_[v, -v], ".", color="0.2", markersize=1)
    coverage.set(title="uv coverage", xlabel=f"u [{unit}]", ylabel=f"v [{unit}]")
    coverage.set(xlim=(reach, -reach), ylim=(-reach, reach))
    for label, values, colour in (("data", scene.vis, "0.6"), ("image", scene.model, "C3")):
        amplitudes.plot(
            np.hypot(u, v), np.abs(values[some]), ".", color=colour, markersize=2, label=label
        )
    amplitudes.set(title="Amplitudes", xlabel=f"baseline [{unit}]", ylabel=scene.unit)
    amplitudes.set(xlim=(0, reach), ylim=(0, None))
    amplitudes.legend(markerscale=4)
    residuals.draw_points(misses, np.hypot(u, v), scene.residuals[some])
    misses.set(xlabel=f"baseline [{unit}]", xlim=(0, reach))


def _draw_sky(axes: Any, space: Grid, image: Floats, title: str, label: str, **style: Any) -> None:
    """North is up and east is to the left, as on the sky."""
    unit = fitting_unit(space.box[1] / 2)
    (south, north), (east, west) = (
        (np.array([0, pixels]) - pixels // 2 - 0.5) * step / ANGLE_UNITS[unit]
        for pixels, step in zip(space.shape, space.cell_size, strict=True)
    )
    extent = (-east, -west, south, north)
    drawn = axes.imshow(image, origin="lower", extent=extent, **SHARP, **style)
    add_colour_bar(drawn).set_label(label)
    axes.set(title=title, xlabel=f"east [{unit}]", ylabel=f"north [{unit}]")


def _draw_spectrum(axes: Any, result: Reconstruction) -> None:
    if (spectrum := result.spectrum) is None:
        axes.set_axis_off()
        return
    shown = (spectrum.k > 0) & (spectrum.power > 0)
    axes.loglog(spectrum.k[shown] / (2 * math.pi), spectrum.power[shown])
    axes.tick_params(which="minor", labelbottom=False)
    axes.set(title="Spectrum of the logarithm", xlabel="k / 2π [λ]", ylabel="P(k) [sr]")


def save_radio_summary(result: Reconstruction, scene: RadioScene, path: Path) -> None:
    from matplotlib.colors import PowerNorm

    space = result.space
    assert isinstance(space, Grid)
    figure, everything = new_page((20, 8), 2, 4)
    (coverage, amplitudes, misses, verdict), (dirty, image, std, spectrum) = everything
    _draw_data(coverage, amplitudes, misses, scene)
    assert result.fit is not None
    residuals.draw_verdict(verdict, result.fit)
    _draw_spectrum(spectrum, result)
    peak = np.abs(scene.dirty).max()
    style = {"cmap": "RdBu_r", "vmin": -peak, "vmax": peak}
    _draw_sky(dirty, space, scene.dirty, "Dirty image", f"{scene.unit}/beam", **style)
    for axes, name, values in ((image, "Image", result.field), (std, "Uncertainty", result.std)):
        if values is None:
            axes.set_axis_off()
        else:  # the square root shows a faint jet beside its core
            _draw_sky(
                axes,
                space,
                values,
                name,
                result.metadata.unit,
                cmap="inferno",
                norm=PowerNorm(0.5, 0),
            )
    figure.supxlabel(scene.centre, fontsize="medium")
    save_page(figure, scene.title, result, path, dpi=100)

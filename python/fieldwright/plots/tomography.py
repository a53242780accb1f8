"""One page that shows a tomogram: the sinogram, a slice, its uncertainty, spectrum and fit."""

import dataclasses
from typing import Any

import numpy as np

from fieldwright.applications.sinograms.scene import TomographyScene
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Spectrum
from fieldwright.plots import residuals
from fieldwright.plots.layout import add_colour_bar, new_page
from fieldwright.plots.page import SHARP, UNSEEN_COLOUR, finish_page
from fieldwright.results.fit import Fit
from fieldwright.results.on_disk import OnDisk
from fieldwright.results.reconstruction import Reconstruction


def _draw_image(axes: Any, image: Floats, cmap: str, unit: str, **options: Any) -> None:
    from matplotlib import colormaps

    low, high = np.nanpercentile(image, [0.2, 99.8]) if np.isfinite(image).any() else (0, 1)
    shades = colormaps[cmap].with_extremes(bad=UNSEEN_COLOUR)
    limits = {"vmin": low, "vmax": high}
    drawn = axes.imshow(image, cmap=shades, **SHARP, **limits | options)
    add_colour_bar(drawn).set_label(unit)


def _draw_sinogram(axes: Any, sinogram: Floats, angles: Floats, **style: Any) -> None:
    step = (angles[-1] - angles[0]) / max(len(angles) - 1, 1)
    even = step != 0 and np.allclose(np.diff(angles), step, rtol=0.01, atol=0)
    extent = (angles[0] - step / 2, angles[-1] + step / 2, len(sinogram) - 0.5, -0.5)
    _draw_image(axes, sinogram, aspect="auto", extent=extent if even else None, **style)
    axes.set(xlabel="angle [°]" if even else "projection", ylabel="detector")


def _draw_spectrum(axes: Any, spectrum: Spectrum, length: str) -> None:
    shown = (spectrum.k > 0) & (spectrum.power > 0)
    k, power = spectrum.k[shown], spectrum.power[shown]
    axes.loglog(k, power)
    if spectrum.std is not None:
        factor = 1 + spectrum.std[shown] / power
        axes.fill_between(k, power / factor, power * factor, alpha=0.3, linewidth=0)
    axes.set(
        title="Spectrum of the latent field",
        xlabel=f"k [1/{length}]" if length else "k",
        ylabel="P(k)",
    )


def tomogram_page(result: Reconstruction, scene: TomographyScene) -> Any:
    """Of a stack it shows the middle slice. Row 0 is at the top, as scikit-image shows images."""
    grid = result.space
    assert isinstance(grid, Grid)
    plane = (grid.shape[0] // 2,) if grid.ndim == 3 else ()
    where = f", slice {scene.slice_number}" if plane else ""
    (top, left), (height, width) = grid.origin[-2:], grid.box[-2:]
    extent = left, left + width, top + height, top
    length = result.metadata.axes[-1].unit
    suffix = f" [{length}]" if length else ""
    figure, everything = new_page((17, 9.5), 2, 3)
    panels, (misses, verdict) = everything[:, :2].ravel(), everything[:, 2]
    _draw_sinogram(misses, scene.residuals, scene.angles, unit=residuals.LABEL, **residuals.COLOURS)
    misses.set_title("Residuals" + where)
    assert result.fit is not None
    fit = result.fit
    if isinstance(fit.residuals, OnDisk):
        fit = Fit(dataclasses.replace(fit._verdict, residuals=scene.residuals))
    residuals.draw_verdict(verdict, fit)
    _draw_sinogram(panels[0], scene.sinogram, scene.angles, cmap="viridis", unit=scene.unit)
    panels[0].axhline(scene.axis, color="white", linestyle=":", linewidth=1)
    panels[0].set_title(f"Sinogram{where}; axis at {scene.axis:.2f}")
    layers = ("Field", result.field, "gray"), ("Uncertainty", result.std, "viridis")
    for axes, (name, values, colours) in zip(panels[1:], layers, strict=False):
        if values is None:
            axes.set_axis_off()
            continue
        _draw_image(axes, values[plane], colours, result.metadata.unit, extent=extent)
        axes.set(title=name + where, xlabel=f"x{suffix}", ylabel=f"y{suffix}")
    if result.spectrum is None:
        panels[3].set_axis_off()
    else:
        _draw_spectrum(panels[3], result.spectrum, length)
    return finish_page(figure, scene.title, result, dpi=110)

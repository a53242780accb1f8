"""One page that shows a reconstruction: its data, field, uncertainty and spectrum."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.applications.scene import Scene
from fieldwright.model.fields import measure_power
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid, Space, Sphere
from fieldwright.model.spectra import shell_power
from fieldwright.plots.chains import plot_spectrum
from fieldwright.plots.page import LITERAL, MOST_POINTS, UNSEEN_COLOUR, label_text, save_page
from fieldwright.results.reconstruction import Reconstruction


def _limits(values: Floats) -> tuple[float, float, str]:
    """A colour range that a few outliers do not set, centred on zero if the values straddle it."""
    low, high = np.nanpercentile(values, [0.2, 99.8]) if np.isfinite(values).any() else (0, 1)
    if low < 0 < high:
        return -max(-low, high), max(-low, high), "RdBu_r"
    return low, high, "viridis"


def _flattener(space: Space, scene: Scene) -> tuple[Callable[[Floats], Floats], Any, str]:
    """A function from a field to an image, the image's extent, and what it shows."""
    if isinstance(space, Sphere):
        import healpy

        projection = healpy.projector.MollweideProj(xsize=900)

        def project(values: Floats) -> Floats:
            return projection.projmap(values, lambda *v: healpy.vec2pix(space.nside, *v))

        return project, None, ""
    (x, y), (width, height) = space.origin[:2], space.box[:2]
    if space.ndim == 2:  # as image viewers show it: the last axis runs across
        return np.asarray, (y, y + height, x, x + width), ""
    # Of the planes that are seen almost as well as the best, the middle one.
    seen = np.isfinite(scene.data).sum(axis=(0, 1))
    planes = np.flatnonzero(seen >= 0.9 * seen.max())
    plane = planes[len(planes) // 2]
    where = f", at z = {space.centres()[2].flat[plane]:.4g} {scene.length_unit}".rstrip()
    return lambda values: values[:, :, plane].T, (x, x + width, y, y + height), where


def _draw_images(panels: Any, result: Reconstruction, scene: Scene) -> None:
    from matplotlib import colormaps

    flatten, extent, where = _flattener(result.space, scene)
    layers = {"Data": scene.data, "Field": result.field, "Uncertainty": result.std}
    for axes, (name, values) in zip(panels, layers.items(), strict=False):
        if values is None:
            continue
        image = flatten(values)
        beyond = np.isneginf(image)  # outside the sphere's outline
        image = np.where(beyond, np.nan, image)
        like_field = name == "Data" and scene.data_like_field
        low, high, colours = _limits(flatten(result.field) if like_field else image)
        options = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
        if extent and not 0.2 < (extent[1] - extent[0]) / (extent[3] - extent[2]) < 5:
            options["aspect"] = "auto"
        backdrop = colormaps["gray"].with_extremes(under=UNSEEN_COLOUR)
        axes.imshow(np.where(beyond, np.nan, -1), cmap=backdrop, vmin=0, vmax=1, **options)
        drawn = axes.imshow(image, cmap=colours, vmin=low, vmax=high, **options)
        bar = axes.figure.colorbar(drawn, ax=axes, shrink=0.75)
        bar.set_label(label_text(scene.quantity), **LITERAL)
        axes.set_title(name + where)
        if extent is None:
            axes.set_axis_off()
        elif scene.length_unit:
            axes.set(xlabel=f"x [{scene.length_unit}]", ylabel=f"y [{scene.length_unit}]")


def _draw_series(panels: Any, result: Reconstruction, space: Grid, scene: Scene) -> None:
    centres = space.centres()[0]
    times = centres if scene.times is None else scene.times
    some = slice(None, None, 1 + max(times.size, centres.size) // MOST_POINTS)
    panels[0].plot(times[some], scene.data[some], ".", color="0.3", markersize=2)
    panels[1].plot(centres[some], result.field[some], linewidth=1)
    panels[1].sharey(panels[0])
    if result.std is not None:
        low, high = result.field - result.std, result.field + result.std
        panels[1].fill_between(centres[some], low[some], high[some], alpha=0.3, linewidth=0)
        panels[2].plot(centres[some], result.std[some], linewidth=1)
        panels[2].set_ylim(bottom=0)
    for axes, name in zip(panels, ("Data", "Field ± uncertainty", "Uncertainty"), strict=False):
        axes.set(title=name, xlim=(space.origin[0], space.origin[0] + space.box[0]))


def _draw_spectrum(axes: Any, result: Reconstruction, scene: Scene) -> None:
    space = result.space
    curves = {}
    if isinstance(space, Sphere):
        import healpy

        ell = np.arange(space.lmax + 1.0)
        curves["field"] = ell, healpy.alm2cl(result.alm)
        if scene.prior is not None:
            curves["prior"] = ell, shell_power(space, scene.prior)
        curves = {name: (k, k * (k + 1) * cl / (2 * np.pi)) for name, (k, cl) in curves.items()}
        axes.set(xlabel="ℓ", ylabel="ℓ(ℓ + 1) C_ℓ / 2π", yscale="log")
    else:
        k = space._native.wavenumbers()
        measured = measure_power(space, result.field, bins=np.geomspace(k[1], 1.01 * k[-1], 50))
        curves["field"] = measured.k, measured.power
        if scene.prior is not None:
            curves["prior"] = k, shell_power(space, scene.prior)
        axes.set(xlabel="k", ylabel="P(k)", xscale="log", yscale="log")
    for name, (k, power) in curves.items():
        shown = (k > 0) & (power > 0)
        axes.plot(k[shown], power[shown], "k--" if name == "prior" else "-", label=name)
    axes.set_title("Spectrum")
    axes.legend()


def save_summary(result: Reconstruction, scene: Scene, path: Path) -> None:
    from matplotlib.figure import Figure

    space = result.space
    wide = isinstance(space, Sphere) or space.ndim == 1
    figure = Figure(figsize=(12, 7 if wide else 9.5), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    if isinstance(space, Grid) and space.ndim == 1:
        _draw_series(panels, result, space, scene)
    else:
        _draw_images(panels, result, scene)
    if result.std is None:
        panels[2].set_axis_off()
        panels[2].text(0.5, 0.5, "No uncertainty was computed.", ha="center")
    if result.spectrum is not None:
        plot_spectrum(result, axes=panels[3]).set_title("Spectrum")
    else:
        _draw_spectrum(panels[3], scene.uncropped or result, scene)
    save_page(figure, scene.title, result, path, dpi=110)

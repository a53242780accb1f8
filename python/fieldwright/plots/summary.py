"""One page that shows a reconstruction: its data, field, uncertainty and spectrum."""

from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.applications.scene import Scene
from fieldwright.model.fields import measure_power
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid, Sphere
from fieldwright.model.spectra import shell_power
from fieldwright.plots.chains import plot_spectrum
from fieldwright.plots.coordinates import TimeLine, image_view, titled
from fieldwright.plots.page import LITERAL, MOST_POINTS, UNSEEN_COLOUR, label_text, save_page
from fieldwright.results.reconstruction import Reconstruction


def _limits(values: Floats) -> tuple[float, float, str]:
    """A colour range that a few outliers do not set, centred on zero if the values straddle it."""
    low, high = np.nanpercentile(values, [0.2, 99.8]) if np.isfinite(values).any() else (0, 1)
    if low < 0 < high:
        return -max(-low, high), max(-low, high), "RdBu_r"
    return low, high, "viridis"


def _draw_images(panels: Any, result: Reconstruction, scene: Scene) -> None:
    from matplotlib import colormaps

    view = image_view(result, scene)
    layers = {"Data": scene.data, "Field": result.field, "Uncertainty": result.std}
    for number, (name, values) in enumerate(layers.items()):
        if values is None:
            continue
        axes = panels[number] = view.prepare(panels[number])
        scattered = name == "Data" and scene.points is not None
        image = view.flatten(np.full_like(result.field, np.nan) if scattered else values)
        beyond = np.isneginf(image)  # outside the sphere's outline
        image = np.where(beyond, np.nan, image)
        like_field = name == "Data" and scene.data_like_field
        shown = view.flatten(result.field) if like_field else values if scattered else image
        low, high, colours = _limits(shown)
        extent = view.extent
        options = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
        if extent and not 0.2 < abs((extent[1] - extent[0]) / (extent[3] - extent[2])) < 5:
            options["aspect"] = "auto"
        backdrop = colormaps["gray"].with_extremes(under=UNSEEN_COLOUR)
        axes.imshow(np.where(beyond, np.nan, -1), cmap=backdrop, vmin=0, vmax=1, **options)
        drawn = axes.imshow(image, cmap=colours, vmin=low, vmax=high, **options)
        if scattered and scene.points is not None:
            rows = np.flatnonzero(view.holds(scene.points))
            rows = rows[:: 1 + len(rows) // MOST_POINTS]
            size = np.clip(8000 / max(len(rows), 1), 1, 30)
            axes.scatter(
                *scene.points[rows, :2].T, size, values[rows], cmap=colours, norm=drawn.norm
            )
        bar = axes.figure.colorbar(drawn, ax=axes, shrink=0.75)
        bar.set_label(_quantity(result, scene), **LITERAL)
        axes.set_title(label_text(name + view.where), **LITERAL)


def _quantity(result: Reconstruction, scene: Scene) -> str:
    return titled(result.metadata.name, result.metadata.unit) or label_text(scene.quantity)


def _draw_series(panels: Any, result: Reconstruction, space: Grid, scene: Scene) -> None:
    line = TimeLine(result, space, None if scene.points is None else scene.points[:, 0])
    field, cells = result.field.ravel(), line.cells
    places = line.centres if scene.points is None else scene.points[:, 0]
    some = slice(None, None, 1 + places.size // MOST_POINTS)
    panels[0].plot(
        line.shown(places[some]), scene.data.ravel()[some], ".", color="0.3", markersize=2
    )
    across = line.shown(line.centres[cells])
    panels[1].plot(across, field[cells], linewidth=1)
    panels[1].sharey(panels[0])
    if result.std is not None:
        std = result.std.ravel()[cells]
        panels[1].fill_between(
            across, field[cells] - std, field[cells] + std, alpha=0.3, linewidth=0
        )
        panels[2].plot(across, std, linewidth=1)
        panels[2].set_ylim(bottom=0)
    for axes, name in zip(panels, ("Data", "Field ± uncertainty", "Uncertainty"), strict=False):
        axes.set_title(name)
        axes.set_ylabel(_quantity(result, scene), **LITERAL)
        line.label(axes)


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
    is_series = isinstance(space, Grid) and max(space.shape) == space.size
    wide = isinstance(space, Sphere) or is_series
    figure = Figure(figsize=(12, 7 if wide else 9.5), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    if isinstance(space, Grid) and is_series:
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

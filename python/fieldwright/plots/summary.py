"""One page that shows a reconstruction: its data, field, uncertainty, spectrum and residuals."""

from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.applications.scene import Scene
from fieldwright.model import healpix
from fieldwright.model.fields import measure_power
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid, Sphere
from fieldwright.model.spectra import shell_power
from fieldwright.plots import residuals
from fieldwright.plots.chains import plot_spectrum
from fieldwright.plots.coordinates import TimeLine, image_view, titled
from fieldwright.plots.layout import add_colour_bar, new_page
from fieldwright.plots.page import LITERAL, MOST_POINTS, SHARP, UNSEEN_COLOUR, label_text, save_page
from fieldwright.results.reconstruction import Reconstruction


def colour_limits(values: Floats) -> tuple[float, float, str]:
    """A colour range that a few outliers do not set, centred on zero if the values straddle it."""
    low, high = np.nanpercentile(values, [0.2, 99.8]) if np.isfinite(values).any() else (0, 1)
    if low < 0 < high:
        return -max(-low, high), max(-low, high), "RdBu_r"
    return low, high, "viridis"


def shade_sky(axes: Any) -> None:
    """What shows where a map is not observed."""
    from matplotlib.patches import Ellipse

    outline = Ellipse((0.5, 0.5), 0.997, 0.994, transform=axes.transAxes, zorder=-1)
    axes.add_artist(outline).set(facecolor=UNSEEN_COLOUR, linewidth=0)


def _draw_images(panels: Any, result: Reconstruction, scene: Scene, misses: Floats) -> None:
    view = image_view(result, scene)
    layers = {
        "Data": scene.data,
        "Field": result.field,
        "Uncertainty": result.std,
        "Residuals": misses,
    }
    for number, (name, values) in enumerate(layers.items()):
        if values is None:
            continue
        axes = panels[number] = view.prepare(panels[number])
        scattered = name in ("Data", "Residuals") and scene.points is not None
        image = view.flatten(np.full_like(result.field, np.nan) if scattered else values)
        like_field = name == "Data" and scene.data_like_field
        shown = view.flatten(result.field) if like_field else values if scattered else image
        low, high, colours = colour_limits(shown)
        label = _quantity(result, scene)
        if name == "Residuals":
            colours, low, high = residuals.COLOURS.values()
            label = residuals.LABEL
        extent = view.extent
        options = {"origin": "lower", "extent": extent, **SHARP}
        if extent and not 0.2 < abs((extent[1] - extent[0]) / (extent[3] - extent[2])) < 5:
            options["aspect"] = "auto"
        axes.set_facecolor(UNSEEN_COLOUR)
        if isinstance(result.space, Sphere):
            shade_sky(axes)
        drawn = axes.imshow(image, cmap=colours, vmin=low, vmax=high, **options)
        if scattered and scene.points is not None:
            rows = np.flatnonzero(view.holds(scene.points))
            rows = rows[:: 1 + len(rows) // MOST_POINTS]
            size = np.clip(8000 / max(len(rows), 1), 1, 30)
            axes.scatter(
                *scene.points[rows, :2].T, size, values[rows], cmap=colours, norm=drawn.norm
            )
        add_colour_bar(drawn).set_label(label, **LITERAL)
        axes.set_title(label_text(name + view.where), **LITERAL)


def _quantity(result: Reconstruction, scene: Scene) -> str:
    return titled(result.metadata.name, result.metadata.unit) or label_text(scene.quantity)


def _draw_series(
    panels: Any, result: Reconstruction, space: Grid, scene: Scene, misses: Floats
) -> None:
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
    residuals.draw_points(panels[3], line.shown(places[some]), misses.ravel()[some])
    line.label(panels[3])


def _tapered(field: Floats) -> Floats:
    """By Hann's window along each axis, which keeps the power."""
    tapered = field - field.mean()
    for window in np.ix_(*(np.hanning(cells + 2)[1:-1] for cells in field.shape)):
        tapered *= window / np.sqrt(np.mean(window**2))
    return tapered


def _draw_spectrum(axes: Any, result: Reconstruction, scene: Scene) -> None:
    space = result.space
    curves = {}
    if isinstance(space, Sphere):
        assert result.alm is not None
        ell = np.arange(space.lmax + 1.0)
        curves["field"] = ell, healpix.cross_power(space.lmax, result.alm, result.alm)
        if scene.prior is not None:
            curves["prior"] = ell, shell_power(space, scene.prior)
        curves = {name: (k, k * (k + 1) * cl / (2 * np.pi)) for name, (k, cl) in curves.items()}
        axes.set(xlabel="ℓ", ylabel="ℓ(ℓ + 1) C_ℓ / 2π", yscale="log")
    else:
        k = space._native.wavenumbers()
        field = result.field if scene.periodic else _tapered(result.field)
        measured = measure_power(space, field, bins=np.geomspace(k[1], 1.01 * k[-1], 50))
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
    space = result.space
    is_series = isinstance(space, Grid) and max(space.shape) == space.size
    wide = isinstance(space, Sphere) or is_series
    figure, everything = new_page((17, 7 if wide else 9.5), 2, 3)
    (data, field, misfits), (std, spectrum, verdict) = everything
    panels, solved = [data, field, std, misfits], scene.solved or result
    assert result.fit is not None
    assert solved.fit is not None
    if isinstance(space, Grid) and is_series:
        _draw_series(panels, result, space, scene, solved.fit.residuals)
    else:
        misses = solved.fit.residuals if scene.residuals is None else scene.residuals
        _draw_images(panels, result, scene, misses)
    residuals.draw_verdict(verdict, result.fit)
    if result.std is None:
        panels[2].set_axis_off()
        panels[2].text(0.5, 0.5, "No uncertainty was computed.", ha="center")
    if result.spectrum is not None:
        plot_spectrum(result, axes=spectrum).set_title("Spectrum")
    else:
        _draw_spectrum(spectrum, solved, scene)
    save_page(figure, scene.title, result, path, dpi=110)

"""One page that shows a reconstruction: its data, field, uncertainty, spectrum and residuals."""

import itertools
import math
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
from fieldwright.plots.page import (
    LITERAL,
    MOST_POINTS,
    SHARP,
    UNSEEN_COLOUR,
    finish_page,
    label_text,
    leave_blank,
)
from fieldwright.results.labelled import length_unit
from fieldwright.results.reconstruction import Reconstruction

NO_DATA = "The result does not hold the data.\nGive plot(data=…) a map of them."
_DRAW = "One posterior draw"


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


def _draw_image(
    panel: Any, name: str, values: Floats, label: str, result: Reconstruction, scene: Scene
) -> None:
    view = image_view(result, scene)
    axes = view.prepare(panel)
    scattered = name in ("Data", "Residuals") and scene.points is not None
    image = view.flatten(np.full_like(result.field, np.nan) if scattered else values)
    like_field = name == "Data" and scene.data_like_field
    shown = view.flatten(result.field) if like_field else values if scattered else image
    low, high, colours = colour_limits(shown)
    if label == residuals.LABEL:
        colours, low, high = residuals.COLOURS.values()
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
        axes.scatter(*scene.points[rows, :2].T, size, values[rows], cmap=colours, norm=drawn.norm)
    add_colour_bar(drawn).set_label(label, **LITERAL)
    axes.set_title(label_text(name + view.where), **LITERAL)


def _draw_images(panels: Any, result: Reconstruction, scene: Scene, misses: Floats | None) -> None:
    first = ("Data", scene.data)
    if scene.data is None and result.samples is not None:
        first = (_DRAW, result.samples[0])
    layers = first, ("Field", result.field), ("Uncertainty", result.std), ("Residuals", misses)
    for panel, (name, values) in zip(panels, layers, strict=True):
        if values is not None:
            label = residuals.LABEL if name == "Residuals" else _quantity(result, scene)
            _draw_image(panel, name, values, label, result, scene)


def _quantity(result: Reconstruction, scene: Scene) -> str:
    return titled(result.metadata.name, result.metadata.unit) or label_text(scene.quantity)


def _draw_series(
    panels: Any, result: Reconstruction, space: Grid, scene: Scene, misses: Floats | None
) -> None:
    line = TimeLine(result, space, None if scene.points is None else scene.points[:, 0])
    field, cells = result.field.ravel(), line.cells
    places = line.centres if scene.points is None else scene.points[:, 0]
    some = slice(None, None, 1 + places.size // MOST_POINTS)
    across = line.shown(line.centres[cells])
    if scene.data is not None:
        values = scene.data.ravel()[some]
        panels[0].plot(line.shown(places[some]), values, ".", color="0.3", markersize=2)
    elif result.samples is not None:
        panels[0].plot(across, result.samples[0].ravel()[cells], color="0.3", linewidth=1)
    panels[1].plot(across, field[cells], linewidth=1)
    panels[1].sharey(panels[0])
    if result.std is not None:
        std = result.std.ravel()[cells]
        panels[1].fill_between(
            across, field[cells] - std, field[cells] + std, alpha=0.3, linewidth=0
        )
        panels[2].plot(across, std, linewidth=1)
        panels[2].set_ylim(bottom=0)
    first = "Data" if scene.data is not None or result.samples is None else _DRAW
    for axes, name in zip(panels, (first, "Field ± uncertainty", "Uncertainty"), strict=False):
        axes.set_title(name)
        axes.set_ylabel(_quantity(result, scene), **LITERAL)
        line.label(axes)
    if misses is not None:
        residuals.draw_points(panels[3], line.shown(places[some]), misses.ravel()[some])
        line.label(panels[3])


def _tapered(field: Floats) -> Floats:
    """By Hann's window along each axis, which keeps the power."""
    tapered = field - field.mean()
    for window in np.ix_(*(np.hanning(cells + 2)[1:-1] for cells in field.shape)):
        tapered *= window / np.sqrt(np.mean(window**2))
    return tapered


def _per(length: str) -> str:
    """The unit of k, which is angular."""
    if length == "Mpc/h":
        return "h/Mpc"
    return f"rad/{length}" if length.isalpha() else f"rad/({length})"


def grid_spectra(result: Reconstruction, scene: Scene) -> dict[str, tuple[Floats, Floats]]:
    """k and P of the field and of its prior; none if there are too few cells."""
    space = result.space
    if (k := space._native.wavenumbers()).size < 3:
        return {}
    field = result.field if scene.periodic else _tapered(result.field)
    measured = measure_power(space, field, bins=np.geomspace(k[1], 1.01 * k[-1], 50))
    curves = {"field": (measured.k, measured.power)}
    if scene.prior is not None:
        curves["prior"] = k, shell_power(space, scene.prior)
    return curves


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
        curves = grid_spectra(result, scene) if scene.spectra is None else scene.spectra
        if not curves:
            leave_blank(axes, "There are too few cells for a spectrum.")
            return
        axes.set(xlabel="k", ylabel="P(k)", xscale="log", yscale="log")
    for name, (k, power) in curves.items():
        shown = (k > 0) & (power > 0)
        axes.plot(k[shown], power[shown], "k--" if name == "prior" else "-", label=name)
    axes.set_title("Spectrum")
    axes.legend()


def _placed_residuals(result: Reconstruction, scene: Scene, is_series: bool) -> Floats | None:
    """Those that belong to cells or to the scene's points, if it is known that they do."""
    fit = (scene.solved or result).fit
    if scene.residuals is not None or fit is None or not _has_noise(result):
        return scene.residuals
    if scene.solved is not None:
        return fit.residuals
    # A series may have come as a table, whose rows can be in any order.
    from_method = "assumed" not in result.report.settings
    in_order = not is_series or (from_method and scene.data is not None)
    return fit.residuals if in_order and fit.residuals.shape == result.field.shape else None


def _has_noise(result: Reconstruction) -> bool:
    """Without it, mask removal's residuals have the map's unit."""
    fit = result.fit
    if fit is None or not fit.residuals.size:
        return False
    noiseless = "relative_residual" in result.report.settings
    return not (noiseless and math.isnan(fit._verdict.residual_ratio))


def _draw_listed_residuals(axes: Any, result: Reconstruction) -> None:
    if result.fit is None or not _has_noise(result):
        leave_blank(axes, "There are no residuals in units of a noise.")
        return
    values = np.ravel(result.fit.residuals)
    some = slice(None, None, 1 + values.size // MOST_POINTS)
    residuals.draw_points(axes, np.arange(values.size)[some], values[some])
    axes.set_xlabel("datum")


def summary_page(result: Reconstruction, scene: Scene) -> Any:
    space = result.space
    is_series = isinstance(space, Grid) and max(space.shape) == space.size
    images = {name: each for name, each in result.images.items() if each.shape == space.shape}
    rows = 2 + math.ceil(len(images) / 3)
    height = 3.5 if isinstance(space, Sphere) or is_series else 4.75
    figure, everything = new_page((17, height * rows), rows, 3)
    (data, field, misfits), (std, spectrum, verdict), *more = everything
    panels, misses = [data, field, std, misfits], _placed_residuals(result, scene, is_series)
    if isinstance(space, Grid) and is_series:
        _draw_series(panels, result, space, scene, misses)
    else:
        _draw_images(panels, result, scene, misses)
    if scene.data is None and result.samples is None:
        leave_blank(data, NO_DATA)
    if result.std is None:
        leave_blank(std, "No uncertainty was computed.")
    if misses is None:
        _draw_listed_residuals(misfits, result)
    residuals.draw_verdict(verdict, result.fit, histogram=_has_noise(result))
    if result.spectrum is None:
        _draw_spectrum(spectrum, scene.solved or result, scene)
    else:
        plot_spectrum(result, axes=spectrum).set_title("Spectrum")
    if isinstance(result.space, Grid) and (length := length_unit(result.space, result.metadata)):
        spectrum.set_xlabel(f"k [{_per(length)}]", **LITERAL)
    for panel, name in itertools.zip_longest(np.ravel(more), images):
        if name is None:
            panel.set_axis_off()
        else:
            unit = label_text(result.metadata.image_cards.get(name, {}).get("BUNIT", ""))
            _draw_image(panel, name.replace("_", " "), images[name], unit, result, scene)
    return finish_page(figure, scene.title, result, dpi=110)


def vector_page(result: Reconstruction, scene: Scene) -> Any:
    """Of the velocities in a file: a column for each component."""
    layers = {"Field": result.field, "Uncertainty": result.std}
    held = {name: values for name, values in layers.items() if values is not None}
    figure, panels = new_page((17, 4.75 * len(held)), len(held), len(result.field))
    for row, (name, values) in zip(panels.reshape(len(held), -1), held.items(), strict=True):
        for panel, axis, component in zip(row, "xyz", values, strict=False):
            title = f"{name} along {axis}"
            _draw_image(panel, title, component, _quantity(result, scene), result, scene)
    return finish_page(figure, scene.title, result, dpi=110)

"""One page that shows a radio image: the data, the image, its uncertainty and the residuals."""

import math
from typing import Any

import numpy as np

from fieldwright.applications.visibilities.beam import Beam
from fieldwright.applications.visibilities.scene import RadioScene
from fieldwright.model.angles import ANGLE_UNITS, fitting_unit
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid
from fieldwright.plots import residuals
from fieldwright.plots.gains import draw_gains
from fieldwright.plots.layout import add_colour_bar, new_page
from fieldwright.plots.page import MOST_POINTS, SHARP, finish_page
from fieldwright.results.reconstruction import Reconstruction

_LOWEST_CONTOUR = 3  # times the noise
_MOST_CONTOURS = 14  # each doubles the last, so they span a dynamic range of 10⁴


def _draw_data(coverage: Any, amplitudes: Any, phases: Any, misses: Any, scene: RadioScene) -> None:
    some = slice(None, None, 1 + scene.u.size // MOST_POINTS)
    power = int(np.clip(math.log10(np.hypot(scene.u, scene.v).max()) // 3, 0, 3))
    unit = ("λ", "kλ", "Mλ", "Gλ")[power]
    u, v = scene.u[some] / 1e3**power, scene.v[some] / 1e3**power
    reach = 1.05 * np.hypot(u, v).max()
    coverage.plot(np.r_[u, -u], np.r_[v, -v], ".", color="0.2", markersize=1)
    coverage.set(title="uv coverage", xlabel=f"u [{unit}]", ylabel=f"v [{unit}]")
    coverage.set(xlim=(reach, -reach), ylim=(-reach, reach))
    lengths = np.hypot(u, v)
    # A baseline's two directions have opposite phases, so all are turned to point east.
    sign = np.where(u < 0, -1, 1)
    for label, values, colour, size in (
        ("data", scene.vis, "0.6", 5),
        ("image", scene.model, "C3", 2),
    ):
        style = {"color": colour, "markersize": size, "markeredgewidth": 0, "label": label}
        amplitudes.plot(lengths, np.abs(values[some]), ".", **style)
        phases.plot(lengths, sign * np.angle(values[some], deg=True), ".", **style)
    phases.set(title="Phases, for u > 0", xlabel=f"baseline [{unit}]", ylabel="degrees")
    phases.set(xlim=(0, reach), ylim=(-180, 180), yticks=range(-180, 181, 90))
    amplitudes.set(title="Amplitudes", xlabel=f"baseline [{unit}]", ylabel=scene.unit)
    amplitudes.set(xlim=(0, reach), ylim=(0, None))
    amplitudes.legend(markerscale=2, loc="upper right")
    residuals.draw_points(misses, lengths, scene.residuals[some])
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


def _draw_beam(axes: Any, space: Grid, beam: Beam, *, corner: bool, **style: Any) -> None:
    """Its outline at half maximum."""
    from matplotlib.patches import Ellipse

    unit = ANGLE_UNITS[fitting_unit(space.box[1] / 2)]
    offset = corner * max(0.47 * min(space.box) - beam.major / 2, 0) / unit
    widths, angle = (beam.major / unit, beam.minor / unit), 90 - math.degrees(beam.angle)
    axes.add_artist(Ellipse((offset, -offset), *widths, angle=angle, **style))


def _draw_restored(axes: Any, space: Grid, image: Floats, scene: RadioScene) -> None:
    """Contours that double from just above the noise show a faint jet beside its core."""
    from matplotlib.colors import PowerNorm

    peak, beam, unit = float(image.max()), scene.restoration.beam, f"{scene.unit}/beam"
    lowest = max(_LOWEST_CONTOUR * scene.restoration.noise, peak / 2**_MOST_CONTOURS)
    levels = lowest * 2.0 ** np.arange(_MOST_CONTOURS)
    norm = PowerNorm(0.5, 0, max(peak, lowest))
    title = f"Restored with {beam}\ncontours double from ±{lowest:.2g} {unit}"
    _draw_sky(axes, space, image, title, unit, cmap="YlOrRd", norm=norm)
    drawn = axes.images[0]
    for reached, line in ((levels[levels < peak], "-"), (-levels[-levels > image.min()], "--")):
        if reached.size:
            style = {"colors": "k", "linewidths": 0.6, "linestyles": line}
            axes.contour(
                image, np.sort(reached), origin="lower", extent=drawn.get_extent(), **style
            )
    _draw_beam(axes, space, beam, corner=True, facecolor="0.6", edgecolor="k", zorder=3)


def _draw_spectrum(axes: Any, result: Reconstruction) -> None:
    if (spectrum := result.spectrum) is None:
        axes.set_axis_off()
        return
    shown = (spectrum.k > 0) & (spectrum.power > 0)
    axes.loglog(spectrum.k[shown] / (2 * math.pi), spectrum.power[shown])
    axes.tick_params(which="minor", labelbottom=False)
    axes.set(title="Spectrum of the logarithm", xlabel="k / 2π [λ]", ylabel="P(k) [sr]")


def radio_page(result: Reconstruction, scene: RadioScene) -> Any:
    from matplotlib.colors import PowerNorm

    space = result.space
    assert isinstance(space, Grid)
    rows = 3 if result.gains is None else 4
    figure, (data, images, checks, *more) = new_page((20, 4 * rows), rows, 4)
    if result.gains is not None:
        draw_gains(more[0], result.gains)
    (image, restored, std, spectrum), (dirty, dirty_beam, residual, verdict) = images, checks
    coverage, amplitudes, phases, misses = data
    _draw_data(coverage, amplitudes, phases, misses, scene)
    assert result.fit is not None
    residuals.draw_verdict(verdict, result.fit)
    _draw_spectrum(spectrum, result)
    _draw_restored(restored, space, result.images["restored"], scene)
    for axes, title, shown, unit in (
        (dirty, "Dirty image", result.images["dirty"], f"{scene.unit}/beam"),
        (dirty_beam, "Dirty beam, and its fit", scene.restoration.dirty_beam, ""),
        (residual, "Residual image", result.images["residual"], f"{scene.unit}/beam"),
    ):
        peak = np.abs(shown).max()
        _draw_sky(axes, space, shown, title, unit, cmap="RdBu_r", vmin=-peak, vmax=peak)
    _draw_beam(dirty_beam, space, scene.restoration.beam, corner=False, fill=False)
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
    return finish_page(figure, scene.title, result, dpi=100)

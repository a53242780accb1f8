"""One page that shows a polarised sky: its Stokes parameters, E and B, and their spectra."""

from typing import Any

import numpy as np

from fieldwright.applications.scene import Scene
from fieldwright.model import healpix
from fieldwright.model.inputs import Floats
from fieldwright.model.polarisation import spectrum_names
from fieldwright.model.spaces import Sphere
from fieldwright.plots import residuals
from fieldwright.plots.chains import draw_bands, fit_to_medians
from fieldwright.plots.coordinates import ImageView, image_view
from fieldwright.plots.layout import add_colour_bar, new_page
from fieldwright.plots.page import LITERAL, SHARP, finish_page, label_text, leave_blank
from fieldwright.plots.summary import NO_DATA, colour_limits, shade_sky
from fieldwright.results.reconstruction import Reconstruction

_SPECTRA = {"IQU": (["TT"], ["EE", "BB"], ["TE"]), "QU": (["EE"], ["BB"], ["EB"])}


def _draw_map(
    axes: Any, view: ImageView, title: str, values: Floats, label: str, **colours: Any
) -> None:
    image = view.flatten(values)
    colours = colours or dict(zip(("vmin", "vmax", "cmap"), colour_limits(image), strict=True))
    if "uncertainty" in title:  # or a nearly even one would show only the speckle of its draws
        colours["vmin"] = 0
    shade_sky(view.prepare(axes))
    drawn = axes.imshow(image, origin="lower", **colours, **SHARP)
    add_colour_bar(drawn).set_label(label_text(label), **LITERAL)
    axes.set_title(title + view.where, **LITERAL)


def _mode_maps(result: Reconstruction, sphere: Sphere) -> dict[str, Floats]:
    """E and B as scalar maps, which only the command keeps with its result."""
    import healpy

    assert result.alm is not None
    pure = result.report.settings.get("pure")
    return {
        name: healpy.alm2map(np.array(alm), sphere.nside, lmax=sphere.lmax)
        for name, alm in zip("EB", result.alm[-2:], strict=True)
        if pure in (None, name)
    }


def _draw_maps(rows: Any, result: Reconstruction, sphere: Sphere, scene: Scene) -> None:
    view, unit, pure = image_view(result, scene), scene.quantity, result.report.settings.get("pure")
    misses = None if result.fit is None else result.fit.residuals
    for n, (parameter, (data, field, std, misfit)) in enumerate(
        zip(sphere.stokes, rows, strict=False)
    ):
        if scene.data is not None:
            _draw_map(data, view, f"{parameter}: data", scene.data[n], unit)
        elif result.samples is not None:
            _draw_map(data, view, f"{parameter}: one posterior draw", result.samples[0][n], unit)
        else:
            leave_blank(data, NO_DATA)
        _draw_map(field, view, f"{parameter}: field", result.field[n], unit)
        if result.std is None:
            leave_blank(std, "No uncertainty was computed.")
        else:
            _draw_map(std, view, f"{parameter}: uncertainty", result.std[n], unit)
        if misses is None or misses.size != sphere.size:
            leave_blank(misfit, "The residuals are not a map.")
        else:
            title, own = f"{parameter}: residuals", misses.reshape(sphere.shape)[n]
            _draw_map(misfit, view, title, own, residuals.LABEL, **residuals.COLOURS)
    images = result.images or _mode_maps(result, sphere)
    for name, axes in zip(("E", "B", "E_std", "B_std"), rows[-1], strict=True):
        title = "Pure " * bool(pure) + name.replace("_std", ": uncertainty")
        if name in images:
            _draw_map(axes, view, title, images[name], unit)
        elif name[0] in images:
            leave_blank(axes, "No uncertainty was computed.")
        else:
            leave_blank(axes, f"The pure {pure} filter has no {name[0]}.")


def _draw_spectra(
    axes: Any, names: list[str], result: Reconstruction, sphere: Sphere, scene: Scene
) -> None:
    """The inferred ones, or else the field's; and those that were given."""
    assert result.alm is not None
    alm = dict(zip("TEB"[-len(result.alm) :], result.alm, strict=True))
    ell, is_cross = np.arange(2, sphere.lmax + 1), names[0][0] != names[0][1]
    factor, medians = ell * (ell + 1) / (2 * np.pi), []
    given = () if scene.prior is None else np.asarray(scene.prior)
    priors = dict(zip(spectrum_names(sphere), given, strict=False))
    for number, name in enumerate(names):
        found = healpix.cross_power(sphere.lmax, alm[name[0]], alm[name[1]])[ell]
        if not found.any():
            continue
        if (
            result.spectrum is not None
            and result.spectrum.power[spectrum_names(sphere).index(name)].any()
        ):
            medians.append(draw_bands(axes, result, name, f"C{number}")[1])
        else:
            axes.plot(ell, factor * found, f"C{number}", label=f"{name} of the field")
        if name in priors:
            style = {"color": "k", "linestyle": ("--", ":")[number], "linewidth": 1}
            axes.plot(ell, factor * priors[name][ell], label=f"{name} given", **style)
    if not axes.lines:
        leave_blank(axes, f"The field has no {' or '.join(names)}.")
        return
    axes.set(xlabel="ℓ", ylabel="ℓ(ℓ + 1) C_ℓ / 2π", yscale="linear" if is_cross else "log")
    if medians and result.chain is None and not is_cross:
        fit_to_medians(axes, np.concatenate(medians))
    axes.set_title(" and ".join(names))
    axes.legend(fontsize="small")


def polarised_page(result: Reconstruction, scene: Scene) -> Any:
    sphere = result.space
    assert isinstance(sphere, Sphere)
    rows = len(sphere.stokes) + 2
    figure, panels = new_page((22, 0.6 + 2.7 * rows), rows, 4)
    _draw_maps(panels[:-1], result, sphere, scene)
    for axes, names in zip(panels[-1], _SPECTRA[sphere.stokes], strict=False):
        _draw_spectra(axes, names, result, sphere, scene)
    residuals.draw_verdict(panels[-1, -1], result.fit)
    return finish_page(figure, scene.title, result, dpi=100)

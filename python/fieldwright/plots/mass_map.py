"""One page that shows a mass map: κ, its uncertainty, its B modes and their spectra."""

from typing import Any

import numpy as np

from fieldwright.applications.mass_maps.scene import MassScene, NullTest
from fieldwright.applications.scene import Scene
from fieldwright.model.spaces import Sphere
from fieldwright.plots import residuals
from fieldwright.plots.coordinates import image_view
from fieldwright.plots.layout import add_colour_bar, new_page
from fieldwright.plots.page import SHARP, finish_page
from fieldwright.results.reconstruction import Reconstruction

_MARGIN = 12  # pixels of the picture


def _draw_maps(panels: list[Any], result: Reconstruction, scene: MassScene) -> None:
    galaxies = np.where(result.images["galaxies"] > 0, result.images["galaxies"], np.nan)
    view = image_view(result, Scene(scene.title, galaxies, None))

    def about_zero(values: Any) -> dict[str, Any]:
        reach = np.percentile(np.abs(values[galaxies > 0]), 99.9) if values is not None else 0
        return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}

    part: Any = ...
    if isinstance(result.space, Sphere):  # a survey may fill little of the sky
        places = np.nonzero(np.isfinite(view.flatten(galaxies)))
        if places[0].size:
            part = tuple(slice(max(at.min() - _MARGIN, 0), at.max() + _MARGIN) for at in places)
    ratios = result.images.get("signal_to_noise")
    layers: tuple[tuple[str, Any, str, dict[str, Any]], ...] = (
        ("Convergence", result.field, "κ", about_zero(result.field)),
        ("Signal-to-noise", ratios, "κ / uncertainty", about_zero(ratios)),
        ("B modes, on the scale of κ", result.images["b_mode"], "κ", about_zero(result.field)),
        ("Uncertainty", result.std, "κ", {}),
        ("Galaxies", galaxies, "in a cell", {"vmin": 0}),
    )
    for panel, (title, values, label, style) in zip(panels, layers, strict=True):
        if values is None:
            panel.set_axis_off()
            continue
        axes = view.prepare(panel)
        image = view.flatten(values)[part]
        drawn = axes.imshow(image, origin="lower", extent=view.extent, **SHARP, **style)
        add_colour_bar(drawn).set_label(label)
        axes.set_title(title)


def _draw_spectrum(axes: Any, result: Reconstruction, scene: MassScene) -> None:
    of_latent = result.chain is not None and result.latent is not None
    curves = {"given": scene.prior, "inferred": result.spectrum}
    for name, spectrum in curves.items():
        if spectrum is None or (of_latent and name == "given"):
            continue
        shown = (spectrum.k >= 2) & (spectrum.power > 0)
        ell, power = spectrum.k[shown], spectrum.power[shown]
        axes.plot(ell, power, "k--" if name == "given" else "C0", label=name)
        if spectrum.std is not None:
            factors = np.exp(np.minimum(spectrum.std[shown] / power, 3))
            axes.fill_between(ell, power / factors, power * factors, alpha=0.3, linewidth=0)
    if not of_latent:
        axes.axhline(scene.shot_noise, color="0.5", linestyle=":", label="shape noise")
    title = "Spectrum of log(κ + shift)" if of_latent else "Spectrum"
    axes.set(title=title, xlabel="ℓ", ylabel="C_ℓ", xscale="log", yscale="log")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.legend()


def _draw_null_test(axes: Any, test: NullTest) -> None:
    scatter = np.exp(np.sqrt(2 / test.freedom))
    axes.fill_between(test.ell, 1 / scatter, scatter, color="0.85", label="noise")
    axes.plot(test.ell, test.e_power, "o-", label="E")
    axes.plot(test.ell, test.b_power, "s-", color="C3", label="B")
    axes.set(xlabel="ℓ", ylabel="power / shape noise", xscale="log", yscale="log")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    verdict, colour = ("FAILS", "C3") if test.complaint else ("passes", "C2")
    axes.set_title(f"The null test {verdict}", color=colour)
    axes.legend()


def mass_map_page(result: Reconstruction, scene: MassScene) -> Any:
    figure, (top, bottom) = new_page((22, 6.5 if isinstance(result.space, Sphere) else 8.5), 2, 4)
    _draw_maps([*top[:3], *bottom[:2]], result, scene)
    _draw_null_test(top[3], scene.null_test)
    _draw_spectrum(bottom[2], result, scene)
    assert result.fit is not None
    residuals.draw_verdict(bottom[3], result.fit)
    return finish_page(figure, scene.title, result, dpi=100)

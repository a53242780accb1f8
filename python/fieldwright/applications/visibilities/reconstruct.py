"""`fieldwright.applications.radio`"""

import dataclasses
import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.applications.analysis import Analysis
from fieldwright.applications.messages import application, assume, tell
from fieldwright.applications.solving import MAX_ITERATIONS
from fieldwright.applications.sources import (
    FileName,
    require_choice,
    title_of,
)
from fieldwright.applications.visibilities.field import (
    choose_grid,
    cut_baselines,
    parse_angle,
    parse_baseline,
    with_flux_limit,
)
from fieldwright.applications.visibilities.inputs import load_visibilities
from fieldwright.applications.visibilities.scene import RadioScene
from fieldwright.methods.nonlinear import nonlinear_filter
from fieldwright.model.inputs import Seed, positive_number, warn, whole_number
from fieldwright.model.interferometer import Complexes, Interferometer
from fieldwright.model.observations import Gaussian
from fieldwright.model.spaces import Grid
from fieldwright.readers.visibility_set import Visibilities
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Progress

LearnNoise = Literal["scale", "each"]

_POOR_FIT = 2.0  # in reduced χ²


def _wcs_cards(space: Grid, data: Visibilities) -> dict[str, Any]:
    """FITS counts pixels from 1, and its first axis is NumPy's last."""
    ra, dec = data.centre or (0.0, 0.0)
    north, west = map(math.degrees, space.cell_size)
    cards: dict[str, Any] = {"BUNIT": "Jy/pixel"}
    for axis, (kind, value, step) in enumerate(
        (("RA---SIN", ra % 360, -west), ("DEC--SIN", dec, north)), start=1
    ):
        cards |= {
            f"CTYPE{axis}": kind,
            f"CUNIT{axis}": "deg",
            f"CRPIX{axis}": space.shape[-axis] // 2 + 1.0,
            f"CRVAL{axis}": value,
            f"CDELT{axis}": step,
        }
    cards["LONPOLE"] = 180.0  # the default turns an image of the pole upside down
    if data.equinox is not None:
        cards |= {"RADESYS": "FK4" if data.equinox < 1984 else "FK5", "EQUINOX": data.equinox}
    if data.name:
        cards["OBJECT"] = data.name
    if data.frequency is not None:
        cards["FREQ"] = data.frequency
    return cards


def _measure(
    result: Reconstruction, model: Complexes, data: Visibilities, *, noise_learnt: bool
) -> dict[str, Any]:
    """Tell the fit and the flux, and return them for the report."""
    chi_squared = float(np.mean(np.abs(data.vis - model) ** 2 / data.variance) / 2)
    space = result.space
    assert result.samples is not None
    assert isinstance(space, Grid)
    # Pixels are correlated, so their uncertainties do not add up to that of the sum.
    flux, flux_std = float(result.field.sum()), float(result.samples.sum(axis=(1, 2)).std(ddof=1))
    tell(f"The mean image has a reduced χ² of {chi_squared:.3g}, with the file's weights.")
    tell(f"The total flux is {flux:.4g} ± {flux_std:.2g} Jy, without any error of calibration.")
    if data.baselines.min() * max(space.box) > 0.5:
        tell("No baseline is short enough to measure that total, so it rests partly on the prior.")
    if chi_squared > _POOR_FIT:
        remedy = "" if noise_learnt else " If the weights are too high, use --learn-noise."
        warn(
            f"The image does not fit the data within the file's noise (reduced χ² {chi_squared:.3g}"
            "). There may be flux outside the field (see --fov and --min-baseline), or the data "
            f"may not be calibrated.{remedy}"
        )
    elif chi_squared < 1 / _POOR_FIT and not noise_learnt:
        warn(
            f"The data scatter less than their weights say (reduced χ² {chi_squared:.3g}), so the "
            "uncertainty may be too large. --learn-noise scale corrects the weights."
        )
    return {"reduced_chi_squared": chi_squared, "total_flux": flux, "total_flux_std": flux_std}


@application
def radio(
    visibilities: FileName | tuple[ArrayLike, ...],
    *,
    fov: Any = None,
    pixel: Any = None,
    min_baseline: str | float | None = None,
    max_baseline: str | float | None = None,
    learn_noise: LearnNoise | None = None,
    smoothness: float = 1.0,
    source: str | None = None,
    table: str | None = None,
    columns: str | None = None,
    samples: int = 32,
    keep_samples: bool = False,
    max_iterations: int = MAX_ITERATIONS,
    seed: Seed = None,
    threads: int | None = None,
    progress: Progress = False,
) -> Reconstruction:
    """Image the visibilities of a radio interferometer, as ``fieldwright radio`` does.

    Parameters
    ----------
    visibilities
        UVFITS or a table; or a tuple (u, v, vis, sigma) in wavelengths and Jy, where ``vis`` is
        complex and ``sigma`` is the noise of each of its parts.
    fov, pixel
        The width of the image and of a pixel: a quantity, or text such as ``"200uas"``. By default
        from the data.
    min_baseline, max_baseline
        In wavelengths, or text such as ``"0.1Glambda"``. By default a few that are far shorter
        than the rest are cut.
    learn_noise
        ``"scale"`` infers one factor on the variances, and ``"each"`` every variance.
    source, table, columns
        In a file: one of several sources or tables, and columns as in ``"u=4,v=5"``.
    smoothness, samples, keep_samples, max_iterations, seed, threads
        As for `nonlinear_filter`.
    progress
        True prints what is assumed, and shows progress. A function is called with the latter.

    Returns
    -------
    Reconstruction
        In Jy per pixel. ``report.settings`` has what was assumed, the total flux and χ². Saved as
        FITS, it has a WCS.
    """
    require_choice(learn_noise, LearnNoise, "--learn-noise")
    whole_number(samples, "--samples", 4)
    width, step = parse_angle(fov, "--fov"), parse_angle(pixel, "--pixel")
    least = parse_baseline(min_baseline, "--min-baseline")
    most = parse_baseline(max_baseline, "--max-baseline")
    positive_number(smoothness, "--smoothness")
    whole = load_visibilities(visibilities, table, columns, source)
    assume(whole.note)
    if whole.centre is None:
        assume("The data give no phase centre, so the image is put at RA 0°, Dec 0°.")
    data, cut_note = cut_baselines(whole, least, most, width)
    assume(cut_note)
    space, grid_note = choose_grid(data, width, step)
    assume(grid_note, "The sky is log-normal, with a spectrum that is inferred.")
    fitted, limit_note = with_flux_limit(data, whole, space)
    if limit_note:
        assume(limit_note)
    response = Interferometer(space, fitted.u, fitted.v)
    result = nonlinear_filter(
        space,
        Gaussian(fitted.vis, fitted.variance, response),
        "exp",
        smoothness=smoothness,
        learn_noise=learn_noise or False,
        samples=samples,
        keep_samples=True,
        max_iterations=max_iterations,
        seed=seed,
        threads=threads,
        progress=progress,
    )
    if fitted is not data:
        response = Interferometer(space, data.u, data.v)
    model = response.visibilities(result.field)
    measures = _measure(result, model, data, noise_learnt=learn_noise is not None)
    if not keep_samples:
        result = dataclasses.replace(result, samples=None)
    dirty = response.dirty_image(data.vis, 1 / data.variance)
    scene = RadioScene(
        data.name or title_of(visibilities, "Visibilities"), data.u, data.v, data.vis, model, dirty
    )
    result.report.settings.update(measures, wcs=_wcs_cards(space, data))
    return Analysis.of(result, scene)

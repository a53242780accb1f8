"""``fieldwright radio``"""

import dataclasses
import math
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from typer import Argument, Option

from fieldwright.cli import options
from fieldwright.cli.job import Job
from fieldwright.cli.radio_field import (
    choose_grid,
    cut_baselines,
    parse_angle,
    parse_baseline,
    with_flux_limit,
)
from fieldwright.cli.unknown_spectrum import Smoothness
from fieldwright.methods.nonlinear import nonlinear_filter
from fieldwright.model.inputs import positive_number, warn
from fieldwright.model.interferometer import Complexes, Interferometer
from fieldwright.model.observations import Gaussian
from fieldwright.model.spaces import Grid
from fieldwright.plots.radio import RadioScene, save_radio_summary
from fieldwright.readers.visibilities import read_visibilities
from fieldwright.readers.visibility_set import Visibilities
from fieldwright.results.reconstruction import Reconstruction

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
    """Print the fit and the flux, and return them for the report."""
    chi_squared = float(np.mean(np.abs(data.vis - model) ** 2 / data.variance) / 2)
    space = result.space
    assert result.samples is not None
    assert isinstance(space, Grid)
    # Pixels are correlated, so their uncertainties do not add up to that of the sum.
    flux, flux_std = float(result.field.sum()), float(result.samples.sum(axis=(1, 2)).std(ddof=1))
    print(f"The mean image has a reduced χ² of {chi_squared:.3g}, with the file's weights.")
    print(f"The total flux is {flux:.4g} ± {flux_std:.2g} Jy, without any error of calibration.")
    if data.baselines.min() * max(space.box) > 0.5:
        print("No baseline is short enough to measure that total, so it rests partly on the prior.")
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


def radio(
    file: Annotated[Path, Argument(help="Calibrated visibilities: UVFITS, or a table.")],
    out: options.Out,
    fov: Annotated[
        str | None,
        Option(metavar="ANGLE", help="The image's width, as in 200uas. By default from the data."),
    ] = None,
    pixel: Annotated[
        str | None,
        Option(metavar="ANGLE", help="By default at most a third of the finest fringe."),
    ] = None,
    min_baseline: Annotated[
        str | None,
        Option(
            metavar="LENGTH",
            help="As in 0.1Glambda. By default a few that are far shorter than the rest are cut.",
        ),
    ] = None,
    max_baseline: Annotated[str | None, Option(metavar="LENGTH", help="As in 500Mlambda.")] = None,
    learn_noise: Annotated[
        Literal["scale", "each"] | None,
        Option(help="Infer one factor on the variances, or each variance."),
    ] = None,
    smoothness: Smoothness = 1.0,
    source: Annotated[str | None, Option(help="Its name, in a file of several.")] = None,
    table: options.TableOption = None,
    columns: Annotated[
        str | None,
        Option(help="For a table: u=…,v=…,re=…,im=…,sigma=… (or amp=, phase=, weight=; flag=)."),
    ] = None,
    samples: Annotated[int, Option(min=4, help="Posterior draws for the uncertainty.")] = 32,
    keep_samples: options.KeepSamples = False,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Image the visibilities of a radio interferometer, in Jy per pixel."""
    width, step = parse_angle(fov, "--fov"), parse_angle(pixel, "--pixel")
    least = parse_baseline(min_baseline, "--min-baseline")
    most = parse_baseline(max_baseline, "--max-baseline")
    positive_number(smoothness, "--smoothness")
    with Job(out, [file], overwrite=overwrite) as job:
        whole = read_visibilities(file, part=table, choices=columns, source=source)
        job.assume(whole.note)
        if whole.centre is None:
            job.assume("The file gives no phase centre, so the image is put at RA 0°, Dec 0°.")
        data, cut_note = cut_baselines(whole, least, most, width)
        job.assume(cut_note)
        space, grid_note = choose_grid(data, width, step)
        job.assume(grid_note, "The sky is log-normal, with a spectrum that is inferred.")
        fitted, limit_note = with_flux_limit(data, whole, space)
        if limit_note:
            job.assume(limit_note)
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
            progress=True,
        )
        if fitted is not data:
            response = Interferometer(space, data.u, data.v)
        model = response.visibilities(result.field)
        measures = _measure(result, model, data, noise_learnt=learn_noise is not None)
        if not keep_samples:
            result = dataclasses.replace(result, samples=None)
        dirty = response.dirty_image(data.vis, 1 / data.variance)
        scene = RadioScene(data.name or file.name, data.u, data.v, data.vis, model, dirty)
        job.finish(
            result,
            lambda shown, path: save_radio_summary(shown, scene, path),
            wcs=_wcs_cards(space, data),
            **measures,
        )

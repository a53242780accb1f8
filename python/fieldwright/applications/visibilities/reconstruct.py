"""`fieldwright.applications.radio`"""

import dataclasses
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.applications import sampling
from fieldwright.applications.analysis import Analysis
from fieldwright.applications.defaults import MAX_ITERATIONS, TOL, ImagingMethod
from fieldwright.applications.messages import application, assume, tell
from fieldwright.applications.solving import Solving
from fieldwright.applications.sources import (
    FileName,
    require_choice,
    title_of,
)
from fieldwright.applications.verdicts import checked
from fieldwright.applications.visibilities import LearnNoise
from fieldwright.applications.visibilities.coordinates import centre_text, image_metadata
from fieldwright.applications.visibilities.field import (
    choose_grid,
    cut_baselines,
    parse_angle,
    parse_baseline,
    with_flux_limit,
)
from fieldwright.applications.visibilities.flux import image_and_flux, sampled_flux
from fieldwright.applications.visibilities.inputs import load_visibilities
from fieldwright.applications.visibilities.products import with_products
from fieldwright.applications.visibilities.scene import RadioScene
from fieldwright.methods.nonlinear import nonlinear_filter
from fieldwright.model.inputs import Floats, Seed, positive_number, whole_number
from fieldwright.model.interferometer import Complexes, Interferometer
from fieldwright.model.observations import Gaussian
from fieldwright.readers.visibility_set import Visibilities
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Progress


def _remedies(learn_noise: LearnNoise | None) -> dict[str, str]:
    beyond = (
        "There may be flux outside the field (see --fov and --min-baseline), or the data may not "
        "be calibrated."
    )
    option = "each" if learn_noise else "scale"
    weights = f" If the weights are off, use --learn-noise {option}." * (learn_noise != "each")
    return {
        "noise_too_small": beyond + weights,
        "noise_too_large": f"The uncertainty may be too large.{weights}",
        "outliers": "Flag them" + ", or use --learn-noise each" * (learn_noise != "each") + ".",
    }


def _residuals(model: Complexes, data: Visibilities, result: Reconstruction) -> Floats:
    """Of the real and the imaginary parts. A limit on the flux comes last, and is no datum."""
    variance = data.variance[:, np.newaxis]
    if result.noise_variance is not None:
        variance = result.noise_variance.reshape(-1, 2)[: model.size]
    return (data.vis - model).view(np.float64).reshape(-1, 2) / np.sqrt(variance)


def _among_all(residuals: Floats, used: Visibilities, whole: Visibilities) -> Floats:
    lengths, spread = whole.baselines, np.full((whole.u.size, 2), np.nan)
    spread[(used.baselines.min() <= lengths) & (lengths <= used.baselines.max())] = residuals
    return spread


@application
def radio(
    visibilities: FileName | tuple[ArrayLike, ...],
    *,
    fov: Any = None,
    pixel: Any = None,
    min_baseline: str | float | None = None,
    max_baseline: str | float | None = None,
    learn_noise: LearnNoise | None = None,
    method: ImagingMethod = "nonlinear",
    smoothness: float = 1.0,
    steps: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    bins: str | ArrayLike | None = None,
    thin: int | None = None,
    source: str | int | None = None,
    table: str | None = None,
    columns: str | None = None,
    data_column: str | None = None,
    spw: str | int | None = None,
    samples: int = 32,
    keep_samples: bool = False,
    max_iterations: int = MAX_ITERATIONS,
    seed: Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    path: FileName | None = None,
    executor: Executor | None = None,
) -> Reconstruction:
    """Image the visibilities of a radio interferometer, as ``fieldwright radio`` does.

    Parameters
    ----------
    visibilities
        UVFITS, a Measurement Set or a table; or a tuple (u, v, vis, sigma) in wavelengths and Jy,
        where ``vis`` is complex and ``sigma`` is the noise of each of its parts. Quantities are
        converted.
    fov, pixel
        The width of the image and of a pixel: a quantity, or text such as ``"200uas"``. By default
        from the data.
    min_baseline, max_baseline
        In wavelengths, or text such as ``"0.1Glambda"``. By default a few that are far shorter
        than the rest are cut.
    learn_noise
        ``"scale"`` infers one factor on the variances, and ``"each"`` every variance.
    source, table, columns
        In a file: one of several sources or tables, by name or by number, and columns as in
        ``"u=4,v=5"``. The sources of a Measurement Set are its fields.
    data_column
        Of a Measurement Set: ``"corrected"``, ``"raw"`` or any name. By default the corrected one,
        if it is filled.
    spw
        Spectral windows or IFs from 0, with their channels, as in CASA: ``"0,2~3:4~59"``.
    smoothness, samples, keep_samples, max_iterations, seed, threads
        As for `nonlinear_filter`.
    method
        ``"nonlinear"`` is `nonlinear_filter`, and ``"joint"`` the exact sampler `joint_sample`.
    steps, warmup, chains, bins, thin, executor
        For ``"joint"``, as for `joint_sample`. By default it runs until it has converged.
    path
        Where to save the result. ``"joint"`` keeps checkpoints beside it, and resumes from them.
    progress
        True prints what is assumed, and shows progress. A function is called with the latter.

    Returns
    -------
    Reconstruction
        In Jy per pixel, unless ``metadata.unit`` says otherwise. ``report.settings`` has what was
        assumed, the total flux and χ². ``images`` has the ``"restored"``, ``"residual"`` and
        ``"dirty"`` images, in Jy per beam. Saved as FITS, each has a WCS.
    """
    require_choice(learn_noise, LearnNoise, "--learn-noise")
    require_choice(method, ImagingMethod, "--method")
    chain = sampling.Sampling(steps, warmup, chains, bins, thin, path, executor)
    if method != "joint":
        chain.require_unused("Give --method joint.")
    whole_number(samples, "--samples", 4)
    width, step = parse_angle(fov, "--fov"), parse_angle(pixel, "--pixel")
    least = parse_baseline(min_baseline, "--min-baseline")
    most = parse_baseline(max_baseline, "--max-baseline")
    positive_number(smoothness, "--smoothness")
    source, spw = (None if each is None else str(each) for each in (source, spw))
    whole = load_visibilities(
        visibilities, table, columns, source, data_column=data_column, spw=spw
    )
    assume(whole.note, centre_text(whole))
    data, cut_note = cut_baselines(whole, least, most, width)
    assume(cut_note)
    space, grid_note = choose_grid(data, width, step)
    assume(grid_note, "The sky is log-normal, with a spectrum that is inferred.")
    fitted, limit_note = with_flux_limit(data, whole, space)
    if limit_note:
        assume(limit_note)
    response = Interferometer(space, fitted.u, fitted.v)
    observed = Gaussian(fitted.vis, fitted.variance, response)
    if fitted is not data:
        response = Interferometer(space, data.u, data.v)
    options: dict[str, Any] = {"smoothness": smoothness, "learn_noise": learn_noise or False}
    if method == "joint":
        solving = Solving(samples, keep_samples, TOL, max_iterations, seed, threads, progress)
        result = sampling.run_joint(space, observed, "exp", chain, solving, **options)
        image, fluxes = result.field, sampled_flux(result, response, data)
    else:
        result = nonlinear_filter(
            space,
            observed,
            "exp",
            samples=samples,
            keep_samples=True,
            max_iterations=max_iterations,
            seed=seed,
            threads=threads,
            progress=progress,
            **options,
        )
        image, fluxes = image_and_flux(result, response, data, noise_learnt=bool(learn_noise))
    model, metadata = response.visibilities(image), image_metadata(space, data)
    chi_squared = float(np.mean(np.abs(data.vis - model) ** 2 / data.variance) / 2)
    tell(f"The image has a reduced χ² of {chi_squared:.3g}, with the file's weights.")
    residuals = _residuals(model, data, result)
    result = checked(result, _remedies(learn_noise), lambda _: _among_all(residuals, data, whole))
    result.report.settings.update(
        fluxes,
        reduced_chi_squared=chi_squared,
        wcs={"BUNIT": metadata.unit, **metadata.cards},  # where released versions have it
    )
    kept = result.samples if keep_samples or thin else None
    result = dataclasses.replace(result, field=image, samples=kept, metadata=metadata)
    result, restoration = with_products(result, response, data, model)
    scene = RadioScene(
        title=data.name or title_of(visibilities, "Visibilities"),
        u=data.u,
        v=data.v,
        vis=data.vis,
        model=model,
        residuals=residuals,
        restoration=restoration,
        unit=data.unit,
        centre="" if data.centre is None else centre_text(data),
    )
    return Analysis.of(result, scene)

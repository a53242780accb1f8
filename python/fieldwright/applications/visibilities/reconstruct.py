"""`fieldwright.applications.radio`"""

import dataclasses
from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright.applications import sampling
from fieldwright.applications.analysis import Analysis
from fieldwright.applications.defaults import MAX_ITERATIONS, TOL, ImagingMethod
from fieldwright.applications.messages import application, assume, in_command, tell
from fieldwright.applications.solving import Solving
from fieldwright.applications.sources import (
    FileName,
    require_choice,
    title_of,
)
from fieldwright.applications.verdicts import checked
from fieldwright.applications.visibilities import LearnNoise
from fieldwright.applications.visibilities.calibration import (
    SelfCalibration,
    baseline_gains,
    describe_gains,
    divided_by,
    interferometer,
    parse_share,
)
from fieldwright.applications.visibilities.coordinates import centre_text, image_metadata
from fieldwright.applications.visibilities.errors import (
    with_baseline_of_outliers,
    with_systematic_noise,
)
from fieldwright.applications.visibilities.field import (
    choose_grid,
    cut_baselines,
    parse_angle,
    parse_baseline,
)
from fieldwright.applications.visibilities.flux import image_and_flux, sampled_flux
from fieldwright.applications.visibilities.inputs import load_visibilities
from fieldwright.applications.visibilities.products import with_products
from fieldwright.applications.visibilities.scene import RadioScene
from fieldwright.applications.visibilities.zero_spacing import (
    ZeroSpacing,
    below,
    flux_limit,
    given_flux,
    with_flux_verdict,
)
from fieldwright.methods.nonlinear import nonlinear_filter
from fieldwright.model.inputs import Floats, Seed, positive_number, whole_number
from fieldwright.model.interferometer import Complexes, Interferometer
from fieldwright.model.observations import Gaussian
from fieldwright.model.spaces import Grid
from fieldwright.readers.visibility_output import require_writable_format, write_visibilities
from fieldwright.readers.visibility_set import Visibilities
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.record import whole_or_not_at_all
from fieldwright.run.progress import Progress

# The draws that tell a sampler beforehand whether the limit on the flux binds.
_TRIAL_SAMPLES = 4


def _remedies(learn_noise: LearnNoise | None, *, self_calibrated: bool) -> dict[str, str]:
    beyond = "There may be flux outside the field (see --fov and --min-baseline), or the "
    beyond += (
        "gains may vary within an --interval." if self_calibrated else "data may not be calibrated."
    )
    option = "each" if learn_noise else "scale"
    weights = f" If the weights are off, use --learn-noise {option}." * (learn_noise != "each")
    systematic = " For errors that grow with the amplitude, give --systematic-noise, such as 2%."
    return {
        "noise_too_small": beyond + weights + systematic,
        "noise_too_large": f"The uncertainty may be too large.{weights}",
        "gains": "Use --self-calibrate.",
        "outliers": "Flag them" + ", or use --learn-noise each" * (learn_noise != "each") + ".",
    }


def _residuals(model: Complexes, data: Visibilities, result: Reconstruction) -> Floats:
    """Of the real and the imaginary parts. A limit on the flux comes last, and is no datum."""
    variance = data.variance[:, np.newaxis]
    if result.noise_variance is not None:
        variance = result.noise_variance.reshape(-1, 2)[: model.size]
    return (data.vis - model).view(np.float64).reshape(-1, 2) / np.sqrt(variance)


def _among_all(residuals: Floats, used: NDArray[np.bool_]) -> Floats:
    spread = np.full((used.size, 2), np.nan)
    spread[used] = residuals
    return spread


def _solve(
    space: Grid,
    data: Visibilities,
    totals: tuple[ZeroSpacing | None, ZeroSpacing | None],
    chain: sampling.Sampling | None,
    solving: Solving,
    options: dict[str, Any],
) -> Reconstruction:
    """With a first guess at the total flux, or at its limit if the image would exceed that."""

    def observed(total: ZeroSpacing | None) -> Gaussian:
        if total is not None:
            assume(total.note)
        fitted = data if total is None else total.added_to(data)
        return Gaussian(fitted.vis, fitted.variance, interferometer(space, fitted))

    def filtered(fitted: Gaussian) -> Reconstruction:
        return nonlinear_filter(
            space,
            fitted,
            "exp",
            samples=solving.samples if chain is None else _TRIAL_SAMPLES,
            max_iterations=solving.max_iterations,
            seed=solving.seed if chain is None else 0,  # so that a rerun resumes the same chains
            threads=solving.threads,
            progress=solving.progress,
            **options,
        )

    guess, limit = totals
    fitted, result = observed(guess), None
    if guess is not None and "interval" in options:
        options = options | {"interval": np.append(options["interval"], 0)}
    if limit is not None and (result := filtered(fitted)).field.sum() > limit.flux:
        fitted, result = observed(limit), None
    if chain is not None:
        return sampling.run_joint(space, fitted, "exp", chain, solving, **options)
    return result or filtered(fitted)


@application
def radio(
    visibilities: FileName | tuple[ArrayLike, ...],
    *,
    fov: Any = None,
    pixel: Any = None,
    min_baseline: str | float | None = None,
    max_baseline: str | float | None = None,
    learn_noise: LearnNoise | None = None,
    systematic_noise: str | float = "0",
    flux: Any = None,
    self_calibrate: bool = False,
    self_calibrate_phases: bool = False,
    interval: Any = None,
    gain_error: str | float | Mapping[str, float] | None = None,
    calibrated: FileName | None = None,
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
        converted. The tuple may go on with ``stations`` and ``times``, as for `Interferometer`.
    fov, pixel
        The width of the image and of a pixel: a quantity, or text such as ``"200uas"``. By default
        from the data.
    min_baseline, max_baseline
        In wavelengths, or text such as ``"0.1Glambda"``. By default a few that are far shorter
        than the rest are cut.
    learn_noise
        ``"scale"`` infers one factor on the variances, and ``"each"`` every variance.
    systematic_noise
        A share of each visibility's amplitude, as ``0.02`` or ``"2%"``, that is added to its noise
        in quadrature. It stands for errors that no station's gain describes.
    flux
        The total flux in the field of view, if it is known and no baseline measures it.
    self_calibrate, self_calibrate_phases
        Infer a complex gain, or only a phase, for each station and interval along with the image.
        The result's ``gains`` has them.
    interval
        The time for which a gain is constant: seconds, or text such as ``"2min"``. By default each
        scan is one interval.
    gain_error
        How far the gains' amplitudes may be from 1, by default 0.1: a number, a mapping from
        stations to numbers, or text such as ``"10%,LM=50%"``.
    calibrated
        A file for the visibilities divided by the gains: a table if its name ends in .csv, or else
        UVFITS.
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

    Examples
    --------
    A Gaussian source of 2 Jy:

    >>> rng = np.random.default_rng(1)
    >>> u, v = rng.normal(0, 1e4, (2, 200))
    >>> vis = 2 * np.exp(-(u**2 + v**2) / 2e8) + rng.normal(0, 0.1, (200, 2)) @ [1, 1j]
    >>> size = {"fov": "40arcsec", "pixel": "2.5arcsec"}
    >>> result = fw.applications.radio((u, v, vis, np.full(200, 0.1)), **size, samples=4, seed=1)
    >>> print(result.field.sum().round())
    2.0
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
    systematic = parse_share(systematic_noise, "--systematic-noise", "0.02 or 2%")
    calibration = SelfCalibration.chosen(
        self_calibrate, self_calibrate_phases, interval, gain_error
    )
    if calibrated is not None and calibration is None:
        raise ValueError("--calibrated needs gains. Give --self-calibrate.")
    source, spw = (None if each is None else str(each) for each in (source, spw))
    whole = load_visibilities(
        visibilities, table, columns, source, data_column=data_column, spw=spw
    )
    if calibration is not None:
        calibration.require_stations(whole)
    if calibrated is not None:
        require_writable_format(whole, Path(calibrated))
    known = given_flux(flux, whole.unit)
    assume(whole.note, centre_text(whole))
    as_read, whole = whole, with_systematic_noise(whole, systematic)
    data, cut_note = cut_baselines(whole, least, most, width)
    assume(cut_note)
    space, grid_note = choose_grid(data, width, step)
    assume(grid_note, "The sky is log-normal, with a spectrum that is inferred.")
    used = (data.baselines.min() <= whole.baselines) & (whole.baselines <= data.baselines.max())
    options: dict[str, Any] = {"smoothness": smoothness, "learn_noise": learn_noise or False}
    if calibration is not None:
        intervals = calibration.intervals(whole)
        options |= calibration.options(data, intervals[used]) | {"interval": intervals[used]}
    limit = flux_limit(data, whole, space, calibration.usual_error if calibration else 0)
    totals: tuple[ZeroSpacing | None, ZeroSpacing | None] = known, None
    if limit is not None and known is None:
        totals = below(limit, data, self_calibrating=calibration is not None), limit
    solving = Solving(samples, keep_samples, TOL, max_iterations, seed, threads, progress)
    result = _solve(space, data, totals, chain if method == "joint" else None, solving, options)
    response, raw, gains = Interferometer(space, data.u, data.v), data, np.ones(used.size, complex)
    if result.gains is not None:
        describe_gains(result)
        gains = baseline_gains(result, whole, intervals, used)
        result = dataclasses.replace(
            result, gains=dataclasses.replace(result.gains, of_visibilities=gains)
        )
        data = divided_by(raw, gains[used])
    if method == "joint":
        image, fluxes = result.field, sampled_flux(result, response, data)
    else:
        image, fluxes = image_and_flux(result, response, data, noise_learnt=bool(learn_noise))
    model, metadata = response.visibilities(image), image_metadata(space, data)
    chi_squared = float(np.mean(np.abs(data.vis - model) ** 2 / data.variance) / 2)
    weights = "the file's weights" + " and the systematic noise" * (systematic > 0)
    tell(f"The image has a reduced χ² of {chi_squared:.3g}, with {weights}.")
    residuals = _residuals(gains[used] * model, raw, result)
    remedies = _remedies(learn_noise, self_calibrated=calibration is not None)
    result = checked(result, remedies, lambda _: _among_all(residuals, used))
    result = with_baseline_of_outliers(result, whole)
    result.report.settings.update(
        fluxes,
        reduced_chi_squared=chi_squared,
        wcs={"BUNIT": metadata.unit, **metadata.cards},  # where released versions have it
    )
    result = with_flux_verdict(result, limit, data.unit)
    kept = result.samples if keep_samples or thin else None
    result = dataclasses.replace(result, field=image, samples=kept, metadata=metadata)
    result, restoration = with_products(result, response, data, model, gains[used])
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
        calibrated=None if calibrated is None else divided_by(as_read, gains),
    )
    if calibrated is not None and scene.calibrated is not None and not in_command():
        with whole_or_not_at_all(Path(calibrated).expanduser()) as temporary:
            write_visibilities(scene.calibrated, temporary)
    return Analysis.of(result, scene)

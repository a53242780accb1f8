"""`fieldwright.applications.tomography`"""

import dataclasses
import math
from collections import Counter
from concurrent.futures import Executor
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.applications import sampling
from fieldwright.applications.analysis import Analysis
from fieldwright.applications.defaults import MAX_ITERATIONS, TOL, ImagingMethod
from fieldwright.applications.messages import application, assume, tell
from fieldwright.applications.sinograms import LinkName, PriorName
from fieldwright.applications.sinograms.extent import slice_sizes
from fieldwright.applications.sinograms.filtering import (
    chosen_prior,
    reconstruct_sinogram,
    usual_samples,
)
from fieldwright.applications.sinograms.geometry import central_cells, widened
from fieldwright.applications.sinograms.inputs import (
    AngleOptions,
    Scan,
    chosen_slices,
    load_noise,
    open_scan,
)
from fieldwright.applications.sinograms.merging import merged_views
from fieldwright.applications.sinograms.offsets import FEWEST_DETECTORS, missed_stripes
from fieldwright.applications.sinograms.preparation import (
    Preparation,
    Slab,
    describe_flaws,
    surveyed,
)
from fieldwright.applications.sinograms.recognition import is_intensity
from fieldwright.applications.sinograms.scene import TomographyScene
from fieldwright.applications.sinograms.slabs import Solver, cropped, plan_slabs, solve_in_slabs
from fieldwright.applications.solving import Solving
from fieldwright.applications.sources import (
    FileName,
    Source,
    file_of,
    require_choice,
)
from fieldwright.applications.verdicts import amended, checked
from fieldwright.model.inputs import Seed, positive_number, whole_number
from fieldwright.model.quantities import in_unit
from fieldwright.model.spaces import Grid
from fieldwright.model.tomography import ParallelBeam
from fieldwright.readers.samples import NoiseKind
from fieldwright.readers.units import parse_unit
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Progress

# Unmeasured slices part a stack's ends, which the spectrum's prior would take as neighbours.
_FEWEST_SPARE, _MOST_SPARE = 2, 8
# The float64 values that a solve takes for each cell, besides its draws, and for each ray.
_FLOATS_FOR_CELL, _FLOATS_FOR_RAY = 52, 16
_NOISE_TOLERANCE = 1.5  # of the fit check, on the variance

_REMEDIES = {
    "noise_too_small": "Check --noise, --noise-kind, --angles and --axis, that rows are detectors, "
    "and that --link and --size allow the object's values and its width.",
    "noise_too_large": "Check --noise and --noise-kind; without a noise, it is estimated.",
    "outliers": "Set them to nan. If they follow the object's edges, check --axis, and raise "
    "--noise to the error of the cells.",
}

_LINKS = {
    "softplus": "The field is positive: the softplus of a latent field",
    "exp": "The field is positive: the exponential of a latent field",
    "identity": "The field may have either sign",
    "tanh": "The field lies between 0 and --maximum: the tanh of a latent field",
}

_PRIORS = {
    "edges": "The prior keeps edges, with a scale of {edge_scale:.3g} from the data; see --prior.",
    "spectrum": "The prior is a Gaussian field, whose spectrum is inferred; see --prior.",
}


def _holds_intensities(scan: Scan, slices: list[int], said: bool | None) -> bool:
    if said is not None:
        return said
    if scan.flats is not None or scan.darks is not None:
        return True
    stack = scan.data.read(surveyed(scan, slices))
    return is_intensity(scan.data, stack, scan.title, from_beamline=scan.recorded is not None)


def _spare_slices(count: int) -> int:
    return 0 if count <= 2 else min(max(count // 4, _FEWEST_SPARE), _MOST_SPARE)


def _judged(result: Reconstruction, slab: Slab, *, shares_prior: bool) -> Reconstruction:
    """Excuses what the data are not to blame for, if their residuals are as they should be."""
    assert result.fit is not None
    verdict, is_excused = result.fit._verdict, False
    if verdict.misfit == "noise_too_large" and slab.random_sigma is not None:
        # The error at edges is an allowance, of which an object may need less.
        squares = np.square(verdict.residuals.reshape(slab.values.shape))
        rise = np.nansum(squares * (slab.sigma / slab.random_sigma) ** 2) / np.nansum(squares)
        is_excused = rise * verdict.residual_ratio > 1 / _NOISE_TOLERANCE
    elif verdict.misfit in ("spectrum", "beam") and shares_prior:
        # A slab may hold less than the fullest one.
        is_excused = verdict.residual_ratio < _NOISE_TOLERANCE
    return amended(result, misfit="", cause="") if is_excused else result


def _solve_slab(
    slab: Slab,
    like: Reconstruction | None,
    number: int,
    *,
    grid: Grid,
    width: int,
    geometry: dict[str, Any],
    options: dict[str, Any],
) -> Reconstruction:
    """On slices of ``width`` cells, of which the result keeps those of ``grid``."""
    count, size, values, sigma = len(slab.values), grid.shape[-1], slab.values, slab.sigma
    if grid.ndim == 2:
        values, sigma = values[0], sigma[0] if isinstance(sigma, np.ndarray) else sigma

    def cells(*shape: int) -> Grid:
        shape = shape[-grid.ndim :]
        return Grid(shape, tuple(np.multiply(shape, grid.cell_size)))

    whole = ParallelBeam(cells(count, width, width), **geometry)
    given, noise = values, sigma
    if merged := merged_views(values, sigma, whole.angles, width):
        values, sigma, geometry = merged[0], merged[1], geometry | {"angles": merged[2]}
    beam = ParallelBeam(cells(count, width, width), **geometry) if merged else whole
    options = options | {"prior": chosen_prior(beam, values, sigma, like=like, **options)}
    if options["prior"] == "spectrum" and (spare := _spare_slices(count)):
        more = (0, spare), (0, 0), (0, 0)
        values = np.pad(values, more, constant_values=np.nan)
        sigma = np.pad(sigma, more, "edge") if np.ndim(sigma) else sigma
        beam = ParallelBeam(cells(count + spare, width, width), **geometry)
    if like is not None and like.report.seed is not None:
        options = options | {"seed": like.report.seed + 1 + number}
    result = reconstruct_sinogram(beam, values, sigma, like=like, **options)
    field = result.field[:count] if grid.ndim == 3 else result.field
    residuals = (given - (whole @ field.ravel()).reshape(given.shape)) / noise
    result.report.settings["reduced_chi_squared"] = float(np.nanmean(np.square(residuals)))
    if merged:
        result.report.settings["merged_angles"] = len(beam.angles)
    result = amended(result, residuals=residuals.astype(np.float32))
    middle = slice(width // 2 - size // 2, width // 2 - size // 2 + size)
    cut = (slice(count), middle, middle)[-grid.ndim :]
    return _judged(
        cropped(result, cells(count, size, size), cut), slab, shares_prior=like is not None
    )


def _solve_without_stripes(
    slab: Slab, like: Reconstruction | None, number: int, *, solve: Solver, axis: float
) -> Reconstruction:
    """Solves again without any detector whose residuals show an offset that is left."""
    result = solve(slab, like, number)
    if slab.scatter or slab.values.shape[1] < FEWEST_DETECTORS:  # then all have some left
        return result
    assert result.fit is not None
    planes = result.fit.residuals.reshape(slab.values.shape)
    missed = np.array([missed_stripes(plane, axis) for plane in planes])
    if not missed.any():
        return result
    slab.values[missed] = np.nan
    for tally, plane in zip(slab.flawed, missed, strict=True):
        tally["detectors"] += int(plane.sum())
    return solve(slab, like, number)


def _in_field_unit(maximum: Any, unit: str) -> float:
    remedy = f"Give it in {unit}." if unit else "The field's unit is not known: give a bare number."
    bare = in_unit(maximum, "--maximum", parse_unit(unit) or "", remedy=remedy)
    return positive_number(bare, "--maximum")


@application
def tomography(
    sinogram: Source,
    *,
    angles: Source | None = None,
    angle_column: str | None = None,
    radians: bool | None = None,
    table: str | None = None,
    intensity: bool | None = None,
    flats: Source | None = None,
    darks: Source | None = None,
    axis: float | None = None,
    slices: str | int | slice | ArrayLike | None = None,
    slab: int | None = None,
    noise: Source | None = None,
    noise_column: str | None = None,
    noise_kind: NoiseKind | None = None,
    prior: PriorName | None = None,
    link: LinkName = "softplus",
    maximum: Any = None,
    size: int | None = None,
    circle: bool = True,
    voxel: Any = None,
    slice_spacing: Any = None,
    slice_axis: int | None = None,
    method: ImagingMethod = "nonlinear",
    smoothness: float = 1.0,
    steps: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    bins: str | ArrayLike | None = None,
    thin: int | None = None,
    samples: int | None = None,
    keep_samples: bool = False,
    max_iterations: int = MAX_ITERATIONS,
    seed: Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    path: FileName | None = None,
    executor: Executor | None = None,
) -> Reconstruction:
    """Reconstruct an image or a volume from its projections, as ``fieldwright tomography`` does.

    Parameters
    ----------
    sinogram, table
        A scan in Data Exchange, NeXus or TIFF; or line integrals as (detector, angle), or a stack
        of those. A file or a folder, and one of several arrays in it; or an array or a quantity.
        NaN is not measured.
    intensity, flats, darks
        Whether the values are transmitted intensities; by default as the file or the values show.
        The frames of the open beam and of darkness: a file, a folder, an array or one level. By
        default the scan's own; without flats, the open beam is taken from the detector's ends.
    axis
        The detector that sees the axis of rotation, counted from 0. By default it is found.
    slices, slab
        Which slices to reconstruct: a number, a list, a slice or ``"start:stop:step"``. And how
        many to solve at once; by default as many as fit in memory.
    angles, angle_column, radians
        A file, and its column or array; an array, in degrees unless ``radians``; a quantity; or
        ``"start:stop"`` without the stop. By default the sinogram's own, or ``"0:180"``.
    noise, noise_column, noise_kind
        A number, an array, a quantity, or a file and one of its arrays. By default the sinogram's
        own, or estimated. It is the ``"sigma"``, ``"variance"`` or ``"ivar"``, as its unit or
        its name says, and otherwise the first.
    prior
        ``"edges"`` keeps sharp edges, by `Edges`, and ``"spectrum"`` is a Gaussian field whose
        spectrum is inferred. By default the one that predicts held-out angles better on a small
        copy; but the second with ``"joint"`` or a ``smoothness``.
    link, maximum
        ``"softplus"`` or ``"exp"`` for a positive field, ``"tanh"`` for one between 0 and
        ``maximum``, or ``"identity"``.
    size, circle
        The cells along a slice's side, and whether the detector spans that side or the diagonal.
    voxel, slice_spacing
        The distance between detectors, which is a cell's side, and that between slices: a number,
        a quantity, or text such as ``"0.5mm"``. By default the file's, or 1.
    slice_axis
        The axis of a stack that counts the slices. By default as the file names it, or the first.
    samples
        Posterior draws: 16, or for large volumes 8 or 4. With 0 there is no uncertainty.
    smoothness, keep_samples, max_iterations, seed, threads
        As for `nonlinear_filter`.
    method
        ``"nonlinear"`` is `nonlinear_filter`, and ``"joint"`` the exact sampler `joint_sample`.
    steps, warmup, chains, bins, thin, executor
        For ``"joint"``, as for `joint_sample`. By default it runs until it has converged.
    path
        Where to save the result. Slabs, and the checkpoints of ``"joint"``, are kept beside it, and
        a rerun resumes from them.
    progress
        True prints what is assumed, and shows progress. A function is called with the latter.

    Returns
    -------
    Reconstruction
        ``report.settings`` has what was assumed, the ``axis`` and χ². ``metadata`` has the units.

    Examples
    --------
    >>> disc = np.hypot(*np.ogrid[-8:8, -8:8]) < 5
    >>> scanner = fw.responses.ParallelBeam(fw.Grid((16, 16), 16.0), np.arange(0, 180, 10))
    >>> sinogram = np.random.default_rng(1).normal(scanner @ disc.ravel(), 0.2).reshape(16, 18)
    >>> result = fw.applications.tomography(sinogram, noise=0.2, prior="edges", samples=4, seed=1)
    >>> print(result.field[8, 8].round(1))
    1.0
    """
    require_choice(link, LinkName, "--link")
    require_choice(prior, PriorName, "--prior")
    require_choice(method, ImagingMethod, "--method")
    chain = sampling.Sampling(steps, warmup, chains, bins, thin, path, executor)
    if method != "joint":
        chain.require_unused("Give --method joint.")
    require_choice(slice_axis, Literal[0, 1, 2], "--slice-axis")
    if (link == "tanh") != (maximum is not None):
        raise ValueError("--link tanh and --maximum go together. Pass both, or neither.")
    require_choice(noise_kind, NoiseKind, "--noise-kind")
    positive_number(smoothness, "--smoothness")
    slab = None if slab is None else whole_number(slab, "--slab", 1)
    if intensity is False and not (flats is None and darks is None):
        raise ValueError("--flats and --darks belong to intensities. Leave out --no-intensity.")
    listed = AngleOptions(angles, angle_column, radians)
    scan = open_scan(sinogram, table, slice_axis, listed, flats, darks)
    chosen, (detectors, count) = chosen_slices(slices, scan.data.slices), scan.data.shape[-2:]
    intensity = _holds_intensities(scan, chosen, intensity)
    unit = "" if intensity else scan.data.stored.unit
    cells, metadata = central_cells(scan.data, unit, chosen, voxel, slice_spacing)
    maximum = None if maximum is None else _in_field_unit(maximum, metadata.unit)
    given = load_noise(noise, noise_column, noise_kind, slice_axis, scan, unit)
    preparation = Preparation(scan, chosen, given, axis, intensity=intensity)
    width = size = size or (None if circle else max(int(detectors / math.sqrt(2)), 1))
    if size is None or width is None:
        size, width = slice_sizes(
            preparation.survey, preparation.angles, preparation.axis, preparation.noise
        )
    grid, metadata = widened(cells, metadata, size)
    sizes = f"{' × '.join(f'{step:g}' for step in grid.cell_size)} {metadata.axes[0].unit}"
    assume(
        f"The grid has {' × '.join(map(str, grid.shape))} cells of size {sizes.strip()}, and its "
        f"axis is at detector {preparation.axis:g}, counted from 0."
    )
    if width > size:
        assume(
            f"The sample is wider than the detector, so {width} × {width} cells are solved, and "
            "the middle ones kept; see --size. The data leave the level of the field uncertain."
        )
    samples = usual_samples(grid) if samples is None else samples
    assume(f"{_LINKS[link]}; see --link.")
    options: dict[str, Any] = {
        "prior": prior,
        "link": link,
        "maximum": maximum,
        "samples": samples,
        "keep_samples": keep_samples,
        "smoothness": smoothness,
        "max_iterations": max_iterations,
        "seed": seed,
    }
    geometry = {"angles": scan.degrees, "detectors": detectors, "axis": preparation.axis}
    identity = f"{options}{grid}{width}{preparation.axis}{scan.degrees.tolist()}"
    options |= {"threads": threads, "progress": progress}
    if method == "joint":
        if slab is not None or np.ptp(chosen) >= len(chosen):
            raise ValueError(
                "--method joint samples neighbouring --slices at once, with no --slab."
            )
        solving = Solving(samples, keep_samples, TOL, max_iterations, seed, threads, progress)
        options["sampler"] = partial(
            sampling.run_joint, sampling=chain, solving=solving, smoothness=smoothness
        )
        slab = len(chosen)
    elif samples:
        assume(f"The uncertainty comes from {samples} draws; --samples sets their number.")
    rays, draws = detectors * count, samples * keep_samples
    working = (_FLOATS_FOR_CELL + 1.25 * samples + draws) * width**2 + _FLOATS_FOR_RAY * rays
    kept = (4 + draws) * size**2 + rays / 2
    plan = plan_slabs(chosen, slab, 8 * working, 8 * kept, file_of(path), keep_samples=keep_samples)
    solve = partial(_solve_slab, grid=grid, width=width, geometry=geometry, options=options)
    if method != "joint":
        solve = partial(_solve_without_stripes, solve=solve, axis=preparation.axis)
    result = solve_in_slabs(plan, preparation, solve, grid, identity)

    settings = result.report.settings
    settings |= {"axis": preparation.axis} | ({} if slices is None else {"slices": chosen})
    assume(_PRIORS[settings["prior"]].format(**settings))
    if merged := settings.get("slices_merged"):
        assume(f"The spectrum was learned from the means of {merged} slices, and then held.")
    if views := settings.get("merged_angles"):
        assume(f"The angles are closer than the cells resolve, so they were averaged into {views}.")
    describe_flaws(Counter(settings["rays"]), rays * len(chosen))
    assume(f"{settings['rays']['measured']:,} of {rays * len(chosen):,} values are measured.")
    tell(f"χ² is {settings['reduced_chi_squared']:.3f} for each measured value.")
    assert result.fit is not None
    middle, residuals = len(chosen) // 2, result.fit.residuals
    shown = (
        preparation.read([chosen[middle]]).values[0],
        residuals[middle] if grid.ndim == 3 else residuals,
    )
    scene = TomographyScene(
        scan.title, *shown, scan.degrees, unit, chosen[middle], preparation.axis
    )
    stored_order = np.argsort(scan.data.order)
    result = checked(
        result, _REMEDIES, None if plan.on_disk else lambda each: each.transpose(stored_order)
    )
    return Analysis.of(dataclasses.replace(result, metadata=metadata), scene)

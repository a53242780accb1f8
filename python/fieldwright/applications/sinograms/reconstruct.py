"""`fieldwright.applications.tomography`"""

import dataclasses
import math
from concurrent.futures import Executor
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.applications import sampling
from fieldwright.applications.analysis import Analysis
from fieldwright.applications.defaults import MAX_ITERATIONS, TOL, ImagingMethod
from fieldwright.applications.messages import application, assume, tell
from fieldwright.applications.sinograms import LinkName
from fieldwright.applications.sinograms.filtering import (
    reconstruct_sinogram,
    reduced_chi_squared,
    slices_merged,
    usual_samples,
)
from fieldwright.applications.sinograms.geometry import tomogram_grid
from fieldwright.applications.sinograms.inputs import load_angles, load_noise, load_sinogram
from fieldwright.applications.sinograms.noise import estimate_noise
from fieldwright.applications.sinograms.scene import TomographyScene
from fieldwright.applications.solving import Solving
from fieldwright.applications.sources import (
    FileName,
    Source,
    file_of,
    require_choice,
    title_of,
)
from fieldwright.applications.verdicts import checked
from fieldwright.model.inputs import Floats, Seed, positive_number
from fieldwright.model.quantities import in_unit
from fieldwright.model.tomography import ParallelBeam
from fieldwright.readers.samples import NoiseKind
from fieldwright.readers.units import parse_unit
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Progress

# How far cells fall short of describing a real object, as a share of the sinogram's maximum.
_MODEL_ERROR = 1e-3

_REMEDIES = {
    "noise_too_small": "Check --noise, --noise-kind and --angles, that rows are detectors, that "
    "the axis of rotation is at the middle detector, and that --link allows the object's values.",
    "noise_too_large": "Check --noise and --noise-kind; without a noise, it is estimated.",
    "outliers": "Set them to nan. If they follow the object's edges, check that the axis of "
    "rotation is at the middle detector, and raise --noise to the error of the cells.",
}

_LINKS = {
    "softplus": "The field is positive: the softplus of a Gaussian field",
    "exp": "The field is positive: the exponential of a Gaussian field",
    "identity": "The field is Gaussian, of either sign",
    "tanh": "The field lies between 0 and --maximum: the tanh of a Gaussian field",
}


def _estimated_noise(data: Floats, angles: Floats) -> float:
    level, source = estimate_noise(data, angles)
    # A percentile, so that a few wild values do not set it.
    floor = _MODEL_ERROR * float(np.nanpercentile(np.abs(data), 99.9))
    assume(f"The noise is white, and estimated as {level:.3g} from {source}; see --noise.")
    if level < floor:
        assume(f"That is less than the error of a grid of cells, so {floor:.3g} is used.")
    return max(level, floor)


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
    noise: Source | None = None,
    noise_column: str | None = None,
    noise_kind: NoiseKind | None = None,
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
        Line integrals as (detector, angle), or a stack: a file, and one of several arrays in it;
        or an array or a quantity. NaN is not measured.
    angles, angle_column, radians
        A file, and its column or array; an array, in degrees unless ``radians``; a quantity; or
        ``"start:stop"`` without the stop. By default the sinogram's own, or ``"0:180"``.
    noise, noise_column, noise_kind
        A number, an array, a quantity, or a file and one of its arrays. By default the sinogram's
        own, or estimated. It is the ``"sigma"``, ``"variance"`` or ``"ivar"``, as its unit or
        its name says, and otherwise the first.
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
        Posterior draws: 16, or for large volumes 8 or 4.
    smoothness, keep_samples, max_iterations, seed, threads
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
        ``report.settings`` has what was assumed, and χ². ``metadata`` has the units.
    """
    require_choice(link, LinkName, "--link")
    require_choice(method, ImagingMethod, "--method")
    chain = sampling.Sampling(steps, warmup, chains, bins, thin, path, executor)
    if method != "joint":
        chain.require_unused("Give --method joint.")
    require_choice(slice_axis, Literal[0, 1, 2], "--slice-axis")
    if (link == "tanh") != (maximum is not None):
        raise ValueError("--link tanh and --maximum go together. Pass both, or neither.")
    require_choice(noise_kind, NoiseKind, "--noise-kind")
    positive_number(smoothness, "--smoothness")
    loaded, origin = load_sinogram(sinogram, slice_axis, table), file_of(sinogram)
    data, title = loaded.values, title_of(sinogram, "The sinogram")
    detectors, count = data.shape[-2:]
    degrees, angle_note = load_angles(angles, angle_column, radians, loaded, origin)
    size = size or (detectors if circle else max(int(detectors / math.sqrt(2)), 1))
    assume(
        f"{title} holds {f'{len(data)} slices of ' * (data.ndim == 3)}"
        f"{detectors} detectors × {count} angles.",
        *filter(None, (loaded.note, angle_note)),
    )
    grid, metadata = tomogram_grid(loaded, size, voxel, slice_spacing)
    maximum = None if maximum is None else _in_field_unit(maximum, metadata.unit)
    sizes = f"{' × '.join(f'{step:g}' for step in grid.cell_size)} {metadata.axes[0].unit}"
    assume(
        f"The grid has {' × '.join(map(str, grid.shape))} cells of size "
        f"{sizes.strip()}, and turns about detector "
        f"{detectors // 2}, counted from 0.",
    )
    beam = ParallelBeam(grid, degrees, detectors=detectors)
    sigma = load_noise(noise, noise_column, noise_kind, slice_axis, loaded, origin)
    sigma = _estimated_noise(data, degrees) if sigma is None else sigma
    data = np.where(np.isnan(sigma), np.nan, data)
    measured = np.count_nonzero(~np.isnan(data))
    samples = samples or usual_samples(grid)
    assume(
        f"{measured:,} of {data.size:,} values are measured.",
        f"{_LINKS[link]}, whose spectrum is inferred; see --link.",
    )
    sampler = None
    if method == "joint":
        solving = Solving(samples, keep_samples, TOL, max_iterations, seed, threads, progress)
        sampler = partial(
            sampling.run_joint, sampling=chain, solving=solving, smoothness=smoothness
        )
    else:
        assume(f"The uncertainty comes from {samples} draws; --samples sets their number.")
        if (merged := slices_merged(grid)) > 1:
            assume(f"The spectrum is learned from the means of {merged} slices, and then held.")
    result = reconstruct_sinogram(
        beam,
        data,
        sigma,
        link,
        maximum=maximum,
        sampler=sampler,
        samples=samples,
        keep_samples=keep_samples,
        smoothness=smoothness,
        max_iterations=max_iterations,
        seed=seed,
        threads=threads,
        progress=progress,
    )
    fit = reduced_chi_squared(beam, data, sigma, result.field)
    result.report.settings["reduced_chi_squared"] = fit
    tell(f"χ² is {fit:.3f} for each measured value.")
    assert result.fit is not None
    residuals = result.fit.residuals.reshape(data.shape)
    result = checked(result, _REMEDIES, lambda _: residuals.transpose(np.argsort(loaded.order)))
    scene = TomographyScene(title, data, residuals, degrees, loaded.unit)
    return Analysis.of(dataclasses.replace(result, metadata=metadata), scene)

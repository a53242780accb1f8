"""``fieldwright tomography``"""

import math
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from fieldwright.applications.sinogram import (
    LinkName,
    reconstruct_sinogram,
    reduced_chi_squared,
    slices_merged,
    usual_samples,
)
from fieldwright.applications.sinogram_noise import estimate_noise
from fieldwright.cli import options
from fieldwright.cli.job import Job
from fieldwright.cli.noise import noise_file, read_noise
from fieldwright.cli.unknown_spectrum import Smoothness
from fieldwright.model.inputs import Floats, positive_number, warn
from fieldwright.model.spaces import Grid
from fieldwright.model.tomography import ParallelBeam
from fieldwright.plots.tomography import save_tomogram
from fieldwright.readers.sinograms import read_angles, read_sinogram
from fieldwright.results import nifti
from fieldwright.results.reconstruction import Reconstruction

# How far cells fall short of describing a real object, as a share of the sinogram's maximum.
_MODEL_ERROR = 1e-3
_POOR_FIT = 1.5  # of χ² per value

_OUTPUT_HELP = (
    "The result: NIfTI if it ends in .nii or .nii.gz, FITS if in .fits, else HDF5. A PNG is "
    "written beside it."
)
_LINKS = {
    "softplus": "The field is positive: the softplus of a Gaussian field",
    "exp": "The field is positive: the exponential of a Gaussian field",
    "identity": "The field is Gaussian, of either sign",
    "tanh": "The field lies between 0 and --maximum: the tanh of a Gaussian field",
}


class _TomographyJob(Job):
    def _save(self, result: Reconstruction) -> list[Path]:
        if not nifti.is_nifti(self.out):
            return super()._save(result)
        nifti.write_nifti(result, self.out)
        return [self.out, nifti.uncertainty_path(self.out)]


def _noise_level(
    job: Job, data: Floats, angles: Floats, noise: str | None, slice_axis: int
) -> float | Floats:
    """The standard deviation: one number, or one for each datum."""
    if noise is None:
        level, source = estimate_noise(data, angles)
        # A percentile, so that a few wild values do not set it.
        floor = _MODEL_ERROR * float(np.nanpercentile(np.abs(data), 99.9))
        job.assume(f"The noise is white, and estimated as {level:.3g} from {source}; see --noise.")
        if level < floor:
            job.assume(f"That is less than the error of a grid of cells, so {floor:.3g} is used.")
        return max(level, floor)
    sigma = read_noise(job, noise, data, lambda path: read_sinogram(path, slice_axis))
    return sigma if isinstance(sigma, float) else np.where(np.isnan(data), np.nan, sigma)


def _grid(data: Floats, size: int, voxel: float, spacing: float | None) -> Grid:
    """With the axis of rotation at the coordinate origin."""
    side, corner = size * positive_number(voxel, "--voxel"), -(size // 2 + 0.5) * voxel
    if data.ndim == 2:
        return Grid((size, size), side, corner)
    depth = len(data) * (voxel if spacing is None else positive_number(spacing, "--slice-spacing"))
    return Grid((len(data), size, size), (depth, side, side), (0, corner, corner))


def tomography(
    sinogram: Annotated[
        Path,
        Argument(
            help="Line integrals as (detector, angle), or a stack: .npy, FITS, HDF5, text, NIfTI."
        ),
    ],
    out: Annotated[Path, Option("--out", "-o", help=_OUTPUT_HELP)],
    angles: Annotated[
        str | None,
        Option(help="Degrees: a file, or start:stop without the stop. By default 0:180."),
    ] = None,
    radians: options.Radians = None,
    table: options.TableOption = None,
    noise: Annotated[
        str | None, Option(metavar="SIGMA", help="A number or a file. By default estimated.")
    ] = None,
    link: Annotated[
        LinkName, Option(help="What makes the field of a Gaussian one. Only identity goes below 0.")
    ] = "softplus",
    maximum: Annotated[float | None, Option(help="The field's upper limit, for tanh.")] = None,
    size: Annotated[
        int | None, Option(min=2, help="Cells along a slice's side. By default as iradon has.")
    ] = None,
    circle: Annotated[
        bool, Option(help="Whether the detector spans a slice's side, or its diagonal.")
    ] = True,
    voxel: Annotated[float, Option(help="The distance between detectors, and a cell's side.")] = 1,
    slice_spacing: Annotated[float | None, Option(help="By default --voxel.")] = None,
    slice_axis: Annotated[
        int, Option(min=0, max=2, help="The axis of a stack that counts the slices.")
    ] = 0,
    smoothness: Smoothness = 1.0,
    samples: Annotated[
        int | None, Option(min=2, help="Posterior draws: 16, or for large volumes 8 or 4.")
    ] = None,
    keep_samples: options.KeepSamples = False,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Reconstruct an image or a volume from parallel projections. NaN is not measured."""
    if (link == "tanh") != (maximum is not None):
        raise ValueError("--link tanh and --maximum go together. Pass both, or neither.")
    if maximum is not None:
        positive_number(maximum, "--maximum")
    positive_number(smoothness, "--smoothness")
    inputs = [sinogram, Path(angles) if angles else None, noise_file(noise)]
    with _TomographyJob(out, inputs, overwrite=overwrite) as job:
        if nifti.is_nifti(job.out):
            nifti.require_nibabel(job.out)
            job.reserve(nifti.uncertainty_path(job.out))
            if keep_samples:
                raise ValueError("NIfTI has no place for --keep-samples. Write HDF5 or FITS.")
        data = read_sinogram(sinogram, slice_axis, table)
        detectors, count = data.shape[-2:]
        degrees, angle_note = read_angles(angles, count, radians)
        if np.isnan(data).all():
            raise ValueError(f"Nothing is measured: every value in {sinogram} is missing.")
        size = size or (detectors if circle else max(int(detectors / math.sqrt(2)), 1))
        grid = _grid(data, size, voxel, slice_spacing)
        job.assume(
            f"{sinogram.name} holds {f'{len(data)} slices of ' * (data.ndim == 3)}"
            f"{detectors} detectors × {count} angles.",
            angle_note,
            f"The grid has {' × '.join(map(str, grid.shape))} cells of size "
            f"{' × '.join(f'{step:g}' for step in grid.cell_size)}, and turns about detector "
            f"{detectors // 2}, counted from 0.",
        )
        beam = ParallelBeam(grid, degrees, detectors=detectors)
        sigma = _noise_level(job, data, degrees, noise, slice_axis)
        data = np.where(np.isnan(sigma), np.nan, data)
        measured = np.count_nonzero(~np.isnan(data))
        samples = samples or usual_samples(grid)
        job.assume(
            f"{measured:,} of {data.size:,} values are measured.",
            f"{_LINKS[link]}, whose spectrum is inferred; see --link.",
            f"The uncertainty comes from {samples} draws; --samples sets their number.",
        )
        if (merged := slices_merged(grid)) > 1:
            job.assume(f"The spectrum is learned from the means of {merged} slices, and then held.")
        result = reconstruct_sinogram(
            beam,
            data,
            sigma,
            link,
            maximum=maximum,
            samples=samples,
            keep_samples=keep_samples,
            smoothness=smoothness,
            max_iterations=max_iterations,
            seed=seed,
            threads=threads,
            progress=True,
        )
        fit = reduced_chi_squared(beam, data, sigma, result.field)
        result.report.settings["reduced_chi_squared"] = fit
        print(f"χ² is {fit:.3f} for each measured value.")
        # Noise alone scatters it by √(2 / measured).
        if not fit < _POOR_FIT + 3 * math.sqrt(2 / measured):
            warn(
                f"The field does not fit the data (χ² is {fit:.3g} for each value). Check the "
                "angles and the noise, that rows are detectors, that the axis of rotation is at "
                "the middle detector, and that the link allows the object's values."
            )
        job.finish(
            result, lambda shown, path: save_tomogram(shown, data, degrees, sinogram.name, path)
        )

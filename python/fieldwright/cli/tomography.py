"""``fieldwright tomography``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fieldwright import applications
from fieldwright.applications.noise import noise_file
from fieldwright.applications.sinograms.filtering import LinkName
from fieldwright.cli import options
from fieldwright.cli.job import Job
from fieldwright.results import nifti

_OUTPUT_HELP = (
    "The result: NIfTI if it ends in .nii or .nii.gz, FITS if in .fits, else HDF5. A PNG is "
    "written beside it."
)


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
    smoothness: options.Smoothness = 1.0,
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
    inputs = [sinogram, Path(angles) if angles else None, noise_file(noise)]
    with Job(out, inputs, overwrite=overwrite) as job:
        if nifti.is_nifti(job.out) and keep_samples:
            raise ValueError("NIfTI has no place for --keep-samples. Write HDF5 or FITS.")
        result = applications.tomography(
            sinogram,
            angles=angles,
            radians=radians,
            table=table,
            noise=noise,
            link=link,
            maximum=maximum,
            size=size,
            circle=circle,
            voxel=voxel,
            slice_spacing=slice_spacing,
            slice_axis=slice_axis,
            smoothness=smoothness,
            samples=samples,
            keep_samples=keep_samples,
            max_iterations=max_iterations,
            seed=seed,
            threads=threads,
            progress=True,
        )
        job.finish(result)

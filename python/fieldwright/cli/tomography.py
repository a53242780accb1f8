"""``fieldwright tomography``"""

import shutil
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fieldwright import applications
from fieldwright.applications.noise import noise_file
from fieldwright.applications.sinograms import LinkName, PriorName
from fieldwright.cli import options
from fieldwright.cli.job import Job
from fieldwright.readers.samples import NoiseKind
from fieldwright.results.attachments import image_format

_OUTPUT_HELP = (
    "The result: TIFF if it ends in .tif, NIfTI if in .nii or .nii.gz, FITS if in .fits, else "
    "HDF5. A PNG is written beside it."
)


def tomography(
    sinogram: Annotated[
        Path,
        Argument(
            help="A scan: Data Exchange, NeXus, a TIFF stack or a folder of frames. Or line "
            "integrals as (detector, angle), or a stack: .npy, FITS, HDF5, text, NIfTI."
        ),
    ],
    out: Annotated[Path, Option("--out", "-o", help=_OUTPUT_HELP)],
    angles: Annotated[
        str | None,
        Option(
            help="A file, or degrees as start:stop without the stop. By default the "
            "sinogram's, or 0:180."
        ),
    ] = None,
    angle_column: Annotated[
        str | None, Option(help="The column or array of angles: a name, or a number from 1.")
    ] = None,
    radians: options.Radians = None,
    table: options.TableOption = None,
    intensity: Annotated[
        bool | None,
        Option(
            help="Whether the values are transmitted intensities. By default it is recognised.",
            show_default=False,
        ),
    ] = None,
    flats: Annotated[
        str | None,
        Option(
            help="The open beam: a file, a folder or a level. By default the scan's, or its ends."
        ),
    ] = None,
    darks: Annotated[
        str | None,
        Option(help="The dark: a file, a folder or a level. By default the scan's, or 0."),
    ] = None,
    axis: Annotated[
        float | None,
        Option(help="The detector that sees the axis of rotation, from 0. By default it is found."),
    ] = None,
    slices: Annotated[
        str | None,
        Option(help="The slices to reconstruct, from 0: as in 5, or 3,7, or start:stop:step."),
    ] = None,
    slab: Annotated[
        int | None,
        Option(min=1, help="Slices solved at once. By default as many as fit in memory."),
    ] = None,
    noise: Annotated[
        str | None,
        Option(
            metavar="SIGMA",
            help="The noise's standard deviation: a number or a file. By default the sinogram's, "
            "or estimated.",
        ),
    ] = None,
    noise_column: Annotated[
        str | None, Option(help="The array of the noise: a name, or a number from 1.")
    ] = None,
    noise_kind: Annotated[
        NoiseKind | None,
        Option(help="What the noise holds. By default as its unit or name says, or else sigma."),
    ] = None,
    prior: Annotated[
        PriorName | None,
        Option(help="Sharp edges, or a Gaussian field. By default what predicts the data better."),
    ] = None,
    link: Annotated[
        LinkName,
        Option(help="The field is this function of a latent one. Only identity goes below 0."),
    ] = "softplus",
    maximum: Annotated[float | None, Option(help="The field's upper limit, for tanh.")] = None,
    size: Annotated[
        int | None, Option(min=2, help="Cells along a slice's side. By default as iradon has.")
    ] = None,
    circle: Annotated[
        bool, Option(help="Whether the detector spans a slice's side, or its diagonal.")
    ] = True,
    voxel: Annotated[
        str | None,
        Option(
            metavar="LENGTH",
            help="The distance between detectors, and a cell's side, as in 0.5mm. By default the "
            "file's, or 1.",
        ),
    ] = None,
    slice_spacing: Annotated[
        str | None,
        Option(
            metavar="LENGTH", help="The distance between slices. By default the file's, or --voxel."
        ),
    ] = None,
    slice_axis: Annotated[
        int | None,
        Option(min=0, max=2, help="The axis that counts slices. By default the file's, or 0."),
    ] = None,
    method: options.ImagingMethod = "nonlinear",
    smoothness: options.Smoothness = 1.0,
    steps: options.Steps = None,
    warmup: options.Warmup = None,
    chains: options.Chains = None,
    bins: options.BinsOption = None,
    thin: options.Thin = None,
    samples: Annotated[
        int | None,
        Option(
            min=0, help="Draws for the uncertainty: 16, or for large volumes 8 or 4. 0 skips it."
        ),
    ] = None,
    keep_samples: options.KeepSamples = False,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    strict: options.Strict = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Reconstruct an image or a volume from parallel projections. NaN is not measured."""
    inputs = [sinogram, Path(angles) if angles else None, *map(noise_file, (noise, flats, darks))]
    with Job(out, inputs, overwrite=overwrite, strict=strict) as job:
        if (kind := image_format(job.out)) and (keep_samples or thin):
            option = "--keep-samples" if keep_samples else "--thin"
            raise ValueError(f"{kind} has no place for {option}. Write HDF5 or FITS.")
        result = applications.tomography(
            sinogram,
            angles=angles,
            angle_column=angle_column,
            radians=radians,
            table=table,
            intensity=intensity,
            flats=flats,
            darks=darks,
            axis=axis,
            slices=slices,
            slab=slab,
            noise=noise,
            noise_column=noise_column,
            noise_kind=noise_kind,
            prior=prior,
            link=link,
            maximum=maximum,
            size=size,
            circle=circle,
            voxel=voxel,
            slice_spacing=slice_spacing,
            slice_axis=slice_axis,
            method=method,
            smoothness=smoothness,
            steps=steps,
            warmup=warmup,
            chains=chains,
            bins=bins,
            thin=thin,
            samples=samples,
            keep_samples=keep_samples,
            max_iterations=max_iterations,
            seed=seed,
            threads=threads,
            path=job.checkpointed() if method == "joint" else job.out,
            progress=True,
        )
        from fieldwright.applications.sinograms.slabs import slab_folder  # which loads SciPy

        folder = slab_folder(job.out)
        try:
            job.finish(result)
        finally:
            if job.finished and (folder / "lock").exists():
                shutil.rmtree(folder, ignore_errors=True)

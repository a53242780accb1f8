"""``fieldwright grid``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fieldwright import applications
from fieldwright.applications.grids import Method
from fieldwright.applications.noise import noise_file
from fieldwright.cli import options
from fieldwright.cli.job import Job
from fieldwright.readers.samples import NoiseKind
from fieldwright.readers.times import DateOrder


def grid(
    file: Annotated[
        Path,
        Argument(help="A series, image, cube or table of points: .npy, FITS, HDF5, NIfTI, text."),
    ],
    out: options.Out,
    power: Annotated[
        Path | None, Option(help="A table of k and P. By default it is inferred.")
    ] = None,
    noise: Annotated[
        str | None,
        Option(
            metavar="SIGMA",
            help="The noise's standard deviation: a number or a file. By default the error column, "
            "or fitted.",
        ),
    ] = None,
    columns: Annotated[
        str | None,
        Option(help="time=…,value=…,error=… or x=…,y=…,z=…,value=…; names, or numbers from 1."),
    ] = None,
    table: options.TableOption = None,
    noise_column: Annotated[
        str | None, Option(help="The noise's column or extension, in --noise or the data's file.")
    ] = None,
    noise_kind: Annotated[
        NoiseKind | None, Option(help="What the noise is. By default its name or unit tells.")
    ] = None,
    power_column: Annotated[str | None, Option(help="The column of P in --power.")] = None,
    unit: Annotated[str | None, Option(help="The data's unit, if the file does not say.")] = None,
    missing: Annotated[
        float | None, Option(help="The value that marks a gap, if the file does not say.")
    ] = None,
    keep_flagged: Annotated[
        bool, Option("--keep-flagged", help="Use data that a DQ or a quality column flags.")
    ] = False,
    date_order: Annotated[
        DateOrder | None,
        Option(help="The order of day, month and year, in dates such as 01/02/2020."),
    ] = None,
    cells: Annotated[
        str | None, Option(help="For times or points: cells along the longest axis, or each.")
    ] = None,
    box: Annotated[
        str | None, Option(help="The length of the box, or of each axis. By default cells are 1.")
    ] = None,
    periodic: Annotated[bool, Option("--periodic", help="The data wrap: do not pad.")] = False,
    mean: Annotated[
        float | None, Option(help="The prior mean, or that of the logarithm. By default fitted.")
    ] = None,
    method: Annotated[
        Method | None,
        Option(
            help="wiener takes the spectrum from --power, and critical infers it; by default the "
            "one that applies. lognormal is for a positive field, with or without --power. joint "
            "samples the field and its spectrum exactly."
        ),
    ] = None,
    link: options.JointLink = None,
    smoothness: options.Smoothness = options.SMOOTHNESS,
    steps: options.Steps = None,
    warmup: options.Warmup = None,
    chains: options.Chains = None,
    bins: options.BinsOption = None,
    thin: options.Thin = None,
    samples: options.Samples = options.SAMPLES,
    keep_samples: options.KeepSamples = False,
    tol: Annotated[float | None, Option(help="The field's relative error.")] = None,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    strict: options.Strict = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Denoise a time series, image, cube or scattered points, and fill its gaps (NaN)."""
    with Job(out, [file, power, noise_file(noise)], overwrite=overwrite, strict=strict) as job:
        result = applications.grid(
            file,
            power=power,
            noise=noise,
            columns=columns,
            table=table,
            noise_column=noise_column,
            noise_kind=noise_kind,
            power_column=power_column,
            unit=unit,
            missing=missing,
            keep_flagged=keep_flagged,
            date_order=date_order,
            cells=cells,
            box=box,
            periodic=periodic,
            mean=mean,
            method=method,
            link=link,
            smoothness=smoothness,
            steps=steps,
            warmup=warmup,
            chains=chains,
            bins=bins,
            thin=thin,
            samples=samples,
            keep_samples=keep_samples,
            tol=tol,
            max_iterations=max_iterations,
            seed=seed,
            threads=threads,
            path=job.checkpointed() if method == "joint" else None,
            progress=True,
        )
        job.finish(result)

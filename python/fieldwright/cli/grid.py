"""``fieldwright grid``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fieldwright import applications
from fieldwright.applications.grids.reconstruct import Method
from fieldwright.applications.noise import noise_file
from fieldwright.cli import options
from fieldwright.cli.job import Job


def grid(
    file: Annotated[Path, Argument(help="A series, image or cube in .npy, FITS, HDF5 or text.")],
    out: options.Out,
    power: Annotated[
        Path | None, Option(help="A table of k and P. By default it is inferred.")
    ] = None,
    noise: Annotated[
        str | None,
        Option(metavar="SIGMA", help="A number or a file. By default the error column, or fitted."),
    ] = None,
    columns: Annotated[
        str | None, Option(help="For a series: time=…,value=…,error=…; names, or numbers from 1.")
    ] = None,
    table: options.TableOption = None,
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
            "one that applies. lognormal is for a positive field, with or without --power."
        ),
    ] = None,
    smoothness: options.Smoothness = options.SMOOTHNESS,
    samples: options.Samples = options.SAMPLES,
    keep_samples: options.KeepSamples = False,
    tol: Annotated[float | None, Option(help="The field's relative error.")] = None,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Denoise a time series, image or cube, and fill its gaps (NaN)."""
    with Job(out, [file, power, noise_file(noise)], overwrite=overwrite) as job:
        result = applications.grid(
            file,
            power=power,
            noise=noise,
            columns=columns,
            table=table,
            box=box,
            periodic=periodic,
            mean=mean,
            method=method,
            smoothness=smoothness,
            samples=samples,
            keep_samples=keep_samples,
            tol=tol,
            max_iterations=max_iterations,
            seed=seed,
            threads=threads,
            progress=True,
        )
        job.finish(result)

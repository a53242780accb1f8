"""``fieldwright demo``"""

from pathlib import Path
from typing import Annotated

from typer import Option

from fieldwright import applications
from fieldwright.cli import options
from fieldwright.cli.job import Job


def demo(
    out: options.Out = Path("demo.h5"),
    cells: Annotated[
        int, Option(min=8, help="The number of cells along each side of the box.")
    ] = 96,
    seed: Annotated[int, Option(min=0, help="The seed of the simulation and of the draws.")] = 0,
    threads: options.Threads = None,
    strict: options.Strict = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a masked galaxy survey and reconstruct its density field."""
    with Job(out, [], overwrite=overwrite, strict=strict) as job:
        job.finish(applications.demo(cells=cells, seed=seed, threads=threads, progress=True))

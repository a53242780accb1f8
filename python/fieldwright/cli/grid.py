"""``fieldwright grid``"""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from typer import Argument, Option

from fieldwright.applications import variogram
from fieldwright.cli import options, unknown_spectrum
from fieldwright.cli.grid_layout import Layout, lay_out
from fieldwright.cli.job import Job, Solving
from fieldwright.cli.noise import noise_file, read_noise, require_positive
from fieldwright.model.inputs import finite_array
from fieldwright.model.padding import padded_space
from fieldwright.model.spaces import Grid, Space
from fieldwright.model.spectra import Spectrum, shell_power
from fieldwright.plots.summary import Scene
from fieldwright.readers.arrays import read_samples
from fieldwright.readers.spectra import read_power


def _given_variance(job: Job, layout: Layout, noise: str | None) -> Any:
    """One number, one for each datum, or None."""
    if noise is not None:
        return np.square(
            read_noise(job, noise, layout.data, lambda path: read_samples(path).values)
        )
    if layout.errors is None:
        return None
    require_positive(layout.errors, layout.data)
    return np.square(layout.errors)


def _fitted_noise(layout: Layout, seen: Any) -> float:
    if layout.times is None:
        measured = variogram.grid_variogram(
            np.where(seen, layout.data, np.nan), layout.space.cell_size
        )
    else:
        measured = variogram.series_variogram(layout.times[seen], layout.data[seen])
    return variogram.noise_variance(measured)


def _given_prior(job: Job, path: Path, own: Grid, padded: Space) -> Spectrum:
    table, note = read_power(path)
    shell_power(own, table)
    job.assume(note)
    lowest = padded._native.wavenumbers()[1]
    if table.k[0] <= lowest * (1 + 1e-9):
        return table
    job.assume("The padding's longer waves get the table's first power.")
    return Spectrum(table.k, table.power, limits=(lowest, table.k[-1]))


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
        Literal["wiener", "critical", "lognormal"] | None,
        Option(
            help="wiener takes the spectrum from --power, and critical infers it; by default the "
            "one that applies. lognormal is for a positive field, with or without --power."
        ),
    ] = None,
    smoothness: unknown_spectrum.Smoothness = unknown_spectrum.SMOOTHNESS,
    samples: options.Samples = options.SAMPLES,
    keep_samples: options.KeepSamples = False,
    tol: Annotated[float | None, Option(help="The field's relative error.")] = None,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Denoise a time series, image or cube, and fill its gaps (NaN)."""
    chosen = unknown_spectrum.choose_method(method, power)
    if chosen == "wiener" and power is None:
        raise ValueError("--method wiener needs --power. Without either, the spectrum is inferred.")
    with Job(out, [file, power, noise_file(noise)], overwrite=overwrite) as job:
        values = read_samples(file, columns, table)
        layout, layout_note = lay_out(values, box)
        job.assume(values.note, layout_note)
        variance = _given_variance(job, layout, noise)
        seen = ~np.isnan(layout.data) & np.isfinite(1 if variance is None else variance)
        if not seen.any():
            raise ValueError(
                f"Nothing is observed: every value in {file}, or its error, is missing."
            )
        observed_values = finite_array(layout.data[seen], f"Each value in {file}")
        space = padded_space(layout.space, not periodic)
        job.assume(
            f"{seen.sum():,} of {seen.size:,} values are observed.",
            "The data are periodic."
            if periodic
            else f"The grid is padded to {' × '.join(map(str, space.shape))} against wrapping.",
        )
        if variance is None:
            variance = _fitted_noise(layout, seen)
            job.assume(
                f"The noise is fitted: {math.sqrt(variance):.3g} in each datum; see --noise."
            )
        prior = None if power is None else _given_prior(job, power, layout.space, space)
        level = 0.0
        if chosen != "lognormal":
            level = float(observed_values.mean() if mean is None else finite_array(mean, "--mean"))
            job.assume(
                f"The prior mean is {level:.6g}" + (", the data's own." if mean is None else ".")
            )
        solving = Solving(
            samples,
            keep_samples,
            options.TOL if tol is None else tol,
            max_iterations,
            seed,
            threads,
        )
        observed = layout.observation(space, level, variance)
        if chosen == "wiener" and prior is not None:
            result = job.wiener(space, observed, prior, solving)
        else:
            result = unknown_spectrum.run_critical(
                job,
                space,
                observed,
                solving,
                lognormal=chosen == "lognormal",
                smoothness=smoothness,
                tol=tol,
                power=prior,
                mean=mean if chosen == "lognormal" else None,
            )
        scene = Scene(
            file.name,
            np.where(seen, layout.data, np.nan),
            None if chosen == "lognormal" else prior,
            times=layout.times,
            uncropped=result,
        )
        job.finish(layout.restore(result, level), scene, mean=level)

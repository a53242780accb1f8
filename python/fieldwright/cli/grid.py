"""``fieldwright grid``"""

import math
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from fieldwright.cli import options
from fieldwright.cli.grid_layout import Layout, lay_out
from fieldwright.cli.job import Job, Solving
from fieldwright.filters import variogram
from fieldwright.model.inputs import finite_array, positive_number
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Power, Spectrum, shell_power
from fieldwright.plots.summary import Scene
from fieldwright.readers.arrays import read_samples
from fieldwright.readers.spectra import read_power
from fieldwright.readers.table import parse_number


def _given_variance(job: Job, layout: Layout, noise: str | None) -> Any:
    """One number, one for each datum, or None."""
    sigma: Any = layout.errors
    if noise is not None and (number := parse_number(noise, decimal_comma=False)) is not None:
        sigma = positive_number(number, "--noise")
        job.assume(f"The noise is white, {sigma:g} in each datum.")
    elif noise is not None:
        sigma = read_samples(Path(noise)).values
        if sigma.shape != layout.data.shape:
            raise ValueError(
                f"--noise has shape {sigma.shape}, but the data have shape {layout.data.shape}."
            )
        job.assume(f"The noise is white, with the standard deviations in {noise}.")
    if sigma is None:
        return None
    if np.any((sigma <= 0) & ~np.isnan(layout.data)):
        raise ValueError(
            "Some errors are zero or negative. Set them to nan to leave those data out."
        )
    return np.square(sigma)


def _rough_model(layout: Layout, seen: Any, variance: Any) -> variogram.Matern:
    if layout.times is None:
        measured = variogram.grid_variogram(
            np.where(seen, layout.data, np.nan), layout.space.cell_size
        )
    else:
        measured = variogram.series_variogram(layout.times[seen], layout.data[seen])
    known = None if variance is None else float(np.broadcast_to(variance, seen.shape)[seen].mean())
    return variogram.fit_matern(measured, known)


def _given_prior(job: Job, path: Path, own: Grid, padded: Grid) -> Spectrum:
    table, note = read_power(path)
    shell_power(own, table)
    job.assume(note)
    lowest = padded._native.wavenumbers()[1]
    if table.k[0] <= lowest * (1 + 1e-9):
        return table
    job.assume("The padding's longer waves get the table's first power.")
    return Spectrum(table.k, table.power, limits=(lowest, table.k[-1]))


def grid(
    file: Annotated[Path, Argument(help="A series, image or cube in .npy, FITS or text.")],
    out: options.Out,
    power: Annotated[
        Path | None, Option(help="A table of k and P. By default a rough spectrum is fitted.")
    ] = None,
    noise: Annotated[
        str | None,
        Option(metavar="SIGMA", help="A number or a file. By default the error column, or fitted."),
    ] = None,
    columns: Annotated[
        str | None, Option(help="For a series: time=…,value=…,error=…; names, or numbers from 1.")
    ] = None,
    box: Annotated[
        str | None, Option(help="The length of the box, or of each axis. By default cells are 1.")
    ] = None,
    periodic: Annotated[bool, Option("--periodic", help="The data wrap: do not pad.")] = False,
    mean: Annotated[float | None, Option(help="The prior mean. By default the data's.")] = None,
    method: options.Method = "wiener",
    samples: options.Samples = options.SAMPLES,
    keep_samples: options.KeepSamples = False,
    tol: options.Tol = options.TOL,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Denoise a time series, image or cube, and fill its gaps (NaN)."""
    with Job(out, [file, power, Path(noise) if noise else None], overwrite=overwrite) as job:
        values = read_samples(file, columns)
        layout, layout_note = lay_out(values, box)
        job.assume(values.note, layout_note)
        variance = _given_variance(job, layout, noise)
        seen = ~np.isnan(layout.data) & np.isfinite(1 if variance is None else variance)
        if not seen.any():
            raise ValueError(
                f"Nothing is observed: every value in {file}, or its error, is missing."
            )
        observed_values = finite_array(layout.data[seen], f"Each value in {file}")
        space = layout.space if periodic else layout.padded()
        job.assume(
            f"{seen.sum():,} of {seen.size:,} values are observed.",
            "The data are periodic."
            if periodic
            else f"The grid is padded to {' × '.join(map(str, space.shape))} against wrapping.",
        )
        prior: Power
        if power is None or variance is None:
            prior = rough = _rough_model(layout, seen, variance)
        if variance is None:
            variance = rough.noise_variance
            job.assume(
                f"The noise is fitted: {math.sqrt(variance):.3g} in each datum; see --noise."
            )
        if power is None:
            job.assume(
                f"The prior is a rough fit: a Matérn field of rms {math.sqrt(rough.variance):.3g}, "
                f"length {rough.length:.3g} and smoothness {rough.smoothness:.2g}. The uncertainty "
                "leaves out the error of this fit; --power takes a table."
            )
        else:
            prior = _given_prior(job, power, layout.space, space)
        level = float(observed_values.mean() if mean is None else finite_array(mean, "--mean"))
        job.assume(
            f"The prior mean is {level:.6g}" + (", the data's own." if mean is None else ".")
        )
        solving = Solving(samples, keep_samples, tol, max_iterations, seed, threads)
        result = job.wiener(space, layout.observation(space, level, variance), prior, solving)
        scene = Scene(
            file.name,
            np.where(seen, layout.data, np.nan),
            prior,
            times=layout.times,
            uncropped=result,
        )
        job.finish(layout.restore(result, level), scene, mean=level)

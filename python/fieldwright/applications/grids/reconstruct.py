"""`fieldwright.applications.grid`"""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.applications import unknown_spectrum
from fieldwright.applications.analysis import Analysis
from fieldwright.applications.grids import variogram
from fieldwright.applications.grids.inputs import load_samples
from fieldwright.applications.grids.layout import Layout, lay_out
from fieldwright.applications.messages import application, assume
from fieldwright.applications.noise import read_noise, require_positive
from fieldwright.applications.scene import Scene
from fieldwright.applications.solving import MAX_ITERATIONS, SAMPLES, TOL, Solving, run_wiener
from fieldwright.applications.sources import FileName, Source, file_of, require_choice, title_of
from fieldwright.model.inputs import Seed, finite_array
from fieldwright.model.padding import padded_space
from fieldwright.model.spaces import Grid, Space
from fieldwright.model.spectra import Power, Spectrum, shell_power
from fieldwright.readers.spectra import read_power
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Progress

Method = Literal["wiener", "critical", "lognormal"]


def _given_variance(layout: Layout, noise: Source | None) -> Any:
    """One number, one for each datum, or None."""
    if noise is not None:
        return np.square(read_noise(noise, layout.data, lambda source: load_samples(source).values))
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


def _given_prior(power: Any, own: Grid, padded: Space) -> Power:
    path = file_of(power)
    table, note = (power, "The prior is the given spectrum.") if path is None else read_power(path)
    shell_power(own, table)
    assume(note)
    if not isinstance(table, Spectrum):
        return table
    lowest = padded._native.wavenumbers()[1]
    if table.limits[0] <= lowest * (1 + 1e-9):
        return table
    assume("The padding's longer waves get the table's first power.")
    return Spectrum(table.k, table.power, limits=(lowest, table.limits[1]))


@application
def grid(
    data: Source,
    *,
    power: FileName | Power | None = None,
    noise: Source | None = None,
    columns: str | None = None,
    table: str | None = None,
    box: str | ArrayLike | None = None,
    periodic: bool = False,
    mean: float | None = None,
    method: Method | None = None,
    smoothness: float = unknown_spectrum.SMOOTHNESS,
    samples: int = SAMPLES,
    keep_samples: bool = False,
    tol: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    seed: Seed = None,
    threads: int | None = None,
    progress: Progress = False,
) -> Reconstruction:
    """Denoise a time series, image or cube, and fill its gaps, as ``fieldwright grid`` does.

    Parameters
    ----------
    data
        A file; an array, in which NaN marks a gap; or a tuple (times, values) or (times, values,
        errors).
    power
        A file of k and P, a `Spectrum` or a function of k. By default it is inferred.
    noise
        The standard deviation: a number, a file or an array. By default the errors, or fitted.
    columns, table
        In a file: its columns, as in ``"time=1,value=flux"``, and one of several tables or arrays.
    box
        The length of the box, or of each axis. By default cells are 1.
    periodic
        The data wrap, so they are not padded.
    mean
        The prior mean, or that of the logarithm. By default fitted.
    method
        ``"wiener"`` takes the spectrum from ``power``, and ``"critical"`` infers it; by default the
        one that applies. ``"lognormal"`` is for a positive field, with or without ``power``.
    smoothness
        As for `critical_filter`.
    samples, keep_samples, tol, max_iterations, seed, threads
        As for `wiener_filter`.
    progress
        True prints what is assumed, and shows progress. A function is called with the latter.

    Returns
    -------
    Reconstruction
        ``report.settings`` has what was assumed.
    """
    require_choice(method, Method, "--method")
    chosen = unknown_spectrum.choose_method(method, power)
    if chosen == "wiener" and power is None:
        raise ValueError("--method wiener needs --power. Without either, the spectrum is inferred.")
    origin = file_of(data) or "the data"
    values = load_samples(data, columns, table)
    layout, layout_note = lay_out(values, box)
    assume(values.note, layout_note)
    variance = _given_variance(layout, noise)
    seen = ~np.isnan(layout.data) & np.isfinite(1 if variance is None else variance)
    if not seen.any():
        raise ValueError(f"Nothing is observed: every value in {origin}, or its error, is missing.")
    observed_values = finite_array(layout.data[seen], f"Each value in {origin}")
    space = padded_space(layout.space, not periodic)
    assume(
        f"{seen.sum():,} of {seen.size:,} values are observed.",
        "The data are periodic."
        if periodic
        else f"The grid is padded to {' × '.join(map(str, space.shape))} against wrapping.",
    )
    if variance is None:
        variance = _fitted_noise(layout, seen)
        assume(f"The noise is fitted: {math.sqrt(variance):.3g} in each datum; see --noise.")
    prior = None if power is None else _given_prior(power, layout.space, space)
    level = 0.0
    if chosen != "lognormal":
        level = float(observed_values.mean() if mean is None else finite_array(mean, "--mean"))
        assume(f"The prior mean is {level:.6g}" + (", the data's own." if mean is None else "."))
    solving = Solving(
        samples,
        keep_samples,
        TOL if tol is None else tol,
        max_iterations,
        seed,
        threads,
        progress,
    )
    observed = layout.observation(space, level, variance)
    if chosen == "wiener" and prior is not None:
        result = run_wiener(space, observed, prior, solving)
    else:
        result = unknown_spectrum.run_critical(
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
        title_of(data, "An array"),
        np.where(seen, layout.data, np.nan),
        None if chosen == "lognormal" else prior,
        times=layout.times,
        uncropped=result,
    )
    result.report.settings["mean"] = level
    return Analysis.of(layout.restore(result, level), scene)

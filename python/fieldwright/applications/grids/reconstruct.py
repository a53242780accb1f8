"""`fieldwright.applications.grid`"""

import dataclasses
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.applications import sampling, unknown_spectrum
from fieldwright.applications.analysis import Analysis
from fieldwright.applications.defaults import MAX_ITERATIONS, SAMPLES, SMOOTHNESS, TOL, JointLink
from fieldwright.applications.grids import Method
from fieldwright.applications.grids.inputs import in_data_unit, load_samples, load_variance
from fieldwright.applications.grids.layout import Layout, lay_out_array, lay_out_samples
from fieldwright.applications.grids.prior import given_prior, spans_closed_gaps, uses_lengths_of
from fieldwright.applications.messages import application, assume
from fieldwright.applications.noise import noise_file
from fieldwright.applications.scene import Scene
from fieldwright.applications.solving import Solving, run_wiener
from fieldwright.applications.sources import (
    FileName,
    Source,
    file_of,
    require_choice,
    require_no_file_options,
    title_of,
)
from fieldwright.applications.verdicts import checked
from fieldwright.model.domain import padded_space
from fieldwright.model.inputs import Seed, finite_array, warn
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power
from fieldwright.readers.samples import NoiseKind, Samples
from fieldwright.readers.spectra import PowerTable
from fieldwright.readers.times import DateOrder
from fieldwright.readers.undeclared_gaps import warn_of_marks
from fieldwright.readers.units import parse_unit
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Progress

_SPARSE = 20  # cells for each datum; the usual grid has at most 16
_SPARSE_SAMPLE_TOL = 1e-4  # with 250 cells for each datum, 1e-2 made std 60% too large
# 84,000 points on 350,000 cells took 9 s with a spectrum, and over 5 minutes without.
_QUICK_CELLS, _QUICK_POINTS = 2**20, 30_000
_CORRELATED_GAPS = (
    "The field is still correlated across the shortened gaps, so it and its std are wrong within "
    "them. Reconstruct each stretch of data on its own, or pass --cells."
)


def _as_told(data: Samples, unit: Any, missing: Any, *, keep_flagged: bool) -> Samples:
    """With what the user says that the file does not."""
    if unit is not None:
        own, unit = data.metadata.unit, str(unit)
        if own and own != unit and (parse_unit(own) or own) != parse_unit(unit):
            warn(f"The data say that they are in {own}, but --unit makes that {unit}.")
        data = dataclasses.replace(data, metadata=dataclasses.replace(data.metadata, unit=unit))
    if missing is not None:
        mark = in_data_unit(missing, "--missing", data.metadata.unit)
        marked = np.isclose(data.values, mark, rtol=2e-7, atol=0)  # it may have been a float32
        data = dataclasses.replace(data, values=np.where(marked, np.nan, data.values))
    data = data if keep_flagged else data.without_flagged()
    warn_of_marks(data.values, "pass --missing={}".format)
    return data


def _observed(data: Samples, variance: Any, origin: object) -> Samples:
    """With NaN wherever a value or its error is missing."""
    seen = ~np.isnan(data.values) & np.isfinite(1 if variance is None else variance)
    if not seen.any():
        raise ValueError(f"Nothing is observed: every value in {origin}, or its error, is missing.")
    finite_array(data.values[seen], f"Each value in {origin}")
    return dataclasses.replace(data, values=np.where(seen, data.values, np.nan))


def _lay_out(data: Samples, variance: Any, power: Any, box: Any, cells: Any) -> Layout:
    if (places := data.points if data.times is None else data.times) is not None:
        if box is not None:
            raise ValueError("--box cannot be used with times or places, which set the box.")
        return lay_out_samples(data, places, variance, cells)
    if cells is not None:
        raise ValueError("--cells is for times or scattered points. An array keeps its own cells.")
    physical = isinstance(power, PowerTable) and uses_lengths_of(power, data.step_unit)
    return lay_out_array(
        data, variance, box, "file" if physical else "free" if power is None else "cells"
    )


def _remedies(layout: Layout, method: str, link: str, *, has_power: bool) -> dict[str, str]:
    linked = link != "identity"
    positive = "--method lognormal"
    if method == "joint":
        positive = f"--link {link if linked else 'exp'}"
    noise = "Check --noise and --noise-kind; without a noise, it is fitted."
    finer = " If the data vary within a cell, raise --cells." * (layout.points is not None)
    spectrum = "Raise --smoothness" + f", or try {positive}" * (not linked) + "."
    if has_power:
        lengths = "--box, " * (layout.rows is None)
        of_log = ", which is that of the logarithm" * (link == "exp")
        spectrum = f"Check {lengths}--unit and --power{of_log}; without --power, it is inferred."
    signed = f" If the field can be negative, omit {positive}." * linked
    lines = " If the data are nearly periodic, raise --smoothness." * (not has_power)
    return {
        "noise_too_small": noise + finer + signed,
        "noise_too_large": noise + lines,
        "spectrum": spectrum,
        "beam": "Put the beam into --power, or omit that: the field then keeps its beam.",
        "mean": "Check --mean; without it, the mean is the data's own.",
        "outliers": "Set them to nan, or name the value that marks a gap with --missing.",
    }


def _warn_of_cost(layout: Layout, padded: Space) -> None:
    points = 0 if layout.points is None else len(layout.points)
    if points > _QUICK_POINTS or (points and padded.size > _QUICK_CELLS):
        warn(
            f"Inferring a spectrum from {points:,} scattered data on {padded.size:,} cells, with "
            "the padding, may take many minutes, above all if they are clustered and precise. "
            "Lower --cells, or give --power, which is far quicker."
        )


def _with_draws(found: Reconstruction, drawn: Reconstruction) -> Reconstruction:
    """``drawn`` is the Wiener filter for the spectrum that was ``found``."""
    draws = None if drawn.samples is None else drawn.samples - drawn.field + found.field
    cause = found.report.cause or drawn.report.cause
    report = dataclasses.replace(
        found.report,
        converged=not cause,
        cause=cause,
        time=found.report.time + drawn.report.time,
        seed=drawn.report.seed,
        settings=found.report.settings | {"samples": drawn.report.settings["samples"]},
    )
    std = drawn.std if found.std is None else found.std  # which is exact
    return dataclasses.replace(found, std=std, samples=draws, fit=drawn.fit, report=report)


@application
def grid(
    data: Source,
    *,
    power: FileName | Power | None = None,
    noise: Source | None = None,
    columns: str | None = None,
    table: str | None = None,
    noise_column: str | None = None,
    noise_kind: NoiseKind | None = None,
    power_column: str | None = None,
    unit: str | None = None,
    missing: float | None = None,
    keep_flagged: bool = False,
    date_order: DateOrder | None = None,
    box: str | ArrayLike | None = None,
    cells: str | ArrayLike | None = None,
    periodic: bool = False,
    mean: float | None = None,
    method: Method | None = None,
    link: JointLink | None = None,
    smoothness: float = SMOOTHNESS,
    steps: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    bins: str | ArrayLike | None = None,
    thin: int | None = None,
    samples: int = SAMPLES,
    keep_samples: bool = False,
    tol: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    seed: Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    path: FileName | None = None,
    executor: Executor | None = None,
) -> Reconstruction:
    """Denoise a series, image, cube or scattered points and fill the gaps, as the command does.

    Parameters
    ----------
    data
        A file; an array, in which NaN marks a gap; or a tuple (times, values) or (times, values,
        errors). Times may be dates, or positions of shape (points, 2 or 3). Quantities keep their
        unit, and others are converted to it.
    power
        A file of k and P, a `Spectrum` or a function of k. By default it is inferred.
    noise
        The standard deviation of the noise: a number, a file or an array. By default it is taken
        from the data's errors, or else fitted.
    columns, table
        In a file: its columns, as in ``"time=1,value=flux"``, and one of several tables or arrays.
    noise_column, power_column
        The column or extension of the noise, and the column of P.
    noise_kind
        ``"sigma"``, ``"variance"`` or ``"ivar"``. By default the noise's name or unit tells.
    unit, missing
        The data's unit, and the value that marks a gap, where the file does not say.
    keep_flagged
        Use the data that a DQ extension or a quality column flags.
    date_order
        ``"dmy"``, ``"mdy"`` or ``"ymd"``, for dates such as 01/02/2020.
    box
        The length of an array's box, or of each axis. By default cells are 1.
    cells
        For times or points: the cells along the longest axis, or each. By default enough.
    periodic
        If true, the data are periodic, and the grid is not padded.
    mean
        The prior mean, or that of the logarithm. By default fitted.
    method
        ``"wiener"`` takes the spectrum from ``power``, and ``"critical"`` infers it; by default the
        one that applies. ``"lognormal"`` is for a positive field, with or without ``power``.
        ``"joint"`` samples the field and its spectrum, around ``power`` if that is given.
    link
        For ``"joint"``: ``"identity"``, or for a positive field ``"exp"`` or ``"softplus"``.
    smoothness
        As for `critical_filter`.
    samples, keep_samples, tol, max_iterations, seed, threads
        As for `wiener_filter`.
    steps, warmup, chains, bins, thin, executor
        For ``"joint"``, as for `joint_sample`. By default it runs until it has converged.
    path
        Where to save the result. ``"joint"`` keeps checkpoints beside it, and resumes from them.
    progress
        True prints what is assumed, and shows progress. A function is called with the latter.

    Returns
    -------
    Reconstruction
        ``report.settings`` has what was assumed, and ``metadata`` the units and coordinates.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> series = rng.normal(np.cumsum(rng.normal(size=100)), 0.5)  # a noisy random walk
    >>> series[40:50] = np.nan
    >>> result = fw.applications.grid(series, noise=0.5, seed=1)
    >>> print(result.fit.ok, np.isfinite(result.field).all())
    True True
    """
    require_choice(method, Method, "--method")
    chosen = unknown_spectrum.choose_method(method, power)
    if chosen == "wiener" and power is None:
        raise ValueError("--method wiener needs --power. Without either, the spectrum is inferred.")
    chain = sampling.Sampling(steps, warmup, chains, bins, thin, path, executor)
    if method != "joint":
        chain.require_unused("Give --method joint.")
    link = sampling.chosen_link(link, chosen)
    linked = link != "identity"
    require_choice(noise_kind, NoiseKind, "--noise-kind")
    require_choice(date_order, DateOrder, "--date-order")
    origin, noise_path = file_of(data), noise_file(noise)
    own_file = bool(origin and noise_path and noise_path.resolve() == origin.resolve())
    noise = None if own_file else noise
    own_column = noise_column if noise is None else None
    values = load_samples(data, columns, table, date_order, own_column, with_noise=noise is None)
    if own_file and values.noise is None:
        raise ValueError("--noise is the data's own file, which names none. Pass --noise-column.")
    values = _as_told(values, unit, missing, keep_flagged=keep_flagged)
    assume(values.note + (f" Its unit is {values.metadata.unit}." if values.metadata.unit else ""))
    variance = load_variance(values, noise, noise_column, noise_kind, date_order)
    given: Any = power
    if (power_path := file_of(power)) is not None:
        given = PowerTable.read(power_path, power_column)
    else:
        require_no_file_options("the spectrum", power_column=power_column)
    layout = _lay_out(
        _observed(values, variance, origin or "the data"), variance, given, box, cells
    )
    space, seen = padded_space(layout.space, not periodic), ~np.isnan(layout.data)
    assume(
        f"{seen.sum():,} of {seen.size:,} values are observed.",
        "The data are periodic."
        if periodic
        else f"The grid is padded to {' × '.join(map(str, space.shape))} against wrapping.",
    )
    field_unit = "" if linked else values.metadata.unit  # of the Gaussian field
    prior = None if given is None else given_prior(given, layout, space, field_unit)
    if spans_closed_gaps(layout, prior):
        raise ValueError(_CORRELATED_GAPS)
    mean = None if mean is None else float(in_data_unit(mean, "--mean", field_unit))
    level = 0.0
    if not linked:
        level = float(layout.data[seen].mean()) if mean is None else mean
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
    observed, pad = layout.observation(level), not periodic
    # A draw's error is judged over all cells, among which the few with data would not count.
    mostly_gaps = layout.points is not None and layout.space.size > _SPARSE * seen.size
    tight = {"sample_tol": min(solving.tol, _SPARSE_SAMPLE_TOL)} if mostly_gaps else {}
    if chosen == "wiener" and prior is not None:
        result = run_wiener(layout.space, observed, prior, solving, pad=pad, **tight)
    elif chosen == "joint":
        sampling.describe_link(link, has_power=prior is not None)
        result = sampling.run_joint(
            layout.space,
            observed,
            link,
            chain,
            solving,
            power=prior,
            pad=pad,
            mean=mean if linked else None,
            smoothness=smoothness,
        )
    else:
        if prior is None:
            _warn_of_cost(layout, space)
        draws_apart = mostly_gaps and chosen == "critical" and samples > 0
        result = unknown_spectrum.run_critical(
            layout.space,
            observed,
            dataclasses.replace(solving, samples=0) if draws_apart else solving,
            lognormal=chosen == "lognormal",
            smoothness=smoothness,
            tol=tol,
            power=prior,
            mean=mean if chosen == "lognormal" else None,
            pad=pad,
        )
        if draws_apart and (result.std is None or keep_samples):
            assert result.spectrum is not None
            again = dataclasses.replace(solving, seed=result.report.seed)
            drawn = run_wiener(layout.space, observed, result.spectrum, again, pad=pad, **tight)
            result = _with_draws(result, drawn)
    if spans_closed_gaps(layout, result.spectrum):
        warn(_CORRELATED_GAPS)
    scene = Scene(
        title_of(data, "An array"),
        layout.data,
        None if linked else prior,
        points=layout.true_points(),
        first_axis_across=values.points is not None,
        solved=result,
        periodic=periodic,
    )
    result.report.settings["mean"] = level
    result = checked(
        result, _remedies(layout, chosen, link, has_power=power is not None), layout.as_given
    )
    return Analysis.of(layout.restore(result, level), scene)

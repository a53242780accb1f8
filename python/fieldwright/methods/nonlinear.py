"""A field seen through a link, with its spectrum and noise (Knollmüller et al. 2018)."""

import contextlib
import os
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.methods.estimation.critical_model import Model
from fieldwright.methods.estimation.latent_prior import (
    LatentPrior,
    latent_prior,
    with_small_scale_prior,
)
from fieldwright.methods.estimation.noise_learning import NoiseGroups, NoiseModel
from fieldwright.methods.estimation.nonlinear_draws import Workers
from fieldwright.methods.estimation.nonlinear_search import Search, State
from fieldwright.methods.estimation.spectrum_step import band_spectrum, log_power_covariance
from fieldwright.model import inputs
from fieldwright.model.bands import BinsLike, LogPowerPrior, OfK, Spacing, make_bands
from fieldwright.model.fields import field_alm
from fieldwright.model.link_curve import (
    Curve,
    LinkLike,
    find_jumps,
    link_values,
    prepared_link,
    require_link,
)
from fieldwright.model.links import Link
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Observation, Poisson, observation_list
from fieldwright.model.padding import crop, pad_observation, padded_space
from fieldwright.model.spaces import Space, require_space
from fieldwright.model.spectra import Power
from fieldwright.model.whitening import check_shapes
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.report import Report
from fieldwright.run import checkpoints
from fieldwright.run.blas import serial_blas
from fieldwright.run.identity import observation_identity
from fieldwright.run.progress import Progress, Reporter, reporting, solve_monitor

# Checkpoints take at most this share of the time.
_CHECKPOINT_SHARE = 0.05


@serial_blas()
def nonlinear_filter(
    space: Space,
    observed: Observation | Sequence[Observation],
    link: LinkLike = "exp",
    *,
    smoothness: OfK | None = 1.0,
    learn_noise: NoiseGroups = False,
    power: Power | None = None,
    mean: float | None = None,
    bins: BinsLike = None,
    spacing: Spacing = "log",
    pad: bool | float = False,
    samples: int = 32,
    keep_samples: bool = True,
    tol: float = 0.03,
    max_steps: int = 200,
    max_iterations: int = 20_000,
    path: str | os.PathLike[str] | None = None,
    seed: inputs.Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    executor: Executor | None = None,
) -> Reconstruction:
    """The posterior of f(s), for data ``response @ f(s) + noise`` and a Gaussian field s.

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`.
    observed
        A `Gaussian` or `Poisson` observation, or a list. Counts have the mean
        ``background + expected * (response @ f(s))``.
    link
        f: ``"identity"``, ``"exp"``, ``"softplus"`` for log(1 + exp(s)), ``"tanh"`` for
        (1 + tanh(s)) / 2, or a rising `Link`, which may have jumps and flat parts.
    smoothness, bins, spacing, pad
        As for `critical_filter`.
    learn_noise
        Finds factors on the given variances: one for ``"each"`` datum (or True), one ``"scale"``
        for each observation, or one for each group, given as an array of labels for each Gaussian
        observation. The result's ``noise_variance`` holds the product.
    power
        The spectrum of s, if it is known.
    mean
        The prior mean of s. By default it is unknown, or zero for the identity.
    samples
        The number of draws that give the result, rounded up to whole pairs. ``std`` scatters by
        about ``1 / sqrt(samples)``. The spectrum uses a quarter of them.
    keep_samples
        If false, the draws are not returned.
    tol
        The error allowed in a draw, in posterior deviations. A third of it is the relative change
        of the spectrum and the noise that counts as none.
    max_steps, max_iterations
        The limits on updates of the spectrum, and on the iterations of each final draw.
    path
        The result's file. Checkpoints go into the folder ``path + ".chains"``, from which the same
        call resumes.
    seed, threads, progress
        As for `wiener_filter`.
    executor
        A ``concurrent.futures`` executor that shares out the draws, with the same result.

    Returns
    -------
    Reconstruction
        ``field``, ``std`` and ``samples`` are of f(s), and ``latent``, ``latent_std`` and
        ``spectrum`` of s. ``expectation`` averages any function over the draws.
    """
    started = time.perf_counter()
    require_space(space)
    require_link(link)
    observations = observation_list(observed, counts_in_cells=False)
    for observation in observations:
        check_shapes(space, observation)
    if any(isinstance(item, Poisson) for item in observations) and Curve.of(link).values[0] < 0:
        raise ValueError("Counts need a link that is never negative, such as 'exp' or 'softplus'.")
    count = 2 * -(-inputs.whole_number(samples, "samples", 2) // 2)
    tol, max_steps = inputs.tolerance(tol), inputs.whole_number(max_steps, "max_steps", 1)
    limit = inputs.whole_number(max_iterations, "max_iterations", 1)
    target = None if path is None else checkpoints.resumable(Path(path).expanduser())
    cores, wide = inputs.resolve_threads(threads), padded_space(space, pad)
    data = sum(item._values_and_scales()[0].size for item in observations)
    require_room(wide, count, count * keep_samples * space.size + 8 * data)
    bands = make_bands(wide, bins, spacing)
    prior = LogPowerPrior.on(bands, smoothness, 2)
    if link != "identity":
        prior = with_small_scale_prior(prior, bands, observations)
    noise = None
    if learn_noise is not False and learn_noise is not None:
        noise = NoiseModel(observations, learn_noise, lambda o: pad_observation(o, space, wide))
    padded = [pad_observation(item, space, wide) for item in observations]
    start = latent_prior(bands, padded, link, mean, power, cores)
    prior = prior.with_widest(bands, start.widest)
    prepared = prepared_link(link, start.mean, start.rms)
    key, pairs = inputs.resolve_seed(seed), max(count // 8, 1)

    with contextlib.ExitStack() as stack:
        folder = None
        if target is not None:
            run = checkpoints.run_folder(target)
            stack.enter_context(checkpoints.sole_writer(run))
            identity = _identity(space, observations, link, start, noise) | {
                "padded space": repr(wide),
                "bins": checkpoints.digest(bands.of_shells),
                "smoothness": checkpoints.summary(prior.root),
                "samples": count,
                "tol": tol,
                "seed": key,
            }
            key = checkpoints.claim(run, identity, seed_is_free=seed is None)
            folder = checkpoints.ChainFolder(run, 0)
            folder.path.mkdir(exist_ok=True)
            stack.enter_context(checkpoints.sole_writer(folder.path))
        model = Model(bands, padded, start.shape, start.mean, key, cores, limit)
        workers = stack.enter_context(Workers(model, prepared, executor))
        stored = None if folder is None else folder.read()
        state = None if stored is None else State.of(stored)
        search = Search(model, prior, start, noise, workers, tol, pairs, state)
        batch = count if folder is None else max(count // 4, 2)
        _run(search, count, batch, max_steps, folder, stack.enter_context(reporting(progress)))

        state, spectrum = search.state, None
        if not start.is_known:
            fisher = [np.diag(search.sums.information)]
            covariance = log_power_covariance(fisher, prior, state.log_power, start.free)
            # The draws scatter too, and the steps that were not taken would have added up.
            covariance *= 1 + 1 / pairs
            covariance[start.free, start.free] += (2 * state.distance) ** 2
            spectrum = band_spectrum(bands, search.power, covariance)
        maps = _maps(search, model, link, space, keep_samples)
        cause = state.cause
        if not state.settled:
            cause = (
                f"the spectrum or the noise still changed by {state.distance:.1e} after "
                f"{state.steps} steps. Raise max_steps or tol, or lower smoothness"
            )
        if cause:
            cause = f"The non-linear filter did not converge: {cause}."
            inputs.warn(cause)
        summary = Report(
            method="nonlinear_filter",
            converged=not cause,
            cause=cause,
            iterations=state.steps,
            transforms=state.transforms,
            error=_sampling_error(maps, count),
            error_bound=np.inf,
            time=time.perf_counter() - started,
            seed=key,
            settings={
                "link": "function" if isinstance(link, Link) else link,
                "tol": tol,
                "samples": count,
                "max_steps": max_steps,
                "smoothness": prior.strength,
                "mean": start.mean,
                "scatter_limited": not start.is_known and prior.overshoot(state.log_power)[0] > 0,
                "bins": bands.ranges().tolist(),
                "padded_shape": list(wide.shape),
                "threads": _core.thread_count(cores),
            },
        )
        result = Reconstruction(
            space=space,
            spectrum=spectrum,
            alm=field_alm(space, maps["field"], cores),
            noise_variance=None if noise is None else noise.joined_variances(),
            report=summary,
            **maps,
        )
        if target is not None:
            result.save(target)
    return result


def require_room(space: Space, draws: int, other_values: int) -> None:
    require_memory(
        (32 + draws * 1.25) * space.size + other_values,
        f"The non-linear filter with {draws} draws on {space}",
        "Use fewer cells or samples",
    )


def _identity(
    space: Space,
    observations: list[Observation],
    link: LinkLike,
    start: LatentPrior,
    noise: NoiseModel | None,
) -> dict[str, Any]:
    """What makes two calls the same run."""
    found: dict[str, Any] = {
        "method": "nonlinear_filter",
        "space": repr(space),
        "number of observations": len(observations),
    }
    for number, item in enumerate(observations, 1):
        parts = observation_identity(item).items()
        found |= {f"{name} of observation {number}": value for name, value in parts}
    return found | {
        "link": checkpoints.summary(
            link_values(link, np.linspace(-3, 3, 61) * start.rms + start.mean)
        ),
        "mean": [start.mean, start.free.start],
        "power": checkpoints.summary(start.shape) if start.is_known else None,
        "learn_noise": None if noise is None else checkpoints.digest(noise.fingerprint()),
    }


def _run(
    search: Search,
    count: int,
    batch: int,
    max_steps: int,
    folder: checkpoints.ChainFolder | None,
    report: Reporter | None,
) -> None:
    state, due, monitor = search.state, 0.0, solve_monitor(report, "spectrum")

    def keep(*, now: bool) -> None:
        nonlocal due
        if folder is not None and (now or time.monotonic() >= due):
            began = time.monotonic()
            folder.write(state.record())
            due = began + (time.monotonic() - began) / _CHECKPOINT_SHARE

    while not state.settled and state.steps < max_steps:
        excess = search.step()
        keep(now=state.settled or state.steps == max_steps)
        if monitor is not None:
            monitor(excess)
    # The checkpoint of a run that fell short stays where more steps can go on from it.
    while state.finished < count:
        search.finish_draws(count, batch, report)
        if state.settled and not state.cause:
            keep(now=state.finished == count)


def _maps(
    search: Search, model: Model, link: LinkLike, space: Space, keep_samples: bool
) -> dict[str, Any]:
    """Eqs. 69 and 70. A pair's mean scatters too little to take a degree of freedom."""
    draws, amplitudes = search.state.draws, model.amplitudes(search.power)
    kept = np.empty((len(draws), *space.shape)) if keep_samples else None
    means, squares = np.zeros((2, 2, *space.shape))
    low, high = np.inf, -np.inf
    for number, modes in enumerate(draws):
        latent = model.mean + model.synthesize(amplitudes * modes).reshape(model.space.shape)
        latent = crop(latent, space)
        low, high = min(low, latent.min()), max(high, latent.max())
        field = link_values(link, latent, model.threads)
        if kept is not None:
            kept[number] = field
        for mean, square, values in zip(means, squares, (field, latent), strict=True):
            offset = values - mean
            mean += offset / (number + 1)
            square += offset * (values - mean)
    if isinstance(link, Link) and high > low:
        find_jumps(link, low, high)  # checks it where the field turned out to be
    spreads = np.sqrt(squares / len(draws))
    return {
        "field": means[0],
        "std": spreads[0],
        "latent": means[1],
        "latent_std": spreads[1],
        "samples": kept,
    }


def _sampling_error(maps: dict[str, Any], count: int) -> float:
    """As for independent draws; pairs do better."""
    size = float(np.linalg.norm(maps["field"]))
    return float(np.linalg.norm(maps["std"])) / count**0.5 / size if size else 0.0

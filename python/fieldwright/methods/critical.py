"""The critical filter: a field together with its spectrum (Oppermann et al. 2013)."""

import copy
import dataclasses
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from fieldwright import _core
from fieldwright.methods.estimation.critical_gaussian import ExactGaussian, SampledGaussian
from fieldwright.methods.estimation.critical_lognormal import (
    ExactLognormal,
    Lognormal,
    SampledLognormal,
)
from fieldwright.methods.estimation.critical_model import Model, Posterior
from fieldwright.methods.estimation.critical_search import Found, find_spectrum
from fieldwright.methods.estimation.latent_prior import latent_prior
from fieldwright.methods.estimation.spectrum_step import (
    band_spectrum,
    log_power_covariance,
    perception_complaint,
)
from fieldwright.methods.wiener import wiener_filter
from fieldwright.model import inputs
from fieldwright.model.bands import BinsLike, LogPowerPrior, OfK, Spacing, make_bands
from fieldwright.model.fields import field_alm
from fieldwright.model.likelihood import as_gaussian, observed_count
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian, Observation, Poisson, observation_list
from fieldwright.model.padding import crop, pad_observation, padded_space
from fieldwright.model.spaces import Space, require_space
from fieldwright.model.spectra import Power
from fieldwright.model.whitening import check_shapes
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.report import Report
from fieldwright.run.blas import serial_blas
from fieldwright.run.progress import Progress, Reporter, reporting

# D is written out if its shorter side is at most the first number, and both multiply to at most the
# second.
_EXACT_SIDE = 1024
_EXACT_ENTRIES = 2**21
_EXACT_MODES = 8192

_EXACT_TOL = 1e-6
_SAMPLED_TOL = 1e-3
_LOOSEST_SAMPLED_TOL = 0.03
_USUAL_DRAWS = 32


@serial_blas()
def critical_filter(
    space: Space,
    observed: Observation | Sequence[Observation],
    *,
    lognormal: bool = False,
    smoothness: OfK | None = 10.0,
    bins: BinsLike = None,
    spacing: Spacing = "log",
    derivative: int = 2,
    alpha: OfK = 1.0,
    q: OfK = 0.0,
    power: Power | None = None,
    mean: float | None = None,
    pad: bool | float = False,
    exact: bool | None = None,
    samples: int | None = None,
    keep_samples: bool = True,
    tol: float | None = None,
    max_steps: int = 200,
    max_iterations: int = 20_000,
    seed: inputs.Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    executor: Executor | None = None,
) -> Reconstruction:
    """A Gaussian or log-normal field, and its most probable spectrum, from data and their noise.

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`.
    observed
        One observation or a list, as for `wiener_filter`.
    lognormal
        The data measure exp(s). ``field`` is then the posterior mean of that, and ``latent`` and
        ``spectrum`` are those of s.
    smoothness
        σ_p of Eq. 24: about how much the spectrum's slope may change over an e-fold of k. Lower is
        smoother. It may be a function of k, or None for no such prior.
    bins, spacing
        A count of bins of ``"log"`` or ``"linear"`` spacing, their edges, or ``"shells"``. By
        default each is 10% wide. The power is constant in a bin, modes beyond the edges join the
        nearest, and k = 0 has one of its own.
    derivative
        2 favours power laws, and 1 flat spectra.
    alpha, q
        The prior P^−α exp(−q / P) of each bin's power; numbers or functions of k. The default is
        Jeffreys'.
    power
        For ``lognormal``: the spectrum of s, if it is known.
    mean
        The prior mean of s. By default it is zero for a Gaussian field, where the power at k = 0
        takes up any offset, and unknown for a log-normal one.
    pad
        For data that do not wrap: the share of each axis to add, or True. The result is cropped.
    exact
        Whether the posterior covariance is written out, or estimated from draws. By default it is
        written out up to about 1,000 data or modes.
    samples
        The number of posterior draws: by default none if exact, and otherwise 32. They then give
        ``std``, with a relative scatter of ``1 / sqrt(2 * samples)``.
    keep_samples
        If false, the draws are not returned.
    tol
        The relative change of the field at which iteration ends: by default 1e-6 if exact, and
        otherwise 1e-3, rising to 0.03 if thirty steps do not reach that.
    max_steps, max_iterations
        The limits on updates of the spectrum, and on the iterations of each solve.
    seed, threads, progress
        As for `wiener_filter`.
    executor
        Shares out the final draws of a Gaussian field.

    Returns
    -------
    Reconstruction
        ``spectrum.log_covariance`` is the uncertainty matrix of log P. ``std`` takes the spectrum
        as known; a warning tells if scales too faint to be measured make it much too small.
    """
    started = time.perf_counter()
    require_space(space)
    observations = observation_list(observed, counts_in_cells=False)
    for observation in observations:
        check_shapes(space, observation)
    if power is not None and not lognormal:
        raise ValueError("power is for lognormal=True. For a Gaussian field, use wiener_filter.")
    max_steps = inputs.whole_number(max_steps, "max_steps", 1)
    workers, key = inputs.resolve_threads(threads), inputs.resolve_seed(seed)
    wide = padded_space(space, pad)
    require_memory(30 * wide.size, f"The critical filter on {wide}")
    bands = make_bands(wide, bins, spacing)
    prior = LogPowerPrior.on(bands, smoothness, derivative, alpha, q)
    linear = [_linear(pad_observation(item, space, wide), lognormal) for item in observations]
    exact = _is_exact(exact, wide, int(bands.modes.sum()), linear, lognormal)
    usual_tol, usual_draws = (_EXACT_TOL, 0) if exact else (_SAMPLED_TOL, _USUAL_DRAWS)
    loosest = _LOOSEST_SAMPLED_TOL if tol is None and not exact else 0.0
    tol = inputs.tolerance(usual_tol if tol is None else tol)
    samples = inputs.whole_number(usual_draws if samples is None else samples, "samples", 0)
    draws = 0 if exact else max(samples, 16) if lognormal else max(samples // 4, 4)
    require_memory(
        (30 + draws * (1 + lognormal) + 2 * samples * keep_samples) * wide.size,
        f"The critical filter with {samples} draws on {wide}",
        "Lower samples",
    )
    start = latent_prior(bands, linear, "exp" if lognormal else "identity", mean, power, workers)
    if not lognormal and start.mean:
        if any(isinstance(item, Poisson) for item in observations):
            raise ValueError("Poisson counts measure δ, whose mean is zero. Leave out mean.")
        linear = [_less_constant(item, start.mean) for item in linear]
    limit = inputs.whole_number(max_iterations, "max_iterations", 1)
    model = Model(bands, linear, start.shape, start.mean, key, workers, limit)
    posterior: Posterior
    if exact:
        posterior = ExactLognormal(model) if lognormal else ExactGaussian(model)
    else:
        posterior = SampledLognormal(model, draws) if lognormal else SampledGaussian(model, draws)

    with reporting(progress) as report:
        found = find_spectrum(
            posterior,
            prior,
            start,
            tol=tol,
            loosest_tol=max(tol, loosest),
            max_steps=max_steps,
            report=report,
        )
        spectrum, complaint = None, ""
        if not start.is_known:
            curvatures = posterior.curvatures(found.sums)
            covariance = log_power_covariance(curvatures, prior, found.log_power, start.free)
            covariance *= 1 + 1 / draws if draws else 1  # the draws' own scatter
            spectrum = band_spectrum(bands, found.power, covariance)
            log_std = np.sqrt(covariance.diagonal())
            complaint = perception_complaint(bands, found.sums, found.power, log_std, lognormal)
        if isinstance(posterior, Lognormal):
            maps, final = _lognormal_maps(posterior, samples if keep_samples else 0), None
        else:
            maps, final = _gaussian_maps(
                posterior, found, tol, samples, keep_samples, report, executor
            )

    cause = f"The critical filter did not converge: {found.cause}." if found.cause else ""
    for message in filter(None, (cause, complaint)):
        inputs.warn(message)
    cause = cause or (final.cause if final else "")
    summary = Report(
        method="critical_filter",
        converged=not cause,
        cause=cause,
        iterations=found.steps,
        transforms=posterior.transforms + (final.transforms if final else 0),
        error=found.error,
        error_bound=np.inf,
        time=time.perf_counter() - started,
        seed=key if samples or draws or seed is not None else None,
        settings={
            "lognormal": bool(lognormal),
            "exact": exact,
            "tol": found.tol,
            "samples": samples,
            "max_steps": max_steps,
            "smoothness": prior.strength,
            "derivative": derivative,
            "mean": start.mean,
            "bins": bands.ranges().tolist(),
            "padded_shape": list(wide.shape),
            "below_threshold": bool(complaint),
            "threads": _core.thread_count(workers),
        },
    )
    arrays: dict[str, Any] = {
        name: crop(values.reshape((-1,) * (name == "samples") + wide.shape), space)
        for name, values in maps.items()
        if values is not None
    }
    alm = field_alm(space, arrays["field"], workers)
    return Reconstruction(space=space, spectrum=spectrum, alm=alm, report=summary, **arrays)


def _linear(observation: Observation, lognormal: bool) -> Observation:
    """Counts measure δ as in the Wiener filter, or 1 + δ if that is log-normal."""
    if not isinstance(observation, Poisson) or (observation._in_cells and not lognormal):
        return observation
    if lognormal:
        return as_gaussian(observation, 1.0 if observation._in_cells else None)
    return _less_constant(as_gaussian(observation), 1.0)


def _less_constant(observation: Observation, level: float) -> Observation:
    assert isinstance(observation, Gaussian)
    moved, image = copy.copy(observation), np.ones(observation.data.size)
    if observation.response is not None:
        response = aslinearoperator(observation.response)
        image = response.matvec(np.ones(response.shape[1]))
    moved.data = observation.data - level * np.reshape(image, observation.data.shape)
    return moved


def _is_exact(
    wanted: bool | None, space: Space, modes: int, observations: list[Observation], lognormal: bool
) -> bool:
    side = min(modes, sum(map(observed_count, observations)))
    if lognormal:
        side = modes = max(modes, space.size)
    if wanted is None:
        fits = side <= _EXACT_SIDE and side * modes <= _EXACT_ENTRIES
        return fits and modes <= _EXACT_MODES
    if wanted:
        floats = 24 * modes**2 if lognormal else 8 * side * modes
        require_memory(floats, f"The exact covariance on {space}", "Pass exact=False")
    return bool(wanted)


def _lognormal_maps(posterior: Lognormal, samples: int) -> dict[str, Any]:
    variance = np.maximum(posterior.latent_variance, 0)
    draws = [np.exp(posterior.latent + posterior.fluctuation(n)) for n in range(samples)]
    return {
        "field": posterior.field,
        "std": posterior.field * np.sqrt(np.expm1(variance)),
        "latent": posterior.latent,
        "latent_std": np.sqrt(variance),
        "samples": np.array(draws) if draws else None,
    }


def _gaussian_maps(
    posterior: Posterior,
    found: Found,
    tol: float,
    samples: int,
    keep_samples: bool,
    report: Reporter | None,
    executor: Executor | None,
) -> tuple[dict[str, Any], Report]:
    """The Wiener filter for the spectrum that was found."""
    model = posterior.model
    result = wiener_filter(
        model.space,
        model.observations,
        lambda _: model.shell_power(found.power),
        samples=samples,
        keep_samples=keep_samples,
        tol=tol / 10,
        sample_tol=max(tol, 1e-4 if keep_samples else 1e-2),
        max_iterations=model.max_iterations,
        seed=model.seed,
        threads=model.threads or None,
        progress=report,
        executor=executor,
    )
    if isinstance(posterior, ExactGaussian):
        result = dataclasses.replace(result, std=np.sqrt(posterior.variance()))
    draws = None if result.samples is None else result.samples + model.mean
    return {"field": result.field + model.mean, "std": result.std, "samples": draws}, result.report

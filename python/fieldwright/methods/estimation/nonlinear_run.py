"""The non-linear filter, from its checked model to its result."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import scipy.linalg

from fieldwright.methods.estimation.latent_prior import LatentPrior, with_small_scale_prior
from fieldwright.methods.estimation.noise_learning import NoiseModel
from fieldwright.methods.estimation.nonlinear_draws import Workers
from fieldwright.methods.estimation.nonlinear_search import Search, State
from fieldwright.methods.estimation.problem import Problem
from fieldwright.methods.estimation.spectrum_step import log_power_covariance
from fieldwright.methods.posterior import fit_check
from fieldwright.model import inputs
from fieldwright.model.bands import Bands, LogPowerPrior, OfK
from fieldwright.model.link_curve import Curve, Ramped, find_jumps, link_values, prepared_link
from fieldwright.model.model import Model
from fieldwright.model.spectra import Spectrum
from fieldwright.results.fit import Fit
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.checkpoints import ChainFolder, digest, summary
from fieldwright.run.memory import room_for_nonlinear
from fieldwright.run.progress import solve_monitor
from fieldwright.run.run import Run

Draws = Literal["perturbed", "linearised"]

_CHECKED_DRAWS = 32


@dataclass(frozen=True)
class Effort:
    samples: int  # in whole pairs
    keep_samples: bool
    tol: float
    max_steps: int
    linearised: bool

    @classmethod
    def checked(
        cls, model: Model, samples: int, keep: bool, tol: float, max_steps: int, draws: Draws
    ) -> "Effort":
        link: Any = model.link
        if (
            any(item._native_noise.is_counting() for item in model.given)
            and Curve.of(link).values[0] < 0
        ):
            raise ValueError(
                "Counts need a link that is never negative, such as 'exp' or 'softplus'."
            )
        if draws not in ("perturbed", "linearised"):
            raise ValueError(f"draws is 'perturbed' or 'linearised', not {draws!r}.")
        count = 2 * -(-inputs.whole_number(samples, "samples", 2) // 2)
        room_for_nonlinear(
            model.space, count, count * keep * model.domain.space.size + 8 * model.data_size
        )
        steps = inputs.whole_number(max_steps, "max_steps", 1)
        return cls(count, bool(keep), inputs.tolerance(tol), steps, draws == "linearised")

    @property
    def pairs(self) -> int:
        """That the spectrum's search takes."""
        return max(self.samples // 8, 1)


def spectrum_prior(
    model: Model, bands: Bands, smoothness: OfK | None, slope_prior: bool
) -> LogPowerPrior:
    prior = LogPowerPrior.on(bands, smoothness, 2)
    if model.link != "identity" and slope_prior:
        return with_small_scale_prior(prior, bands, model.given)
    return prior


def identity(
    model: Model,
    bands: Bands,
    prior: LogPowerPrior,
    start: LatentPrior,
    noise: NoiseModel | None,
    effort: Effort,
) -> dict[str, Any]:
    """What, besides the model, makes two calls the same run."""
    mean, rms = start.label
    return start.identity() | {
        "padded space": repr(model.space),
        "link": summary(link_values(model.link, np.linspace(-3, 3, 61) * rms + mean)),
        "learn_noise": None if noise is None else digest(noise.fingerprint()),
        "noise_prior": None if noise is None else noise.prior,
        "bins": digest(bands.of_shells),
        "smoothness": summary(prior.root),
        "samples": effort.samples,
        "draws": "linearised" if effort.linearised else None,
        "tol": effort.tol,
    }


def _search(run: Run, search: Search, effort: Effort, checkpoint: ChainFolder | None) -> None:
    state, monitor, count = search.state, solve_monitor(run.report, "spectrum"), effort.samples
    while not state.settled and state.steps < effort.max_steps:
        excess = search.step()
        if checkpoint is not None:
            checkpoint.keep(state.record, now=state.settled or state.steps == effort.max_steps)
        if monitor is not None:
            monitor(excess)
    # The checkpoint of a run that fell short stays where more steps can go on from it.
    while state.finished < count:
        search.finish_draws(count, count if checkpoint is None else max(count // 4, 2), run.report)
        if checkpoint is not None and state.settled and not state.cause:
            checkpoint.keep(state.record, now=state.finished == count)


@np.errstate(over="ignore", invalid="ignore")
def _maps(search: Search, problem: Problem, keep_samples: bool) -> dict[str, Any]:
    """Eqs. 69 and 70. A pair's mean scatters too little to take a degree of freedom."""
    draws, amplitudes = search.state.draws, problem.amplitudes(search.power)
    model, shape = problem.model, problem.model.domain.space.shape
    kept = np.empty((len(draws), *shape)) if keep_samples else None
    means, squares = np.zeros((2, 2, *shape))
    low, high = np.inf, -np.inf
    for number, modes in enumerate(draws):
        latent = model.domain.crop(problem.mean + problem.synthesize(amplitudes * modes))
        low, high = min(low, latent.min()), max(high, latent.max())
        field = link_values(model.link, latent, model.threads)
        if kept is not None:
            kept[number] = field
        for mean, square, values in zip(means, squares, (field, latent), strict=True):
            offset = values - mean
            mean += offset / (number + 1)
            square += offset * (values - mean)
    if isinstance(model.link, Ramped) and high > low:
        find_jumps(model.link.link, low, high)  # checks it where the field turned out to be
    spreads = np.sqrt(squares / len(draws))
    return {
        "field": means[0],
        "std": spreads[0],
        "latent": means[1],
        "latent_std": spreads[1],
        "samples": kept,
    }


def _check(search: Search, problem: Problem, start: LatentPrior, noise: NoiseModel | None) -> Fit:
    model = problem.model
    if noise is not None:
        model = dataclasses.replace(noise.model(), link=model.link)
    amplitudes = problem.amplitudes(search.power)
    draws = (
        (
            link_values(
                model.link, problem.mean + problem.synthesize(amplitudes * modes), model.threads
            ),
            modes if start.is_known else None,
        )
        for modes in search.state.draws[:_CHECKED_DRAWS]
    )
    return fit_check.fit_of(fit_check.check_draws, model, problem.shell_power(search.power), draws)


def _spectrum(
    search: Search, bands: Bands, prior: LogPowerPrior, start: LatentPrior, pairs: int
) -> Spectrum | None:
    if start.is_known:
        return None
    fisher = [np.diag(search.sums.information)]
    covariance = log_power_covariance(fisher, prior, search.state.log_power, start.free)
    # The draws scatter too, and the steps that were not taken would have added up.
    covariance *= 1 + 1 / pairs
    covariance[start.free, start.free] += (2 * search.state.distance) ** 2
    return start.spectrum(bands, search.power, covariance)


def run_nonlinear(
    run: Run,
    problem: Problem,
    prior: LogPowerPrior,
    start: LatentPrior,
    noise: NoiseModel | None,
    effort: Effort,
) -> Reconstruction:
    link: Any = problem.model.link
    model = dataclasses.replace(problem.model, link=prepared_link(link, start.mean, start.rms))
    problem, checkpoint = dataclasses.replace(problem, model=model), run.checkpoint()
    stored = None if checkpoint is None else checkpoint.read()
    with Workers(problem, run.executor) as workers:
        state = None if stored is None else State.of(stored)
        search = Search(
            problem,
            prior,
            start,
            noise,
            workers,
            effort.tol,
            effort.pairs,
            state,
            linearised=effort.linearised,
        )
        _search(run, search, effort, checkpoint)
    state, maps = search.state, _maps(search, problem, effort.keep_samples)
    cause = state.cause
    if not state.settled and state.slow and state.distance <= effort.tol:
        cause = (
            f"its draws were still moving after {state.steps} steps. Raise max_steps or tol, or "
            "the noise variance if that is tiny"
        )
    elif not state.settled:
        cause = (
            f"the spectrum or the noise still changed by {state.distance:.1e} after "
            f"{state.steps} steps. Raise max_steps or tol, or lower smoothness"
        )
    size, spread = (
        float(scipy.linalg.norm(maps[name].ravel(), check_finite=False))
        for name in ("field", "std")
    )
    if not math.isfinite(size + spread):
        cause = (
            "the prior is so wide that the field overflows where the data say little, and only "
            "latent and latent_std hold. Check the unit of power"
        )
    return run.result(
        model,
        maps
        | {
            "spectrum": _spectrum(search, problem.bands, prior, start, effort.pairs),
            "noise_variance": None if noise is None else noise.joined_variances(),
        },
        _check(search, problem, start, noise),
        {
            "link": link if isinstance(link, str) else "function",
            "tol": effort.tol,
            "samples": effort.samples,
            "draws": "linearised" if effort.linearised else "perturbed",
            "max_steps": effort.max_steps,
            "smoothness": prior.strength,
            "mean": start.mean,
            "scatter_limited": not start.is_known and prior.overshoot(state.log_power)[0] > 0,
            "bins": problem.bands.ranges().tolist(),
        },
        cause=cause and f"The non-linear filter did not converge: {cause}.",
        iterations=state.steps,
        transforms=state.transforms,
        # As for independent draws; pairs do better.
        error=spread / effort.samples**0.5 / size if size else 0.0,
    )

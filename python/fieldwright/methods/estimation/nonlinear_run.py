"""The non-linear filter, from its checked model to its result."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import scipy.linalg

from fieldwright import _core
from fieldwright.methods.estimation.error_bars import draws_monitor, for_chains, std_settings
from fieldwright.methods.estimation.latent_prior import LatentPrior
from fieldwright.methods.estimation.noise_groups import NoiseModel
from fieldwright.methods.estimation.problem import Problem
from fieldwright.methods.estimation.self_calibration import (
    gain_settings,
    gains_of_draws,
    weak_signal_warnings,
)
from fieldwright.methods.estimation.workers import Workers, native_parts
from fieldwright.methods.posterior import fit_check
from fieldwright.model import inputs
from fieldwright.model.bands import Bands, OfK, log_power_prior, smoothness_setting
from fieldwright.model.inputs import Floats
from fieldwright.model.link_curve import (
    Curve,
    Ramped,
    find_jumps,
    link_values,
    native_link,
    prepared_link,
)
from fieldwright.model.model import Model
from fieldwright.model.response import traits
from fieldwright.results.fit import Fit
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.record import Record
from fieldwright.run.checkpoints import ChainFolder
from fieldwright.run.fingerprints import digest, summary
from fieldwright.run.memory import room_for_nonlinear
from fieldwright.run.progress import solve_monitor
from fieldwright.run.run import Run

Draws = Literal["corrected", "perturbed", "linearised"]

_CHECKED_DRAWS = 32


def require_positive_rates(model: Model) -> None:
    link: Any = model.link
    if (
        any(item._native_noise.is_counting() for item in model.given)
        and Curve.of(link).values[0] < 0
    ):
        raise ValueError("Counts need a link that is never negative, such as 'exp' or 'softplus'.")


@dataclass(frozen=True)
class Effort:
    samples: int  # in whole pairs
    keep_samples: bool
    tol: float
    max_steps: int
    draws: Draws
    has_spread: bool = True  # if not, one pair serves the field and the fit check

    @property
    def linearised(self) -> bool:
        return self.draws == "linearised"

    @classmethod
    def checked(
        cls, model: Model, samples: int, keep: bool, tol: float, max_steps: int, draws: Draws
    ) -> "Effort":
        require_positive_rates(model)
        if draws not in get_args(Draws):
            raise ValueError(f"draws is 'corrected', 'perturbed' or 'linearised', not {draws!r}.")
        wanted = not (isinstance(samples, int | np.integer) and samples == 0)
        count = 2 * -(-inputs.whole_number(samples, "samples", 2) // 2) if wanted else 2
        room_for_nonlinear(
            model.space, count, count * keep * model.domain.space.size + 8 * model.data_size
        )
        steps = inputs.whole_number(max_steps, "max_steps", 1)
        return cls(count, bool(keep) and wanted, inputs.tolerance(tol), steps, draws, wanted)


def add_link_priors(
    prior: _core.LogPowerPrior, model: Model, bands: Bands, slope_prior: bool
) -> None:
    finest = max(traits(item.response).resolution for item in model.given)
    prior.add_link_priors(bands.native, native_link(model.link), slope_prior, finest)


def spectrum_prior(
    model: Model, bands: Bands, smoothness: OfK | None, slope_prior: bool
) -> _core.LogPowerPrior:
    prior = log_power_prior(bands, smoothness, 2)
    add_link_priors(prior, model, bands, bool(slope_prior))
    return prior


def identity(
    model: Model,
    bands: Bands,
    prior: _core.LogPowerPrior,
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
        "smoothness": summary(prior.root()),
        "samples": effort.samples,
        "draws": "linearised" if effort.linearised else None,
        "tol": effort.tol,
    }


def _record(state: _core.NonlinearState) -> Record:
    members, count = state.members(), state.draw_count()
    arrays = {f"draw_{number}": state.draw(number) for number in range(count)}
    arrays |= {name: value for name, value in members.items() if isinstance(value, np.ndarray)}
    numbers = {name: value for name, value in members.items() if name not in arrays}
    return Record({"arrays": list(arrays), "numbers": numbers, "draws": count}, arrays)


def search_spectrum(
    search: _core.NonlinearSearch,
    workers: Workers,
    max_steps: int,
    monitor: Callable[[float], None] | None,
    checkpoint: ChainFolder | None = None,
) -> _core.NonlinearState:
    """Finds the spectrum and the noise, with the few draws that this takes."""
    if checkpoint is None or (stored := checkpoint.read()) is None:
        state = search.start()
    else:
        draws = [stored.arrays[f"draw_{n}"] for n in range(stored.description["draws"])]
        state = search.restore(stored.arrays | stored.description["numbers"], draws)
    while not state.settled and state.steps < max_steps:
        excess = search.step(state, lambda tasks: list(workers.solve(tasks)))
        if checkpoint is not None:
            checkpoint.keep(lambda: _record(state), now=state.settled or state.steps == max_steps)
        if monitor is not None:
            monitor(excess)
    return state


def finish_draws(
    run: Run,
    search: _core.NonlinearSearch,
    state: _core.NonlinearState,
    workers: Workers,
    count: int,
    checkpoint: ChainFolder | None,
) -> None:
    """Makes the final draws, at the state's spectrum and noise."""

    def solve(tasks: list[_core.DrawTask]) -> list[_core.DrawTask]:
        solved = []
        for task in workers.solve(tasks):
            solved.append(task)
            if run.report is not None and task.number >= 0:
                run.report("draws", (task.number + 1) / count)
        return solved

    while state.finished < count:
        search.finish_draws(state, count if checkpoint is None else max(count // 4, 2), solve)
        # The checkpoint of a run that fell short stays where more steps can go on from it.
        if checkpoint is not None and not search.cause(state):
            checkpoint.keep(lambda: _record(state), now=state.finished == count)


@np.errstate(over="ignore", invalid="ignore")
def _maps(
    problem: Problem, state: _core.NonlinearState, power: Floats, keep_samples: bool
) -> dict[str, Any]:
    """Eqs. 69 and 70. A pair's mean scatters too little to take a degree of freedom."""
    count, amplitudes = state.draw_count(), problem.amplitudes(power)
    model, shape = problem.model, problem.model.domain.space.shape
    kept = np.empty((count, *shape)) if keep_samples else None
    means, squares = np.zeros((2, 2, *shape))
    low, high = np.inf, -np.inf
    for number in range(count):
        fluctuation = problem.synthesize(amplitudes * state.draw(number))
        latent = model.domain.crop(problem.latent.mean + fluctuation)
        low, high = min(low, latent.min()), max(high, latent.max())
        field = link_values(model.link, latent, model.threads)
        if kept is not None:
            kept[number] = field
        for mean, square, values in zip(means, squares, (field, latent), strict=True):
            _core.add_to_moments(values, number + 1, mean, square, model.threads)
    if isinstance(model.link, Ramped) and high > low:
        find_jumps(model.link.link, low, high)  # checks it where the field turned out to be
    spreads = np.sqrt(squares / count)
    return {
        "field": means[0],
        "std": spreads[0],
        "latent": means[1],
        "latent_std": spreads[1],
        "samples": kept,
    }


def _linked(
    problem: Problem, power: Floats, draws: Iterable[Floats]
) -> Iterator[tuple[Floats, Floats]]:
    """f(s) on the padded space, beside the whitened modes that it is made from."""
    model, amplitudes = problem.model, problem.amplitudes(power)
    for modes in draws:
        latent = problem.latent.mean + problem.synthesize(amplitudes * modes)
        yield link_values(model.link, latent, model.threads), modes


def check_fit(problem: Problem, power: Floats, draws: Iterable[Floats], *, was_fitted: bool) -> Fit:
    """From whitened modes. A spectrum that was fitted to the data is not tested against them."""
    fields = (
        (field, None if was_fitted else modes) for field, modes in _linked(problem, power, draws)
    )
    return fit_check.fit_of(
        fit_check.check_draws, problem.model, problem.shell_power(power), fields
    )


def run_nonlinear(
    run: Run,
    problem: Problem,
    prior: _core.LogPowerPrior,
    noise: NoiseModel | None,
    effort: Effort,
    smoothness: OfK | None,
) -> Reconstruction:
    link: Any = problem.model.link
    start = problem.latent
    model = dataclasses.replace(problem.model, link=prepared_link(link, start.mean, start.rms))
    problem, checkpoint = dataclasses.replace(problem, model=model), run.checkpoint()
    native, learning = native_parts(problem, noise)
    search = _core.NonlinearSearch(
        native, prior, learning, effort.samples, effort.tol, effort.linearised
    )
    with Workers(problem, noise, run.executor) as workers:
        monitor = solve_monitor(run.report, "spectrum")
        state = search_spectrum(search, workers, effort.max_steps, monitor, checkpoint)
        if effort.draws == "corrected":
            narrowed, exact = for_chains(problem)
            own = native if exact is None else narrowed.native()[1]
            _core.correct_final_draws(
                own, prior, learning, search, state, exact, draws_monitor(run)
            )
            if checkpoint is not None and state.corrected:
                checkpoint.write(_record(state))
        finish_draws(run, search, state, workers, effort.samples, checkpoint)
    if noise is not None:
        noise.log_factors = state.log_noise
    power, cause = search.power(state), search.cause(state)
    maps = _maps(problem, state, power, effort.keep_samples)
    size, spread = (
        float(scipy.linalg.norm(maps[name].ravel(), check_finite=False))
        for name in ("field", "std")
    )
    if not math.isfinite(size + spread):
        cause = (
            "the prior is so wide that the field overflows where the data say little, and only "
            "latent and latent_std hold. Check the unit of power"
        )
    if not effort.has_spread:
        maps |= {"std": None, "latent_std": None}
    learnt = model if noise is None else dataclasses.replace(noise.model(), link=model.link)
    checked = map(state.draw, range(min(state.draw_count(), _CHECKED_DRAWS)))
    fit = check_fit(
        dataclasses.replace(problem, model=learnt), power, checked, was_fitted=not start.is_known
    )
    every = _linked(problem, power, map(state.draw, range(state.draw_count())))
    gains = gains_of_draws(learnt, (field for field, _ in every))
    approximate = "linearised" if effort.linearised else "perturbed"
    spectrum, shortfall = None, 0.0
    if not start.is_known:
        found = search.spectrum(state)
        spectrum = problem.spectrum(found)
        shortfall = _core.spectrum_shortfall(problem.bands.native, search.sums(state), found)
    return run.result(
        model,
        maps
        | {
            "spectrum": spectrum,
            "noise_variance": None if noise is None else noise.joined_variances(),
            "gains": gains,
        },
        fit,
        {
            "link": link if isinstance(link, str) else "function",
            "tol": effort.tol,
            "samples": effort.samples * effort.has_spread,
            "draws": "corrected" if state.corrected else approximate,
            **std_settings(model.is_linear, state.corrected, shortfall),
            "max_steps": effort.max_steps,
            "smoothness": smoothness_setting(smoothness),
            "mean": start.mean,
            "scatter_limited": not start.is_known and prior.overshoot(state.log_power) > 0,
            "bins": problem.bands.ranges().tolist(),
            **gain_settings(model),
        },
        cause=cause and f"The non-linear filter did not converge: {cause}.",
        iterations=state.steps,
        transforms=state.transforms,
        # As for independent draws; pairs do better.
        error=spread / effort.samples**0.5 / size if size else 0.0,
        warnings=weak_signal_warnings(learnt, fit),
    )

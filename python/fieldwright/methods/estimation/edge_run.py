"""The non-linear filter of a model with `Edges`, from its checked model to its result."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.methods.estimation.noise_groups import NoiseModel
from fieldwright.methods.estimation.nonlinear_run import Effort
from fieldwright.methods.estimation.problem import Problem
from fieldwright.methods.estimation.workers import native_parts
from fieldwright.methods.posterior import fit_check
from fieldwright.model.edges import Edges
from fieldwright.model.fields import measure_power
from fieldwright.model.inputs import Floats
from fieldwright.model.link_curve import link_values, prepared_link
from fieldwright.model.model import Model
from fieldwright.model.spectra import Spectrum
from fieldwright.results.fit import Fit
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.record import Record
from fieldwright.run.checkpoints import ChainFolder
from fieldwright.run.progress import solve_monitor
from fieldwright.run.run import Run

_NOTES = {
    "errors": "The draws scatter as the most probable field's error does if the field is flat "
    "between its edges. They leave out texture too faint for the data, and the scale's error. "
    "They hold for single cells; for a sum over a region, use draws='linearised'.",
    "linearised": "The draws are of Laplace's approximation, and leave out the uncertainty of the "
    "edges' scale.",
}


def _record(state: _core.EdgeState) -> Record:
    members = state.members()
    arrays = {name: value for name, value in members.items() if np.ndim(value) and len(value)}
    numbers = {name: value for name, value in members.items() if not np.ndim(value)}
    return Record({"arrays": list(arrays), "numbers": numbers}, arrays)


def search_edges(
    search: _core.EdgeSearch,
    max_steps: int,
    monitor: Callable[[float], None] | None,
    checkpoint: ChainFolder | None = None,
) -> _core.EdgeState:
    """Finds the scale, the noise and the most probable field."""
    if checkpoint is None or (stored := checkpoint.read()) is None:
        state = search.start()
    else:
        state = search.restore(stored.arrays | stored.description["numbers"])
    while not state.settled and state.steps < max_steps:
        excess = search.step(state)
        if checkpoint is not None:
            checkpoint.keep(lambda: _record(state), now=state.settled or state.steps == max_steps)
        if monitor is not None:
            monitor(excess)
    return state


def _even_pair(model: Model, latent: Floats, change: Floats) -> list[tuple[Floats, None]]:
    """For the fit check, whose residuals are those of its fields' mean. Both take the short way."""
    field = link_values(model.link, latent, model.threads)
    ahead = link_values(model.link, latent + change, model.threads) - field
    back = field - link_values(model.link, latent - change, model.threads)
    step = np.where(np.abs(ahead) < np.abs(back), ahead, back)
    return [(field + step, None), (field - step, None)]


def check_with_edges(problem: Problem, edges: Edges) -> Fit:
    """Of the most probable field, for a problem whose spectrum is known."""
    model = problem.model
    native, learning = native_parts(problem, None)
    search = _core.EdgeSearch(native, edges._native(model.domain), learning, _core.START_FILTER_TOL)
    state = search_edges(search, _core.START_FILTER_STEPS, None)
    pair = _even_pair(model, search.latent(state), search.probe(state))
    return fit_check.fit_of(fit_check.check_draws, model, problem.latent.shape, pair)


@np.errstate(over="ignore", invalid="ignore")
def _draw(
    run: Run,
    model: Model,
    search: _core.EdgeSearch,
    state: _core.EdgeState,
    latent: Floats,
    effort: Effort,
) -> dict[str, Any]:
    """The deviations are those of the draws about their own mean."""
    shape = model.domain.space.shape
    kept = np.empty((effort.samples, *shape)) if effort.keep_samples else None
    means, squares = np.zeros((2, 2, *shape))
    for pair in range(effort.samples // 2):
        change = search.fluctuation(state, pair, effort.linearised).reshape(latent.shape)
        for number, sign in enumerate((1, -1), 2 * pair):
            moved = model.domain.crop(latent + sign * change)
            field = link_values(model.link, moved, model.threads)
            if kept is not None:
                kept[number] = field
            for mean, square, values in zip(means, squares, (field, moved), strict=True):
                _core.add_to_moments(values, number + 1, mean, square, model.threads)
        if run.report is not None:
            run.report("draws", 2 * (pair + 1) / effort.samples)
    spreads = np.sqrt(squares / effort.samples)
    return {"std": spreads[0], "latent_std": spreads[1], "samples": kept}


def _measured_spectrum(problem: Problem, native: _core.SpectrumProblem, latent: Floats) -> Spectrum:
    domain = problem.model.domain
    if domain.padded == domain.space:
        return problem.spectrum(_core.measured_spectrum(native, latent))
    # The padding is nearly flat, and would dilute the power.
    edges = np.append(problem.bands.ranges()[:, 0] * (1 - 1e-9), 2 * problem.bands.ranges().max())
    inside = domain.crop(latent)
    return measure_power(domain.space, inside, bins=edges, threads=problem.model.threads or None)


def run_with_edges(
    run: Run, problem: Problem, edges: Edges, noise: NoiseModel | None, effort: Effort
) -> Reconstruction:
    link: Any = problem.model.link
    start = problem.latent
    model = dataclasses.replace(problem.model, link=prepared_link(link, start.mean, start.rms))
    problem = dataclasses.replace(problem, model=model, latent=_core.beside_edges(start))
    native, learning = native_parts(problem, noise)
    search = _core.EdgeSearch(native, edges._native(model.domain), learning, effort.tol)
    monitor = solve_monitor(run.report, "edges")
    state = search_edges(search, effort.max_steps, monitor, run.checkpoint())
    latent = search.latent(state).reshape(model.space.shape)
    checked = _even_pair(model, latent, search.probe(state).reshape(latent.shape))
    maps = _draw(run, model, search, state, latent, effort) if effort.has_spread else {}
    cause = search.cause(state)
    del search  # a large volume needs its memory for the fit check

    maps |= {"latent": latent, "field": link_values(model.link, latent, model.threads)}
    if not start.is_known:
        maps["spectrum"] = _measured_spectrum(problem, native, latent)
    # tol is in posterior deviations. Without draws, the field's change under noise stands for one.
    deviations = maps["std"] if effort.has_spread else checked[0][0] - maps["field"]
    size, spread = float(np.linalg.norm(maps["field"])), float(np.linalg.norm(deviations))
    if not math.isfinite(size + spread):
        cause = (
            "the draws overflow where the data say little, and only latent and latent_std hold. "
            "Give Edges a smaller scale"
        )
    learnt = model
    if noise is not None:
        noise.log_factors = state.log_noise
        learnt = dataclasses.replace(noise.model(), link=model.link)
        maps["noise_variance"] = noise.joined_variances()
    draws = "linearised" if effort.linearised else "errors"
    return run.result(
        model,
        maps,
        fit_check.fit_of(fit_check.check_draws, learnt, problem.latent.shape, checked),
        {
            "link": link if isinstance(link, str) else "function",
            "tol": effort.tol,
            "samples": effort.samples * effort.has_spread,
            "draws": draws,
            "std_note": _NOTES[draws],
            "max_steps": effort.max_steps,
            "edge_scale": state.scale,
            "mean": start.mean,
            "bins": problem.bands.ranges().tolist(),
        },
        cause=cause and f"The non-linear filter did not converge: {cause}.",
        iterations=state.steps,
        transforms=state.products,
        error=effort.tol * spread / size if size else 0.0,
    )

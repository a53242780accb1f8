"""Tells the core's preconditioner how the data weigh each scale, and whether to use it at all."""

import numpy as np

from fieldwright.methods.estimation.linked import LinkedSolver
from fieldwright.methods.estimation.problem import Problem
from fieldwright.model.inputs import Floats
from fieldwright.model.response import traits

# How many iterations, with and without the preconditioner, may pass before CG is taken at its word.
PATIENCE = {True: 4, False: 150}

_TRIALS = (8, 50)
_MOST_TRIAL_CELLS = 2**20
_SMALL_ERROR = 0.15


def _log_k(problem: Problem) -> Floats:
    k = problem.bands.k
    return np.log(np.maximum(k, k[1] / 2 if k.size > 1 else 1))


def band_information(problem: Problem, solver: LinkedSolver) -> Floats:
    """How the data's weight varies from band to band. Thin bands pool with their neighbours."""
    bands, log_k = problem.bands, _log_k(problem)
    widths = np.clip(bands.modes**-0.5, 0.03, 0.6)[:, np.newaxis]
    pooling = np.exp(-(((log_k - log_k[:, np.newaxis]) / widths) ** 2) / 2)
    return pooling @ bands.sums(solver.posterior.probe_information() ** 2) / (pooling @ bands.modes)


def _band_strengths(problem: Problem, power: Floats, information: Floats) -> Floats:
    """The ratio of signal to noise in power, where the link's slope and the coverage are 1."""
    bands, weights = problem.bands, problem.space._native.multiplicities()
    means = np.bincount(bands.of_shells, problem.shell_power(power) * weights) / bands.modes
    return np.maximum(means / problem.space.cell_volume * information, 1e-100)


def set_prior(
    problem: Problem, solver: LinkedSolver, power: Floats, information: Floats | None
) -> None:
    """With no information there is no preconditioner."""
    native, shells = problem.space._native, problem.shell_power(power)
    strengths = np.zeros(shells.size)
    if information is not None:
        logarithms = np.log(_band_strengths(problem, power, information))
        strengths[0] = np.exp(logarithms[0])
        if shells.size > 1:  # steps between bands would give the filters long tails
            log_k = np.log(native.wavenumbers()[1:])
            strengths[1:] = np.exp(np.interp(log_k, _log_k(problem)[1:], logarithms[1:]))
    solver.posterior.set_spectrum(shells, strengths)


def needs_trial(problem: Problem) -> bool:
    """Not a sinogram's: plain CG can win its trial, and then take twenty times as long."""
    projections = all(traits(item.response).projects for item in problem.model.observations)
    return problem.space.size <= _MOST_TRIAL_CELLS and not projections


def preconditioner_pays(
    problem: Problem, solver: LinkedSolver, power: Floats, information: Floats, modes: Floats
) -> bool:
    """Tries both on a system with a known solution, in the bands where the data are strong.

    Plain CG wins where few combinations of those modes are measured, as by a sparse interferometer.
    """
    strengths = _band_strengths(problem, power, information)
    set_prior(problem, solver, power, information)
    solver.linearize(modes)
    if solver.reweights():
        return True
    amplitudes = problem.amplitudes(power)
    score = solver.posterior.draw_score(problem.seed, 0)
    score = np.divide(score, amplitudes, out=np.zeros(score.size), where=amplitudes > 0)
    strengths *= (score @ score) / (information @ problem.bands.modes)  # the mean weight
    known = problem.excitation(0) * np.sqrt(strengths / (1 + strengths))[problem.bands.of_modes]
    target, found, before = (
        solver.posterior.apply_curvature(known),
        np.zeros(modes.size),
        solver.transforms(),
    )

    def error(iterations: int) -> float:
        solver.solve(target, found, 0.0, iterations, iterations)
        return float(np.sum((found - known) ** 2) / (known @ known + 1e-300))

    for iterations in _TRIALS:
        if (first := error(iterations)) < _SMALL_ERROR:
            return True
    set_prior(problem, solver, power, None)
    found[:] = 0
    second = error((solver.transforms() - before) // 2)
    return first < second

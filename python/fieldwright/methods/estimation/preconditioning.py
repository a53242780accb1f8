"""Tells the core's preconditioner how the data weigh each scale, and whether to use it at all."""

import numpy as np

from fieldwright import _core
from fieldwright.methods.estimation.critical_model import Model
from fieldwright.model.inputs import Floats
from fieldwright.model.response import traits

# How many iterations, with and without the preconditioner, may pass before CG is taken at its word.
PATIENCE = {True: 4, False: 150}

_TRIALS = (8, 50)
_MOST_TRIAL_CELLS = 2**20
_SMALL_ERROR = 0.15


def _log_k(model: Model) -> Floats:
    k = model.bands.k
    return np.log(np.maximum(k, k[1] / 2 if k.size > 1 else 1))


def band_information(model: Model, solver: _core.LatentSolver) -> Floats:
    """How the data's weight varies from band to band. Thin bands pool with their neighbours."""
    bands, log_k = model.bands, _log_k(model)
    widths = np.clip(bands.modes**-0.5, 0.03, 0.6)[:, np.newaxis]
    pooling = np.exp(-(((log_k - log_k[:, np.newaxis]) / widths) ** 2) / 2)
    return pooling @ bands.sums(solver.probe_information() ** 2) / (pooling @ bands.modes)


def _band_strengths(model: Model, power: Floats, information: Floats) -> Floats:
    """The ratio of signal to noise in power, where the link's slope and the coverage are 1."""
    bands, weights = model.bands, model.space._native.multiplicities()
    means = np.bincount(bands.of_shells, model.shell_power(power) * weights) / bands.modes
    return np.maximum(means / model.space.cell_volume * information, 1e-100)


def set_prior(
    model: Model, solver: _core.LatentSolver, power: Floats, information: Floats | None
) -> None:
    """With no information there is no preconditioner."""
    native, shells = model.space._native, model.shell_power(power)
    strengths = np.zeros(shells.size)
    if information is not None:
        logarithms = np.log(_band_strengths(model, power, information))
        strengths[0] = np.exp(logarithms[0])
        if shells.size > 1:  # steps between bands would give the filters long tails
            log_k = np.log(native.wavenumbers()[1:])
            strengths[1:] = np.exp(np.interp(log_k, _log_k(model)[1:], logarithms[1:]))
    solver.set_prior(shells, strengths)


def needs_trial(model: Model) -> bool:
    """Not a sinogram's: plain CG can win its trial, and then take twenty times as long."""
    projections = all(traits(item.response).projects for item in model.observations)
    return model.space.size <= _MOST_TRIAL_CELLS and not projections


def preconditioner_pays(
    model: Model, solver: _core.LatentSolver, power: Floats, information: Floats, modes: Floats
) -> bool:
    """Tries both on a system with a known solution, in the bands where the data are strong.

    Plain CG wins where few combinations of those modes are measured, as by a sparse interferometer.
    """
    strengths = _band_strengths(model, power, information)
    set_prior(model, solver, power, information)
    solver.linearize(modes, 0.0)
    score = solver.draw_score(model.seed, 0)
    strengths *= (score @ score) / (information @ model.bands.modes)  # the mean weight
    known = model.excitation(0) * np.sqrt(strengths / (1 + strengths))[model.bands.of_modes]
    target, found, before = solver.apply_curvature(known), np.zeros(modes.size), solver.transforms()

    def error(iterations: int) -> float:
        solver.solve(target, found, 0.0, iterations, iterations)
        return float(np.sum((found - known) ** 2) / (known @ known + 1e-300))

    for iterations in _TRIALS:
        if (first := error(iterations)) < _SMALL_ERROR:
            return True
    set_prior(model, solver, power, None)
    found[:] = 0
    second = error((solver.transforms() - before) // 2)
    return first < second

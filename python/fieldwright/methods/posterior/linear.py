"""The mean and the draws of a linear Gaussian model whose spectrum is known."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.methods.posterior import fit_check, variance
from fieldwright.methods.posterior.draws import Monitor, Solving, Tally, make_draws
from fieldwright.methods.posterior.solves import Solve, stop_cause
from fieldwright.model.fields import modes_alm
from fieldwright.model.inputs import Floats
from fieldwright.model.model import Model, warn_of_stray_counts
from fieldwright.model.spaces import Sphere
from fieldwright.results.fit import Fit
from fieldwright.run.checkpoints import ChainFolder
from fieldwright.run.memory import room_for_factor
from fieldwright.run.progress import solve_monitor
from fieldwright.run.run import Run


@dataclass(frozen=True)
class LinearProblem:
    model: Model
    power: Floats  # for each shell
    solving: Solving
    mean: float = 0.0  # the prior's

    @functools.cached_property
    def _reduced(self) -> tuple[Model, Floats | None]:
        return self.model.without_shared_gains()

    def _variances(self) -> Floats:
        table, gains = self.model.space._native.variance_table(self.power), self._reduced[1]
        return table if gains is None else table * gains**2

    def _prior_mean(self) -> float:
        gains = self._reduced[1]
        return self.mean if gains is None else self.mean * self.model.team.front(gains)

    def drawer(self, estimate: dict[str, Floats]) -> "LinearSolver":
        return LinearSolver(self)

    def check(self, mean_modes: Floats) -> Any:
        return fit_check.check_linear(
            self._reduced[0],
            self._variances,
            self._prior_mean(),
            0,
            self.solving.max_iterations,
            mean_modes,
        )


class LinearSolver:
    def __init__(self, problem: LinearProblem) -> None:
        self._problem, (self._model, gains) = problem, problem._reduced
        table = problem._variances()
        self.native = self._model.native(table, problem._prior_mean())
        self.variances = table if gains is None else table / gains**2  # of the field itself
        self._linear = _core.LinearModel(self.native, "The Wiener filter")
        draws = problem.solving.samples, problem.solving.keep_samples
        check_room = functools.partial(room_for_factor, self._model, *draws)
        self.solver = _core.WienerSolver(self.native, self._linear, check_room)
        self._unbias = (
            None if gains is None else _core.TableFilter(self._model.space._native, 1 / gains)
        )
        self._field: Floats | None = None

    def solve(
        self, field: Floats, draw: tuple[int, int] | None, tol: float, monitor: Monitor
    ) -> Solve:
        """The mean less the prior's, or a draw less the mean."""
        before = self.solver.transforms()
        outcome = self.solver.solve(field, draw, tol, self._problem.solving.max_iterations, monitor)
        if self._unbias is not None:
            field[:] = self._unbias.apply(field, False).reshape(field.shape)
        cause, precision = stop_cause(outcome, tol), self.native.operator_precision()
        if not cause and precision > max(10 * tol, 1e-12):
            cause = (
                f"an operator is linear and adjoint only to {precision:.0e}, which "
                f"is too coarse for tol = {tol:g}. Raise tol, or compute the operator in float64"
            )
        return Solve.of(outcome, self.solver.transforms() - before, cause)

    def draw(
        self, seed: int, number: int, tally: Tally, kept: Floats | None, monitor: Monitor
    ) -> None:
        if self._field is None:
            self._field = np.empty(self._model.space._local_shape)
        field = self._field
        tally.solves.append(
            self.solve(field, (seed, number), self._problem.solving.sample_tol, monitor)
        )
        if kept is not None:
            kept[:] = field
        variance.add_draw(tally.sums, self._model, number, field)
        if self._unbias is None and self.solver.to_explained(field, self._model.threads):
            variance.add_draw(tally.sums, self._model, number, field, variance.EXPLAINED)
        else:
            variance.add_prior_draw(tally.sums, self._model, self.variances, (seed, number), field)

    def release(self) -> _core.Coverage:
        """Frees the solver, which makes room for the work on ``std``."""
        native, linear = self.native, self._linear
        del self.solver, self._field, self.native, self._linear
        if self._unbias is not None:  # the bias is then a beam again
            native = self._problem.model.native(self.variances, self._problem.mean)
            linear = _core.LinearModel(native, "The Wiener filter")
        return _core.Coverage.linear(native, linear)

    def check(self, holds_mean: bool, draws: int) -> Fit:
        parts = self.native, self._linear, self.solver
        return fit_check.fit_of(
            fit_check.check_with_solver,
            self._model,
            parts,
            holds_mean,
            draws,
            self._problem.solving.max_iterations,
        )


@dataclass(frozen=True)
class LinearSolution:
    arrays: dict[str, Any]
    solves: list[Solve]
    fit: Fit
    formulation: str


def solve_linear(
    run: Run, problem: LinearProblem, checkpoint: ChainFolder | None, *, check_now: bool
) -> LinearSolution:
    space, solving = problem.model.space, problem.solving
    solver, tally = LinearSolver(problem), Tally.stored(checkpoint, solving)
    warn_of_stray_counts(solver.native)
    modes = np.empty(0)
    if fresh := not tally.solves:
        tally.estimate["field"] = field = np.empty(space._local_shape)
        tally.solves.append(
            solver.solve(field, None, solving.tol, solve_monitor(run.report, "mean"))
        )
        if isinstance(space, Sphere):
            modes, correlations = solver.solver.field_modes(), problem.model.native_correlations()
            tally.estimate["alm"] = modes_alm(space, correlations.apply(space._native, modes))
    if run.report is not None:
        run.report("mean", 1.0)
    fit = (
        solver.check(fresh, solving.samples)
        if fit_check.is_due(check_now)
        else Fit(functools.partial(problem.check, modes))
    )
    del modes
    draws = make_draws(run, problem, solver, tally, checkpoint, space._local_shape)
    arrays: dict[str, Any] = tally.estimate | {"samples": draws}
    if problem.mean:
        arrays = {"field": arrays["field"] + problem.mean, "samples": draws}
    if draws is not None:
        draws += arrays["field"]
    formulation = solver.solver.formulation()
    if solving.samples:
        arrays["std"] = variance.despeckled_std(
            tally.sums, solving.samples, problem.model, solver.variances, solver.release()
        )
    return LinearSolution(arrays, tally.solves, fit, formulation)

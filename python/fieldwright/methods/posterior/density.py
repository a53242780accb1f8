"""A density field whose spectrum is known: its maximum, and Laplace's approximation around it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.methods.posterior import fit_check, variance
from fieldwright.methods.posterior.draws import Monitor, Solving, Tally, make_draws
from fieldwright.methods.posterior.solves import Solve, stop_cause
from fieldwright.model import inputs
from fieldwright.model.annealing import annealed, annealing_stages
from fieldwright.model.bias import PowerLaw, describe_bias
from fieldwright.model.inputs import Floats
from fieldwright.model.link_curve import LinkLike, link_values, prepared_link
from fieldwright.model.model import Model, build_model
from fieldwright.model.observations import Observation, Poisson
from fieldwright.model.priors import DensityPrior, PowerOf, density_prior
from fieldwright.model.response import traits
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power
from fieldwright.results.fit import Fit
from fieldwright.run.fingerprints import summary, table_summary
from fieldwright.run.progress import Reporter, solve_monitor
from fieldwright.run.run import Run

_STAGE_TOL = 1e-3
_GREATEST_SHEET = 0.5  # the mean of δ


def density_model(
    space: Space,
    observed: Observation | Sequence[Observation],
    link: LinkLike,
    bias: Any,
    pad: bool | float,
    threads: int | None,
) -> Model:
    return build_model(
        space,
        observed,
        link=link,
        bias=bias,
        pad=pad,
        threads=threads,
        contrast=True,
        is_biased=lambda item: isinstance(item, Poisson),
    )


def warn_of_sheet(model: Model, field: Floats) -> None:
    """A sheet that the data miss steepens the link, so that the maximum can fit their noise."""
    blind = all(traits(item.response).misses_mean for item in model.given)
    if blind and model.link != "identity" and (mean := field.mean()) > _GREATEST_SHEET:
        inputs.warn(
            f"The field has a mean δ of {mean:.3g}, a sheet that shear cannot see. The most "
            "probable field lies there, far from all typical ones. Use nonlinear_filter or "
            "joint_sample."
        )


@dataclass(frozen=True)
class DensityProblem:
    """All that another process needs to set up the same posterior."""

    model: Model
    prior: DensityPrior
    solving: Solving

    @classmethod
    def of(
        cls, model: Model, power: Power, power_of: PowerOf, solving: Solving
    ) -> "DensityProblem":
        link: Any = model.link
        prior = density_prior(model.space, power, link, power_of, model.threads)
        prior.warn_if_clipped(_core.MOST_CLIPPED)
        biases = tuple(
            prior.normalised(bias) if isinstance(bias, PowerLaw) else bias for bias in model.biases
        )
        prepared = prepared_link(link, prior.mean, prior.variance**0.5)
        return cls(dataclasses.replace(model, biases=biases, link=prepared), prior, solving)

    def identity(self) -> dict[str, Any]:
        points = self.prior.mean + self.prior.variance**0.5 * np.linspace(-3, 3, 61)
        return {
            "link": summary(link_values(self.model.link, points)),
            "power": table_summary(self.model.space, self.prior.table),
            "prior": self.prior.name,
            "mean": self.prior.mean,
        }

    def drawer(self, estimate: dict[str, Floats]) -> "DensitySolver":
        solver = DensitySolver(self)
        solver.resume(estimate)
        return solver

    def check(self, latent: Floats, draws: int | None) -> Fit:
        """Beside so many draws; with None, when it is asked for."""
        model, prior, now = self.model, self.prior, draws is not None
        effort = draws or 0, self.solving.max_iterations
        if model.is_linear:  # the linear filter's check does as well, and is far quicker
            return fit_check.fit_of(
                fit_check.check_linear, model, prior.table.view, 0.0, *effort, now=now
            )
        return fit_check.fit_of(
            fit_check.check_maximum, model, prior.table, prior.mean, latent, *effort, now=now
        )


class DensitySolver:
    def __init__(self, problem: DensityProblem, *, with_maximum: bool = True) -> None:
        self._problem, prior = problem, problem.prior
        self.native = problem.model.native(prior.table, prior.mean)
        self._likelihood = _core.Likelihood(self.native)
        self.posterior = _core.Posterior(self.native, self._likelihood, in_order=False)
        if with_maximum:
            self.maximum = _core.Maximum(self.posterior)
        self._estimate: dict[str, Floats] = {}

    def settings(self) -> dict[str, Any]:
        model, prior = self._problem.model, self._problem.prior
        described = [
            describe_bias(bias, model.domain) | {"rate_floor": self.native.rate_floor(number)}
            for number, bias in enumerate(model.biases)
            if isinstance(model.given[number], Poisson) or bias != 1
        ]
        return {
            "prior": prior.name,
            "prior_mean": prior.mean,
            "prior_variance": prior.variance,
            "clipped_power": prior.clipped,
            "bias": described,
        }

    def _anneal(self, report: Reporter | None) -> int:
        """Finds where to start. Returns the number of transforms."""
        problem, point, transforms = self._problem, None, 0
        for left in range(annealing_stages(problem.model), 0, -1):
            stage = DensitySolver(dataclasses.replace(problem, model=annealed(problem.model, left)))
            if point is not None:
                stage.maximum.move_to(point)
            stage.maximum.find(
                _STAGE_TOL, problem.solving.max_iterations, solve_monitor(report, "outliers")
            )
            point = stage.maximum.point()
            transforms += stage.maximum.transforms()
        if point is not None:
            self.maximum.move_to(point)
        return transforms

    def find(self, report: Reporter | None) -> Solve:
        tol, limit = self._problem.solving.tol, self._problem.solving.max_iterations
        earlier = self._anneal(report)
        outcome = self.maximum.find(tol, limit, solve_monitor(report, "maximum"))
        cause = stop_cause(outcome, tol)
        if outcome.outcome == _core.Outcome.rounding_limit:
            cause = (
                f"no step lowers the energy further, short of tol = {tol:g} (estimated error "
                f"{outcome.error:.1e}). Raise tol; a bias given as a Link must be smooth and "
                "in float64"
            )
        return Solve.of(outcome, earlier + self.maximum.transforms(), cause, outcome.steps)

    def stored_point(self) -> Floats:
        """The maximum's modes, in a form that does not depend on the ranks."""
        space, point = self._problem.model.space, self.maximum.point()
        if space._team.is_distributed:
            return space._native.modes_to_slab(self.posterior.has_own_order(), point)
        return point

    def resume(self, estimate: dict[str, Floats]) -> None:
        self._estimate = estimate
        if "point" in estimate:
            space, point = self._problem.model.space, estimate["point"]
            if space._team.is_distributed:
                point = space._native.slab_to_modes(self.posterior.has_own_order(), point)
            self.maximum.move_to(point)

    def draw(
        self, seed: int, number: int, tally: Tally, kept: Floats | None, monitor: Monitor
    ) -> None:
        solving, before = self._problem.solving, self.maximum.transforms()
        values = np.empty(self._problem.model.space._local_shape)
        outcome = self.maximum.fluctuate(
            values, seed, number, solving.sample_tol, solving.max_iterations, monitor
        )
        tally.solves.append(
            Solve.of(
                outcome,
                self.maximum.transforms() - before,
                stop_cause(outcome, solving.sample_tol),
            )
        )
        variance.add_draw(tally.sums, self._problem.model, number, values)
        if kept is not None:
            values += self._estimate["latent"]
            kept[:] = _core.to_field(self.native, values).reshape(values.shape)

    def deviations(self, tally: Tally) -> dict[str, Floats]:
        """Of the field and of s. It frees the solver first."""
        model, point = self._problem.model, self.maximum.point()
        del self.maximum
        coverage = _core.Coverage.laplace(self.posterior, self._likelihood, point)
        del self.posterior, self._likelihood, point
        std = variance.despeckled_std(
            tally.sums, len(tally.solves) - 1, model, self._problem.prior.table, coverage
        )
        latent = self._estimate["latent"]
        return {"std": variance.linked_std(model, self.native, latent, std), "latent_std": std}


def solve_density(
    run: Run, problem: DensityProblem
) -> tuple[dict[str, Any], list[Solve], dict[str, Any]]:
    """The arrays of the result, its solves, and the model's description."""
    shape, samples, checkpoint = (
        problem.model.space._local_shape,
        problem.solving.samples,
        run.checkpoint(),
    )
    solver, tally = DensitySolver(problem), Tally.stored(checkpoint, problem.solving)
    if not tally.solves:
        tally.solves.append(solver.find(run.report))
        if checkpoint is not None or (samples and run.executor is not None):
            tally.estimate["point"] = solver.stored_point()
        elif not samples:
            del solver.maximum  # which makes room for the result
        tally.estimate["latent"] = latent = solver.posterior.latent().reshape(shape)
        tally.estimate["field"] = _core.to_field(solver.native, latent, inside=True).reshape(shape)
    solver.resume(tally.estimate)
    field, gaussian = tally.estimate["field"], problem.model.link == "identity"
    if samples and gaussian:
        least = _core.to_field(solver.native, np.full(shape, -1.0)).reshape(shape)
        if bound := problem.model.team.total(np.sum(field < least + 1e-6)):
            inputs.warn(
                f"{bound:,} cells lie on the bound of the Gaussian prior's domain, where Laplace's "
                "approximation fails: their std is too large. Use the lognormal prior."
            )
    draws = make_draws(run, problem, solver, tally, checkpoint, shape)
    arrays = {"field": field, "latent": tally.estimate["latent"], "samples": draws}
    arrays |= solver.deviations(tally) if samples > 1 else {"std": None, "latent_std": None}
    return arrays, tally.solves, solver.settings()

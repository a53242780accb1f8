"""What the Poisson filter and its sampler share: the checked model, and its maximum."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.methods.posterior.solves import stop_cause
from fieldwright.model import inputs
from fieldwright.model.bias import Bias, PowerLaw, bias_list, linear_gains, native_catalogue
from fieldwright.model.inputs import Floats
from fieldwright.model.links import Link
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian, Observation, Poisson, observation_list
from fieldwright.model.priors import DensityPrior, PowerOf, density_prior
from fieldwright.model.spaces import Grid, Space, require_space
from fieldwright.model.spectra import Power
from fieldwright.model.whitening import NOTHING_OBSERVED, check_shapes, native_observations
from fieldwright.run.progress import Reporter, solve_monitor


@dataclass(frozen=True)
class DensityProblem:
    """All that another process needs to set up the same posterior."""

    space: Space
    catalogues: list[Poisson]
    biases: list[Bias]
    measurements: list[Observation]
    prior: DensityPrior
    threads: int

    def posterior(self) -> tuple[_core.DensityPosterior, dict[str, Any]]:
        """Also describes the model, for the report."""
        space, prior = self.space, self.prior
        checked = [item._whole_counts(self.threads) for item in self.catalogues]
        pairs = [
            native_catalogue(space, counts, expected, bias, prior)
            for (counts, expected, _), bias in zip(checked, self.biases, strict=True)
        ]
        measured, _ = native_observations(space, self.measurements, self.threads, required=False)
        if not measured and not any(observed for *_, observed in checked):
            raise ValueError(NOTHING_OBSERVED)
        posterior = _core.DensityPosterior(
            space._native,
            prior.lognormal,
            prior.mean,
            prior.table,
            tuple(native for native, _ in pairs),
            measured,
            self.threads,
        )
        return posterior, {
            "prior": "lognormal" if prior.lognormal else "gaussian",
            "prior_mean": prior.mean,
            "prior_variance": prior.variance,
            "clipped_power": prior.clipped,
            "bias": [described for _, described in pairs],
            "threads": _core.thread_count(self.threads),
        }

    def least_contrast(self) -> Floats:
        """The Gaussian prior's domain."""
        least = np.full(self.space.shape, -1.0)
        for observed, bias in zip(self.catalogues, self.biases, strict=True):
            if (
                not isinstance(bias, Link | PowerLaw)
                and np.ptp(gains := linear_gains(self.space, bias)) == 0
            ):
                least = np.maximum(least, np.where(observed.expected > 0, -1 / gains[0], -1))
        return least


def density_problem(
    space: Space,
    observed: Observation | Sequence[Observation],
    power: Power,
    *,
    lognormal: bool,
    bias: Any,
    power_of: PowerOf,
    threads: int | None,
    more_fields: float,
) -> DensityProblem:
    require_space(space)
    observations = observation_list(observed)
    for observation in observations:
        check_shapes(space, observation)
    catalogues = [item for item in observations if isinstance(item, Poisson)]
    measurements: list[Observation] = [item for item in observations if isinstance(item, Gaussian)]
    if not catalogues and not (np.isscalar(bias) and bias == 1):
        raise ValueError("bias applies to Poisson counts. Put that of Gaussian data in a response.")
    biases = bias_list(bias, len(catalogues))
    fields = (10.5 if lognormal else 12) + more_fields + 4 * len(measurements)
    fields += sum(12 if isinstance(item, Link) else 9 * callable(item) for item in biases)
    if not isinstance(space, Grid) or max(space.shape) == space.size:
        fields += 10
    require_memory(fields * space.size, f"A density field on {space}")
    workers = inputs.resolve_threads(threads)
    prior = density_prior(space, power, lognormal=lognormal, power_of=power_of, threads=workers)
    prior.warn_if_clipped(_core.MOST_CLIPPED)
    return DensityProblem(space, catalogues, biases, measurements, prior, workers)


def find_maximum(
    solver: _core.DensityFilter, tol: float, max_iterations: int, report: Reporter | None
) -> tuple[_core.NewtonReport, str]:
    """Also returns why it stopped short, if it did."""
    outcome = solver.solve(tol, max_iterations, solve_monitor(report, "maximum"))
    if outcome.outcome == _core.Outcome.rounding_limit:
        return outcome, (
            f"no step lowers the energy further, short of tol = {tol:g} (estimated error "
            f"{outcome.error:.1e}). Raise tol; a bias given as a Link must be smooth and in float64"
        )
    return outcome, stop_cause(outcome, tol)

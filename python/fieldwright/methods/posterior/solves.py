"""Why the shared solver stopped short, in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fieldwright import _core


@dataclass(frozen=True)
class Solve:
    """How one solve went. ``cause`` is empty if it converged."""

    iterations: int
    transforms: int
    error: float
    error_bound: float
    cause: str
    newton_steps: int = 0

    @classmethod
    def of(cls, outcome: _core.SolveReport, transforms: int, cause: str, steps: int = 0) -> "Solve":
        return cls(outcome.iterations, transforms, outcome.error, outcome.error_bound, cause, steps)


def summed_up(solves: Sequence[Solve], estimate: str) -> dict[str, Any]:
    """For a report, from the solve for the estimate and then for each draw."""
    return {
        "cause": first_failure([solve.cause for solve in solves], estimate),
        "iterations": solves[0].iterations,
        "transforms": sum(solve.transforms for solve in solves),
        "error": solves[0].error,
        "error_bound": solves[0].error_bound,
        "random": len(solves) > 1,
    }


def stop_cause(outcome: _core.SolveReport, tol: float) -> str:
    """Empty if it converged."""
    errors = f"estimated error {outcome.error:.1e}, at most {outcome.error_bound:.1e}"
    if outcome.outcome == _core.Outcome.iteration_limit:
        return (
            f"it reached the limit of {outcome.iterations} iterations short of tol = {tol:g} "
            f"({errors}). Raise max_iterations or tol"
        )
    if outcome.outcome == _core.Outcome.rounding_limit:
        return (
            f"rounding keeps it from tol = {tol:g} ({errors}). Raise tol, or the noise variance if "
            "that is tiny"
        )
    return ""


def first_failure(causes: Sequence[str], estimate: str = "the mean") -> str:
    """From the causes for the estimate and then for each draw."""
    if causes[0]:
        return f"The solve for {estimate} did not converge: {causes[0]}."
    failed = [cause for cause in causes if cause]
    if not failed:
        return ""
    return f"{len(failed)} of {len(causes) - 1} draws did not converge. For the first, {failed[0]}."

"""Why the shared solver stopped short, in words."""

from collections.abc import Sequence

from fieldwright import _core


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


def descent_cause(outcome: _core.Reduction) -> str:
    """The same for a solve that is judged by its energy."""
    if outcome.outcome == _core.Outcome.converged:
        return ""
    if outcome.outcome == _core.Outcome.iteration_limit:
        return (
            f"a solve reached the limit of {outcome.iterations} iterations while it still gained "
            f"{outcome.gain:.2g} in log probability. Raise max_iterations"
        )
    return "rounding has spoilt the curvature. Raise the noise variance if that is tiny"

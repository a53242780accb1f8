"""Whether solves that stop by their energy have also found the field.

Behind a response, precise data make the energy so steep that CG can be still for thousands of
iterations while a gap is wrong. A solve whose solution is known shows that.
"""

import numpy as np

from fieldwright import _core
from fieldwright.methods.estimation.linked import LinkedSolver
from fieldwright.methods.estimation.problem import Problem
from fieldwright.model.inputs import Floats

# Below this mean curvature, an error in the field is plain to see in the energy.
_MILD_CURVATURE = 1e4

# In units of the posterior's deviation. It would add an eighth to that.
_LARGEST_ERROR = 0.5


def field_error_cause(
    problem: Problem,
    solver: LinkedSolver,
    power: Floats,
    fluctuation: Floats,
    gain: float,
    patience: int,
) -> str:
    """Empty if all is well. The solver is linearised, and the whitened fluctuation is a draw's."""
    if solver.reweights():  # the Wiener filter has bounded the error
        return ""
    known = problem.excitation(0)
    target = solver.posterior.apply_curvature(known)
    if target @ known < _MILD_CURVATURE * known.size:
        return ""
    found, left = np.zeros(known.size), problem.max_iterations
    while left > 0:
        outcome = solver.solve(target, found, gain, left, patience)
        left -= max(outcome.iterations, 1)
        if outcome.outcome != _core.Outcome.converged or outcome.gain <= gain:
            break
    amplitudes = problem.amplitudes(power)
    error, spread = (
        float(np.linalg.norm(amplitudes * part)) for part in (found - known, fluctuation)
    )
    if error <= _LARGEST_ERROR * spread:
        return ""
    return (
        "the data are too precise for the solver to find the field where they say little: on a "
        f"known solution it is off by {error / max(spread, 1e-300):.2g} times the uncertainty. "
        "Raise the noise variance, or lower tol and raise max_iterations"
    )

"""Tells, from the residual and the conditioning, whether a plain solve can be believed."""

import math
from dataclasses import dataclass

from fieldwright import _core
from fieldwright.masks.routes import MapRoute, Route
from fieldwright.model.inputs import Floats

_CURE = "Give power and noise_variance for the optimal estimate, or lower lmax"


def smallest_ridge(peak_gain: float) -> float:
    """It damps singular values under 1e-12 of the largest, which float64 cannot resolve."""
    return (1e-12 * peak_gain) ** 2


@dataclass(frozen=True)
class Diagnosis:
    """Errors are relative, and come from the data, not from the solver."""

    condition: float
    residual: float
    likely_error: float
    worst_error: float
    complaint: str


def diagnose(
    route: Route,
    solver: _core.MaskSolver,
    data: Floats,
    field: Floats,
    tol: float,
    *,
    regularized: bool,
) -> Diagnosis:
    sensitivity = solver.sensitivity()
    condition = sensitivity.gain * route.peak_gain
    if solver.squared_data() == 0:
        return Diagnosis(condition, 0, 0, 0, "")
    modes = (route.sphere.lmax + 1) ** 2
    misfit = solver.squared_misfit()
    residual = math.sqrt(misfit / solver.squared_data())
    if route.data_count <= modes:  # any data fit exactly, so assume those of float32
        misfit = max(misfit, 1e-15 * solver.squared_data())
    # The result's own norm is no measure: it may be nonsense.
    size = math.sqrt(solver.squared_data()) / route.rms_gain
    worst = math.sqrt(misfit) * sensitivity.gain / size
    level = misfit / modes
    if isinstance(route, MapRoute):
        level = misfit / max(route.data_count - modes, 1)
        if worst > 0.01:
            level = max(level, route.error_level(data, field))
    likely = min(worst, math.sqrt(level * sensitivity.total_square) / size)
    floor = smallest_ridge(route.peak_gain)
    damped = floor * sensitivity.gain * math.sqrt(sensitivity.total_square / modes)

    complaint = ""
    harmful = (condition > 3 and likely > 0.05) or (condition > 1e3 and worst > 0.01)
    if not sensitivity.resolved or (damped > 10 * tol and not regularized):
        complaint = (
            f"The mask hides some fields of degree ≤ {route.sphere.lmax} too well to solve for "
            f"them (the condition number is {condition:.0e} or more), so the result is wrong "
            f"inside the mask. {_CURE}."
        )
    elif likely > 0.5 if regularized else harmful:
        complaint = (
            f"The data differ by {residual:.0e} from any masked field of degree ≤ "
            f"{route.sphere.lmax}, through noise, float32 rounding or signal above lmax, and the "
            f"solve magnifies that up to {condition:.0e} times. The field's relative error is "
            f"roughly {likely:.0e}, and may be {worst:.0e}. {_CURE}."
        )
    return Diagnosis(condition, residual, max(likely, damped), max(worst, damped), complaint)

"""What makes two calls of the Gibbs sampler the same run."""

import dataclasses
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from fieldwright.model.observations import Poisson
from fieldwright.results.checkpoints import digest, summary
from fieldwright.samplers.gibbs_chain import Plan
from fieldwright.samplers.tracers import Tracer


def _of_operator(operator: Any, seen: Any) -> list[float] | None:
    if operator is None:
        return None
    matrix = aslinearoperator(operator)
    image = np.ravel(matrix.matvec(1.5 + np.sin(1.7 * np.arange(matrix.shape[1]))))
    return [float(np.nansum(image[seen] * (1.5 + np.cos(np.flatnonzero(seen)))))]


def _of_tracer(tracer: Tracer) -> dict[str, Any]:
    observed = tracer.observed
    values, scales = observed._values_and_scales()
    parts: dict[str, Any] = {
        "gridding": observed._gridding,
        "bias": [tracer.bias, None if tracer.gains is None else summary(tracer.gains)],
        "templates": None if tracer.templates is None else digest(tracer.templates),
        "noise": tracer.noise,
        "sample_density": tracer.free_density,
        "sample_bias": tracer.free_bias,
    }
    if isinstance(observed, Poisson):
        return parts | {"counts": digest(values), "expected": summary(np.nan_to_num(scales))}
    seen = np.isfinite(values).ravel()
    if observed.templates is not None:
        parts["templates"] = summary(np.nan_to_num(observed.templates))
    return parts | {
        "data": digest(values) if observed._gridding is None else summary(np.nan_to_num(values)),
        "variance": summary(np.nan_to_num(scales, nan=0, posinf=0)),
        "noise covariance": _of_operator(observed.variance, seen) if observed._correlated else None,
        "response": _of_operator(observed.response, seen),
    }


def identity(plan: Plan, chains: int, thin: int | None) -> dict[str, Any]:
    """The number of steps and of threads may change."""
    found: dict[str, Any] = {
        "method": "gibbs_sample",
        "space": repr(plan.space),
        "number of observations": len(plan.tracers),
        "power": summary(plan.power),
        "bias or gridding": None if plan.shared_gains is None else summary(plan.shared_gains),
        "bins": digest(plan.bins.of_shells, len(plan.bins)),
        "prior": [float(value) for value in dataclasses.astuple(plan.prior)],
        "start": summary(plan.start),
        "chains": chains,
        "thin": None if thin is None else plan.thin,
    }
    found |= {name: getattr(plan, name) for name in ("warmup", "tol", "seed")}
    found["moves"] = None if plan.thrifty else plan.moves
    for number, tracer in enumerate(plan.tracers, 1):
        found |= {f"{name} of observation {number}": v for name, v in _of_tracer(tracer).items()}
    return found

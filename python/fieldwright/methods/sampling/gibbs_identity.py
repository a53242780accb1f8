"""What makes two calls of the Gibbs sampler the same run."""

import dataclasses
from typing import Any

from fieldwright.methods.sampling.gibbs_chain import Plan
from fieldwright.methods.sampling.tracers import Tracer
from fieldwright.run.checkpoints import digest, summary
from fieldwright.run.identity import observation_identity


def _of_tracer(tracer: Tracer) -> dict[str, Any]:
    observed = tracer.observed
    parts: dict[str, Any] = {
        "gridding": observed._gridding,
        "bias": [tracer.bias, None if tracer.gains is None else summary(tracer.gains)],
        "templates": None if tracer.templates is None else digest(tracer.templates),
        "noise": tracer.noise,
        "sample_density": tracer.free_density,
        "sample_bias": tracer.free_bias,
    }
    return parts | observation_identity(observed)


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
    found["moves"] = None if plan.optional_marginal else plan.moves
    for number, tracer in enumerate(plan.tracers, 1):
        found |= {f"{name} of observation {number}": v for name, v in _of_tracer(tracer).items()}
    return found

"""The chains of the joint sampler, from its plan to its result."""

import copy
import dataclasses
import functools
import math
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.methods.estimation.edge_run import check_with_edges
from fieldwright.methods.estimation.latent_prior import latent_prior
from fieldwright.methods.estimation.nonlinear_run import check_fit
from fieldwright.methods.estimation.self_calibration import gain_settings, gains_of_moments
from fieldwright.methods.sampling.chains import (
    ChainRun,
    Schedule,
    default_stride,
    divergence_complaint,
    extend_chains,
    joined,
    mixing_complaint,
    monte_carlo_errors,
    strided_draws,
)
from fieldwright.methods.sampling.joint_plan import JointPlan
from fieldwright.methods.sampling.joint_start import Start, rough_filter
from fieldwright.methods.sampling.spectra import (
    mean_alm,
    mean_spectra,
    spectrum_chain,
    take_spectra,
)
from fieldwright.methods.sampling.watched_cells import values_at
from fieldwright.model import inputs
from fieldwright.model.bias import PowerLaw, scaled_bias
from fieldwright.model.edges import Edges
from fieldwright.model.inputs import Floats
from fieldwright.model.link_curve import Ramped, find_jumps, link_values
from fieldwright.model.model import Model
from fieldwright.model.observations import Poisson, is_catalogue
from fieldwright.model.spaces import is_polarised
from fieldwright.results.chain import Chain
from fieldwright.results.diagnostics import LEAST_STEPS
from fieldwright.results.fit import Fit
from fieldwright.results.polarised_chain import PolarisedChain
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.spectrum_chain import SpectrumChain
from fieldwright.run import checkpoints
from fieldwright.run.memory import room_for_joint
from fieldwright.run.run import Run

_PARAMETERS = ("amplitude", "power", "noise", "density", "bias", "beta")
_TRACES = (*_PARAMETERS, "energy", "mean", "flux", "cells", "edge_scale")
_WATCHED_CELLS = 8
_MOST_DRAWS = 512
_MOST_DRAWN_FLOATS = 2**25
_CHECKED_DRAWS = 8

# The aims of Vehtari et al. (2021), and the caps on each chain.
_WANTED_SIZE = 400
_WANTED_R_HAT = 1.01
_MOST_STEPS = 20_000
_MOST_TRANSFORMS = 2_000_000
_FIRST_STEPS = 200


class _Sampler:
    def __init__(
        self, plan: JointPlan, seed: int, edge_scale: float, start: Start | None, number: int
    ) -> None:
        self._plan, self._native = plan, plan.sampler(seed, number, edge_scale)
        self.chain = self._native.chain()
        if start is not None:
            self._native.begin(start.power, start.log_noise, start.draws)
        size = plan.model.domain.space.size
        # By the golden ratio, so that they line up along no axis.
        places = (np.arange(_WATCHED_CELLS) * (math.sqrt(5) - 1) / 2 + 0.5) % 1
        self._watched = np.unique((places * size).astype(int))

    def step(self, tuning: bool) -> tuple[dict[str, Any], dict[str, Floats]]:
        plan, model = self._plan, self._plan.model
        record = self._native.step()
        row: dict[str, Any] = {
            name: values if name in (*_PARAMETERS, "squares") else values[0]
            for name, values in record.items()
        }
        spectra = take_spectra(model.space, plan.bins, record, row)
        for name in {"density", "bias"} & row.keys():
            row[name] = _with_held(plan, name, row[name])[_traced(plan.model, name)]
        if tuning:
            return row, {}
        latent = np.empty(model.space._local_shape)
        self._native.write_latent(latent)
        field = link_values(model.link, latent, model.threads)
        space, inside = model.domain.space, model.domain.crop(latent)
        total, flux = model.team.sums([inside.sum(), model.domain.crop(field).sum()])
        row |= {
            "mean": total / space.size,
            "flux": flux,
            "cells": values_at(space, inside, self._watched),
        }
        fields = {"field": field, "latent": latent} | spectra
        if model.has_gains:
            fields["gains"] = self._native.gain_moments()
        return row, fields | ({} if plan.noise is None else {"noise": self._native.log_noise()})


def _traced(model: Model, name: str) -> list[bool]:
    """The observations that have an entry in a trace, whether it is sampled or held."""
    chosen = [
        isinstance(item, Poisson) if name == "density" else is_catalogue(item)
        for item in model.given
    ]
    return chosen if any(chosen) else [True] * len(chosen)


def _with_held(plan: JointPlan, name: str, sampled: Floats) -> Floats:
    factors = np.ones(len(plan.freedoms))
    factors[[getattr(each, name) for each in plan.freedoms]] = sampled
    return factors


def _chain(plan: JointPlan, runs: list[ChainRun]) -> Chain:
    rows = {name: np.stack([each.rows[name] for each in runs]) for name in runs[0].rows}
    if plan.bins is not None:
        return spectrum_chain(plan.bins, plan.prior, rows, plan.warmup, _TRACES)
    after = {name: values[:, plan.warmup :] for name, values in rows.items()}
    return Chain(
        traces={name: after.pop(name) for name in _TRACES if name in after}, statistics=after
    )


def _worst(chain: Chain) -> tuple[float, float]:
    """A field that never moved has no diagnostics of its own, and must not pass for that."""
    moved = np.ptp(chain.traces["cells"], axis=1).any(axis=-1).all()
    return chain._worst() if moved else (0.0, math.inf)


def _more_steps(chain: Chain, steps: int) -> int:
    """The length for the next round, or `steps` to stop."""
    size, ratio = _worst(chain)
    if size >= _WANTED_SIZE and ratio < _WANTED_R_HAT:
        return steps
    most = min(_MOST_STEPS, int(_MOST_TRANSFORMS / chain.statistics["transforms"].mean()))
    growth = np.clip(1.1 * _WANTED_SIZE / max(size, 1), 1.25, 3)
    return max(min(math.ceil(steps * growth), most), steps)


def _complaint(chain: Chain, steps: int, automatic: bool) -> str:
    size, ratio = _worst(chain)
    if failures := int(chain.statistics["failures"].sum()):
        return (
            f"{failures} solves for the field stopped short, so the chain is not to be trusted. "
            "Check the units of the power and the noise."
        )
    if cause := divergence_complaint(chain, "Raise warmup, or check the model against the data."):
        return cause
    if size == 0 and steps >= LEAST_STEPS:
        return "A chain's field never moved. Raise warmup; if the link has jumps, smooth them."
    if not automatic or (size >= _WANTED_SIZE and ratio < _WANTED_R_HAT):
        return mixing_complaint(chain)
    return (
        f"The chains have not converged at their cap, {steps} steps: the least effective sample "
        f"size is {size:.0f} and the greatest R-hat {ratio:.3f}, where {_WANTED_SIZE} and "
        f"{_WANTED_R_HAT} are wanted. Give more steps, or use a coarser grid."
    )


def _typical_model(plan: JointPlan, chain: Chain) -> Model:
    """With the posterior's medians for its observations' parameters."""
    model = plan.model
    if plan.noise is not None:
        model = model.with_observations(plan.noise.model().given)
    factors = {name: np.ones(len(model.given)) for name in ("density", "bias")}
    for name in factors.keys() & chain.traces.keys():
        factors[name][_traced(model, name)] = np.median(chain.traces[name], axis=(0, 1))
    given = [
        item if factor == 1 else item._with(item._values, factor * item._scales)
        for item, factor in zip(model.given, factors["density"], strict=True)
    ]
    free = np.flatnonzero([each.beta for each in plan.freedoms])
    for place, number in enumerate(free):
        given[number] = item = copy.copy(given[number])
        item.response = item.response._with_beta(np.median(chain.traces["beta"][..., place]))
    biases = tuple(
        dataclasses.replace(law, exponent=factor * law.exponent)
        if isinstance(law, PowerLaw)
        else scaled_bias(law, factor)
        for law, factor in zip(model.biases, factors["bias"], strict=True)
    )
    return dataclasses.replace(model.with_observations(given), biases=biases)


def _check(run: Run, plan: JointPlan, chain: Chain, drawn: ChainRun, edge_scale: float) -> Fit:
    """The filter's, with the posterior's medians for parameters, or its mean spectra."""
    model = _typical_model(plan, chain)
    power: Any
    if is_polarised(model.space):
        power = mean_spectra(model.space, drawn)
        model = model.with_power(power)[0]
    else:
        shells = plan.power(
            np.median(chain.traces["amplitude"], axis=(0, 1)) if plan.bins else None
        )
        power = lambda _: shells  # noqa: E731
    latent = latent_prior(plan.bands, model, plan.start.mean, power).native
    problem = dataclasses.replace(plan.problem(run.seed), model=model, latent=latent)
    if plan.edges is not None:
        return check_with_edges(problem, Edges(edge_scale))
    found = rough_filter(run, problem, plan.smoothness, None, _CHECKED_DRAWS, "fit check")
    return check_fit(problem, found.power, found.draws, was_fitted=plan.bins is not None)


def _run_rounds(
    run: Run, plan: JointPlan, steps: int | None, chains: int, thin: int | None
) -> tuple[list[ChainRun], Schedule, Chain, int, float]:
    """Also returns the transforms that the start took, and its scale for any edges."""
    model = plan.model
    resumed = run.folder is not None and all(
        checkpoints.ChainFolder(run.folder, number, run.space).has_checkpoint()
        for number in range(chains)
    )
    length = steps or max(
        checkpoints.read_note(run.folder, "steps", run.team), default=_FIRST_STEPS
    )
    runs: list[ChainRun] = []
    start, transforms, edge_scale = None, 0, 0.0
    while True:
        stride = default_stride(thin, length, chains, model, _MOST_DRAWS, _MOST_DRAWN_FLOATS)
        kept = range(stride, length + 1, stride) if stride else range(0)
        held = 0 if run.folder and thin else len(kept) * chains
        room_for_joint(model, chains, held, length * chains * len(plan.bins or ()))
        if not runs and (plan.edges or not resumed):  # a checkpoint has no scale for the edges
            problem, count = plan.problem(run.seed), _core.START_FILTER_SAMPLES
            start = rough_filter(
                run, problem, plan.smoothness, plan.noise, count, "start", plan.edges
            )
            transforms, edge_scale = start.transforms, start.edge_scale
            start = None if resumed else start
        schedule = Schedule(plan.warmup, length, [kept] * chains, model.threads)
        checkpoints.write_note(run.folder, "steps", [length], run.team)
        runs = extend_chains(
            run, functools.partial(_Sampler, plan, run.seed, edge_scale, start), schedule, runs
        )
        start, chain = None, _chain(plan, runs)
        if steps is None:
            length = run.team.first(_more_steps(chain, length))
        if length == schedule.steps:
            return runs, schedule, chain, transforms, edge_scale


def sample_jointly(
    run: Run, plan: JointPlan, steps: int | None, chains: int, thin: int | None
) -> Reconstruction:
    model, chains = plan.model, inputs.whole_number(chains, "chains", 1)
    steps = None if steps is None else inputs.whole_number(steps, "steps", 1)
    thin = None if thin is None else inputs.whole_number(thin, "thin", 0)
    run.claim(model, lambda: plan.identity() | {"chains": chains, "thin": thin})
    runs, schedule, chain, transforms, edge_scale = _run_rounds(run, plan, steps, chains, thin)
    found = joined(runs)
    del runs
    field, latent = found.moments["field"], found.moments["latent"]
    if isinstance(model.link, Ramped) and (spread := latent.std()) is not None:
        low = model.team.min((latent.mean - spread).min(initial=np.inf))
        high = model.team.max((latent.mean + spread).max(initial=-np.inf))
        find_jumps(model.link.link, low, high)
    draws = found.draws
    if run.folder is not None:
        draws = strided_draws(run, schedule, mapped=bool(thin))
    arrays: dict[str, Any] = {
        "field": field.mean,
        "std": field.std(),
        "latent": latent.mean,
        "latent_std": latent.std(),
        "samples": draws,
        "chain": chain,
        **mean_alm(model.space, found),
    }
    if isinstance(chain, SpectrumChain | PolarisedChain):
        arrays["spectrum"] = chain._posterior_spectrum()
    elif plan.is_flat:
        problem = plan.problem(run.seed)
        arrays["spectrum"] = problem.spectrum(
            _core.measured_spectrum(problem.native()[1], latent.mean)
        )
    if plan.noise is not None:
        plan.noise.log_factors = found.moments["noise"].mean
        arrays["noise_variance"] = plan.noise.joined_variances()
    if model.has_gains:
        arrays["gains"] = gains_of_moments(model, found.moments["gains"].mean)
    least_size, greatest_r_hat = _worst(chain)
    statistics = chain.statistics
    return run.result(
        model,
        arrays,
        _check(run, plan, chain, found, edge_scale),
        {
            "link": model.link if isinstance(model.link, str) else "function",
            "steps": schedule.steps,
            "warmup": plan.warmup,
            "thin": schedule.kept[0][0] if schedule.kept[0] else 0,
            "chains": chains,
            "mean": plan.start.mean,
            "prior": plan.prior and plan.prior._described(),
            "smoothness": None if plan.start.is_known else plan.strength,
            "acceptance": float(statistics["acceptance"].mean()),
            "divergences": int(statistics["diverged"].sum()),
            "effective_size": least_size,
            "r_hat": greatest_r_hat,
            **gain_settings(model),
        }
        | (
            {"edge_scale": float(np.median(chain.traces.get("edge_scale", edge_scale)))}
            if plan.edges
            else {}
        ),
        cause=_complaint(chain, schedule.steps, steps is None),
        iterations=field.count,
        transforms=transforms + int(found.rows["transforms"].sum()),
        **monte_carlo_errors(
            run.team,
            field,
            float(np.median(np.nan_to_num(chain.effective_size["cells"]))),
            least_size,
        ),
    )

"""The joint posterior of a Gaussian field and its spectrum (Jasche et al. 2010)."""

import contextlib
import dataclasses
import math
import os
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright import _core
from fieldwright.methods.sampling.chains import mixing_complaint, run_chains, stacked
from fieldwright.methods.sampling.gibbs_chain import MOVES, Plan, Run, run_chain
from fieldwright.methods.sampling.gibbs_identity import identity
from fieldwright.methods.sampling.spectrum_bins import Bins, BinsLike, make_bins
from fieldwright.methods.sampling.tracers import Noise, make_tracers
from fieldwright.model import inputs
from fieldwright.model.fields import field_alm
from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian, Observation, observation_list
from fieldwright.model.spaces import Space, require_space
from fieldwright.model.spectra import Power, shell_power
from fieldwright.model.spectrum_prior import PriorLike, SpectrumPrior, resolve_prior
from fieldwright.model.whitening import check_shapes, stays_an_operator
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.results.report import Report
from fieldwright.results.spectrum_chain import SpectrumChain
from fieldwright.run import checkpoints
from fieldwright.run.progress import Progress, reporting

_TRACES = ("amplitude", "density", "bias", "templates")

# By default no more draws than these are kept, nor more than fit in this many values.
_MOST_DRAWS = 16
_MOST_DRAWN_FLOATS = 2**24


def gibbs_sample(
    space: Space,
    observed: Observation | Sequence[Observation],
    power: Power,
    *,
    steps: int,
    bins: BinsLike = None,
    prior: PriorLike = None,
    chains: int = 1,
    path: str | os.PathLike[str] | None = None,
    warmup: int = 100,
    start: ArrayLike = 1.0,
    moves: Sequence[str] | None = None,
    thin: int | None = None,
    bias: Any = 1.0,
    noise: Noise = "expected",
    templates: Sequence[ArrayLike] | ArrayLike | None = None,
    sample_density: bool = False,
    sample_bias: bool = False,
    tol: float = 1e-4,
    max_iterations: int = 20_000,
    seed: inputs.Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    executor: Executor | None = None,
) -> Reconstruction:
    """Sample a Gaussian field together with the amplitudes of its spectrum's bins.

    Parameters
    ----------
    space, observed
        As for `wiener_filter`.
    power
        The spectrum's shape within each bin, and the centre of its prior. Modes outside the bins
        keep it.
    steps
        The draws of each chain after its ``warmup``.
    bins
        A number of bins of equal width, their edges, or ``"shells"`` for each distinct k. By
        default a bin is one ℓ, or as wide as the lowest wavenumber.
    prior
        ``"flat"``, ``"jeffreys"`` or a `SpectrumPrior`; by default ``SpectrumPrior(modes=5)``.
    chains
        Their number. ``executor`` runs them side by side.
    path
        The result's file. Checkpoints go into the folder ``path + ".chains"``: the same call then
        resumes a broken run, and a call with more ``steps`` extends a finished one.
    start
        The first amplitudes: one number, or one for each bin.
    moves
        Any of ``"noncentred"`` and ``"marginal"``; ``()`` is the paper's sampler. By default
        both, unless the warm-up finds that the second, which takes several solves, is not needed.
    thin
        Keep the field of every ``thin``-th step, on disk if there is a ``path``; 0 keeps none. By
        default at most 16 are kept. The mean and ``std`` use every step.
    bias
        For catalogues: a number or a function of k, or a list with one for each.
    noise
        For counts N of mean λ, their variance: ``"expected"`` is λ (Eq. 27), ``"counts"`` is N
        (Eq. 32) and ``"counts+1"`` is N + 1 (Eq. 34).
    templates
        Foreground patterns that each catalogue's δ may hold. Their amounts are sampled, as are
        those of a `Gaussian` observation's own templates.
    sample_density, sample_bias
        Sample a factor on each catalogue's expected counts; and one on its bias, for all but the
        first.
    tol, max_iterations
        Of each solve.
    seed, threads, progress, executor
        As for `wiener_filter`.

    Returns
    -------
    Reconstruction
        ``field``, ``std`` and ``spectrum`` are posterior means and deviations. ``chain`` has the
        draws of the spectrum, and its diagnostics; if they are poor, a warning says so and
        ``report.converged`` is false.
    """
    began = time.perf_counter()
    require_space(space)
    observations = observation_list(observed)
    for observation in observations:
        check_shapes(space, observation)
    steps, chains = inputs.whole_number(steps, "steps", 1), inputs.whole_number(chains, "chains", 1)
    stride = _stride(thin, steps, chains, space)
    shells = shell_power(space, power)
    binning, chosen_prior = make_bins(space, bins, shells), resolve_prior(prior)
    _check_prior(chosen_prior, binning)
    target = None if path is None else checkpoints.resumable(Path(path).expanduser())
    held = 0 if stride == 0 or (target and thin) else steps // stride * chains
    _require_room(space, len(observations), chains, held, steps * chains * len(binning))
    tracers, shared_gains = make_tracers(
        space,
        observations,
        power,
        bias=bias,
        noise=noise,
        templates=templates,
        sample_density=sample_density,
        sample_bias=sample_bias,
    )
    plan = Plan(
        space=space,
        tracers=tracers,
        power=shells,
        shared_gains=shared_gains,
        bins=binning,
        prior=chosen_prior,
        start=_first_amplitudes(start, chosen_prior, len(binning)),
        moves=_chosen_moves(moves, observations),
        optional_marginal=moves is None,
        warmup=inputs.whole_number(warmup, "warmup", 0),
        steps=steps,
        thin=stride,
        tol=inputs.tolerance(tol),
        max_iterations=inputs.whole_number(max_iterations, "max_iterations", 1),
        seed=inputs.resolve_seed(seed),
        threads=inputs.resolve_threads(threads),
        folder=None if target is None else checkpoints.run_folder(target),
    )
    with contextlib.ExitStack() as stack:
        if plan.folder is not None:
            stack.enter_context(checkpoints.sole_writer(plan.folder))
            known = identity(plan, chains, thin)
            key = checkpoints.claim(plan.folder, known, seed_is_free=seed is None)
            plan = dataclasses.replace(plan, seed=key)
        runs: list[Run] = []
        with reporting(progress) as report:
            for run in run_chains(run_chain, [(plan, n) for n in range(chains)], executor, report):
                if runs:
                    runs[0].moments.merge(run.moments)
                    run.moments = runs[0].moments
                runs.append(run)
        result = _result(plan, runs, _draws(plan, runs, mapped=bool(thin)), began)
        if target is not None:
            result.save(target)
    if not result.report.converged:
        inputs.warn(result.report.cause)
    return result


def _stride(thin: int | None, steps: int, chains: int, space: Space) -> int:
    """By default a power of two, so that a longer run keeps a subset of a shorter one's draws."""
    if thin is not None:
        return inputs.whole_number(thin, "thin", 0)
    most = max(min(_MOST_DRAWS, _MOST_DRAWN_FLOATS // space.size) // chains, 1)
    return 1 << (steps // (most + 1)).bit_length()


def _require_room(space: Space, observations: int, chains: int, draws: int, values: int) -> None:
    floats = (13 + 2 * observations + 2 * (chains > 1)) * space.size + 12 * values
    require_memory(floats, f"The Gibbs sampler on {space}", "Use fewer cells, bins or steps")
    require_memory(
        floats + 2 * draws * space.size, f"Keeping {draws} draws", "Raise thin, or give a path"
    )


def _check_prior(prior: SpectrumPrior, bins: Bins) -> None:
    law = prior._law
    if not math.isinf(law.reach):
        return
    hopeless = (law.shape + bins.modes / 2 <= 0) | ((bins.modes == 0) & (law.scale == 0))
    if hopeless.any():
        raise ValueError(
            f"The bin at k = {bins.k[hopeless][0]:g} has {bins.modes[hopeless][0]:g} modes, too "
            "few for this prior. Use wider bins, or give the prior modes or a factor."
        )
    if law.scale == 0 and law.shape >= 0:
        inputs.warn(
            "With noise, this prior makes the posterior improper at zero power, and a chain that "
            "mixes well falls in. The default prior is proper, as is one with a factor."
        )


def _first_amplitudes(start: ArrayLike, prior: SpectrumPrior, bins: int) -> Floats:
    values = inputs.finite_array(start, "start")
    if values.shape not in ((), (bins,)) or values.min() <= 0:
        raise ValueError(f"start must be one positive amplitude, or one for each of {bins} bins.")
    return np.clip(np.broadcast_to(values, bins), 1 / prior.factor, prior.factor)


def _chosen_moves(moves: Sequence[str] | None, observations: list[Observation]) -> tuple[str, ...]:
    if moves is None:
        hidden = any(
            isinstance(item, Gaussian) and stays_an_operator(item) for item in observations
        )
        return () if hidden else MOVES
    names = [moves] if isinstance(moves, str) else list(moves)
    if not set(names) <= set(MOVES):
        raise ValueError(f"moves takes any of {MOVES}, or () for none; not {moves!r}.")
    return tuple(move for move in MOVES if move in names)


def _draws(plan: Plan, runs: list[Run], *, mapped: bool) -> Floats | None:
    if plan.folder is None or plan.thin == 0:
        draws = [draw for run in runs for draw in run.draws]
        return None if not draws else draws[0][np.newaxis] if len(draws) == 1 else np.array(draws)
    paths = [
        checkpoints.ChainFolder(plan.folder, number).draw_path(step)
        for number in range(len(runs))
        for step in range(plan.thin, plan.steps + 1, plan.thin)
    ]
    if mapped and paths:
        return checkpoints.join_draws(paths, plan.space.shape, plan.folder / "draws.npy")
    # A run that was first meant to be longer has kept fewer.
    draws = [np.load(path) for path in paths if path.exists()]
    return np.array(draws) if draws else None


def _result(plan: Plan, runs: list[Run], draws: Floats | None, began: float) -> Reconstruction:
    rows, bins = stacked([run.rows for run in runs]), plan.bins
    after = {name: values[:, plan.warmup :] for name, values in rows.items()}
    chain = SpectrumChain(
        traces={name: after.pop(name) for name in _TRACES if name in after},
        statistics=after,
        constants={
            "k": bins.k,
            "edges": bins.edges,
            "modes": bins.modes,
            "given_power": bins.power,
            "prior": np.array(dataclasses.astuple(plan.prior._law)),
            "warmup": rows["amplitude"][:, : plan.warmup],
        },
    )
    cause = mixing_complaint(chain)
    if failures := int(after["failures"].sum()):
        cause = (
            f"{failures} solves stopped short of tol = {plan.tol:g}, so the chain is not to be "
            "trusted. Check the units of the power and the noise, then raise max_iterations."
        )
    field, std = runs[0].moments.mean, runs[0].moments.std()
    least_size, greatest_r_hat = chain._worst()
    scatter = 1.0 if std is None else float(np.linalg.norm(std) / (np.linalg.norm(field) + 1e-300))
    report = Report(
        method="gibbs_sample",
        converged=not cause,
        cause=cause,
        iterations=plan.steps * len(runs),
        transforms=int(rows["transforms"].sum()),
        error=scatter / math.sqrt(plan.steps * len(runs)),
        error_bound=3 * scatter / math.sqrt(max(least_size, 1)),
        time=time.perf_counter() - began,
        seed=plan.seed,
        settings={
            **{name: getattr(plan, name) for name in ("steps", "warmup", "thin", "tol")},
            "chains": len(runs),
            "moves": [
                move for move in plan.moves if not np.isnan(after[f"{move}_acceptance"]).all()
            ],
            "prior": dataclasses.asdict(plan.prior),
            "gridding": [tracer.observed._gridding for tracer in plan.tracers],
            "effective_size": least_size,
            "r_hat": greatest_r_hat,
            "threads": _core.thread_count(plan.threads),
        },
    )
    return Reconstruction(
        space=plan.space,
        field=field,
        std=std,
        samples=draws,
        spectrum=chain._spectrum(
            chain.amplitude.mean(axis=(0, 1)), chain.amplitude.std(axis=(0, 1))
        ),
        chain=chain,
        alm=field_alm(plan.space, field, plan.threads),
        report=report,
    )

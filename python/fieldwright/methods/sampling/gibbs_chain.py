"""The chains of the Gibbs sampler, from its checked options to its result."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright import _core
from fieldwright.methods.posterior import fit_check
from fieldwright.methods.sampling.chains import (
    ChainRun,
    Schedule,
    default_stride,
    mixing_complaint,
    monte_carlo_errors,
    run_chains,
    strided_draws,
)
from fieldwright.methods.sampling.spectra import (
    mean_alm,
    mean_spectra,
    native_bins,
    spectrum_chain,
    take_spectra,
)
from fieldwright.methods.sampling.tracers import Tracers
from fieldwright.model import inputs
from fieldwright.model.bins import Bins
from fieldwright.model.inputs import Floats
from fieldwright.model.observations import is_catalogue
from fieldwright.model.spaces import is_polarised
from fieldwright.model.spectrum_prior import SpectrumPrior
from fieldwright.results.chain import Chain
from fieldwright.results.fit import Fit
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.fingerprints import digest, summary
from fieldwright.run.memory import room_for_gibbs
from fieldwright.run.run import Run

MOVES = ("noncentred", "marginal")
_TRACES = ("amplitude", "power", "density", "bias", "beta", "templates")
# By default no more draws than these are kept, nor more than fit in this many values.
_MOST_DRAWS = 16
_MOST_DRAWN_FLOATS = 2**24


@dataclass(frozen=True)
class Plan:
    """All that another process needs to run a chain, besides the seed."""

    tracers: Tracers
    power: Floats  # for each shell
    bins: Bins
    prior: SpectrumPrior
    start: Floats
    moves: tuple[str, ...] | None  # by default all, and the marginal one may be dropped
    warmup: int
    tol: float
    max_iterations: int

    @classmethod
    def checked(
        cls,
        tracers: Tracers,
        power: Floats,
        bins: Bins,
        prior: SpectrumPrior,
        start: ArrayLike,
        moves: Sequence[str] | None,
        warmup: int,
        tol: float,
        max_iterations: int,
    ) -> "Plan":
        first = inputs.finite_array(start, "start")
        if first.shape not in ((), (len(bins),)) or first.min() <= 0:
            raise ValueError(
                f"start must be one positive amplitude, or one for each of {len(bins)} bins."
            )
        names = list(MOVES if moves is None else [moves] if isinstance(moves, str) else moves)
        if not set(names) <= set(MOVES):
            raise ValueError(f"moves takes any of {MOVES}, or () for none; not {moves!r}.")
        plan = cls(
            tracers,
            power,
            bins,
            prior,
            np.clip(np.broadcast_to(first, len(bins)), 1 / prior.factor, prior.factor),
            None if moves is None else tuple(move for move in MOVES if move in names),
            inputs.whole_number(warmup, "warmup", 0),
            inputs.tolerance(tol),
            inputs.whole_number(max_iterations, "max_iterations", 1),
        )
        if not plan.native_bins().check(tracers.model.space._native):
            inputs.warn(_core.IMPROPER_PRIOR)
        return plan

    def native_bins(self) -> _core.SpectrumBins:
        return native_bins(self.tracers.model, self.bins, self.prior, self.power)

    def variances(self, amplitudes: Floats | None = None) -> Floats:
        """The mode table of the field that the chain holds, which includes any shared gains."""
        factors = 1.0 if amplitudes is None else np.append(amplitudes, 1)[self.bins.of_shells]
        table = self.tracers.model.space._native.variance_table(self.power * factors)
        return table if self.tracers.shared_gains is None else table * self.tracers.shared_gains**2

    def identity(self) -> dict[str, Any]:
        """The number of steps and of threads may change."""
        return self.tracers.identity() | {
            "power": summary(self.power),
            "bins": digest(self.bins.of_shells, len(self.bins)),
            "prior": list(self.prior._described().values()),
            "start": summary(self.start),
            "warmup": self.warmup,
            "tol": self.tol,
            "moves": self.moves,
        }


class _Sampler:
    def __init__(self, plan: Plan, seed: int, number: int) -> None:
        self._plan, tracers = plan, plan.tracers
        self._moves = MOVES if plan.moves is None else plan.moves
        options = _core.GibbsOptions(
            "noncentred" in self._moves,
            "marginal" in self._moves,
            plan.moves is None,
            plan.warmup,
            seed,
            number,
            plan.tol,
            plan.max_iterations,
            plan.start,
            [each.density for each in tracers.each],
        )
        self._native = _core.GibbsSampler(
            tracers.model.native(plan.variances()),
            plan.native_bins(),
            [
                _core.Tracer(each.free_density, each.free_bias, each.free_beta)
                for each in tracers.each
            ],
            options,
        )
        self.chain = self._native.chain()
        self._inverse_gains = (
            np.empty(0) if tracers.shared_gains is None else 1 / tracers.shared_gains
        )
        # From the amounts of the core's orthonormal templates to those of the given ones.
        self._template_maps = {
            number: np.linalg.pinv(
                self._native.template_mixing(number).reshape(len(item.templates), -1).T
            )
            for number, item in enumerate(tracers.model.observations)
            if item.templates is not None
        }

    def step(self, tuning: bool) -> tuple[dict[str, Any], dict[str, Floats]]:
        record, tracers = self._native.step(), self._plan.tracers
        row: dict[str, Any] = {name: record[name] for name in ("amplitude", "squares")}
        counted = (
            "failures",
            "iterations",
            "transforms",
            *(f"{move}_acceptance" for move in (*MOVES, "cross")),
        )
        row |= {name: record[name][0] for name in counted if name in record}
        catalogues = list(map(is_catalogue, tracers.model.given))
        units = np.array([each.unit for each in tracers.each])
        for name, factors in (("density", units * record["density"]), ("bias", record["bias"])):
            if any(getattr(each, f"free_{name}") for each in tracers.each):
                row[name] = factors[catalogues]
        if any(free := [each.free_beta for each in tracers.each]):
            row["beta"] = record["beta"][free]
        if "templates" in record:
            ends = np.cumsum([matrix.shape[1] for matrix in self._template_maps.values()])
            parts = zip(
                self._template_maps.items(), np.split(record["templates"], ends[:-1]), strict=True
            )
            row["templates"] = np.concatenate(
                [matrix @ part / record["density"][number] for (number, matrix), part in parts]
            )
        spectra = take_spectra(tracers.model.space, self._plan.bins, record, row)
        if tuning:
            return row, {}
        field = self._native.field(self._inverse_gains).reshape(tracers.model.space._local_shape)
        return row, {"field": field} | spectra


def _check(plan: Plan, chain: Chain, found: ChainRun) -> Fit:
    """Of the linear model with the posterior's medians for parameters, or its mean spectra."""
    medians = {name: np.median(trace, axis=(0, 1)) for name, trace in chain.traces.items()}
    model = plan.tracers.with_betas(medians.get("beta")).with_factors(
        medians.get("density"), medians.get("bias")
    )
    if is_polarised(model.space):
        model, power = model.with_power(mean_spectra(model.space, found))
        variances = functools.partial(model.space._native.variance_table, power)
    else:
        variances = functools.partial(plan.variances, medians["amplitude"])
    draws = min(found.moments["field"].count, fit_check.LEISURELY)
    return fit_check.fit_of(fit_check.check_linear, model, variances, 0.0, draws)


def sample_spectrum(
    run: Run, plan: Plan, steps: int, chains: int, thin: int | None
) -> Reconstruction:
    model = plan.tracers.model
    steps, chains = inputs.whole_number(steps, "steps", 1), inputs.whole_number(chains, "chains", 1)
    stride = default_stride(thin, steps, chains, model, _MOST_DRAWS, _MOST_DRAWN_FLOATS)
    held = 0 if stride == 0 or (run.folder and thin) else steps // stride * chains
    room_for_gibbs(model, chains, held, steps * chains * len(plan.bins))
    run.claim(
        plan.tracers.given,
        lambda: plan.identity() | {"chains": chains, "thin": None if thin is None else stride},
    )
    kept = range(stride, steps + 1, stride) if stride else range(0)
    schedule = Schedule(plan.warmup, steps, [kept] * chains, model.threads)
    found = run_chains(run, functools.partial(_Sampler, plan, run.seed), schedule)

    chain = spectrum_chain(plan.bins, plan.prior, found.rows, plan.warmup, _TRACES)
    field = found.moments["field"]
    cause = mixing_complaint(chain)
    if failures := int(chain.statistics["failures"].sum()):
        cause = (
            f"{failures} solves stopped short of tol = {plan.tol:g}, so the chain is not to be "
            "trusted. Check the units of the power and the noise, then raise max_iterations."
        )
    draws = found.draws if run.folder is None else strided_draws(run, schedule, mapped=bool(thin))
    least_size, greatest_r_hat = chain._worst()
    return run.result(
        model,
        {
            "field": field.mean,
            "std": field.std(),
            "samples": draws,
            "spectrum": chain._posterior_spectrum(),
            "chain": chain,
            **mean_alm(model.space, found),
        },
        _check(plan, chain, found),
        {
            "steps": steps,
            "warmup": plan.warmup,
            "thin": stride,
            "tol": plan.tol,
            "chains": chains,
            "moves": [
                move
                for move in MOVES
                if not np.isnan(chain.statistics.get(f"{move}_acceptance", np.nan)).all()
            ],
            "prior": plan.prior._described(),
            "gridding": [item._gridding for item in model.given],
            "effective_size": least_size,
            "r_hat": greatest_r_hat,
        },
        cause=cause,
        iterations=field.count,
        transforms=int(found.rows["transforms"].sum()),
        **monte_carlo_errors(run.team, field, field.count, least_size),
    )

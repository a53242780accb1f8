"""The Poisson–lognormal maximum

400,000 galaxies in a box of 500 Mpc/h, beside NIFTy's Newton-CG, to an error of 10⁻⁴ in δ. NIFTy
gets whitened variables, the spectrum of log(1 + δ), all threads and the best of three settings,
which is found at 128³. Its clock leaves out set-up and compilation, and stops as soon as the error
is reached. Our time is that of the whole call.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import fieldwright as fw
import numpy as np
from fieldwright import _core
from fieldwright.surveys.mock import MockSurvey, lognormal_survey
from measure import Row, Watch, median_time, relative_error, time_to_reach
from surveys import ERROR, half_modes, mode_amplitudes, whole_call

# NIFTy's energy_reduction_factor, which sets how closely each inner CG solves; 0.1 is its default.
REDUCTIONS = (0.1, 0.01, 0.001)

# The depth of the selection, in Mpc/h.
SELECTIONS = {"uniform": math.inf, "radial": 170.0}

# Takes that factor first.
Peer = Callable[[float, Watch], None]


def log_prior(survey: MockSurvey) -> tuple[np.ndarray, float]:
    """The amplitudes of the modes of log(1 + δ), and its mean."""
    correlation = np.fft.ifftn(mode_amplitudes(survey) ** 2).real
    variances = np.maximum(np.fft.fftn(np.log1p(correlation)).real, 0)
    return np.sqrt(variances), -variances.mean() / 2


def nifty_cl(survey: MockSurvey) -> Peer:
    import nifty.cl as ift

    ift.set_nthreads(_core.thread_count(0))
    ift.logger.setLevel("ERROR")
    amplitudes, mean = log_prior(survey)
    cells = ift.RGSpace(survey.space.shape, survey.space.shape[0] ** -0.5)
    modes = cells.get_default_codomain()
    colour = ift.HartleyOperator(modes, cells) @ ift.makeOp(ift.makeField(modes, amplitudes))
    rate = ift.makeOp(ift.makeField(cells, survey.expected * math.exp(mean))) @ colour.exp()
    likelihood = ift.PoissonianEnergy(ift.makeField(cells, survey.counts.astype(int))) @ rate
    hamiltonian = ift.StandardHamiltonian(likelihood)

    def solve(reduction: float, watch: Watch) -> None:
        class Watching(ift.IterationController):
            def start(self, _: object) -> int:
                return self.CONTINUE

            def check(self, energy: ift.Energy) -> int:
                watch(lambda: np.expm1(mean + colour(energy.position).asnumpy()))
                return self.CONTINUE

        minimiser = ift.NewtonCG(Watching(), energy_reduction_factor=reduction, nreset=10**6)
        minimiser(ift.EnergyAdapter(ift.full(modes, 0.0), hamiltonian, want_metric=True))

    return solve


def nifty_re(survey: MockSurvey) -> Peer:
    import jax
    import nifty.re as jft

    jax.config.update("jax_enable_x64", True)
    jft.logger.setLevel("ERROR")
    jnp, shape = jax.numpy, survey.space.shape
    amplitudes, mean = log_prior(survey)
    # Modes as half a complex array, with derivatives by hand: the fewest transforms.
    half, roots = half_modes(amplitudes)
    down, up = jnp.asarray(half / roots), jnp.asarray(half * roots)
    data = jnp.asarray(survey.expected), jnp.asarray(survey.counts)

    @jax.jit
    def evaluate(x: jax.Array, down: jax.Array, up: jax.Array, *data: jax.Array) -> tuple:
        latent = mean + jnp.fft.irfftn(down * x, shape, norm="ortho")
        rate = data[0] * jnp.exp(latent)
        energy = jnp.vdot(x, x).real / 2 + jnp.sum(rate - data[1] * latent)
        return energy, x + up * jnp.fft.rfftn(rate - data[1], norm="ortho"), latent, rate

    @jax.jit
    def curvature(v: jax.Array, down: jax.Array, up: jax.Array, rate: jax.Array) -> jax.Array:
        field = rate * jnp.fft.irfftn(down * v, shape, norm="ortho")
        return v + up * jnp.fft.rfftn(field, norm="ortho")

    def solve(reduction: float, watch: Watch) -> None:
        rates = []

        def energy_and_gradient(x: jax.Array) -> tuple:
            energy, gradient, latent, rate = jax.block_until_ready(evaluate(x, down, up, *data))
            rates[:] = [rate]
            watch(lambda: np.expm1(latent))
            return energy, gradient

        jft.newton_cg(
            x0=jnp.zeros(down.shape, complex),
            fun_and_grad=energy_and_gradient,
            hessp=lambda _, v: curvature(v, down, up, rates[0]),
            energy_reduction_factor=reduction,
            absdelta=1e-12,
            xtol=0.0,
            maxiter=100,
        )

    return solve


def compare(cells: int, selection: str, settings: dict[str, tuple[float, ...]]) -> Iterator[Row]:
    """Narrows each peer's ``settings`` to the best."""
    survey = lognormal_survey(cells, 0, depth=SELECTIONS[selection])
    ours = partial(whole_call, fw.poisson_filter, survey)
    exact, result = ours(1e-7).field, ours()
    our_time, error = (
        median_time(ours, 5 if cells <= 128 else 2),
        relative_error(result.field, exact),
    )
    steps, iterations = result.report.settings["newton_steps"], result.report.iterations
    note = f"{steps} steps, {iterations} iterations; error {error:.0e}"
    for name, make in (("NIFTy re", nifty_re), ("NIFTy cl", nifty_cl)):
        solve = make(survey)
        if make is nifty_re:
            time_to_reach(partial(solve, 0.1), exact, 0.6)  # compiles
        times = {
            reduction: time_to_reach(partial(solve, reduction), exact, max(ERROR, error))[0]
            for reduction in settings.get(name, REDUCTIONS)
        }
        settings[name] = (min(times, key=times.__getitem__),)
        case = f"{cells}³, {selection} selection"
        yield Row(case, our_time, "s", name, min(times.values()), least_ratio=10, note=note)
        note = ""


def measure(quick: bool) -> Iterator[Row]:
    if quick:
        yield from compare(64, "radial", {})
        return
    yield from compare(128, "uniform", {})
    settings: dict[str, tuple[float, ...]] = {}
    for cells in (128, 256):
        yield from compare(cells, "radial", settings)

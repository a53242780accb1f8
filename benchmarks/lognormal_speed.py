"""The Poisson–lognormal maximum

The most probable density of 400,000 galaxies in a box of 500 Mpc/h is found to an error of 10⁻⁴ in
δ. The peer is NIFTy's Newton-CG in whitened variables, with the best of three settings.

Those settings are compared at 64³. NIFTy gets the spectrum of log(1 + δ) and all threads, and NIFTy
re also gets float32 if that reaches the error. Its clock leaves out set-up and compilation, and
stops as soon as the error is reached. Our time is that of the whole call. We use no preconditioner
here: the gain is from the fused passes in float32.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import fieldwright as fw
import numpy as np
from fieldwright import _core
from fieldwright.surveys.mock import MockSurvey, lognormal_survey
from measure import Row, Watch, medians, relative_error, seconds_of, time_to_reach
from surveys import ERROR, half_modes, mode_amplitudes, whole_call

# NIFTy's energy_reduction_factor, which sets how closely each inner CG solves; 0.1 is its default.
REDUCTIONS = (0.1, 0.01, 0.001)

# The depth of the selection, in Mpc/h.
SELECTIONS = {"uniform": math.inf, "radial": 170.0}

# Takes that factor first.
Peer = Callable[[float, Watch], None]
Setting = tuple[type, float]  # the precision, and that factor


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


def nifty_re(survey: MockSurvey, real: type) -> Peer:
    import jax
    import nifty.re as jft

    jax.config.update("jax_enable_x64", real is np.float64)
    jft.logger.setLevel("ERROR")
    jnp, shape = jax.numpy, survey.space.shape
    amplitudes, mean = log_prior(survey)
    # Modes as half a complex array, with derivatives by hand: the fewest transforms.
    half, roots = half_modes(amplitudes)
    down, up = jnp.asarray(half / roots), jnp.asarray(half * roots)
    data = jnp.asarray(survey.expected), jnp.asarray(survey.counts)

    @jax.jit
    def evaluate(x: jax.Array, down: jax.Array, up: jax.Array, *data: jax.Array) -> tuple:
        latent = float(mean) + jnp.fft.irfftn(down * x, shape, norm="ortho")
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
            x0=jnp.zeros(down.shape, np.result_type(real, np.complex64)),
            fun_and_grad=energy_and_gradient,
            hessp=lambda _, v: curvature(v, down, up, rates[0]),
            energy_reduction_factor=reduction,
            absdelta=1e-12,
            xtol=0.0,
            maxiter=30,
        )

    return solve


def compare(cells: int, selection: str, settings: dict[str, Setting], rounds: int) -> Iterator[Row]:
    """A peer that has no ``settings`` yet gets its best."""
    survey = lognormal_survey(cells, 0, depth=SELECTIONS[selection])
    ours = partial(whole_call, fw.poisson_filter, survey)
    exact, result = ours(1e-7).field, ours()
    error = relative_error(result.field, exact)
    steps, iterations = result.report.settings["newton_steps"], result.report.iterations
    note = f"{steps} steps, {iterations} iterations; error {error:.0e}"

    def timer(name: str, real: type) -> Callable[[float], float]:
        solve = nifty_re(survey, real) if name == "NIFTy re" else nifty_cl(survey)
        if name == "NIFTy re":
            time_to_reach(partial(solve, 0.1), exact, 0.6)  # compiles
        return lambda factor: time_to_reach(partial(solve, factor), exact, max(ERROR, error))[0]

    for name, reals in (("NIFTy re", (np.float32, np.float64)), ("NIFTy cl", (np.float64,))):
        if name not in settings:
            times = {}
            for real in reals:
                seconds = timer(name, real)
                times |= {(real, factor): seconds(factor) for factor in REDUCTIONS}
            settings[name] = min(times, key=times.__getitem__)
        best, factor = settings[name]
        for real in (best, np.float64):  # float32 may stall at another size
            costs = partial(seconds_of, ours), partial(timer(name, real), factor)
            our_time, theirs = medians(costs, rounds)
            if math.isfinite(theirs):
                break
        case, told = f"{cells}³, {selection} selection", f"{note}; the peer in {real.__name__}"
        yield Row(case, our_time, "s", name, theirs, note=told)


def measure(quick: bool) -> Iterator[Row]:
    settings: dict[str, Setting] = {}
    yield from compare(64, "radial", settings, 1)
    if not quick:
        for selection in SELECTIONS:
            yield from compare(128, selection, settings, 3)

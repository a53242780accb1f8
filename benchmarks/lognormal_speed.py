"""The Poisson–lognormal maximum, beside NIFTy's two Newton-CG minimisers, to one error in δ.

NIFTy gets whitened variables, the spectrum of log(1 + δ), all threads and the best of three
settings. Its clock leaves out set-up and compilation, and stops as soon as the error is reached.
Our time is that of the whole call.
"""

import argparse
import contextlib
import math
import time
from collections.abc import Callable
from functools import partial

import fieldwright as fw
import machine
import numpy as np
from fieldwright import _core
from fieldwright.surveys.mock import MockSurvey, lognormal_survey
from measure import best_time, with_memory
from survey_speed import mode_amplitudes

# NIFTy's energy_reduction_factor, which sets how closely each inner CG solves; 0.1 is its default.
REDUCTIONS = (0.1, 0.01, 0.001)

# Takes that factor, and a function to call with a maker of δ at each new point.
Watch = Callable[[Callable[[], np.ndarray]], None]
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
    half = shape[2] // 2 + 1
    twice = np.where((np.arange(half) == 0) | (2 * np.arange(half) == shape[2]), 1.0, 2.0) ** 0.5
    down, up = (
        jnp.asarray(amplitudes[..., :half] / twice),
        jnp.asarray(amplitudes[..., :half] * twice),
    )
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


class Stop(Exception):
    pass


def time_to_reach(run: Callable[[Watch], None], is_enough: Callable[[np.ndarray], bool]) -> float:
    """Infinite if it stops before."""
    start, seconds = time.perf_counter(), math.inf

    def watch(contrast: Callable[[], np.ndarray]) -> None:
        nonlocal start, seconds
        paused = time.perf_counter()
        if is_enough(contrast()):
            seconds = paused - start
            raise Stop
        start += time.perf_counter() - paused

    with contextlib.suppress(Stop):
        run(watch)
    return seconds


def ours(survey: MockSurvey, tol: float) -> fw.Reconstruction:
    grid = fw.Grid(survey.space.shape, survey.space.box)  # anew, so that nothing is cached
    return fw.poisson_filter(
        grid, fw.Poisson(survey.counts, survey.expected), survey.power, tol=tol
    )


def compare(survey: MockSurvey, tol: float) -> None:
    exact = ours(survey, 1e-9).field

    def error(field: np.ndarray) -> float:
        return math.sqrt(((field - exact) ** 2).sum() / (exact**2).sum())

    result, our_time = ours(survey, tol), best_time(partial(ours, survey, tol), 5)
    report, goal = result.report, max(tol, error(result.field))
    print(
        f"  fieldwright {our_time:6.2f} s, error {error(result.field):.1e}, "
        f"{report.settings['newton_steps']} steps, {report.iterations} iterations"
    )
    for name, make in (("nifty.re", nifty_re), ("nifty.cl", nifty_cl)):
        solve = make(survey)
        time_to_reach(partial(solve, 0.1), lambda field: error(field) < 0.1)  # compiles
        times = [
            time_to_reach(partial(solve, reduction), lambda field: error(field) <= goal)
            for reduction in REDUCTIONS
        ]
        print(f"  {name:11} {min(times):6.2f} s, {min(times) / our_time:.1f} ×", np.round(times, 1))


def memory(cells: int, tol: float) -> None:
    survey = lognormal_survey(cells, 0, depth=170.0)
    result, _, peak = with_memory(partial(ours, survey, tol))
    print(
        f"{cells}³ cells: {peak / 1e9:.2f} GB in all, {result.report.time:.1f} s, "
        f"{result.report.iterations} iterations"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=128)
    parser.add_argument("--error", type=float, default=1e-4)
    options = parser.parse_args()
    print(machine.describe("nifty", "jax", "ducc0"))
    memory(2 * options.cells, options.error)
    for name, depth in (("uniform", math.inf), ("radial", 170.0)):
        print(f"{options.cells}³ cells, 400,000 galaxies, {name} selection")
        compare(lognormal_survey(options.cells, 0, depth=depth), options.error)


if __name__ == "__main__":
    main()

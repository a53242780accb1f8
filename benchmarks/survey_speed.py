"""The Wiener filter of a galaxy survey, beside NIFTy's two implementations, to one field error.

NIFTy gets every advantage: whitened variables, all threads, no set-up or compilation in its time,
and exactly the fewest iterations that reach the error. Our time is that of the whole call.
"""

import argparse
from collections.abc import Callable

import fieldwright as fw
import machine
import numpy as np
from fieldwright import _core
from fieldwright.surveys.mock import MockSurvey, mock_survey
from measure import best_time

# Takes a number of iterations, and returns the field.
Peer = Callable[[int], np.ndarray]


def mode_amplitudes(survey: MockSurvey) -> np.ndarray:
    grid = survey.space
    axis = 2 * np.pi * np.fft.fftfreq(grid.shape[0], grid.cell_size[0])
    k = np.sqrt(sum(component**2 for component in np.ix_(axis, axis, axis)))
    return np.sqrt(survey.power(k) / grid.cell_volume)


def nifty_cl(survey: MockSurvey) -> Peer:
    import nifty.cl as ift

    ift.set_nthreads(_core.thread_count(0))
    ift.logger.setLevel("ERROR")
    # With this spacing the Hartley transform is orthogonal.
    cells = ift.RGSpace(survey.space.shape, survey.space.shape[0] ** -0.5)
    modes = cells.get_default_codomain()
    amplitudes = ift.makeOp(ift.makeField(modes, mode_amplitudes(survey)))
    colour = ift.HartleyOperator(modes, cells) @ amplitudes
    weights = ift.makeOp(ift.makeField(cells, survey.expected))
    curvature = ift.SandwichOperator.make(colour, weights) + ift.ScalingOperator(modes, 1.0)
    source = colour.adjoint(ift.makeField(cells, survey.counts - survey.expected))

    def solve(iterations: int) -> np.ndarray:
        energy = ift.QuadraticEnergy(ift.full(modes, 0.0), curvature, source, _grad=-source)
        controller = ift.GradientNormController(iteration_limit=iterations)
        minimum, _ = ift.ConjugateGradient(controller, nreset=10**6)(energy)
        return colour(minimum.position).asnumpy()

    return solve


def nifty_re(survey: MockSurvey) -> Peer:
    import jax
    import nifty.re as jft

    jax.config.update("jax_enable_x64", True)
    jft.logger.setLevel("ERROR")
    jnp = jax.numpy

    # Modes as half a complex array: the fewest transforms, and cheaper than NIFTy's own Hartley.
    shape = survey.space.shape
    half = shape[2] // 2 + 1
    twice = np.where((np.arange(half) == 0) | (2 * np.arange(half) == shape[2]), 1.0, 2.0)
    amplitudes = mode_amplitudes(survey)[..., :half]
    inputs = (amplitudes / twice**0.5, amplitudes * twice**0.5, survey.expected, survey.counts)
    arrays = [jnp.asarray(array) for array in inputs]

    @jax.jit
    def run(iterations: int, down: jax.Array, up: jax.Array, *data: jax.Array) -> jax.Array:
        expected, counts = data

        def colour(x: jax.Array) -> jax.Array:
            return jnp.fft.irfftn(down * x, shape, norm="ortho")

        def adjoint(field: jax.Array) -> jax.Array:
            return up * jnp.fft.rfftn(field, norm="ortho")

        solution, _ = jft.static_cg(
            lambda x: x + adjoint(expected * colour(x)),
            adjoint(counts - expected),
            miniter=iterations,
            maxiter=iterations,
            resnorm=0.0,
        )
        return colour(solution)

    return lambda iterations: np.asarray(run(iterations, *arrays))


def fewest_iterations(is_enough: Callable[[int], bool]) -> int:
    too_few, enough = 0, 32
    while not is_enough(enough):
        too_few, enough = enough, 2 * enough
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if is_enough(middle) else (middle, enough)
    return enough


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=128)
    parser.add_argument("--error", type=float, default=1e-4)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    survey = mock_survey(options.cells, seed=0)

    def ours(tol: float) -> fw.Reconstruction:
        grid = fw.Grid(survey.space.shape, survey.space.box)  # anew, so that nothing is cached
        observed = fw.Poisson(survey.counts, survey.expected)
        return fw.wiener_filter(grid, observed, survey.power, tol=tol)

    exact = ours(1e-11).field

    def error(field: np.ndarray) -> float:
        return float(np.sqrt(((field - exact) ** 2).sum() / (exact**2).sum()))

    print(machine.describe("nifty", "jax", "ducc0"))
    print(f"{options.cells}³ cells, {(survey.expected > 0).mean():.0%} of them seen")
    print(f"{'':12} {'iterations':>10} {'error':>9} {'seconds':>8} {'ratio':>6}")
    result = ours(options.error)
    our_time = best_time(lambda: ours(options.error), options.repeats)

    def show(name: str, iterations: int, field: np.ndarray, seconds: float) -> None:
        ratio = seconds / our_time
        print(f"{name:12} {iterations:10} {error(field):9.1e} {seconds:8.3f} {ratio:6.1f}")

    def compare(name: str, solve: Peer) -> None:
        iterations = fewest_iterations(lambda count: error(solve(count)) <= options.error)
        seconds = best_time(lambda: solve(iterations), options.repeats)
        show(name, iterations, solve(iterations), seconds)

    show("fieldwright", result.report.iterations, result.field, our_time)
    compare("nifty.cl", nifty_cl(survey))
    compare("nifty.re", nifty_re(survey))


if __name__ == "__main__":
    main()

"""The Wiener filter of a galaxy survey

The mock survey of Jasche et al. (2010, §8.1), which sees a quarter of the cells, is solved to a
relative error of 10⁻⁴ in the field. The peers run conjugate gradients (CG) in whitened variables,
for the fewest iterations that reach this error. NIFTy re runs in float32.

Our time is that of the whole call, and the peers' leaves out set-up and compilation. All use all
threads. The ratio of the iterations is what our preconditioner gains; the rest comes from the fused
passes in float32 that skip unseen rows.
"""

from collections.abc import Callable, Iterator
from functools import partial

import fieldwright as fw
import numpy as np
from fieldwright import _core
from fieldwright.surveys.mock import MockSurvey, mock_survey
from measure import Row, median_times, medians, relative_error, seconds_of, time_to_reach
from surveys import ERROR, half_modes, mode_amplitudes, scipy_wiener, whole_call

# Takes a number of iterations, and returns the field.
Peer = Callable[[int], np.ndarray]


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

    jax.config.update("jax_enable_x64", False)
    jft.logger.setLevel("ERROR")
    jnp = jax.numpy

    # Modes as half a complex array: the fewest transforms, and cheaper than NIFTy's own Hartley.
    shape = survey.space.shape
    amplitudes, roots = half_modes(mode_amplitudes(survey))
    inputs = (amplitudes / roots, amplitudes * roots, survey.expected, survey.counts)
    arrays = [jnp.asarray(array, jnp.float32) for array in inputs]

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


def compare(cells: int, rounds: int) -> Iterator[Row]:
    survey = mock_survey(cells, seed=0)
    ours = partial(whole_call, fw.wiener_filter, survey)
    exact, result = ours(1e-10).field, ours()
    # All three peers take the same steps, so SciPy's count is where NIFTy's is looked for.
    scipy_runs = []

    def scipy_cost() -> float:
        scipy_runs.append(time_to_reach(scipy_wiener(survey), exact, ERROR))
        return scipy_runs[-1][0]

    our_time, seconds = medians([partial(seconds_of, ours), scipy_cost], rounds)
    iterations, error = scipy_runs[0][1], relative_error(result.field, exact)
    note = f"{result.report.iterations} iterations against {iterations}; error {error:.0e}"
    yield Row(f"{cells}³", our_time, "s", "SciPy's CG", seconds, note=note)
    for name, make in (("NIFTy re", nifty_re), ("NIFTy cl", nifty_cl)):
        solve, count = make(survey), iterations
        # Rounding in float32 delays CG a little. The first of these runs also compiles.
        while (error := relative_error(solve(count), exact)) > ERROR and count < 2 * iterations:
            count += 1
        our_time, seconds = median_times([ours, partial(solve, count)], rounds)
        note = f"{count} iterations; its error {error:.1e}"
        yield Row(f"{cells}³", our_time, "s", name, seconds, note=note)


def measure(quick: bool) -> Iterator[Row]:
    yield from compare(128, 1 if quick else 5)
    if not quick:
        yield from compare(256, 3)

"""The non-linear filter

A 256² log-normal image with an unknown spectrum, beside NIFTy's MGVI with its correlated field, two
draws and 12 steps. NIFTy's time is that at which it first comes within 1% of its least error, which
only a user who knew the truth could stop at; compilation is not counted. Its error has not settled
by then, so the time is a lower limit. Ours is that of a whole call.
"""

import logging
import time
from collections.abc import Iterator

import fieldwright as fw
import numpy as np
from measure import Row, best_time

SIZE = 256
SIGMA = 0.5
STEPS = 12
SETTLED = 1.01


def power(k: np.ndarray) -> np.ndarray:
    return 0.02 * (1 + (k / (2 * np.pi * 4)) ** 2) ** -2


def make_data() -> tuple[fw.Grid, np.ndarray, np.ndarray]:
    grid = fw.Grid((SIZE, SIZE))
    truth = np.exp(fw.draw_field(grid, power, seed=1))
    return grid, truth, truth + np.random.default_rng(1).normal(0, SIGMA, grid.shape)


# NIFTy's priors are centred on the truth: unit scatter, and amplitudes that fall as k to the −2.
OFFSET = {"offset_mean": 0.0, "offset_std": (0.3, 0.1)}
SHAPE = {"fluctuations": (1.0, 0.3), "flexibility": (1.0, 0.5), "asperity": None}


def nifty_re(data: np.ndarray, pairs: int, iterations: int) -> list[tuple[float, np.ndarray]]:
    """The time and the posterior mean after each step."""
    import jax
    import nifty.re as jft

    jax.config.update("jax_enable_x64", True)
    jft.logger.setLevel(logging.CRITICAL)
    maker = jft.CorrelatedFieldMaker("")
    maker.set_amplitude_total_offset(**OFFSET)
    maker.add_fluctuations(
        data.shape, 1 / SIZE, loglogavgslope=(-2.0, 0.5), non_parametric_kind="amplitude", **SHAPE
    )
    latent = maker.finalize()
    sky = jft.Model(lambda x: jax.numpy.exp(latent(x)), init=latent.init)
    likelihood = jft.Gaussian(data, lambda x: x / SIGMA**2, lambda x: x / SIGMA).amend(sky)
    optimizer = jft.OptimizeVI(likelihood, STEPS, linear_minimizer_jit=False)
    settings = {
        "n_samples": pairs,
        "sample_mode": "linear_resample",
        "draw_linear_kwargs": {
            "cg_name": None,
            "cg_kwargs": {"absdelta": 1.0, "maxiter": iterations},
        },
        "kl_kwargs": {
            "minimize_kwargs": {
                "name": None,
                "absdelta": 1.0,
                "maxiter": 4,
                "cg_kwargs": {"name": None, "maxiter": iterations // 2},
            }
        },
    }
    start = 0.1 * jft.Vector(likelihood.init(jax.random.PRNGKey(1)))
    history = []
    for steps in (2, STEPS):  # the first run compiles
        samples = jft.Samples(pos=start, samples=None, keys=None)
        state = optimizer.init_state(jax.random.PRNGKey(2), **settings)
        history, elapsed = [], 0.0
        for _ in range(steps):
            began = time.perf_counter()
            samples, state = optimizer.update(samples, state)
            jax.block_until_ready(samples.pos)
            elapsed += time.perf_counter() - began
            history.append((elapsed, np.mean([sky(sample) for sample in samples], axis=0)))
    return history


def nifty_cl(data: np.ndarray, pairs: int, iterations: int) -> list[tuple[float, np.ndarray]]:
    import nifty.cl as ift

    ift.logger.setLevel(logging.CRITICAL)
    ift.set_nthreads(fw._core.thread_count(0))
    space = ift.RGSpace(data.shape)
    sky = ift.SimpleCorrelatedField(space, loglogavgslope=(-4.0, 1.0), **OFFSET, **SHAPE).exp()
    weights = ift.ScalingOperator(space, SIGMA**-2, np.float64)
    likelihood = ift.GaussianEnergy(ift.makeField(space, data), weights) @ sky
    sampling = ift.AbsDeltaEnergyController(1.0, iteration_limit=iterations)
    hamiltonian = ift.StandardHamiltonian(likelihood, sampling, prior_sampling_dtype=np.float64)
    newton = ift.NewtonCG(
        ift.AbsDeltaEnergyController(1.0, iteration_limit=4), max_cg_iterations=iterations // 2
    )
    position, history, elapsed = 0.1 * ift.from_random(sky.domain), [], 0.0
    for _ in range(STEPS):
        began = time.perf_counter()
        energy, _ = newton(ift.SampledKLEnergy(position, hamiltonian, pairs, None))
        position = energy.position
        elapsed += time.perf_counter() - began
        history.append((elapsed, energy.samples.average(sky).asnumpy()))
    return history


def measure(quick: bool) -> Iterator[Row]:
    grid, truth, data = make_data()

    def error(field: np.ndarray) -> float:
        return float(np.sqrt(np.mean((field - truth) ** 2)))

    ours = []
    for samples in (2, 4, 32):

        def run(count: int = samples) -> fw.Reconstruction:
            return fw.nonlinear_filter(grid, fw.Gaussian(data, SIGMA**2), samples=count, seed=1)

        ours.append((best_time(run, 3), error(run().field)))
        yield Row(f"{samples} draws", ours[-1][0], note=f"rms error {ours[-1][1]:.3f}")
    if quick:
        return
    for name, run_peer, iterations in (("re", nifty_re, 500), ("cl", nifty_cl, 100)):
        history = run_peer(data, 1, iterations)
        times, errors = np.array([(seconds, error(mean)) for seconds, mean in history]).T
        first = np.argmax(errors <= SETTLED * errors.min())
        as_good = [seconds for seconds, own in ours if own <= errors.min() * SETTLED]
        yield Row(
            "To the peer's error",
            min(as_good, default=np.inf),
            "s",
            f"NIFTy {name}",
            times[first],
            least_ratio=5,
            note=f"its error {errors[first]:.3f}, with up to {iterations} iterations in a solve",
        )

"""MGVI and geoVI in nifty.re on its correlated field, with the settings of its introductory demo.

The demo ends Newton's method on the size of its step, and nifty.re's README on the fall of the
energy. Here either ends it, whichever comes first.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import nifty.re as jft
import numpy as np
from joint_cases import Case, transfer

STEPS, PAIRS, DELTA = 6, 4, 1e-4
ITERATIONS = 100  # of a draw's solve

# Precise data need longer solves, and the fall of the energy at which nifty.cl's demo ends Newton.
THOROUGH_ITERATIONS, THOROUGH_FALL = 1000, 0.5


@dataclass(frozen=True)
class Step:
    seconds: float  # of CPU, up to here
    draws: np.ndarray  # of the Gaussian field


def _correlated_field(shape: tuple[int, ...], mean: float, std: float, slope: float) -> Any:
    """Its priors are centred on the truth."""
    jax.config.update("jax_enable_x64", True)
    jft.logger.setLevel(logging.CRITICAL)
    maker = jft.CorrelatedFieldMaker("")
    maker.set_amplitude_total_offset(offset_mean=mean, offset_std=(0.3, 0.1))
    maker.add_fluctuations(
        shape,
        1 / shape[0],
        fluctuations=(std, 0.3 * std),
        loglogavgslope=(slope, 0.5),
        flexibility=(1.0, 0.5),
        asperity=(0.5, 0.05),
        non_parametric_kind="power",
    )
    return maker.finalize()


def _settings(size: int, mode: str, thorough: bool, most: int) -> dict[str, Any]:
    """``most`` caps every loop."""

    def newton(steps: int, **stop: float) -> dict[str, Any]:
        inner = {"name": None, "maxiter": min(200, most)}
        own = {"name": None, "xtol": DELTA, "maxiter": min(steps, most), "cg_kwargs": inner}
        return {"minimize_kwargs": own | stop}

    iterations = THOROUGH_ITERATIONS if thorough else ITERATIONS
    stop = {"absdelta": THOROUGH_FALL, "xtol": 0.0} if thorough else {"absdelta": DELTA * size}
    return {
        "n_samples": lambda step: PAIRS // 2 if step < 2 else PAIRS,
        "sample_mode": mode,
        "draw_linear_kwargs": {
            "cg_name": None,
            "cg_kwargs": {"absdelta": DELTA * size / 10, "maxiter": min(iterations, most)},
        },
        "nonlinearly_update_kwargs": newton(5),
        "kl_kwargs": newton(35, **stop),
    }


def _optimise(
    latent: Any, noise: Any, predict: Callable[[Any], Any], mode: str, thorough: bool = False
) -> list[Step]:
    likelihood = noise.amend(jft.Model(lambda x: predict(jnp.exp(latent(x))), init=latent.init))
    optimizer = jft.OptimizeVI(likelihood, STEPS, linear_minimizer_jit=False)
    start = 0.1 * jft.Vector(likelihood.init(jax.random.PRNGKey(1)))
    history: list[Step] = []
    for count, most in ((3, 2), (STEPS, THOROUGH_ITERATIONS)):  # the first run compiles
        settings = _settings(jft.size(likelihood.domain), mode, thorough, most)
        samples = jft.Samples(pos=start, samples=None, keys=None)
        state = optimizer.init_state(jax.random.PRNGKey(2), **settings)
        history, elapsed = [], 0.0
        for _ in range(count):
            began = time.process_time()
            samples, state = optimizer.update(samples, state)
            jax.block_until_ready(samples.pos)
            elapsed += time.process_time() - began
            history.append(Step(elapsed, np.array([latent(x) for x in samples], np.float32)))
    return history


def geovi(case: Case) -> list[Step]:
    latent = _correlated_field(case.space.shape, case.latent.mean(), case.latent.std(), case.slope)
    seen = np.flatnonzero(case.seen)
    gains = None if case.psf is None else transfer(case.psf)

    def predict(field: Any) -> Any:
        if gains is not None:
            field = jnp.fft.irfftn(jnp.fft.rfftn(field) * gains, field.shape)
        rates = (case.background + case.expected * field).ravel()
        return rates if case.seen.all() else rates[seen]

    noise = jft.Poissonian(jnp.asarray(case.counts.ravel()[seen]))
    return _optimise(latent, noise, predict, "nonlinear_resample")


def mgvi(data: np.ndarray, sigma: float, std: float, slope: float, thorough: bool) -> list[Step]:
    """Of exp(s) in Gaussian noise."""
    latent = _correlated_field(data.shape, 0.0, std, slope)
    noise = jft.Gaussian(data, lambda x: x / sigma**2, lambda x: x / sigma)
    return _optimise(latent, noise, lambda field: field, "linear_resample", thorough)

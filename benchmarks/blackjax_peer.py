"""BlackJAX's samplers on the whitened form of `fw.joint_sample`'s model.

They are spared their warm-up: each starts from one of our draws, with a metric from our chain.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from joint_cases import Case, transfer
from whitened_model import Adapted, WhitenedModel

# Stan's and BlackJAX's defaults.
MOST_DOUBLINGS, ACCEPTANCE = 10, 0.8
MICROCANONICAL_ACCEPTANCE, ENERGY_VARIANCE = 0.9, 5e-4

# The microcanonical samplers' errors have long tails, which only many rounds show.
NUTS_ROUNDS, NUTS_DOUBLINGS, MICROCANONICAL_ROUNDS = 50, 5, 800
WALL = 100  # the stiffness of our prior's limit on the log variance
THINNING = 4  # steps of the unadjusted sampler between two records

# From a key, a state and a step size, to the next state, its gradients and a measure of its error.
Kernel = Callable[[Any, Any, float], tuple[Any, Any, Any]]


@dataclass(frozen=True)
class Trace:
    log_power: np.ndarray  # (record, bin)
    seconds: float
    gradients: int
    step_size: float
    error: float  # the mean acceptance, or the variance of the energy's error for each dimension


def log_density(case: Case, model: WhitenedModel, adapted: Adapted) -> Callable[[Any], Any]:
    """In float32, of variables that the metric has scaled to unit variance."""
    single = partial(jnp.asarray, dtype=jnp.float32)
    counts, expected, scales = map(single, (case.counts, case.expected, adapted.scales))
    centre, root, bends, slopes, shares = map(
        single, (adapted.centre, adapted.root, model.root, model.centre, model.log_shares)
    )
    gains = None if case.psf is None else single(transfer(case.psf))
    first, second = (jnp.asarray(factors, jnp.complex64) for factors in model.factors)
    bands, shape = jnp.asarray(model.bands, jnp.int32), case.space.shape
    # With a constant taken from each cell, the sum stays small enough for float32.
    usual = np.maximum(case.counts, 1)
    inverse = single(1 / usual)
    log_share = single(np.log(np.where(case.seen, case.expected, 1) / usual))

    def evaluate(position: Any) -> Any:
        x, z = position[: scales.size].reshape(scales.shape) * scales, position[scales.size :]
        log_power = jnp.append(jnp.float32(model.log_zero_mode), centre + root @ z)
        amplitudes = jnp.exp(log_power / 2) / np.float32(case.space.cell_volume**0.5)
        modes = amplitudes[bands] * (first * x[0] + second * x[1])
        latent = np.float32(model.mean) + jnp.fft.irfftn(modes, shape, norm="ortho")
        if gains is None:
            rates, logs = expected * jnp.exp(latent), latent + log_share
        else:
            blurred = jnp.fft.irfftn(jnp.fft.rfftn(jnp.exp(latent)) * gains, shape)
            rates = case.background + expected * blurred
            logs = jnp.log(rates * inverse)
        past = jnp.maximum(jax.nn.logsumexp(log_power[1:] + shares), 0)
        energies = (
            rates - counts - counts * logs,
            (x**2 - 1) / 2,
            (bends @ log_power[1:] - slopes) ** 2 / 2,
            WALL * past**2 / 2,
        )
        return -sum(map(jnp.sum, energies))

    return evaluate


def _compiled(kernel: Kernel, state: Any) -> Kernel:
    return jax.jit(kernel).lower(jax.random.key(0), state, 1.0).compile()


def _tuned(
    kernel: Kernel, state: Any, step: float, change: Callable[[float], float], rounds: int
) -> tuple[Any, float]:
    """Robbins–Monro steps in the logarithm of the step size."""
    for number in range(rounds):
        state, _, error = kernel(jax.random.key(number), state, step)
        step *= float(np.exp(max(change(float(error)) / max(number - 8, 1) ** 0.75, -0.5)))
    return state, step


def _towards(target: float) -> Callable[[float], float]:
    """The share that is rejected goes as the step squared."""
    return lambda rate: (rate - target) / (1 - target) / 2


def _run(kernel: Kernel, state: Any, step: float, adapted: Adapted, seconds: float) -> Trace:
    records, errors, gradients, start = [], [], 0, time.process_time()
    while time.process_time() - start < seconds:
        state, count, error = kernel(jax.random.key(2**20 + len(records)), state, step)
        records.append(np.asarray(state.position)[adapted.scales.size :].copy())
        errors.append(float(error))
        gradients += int(count)
    elapsed = time.process_time() - start
    log_power = adapted.centre + np.array(records) @ adapted.root.T
    return Trace(log_power, elapsed, gradients, step, float(np.mean(errors)))


def nuts(case: Case, model: WhitenedModel, adapted: Adapted, seconds: float) -> Trace:
    density, start = log_density(case, model, adapted), jnp.asarray(adapted.start, jnp.float32)
    transition, state = blackjax.nuts.build_kernel(), blackjax.nuts.init(start, density)

    def kernel(doublings: int, key: Any, state: Any, step: float) -> tuple[Any, Any, Any]:
        state, info = transition(key, state, density, step, jnp.ones_like(start), doublings)
        return state, info.num_integration_steps, info.acceptance_rate

    short, whole = (
        _compiled(partial(kernel, doublings), state)
        for doublings in (NUTS_DOUBLINGS, MOST_DOUBLINGS)
    )
    state, step = _tuned(short, state, 0.02, _towards(ACCEPTANCE), NUTS_ROUNDS)
    return _run(whole, state, step, adapted, seconds)


def adjusted_mclmc(case: Case, model: WhitenedModel, adapted: Adapted, seconds: float) -> Trace:
    """Its trajectories are on average a quarter of the period of a unit Gaussian."""
    density, start = log_density(case, model, adapted), jnp.asarray(adapted.start, jnp.float32)
    transition, unit = blackjax.mcmc.adjusted_mclmc.build_kernel(), start.size**0.5
    state = blackjax.mcmc.adjusted_mclmc.init(start, density)

    def kernel(key: Any, state: Any, step: float) -> tuple[Any, Any, Any]:
        own, key = jax.random.split(key)
        length = np.pi / 2 * unit * jax.random.uniform(own, minval=0.5, maxval=1.5)
        leaps = jnp.ceil(length / step).astype(int)
        state, info = transition(key, state, density, step, (leaps,))
        return state, 2 * leaps, info.acceptance_rate

    whole, change = _compiled(kernel, state), _towards(MICROCANONICAL_ACCEPTANCE)
    state, step = _tuned(whole, state, 0.05 * unit, change, MICROCANONICAL_ROUNDS // 4)
    return _run(whole, state, step, adapted, seconds)


def mclmc(case: Case, model: WhitenedModel, adapted: Adapted, seconds: float) -> Trace:
    """Its momentum decoheres over the radius of the typical set."""
    density, start = log_density(case, model, adapted), jnp.asarray(adapted.start, jnp.float32)
    transition, unit = blackjax.mcmc.mclmc.build_kernel(), start.size**0.5
    state = blackjax.mcmc.mclmc.init(start, density, jax.random.key(0))

    def kernel(key: Any, state: Any, step: float) -> tuple[Any, Any, Any]:
        def advance(state: Any, key: Any) -> tuple[Any, Any]:
            state, info = transition(key, state, density, 1.0, unit, step)
            return state, jnp.where(info.nonans, info.energy_change, jnp.inf)

        state, changes = jax.lax.scan(advance, state, jax.random.split(key, THINNING))
        return state, 2 * THINNING, jnp.mean(changes**2) / start.size

    def change(variance: float) -> float:  # which goes as the step to the sixth power
        return (1 - variance / ENERGY_VARIANCE) / 6

    whole = _compiled(kernel, state)
    state, step = _tuned(whole, state, 0.1 * unit, change, MICROCANONICAL_ROUNDS)
    return _run(whole, state, step, adapted, seconds)

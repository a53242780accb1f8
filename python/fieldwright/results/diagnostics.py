"""How well chains have mixed, after Vehtari et al. (2021). Traces are (chain, step, …)."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtri

from fieldwright.model.inputs import Floats

LEAST_STEPS = 4


def _halves(trace: Floats) -> Floats:
    """Each half as a chain of its own, with ranks turned into normal scores."""
    from scipy.stats import rankdata

    half = trace.shape[1] // 2
    split = np.concatenate([trace[:, :half], trace[:, -half:]])
    ranks = rankdata(split.reshape(-1, *split.shape[2:]), axis=0)
    return ndtri((ranks - 0.375) / (len(ranks) + 0.25)).reshape(split.shape)


def autocovariance(trace: Floats) -> Floats:
    steps = trace.shape[1]
    length = next_fast_len(2 * steps)
    modes = rfft(trace - trace.mean(axis=1, keepdims=True), length, axis=1)
    return irfft(np.abs(modes) ** 2, length, axis=1)[:, :steps] / steps


def _variances(chains: Floats) -> tuple[Floats, Floats]:
    """Within the chains, and an overestimate of the target's."""
    steps = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (steps - 1) / steps + chains.mean(axis=1).var(axis=0, ddof=1)


def r_hat(trace: Floats) -> Floats:
    """NaN for what never changes."""
    if trace.shape[1] < LEAST_STEPS:
        return np.full(trace.shape[2:], np.nan)
    within, pooled = _variances(_halves(trace))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(pooled / within)


def effective_size(trace: Floats) -> Floats:
    """Of all chains together, by Geyer's initial monotone sequence. NaN for what never changes."""
    if trace.shape[1] < LEAST_STEPS:
        return np.full(trace.shape[2:], np.nan)
    chains = _halves(trace)
    count, steps = chains.shape[:2]
    within, pooled = _variances(chains)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = 1 - (within - autocovariance(chains).mean(axis=0)) / pooled
    correlations[0] = 1
    pairs = correlations[0 : steps - 1 : 2] + correlations[1:steps:2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    return count * steps / np.maximum(time, 1 / np.log10(max(count * steps, 10)))

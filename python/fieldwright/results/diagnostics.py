"""How well chains have mixed, after Vehtari et al. (2021). Traces are (chain, step, …)."""

import numpy as np

from fieldwright.model.inputs import Floats

LEAST_STEPS = 4


def _halves(trace: Floats) -> Floats:
    """Each half as a chain of its own."""
    half = trace.shape[1] // 2
    return np.concatenate([trace[:, :half], trace[:, -half:]])


def _normal_scores(chains: Floats) -> Floats:
    from scipy.special import ndtri
    from scipy.stats import rankdata

    ranks = rankdata(chains.reshape(-1, *chains.shape[2:]), axis=0)
    return ndtri((ranks - 0.375) / (len(ranks) + 0.25)).reshape(chains.shape)


def autocovariance(trace: Floats) -> Floats:
    from scipy.fft import irfft, next_fast_len, rfft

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
    """The greater of that of the values, which sees chains that differ in place, and that of their
    distances from the median, which sees chains that differ in width. NaN for what never changes.
    """
    if trace.shape[1] < LEAST_STEPS:
        return np.full(trace.shape[2:], np.nan)
    chains = _halves(trace)
    folded = np.abs(chains - np.median(chains, axis=(0, 1)))
    (within, pooled), (folded_within, folded_pooled) = (
        _variances(_normal_scores(values)) for values in (chains, folded)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.fmax(pooled / within, folded_pooled / folded_within))


def effective_size(trace: Floats) -> Floats:
    """Of all chains together, by Geyer's initial monotone sequence. NaN for what never changes."""
    if trace.shape[1] < LEAST_STEPS:
        return np.full(trace.shape[2:], np.nan)
    chains = _normal_scores(_halves(trace))
    count, steps = chains.shape[:2]
    within, pooled = _variances(chains)
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = 1 - (within - autocovariance(chains).mean(axis=0)) / pooled
    correlations[0] = 1
    last = max((steps - 3) // 2, 0)
    even = correlations[0 : 2 * last + 1 : 2]
    pairs = even + correlations[1 : 2 * last + 2 : 2]
    # The sum ends at the first pair that is not positive. The even lag of that pair still counts,
    # which steadies the estimate for antithetic chains.
    kept = np.logical_and.accumulate(pairs > 0)
    kept[last] = False
    end = kept.sum(axis=0)[np.newaxis]
    tail, tail_pair = (np.take_along_axis(values, end, axis=0)[0] for values in (even, pairs))
    time = 2 * np.where(kept, np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    time = time + np.where(tail_pair >= 0, tail, np.maximum(tail, 0))
    size = count * steps / np.maximum(time, 1 / np.log10(count * steps))
    return np.where(pooled > 0, size, np.nan)

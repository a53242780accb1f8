"""Estimates the mean of counts from a guess, keeping only what their shot noise cannot explain.

A block's count is divided among its parts, level by level. The parts' shares are those of the
guess, or scatter about them as a Dirichlet distribution; the odds of each kind are learnt from the
level's own counts (Timmermann & Nowak 1999; Kolaczyk 1999). So an even window is smoothed over
large blocks, while edges and holes stay sharp, and every block keeps its total.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.model.team import ALONE, Team
from fieldwright.surveys import slabs
from fieldwright.surveys.shares import thinned

# The weight of the guess, in counts: a multiple of the block's count, but at least so many. The
# last kind is an edge. They are about a decade apart, and the odds interpolate between them.
_MULTIPLES = np.array([3.0, 0.3, 0.0])
_LEAST = np.array([100.0, 16.0, 2.0])

_LEARNING_BLOCKS = 20_000
_SWEEPS = 40
# An empty part whose share has fallen this far below the guess lies outside the window.
_UNSEEN = 0.3


def _log_likelihoods(counts: Floats, shares: Floats, strengths: Floats) -> Floats:
    """By kind and block, the first kind being the guess itself."""
    from scipy.special import gammaln

    blocks, parts = np.nonzero(counts)
    found, guessed, totals = counts[blocks, parts], shares[blocks, parts], counts.sum(axis=1)
    rows = [np.bincount(blocks, found * np.log(guessed), totals.size)]
    for strength in strengths:
        prior = strength[blocks] * guessed
        terms = np.bincount(blocks, gammaln(found + prior) - gammaln(prior), totals.size)
        rows.append(terms + gammaln(strength) - gammaln(totals + strength))
    return np.array(rows)


def _chances(likelihoods: Floats, team: Team) -> Floats:
    """Of each kind for each block, under the odds that expectation-maximisation finds."""
    some = thinned(team, likelihoods, _LEARNING_BLOCKS)
    odds = np.r_[0.7, np.full(len(_LEAST), 0.1)]
    for _ in range(_SWEEPS):
        odds = odds * (some @ (1 / (odds @ some))) + 0.25
        odds /= odds.sum()
    return np.asarray(odds[:, np.newaxis] * likelihoods / (odds @ likelihoods))


def _divide(
    counts: Floats, guess: Floats, near_edge: NDArray[np.bool_], team: Team
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """By block and part: the shares; and by block, how far they follow the counts, and if it has
    an edge. Blocks whose parent has one get odds of their own."""
    totals, shares = counts.sum(axis=1), guess / guess.sum(axis=1, keepdims=True)
    strengths = np.maximum(np.outer(_MULTIPLES, totals), _LEAST[:, np.newaxis])
    logs = _log_likelihoods(counts, shares, strengths)
    chances = np.exp(logs - logs.max(axis=0))
    for members in (near_edge, ~near_edge):
        chances[:, members] = _chances(chances[:, members], team)
    gain = np.sum(chances[1:] / (totals + strengths), axis=0)
    followed = gain * totals
    shares *= (1 - followed)[:, np.newaxis]
    shares += gain[:, np.newaxis] * counts
    shares[(counts == 0) & (followed > 1 - _UNSEEN)[:, np.newaxis]] = 0
    shares /= shares.sum(axis=1, keepdims=True)
    return shares, followed, chances[-1] > 0.5


def _shrink(
    counts: Floats,
    guess: Floats,
    group: Callable[[Any, tuple[int, ...]], Any],
    ungroup: Callable[[Any, tuple[int, ...]], Any],
    team: Team = ALONE,
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """``group`` puts the parts of each block along a last axis. It is told the whole shape."""
    shape = team.total(len(counts)), *counts.shape[1:]
    if max(shape) == 1:
        return counts, np.ones(counts.shape), np.ones(counts.shape, bool)
    parts, guesses = group(counts, shape), group(guess, shape)
    totals = parts.sum(axis=-1)
    means, noise, edges = _shrink(totals, guesses.sum(axis=-1), group, ungroup, team)
    # Without counts of its own, a block is divided as guessed.
    held, width = totals > 0, parts.shape[-1]
    shares, followed, found = _divide(parts[held], guesses[held], edges[held], team)
    del parts
    guesses *= (means / np.maximum(guesses.sum(axis=-1), 1e-300))[..., np.newaxis]
    guesses[held] = shares * means[held][:, np.newaxis]
    noise /= width  # each level has its share of the modes
    noise[held] += (1 - 1 / width) * followed
    edges[held] = found
    spread = (np.repeat(each[..., np.newaxis], width, -1) for each in (noise, edges))
    return ungroup(guesses, shape), ungroup(next(spread), shape), ungroup(next(spread), shape)


def _octants(team: Team, slab: Any, shape: tuple[int, ...]) -> Any:
    values = slabs.in_pairs(team, slab, shape[0])
    if odd := [(0, n % 2) for n in values.shape if any(n % 2 for n in values.shape)]:
        values = np.pad(values, odd)
    a, b, c = (n // 2 for n in values.shape)
    return np.array(
        values.reshape(a, 2, b, 2, c, 2).transpose(0, 2, 4, 1, 3, 5), order="C"
    ).reshape(a, b, c, 8)


def _from_octants(team: Team, parts: Any, shape: tuple[int, ...]) -> Any:
    a, b, c, _ = parts.shape
    values = parts.reshape(a, b, c, 2, 2, 2).transpose(0, 3, 1, 4, 2, 5)
    values = values.reshape(2 * a, 2 * b, 2 * c)[:, : shape[1], : shape[2]]
    held, wanted = slabs.pairs(team, shape[0]), slabs.usual(team, shape[0])
    return np.ascontiguousarray(slabs.moved(team, values, held, wanted))


def shrink_cells(counts: Floats, guess: Floats, team: Team = ALONE) -> tuple[Floats, Floats]:
    """The mean of each cell of a 3-D grid, and the share of the counts' noise that it keeps.

    The guess matters up to a factor, and must be positive wherever there are counts.
    """
    return _shrink(counts, guess, partial(_octants, team), partial(_from_octants, team), team)[:2]


def shrink_pixels(counts: Floats, guess: Floats) -> Floats:
    """The same for a HEALPix map in NESTED order."""

    def group(values: Any, _: tuple[int, ...]) -> Any:
        return values.reshape(-1, 4 if values.size > 12 else 12).copy()

    return _shrink(counts, guess, group, lambda parts, _: parts.ravel())[0]

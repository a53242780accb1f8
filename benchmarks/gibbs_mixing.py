"""The Gibbs sampler

The survey of Jasche et al. (2010, §8.1) in 32³ cells with 20 bins, and one that is 250 times
sparser. The cost is that of one effective draw of the worst bin, whose autocorrelation time is τ
steps. The peer is the paper's sampler on SciPy's CG and FFT, stopped at the loosest residual that
gives our error. It is our Markov chain without the added moves, so its τ is taken from that.
"""

import warnings
from collections.abc import Iterator
from functools import partial

import fieldwright as fw
import numpy as np
from fieldwright.model.bins import bin_edges
from fieldwright.surveys.mock import MockSurvey, mock_survey
from measure import Row, clock, seconds_of, timed, with_memory
from numpy.linalg import norm
from surveys import ERROR, WhitenedCG, half_modes, mode_amplitudes, wavenumbers

CELLS, BINS, STEPS = 32, 20, 1000


class ScipySampler:
    def __init__(self, survey: MockSurvey) -> None:
        self.survey = survey
        k, self.roots = half_modes(wavenumbers(survey.space))
        self.members = np.searchsorted(bin_edges(survey.space, BINS), k)  # 0 for the zero mode
        self.given, _ = half_modes(mode_amplitudes(survey))
        self.modes = np.bincount(
            self.members.ravel(), np.broadcast_to(self.roots**2, k.shape).ravel()
        )
        self.amplitudes = np.ones(self.modes.size)

    def draw(self, rng: np.random.Generator, rtol: float) -> tuple[np.ndarray, np.ndarray]:
        """The whitened modes, and the field."""
        expected = self.survey.expected
        peer = WhitenedCG(self.given * np.sqrt(self.amplitudes)[self.members], expected)
        noise, signal = rng.standard_normal((2, *expected.shape))
        source = peer.pull(self.survey.counts - expected + expected**0.5 * noise)
        x = peer.solve(source + peer.pull(signal, self.roots), rtol)
        return x.view(complex), peer.colour(x)

    def step(self, rng: np.random.Generator, rtol: float) -> None:
        x, _ = self.draw(rng, rtol)
        squares = self.amplitudes * np.bincount(self.members.ravel(), np.abs(x.ravel()) ** 2)
        self.amplitudes = (5 + squares) / rng.chisquare(5 + self.modes)

    def seconds_per_step(self, steps: int = 60) -> float:
        exact = self.draw(np.random.default_rng(0), 1e-12)[1]
        rtol = 1e-2
        while norm(self.draw(np.random.default_rng(0), rtol)[1] - exact) > ERROR * norm(exact):
            rtol /= 1.5
        rng, start = np.random.default_rng(0), clock()
        for _ in range(steps):
            self.step(rng, rtol)
        return (clock() - start) / steps


def mixing(name: str, dilution: float) -> Iterator[Row]:
    survey = mock_survey(CELLS, 0, dilution=dilution, gaussian=True)
    sample = partial(fw.gibbs_sample, survey.space, survey.contrast, survey.power, seed=0, thin=0)
    runs = {
        "default moves": (None, STEPS),
        "`noncentred` alone": (("noncentred",), 2 * STEPS),
        "no added move": ((), (5 if dilution == 1 else 15) * STEPS),
    }
    found = {}
    for label, (moves, steps) in runs.items():
        result, seconds = timed(partial(sample, steps=steps, bins=BINS, moves=moves))
        found[label] = result.chain.autocorrelation_time.max(), seconds / (steps + 100)
    theirs = found["no added move"][0] * ScipySampler(survey).seconds_per_step()
    for label, (tau, seconds) in found.items():
        yield Row(f"{name}, {label}", tau * seconds, "s", "SciPy", theirs, note=f"τ = {tau:.1f}")


def cost(cells: int) -> Iterator[Row]:
    survey, steps = mock_survey(cells, 0, gaussian=True), max((256 // cells) ** 2, 2)
    run = partial(fw.gibbs_sample, survey.space, survey.contrast, survey.power, steps=steps)
    del survey
    for label, moves in (("no added move", ()), ("default moves", None)):
        call = partial(run, warmup=0, moves=moves, seed=0)
        seconds, _, peak = with_memory(partial(seconds_of, call))
        note = f"{peak / 1e9:.1f} GB"
        yield Row(f"A step at {cells}³, {label}", seconds / steps, note=note)


def measure(quick: bool) -> Iterator[Row]:
    warnings.filterwarnings("ignore", "The chain has not converged")
    if not quick:
        yield from mixing("Dense", 1)
        yield from mixing("Sparse", 250)
    for cells in (64,) if quick else (64, 128, 256):
        yield from cost(cells)

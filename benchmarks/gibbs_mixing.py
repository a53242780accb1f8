"""How fast the Gibbs sampler mixes on the survey of Jasche et al. (2010, §8.1), and a sparser one.

The peer is their algorithm in SciPy, with whitened CG and real FFTs on all threads, stopped at the
loosest residual that gives our error. It is the same Markov chain as ours without the added moves,
so its autocorrelation time is taken from a long run of that, and only a step's time is its own.
"""

import argparse
import time
import warnings
from functools import partial

import fieldwright as fw
import machine
import numpy as np
from fieldwright.model.fields import bin_edges
from fieldwright.surveys.mock import MockSurvey, mock_survey
from measure import with_memory
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg
from survey_speed import mode_amplitudes

TOL = 1e-4


class ScipySampler:
    def __init__(self, survey: MockSurvey, bins: int) -> None:
        grid, self.survey = survey.space, survey
        self.shape, half = grid.shape, grid.shape[2] // 2 + 1
        axis = 2 * np.pi * np.fft.fftfreq(grid.shape[0], grid.cell_size[0])
        k = np.sqrt(sum(part**2 for part in np.ix_(axis, axis, axis[:half])))
        self.members = np.searchsorted(bin_edges(grid, bins), k)  # 0 for the zero mode
        paired = (np.arange(half) > 0) & (2 * np.arange(half) < grid.shape[2])
        self.roots = np.sqrt(1.0 + paired)
        self.given = mode_amplitudes(survey)[..., :half]
        self.modes = np.bincount(
            self.members.ravel(), np.broadcast_to(self.roots**2, k.shape).ravel()
        )
        self.amplitudes = np.ones(self.modes.size)

    def to_modes(self, field: np.ndarray) -> np.ndarray:
        return fft.rfftn(field, norm="ortho", workers=-1)

    def draw(self, rng: np.random.Generator, rtol: float) -> tuple[np.ndarray, np.ndarray]:
        """The whitened modes, and the field."""
        deviations = self.given * np.sqrt(self.amplitudes)[self.members]
        down, up, expected = deviations / self.roots, deviations * self.roots, self.survey.expected

        def colour(x: np.ndarray) -> np.ndarray:
            modes = x.view(complex).reshape(down.shape)
            return fft.irfftn(down * modes, self.shape, norm="ortho", workers=-1)

        def pull(field: np.ndarray) -> np.ndarray:
            return (up * self.to_modes(field)).view(float).ravel()

        source = pull(
            self.survey.counts - expected + expected**0.5 * rng.standard_normal(self.shape)
        )
        source += (self.roots * self.to_modes(rng.standard_normal(self.shape))).view(float).ravel()
        matrix = LinearOperator(
            (source.size,) * 2, lambda x: x + pull(expected * colour(x)), dtype=float
        )
        x = cg(matrix, source, rtol=rtol)[0]
        return x.view(complex).reshape(down.shape), colour(x)

    def step(self, rng: np.random.Generator, rtol: float) -> None:
        x, _ = self.draw(rng, rtol)
        squares = self.amplitudes * np.bincount(self.members.ravel(), np.abs(x.ravel()) ** 2)
        self.amplitudes = (5 + squares) / rng.chisquare(5 + self.modes)

    def seconds_per_step(self, steps: int = 60) -> float:
        exact = self.draw(np.random.default_rng(0), 1e-12)[1]
        rtol = 1e-2
        while np.std(self.draw(np.random.default_rng(0), rtol)[1] - exact) > TOL * np.std(exact):
            rtol /= 1.5
        rng, start = np.random.default_rng(0), time.perf_counter()
        for _ in range(steps):
            self.step(rng, rtol)
        return (time.perf_counter() - start) / steps


def sample(survey: MockSurvey, **options: object) -> fw.Reconstruction:
    return fw.gibbs_sample(survey.space, survey.contrast, survey.power, seed=0, thin=0, **options)


def mixing(cells: int, bins: int, dilution: float, steps: int) -> None:
    survey = mock_survey(cells, 0, dilution=dilution, gaussian=True)
    print(f"\n{cells}³ cells, {bins} bins, 1/{dilution:g} of the density: the worst bin's")
    print("autocorrelation time, the time for a step, and effective samples per second")
    rows = {}
    lengths = {None: 1, ("noncentred",): 2, (): 5 if dilution == 1 else 15}
    for moves, length in lengths.items():
        result = sample(survey, steps=length * steps, bins=bins, moves=moves)
        name = " + ".join(result.report.settings["moves"]) or "plain"
        rows[name] = (
            result.chain.autocorrelation_time.max(),
            result.report.time / (length * steps + 100),
        )
    rows["SciPy"] = rows["plain"][0], ScipySampler(survey, bins).seconds_per_step()
    for name, (steps_each, seconds) in rows.items():
        ratio = np.prod(rows["SciPy"]) / (steps_each * seconds)
        print(
            f"  {name:22} {steps_each:6.1f} {1e3 * seconds:6.1f} ms "
            f"{1 / (steps_each * seconds):7.3f} /s {ratio:6.1f} ×"
        )


def cost(cells: int) -> None:
    survey, steps = mock_survey(cells, 0, gaussian=True), max((256 // cells) ** 2, 2)
    observed, space, power = survey.contrast, survey.space, survey.power
    del survey
    for moves in ((), None):
        run = partial(fw.gibbs_sample, space, observed, power, steps=steps, warmup=0, moves=moves)
        result, _, peak = with_memory(run)
        name = "plain" if moves == () else "default"
        print(f"{cells}³ {name:8} {result.report.time / steps:7.2f} s a step, {peak / 1e9:.2f} GB")
        del result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=32)
    parser.add_argument("--bins", type=int, default=20)
    parser.add_argument("--steps", type=int, default=1000, help="0 skips the mixing")
    parser.add_argument("--sizes", type=int, nargs="*", default=[64, 128, 256])
    options = parser.parse_args()
    warnings.filterwarnings("ignore", "The chain has not converged")
    print(machine.describe("scipy"))
    for cells in options.sizes:
        cost(cells)
    for dilution in (1, 250) if options.steps else ():
        mixing(options.cells, options.bins, dilution, options.steps)


if __name__ == "__main__":
    main()

"""The non-linear filter

A 256² log-normal image with an unknown spectrum, beside MGVI in nifty.re with its correlated field,
whose priors are centred on the truth. It has the settings of its introductory demo: six steps, with
up to eight draws. Those leave it far from settled on these precise data, so it runs again with ten
times the iterations for a draw and a stricter end to Newton's method. That time is to the first
step within 3% of its least error, which only a user who knew the truth could stop at. Times are
CPU seconds on one thread: MGVI's without compilation, and ours for a whole call.
"""

import time
from collections.abc import Iterator

import fieldwright as fw
import numpy as np
from measure import Row
from peer_runs import run_peer

SIZE = 256
SIGMA = 0.5
SLOPE = -3.0  # of the spectrum, on average
SETTLED = 1.03
DRAWS = 8  # as MGVI has


def power(k: np.ndarray) -> np.ndarray:
    return 0.02 * (1 + (k / (2 * np.pi * 4)) ** 2) ** -2


def make_data() -> tuple[fw.Grid, np.ndarray, np.ndarray]:
    grid = fw.Grid((SIZE, SIZE))
    truth = np.exp(fw.draw_field(grid, power, seed=1))
    return grid, truth, truth + np.random.default_rng(1).normal(0, SIGMA, grid.shape)


def mgvi_steps(thorough: bool) -> list[tuple[float, np.ndarray]]:
    """The time and the posterior mean after each step."""
    from nifty_peer import mgvi

    _, truth, data = make_data()
    label = f"{SIZE}² image" + ", thorough" * thorough
    steps = run_peer(label, mgvi, data, SIGMA, np.log(truth).std(), SLOPE, thorough)
    return [(step.seconds, np.exp(step.draws).mean(axis=0)) for step in steps]


def measure(quick: bool) -> Iterator[Row]:
    grid, truth, data = make_data()

    def error(field: np.ndarray) -> float:
        return float(np.sqrt(np.mean((field - truth) ** 2)))

    ours = {}
    for draws in (2, DRAWS, 32):
        start = time.process_time()
        result = fw.nonlinear_filter(
            grid, fw.Gaussian(data, SIGMA**2), samples=draws, seed=1, threads=1
        )
        ours[draws] = time.process_time() - start
        yield Row(f"{draws} draws", ours[draws], note=f"rms error {error(result.field):.3f}")
    if quick:
        return
    for name, thorough in (("the demo's settings", False), ("longer solves", True)):
        times, errors = np.array([(at, error(mean)) for at, mean in mgvi_steps(thorough)]).T
        step = int(np.argmax(errors <= SETTLED * errors.min()))
        yield Row(
            f"{DRAWS} draws, beside {name}",
            ours[DRAWS],
            "s",
            "MGVI",
            times[step],
            note=f"its error {errors[step]:.3f}, after {step + 1} steps",
        )

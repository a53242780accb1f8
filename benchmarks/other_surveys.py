"""Other surveys

The Wiener filter as above, with other windows and densities, beside plain whitened CG in SciPy. The
cone is 20° in half-angle. The ragged mask drops half of the survey's cells at random.
"""

import dataclasses
from collections.abc import Iterator
from functools import partial

import fieldwright as fw
import numpy as np
from fieldwright.surveys.mock import MockSurvey, mock_survey
from measure import Row, median_time, relative_error, time_to_reach
from surveys import ERROR, scipy_wiener, whole_call


def variants(cells: int) -> Iterator[tuple[str, MockSurvey]]:
    base, rng = mock_survey(cells, seed=0), np.random.default_rng(0)
    x, y, z = base.space.centres()
    cone = 0.48 * x + 0.8 * y + 0.36 * z > np.cos(np.radians(20)) * np.sqrt(x**2 + y**2 + z**2)
    windows = {
        "A narrow cone": base.expected * cone,
        "A ragged mask": base.expected * (rng.random(cone.shape) < 0.5),
        "A full box": np.maximum(base.expected, base.expected.max() / 10),
        "100 times fewer galaxies": base.expected / 100,
        "100 times more galaxies": base.expected * 100,
    }
    for name, expected in windows.items():
        counts = rng.poisson(expected * np.maximum(1 + base.truth, 0)).astype(float)
        yield name, dataclasses.replace(base, counts=counts, expected=expected)


def measure(quick: bool) -> Iterator[Row]:
    cells = 64 if quick else 128
    for name, survey in variants(cells):
        ours = partial(whole_call, fw.wiener_filter, survey)
        exact, result, our_time = ours(1e-10), ours(), median_time(ours, 3)
        seconds, iterations = time_to_reach(scipy_wiener(survey), exact.field, ERROR)
        reached = f"{exact.report.iterations}" if exact.report.converged else "not reached"
        note = (
            f"{result.report.iterations} iterations against {iterations}; error "
            f"{relative_error(result.field, exact.field):.0e}; to 10⁻¹⁰: {reached}"
        )
        yield Row(f"{name}, {cells}³", our_time, "s", "SciPy's CG", seconds, note=note)

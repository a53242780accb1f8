"""The cost of redshift space

The survey of Jasche et al. (2010, §8.1), solved by the Wiener filter to a field error of 10⁻⁴, with
the response that `--rsd` makes and without. Both times are CPU time on one thread, of the whole
call, and ours includes making the response. The target is five times the plain solve.
"""

import time
from collections.abc import Iterator

import fieldwright as fw
from fieldwright.surveys.mock import MockSurvey, mock_survey
from measure import Row
from surveys import ERROR


def solve(survey: MockSurvey, dispersion: float | None) -> tuple[float, int]:
    """The seconds and the iterations; without a dispersion, of the plain filter."""
    start, response = time.process_time(), None
    grid = fw.Grid(survey.space.shape, survey.space.box, survey.space.origin)
    if dispersion is not None:
        response = fw.responses.RedshiftSpace(
            grid, 0.5, dispersion=dispersion, selection=survey.expected
        )
    observed = fw.Poisson(survey.counts, survey.expected, response)
    result = fw.wiener_filter(grid, observed, survey.power, tol=ERROR, threads=1)
    return time.process_time() - start, result.report.iterations


def compare(cells: int, rounds: int) -> Iterator[Row]:
    survey, dispersions = mock_survey(cells, seed=0), (None, 0, 300)
    runs = [[solve(survey, each) for each in dispersions] for _ in range(rounds)]
    (plain, steps), *others = map(min, zip(*runs, strict=True))
    for dispersion, (seconds, iterations) in zip(dispersions[1:], others, strict=True):
        yield Row(
            f"{cells}³, dispersion {dispersion} km/s",
            seconds / plain,
            "× plain",
            most=5,
            note=f"{seconds:.2f} s against {plain:.2f} s; {iterations} iterations against {steps}",
        )


def measure(quick: bool) -> Iterator[Row]:
    yield from compare(128, 3)
    if not quick:
        yield from compare(256, 2)

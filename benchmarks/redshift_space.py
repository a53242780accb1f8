"""The cost of redshift space

The Wiener filter to a field error of 10⁻⁴, with the response that `--rsd` makes and without: of the
survey of Jasche et al. (2010, §8.1), and of 2M++, whose cells are small and well measured. Both
times are CPU time on one thread, of the whole call, which includes making the response.
"""

import time
from collections.abc import Iterator

import fieldwright as fw
import numpy as np
from fieldwright.surveys.mock import MockSurvey, mock_survey
from measure import SHARED_DATA, Row
from surveys import ERROR

CATALOGUE = SHARED_DATA / "galaxies/2MPP.txt"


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


def bright_2mpp() -> MockSurvey:
    _, ra, dec, z, magnitude, *_ = np.loadtxt(CATALOGUE, unpack=True)
    rows = (each[magnitude <= 11.5] for each in (np.degrees(ra), np.degrees(dec), z))
    survey, power = fw.surveys.bin_galaxies(*rows), fw.surveys.eisenstein_hu()
    return MockSurvey(survey.space, power, np.empty(0), survey.counts, survey.expected)


def compare(name: str, survey: MockSurvey, rounds: int) -> Iterator[Row]:
    dispersions = None, 0, 300
    runs = [[solve(survey, each) for each in dispersions] for _ in range(rounds)]
    (plain, steps), *others = map(min, zip(*runs, strict=True))
    for dispersion, (seconds, iterations) in zip(dispersions[1:], others, strict=True):
        yield Row(
            f"{name}, dispersion {dispersion} km/s",
            seconds / plain,
            "× plain",
            note=f"{seconds:.2f} s against {plain:.2f} s; {iterations} iterations against {steps}",
        )


def measure(quick: bool) -> Iterator[Row]:
    yield from compare("128³", mock_survey(128, seed=0), 2)
    if CATALOGUE.exists():
        yield from compare("2M++, 128³", bright_2mpp(), 2)
    if not quick:
        yield from compare("256³", mock_survey(256, seed=0), 1)

"""Size, threads and memory

The surveys as above. Growth is scaled to exactly ten times the cells. "Fields" are the rise of the
peak resident memory over the inputs, result included, in float64 arrays of the grid's size; GB are
those of the whole process. The dense solve is `numpy.linalg.solve` alone, on a ready matrix.

In the rows with "ten times", a problem grows tenfold at the same resolution and noise, and the
samplers take as many steps. `python benchmarks/scaling.py` runs those alone.
"""

import dataclasses
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import fieldwright as fw
import growing
import numpy as np
import report as tables
from fieldwright import _core
from fieldwright.surveys.mock import MockSurvey, lognormal_survey, mock_survey
from measure import Row, counts_cpu, in_new_process, median_time, median_times, with_memory
from surveys import whole_call

METHODS = {"Wiener filter": fw.wiener_filter, "Poisson–lognormal maximum": fw.poisson_filter}


def iteration_time(survey: MockSurvey, repeats: int) -> float:
    """Of the Wiener filter: the difference between two runs that are cut short."""

    def cut_at(iterations: int) -> float:
        run = partial(whole_call, fw.wiener_filter, survey, 1e-12, max_iterations=iterations)
        return median_time(run, repeats)

    with warnings.catch_warnings(action="ignore", category=fw.FieldwrightWarning):
        return (cut_at(11) - cut_at(1)) / 10


def survey_for(method: Callable, cells: int) -> MockSurvey:
    wiener = method is fw.wiener_filter
    survey = mock_survey(cells, 0) if wiener else lognormal_survey(cells, 0, depth=170.0)
    return dataclasses.replace(survey, truth=np.empty(0))


def footprint(name: str, cells: int, floor: float = 0) -> tuple[fw.Report, int, int, float]:
    """The report, the rise of the memory and its peak, and the time of an iteration."""
    survey = survey_for(METHODS[name], cells)
    np.maximum(survey.expected, floor, out=survey.expected)
    report, before, peak = with_memory(lambda: whole_call(METHODS[name], survey).report)
    timed = METHODS[name] is fw.wiener_filter and not floor
    repeats = 1 if cells > 256 else 4
    return report, peak - before, peak, iteration_time(survey, repeats) if timed else np.nan


def hundred_pixels() -> Row:
    grid, rng = fw.Grid(100), np.random.default_rng(0)

    def power(k: np.ndarray) -> np.ndarray:
        return 0.1 * (1 + (k / 20) ** 2) ** -2

    data = fw.draw_field(grid, power, seed=0) + rng.normal(0, 0.3, 100)
    data[30:50] = np.nan
    dense = partial(np.linalg.solve, rng.normal(size=(100, 100)), np.ones(100))
    ours, theirs = median_times(
        [lambda: fw.wiener_filter(fw.Grid(100), fw.Gaussian(data, 0.09), power), dense], 2000
    )
    return Row("100 pixels, whole call", 1e6 * ours, "µs", "dense solve", 1e6 * theirs)


def two_threads(cells: int) -> Iterator[Row]:
    for name, method in METHODS.items() if _core.thread_count(0) > 1 and not counts_cpu() else ():
        run = partial(whole_call, method, survey_for(method, cells))
        rounds = 6 if method is fw.wiener_filter else 3
        one, two = median_times([partial(run, threads=threads) for threads in (1, 2)], rounds)
        yield Row(f"{name}, {cells}³, two threads", two, "s", "one thread", one)


def memory_row(case: str, cells: int, found: tuple[fw.Report, int, int, float]) -> Row:
    report, rise, peak, _ = found
    note = f"{rise / (8 * cells**3):.1f} fields; {report.time:.1f} s"
    note += "" if report.converged else "; not converged"
    return Row(f"{case}, {cells}³", peak / 1e9, "GB", note=note)


def tenfold(rounds: int, only: str = "") -> Iterator[Row]:
    for case, (make, sizes) in growing.CASES.items():
        if re.search(only, case):
            with warnings.catch_warnings(action="ignore", category=fw.FieldwrightWarning):
                (few, small), (many, large) = map(make, sizes)
                small()  # loads what it needs
                # Ten of the small, which alone may take less than a tick of the CPU's clock.
                often = partial(lambda call: [call() for _ in range(10)], small)
                times = median_times([often, large], rounds) / [10, 1]
            ratio = (times[1] / times[0]) ** (1 / np.log10(many / few))
            note = f"{times[0]:.2g} s for {few:,}, and {times[1]:.2g} s for {many:,}"
            yield Row(f"{case}, ten times", ratio, "×", note=note)


def measure(quick: bool) -> Iterator[Row]:
    yield hundred_pixels()
    yield from tenfold(1 if quick else 3)
    yield from two_threads(128 if quick else 256)
    wiener, poisson = METHODS
    for sizes in ((60, 128),) if quick else ((120, 256), (240, 512)):
        small, large = (in_new_process(footprint, wiener, cells) for cells in sizes)
        per_decade, case = 10 * (sizes[0] / sizes[1]) ** 3, "From {}³ to {}³".format(*sizes)
        yield Row(f"{case}: time of an iteration", per_decade * large[3] / small[3], "×")
        yield Row(f"{case}: memory", per_decade * large[1] / small[1], "×")
        yield memory_row(wiener, sizes[1], large)
    cells = 128 if quick else 256
    yield memory_row(f"{wiener}, all seen", cells, in_new_process(footprint, wiener, cells, 0.01))
    for size in (cells,) if quick else (cells, 512):
        yield memory_row(poisson, size, in_new_process(footprint, poisson, size))


if __name__ == "__main__":
    print(tables.table(list(tenfold(3, *sys.argv[1:]))))

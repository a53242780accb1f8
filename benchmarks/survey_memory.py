"""The memory that a Wiener solve adds to its inputs, in float64 fields, result included (Linux)."""

import argparse
from functools import partial

import fieldwright as fw
import machine
import numpy as np
from fieldwright.surveys.mock import MockSurvey, mock_survey
from measure import with_memory


def solve(survey: MockSurvey, expected: np.ndarray) -> fw.Report:
    grid = fw.Grid(survey.space.shape, survey.space.box)
    return fw.wiener_filter(
        grid, fw.Poisson(survey.counts, expected), survey.power, tol=1e-4
    ).report


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=256)
    survey = mock_survey(parser.parse_args().cells, seed=0)
    print(machine.describe())
    for name, expected in (
        ("a quarter seen", survey.expected),
        ("every cell seen", np.maximum(survey.expected, 0.01)),
    ):
        report, before, peak = with_memory(partial(solve, survey, expected))
        fields = (peak - before) / (8 * survey.space.size)
        print(
            f"{name:16} {fields:4.1f} fields, {report.iterations} iterations, {report.time:.2f} s"
        )


if __name__ == "__main__":
    main()

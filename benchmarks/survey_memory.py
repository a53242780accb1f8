"""The memory that a Wiener solve adds to its inputs, in float64 fields, result included (Linux)."""

import argparse
from pathlib import Path

import fieldwright as fw
import machine
import numpy as np
from fieldwright.surveys.mock import mock_survey


def resident_bytes(counter: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(counter))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=256)
    survey = mock_survey(parser.parse_args().cells, seed=0)
    print(machine.describe())
    for name, expected in (
        ("a quarter seen", survey.expected),
        ("every cell seen", np.maximum(survey.expected, 0.01)),
    ):
        Path("/proc/self/clear_refs").write_text("5")  # resets the peak
        before = resident_bytes("VmRSS")
        grid = fw.Grid(survey.space.shape, survey.space.box)
        observed = fw.Poisson(survey.counts, expected)
        report = fw.wiener_filter(grid, observed, survey.power, tol=1e-4).report
        fields = (resident_bytes("VmHWM") - before) / (8 * grid.size)
        print(
            f"{name:16} {fields:4.1f} fields, {report.iterations} iterations, {report.time:.2f} s"
        )
        del grid


if __name__ == "__main__":
    main()

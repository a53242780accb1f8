"""Time and memory beside another release: against_release.py OTHER_PYTHON [CASE ...]

The other release is installed in an environment of its own. Each case runs in a new process of
each environment in turn, and the median of several rounds counts. The time is the user time of one
thread: that of page faults varies too much on a virtual machine. The memory is the peak above what
the inputs take.
"""

import argparse
import json
import resource
import subprocess
import sys
import warnings
from collections.abc import Callable
from functools import partial

import fieldwright as fw
import numpy as np
from fieldwright.responses import Beam, Interferometer
from fieldwright.surveys.mock import mock_survey
from measure import with_memory

Call = Callable[..., fw.Reconstruction]


def power(k: np.ndarray) -> np.ndarray:
    return 60 / (1 + (k / 0.2) ** 2) ** 2


def survey(method: Call, cells: int, **options: object) -> Call:
    mock = mock_survey(cells, seed=1)
    observed = fw.Poisson(mock.counts, mock.expected)
    return partial(method, mock.space, observed, mock.power, **options)


def sky() -> Call:
    sphere, spectrum = fw.Sphere(128, 256), 1 / (1 + np.arange(257.0)) ** 2
    data = fw.draw_field(sphere, spectrum, seed=2)
    data += 0.1 * np.random.default_rng(2).normal(size=data.shape)
    data[2 * data.size // 5 : 3 * data.size // 5] = np.nan
    return partial(fw.wiener_filter, sphere, fw.Gaussian(data, 0.01), spectrum)


def image(method: Call, cells: int, seen: str, **options: object) -> Call:
    grid, random = fw.Grid((cells, cells), float(cells)), np.random.default_rng(2)
    field = fw.draw_field(grid, power, seed=2)
    if seen != "linear":
        field = np.exp(field)
    if seen == "photons":
        blur = Beam(grid, 3.0)
        counts = random.poisson(1 + 8 * (blur @ field.ravel()).reshape(grid.shape))
        return partial(method, grid, fw.Poisson(counts, 8.0, blur, background=1.0), **options)
    if seen == "visibilities":
        array = Interferometer(grid, *random.normal(0, 0.08, (2, 3000)))
        signal = array @ field.ravel()
        noise = 0.05 * signal.std()
        observed = fw.Gaussian(signal + noise * random.normal(size=signal.shape), noise**2, array)
        return partial(method, grid, observed, **options)
    noise = 0.01 if seen == "precise" else 0.3
    data = field + noise * random.normal(size=field.shape)
    data[cells // 3 : cells // 2] = np.nan
    return partial(method, grid, fw.Gaussian(data, noise**2), **options)


CASES: dict[str, Callable[[], Call]] = {
    "wiener, survey": lambda: survey(fw.wiener_filter, 160),
    "wiener, draws": lambda: survey(fw.wiener_filter, 96, samples=20),
    "wiener, sky": sky,
    "maximum": lambda: survey(fw.poisson_filter, 128),
    "maximum, draws": lambda: survey(fw.poisson_filter, 64, samples=20),
    "maximum, bias of k": lambda: survey(fw.poisson_filter, 64, bias=lambda k: 1 + k),
    "hamiltonian": lambda: survey(fw.poisson_sample, 32, steps=200, samples=0),
    "gibbs": lambda: survey(fw.gibbs_sample, 32, steps=200),
    "critical": lambda: image(fw.critical_filter, 384, "linear"),
    "critical, log-normal": lambda: image(fw.critical_filter, 128, "cells", lognormal=True),
    "non-linear": lambda: image(fw.nonlinear_filter, 256, "cells"),
    "non-linear, precise": lambda: image(fw.nonlinear_filter, 128, "precise"),
    "non-linear, photons": lambda: image(fw.nonlinear_filter, 128, "photons"),
    "non-linear, visibilities": lambda: image(fw.nonlinear_filter, 64, "visibilities"),
}


def measure_here(name: str) -> None:
    warnings.simplefilter("ignore")
    call = partial(CASES[name](), seed=1, threads=1)
    start = resource.getrusage(resource.RUSAGE_SELF).ru_utime
    result, before, peak = with_memory(call)
    costs = (
        resource.getrusage(resource.RUSAGE_SELF).ru_utime - start,
        (peak - before) / 2**20,
        result.report.transforms,
    )
    print(json.dumps(costs))


def measure_in(python: str, name: str) -> list[float]:
    command = [python, __file__, "--here", python, name]
    costs: list[float] = json.loads(
        subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    )
    return costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="that of the other release's environment")
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.here:
        return measure_here(*options.cases)
    print("| Case | Seconds | Other | MiB | Other | Transforms | Other |\n" + "|---" * 7 + "|")
    for name in options.cases:
        pythons = sys.executable, options.python
        rounds = [[measure_in(python, name) for python in pythons] for _ in range(options.rounds)]
        cells = " | ".join(f"{value:.4g}" for value in np.median(rounds, axis=0).T.ravel())
        print(f"| {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()

"""`threads` wins over the environment, and no value there breaks a run, from Python or from C."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

CORES = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
pytestmark = pytest.mark.skipif(CORES < 2, reason="it needs two cores, and Linux's /proc")

# The variables are read once, so each environment is tried in a fork of a process that has not yet
# computed. A line tells how many threads took part in a draw, and a checksum of it.
PROGRAM = """
import glob, json, os, sys, zlib
import c_library as c, fieldwright as fw, numpy as np

def running_times():
    files = glob.glob("/proc/self/task/*/schedstat")
    return {name: int(open(name).read().split()[0]) for name in files}

def draw(threads):
    grid = fw.Grid((512, 512))
    if sys.argv[1] == "python":
        return fw.draw_field(grid, 1.0, seed=1, threads=threads or None)
    field, options = np.empty(grid.size), c.struct("fw_options", threads=threads)
    c.call("fw_prior_draw", c.prior(grid, np.ones_like), 1, field, field.size, options)
    return field

for variables, threads in json.loads(sys.argv[2]):
    if os.fork() == 0:
        os.environ.update(variables)
        draw(threads)
        before = running_times()
        fields = [draw(threads) for _ in range(4)]
        busy = sum(time - before.get(task, 0) > 0 for task, time in running_times().items())
        print(busy, zlib.crc32(fields[0]), flush=True)
        os._exit(0)
    assert os.wait()[1] == 0, variables
"""
VARIABLES = ("OMP_NUM_THREADS", "DUCC0_NUM_THREADS", "SLURM_CPUS_PER_TASK")
UNUSABLE = ["", " ", "0", "-3", "many", "1.5", "1x", ",1", "9" * 30]


def run(*arguments, **variables):
    clean = {name: value for name, value in os.environ.items() if name not in VARIABLES}
    clean |= {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(Path(__file__).parent)}
    command = [sys.executable, "-c", *arguments]
    done = subprocess.run(command, env=clean | variables, text=True, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def busy_threads(language, cases):
    lines = [line.split() for line in run(PROGRAM, language, json.dumps(cases)).splitlines()]
    assert len({checksum for _, checksum in lines}) == 1
    return [int(busy) for busy, _ in lines]


@pytest.mark.parametrize("language", ["python", "c"])
def test_the_threads_that_are_asked_for_run(language):
    cases = [({name: "1"}, 2) for name in VARIABLES] + [({name: "2"}, 1) for name in VARIABLES]
    assert busy_threads(language, cases) == [2, 2, 2, 1, 1, 1]


@pytest.mark.parametrize("language", ["python", "c"])
def test_the_environment_gives_the_default_if_it_is_usable(language):
    one = [{"OMP_NUM_THREADS": value} for value in ("1", " 1 ", "1,2")]
    one += [{"DUCC0_NUM_THREADS": "1", "OMP_NUM_THREADS": "2"}]
    one += [{"DUCC0_NUM_THREADS": value, "OMP_NUM_THREADS": "1"} for value in UNUSABLE]
    several = [dict.fromkeys(VARIABLES, value) for value in (*UNUSABLE, "4,2", "1000000")]
    counts = busy_threads(language, [(variables, 0) for variables in one + several])
    assert counts[: len(one)] == [1] * len(one)
    assert all(1 < count <= CORES for count in counts[len(one) :])


@pytest.mark.parametrize("value", ["", "many"])
def test_a_process_that_starts_with_such_a_value_runs_on_all_cores(value):
    program = """
import fieldwright as fw, numpy as np
result = fw.wiener_filter(fw.Grid(64), fw.Gaussian(np.ones(64), 1.0), 1.0)
print(result.report.settings["threads"])
"""
    assert int(run(program, **dict.fromkeys(VARIABLES, value))) == CORES

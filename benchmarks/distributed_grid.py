"""One grid over MPI ranks

The surveys as above, at 256³, as whole calls from the making of the grid on. The ranks and the one
process run in turn on one machine, and the time is that of the slowest rank,
after a first call that is cut short. Memory is the rise of
the peak resident size from before the data are read, on the rank where it is largest. The bytes
are those that all ranks together send in the call, over its number of iterations.
"""

import gc
import json
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import fieldwright as fw
import numpy as np
from measure import Row, medians, with_memory
from scaling import METHODS, survey_for
from surveys import ERROR


def read_slab(path: Path, grid: fw.Grid) -> np.ndarray:
    """Without a memory map, whose pages would count."""
    plane = grid.size // grid.shape[0]
    first, count = grid.local.start * plane, (grid.local.stop - grid.local.start) * plane
    return np.fromfile(path, count=count, offset=8 * first).reshape(-1, *grid.shape[1:])


def work(folder: str, name: str, threads: str, distributed: str) -> None:
    """One call, on each rank or in a process of its own."""
    comm = None
    if int(distributed):
        from mpi4py import MPI

        comm = MPI.COMM_WORLD
    described = np.load(Path(folder, "survey.npz"))
    power = fw.Spectrum(described["k"], described["power"])
    warnings.simplefilter("ignore", fw.FieldwrightWarning)

    def call(**options: int) -> tuple[fw.Report, float]:
        began = time.perf_counter()
        grid = fw.Grid(described["shape"], described["box"], comm=comm)
        seconds = time.perf_counter() - began
        arrays = [read_slab(Path(folder, each), grid) for each in ("counts", "expected")]
        if comm is not None:
            comm.Barrier()
        began = time.perf_counter()
        result = METHODS[name](
            grid, fw.Poisson(*arrays), power, tol=ERROR, threads=int(threads), **options
        )
        return result.report, seconds + time.perf_counter() - began

    # On a virtual machine, the first touch of so much memory can outlast the solve.
    call(max_iterations=1)
    gc.collect()
    (report, seconds), before, peak = with_memory(call)
    costs = [(seconds, peak - before)] if comm is None else comm.gather((seconds, peak - before))
    if costs:
        found = dict(zip(("seconds", "memory"), np.max(costs, axis=0).tolist(), strict=True))
        print(json.dumps(found | {"iterations": report.iterations} | report.settings))


def launch(folder: str, name: str, ranks: int, threads: int = 1) -> dict:
    """No ranks stands for a process without MPI."""
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    arguments = map(str, (__file__, folder, name, threads, min(ranks, 1)))
    command = [*([mpiexec, "-n", str(ranks)] if ranks else []), sys.executable, *arguments]
    return json.loads(subprocess.check_output(command))


def seconds(folder: str, name: str, ranks: int, threads: int) -> float:
    return launch(folder, name, ranks, threads)["seconds"]


def store(folder: str, name: str, cells: int) -> None:
    survey = survey_for(METHODS[name], cells)
    survey.counts.tofile(Path(folder, "counts"))
    survey.expected.tofile(Path(folder, "expected"))
    grid, power = survey.space, survey.power
    np.savez(Path(folder, "survey"), shape=grid.shape, box=grid.box, k=power.k, power=power.power)


def traffic(name: str, found: dict, cells: int) -> Row:
    sent, exchanges = (found[key] / found["iterations"] for key in ("bytes_sent", "exchanges"))
    note = f"{sent / cells**3:.1f} bytes for each cell, in {exchanges:.0f} exchanges"
    return Row(f"{name}, an iteration on {found['ranks']} ranks", sent / 1e6, "MB", note=note)


def measure(quick: bool) -> Iterator[Row]:
    cells = 64 if quick else 256
    for name in METHODS:
        with tempfile.TemporaryDirectory() as folder:
            store(folder, name, cells)
            runs = [partial(seconds, folder, name, *split) for split in ((2, 1), (0, 2))]
            ours, theirs = medians(runs, 1 if quick else 5)
            yield Row(f"{name}, 2 ranks of 1 thread", ours, "s", "1 process of 2 threads", theirs)
            four, one = launch(folder, name, 4), launch(folder, name, 0)
            note = f"{four['iterations']} and {one['iterations']} iterations"
            memory = four["memory"] / 1e6, "MB", "1 process", one["memory"] / 1e6, note
            yield Row(f"{name}, each of 4 ranks", *memory)
            yield from (traffic(name, each, cells) for each in (launch(folder, name, 2), four))


if __name__ == "__main__":
    work(*sys.argv[1:])

"""A program in which something goes wrong on rank 1. Its argument says what."""

import os
import resource
import signal
import sys
import threading
import time
from pathlib import Path

import fieldwright as fw
import numpy as np
from mpi4py import MPI
from slab_cases import faint, gaussian, power

comm, fault = MPI.COMM_WORLD, sys.argv[1]
is_faulty = comm.rank == 1
grid = fw.Grid((192, 160, 160) if fault == "memory" else (12, 9, 10), 10.0, comm=comm)
data, options = np.ones(grid._local_shape), {"samples": 10**7, "keep_samples": False, "seed": 1}
if fault == "exit from two grids":
    grid = fw.Grid(grid.shape, grid.box, comm=comm.Dup())


def note_time():
    Path("began").write_text(str(time.time()))


def send_soon(process, number):
    def send():
        note_time()
        os.kill(process, number)

    threading.Timer(0.3, send).start()


if is_faulty:
    note_time()
    if fault == "variance":
        fw.Gaussian(data, -1.0)
    elif fault == "shape":
        data = data[:, 1:]
    elif fault == "memory":
        fw.wiener_filter(fw.Grid(4), fw.Gaussian(np.ones(4), 1.0), power)  # for its imports
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**25, resource.RLIM_INFINITY))
    elif fault == "seed":
        options["seed"] = 2
    elif fault == "power":
        power = faint
    elif fault == "call":
        fw.draw_field(grid, power, seed=1)
    elif fault in ("exit", "exit from two grids"):
        sys.exit(0)
    elif fault == "exit with a status":
        sys.exit("the program's own fault")
    elif fault == "interrupt":
        send_soon(os.getpid(), signal.SIGINT)
    elif fault == "kill":
        send_soon(os.getpid(), signal.SIGKILL)
    elif fault == "own exchange":
        raise LookupError("the program's own fault")
if fault in ("own exchange", "exit with a status"):
    comm.Barrier()
if fault == "interrupt all":
    send_soon(os.getpid(), signal.SIGINT)
if fault == "caught":
    try:
        fw.wiener_filter(grid, fw.Gaussian(data[:, is_faulty:], 1.0), power)
    except ValueError as error:
        outcome = str(error), fw.wiener_filter(grid, gaussian(grid), power).report.converged
    Path(f"outcome {comm.rank}").write_text(repr(outcome))
else:
    fw.wiener_filter(grid, fw.Gaussian(data, 1.0), power, **options)

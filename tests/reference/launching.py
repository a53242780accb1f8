"""Starts programs under a real MPI: that of the test extra, or the one in FIELDWRIGHT_MPIEXEC."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).parents[1]


def mpiexec(ranks):
    own = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    return [*shlex.split(os.environ.get("FIELDWRIGHT_MPIEXEC", own)), "-n", str(ranks)]


def environment():
    """Python then finds the tests' modules."""
    folders = [TESTS / "reference", TESTS / "distributed", os.environ.get("PYTHONPATH", "")]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}


def launch(ranks, *arguments, timeout=600, **options):
    """Runs Python with these arguments on each rank."""
    command = [*mpiexec(ranks), sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=timeout, env=environment(), **options
    )

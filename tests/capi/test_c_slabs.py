"""Programs in C and Fortran solve from their own slabs under MPI, and fail on all ranks or none."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import c_library as c
import fieldwright as fw
import numpy as np
import pytest
from launching import mpiexec
from numpy.testing import assert_allclose, assert_array_equal

HERE = Path(__file__).parent / "mpi"
EXAMPLES = Path(__file__).parents[2] / "examples"
# With another MPI in FIELDWRIGHT_MPIEXEC, name its compiler too.
OWN_MPICC = shutil.which("mpicc", path=Path(sys.executable).parent)
MPICC = os.environ.get("FIELDWRIGHT_MPICC", Path(OWN_MPICC).resolve() if OWN_MPICC else "mpicc")
INCLUDE = f"-I{fw.get_include()}"
STRICT = "-Wall", "-Wextra", "-Wpedantic", "-Werror"
LINKING = f"-L{c.FOLDER}", f"-Wl,-rpath,{c.FOLDER}", "-lfieldwright", "-lm"


def execute(folder, *command):
    done = subprocess.run(
        command, cwd=folder, text=True, capture_output=True, timeout=300, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_on_three_ranks(folder, *inputs):
    execute(folder, MPICC, "-std=c99", *STRICT, INCLUDE, *inputs, *LINKING)
    return execute(folder, *mpiexec(3), "./a.out")


def read_numbers(path):
    rows = map(str.split, path.read_text().splitlines())
    return {name: np.array(values, float) for name, *values in rows}


def test_unequal_slabs_give_the_numbers_of_one_process_and_of_python(tmp_path):
    run_on_three_ranks(tmp_path, HERE / "numbers.c")
    parts = [read_numbers(tmp_path / f"slabs.{rank}") for rank in range(3)]
    assert [part["mean*"].size for part in parts] == [150, 0, 60]
    found = {}
    for name, whole in read_numbers(tmp_path / "whole.0").items():
        if name.endswith("*"):
            found[name] = np.concatenate([part[name] for part in parts])
        else:
            found[name] = parts[0][name]
            assert_array_equal([part[name] for part in parts], [found[name]] * 3, name)
        assert_allclose(found[name], whole, rtol=0, atol=1e-7, err_msg=name)

    def power(k):
        return 0.5 / (1 + k**2)

    grid = fw.Grid((7, 6, 5), (7.0, 8.0, 4.0))
    place = np.arange(grid.size).reshape(grid.shape)
    data = fw.draw_field(grid, power, seed=1) + 0.8 * np.sin(place**2)
    data[place % 7 == 3] = np.nan
    observed = fw.Gaussian(data, 0.25 * np.where(place < 150, 1 + place % 3, 1))
    result = fw.wiener_filter(grid, observed, power, samples=2, seed=7, tol=1e-9)
    assert_allclose(found["prior*"], fw.draw_field(grid, power, seed=2).ravel(), atol=1e-14)
    assert_allclose(found["mean*"], result.field.ravel(), rtol=0, atol=1e-8)
    assert_allclose(found["draw*"], result.samples[1].ravel(), rtol=0, atol=1e-8)


OUTCOMES = {
    "planes": ("INVALID_ARGUMENT", "must add up"),
    "no shape": ("INVALID_ARGUMENT", "On rank 1: shape must not be NULL"),
    "shape": ("INVALID_ARGUMENT", "shape or box differs"),
    "memory": ("OUT_OF_MEMORY", "On rank 1: The grid needs"),
    "no communicator": ("INVALID_ARGUMENT", "intracommunicator"),
    "variance": ("INVALID_ARGUMENT", "On rank 2: "),
    "no values": ("INVALID_ARGUMENT", "On rank 2: values must not be NULL"),
    "likelihood": ("INVALID_ARGUMENT", "likelihood differs"),
    "beam": ("INVALID_ARGUMENT", "beam differs"),
    "tol": ("INVALID_ARGUMENT", "tol differs"),
    "no place": ("INVALID_ARGUMENT", "On rank 1: The place for the new handle"),
    "length": ("INVALID_ARGUMENT", "On rank 2: field must have 60 values, not 61"),
    "seed": ("INVALID_ARGUMENT", "seed differs"),
    "number": ("INVALID_ARGUMENT", "number differs"),
    "function": ("INVALID_ARGUMENT", "The function that is called differs"),
    "cancel": ("CANCELLED", "On rank 1: The progress callback"),
    "afterwards": ("OK", ""),
    "limit": ("NOT_CONVERGED", "reached its limit"),
    "warmup": ("INVALID_ARGUMENT", "warmup differs"),
    "no field": ("INVALID_ARGUMENT", "On rank 2: field is NULL"),
    "cancelled step": ("CANCELLED", "On rank 1: The progress callback"),
    "link": ("INVALID_ARGUMENT", "link differs"),
}


def test_a_failure_on_one_rank_gives_all_the_same_status_and_message(tmp_path):
    run_on_three_ranks(tmp_path, HERE / "failures.c")
    first, *others = ((tmp_path / f"failures.{rank}").read_text() for rank in range(3))
    assert others == [first, first]
    rows = [line.split("|", 2) for line in first.splitlines()]
    assert [name for name, _, _ in rows] == list(OUTCOMES)
    for name, status, message in rows:
        assert int(status) == c.CONSTANTS[f"FW_{OUTCOMES[name][0]}"], (name, message)
        assert OUTCOMES[name][1] in message, name


def test_the_c_example_runs_and_its_header_is_cpp_too(tmp_path):
    assert run_on_three_ranks(tmp_path, EXAMPLES / "c/slabs.c").count("residual") == 3
    glue = c.HEADER.with_name("fieldwright_mpi_glue.c")
    as_cpp = "-x", "c++", "-std=c++11", "-DOMPI_SKIP_MPICXX"
    execute(tmp_path, MPICC, *as_cpp, *STRICT, "-fsyntax-only", glue)


def test_the_fortran_example_runs(tmp_path):
    if shutil.which("gfortran") is None and not os.environ.get("CI"):
        pytest.skip("gfortran is not installed")
    modules = [c.HEADER.with_name(f"fieldwright{part}.f90") for part in ("", "_mpi")]
    sources = *modules, HERE / "mpi_f08.f90", EXAMPLES / "fortran/slabs.f90"
    flags = "-std=f2018", "-Wall", "-Werror", "-fcheck=all", "-ffpe-trap=invalid,zero,overflow"
    execute(tmp_path, "gfortran", "-c", *flags, *sources)
    in_c = c.HEADER.with_name("fieldwright_mpi_glue.c"), HERE / "mpi_f08_calls.c"
    printed = run_on_three_ranks(tmp_path, *in_c, *tmp_path.glob("*.o"), "-lgfortran")
    assert printed.count("residual") == 3
    assert "rank 0: 0 planes" in printed

"""A catalogue in shares gives what it gives on one process."""

import pickle
import shutil
import sys

import catalogue_cases
import numpy as np
import pytest
from catalogue_cases import BAD_LINE, CASES, TOL
from fieldwright.run.checkpoints import run_folder
from launching import launch

QUICK = [
    "plain",
    "randoms",
    "bad_row",
    "formats",
    "statistics",
    "boxes",
    "few_planes",
    "empty_slab",
]

REFUSALS = {
    "whole": "Several ranks have the same galaxies",
    "map": "completeness differs between the ranks",
    "cells": "on rank 0. Give all ranks the same",
    "file": "on rank 0. Give all ranks the same",
    "velocity": "velocity does not work on a distributed grid",
    "--rsd": "error: --rsd with a radial line of sight does not work on a distributed grid",
    "--velocities": "error: --velocities does not work on a distributed grid",
    "format": "FITS does not work on a distributed grid",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    catalogue_cases.write_files(made := tmp_path_factory.mktemp("catalogues"))
    return made


def on_ranks(ranks, folder, names):
    done = launch(ranks, catalogue_cases.__file__, *names, cwd=folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return pickle.loads((folder / "found").read_bytes())


@pytest.fixture(scope="module")
def on_three(folder):
    return on_ranks(3, folder, [*QUICK, "refusals"])


def tolerance(key):
    """Of the relative L2 difference. Only sums of weights depend on their order."""
    if key.startswith(("rows", "counts")):
        return 0
    return 10 * TOL if key.startswith(("field", "std", "samples", "spectrum")) else 1e-9


def compare(name, found, folder, monkeypatch):
    assert not isinstance(found, str), found
    monkeypatch.chdir(folder)
    expected = catalogue_cases.solve(name, None)
    assert ("printed" in expected) == (name == "bad_row"), expected["printed"]
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        if not isinstance(value, np.ndarray):
            assert found[key] == value, (name, key)
            continue
        assert np.array_equal(np.isnan(found[key]), np.isnan(value)), (name, key)
        error, size = (np.linalg.norm(np.nan_to_num(x)) for x in (found[key] - value, value))
        assert error <= tolerance(key) * size, (name, key, error / size)


@pytest.mark.parametrize("name", QUICK)
def test_three_ranks_give_what_one_process_does(name, on_three, folder, monkeypatch):
    compare(name, on_three[name], folder, monkeypatch)


def test_a_bad_row_in_one_share_ends_all_ranks_with_one_message(on_three):
    found = on_three["bad_row"]
    assert found["code"] == 2
    assert found["printed"].startswith(f"error: bad.csv, line {BAD_LINE}: 'oops'")
    assert found["printed"].count("\n") == 1


def test_what_cannot_be_distributed_is_refused(on_three):
    found = on_three["refusals"]
    assert not isinstance(found, str), found
    for name, message in REFUSALS.items():
        assert message in found[name]


def test_without_mpi4py_the_option_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    code, printed = run("galaxies", "missing.csv", "--out", "a.h5", "--distribute")
    assert code == 2
    assert "--distribute needs MPI" in printed
    assert "extra 'mpi'" in printed


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 5])
def test_all_kinds_of_catalogue(ranks, folder, monkeypatch):
    names = [name for name in CASES if ranks > 1 or name in ("plain", "randoms")]
    for name, found in on_ranks(ranks, folder, names).items():
        compare(name, found, folder, monkeypatch)


@pytest.mark.slow
def test_one_process_extends_the_chain_of_three_ranks(tmp_path, monkeypatch):
    catalogue_cases.write_files(tmp_path)
    on_ranks(3, tmp_path, ["resumed"])
    monkeypatch.chdir(tmp_path)
    straight = catalogue_cases.resumed(None, steps=6)
    shutil.rmtree(folder := run_folder(tmp_path / "resumed-None.h5"))
    run_folder(tmp_path / "resumed-3.h5").rename(folder)
    assert any(folder.glob("*/checkpoint.h5"))
    extended = catalogue_cases.resumed(None, steps=6)
    assert "printed" not in extended, extended
    np.testing.assert_allclose(extended["field"], straight["field"], atol=100 * TOL)

"""On any number of ranks, a method gives what one process does, and one seed the same draws."""

import functools
import pickle

import dense
import numpy as np
import pytest
import slab_cases
from launching import launch
from slab_cases import CASES, TOL

# With three ranks the limit on a message is so low that most go in several rounds.
LARGEST_MESSAGE = {1: 2**30, 2: 2**30, 3: 2**14, 5: 2**30}

# Each exchange is slow where ranks outnumber cores, so the other cases on so many are `slow`.
QUICK = {
    3: [
        "wiener_of_precise_cells 13x10x9",
        "wiener_in_single_precision 171x200",
        "wiener_behind_filters 9x14",
        "poisson_of_cells 7x9x10",
        "poisson_in_single_precision 33x31x34",
        "hamiltonian 5x40",
    ],
    5: [
        "wiener_of_cells 2x3",
        "wiener_of_precise_cells 3x12x7",
        "wiener_in_single_precision 33x31x34",
        "wiener_of_two_kinds_with_padding 3x8x5",
        "wiener_behind_filters 6x2x4",
        "wiener_in_redshift_space 3x8x5",
        "poisson_of_cells 3x8x5",
        "poisson_of_cells 6x2x4",
        "gibbs 6x2x4",
        "hamiltonian 3x8x5",
    ],
}


@functools.cache
def alone(name):
    return slab_cases.solve(name, None)


def tolerance(name, key):
    """Of the relative L2 difference."""
    if name.startswith("fields"):
        return 1e-12
    if key.startswith("fit"):  # the check solves its mocks to 5%, and keeps residuals as floats
        return 1e-5 if key == "fit residuals*" and name.startswith("wiener_of") else 0.05
    if name.startswith("hamiltonian"):  # it starts from a maximum that is found to 1e-4
        return 1e-4
    return 1e-4 if "std" in key else 10 * TOL  # the map of std is fitted in single precision


def differences(name, found):
    if isinstance(found, str):
        yield found
        return
    expected = alone(name)
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        if key == "system":  # only one process solves for few data on their own side
            assert found[key] == value.replace("data", "modes")
        elif key == "iterations":
            if expected.get("system") != "data" and abs(found[key] - value) > 2 + value / 4:
                yield f"{found[key]} iterations for {value}"
        elif isinstance(value, str | bool):
            if found[key] != value:
                yield f"{key} is {found[key]!r}, not {value!r}"
        else:
            assert np.array_equal(np.isnan(found[key]), np.isnan(value)), (name, key)
            error, size = (np.linalg.norm(np.nan_to_num(x)) for x in (found[key] - value, value))
            if not error <= tolerance(name, key) * size:
                yield f"{key} is off by {error / size:.1e}"


def solved_on(ranks, names, folder):
    done = launch(ranks, slab_cases.__file__, folder / "found", LARGEST_MESSAGE[ranks], *names)
    assert done.returncode == 0, done.stdout + done.stderr
    found = pickle.loads((folder / "found").read_bytes())
    assert list(found) == names
    return found


def compare(ranks, names, folder):
    found = solved_on(ranks, names, folder)
    faults = [f"{name}: {each}" for name in names for each in differences(name, found[name])]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("ranks", [1, 2])
def test_few_ranks_give_the_result_of_one_process(ranks, tmp_path):
    compare(ranks, list(CASES), tmp_path)


@pytest.mark.parametrize("ranks", QUICK)
def test_more_ranks_give_the_result_of_one_process(ranks, tmp_path):
    compare(ranks, [name for name in CASES if name.startswith("fields")] + QUICK[ranks], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", QUICK)
@pytest.mark.parametrize("method", ["wiener", "poisson", "gibbs", "hamiltonian"])
def test_more_ranks_give_the_result_of_one_process_in_all_cases(method, ranks, tmp_path):
    compare(ranks, [name for name in CASES if name.startswith(method)], tmp_path)


def test_the_mean_is_that_of_dense_algebra(tmp_path):
    grid, name = slab_cases.grid_of((7, 9, 10), None), "wiener_of_cells 7x9x10"
    observed = slab_cases.gaussian(grid)
    mean, _ = dense.pointwise_posterior(grid, slab_cases.power, observed.data, observed.variance)
    found = solved_on(2, [name], tmp_path)[name]["field*"]
    assert dense.relative_error(found.ravel(), mean.ravel()) < 10 * TOL

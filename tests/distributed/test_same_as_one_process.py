"""On any number of ranks, a method gives what one process does, and one seed the same draws."""

import functools
import pickle

import numpy as np
import pytest
import slab_cases
from launching import launch
from slab_cases import CASES, TOL

# With three ranks the limit on a message is so low that most go in several rounds.
LARGEST_MESSAGE = {1: 2**30, 2: 2**30, 3: 2**14, 5: 2**30}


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


@pytest.mark.parametrize("ranks", LARGEST_MESSAGE)
@pytest.mark.parametrize("method", ["fields", "wiener", "poisson", "gibbs", "hamiltonian"])
def test_ranks_give_the_result_of_one_process(method, ranks, tmp_path):
    names, target = [name for name in CASES if name.startswith(method)], tmp_path / "found"
    done = launch(ranks, slab_cases.__file__, target, LARGEST_MESSAGE[ranks], *names)
    assert done.returncode == 0, done.stdout + done.stderr
    found = pickle.loads(target.read_bytes())
    assert list(found) == names
    faults = [f"{name}: {each}" for name in names for each in differences(name, found[name])]
    assert not faults, "\n".join(faults)

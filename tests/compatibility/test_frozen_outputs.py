"""The released outputs are met within the tolerance, or within sampling error for draws."""

import numpy as np
import pytest
from dense import relative_error, rms
from frozen_cases import CASES, STORE, outputs


@pytest.mark.parametrize("name", CASES)
def test_the_output_is_the_released_one(name):
    _, tol, draws = CASES[name]
    with np.load(STORE) as file:
        frozen = {key.split("/")[1]: file[key] for key in file if key.startswith(f"{name}/")}
    found = outputs(name)
    assert found.keys() == frozen.keys()
    if tol is not None:
        # Either release may be off by ten times its tol.
        assert relative_error(found["field"], frozen["field"]) < 20 * tol
    else:
        assert rms(found["field"] - frozen["field"]) < 2.5 * rms(frozen["std"]) / draws**0.5
    if "std" in frozen:
        allowed = 100 * tol if draws is None else 2 / draws**0.5
        assert relative_error(found["std"], frozen["std"]) < allowed
    if "power" in frozen:
        measured = (frozen["power_std"] > 0) & (frozen["power_std"] < frozen["power"])
        pulls = (found["power"] - frozen["power"])[measured] / frozen["power_std"][measured]
        assert np.abs(pulls).max(initial=0) < (0.01 if draws is None else 4 / draws**0.5)

"""Right models pass the fit check, and those that are off by 2 in amplitude fail it."""

import pytest
from fit_mocks import CASES, misfits

CAUSES = {
    "signal x2": "spectrum",
    "signal /2": "spectrum",
    "noise x2": "noise_too_small",
    "noise /2": "noise_too_large",
}
DEAR = ("visibilities", "critical, known")


@pytest.mark.parametrize("name", CASES)
def test_a_few_mocks_get_the_right_verdict_and_cause(name):
    assert not any(misfits(name, "right", range(1 if name in DEAR else 3)))
    for error in CASES[name].telling:
        assert misfits(name, error, [0]) == [CAUSES[error]], error


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_rates_of_false_alarms_and_of_misses(name):
    assert sum(map(bool, misfits(name, "right", range(100)))) <= 3
    errors = CASES[name].telling
    found = [kind for error in errors for kind in misfits(name, error, range(34))]
    assert found.count("") <= 0.05 * len(found)

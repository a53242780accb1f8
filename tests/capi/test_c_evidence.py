"""The evidence through the C interface."""

import c_library as c
import fieldwright as fw
import numpy as np
import pytest
from cases import masked_data, power

SPACE = fw.Grid((9, 14), (9.0, 12.0))


def evidence(observation, link=None, mean=0.0, goal=0.0):
    value, error = np.empty(1), np.empty(1)
    arguments = c.prior(SPACE, power), link, mean, *c.observations(observation), 3, goal, None
    c.call("fw_log_evidence", *arguments, value, error)
    return value[0], error[0]


def test_it_is_pythons_for_a_linear_model():
    data, variance = masked_data(SPACE)
    expected = fw.log_evidence(SPACE, fw.Gaussian(data, variance), power, mean=0.5, seed=3)
    found = evidence(c.observation(data, variance), mean=0.5)
    assert found == pytest.approx((expected.value, expected.error))


def test_it_is_pythons_behind_a_link():
    counts = np.random.default_rng(1).poisson(2.0, SPACE.shape)
    expected = fw.log_evidence(SPACE, fw.Poisson(counts, 2.0), power, "exp", mean=-0.5, seed=3)
    found = evidence(c.observation(counts, [2.0], "FW_POISSON"), b"exp", -0.5)
    assert found == pytest.approx((expected.value, expected.error))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"link": b"log"}, "link"), ({"mean": np.inf}, "mean"), ({"goal": -1.0}, "goal")],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(c.CallError, match=f"FW_INVALID_ARGUMENT.*{message}"):
        evidence(c.observation(*masked_data(SPACE)), **options)

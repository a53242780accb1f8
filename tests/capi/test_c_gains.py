"""Self-calibration through the C interface gives what it gives in Python."""

import contextlib

import c_library as c
import fieldwright as fw
import numpy as np
import pytest
from gain_mocks import draw_gains, jet, noise, tracks
from numpy.testing import assert_allclose

SPACE, SKY = jet(6, 0.4)
U, V, STATIONS, TIMES, SCANS = tracks(4, 2, longest=2e8)
RESPONSE = fw.responses.Interferometer(SPACE, U, V, stations=STATIONS, times=TIMES)
RNG = np.random.default_rng(0)
VIS = draw_gains(RNG, STATIONS, SCANS)[1] * RESPONSE.visibilities(SKY) + noise(RNG, 0.3, U.size)
OBSERVED = fw.Gaussian(VIS, 0.09, RESPONSE)
CALLBACKS = {"response": c.callback(RESPONSE.matvec), "adjoint": c.callback(RESPONSE.rmatvec)}


def model(**changes):
    members = CALLBACKS | {
        "stations": STATIONS.astype(np.int32),
        "intervals": SCANS.astype(np.int32),
        "uv": np.column_stack([U, V]),
        "gain_errors": np.full(4, 0.1),
        "station_count": 4,
    }
    given = c.observation(VIS.view(float), 0.09, **members | changes)
    return c.space(SPACE), b"exp", *c.observations(given)


def search(**members):
    return c.struct("fw_search", resolution=2 * np.pi * np.hypot(U, V).max(), **members)


def test_the_filter_has_pythons_gains():
    wanted = fw.nonlinear_filter(SPACE, OBSERVED, self_calibrate=True, samples=4, seed=3).gains
    handle, table = np.zeros(1, np.uintp), np.empty((2, 4, 4))
    c.call("fw_nonlinear_filter", *model(), search(samples=4, seed=3), None, None, handle)
    c.call("fw_estimate_gains", int(handle[0]), table, table.size)
    c.call("fw_estimate_destroy", int(handle[0]))
    assert_allclose(np.exp(table[..., 0] + 1j * table[..., 1]), wanted.values, atol=1e-6)
    assert_allclose(table[..., 2], wanted.amplitude_std / wanted.amplitude, atol=1e-6)
    assert_allclose(table[..., 3], wanted.phase_std, atol=1e-6)


@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
def test_the_sampler_has_pythons_gains():
    options = {"self_calibrate": True, "steps": 1, "warmup": 20, "chains": 1, "seed": 4}
    wanted = fw.joint_sample(SPACE, OBSERVED, "exp", **options).gains
    joint = c.create("joint", *model(), search(), c.struct("fw_chain", seed=4, warmup=20), None)
    field, table = np.empty(SPACE.shape), np.empty((2, 4, 2))
    for _ in range(21):
        with contextlib.suppress(c.CallError):  # a divergence in the warm-up
            c.call("fw_joint_step", joint, field, None, field.size, None)
    c.call("fw_joint_gains", joint, table, table.size)
    c.call("fw_joint_destroy", joint)
    assert_allclose(np.exp(table[..., 0] + 1j * table[..., 1]), wanted.values, atol=1e-4)


@pytest.mark.parametrize(
    ("function", "changes", "message"),
    [
        ("critical", {}, "Only the non-linear filter and the joint sampler"),
        ("nonlinear", {"station_count": 3}, "two different stations"),
        ("nonlinear", {"intervals": np.full(U.size, -1, np.int32)}, "numbered from 0"),
        ("nonlinear", {"uv": None}, "uv"),
        ("nonlinear", {"gain_errors": np.full(4, np.nan)}, "a share"),
    ],
)
def test_bad_stations_are_refused(function, changes, message):
    with pytest.raises(c.CallError, match=f"FW_INVALID_ARGUMENT.*{message}"):
        c.call(f"fw_{function}_filter", *model(**changes), None, None, None, np.zeros(1, np.uintp))

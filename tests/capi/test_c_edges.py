"""The C interface's edge prior gives Python's numbers."""

import contextlib

import c_library as c
import fieldwright as fw
import numpy as np
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")

GRID = fw.Grid((14, 12), (7.0, 9.0))
DATA = np.random.default_rng(0).normal(1.0 + (np.indices(GRID.shape).sum(axis=0) > 11), 0.2)


def estimate(method, space, link, data, **members):
    handle, given = np.zeros(1, np.uintp), c.observations(c.observation(data, 0.04))
    search = c.struct("fw_search", **members)
    c.call(f"fw_{method}_filter", c.space(space), link.encode(), *given, search, None, None, handle)
    return int(handle[0])


@pytest.mark.parametrize(
    ("link", "scale", "noise"),
    [("identity", None, False), ("exp", 0.2, False), ("softplus", None, "scale")],
)
def test_the_filter_is_pythons(link, scale, noise):
    terms = [fw.Gaussian(DATA, 0.04), fw.Edges(scale)]
    wanted = fw.nonlinear_filter(GRID, terms, link, learn_noise=noise, samples=6, seed=4)
    members = {"has_edge_prior": 1, "edge_scale": scale or 0, "learn_noise": bool(noise)}
    handle = estimate("nonlinear", GRID, link, DATA, samples=6, keep_samples=1, seed=4, **members)
    first, second = np.empty((2, *GRID.shape))
    c.call("fw_estimate_field", handle, first, second, first.size)
    assert_allclose([first, second], [wanted.field, wanted.std], rtol=1e-9)
    c.call("fw_estimate_draw", handle, 5, first, first.size)
    assert_allclose(first, wanted.samples[5], rtol=1e-9)
    k, power = np.empty((2, wanted.spectrum.k.size))
    c.call("fw_estimate_spectrum", handle, k, power, None, k.size)
    assert_allclose(power, wanted.spectrum.power, rtol=1e-9)
    found = np.empty(1)
    c.call("fw_estimate_edge_scale", handle, found)
    assert_allclose(found, wanted.report.settings["edge_scale"])
    if noise:
        c.call("fw_estimate_noise", handle, 0, first, first.size)
        assert_allclose(first, wanted.noise_variance)
    c.call("fw_estimate_destroy", handle)


@pytest.mark.parametrize("scale", [None, 0.3])
def test_the_joint_chain_is_pythons(scale):
    terms = [fw.Gaussian(DATA, 0.04), fw.Edges(scale)]
    wanted = fw.joint_sample(GRID, terms, steps=3, warmup=20, seed=4)
    search = c.struct("fw_search", has_edge_prior=1, edge_scale=scale or 0)
    chain, handle = c.struct("fw_chain", seed=4, number=1, warmup=20), np.zeros(1, np.uintp)
    given = c.space(GRID), b"identity", *c.observations(c.observation(DATA, 0.04))
    c.call("fw_joint_create", *given, search, chain, None, handle)
    field = np.empty(GRID.shape)
    for _ in range(23):
        with contextlib.suppress(c.CallError):  # a divergence in the warm-up
            c.call("fw_joint_step", int(handle[0]), field, None, field.size, None)
    c.call("fw_joint_destroy", int(handle[0]))
    assert_allclose(field, wanted.samples[-1], rtol=1e-9)


@pytest.mark.parametrize(
    ("method", "space", "members", "words"),
    [
        ("critical", GRID, {"has_edge_prior": 1}, "is for fw_nonlinear_filter"),
        ("nonlinear", fw.Sphere(2, 3), {"has_edge_prior": 1}, "needs a grid"),
        ("nonlinear", GRID, {"edge_scale": 1.0}, "set has_edge_prior"),
        ("nonlinear", GRID, {"has_edge_prior": 1, "edge_scale": -1.0}, "must be positive"),
    ],
)
def test_what_cannot_work_is_refused(method, space, members, words):
    with pytest.raises(c.CallError, match=words):
        estimate(method, space, "identity", DATA.ravel()[: space.size], **members)

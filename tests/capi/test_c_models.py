"""Correlated noise, counts behind a response, the Poisson sampler, and shorter structs."""

import ctypes

import c_library as c
import fieldwright as fw
import numpy as np
import pytest
from dense import covariance, posterior, relative_error
from lognormal import most_probable
from numpy.testing import assert_allclose, assert_array_equal

GRID = fw.Grid((6, 5), (3.0, 4.0))
OF_LOG = c.CONSTANTS["FW_POWER_OF_LOG"]


def power(k):
    return 0.3 / (1 + k**2)


def wiener_mean(space, *observations):
    field = np.empty(space.size)
    wiener = c.create("wiener", c.prior(space, power), *observations, None)
    c.call("fw_wiener_mean", wiener, field, field.size, None)
    return field


def maximum(*observations):
    field, prior = np.empty(GRID.size), c.prior(GRID, power)
    c.call("fw_poisson_filter", prior, OF_LOG, *observations, field, None, field.size, None, None)
    return field


def correlated(data, noise, form, **members):
    if form == "matrix":
        members |= {"covariance": noise, "covariance_count": noise.size}
    else:
        members["noise"] = c.callback(noise.dot)
    return c.struct("fw_observation", values=data, value_count=data.size, **members)


def correlated_data(size):
    data = np.random.default_rng(0).normal(0, 0.4, size)
    data[[3, 17]] = np.nan
    return data, 0.05 * 0.6 ** np.abs(np.arange(size) - np.arange(size)[:, None])


@pytest.mark.parametrize("form", ["matrix", "function"])
@pytest.mark.parametrize("space", [GRID, fw.Sphere(2, 4), fw.Grid(1100, 300.0)], ids=str)
def test_correlated_noise_gives_the_dense_posterior(space, form):
    """The largest is too large for a function's matrix to be written out."""
    data, noise = correlated_data(space.size)
    seen = np.isfinite(data)
    response = 1.5 * np.eye(space.size)[seen]
    mean, _ = posterior(covariance(space, power), response, noise[np.ix_(seen, seen)], data[seen])
    assert (
        relative_error(wiener_mean(space, correlated(data, noise, form, bias=1.5), 1), mean) < 1e-5
    )


@pytest.mark.parametrize("form", ["matrix", "function"])
def test_scales_mark_what_correlated_data_are_observed(form):
    data, noise = correlated_data(GRID.size)
    scales = np.where(np.arange(30) < 8, np.inf, 0.07)
    seen = np.isfinite(data + scales)
    inverse = np.linalg.inv(noise[np.ix_(seen, seen)])

    def energy(contrast):
        misfit = (contrast - data)[:, seen]
        return np.sum(misfit @ inverse * misfit, axis=1) / 2

    found = maximum(correlated(data, noise, form, scales=scales, scale_count=30), 1)
    assert relative_error(found, most_probable(covariance(GRID, power), energy)) < 1e-5


def test_a_chain_keeps_nothing_of_the_callers_covariance():
    data, noise = correlated_data(GRID.size)
    edges, found = np.array([0.1, 4, 20]), np.empty((5, 2))
    observed = fw.Gaussian(data.reshape(GRID.shape), noise)
    with pytest.warns(fw.FieldwrightWarning, match="not converged"):
        result = fw.gibbs_sample(GRID, observed, power, steps=5, warmup=0, bins=edges, seed=4)
    chain = c.struct("fw_chain", edges=edges, edge_count=3, seed=4, warmup=0)
    gibbs = c.create(
        "gibbs", c.prior(GRID, power), correlated(data, noise, "matrix"), 1, chain, None
    )
    data[:] = noise[:] = np.nan
    for row in found:
        c.call("fw_gibbs_step", gibbs, row, 2, None, 0, None)
    assert_allclose(found, result.chain.amplitude[0], rtol=1e-9)


def counts_behind_a_response():
    rng = np.random.default_rng(0)
    response, expected = rng.random((20, 30)) ** 6, rng.uniform(1, 4, 20)
    counts = rng.poisson(expected * (response @ rng.lognormal(0, 0.5, 30)))
    functions = {"response": c.callback(response.dot), "adjoint": c.callback(response.T.dot)}
    return (
        fw.Poisson(counts, expected, response),
        c.observation(counts, expected, "FW_POISSON", bias=0.8, **functions),
    )


def test_counts_behind_a_response():
    given, observed = counts_behind_a_response()
    seen, signal = given.expected[:, None] * given.response, covariance(GRID, power)
    usual = seen.sum(axis=1)
    mean, _ = posterior(signal, 0.8 * seen, np.diag(usual), given.counts - usual)
    assert relative_error(wiener_mean(GRID, observed, 1), mean) < 1e-5

    def energy(contrast):
        rates = (1 + 0.8 * contrast) @ seen.T
        return np.sum(rates - given.counts * np.log(rates), axis=1)

    assert relative_error(maximum(observed, 1), most_probable(signal, energy)) < 1e-5


@pytest.mark.filterwarnings("ignore:The chain has not converged")
@pytest.mark.parametrize("space", [GRID, fw.Sphere(2, 4), None], ids=str)
def test_the_sampler_has_the_draws_of_poisson_sample(space):
    if space is None:
        space, (given, observed) = GRID, counts_behind_a_response()
    else:
        given = fw.Poisson(np.random.default_rng(0).poisson(5, space.shape), 5.0)
        observed = c.observation(given.counts, 5.0, "FW_POISSON", bias=0.8)
    options = {"steps": 10, "warmup": 25, "chains": 2, "bias": 0.8, "power_of": "log"}
    result = fw.poisson_sample(space, given, power, seed=9, **options)
    chain, report = c.struct("fw_chain", seed=9, number=1, warmup=25), c.struct("fw_report")
    sampler = c.create("sampler", c.prior(space, power), OF_LOG, observed, 1, chain, None)
    draws, latent = np.empty((35, *space.shape)), np.empty(space.shape)
    for draw in draws:
        c.call("fw_sampler_step", sampler, draw, latent, space.size, report)
    assert_array_equal(draws[25:], result.samples[10:])
    assert_allclose(np.expm1(latent), draws[-1], rtol=1e-12)
    assert report.iterations == result.chain.statistics["leaps"][1, -1]


class FirstObservation(ctypes.Structure):
    """As the first release's header has it."""

    _fields_ = (
        ("size", ctypes.c_size_t),
        ("likelihood", ctypes.c_int64),
        ("values", ctypes.c_void_p),
        ("value_count", ctypes.c_size_t),
        ("scales", ctypes.c_void_p),
        ("scale_count", ctypes.c_size_t),
        ("bias", ctypes.c_double),
        ("beam", ctypes.c_void_p),
        ("shells", ctypes.c_size_t),
        ("response", ctypes.c_void_p),
        ("adjoint", ctypes.c_void_p),
        ("user", ctypes.c_void_p),
    )


def test_an_array_of_the_first_releases_observations_is_read():
    each = counts_behind_a_response()[1], c.observation(np.linspace(-0.3, 0.3, 30), 0.1, bias=2)
    shorter = (FirstObservation * 2)()
    for old, new in zip(shorter, each, strict=True):
        for name, _ in FirstObservation._fields_:
            setattr(old, name, getattr(new, name))
        old.size = ctypes.sizeof(old)
    assert_array_equal(wiener_mean(GRID, shorter, 2), wiener_mean(GRID, *c.observations(*each)))
    assert_array_equal(maximum(shorter, 2), maximum(*c.observations(*each)))

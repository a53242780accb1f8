"""The optimal estimate behind a mask, its uncertainty and its draws, against dense algebra."""

import dense
import fieldwright as fw
import numpy as np
import pytest
from cases import heights, lopsided_mask, patchy_mask
from dense import real_amplitudes, real_harmonics, relative_error, synthesis_matrix
from fieldwright.masks import routes

BAND = fw.masks.band_mask()


def exact_posterior(data, mask, lmax, power, variance, noise_power):
    """The amplitudes' mean, and the field's mean and standard deviation."""
    synthesis = synthesis_matrix(round((data.size / 12) ** 0.5), lmax)
    degrees = real_harmonics(lmax)[1]
    signal, total = power[degrees], (power + noise_power)[degrees]
    weighted = synthesis.T * (mask / variance)
    covariance = np.linalg.inv(np.diag(1 / total) + weighted * mask @ synthesis)
    kept = signal / total
    mean = kept * (covariance @ weighted @ data)
    covariance = np.outer(kept, kept) * covariance + np.diag(signal * (1 - kept))
    return mean, synthesis @ mean, np.sqrt(np.sum(synthesis @ covariance * synthesis, axis=1))


def problem(mask, lmax, variance, noise_power=0.0):
    sphere = fw.Sphere(round((mask.size / 12) ** 0.5), lmax)
    power = 10 / (1 + np.arange(lmax + 1.0)) ** 2
    noise = np.sqrt(variance) * np.random.default_rng(0).standard_normal(mask.size)
    data = mask * fw.draw_field(sphere, power + noise_power, seed=0) + noise
    options = {"power": power, "noise_variance": variance, "noise_power": noise_power or None}
    return data, options, exact_posterior(data, mask, lmax, power, variance, noise_power)


@pytest.fixture
def by_rings(monkeypatch):
    """Small problems would be factorised whole."""
    monkeypatch.setattr(routes.LIMITS, "trivial", 0)


@pytest.mark.parametrize(("lmax", "std_error"), [(12, 1e-3), (32, 5e-3)])
@pytest.mark.parametrize("mask", [BAND, lopsided_mask, lambda z: (np.abs(z) > 0.2) * 1.0])
@pytest.mark.parametrize("level", [1e-4, 1.0])
def test_axisymmetric_problems_are_solved_directly(by_rings, mask, lmax, std_error, level):
    z = heights(16)
    data, options, (amplitudes, mean, std) = problem(mask(z), lmax, level * (1.5 + z))
    result = fw.remove_mask(data, mask, lmax, tol=1e-8, **options)
    assert result.report.settings["formulation"] == "rings"
    assert result.report.settings["samples"] == 0
    assert relative_error(result.field, mean) < 1e-7
    assert relative_error(real_amplitudes(result.alm), amplitudes) < 1e-7
    np.testing.assert_allclose(result.std, std, rtol=std_error)


def test_std_comes_from_draws_where_every_ring_aliases(by_rings):
    data, options, (_, mean, std) = problem(BAND(heights(8)), 23, 1e-4)
    result = fw.remove_mask(data, BAND, 23, samples=200, keep_samples=False, seed=0, **options)
    assert result.report.settings["std_from_draws"]
    assert relative_error(result.field, mean) < 1e-5
    np.testing.assert_allclose(result.std, std, rtol=4.5 / 400**0.5)


def test_a_small_problem_has_an_exact_std_under_any_mask():
    variance = np.random.default_rng(3).uniform(0.01, 1, 768)
    data, options, (_, mean, std) = problem(patchy_mask(8), 20, variance, noise_power=0.02)
    result = fw.remove_mask(data, patchy_mask(8), 20, **options)
    assert relative_error(result.field, mean) < 1e-9
    np.testing.assert_allclose(result.std, std, rtol=1e-9)


@pytest.mark.parametrize("noise_power", [0.0, 0.05])
@pytest.mark.parametrize("route", ["rings", "dense", "matrix-free"])
def test_draws_scatter_as_the_posterior_does(by_rings, monkeypatch, route, noise_power):
    if route == "matrix-free":
        monkeypatch.setattr(routes.LIMITS, "dense", 0)
    mask = BAND(heights(8)) * (1 if route == "rings" else patchy_mask(8))
    data, options, (amplitudes, mean, std) = problem(mask, 12, 0.1, noise_power)
    result = fw.remove_mask(data, mask, 12, samples=600, seed=1, **options)
    assert result.report.settings["formulation"] == route
    assert relative_error(result.field, mean) < 1e-5
    assert relative_error(real_amplitudes(result.alm), amplitudes) < 1e-5
    pulls = (result.samples - mean) / std
    assert np.abs(pulls.mean(axis=0)).max() < 4.5 / 600**0.5
    assert np.abs(pulls.std(axis=0) - 1).max() < 4.5 / 1200**0.5
    assert dense.rms(pulls) == pytest.approx(1, abs=0.01)
    assert relative_error(result.std, std) < 0.05
    again = fw.remove_mask(data, mask, 12, samples=2, seed=1, threads=1, **options)
    np.testing.assert_array_equal(again.samples, result.samples[:2])


def test_std_comes_from_draws_by_default_where_it_must(monkeypatch):
    monkeypatch.setattr(routes.LIMITS, "dense", 0)
    data, options, (_, _, std) = problem(patchy_mask(8), 12, 0.1)
    result = fw.remove_mask(data, patchy_mask(8), 12, seed=0, **options)
    assert result.samples is None
    assert relative_error(result.std, std) < 0.25


def test_noise_that_is_understated_is_noticed():
    data, options, _ = problem(patchy_mask(8), 12, 1.0)
    with pytest.warns(fw.FieldwrightWarning, match="times the noise"):
        fw.remove_mask(data, patchy_mask(8), 12, **options | {"noise_variance": 0.01})

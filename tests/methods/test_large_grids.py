"""Grids large enough for iterations in single precision, against SciPy in double precision."""

import dense
import fieldwright as fw
import numpy as np
import pytest
from dense import relative_error
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

SHAPES = [(33, 31, 35), (181, 191), (3, 5, 2203), (1100, 2, 15), (40, 293, 3)]


def power(k):
    return (1 + (3 * k) ** 2) ** -1.5


def apply_covariance(grid, field, exponent=1):
    table = power(dense.wavenumbers(grid))[..., : grid.shape[-1] // 2 + 1] ** exponent
    return fft.irfftn(table * fft.rfftn(field), grid.shape)


def reference_mean(grid, data, variance):
    roots = np.isfinite(data) / np.sqrt(variance)

    def product(x):
        return x + (roots * apply_covariance(grid, roots * x.reshape(grid.shape))).ravel()

    matrix = LinearOperator((grid.size,) * 2, product, dtype=float)
    x, failure = cg(matrix, (roots * np.nan_to_num(data)).ravel(), rtol=1e-14)
    assert not failure
    return apply_covariance(grid, roots * x.reshape(grid.shape))


def survey(shape, noise, seed=0):
    grid, rng = fw.Grid(shape, shape), np.random.default_rng(seed)
    variance = noise * np.exp(rng.uniform(-1, 1, shape))
    data = fw.draw_field(grid, power, seed=seed) + np.sqrt(variance) * rng.normal(size=shape)
    data[rng.random(shape) < 0.2] = np.nan
    data[: shape[0] // 3] = data[..., -1] = np.nan
    return grid, data, variance


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_every_tolerance_is_met_and_the_bound_holds(shape):
    grid, data, variance = survey(shape, 0.01)
    mean = reference_mean(grid, data, variance)
    for tol in (1e-3, 1e-6, 1e-10):
        result = fw.wiener_filter(grid, fw.Gaussian(data, variance), power, tol=tol)
        assert result.report.converged
        assert relative_error(result.field, mean) <= result.report.error_bound <= 10 * tol


@settings(max_examples=8)
@given(st.floats(-3.5, 5), st.integers(-100, 100), st.integers(0, 100))
def test_any_noise_in_any_units(log_noise, log_unit, seed):
    grid, data, variance = survey(SHAPES[0], 10**log_noise, seed)
    unit = 10.0 ** (log_unit / 2)
    observed = fw.Gaussian(unit * data, unit**2 * variance)
    result = fw.wiener_filter(grid, observed, lambda k: unit**2 * power(k), tol=1e-9)
    assert result.report.converged
    assert relative_error(result.field / unit, reference_mean(grid, data, variance)) < 1e-8


def test_a_tolerance_beyond_double_precision_is_not_claimed():
    grid, data, variance = survey(SHAPES[0], 0.01)
    with pytest.warns(fw.FieldwrightWarning, match="rounding"):
        result = fw.wiener_filter(grid, fw.Gaussian(data, variance), power, tol=1e-18)
    assert not result.report.converged
    assert relative_error(result.field, reference_mean(grid, data, variance)) < 1e-11


def test_the_iteration_limit_is_kept_and_reported():
    grid, data, variance = survey(SHAPES[0], 0.01)
    with pytest.warns(fw.FieldwrightWarning, match="limit of 5 iterations"):
        result = fw.wiener_filter(grid, fw.Gaussian(data, variance), power, max_iterations=5)
    assert (result.report.converged, result.report.iterations) == (False, 5)
    error = relative_error(result.field, reference_mean(grid, data, variance))
    assert 1e-5 < error < min(0.5, result.report.error_bound)


def test_threads_do_not_change_a_bit():
    grid, data, variance = survey((48, 40, 44), 0.01)
    counts = np.random.default_rng(0).poisson(2, grid.shape)
    for method, observed, options in (
        (fw.wiener_filter, fw.Gaussian(data, variance), {"samples": 2, "seed": 1}),
        (fw.poisson_filter, fw.Poisson(counts, 2.0), {}),
    ):
        one, two = (method(grid, observed, power, threads=n, **options) for n in (1, 2))
        np.testing.assert_array_equal(one.field, two.field)
        np.testing.assert_array_equal(one.samples, two.samples)


def test_a_field_beyond_the_cache_has_the_closed_form():
    grid = fw.Grid((160, 200, 198), (160, 200, 198))
    data = np.random.default_rng(0).random(grid.shape)
    field = fw.wiener_filter(grid, fw.Gaussian(data, 0.5), power).field
    assert relative_error(apply_covariance(grid, data - field), 0.5 * field) < 1e-11


@pytest.mark.parametrize("shape", SHAPES[:2], ids=str)
@pytest.mark.parametrize("density", [0.3, 3000])
def test_the_lognormal_maximum_is_stationary(shape, density):
    """s − mean = S (counts − rate), for one catalogue and for the same galaxies in two."""
    grid, rng = fw.Grid(shape, shape), np.random.default_rng(0)
    mean = -power(dense.wavenumbers(grid)).mean() / 2
    expected = density * rng.random(shape) * (np.indices(shape)[0] > 5)
    counts = rng.poisson(expected * np.exp(mean + fw.draw_field(grid, power, seed=0)))
    halves = [fw.Poisson(part, expected / 2) for part in (counts // 2, counts - counts // 2)]
    for observed in (fw.Poisson(counts, expected), halves):
        result = fw.poisson_filter(grid, observed, power, power_of="log", tol=1e-10)
        assert result.report.converged
        pull = apply_covariance(grid, counts - expected * np.exp(result.latent))
        assert relative_error(pull, result.latent - mean) < 1e-7

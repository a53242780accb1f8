"""The posterior mean against dense algebra, and the meaning of tol."""

import dense
import fieldwright as fw
import healpy
import numpy as np
import pytest
from cases import SPACES, masked_data, power
from dense import relative_error
from hypothesis import given, settings
from hypothesis import strategies as st


@pytest.mark.parametrize("space", SPACES, ids=str)
def test_masked_data_with_uneven_noise(space):
    data, variance = masked_data(space)
    result = fw.wiener_filter(space, fw.Gaussian(data, variance), power, tol=1e-8)
    mean, _ = dense.pointwise_posterior(space, power, data, variance)
    assert result.report.converged
    assert result.field.shape == space.shape
    assert relative_error(result.field, mean) < 1e-7


@pytest.mark.parametrize(
    ("space", "hidden", "formulation"),
    [
        (fw.Grid((12, 17)), 0.2, "cells"),
        (fw.Grid((12, 17)), 0.95, "data"),
        (fw.Sphere(4, 7), 0.2, "modes"),
        (fw.Sphere(4, 7), 0.9, "data"),
    ],
)
@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-10])
def test_every_formulation_keeps_the_promise_of_tol(space, hidden, formulation, tol):
    data, variance = masked_data(space, hidden=hidden)
    result = fw.wiener_filter(space, fw.Gaussian(data, variance), power, tol=tol)
    error = relative_error(result.field, dense.pointwise_posterior(space, power, data, variance)[0])
    assert result.report.settings["formulation"] == formulation
    assert error <= result.report.error_bound + 1e-13
    assert result.report.error_bound <= 10 * tol


@settings(max_examples=150)
@given(
    shape=st.lists(st.integers(1, 9), min_size=1, max_size=3) | st.tuples(st.integers(1, 300)),
    seed=st.integers(0, 2**32),
    slope=st.floats(0, 6),
    noise_digits=st.floats(-6, 3),
    noise_spread=st.floats(0, 2),
    tol_digits=st.integers(1, 7),
    hole=st.floats(0, 0.9),
)
def test_true_error_stays_within_ten_tol(
    shape, seed, slope, noise_digits, noise_spread, tol_digits, hole
):
    rng = np.random.default_rng(seed)
    grid = fw.Grid(shape, rng.uniform(0.5, 2, len(shape)))

    def spectrum(k):
        return (1 + k / 6) ** -slope

    variance = 10 ** (noise_digits + noise_spread * rng.uniform(0, 1, grid.shape))
    data = fw.draw_field(grid, spectrum, seed=seed) + rng.normal(0, np.sqrt(variance))
    data.flat[: int(hole * grid.size)] = np.nan
    tol = 10.0**-tol_digits
    result = fw.wiener_filter(grid, fw.Gaussian(data, variance), spectrum, tol=tol)
    mean, _ = dense.pointwise_posterior(grid, spectrum, data, variance)
    assert relative_error(result.field, mean) <= 10 * tol


@pytest.mark.parametrize("shape", [(2048,), (1009,), (70, 131), (33, 40, 67)])
def test_uniform_noise_has_a_closed_form(shape):
    grid = fw.Grid(shape, [3.0, 4.0, 5.0][: len(shape)])
    data = np.random.default_rng(1).standard_normal(shape)
    signal = power(dense.wavenumbers(grid)) / grid.cell_volume
    expected = np.fft.ifftn(signal / (signal + 0.7) * np.fft.fftn(data)).real
    result = fw.wiener_filter(grid, fw.Gaussian(data, 0.7), power, tol=1e-10)
    assert relative_error(result.field, expected) < 1e-12
    assert result.report.iterations <= 2


def test_survey_in_a_padded_box_solves_its_normal_equations():
    """Large enough for threads, with whole rows and planes unseen."""
    grid = fw.Grid((40, 45, 50), 20.0, -10.0)
    radius = np.sqrt(sum(x**2 for x in grid.centres()))
    expected = np.where(radius < 6, 8 * np.exp(-radius), 0)
    counts = np.random.default_rng(2).poisson(expected)
    field = fw.wiener_filter(grid, fw.Poisson(counts, expected), power, tol=1e-10).field
    source = np.fft.fftn(counts - expected * (1 + field))
    implied = np.fft.ifftn(power(dense.wavenumbers(grid)) / grid.cell_volume * source).real
    assert relative_error(implied, field) < 1e-7


@pytest.mark.parametrize("space", [fw.Grid((5, 6, 7), 3.0), fw.Sphere(2, 5)], ids=str)
def test_poisson_counts_give_the_least_squares_filter(space):
    rng = np.random.default_rng(3)
    expected = rng.uniform(0, 5, space.shape) * (rng.random(space.shape) > 0.3)
    counts = rng.poisson(expected)
    weights = np.diag(expected.ravel())
    signal = dense.covariance(space, power)
    mean = np.linalg.solve(
        np.eye(space.size) + signal @ weights, signal @ (counts - expected).ravel()
    )
    result = fw.wiener_filter(space, fw.Poisson(counts, expected), power, tol=1e-8)
    assert relative_error(result.field, mean) < 1e-7


def test_alm_are_healpys():
    sphere = fw.Sphere(8, 20)
    result = fw.wiener_filter(sphere, fw.Gaussian(*masked_data(sphere)), power)
    assert relative_error(healpy.alm2map(result.alm, 8, lmax=20), result.field) < 1e-12


def test_steep_spectrum_with_tiny_noise_converges():
    grid = fw.Grid(200)

    def steep(k):
        return (1 + k / 10) ** -6.0

    data = fw.draw_field(grid, steep, seed=4)
    data[40:90] = data[150:160] = np.nan
    result = fw.wiener_filter(grid, fw.Gaussian(data, 1e-7), steep, tol=1e-6)
    assert (
        relative_error(result.field, dense.pointwise_posterior(grid, steep, data, 1e-7)[0]) < 1e-5
    )


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_units_do_not_matter(unit):
    grid = fw.Grid((9, 14))
    data, variance = masked_data(grid)
    plain = fw.wiener_filter(grid, fw.Gaussian(data, variance), power, tol=1e-9)
    scaled = fw.wiener_filter(
        grid, fw.Gaussian(data * unit, variance * unit**2), lambda k: power(k) * unit**2, tol=1e-9
    )
    assert relative_error(scaled.field / unit, plain.field) < 1e-8


@pytest.mark.parametrize("space", [fw.Grid((9, 14)), fw.Sphere(2, 4)], ids=str)
def test_zero_data_or_zero_power_give_a_zero_field(space):
    data, variance = masked_data(space)
    for values, spectrum in ((0 * data, power), (data, 0.0)):
        result = fw.wiener_filter(space, fw.Gaussian(values, variance), spectrum)
        assert result.report.converged
        assert not result.field.any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"max_iterations": 2}, "max_iterations"), ({"tol": 1e-19}, "rounding")],
)
def test_a_solve_that_stops_short_says_so(options, cause):
    grid = fw.Grid((20, 21))
    with pytest.warns(fw.FieldwrightWarning, match=cause):
        result = fw.wiener_filter(grid, fw.Gaussian(*masked_data(grid)), power, **options)
    assert not result.report.converged
    assert cause in result.report.cause
    assert np.isfinite(result.field).all()

"""The most probable density, against general optimisers and the equations of Kitaura et al."""

import cases
import fieldwright as fw
import healpy
import numpy as np
import pytest
from dense import (
    circulant,
    covariance,
    real_harmonics,
    relative_error,
    synthesis_matrix,
    wavenumbers,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from lognormal import floored, log_covariance, mock, most_probable, poisson_energy, scaled_power

GRID = fw.Grid((6, 7), (3.0, 4.0))
POWER = scaled_power(GRID, 0.8)


def scale_bias(k):
    return 0.7 + 0.6 * k / (3 + k)


FILTER = circulant(GRID, np.fft.ifftn(scale_bias(wavenumbers(GRID))).real)
SATURATING = fw.Link(lambda d: 3 * (1 + d) / (3 + d) - 1, lambda d: 6 / (3 + d) ** 2)

# Each bias, and the rate that it stands for.
BIASES = {
    "unity": (1.0, lambda d: 1 + d),
    "low": (0.6, lambda d: 1 + 0.6 * d),
    "high": (2.5, lambda d: floored(1 + 2.5 * d)),
    "of k": (scale_bias, lambda d: floored(1 + d @ FILTER)),
    "power law": (fw.density.PowerLaw(1.6, 0.8), lambda d: 0.8 * (1 + d) ** 1.6),
    "function": (SATURATING, lambda d: 3 * (1 + d) / (3 + d)),
    "negative function": (fw.Link(lambda d: 2 * d, lambda d: 2), lambda d: floored(1 + 2 * d)),
}


def map_residual(grid, observed, log_power, result):
    """Of Eq. 30, relative to its sides."""
    variances = log_power(wavenumbers(grid)) / grid.cell_volume
    left = np.fft.ifftn(np.fft.fftn(result.latent + variances.mean() / 2) / variances).real
    return relative_error(left, observed.counts - observed.expected * (1 + result.field))


@pytest.mark.parametrize("space", cases.SPACES, ids=str)
def test_every_space_agrees_with_an_optimiser(space):
    power = scaled_power(space, 0.7)
    _, observed = mock(space, power, 4.0, power_of="log")
    exact = most_probable(covariance(space, power), lambda d: poisson_energy(observed, 1 + d))
    result = fw.poisson_filter(space, observed, power, power_of="log", tol=1e-9)
    assert relative_error(result.field, exact) < 1e-6
    np.testing.assert_allclose(np.expm1(result.latent), result.field)


@pytest.mark.parametrize("mean_count", [0.5, 20.0])
@pytest.mark.parametrize("name", BIASES)
def test_each_bias_agrees_with_an_optimiser(name, mean_count):
    bias, rate = BIASES[name]
    _, observed = mock(GRID, POWER, mean_count)
    exact = most_probable(log_covariance(GRID, POWER), lambda d: poisson_energy(observed, rate(d)))
    result = fw.poisson_filter(GRID, observed, POWER, bias=bias, tol=1e-9)
    assert relative_error(result.field, exact) < 1e-6


@pytest.mark.parametrize("mean_count", [0.5, 5.0])
@pytest.mark.parametrize("name", ["unity", "low", "high", "of k", "power law", "function"])
def test_the_gaussian_prior_agrees_with_a_constrained_optimiser(name, mean_count):
    bias, rate = BIASES[name]
    _, observed = mock(GRID, scaled_power(GRID, 2.5), mean_count, seed=1)
    least = np.full(GRID.size, -1.0)
    if name == "high":
        least[observed.expected.ravel() > 0] = -1 / 2.5
        rate = lambda d: 1 + 2.5 * d  # noqa: E731
    exact = most_probable(
        covariance(GRID, POWER),
        lambda d: poisson_energy(observed, rate(d)),
        lognormal=False,
        least=least + 1e-10,
    )
    result = fw.poisson_filter(GRID, observed, POWER, prior="gaussian", bias=bias, tol=1e-8)
    assert relative_error(result.field, exact) < 1e-5
    assert (result.field.ravel() > least).all()
    if name == "unity" and mean_count > 1:
        assert result.field.min() < -1 + 1e-7  # the bound is in play


def test_catalogues_keep_their_own_completeness_and_bias():
    names = ["low", "power law", "of k", "function"]
    catalogues = [mock(GRID, POWER, 3.0, seed=seed, hidden=0.5)[1] for seed in range(4)]

    def likelihood(d):
        pairs = zip(catalogues, names, strict=True)
        return sum(poisson_energy(observed, BIASES[name][1](d)) for observed, name in pairs)

    biases = [BIASES[name][0] for name in names]
    result = fw.poisson_filter(GRID, catalogues, POWER, bias=biases, tol=1e-9)
    assert (
        relative_error(result.field, most_probable(log_covariance(GRID, POWER), likelihood)) < 1e-6
    )


@pytest.mark.parametrize("kind", ["cells", "beam", "matrix", "correlated"])
def test_gaussian_noise_on_a_lognormal_field_agrees_with_an_optimiser(kind):
    """Their Appendix B."""
    rng, truth = np.random.default_rng(0), mock(GRID, POWER, 1.0)[0].ravel()
    response = {"beam": fw.responses.Beam(GRID, 0.8), "matrix": rng.normal(size=(20, 42))}.get(kind)
    matrix = np.eye(42) if response is None else response @ np.eye(42)
    noise = 0.04 * np.eye(len(matrix)) + 0.03 * (kind == "correlated")
    data = matrix @ truth + rng.multivariate_normal(np.zeros(len(matrix)), noise)

    def likelihood(d):
        misfit = d @ matrix.T - data
        return np.sum(misfit @ np.linalg.inv(noise) * misfit, axis=1) / 2

    shaped = data if kind == "matrix" else data.reshape(GRID.shape)
    observed = fw.Gaussian(shaped, noise if kind == "correlated" else 0.04, response)
    result = fw.poisson_filter(GRID, observed, POWER, tol=1e-9)
    assert (
        relative_error(result.field, most_probable(log_covariance(GRID, POWER), likelihood)) < 1e-6
    )


def test_the_sphere_takes_a_bias_of_degree_and_gives_coefficients():
    sphere = fw.Sphere(4, 7)
    power = scaled_power(sphere, 0.5)
    _, observed = mock(sphere, power, 5.0, power_of="log")
    synthesis = synthesis_matrix(4, 7) * np.sqrt(sphere.cell_volume)
    degrees = real_harmonics(7)[1]
    last = scale_bias(7.0)
    matrix = last * np.eye(sphere.size) + synthesis * (scale_bias(degrees) - last) @ synthesis.T
    exact = most_probable(
        covariance(sphere, power), lambda d: poisson_energy(observed, floored(1 + d @ matrix))
    )
    result = fw.poisson_filter(sphere, observed, power, bias=scale_bias, power_of="log", tol=1e-9)
    assert relative_error(result.field, exact) < 1e-6
    assert relative_error(result.alm, healpy.map2alm(result.field, 7, iter=30)) < 1e-8


def hard_case(name):
    grid, rng = fw.Grid((24, 24, 24), 24.0), np.random.default_rng(0)
    power = scaled_power(grid, 6.0 if name == "dense peaks" else 2.0, knee=0.4)
    density = 1 + fw.density.draw_lognormal(grid, power, power_of="log", seed=3)
    radius = np.sqrt(sum((axis - 12) ** 2 for axis in grid.centres()))
    expected = {
        "dense peaks": 1.0,
        "fading": 30 * 10 ** (-7.5 * radius / radius.max()),
        "huge counts": 1e6 / density.max(),
        "huge counts, masked": 1e6 / density.max() * (radius < 9),
        "ragged": 1e3 * 10 ** rng.uniform(-9, 0, grid.shape),
        "spikes": 0.5,
    }[name] * np.ones(grid.shape)
    if name == "spikes":
        expected[3, 3, 3], expected[9, 9, 9] = 1e-6, 1e6
    counts = rng.poisson(expected * density)
    if name == "spikes":
        counts[3, 3, 3], counts[9, 9, 9], counts[20, 5, 5] = 5, 0, 10**6
    return grid, fw.Poisson(counts, expected), power


@pytest.mark.parametrize(
    "name", ["dense peaks", "fading", "huge counts", "huge counts, masked", "ragged", "spikes"]
)
def test_hard_cases_solve_the_map_equation_and_keep_to_tol(name):
    grid, observed, power = hard_case(name)
    exact = fw.poisson_filter(grid, observed, power, power_of="log", tol=1e-8)
    print(exact.report.iterations, exact.report.settings["newton_steps"], exact.field.max())
    assert map_residual(grid, observed, power, exact) < 1e-4
    assert name != "dense peaks" or exact.field.max() > 1000
    for tol in (1e-2, 1e-4, 1e-6):
        result = fw.poisson_filter(grid, observed, power, power_of="log", tol=tol)
        print(tol, relative_error(result.field, exact.field), result.report.error)
        assert relative_error(result.field, exact.field) < 10 * tol


@settings(max_examples=60)
@given(
    st.lists(st.integers(1, 12), min_size=1, max_size=3),
    st.floats(-3, 5),
    st.floats(0.01, 5),
    st.integers(0, 99),
)
def test_any_small_problem_solves_the_map_equation(shape, log_count, variance, seed):
    grid = fw.Grid(shape, 4.0)
    power = scaled_power(grid, variance)
    _, observed = mock(grid, power, 10**log_count, seed=seed, power_of="log")
    result = fw.poisson_filter(grid, observed, power, power_of="log", tol=1e-8)
    assert map_residual(grid, observed, power, result) < 1e-4


def test_far_from_data_the_maximum_is_the_priors():
    grid = fw.Grid(400, 400.0)
    power = scaled_power(grid, 1.0, knee=1.0)
    expected = 5.0 * (np.arange(400) < 50)
    result = fw.poisson_filter(grid, fw.Poisson(expected, expected), power)
    assert result.field[225] == pytest.approx(2**-0.5 - 1, abs=1e-4)  # σ² = log 2


def test_laplace_draws_have_the_inverse_hessian_as_covariance():
    _, observed = mock(GRID, POWER, 10.0)
    result = fw.poisson_filter(GRID, observed, POWER, samples=2000, seed=0)
    signal = log_covariance(GRID, POWER)
    weights = np.diag((observed.expected * (1 + result.field)).ravel())
    exact = np.linalg.solve(np.eye(GRID.size) + signal @ weights, signal)
    deviations = (np.log1p(result.samples) - result.latent).reshape(2000, -1)
    scales = np.sqrt(np.diag(exact))
    assert (
        np.abs((deviations.T @ deviations / 2000 - exact) / np.outer(scales, scales)).max() < 0.11
    )
    np.testing.assert_allclose(result.latent_std.ravel(), scales, rtol=0.06)
    variance = result.latent_std**2  # of a lognormal's logarithm
    lognormal = (1 + result.field) * np.sqrt(np.exp(variance) * np.expm1(variance))
    np.testing.assert_allclose(result.std, lognormal)


def test_laplace_draws_through_a_response_are_the_wiener_filters():
    power = scaled_power(GRID, 0.01)
    observed = fw.Gaussian(np.zeros(GRID.shape), 0.002, fw.responses.Beam(GRID, 0.8))
    options = {"samples": 1500, "keep_samples": False, "seed": 0}
    result = fw.poisson_filter(GRID, observed, power, prior="gaussian", **options)
    np.testing.assert_allclose(
        result.std, fw.wiener_filter(GRID, observed, power, **options).std, 0.1
    )


def test_laplace_draws_keep_to_the_gaussian_priors_domain_and_warn_on_its_bound():
    observed = fw.Poisson(20 * (np.arange(42).reshape(6, 7) > 5), 20.0)
    with pytest.warns(fw.FieldwrightWarning, match="6 cells lie on the bound"):
        result = fw.poisson_filter(GRID, observed, POWER, prior="gaussian", bias=3, samples=20)
    assert result.samples.min() == -1 / 3


def test_missing_cells_are_unobserved_and_threads_change_no_bit():
    grid = fw.Grid((40, 36, 33), 10.0)
    power = scaled_power(grid, 1.0)
    _, observed = mock(grid, power, 2.0, power_of="log")
    observed.expected[:15] = observed.counts[:15] = 0
    options = {"power_of": "log", "samples": 1, "seed": 1}
    first = fw.poisson_filter(grid, observed, power, threads=1, **options)
    unseen = observed.expected == 0
    gappy = fw.Poisson(np.where(unseen, np.nan, observed.counts), observed.expected + unseen)
    second = fw.poisson_filter(grid, gappy, power, threads=2, **options)
    np.testing.assert_array_equal(first.field, second.field)
    np.testing.assert_array_equal(first.samples, second.samples)


def test_stopping_short_is_reported():
    with pytest.warns(fw.FieldwrightWarning, match="limit of 3 iterations"):
        result = fw.poisson_filter(GRID, mock(GRID, POWER, 50.0)[1], POWER, max_iterations=3)
    assert not result.report.converged


ONES = np.ones(GRID.shape)
THREE = (np.arange(GRID.size) < 3).reshape(GRID.shape)


@pytest.mark.parametrize(
    ("counts", "expected", "options", "message"),
    [
        (ONES - 2 * THREE, 1.0, {}, "not negative.*3 of 42.*NaN"),
        (ONES + THREE / 2, 1.0, {}, "in 3 cell.*not whole.*nearest cell"),
        (2 * ONES, 1.0 * ~THREE, {}, "6 counts lie in cells where none are expected.*set them"),
        (0 * ONES, 0.0, {}, "Nothing is observed"),
        (ONES, 1.0, {"prior": "flat"}, "'lognormal' or 'gaussian'"),
        (ONES, 1.0, {"power_of": "delta"}, "'density' or 'log'"),
        (ONES, 1.0, {"prior": "gaussian", "power_of": "log"}, "spectrum of δ"),
        (ONES, 1.0, {"bias": -1.0}, "positive"),
        (ONES, 1.0, {"bias": (np.sin, np.cos)}, "fieldwright.Link"),
        (ONES, 1.0, {"bias": fw.Link(np.tanh, np.cos)}, "slope of its f"),
        (ONES, 1.0, {"bias": fw.Link(np.sqrt, np.sqrt)}, "NaN at δ"),
    ],
)
def test_bad_input_is_named(counts, expected, options, message):
    with pytest.raises(ValueError, match=message):
        fw.poisson_filter(GRID, fw.Poisson(counts, expected), POWER, **options)

"""The C interface gives Python's numbers, and those of dense algebra."""

import warnings

import c_library as c
import fieldwright as fw
import healpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

SPACES = [fw.Grid(37, 20.0), fw.Grid((6, 9, 8), (5.0, 9.0, 7.0)), fw.Sphere(4, 9)]


def power(k):
    return 0.3 / (1 + k**2)


def mock(space):
    rng = np.random.default_rng(0)
    expected = rng.uniform(1, 6, space.shape) * (rng.random(space.shape) > 0.2)
    counts = rng.poisson(expected * np.exp(fw.draw_field(space, power, seed=1))).astype(float)
    counts.flat[5] = np.nan
    return counts, expected


@pytest.mark.parametrize("space", SPACES, ids=str)
def test_prior_draws_and_the_wiener_filter_have_the_same_bits(space):
    prior, field = c.prior(space, power), np.empty(space.shape)
    c.call("fw_prior_draw", prior, 5, field, field.size, None)
    assert_array_equal(field, fw.draw_field(space, power, seed=5))

    counts, expected = mock(space)
    data = field + 0.1
    both = [fw.Poisson(counts, expected), fw.Gaussian(data, 0.5)]
    result = fw.wiener_filter(space, both, power, samples=3, seed=7)
    observed = c.observation(counts, expected, "FW_POISSON"), c.observation(data, 0.5)
    wiener = c.create("wiener", prior, *c.observations(*observed), None)
    report = c.struct("fw_report")
    c.call("fw_wiener_mean", wiener, field, field.size, report)
    assert_array_equal(field, result.field)
    assert (report.iterations, report.error) == (result.report.iterations, result.report.error)
    c.call("fw_wiener_draw", wiener, 7, 2, field, field.size, None)
    assert_array_equal(field, result.samples[2])


def test_the_covariance_and_a_response_with_beam_and_bias_match_dense_algebra():
    grid, rng = fw.Grid((6, 5), (3.0, 4.0)), np.random.default_rng(1)
    k = 2 * np.pi * np.hypot(*np.ix_(np.fft.fftfreq(6, 0.5), np.fft.fftfreq(5, 0.8)))

    def matrix(gains):
        units = np.eye(30).reshape(30, 6, 5)
        return np.fft.ifft2(gains * np.fft.fft2(units)).real.reshape(30, 30)

    covariance, prior = matrix(power(k) / grid.cell_volume), c.prior(grid, power)
    vector = rng.normal(size=30)
    expected = covariance @ vector
    c.call("fw_covariance_apply", c.create("covariance", prior, None), vector, vector, 30)
    assert_allclose(vector, expected, atol=1e-14)

    sampler, data = rng.normal(size=(12, 30)), rng.normal(size=12)
    beam = np.exp(-c.wavenumbers(c.space(grid)) / 5)
    observed = c.observation(
        data,
        0.2,
        bias=1.5,
        beam=beam,
        shells=beam.size,
        response=c.callback(sampler.dot),
        adjoint=c.callback(sampler.T.dot),
    )
    wiener = c.create("wiener", prior, observed, 1, c.struct("fw_options", tol=1e-11))
    c.call("fw_wiener_mean", wiener, vector, 30, None)
    response = 1.5 * sampler @ matrix(np.exp(-k / 5))
    of_data = response @ covariance @ response.T + 0.2 * np.eye(12)
    assert_allclose(vector, covariance @ response.T @ np.linalg.solve(of_data, data), atol=1e-9)


def test_the_covariance_on_the_sphere_is_the_sum_of_legendre_polynomials():
    sphere, degrees = SPACES[2], np.arange(10)
    directions = np.array(healpy.pix2vec(4, np.arange(sphere.size)))
    weights = power(degrees) * (2 * degrees + 1) / (4 * np.pi)
    row = np.eye(sphere.size)[17].copy()
    covariance = c.create("covariance", c.prior(sphere, power), None)
    c.call("fw_covariance_apply", covariance, row, row, row.size)
    cosines = directions[:, 17] @ directions
    assert_allclose(row, np.polynomial.legendre.legval(cosines, weights), atol=1e-13)


@settings(max_examples=40)
@given(
    size=st.integers(1, 120),
    decades=st.floats(0, 7),
    scale=st.floats(-8, 8),
    bounded=st.booleans(),
    preconditioned=st.booleans(),
    smooth=st.booleans(),
)
def test_cg_meets_its_tol(size, decades, scale, bounded, preconditioned, smooth):
    rng = np.random.default_rng(size)
    basis = np.linalg.qr(np.eye(size) + 0.1 * rng.normal(size=(size, size)))[0]
    # Without a bound, an eigenvalue that b hardly holds must be above tol times the others.
    values = 10**scale * np.logspace(0, decades if bounded or not smooth else decades / 2, size)
    dense = basis * values @ basis.T
    b = dense @ rng.normal(size=size) if smooth else rng.normal(size=size)
    matrix = c.struct(
        "fw_matrix",
        apply=c.callback(dense.dot),
        precondition=c.callback(lambda r: r / dense.diagonal()) if preconditioned else None,
        least_eigenvalue=values[0] * bounded,
    )
    x, exact = np.empty(size), np.linalg.solve(dense, b)
    c.call("fw_conjugate_gradient", matrix, b, x, size, None, None)
    assert np.linalg.norm(x - exact) <= 1e-5 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("diagonal", "least", "message"),
    [([1, 2, -3], 0, "positive definite"), ([1e-3, 1, 1], 1, "below least_eigenvalue")],
)
def test_cg_notices_a_matrix_that_is_not_as_promised(diagonal, least, message):
    matrix = c.struct("fw_matrix", apply=c.callback(lambda x: diagonal * x), least_eigenvalue=least)
    with pytest.raises(c.CallError, match=message):
        c.call("fw_conjugate_gradient", matrix, np.ones(3), np.empty(3), 3, None, None)


@pytest.mark.parametrize("space", SPACES, ids=str)
@pytest.mark.parametrize(("power_of", "bias"), [("density", 1), ("log", 1.4), ("log", None)])
def test_the_poisson_filter_has_the_same_bits(space, power_of, bias):
    counts, expected = mock(space)
    members = {"bias": bias}
    if bias is None:
        bias, k = (lambda k: 1 + k / 50), c.wavenumbers(c.space(space))
        members = {"beam": bias(k), "shells": k.size}
    result = fw.poisson_filter(
        space, fw.Poisson(counts, expected), power, power_of=power_of, bias=bias
    )
    observed = c.observation(counts, expected, "FW_POISSON", **members)
    delta, latent = np.empty((2, *space.shape))
    kind, prior = c.CONSTANTS[f"FW_POWER_OF_{power_of.upper()}"], c.prior(space, power)
    c.call("fw_poisson_filter", prior, kind, observed, 1, delta, latent, space.size, None, None)
    assert_array_equal(delta, result.field)
    assert_array_equal(latent, result.latent)


@pytest.mark.parametrize("space", SPACES[1:], ids=str)
@pytest.mark.parametrize("plain", [False, True])
def test_a_gibbs_chain_has_the_same_draws(space, plain):
    data, edges = mock(space)[0] / 5, np.array([0.5, 2.0, 3.0, 5.0])
    with warnings.catch_warnings(action="ignore", category=fw.FieldwrightWarning):  # a short chain
        result = fw.gibbs_sample(
            space,
            fw.Gaussian(data, 0.3),
            power,
            steps=5,
            warmup=20,
            bins=edges,
            chains=2,
            thin=5,
            start=2.0,
            seed=3,
            moves=() if plain else None,
        )
    chain = c.struct(
        "fw_chain",
        edges=edges,
        edge_count=4,
        start=np.full(3, 2.0),
        seed=3,
        number=1,
        warmup=20,
        plain=plain,
    )
    gibbs = c.create("gibbs", c.prior(space, power), c.observation(data, 0.3), 1, chain, None)
    amplitudes, field = np.empty((25, 3)), np.empty(space.shape)
    for row in amplitudes:
        c.call("fw_gibbs_step", gibbs, row, 3, field, field.size, None)
    assert_allclose(amplitudes[20:], result.chain.amplitude[1], rtol=1e-12)
    assert_allclose(field, result.samples[1], atol=1e-12)


def test_gaunt_coefficients_and_mask_matrices_are_pythons():
    rows = np.array([[2, 3, 3, 1, -2, 1], [40, 30, 20, 5, -3, -2], [1, 1, 1, 0, 0, 0]], np.int32)
    values = np.empty(3)
    c.call("fw_gaunt", rows, values, 3, None)
    assert_array_equal(values, fw.masks.gaunt(*rows.T))

    mask, coefficients = fw.masks.band_mask(), np.empty(31)
    c.call("fw_mask_coefficients", c.callback(mask), None, coefficients, 31, None)
    expected = np.concatenate(fw.mask_matrices(mask, 8, 30, data_lmax=20)[2:6], axis=None)
    matrices = np.empty(expected.size)
    c.call("fw_mask_matrices", coefficients, 31, 8, 20, 2, 5, matrices, matrices.size, None)
    assert_allclose(matrices, expected, atol=1e-14)


def remove_mask(sphere, mask, masked, **arrays):
    arrays = {name: np.array(values, float) for name, values in arrays.items()}
    described = c.struct(
        "fw_mask",
        values=mask,
        pixels=mask.size,
        shells=sphere.lmax + 1,
        variance_count=np.size(arrays.get("noise_variance")),
        **arrays,
    )
    remover = c.create("remover", c.space(sphere), described, c.struct("fw_options", tol=1e-9))
    field, alm = np.empty(sphere.size), np.empty(healpy.Alm.getsize(sphere.lmax), complex)
    c.call("fw_remover_solve", remover, masked, field, field.size, alm, 2 * alm.size, None)
    return field, alm


@pytest.mark.parametrize(("lmax", "axis"), [(12, 2), (12, 0), (50, 0)])
@pytest.mark.parametrize("kind", ["plain", "regularized", "noise before", "noise after"])
def test_mask_removal_is_pythons(lmax, axis, kind):
    sphere, spectrum = fw.Sphere(32, lmax), power(np.arange(lmax + 1.0))
    mask = 0.2 + 0.8 * fw.masks.band_mask()(healpy.pix2vec(32, np.arange(sphere.size))[axis])
    masked = mask * fw.draw_field(sphere, spectrum, seed=2)
    noisy = {"power": spectrum, "noise_power": np.full(lmax + 1, 1e-4)}
    options = {
        "plain": {},
        "regularized": {"regularization": np.full(lmax + 1, 1e-3)},
        "noise before": noisy,
        "noise after": noisy | {"noise_variance": 0.1 + mask},
    }[kind]
    result = fw.remove_mask(masked, mask, lmax, tol=1e-9, samples=0, **options)
    field, alm = remove_mask(sphere, mask, masked, **options)
    assert_allclose(field, result.field, atol=1e-7)
    assert_allclose(alm, result.alm, atol=1e-7)


def test_a_mask_removal_that_magnifies_noise_says_so():
    sphere = fw.Sphere(16, 30)
    mask = fw.masks.band_mask(25, 30)(healpy.pix2vec(16, np.arange(sphere.size))[2])
    masked = mask * np.random.default_rng(0).normal(size=sphere.size)
    with pytest.raises(c.CallError, match=r"FW_UNRELIABLE.*noise_variance"):
        remove_mask(sphere, mask, masked)

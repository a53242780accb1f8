"""The plain and the regularised solves of Hamann et al. (2023), against dense algebra."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
from cases import heights, lopsided_mask, patchy_mask, random_alm
from dense import real_amplitudes, real_harmonics, relative_error, synthesis_matrix
from fieldwright.masks import routes
from hypothesis import given, settings
from hypothesis import strategies as st

BAND = fw.masks.band_mask()


@pytest.fixture(params=["dense", "matrix-free"])
def general_route(request, monkeypatch):
    if request.param == "matrix-free":
        monkeypatch.setattr(routes.LIMITS, "dense", 0)
    return request.param


def least_squares(matrix, data, ridge=0.0):
    damping = np.sqrt(ridge) * np.eye(matrix.shape[1])
    return np.linalg.lstsq(np.vstack([matrix, damping]), np.pad(data, (0, len(damping))))[0]


def noisy_map(mask, lmax, noise=1e-3):
    field = healpy.alm2map(random_alm(lmax), healpy.npix2nside(mask.size))
    return mask * field + noise * np.random.default_rng(1).standard_normal(mask.size)


@settings(max_examples=40)
@given(st.sampled_from([1, 2, 3, 4, 6, 8]), st.floats(0, 1), st.booleans())
def test_rings_give_the_least_squares_of_the_pixels(nside, share, symmetric):
    lmax = int(share * (3 * nside - 1))
    mask = lopsided_mask(np.abs(heights(nside)) - 0.6 if symmetric else heights(nside))
    data = noisy_map(mask, lmax)
    area = 4 * np.pi / mask.size
    matrix = mask[:, None] * synthesis_matrix(nside, lmax)
    exact = least_squares(area**0.5 * matrix, area**0.5 * data, 1e-3)
    result = fw.remove_mask(data, mask, lmax, regularization=1e-3, tol=1e-10)
    assert result.report.settings["formulation"] == "rings"
    assert relative_error(real_amplitudes(result.alm), exact) < 1e-9
    assert relative_error(result.field, healpy.alm2map(result.alm, nside)) < 1e-12
    residual = relative_error(mask * result.field, data)
    assert result.report.settings["relative_residual"] == pytest.approx(residual, rel=1e-6)


@pytest.mark.parametrize("nside", [13, 32, 139])
@pytest.mark.parametrize("lmax", [0, 1, 6])
def test_maps_far_finer_than_the_field_are_solved_alike(nside, lmax):
    mask = lopsided_mask(heights(nside)) * (heights(nside) < 0.9)
    data = noisy_map(mask, lmax) * (mask > 0)
    exact = least_squares(mask[:, None] * synthesis_matrix(nside, lmax), data)
    result = fw.remove_mask(np.where(mask > 0, data, np.nan), mask, lmax, tol=1e-10)
    assert relative_error(real_amplitudes(result.alm), exact) < 1e-9
    assert relative_error(result.field, healpy.alm2map(result.alm, nside)) < 1e-12
    residual = relative_error(mask * result.field, data)
    assert result.report.settings["relative_residual"] == pytest.approx(residual, rel=1e-6)


def test_any_mask_gives_the_least_squares_of_the_pixels(general_route):
    mask = patchy_mask(8) * lopsided_mask(heights(8) + 0.6)
    data = noisy_map(mask, 10)
    exact = least_squares(mask[:, None] * synthesis_matrix(8, 10), data)
    result = fw.remove_mask(data, mask, 10, tol=1e-9)
    assert result.report.settings["formulation"] == general_route
    assert relative_error(real_amplitudes(result.alm), exact) < 1e-8


@pytest.mark.parametrize("missing", [np.nan, healpy.UNSEEN])
def test_missing_pixels_join_the_mask(missing):
    truth = healpy.alm2map(random_alm(12), 16)
    data = np.where(patchy_mask(16, 0.2) > 0, BAND(heights(16)) * truth, missing)
    assert relative_error(fw.remove_mask(data, BAND, 12).field, truth) < 1e-9


@pytest.mark.parametrize("data_lmax", [9, 15, 29])
@pytest.mark.parametrize("mask", [BAND, lopsided_mask])
def test_coefficients_give_the_weighted_regularised_solve(mask, data_lmax):
    """Eq. 4.12, order by order."""
    weights, ridge = 1 / (1 + np.arange(30.0)), 1e-4 * (1 + np.arange(10.0))
    data = healpy.map2alm(noisy_map(mask(heights(32)), 9), 29)
    options = {"weights": weights, "regularization": ridge, "tol": 1e-10}
    result = fw.remove_mask(data, mask, 9, data_lmax=data_lmax, mask_lmax=20, **options)
    for m, matrix in enumerate(fw.mask_matrices(mask, 9, 20, data_lmax=data_lmax)):
        weighted = matrix.T * weights[m : data_lmax + 1]
        given_order = data[healpy.Alm.getidx(29, np.arange(m, data_lmax + 1), m)]
        exact = np.linalg.solve(weighted @ matrix + np.diag(ridge[m:]), weighted @ given_order)
        ours = result.alm[healpy.Alm.getidx(9, np.arange(m, 10), m)]
        np.testing.assert_allclose(ours, exact, rtol=0, atol=1e-9)


def test_coefficients_under_any_mask_give_the_solve_with_the_full_matrix(general_route):
    """The mask has degree 4, so healpy can build Eq. 2.6 exactly."""
    wiggles = healpy.alm2map(random_alm(4, seed=5), 32)
    mask = (wiggles - wiggles.min()) / np.ptp(wiggles)
    columns = (mask[:, None] * synthesis_matrix(32, 6)).T
    products = np.array([real_amplitudes(healpy.map2alm(c, 10, iter=8)) for c in columns]).T
    matrix = products[real_harmonics(10)[1] <= 9]
    data = healpy.map2alm(noisy_map(mask, 6, noise=0.01), 9)
    weights = 1 + np.arange(10.0)
    roots = np.sqrt(weights[real_harmonics(9)[1]])
    exact = least_squares(roots[:, None] * matrix, roots * real_amplitudes(data))
    result = fw.remove_mask(data, mask, 6, weights=weights, tol=1e-9)
    assert result.report.settings["formulation"] == general_route
    assert relative_error(real_amplitudes(result.alm), exact) < 1e-7


def test_noise_before_masking_shrinks_the_result_and_has_the_expected_error():
    sphere, ell = fw.Sphere(16, 30), np.arange(31)
    power, noise = 1 / (1.0 + ell), np.full(31, 0.05)
    remover = fw.masks.MaskRemover(BAND, 30, nside=16, power=power, noise_power=noise)
    squared_errors = []
    for seed in range(20):
        truth = fw.draw_field(sphere, power, seed=seed)
        noisy = truth + fw.draw_field(sphere, noise, seed=100 + seed)
        result = remover.solve(BAND(heights(16)) * noisy, tol=1e-9)
        squared_errors.append(4 * np.pi * np.mean((result.field - truth) ** 2))
    shrunk = healpy.almxfl(healpy.map2alm(noisy, 30, iter=20), power / (power + noise))
    assert relative_error(result.alm, shrunk) < 1e-8
    expected = np.sum((2 * ell + 1) * power * noise / (power + noise))  # Eq. 4.7
    assert result.report.settings["expected_error"] ** 2 == pytest.approx(expected)
    assert 4 * np.pi * result.std**2 == pytest.approx(expected)
    assert np.mean(squared_errors) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("mask", [BAND(heights(8)), patchy_mask(8)])
def test_the_minimum_norm_solve_meets_its_optimality_conditions(mask):
    data, area = noisy_map(mask, 14, noise=0.1) * (mask > 0), 4 * np.pi / mask.size
    result = fw.remove_mask(data, mask, 14, max_residual=0.5, tol=1e-8)
    matrix, amplitudes = mask[:, None] * synthesis_matrix(8, 14), real_amplitudes(result.alm)
    residual = data - matrix @ amplitudes
    assert np.sqrt(area * residual @ residual) == pytest.approx(0.5, rel=1e-6)
    multiplier = result.report.settings["regularization"]
    assert relative_error(area * matrix.T @ residual, multiplier * amplitudes) < 1e-5


def test_a_residual_that_cannot_be_met_is_reported():
    with pytest.warns(fw.FieldwrightWarning, match="No field comes within"):
        fw.remove_mask(noisy_map(BAND(heights(8)), 6), BAND, 6, max_residual=1e-9)


def test_a_factorisation_serves_many_maps_with_the_same_bits_on_any_threads():
    mask = BAND(heights(64))
    remover = fw.masks.MaskRemover(mask, 60, threads=2)
    for seed in range(3):
        truth = healpy.alm2map(random_alm(60, seed), 64)
        kept = remover.solve(mask * truth, tol=1e-10).field
        afresh = fw.remove_mask(mask * truth, mask, 60, tol=1e-10, threads=1).field
        np.testing.assert_array_equal(kept, afresh)
        assert relative_error(kept, truth) < 1e-9


@pytest.mark.parametrize("flaw", ["noise", "float32", "signal above lmax"])
def test_a_solve_that_magnifies_flaws_warns_and_estimates_the_damage(flaw):
    mask, truth = BAND(heights(128)), healpy.alm2map(random_alm(100), 128)
    data = {
        "noise": mask * truth + 1e-4 * np.random.default_rng(0).standard_normal(mask.size),
        "float32": (mask * truth).astype(np.float32),
        "signal above lmax": mask * (truth + 1e-5 * healpy.alm2map(random_alm(110, 1), 128)),
    }[flaw]
    with pytest.warns(fw.FieldwrightWarning, match="power and noise_variance"):
        result = fw.remove_mask(data, mask, 100)
    assert not result.report.converged
    error = relative_error(result.field, truth)
    assert error < result.report.error_bound
    assert error / 30 < result.report.error < 30 * error


def test_a_mask_that_hides_too_much_warns_even_for_exact_data():
    mask = BAND(heights(128))
    with pytest.warns(fw.FieldwrightWarning, match="too well"):
        fw.remove_mask(mask * healpy.alm2map(random_alm(200), 128), mask, 200)


def test_inpainting_keeps_what_was_seen_and_errors_go_by_region():
    mask, truth = BAND(heights(8)), healpy.alm2map(random_alm(8), 8)
    filled = fw.masks.inpaint(mask * truth, BAND, 2 * truth)
    np.testing.assert_array_equal(filled[mask == 1], truth[mask == 1])
    np.testing.assert_allclose(filled, (2 - mask) * truth)
    errors = fw.masks.region_errors(np.where(mask > 0, 1.1, 1.5) * truth, truth, BAND)
    assert (errors.masked, errors.observed) == pytest.approx((0.5, 0.1))
    assert 0.1 < errors.overall < 0.5


ONES = np.ones(192)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((ONES, 2 * ONES, 4), {}, r"\[0, 1\]"),
        ((ONES, -ONES, 4), {}, r"\[0, 1\]"),
        ((ONES, 0 * ONES, 4), {}, "zero everywhere"),
        ((ONES, np.zeros_like, 4), {}, "zero everywhere"),
        ((ONES, np.ones(48), 4), {}, "Nside 2, but the map has Nside 4"),
        ((ONES, ONES, 12), {}, "cannot support lmax 12"),
        ((ONES[1:], ONES, 4), {}, "12 × nside²"),
        ((ONES * np.inf, ONES, 4), {}, "infinite"),
        ((ONES, ONES, 4), {"noise_variance": 1.0}, "Give power"),
        ((ONES, ONES, 4), {"noise_variance": -1.0, "power": 1.0}, "must be positive"),
        ((ONES, ONES, 4), {"samples": 2}, "need a posterior"),
        ((ONES, ONES, 4), {"weights": ONES}, "harmonic coefficients"),
        ((ONES, ONES, 4), {"regularization": 1.0, "max_residual": 1.0}, "only one"),
        ((random_alm(3), BAND, 4), {}, "from lmax = 4"),
        ((random_alm(6)[1:], BAND, 4), {}, "healpy's coefficients"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        fw.remove_mask(*arguments, **options)

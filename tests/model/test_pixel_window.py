"""The pixel window, against averages over many sub-pixels."""

import healpy
import numpy as np
import pytest
from fieldwright.model.pixel_window import pixel_window, shape_variance
from scipy.special import eval_legendre


def brute_force_window(nside, degrees, split, step=1):
    squares = []
    for pixel in range(0, 12 * nside**2, step):
        x, y, face = healpy.pix2xyf(nside, pixel)
        i, j = np.indices((split, split)).reshape(2, -1)
        parts = healpy.xyf2pix(split * nside, split * x + i, split * y + j, face)
        points = np.transpose(healpy.pix2vec(split * nside, parts))
        counts, edges = np.histogram((points @ points.T).clip(-1, 1), 4000)
        cosines = (edges[1:] + edges[:-1]) / 2
        squares.append([counts @ eval_legendre(ell, cosines) / split**4 for ell in degrees])
    return np.sqrt(np.mean(squares, axis=0))


@pytest.mark.parametrize(("nside", "step"), [(1, 1), (2, 1), (3, 1), (24, 71)])
def test_the_window_is_the_rms_gain_of_the_mean_over_a_pixel(nside, step):
    degrees = [0, nside, 2 * nside, 3 * nside, 4 * nside, 8 * nside]
    expected = brute_force_window(nside, degrees, 20, step)
    np.testing.assert_allclose(pixel_window(nside, 8 * nside)[degrees], expected, atol=4e-3)


def test_the_window_of_fine_maps_depends_on_the_degree_over_nside_alone():
    coarse, fine = pixel_window(64, 256), pixel_window(2048, 8192)
    scaled = np.interp((np.arange(256) + 0.5) * 32 - 0.5, np.arange(8193), fine)
    np.testing.assert_allclose(scaled, coarse[:256], atol=3e-4)


def test_the_window_keeps_the_variance_of_white_noise():
    """Σ (2ℓ + 1) w² / 4π is one over the pixel's area."""
    ell = np.arange(40_001)
    assert (2 * ell + 1) @ pixel_window(8, ell[-1]) ** 2 == pytest.approx(12 * 8**2, rel=0.02)


def test_the_variance_that_the_window_misses_is_that_of_simulations():
    nside, lmax = 8, 23
    power, window = 1 / (1 + np.arange(lmax + 1.0)) ** 2, pixel_window(nside, lmax)
    rng, squares = np.random.default_rng(0), 0
    ell, m = healpy.Alm.getlm(lmax)
    for _ in range(60):
        real, imaginary = rng.standard_normal((2, ell.size))
        alm = np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2)) * np.sqrt(power[ell])
        mean = healpy.ud_grade(healpy.alm2map(alm, 32 * nside), nside)
        squares += (mean - healpy.alm2map(alm * window[ell], nside)) ** 2 / 60
    expected = shape_variance(nside, power, np.arange(12 * nside**2))
    assert expected.max() > 10 * expected.min()
    for group in np.array_split(np.argsort(expected), 6):
        assert squares[group].mean() == pytest.approx(expected[group].mean(), rel=0.1)

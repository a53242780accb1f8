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


def tangents(nside):
    """Of each pixel in NESTED order: its centre, and e_θ + i e_φ."""
    theta, phi = healpy.pix2ang(nside, np.arange(12 * nside**2), nest=True)
    south = np.transpose([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
    centres = healpy.ang2vec(theta, phi)
    return centres, south + 1j * np.cross(centres, south)


def carried_mean(alm, nside, split):
    """Of Q + iU over sub-pixels, each turned about the axis that takes it to the pixel's centre."""
    fine = healpy.reorder(healpy.alm2map(alm, split * nside)[1:], r2n=True)
    points, own = tangents(split * nside)
    centres, wanted = (each.repeat(split**2, axis=0) for each in tangents(nside))
    carried = own - (points + centres) * (
        np.sum(own * centres, axis=1) / (1 + np.sum(points * centres, axis=1))
    ).reshape(-1, 1)
    phases = (np.sum(wanted * carried.conj(), axis=1) / 2) ** 2
    return ((fine[0] + 1j * fine[1]) * phases).reshape(-1, split**2).mean(axis=1)


@pytest.mark.parametrize(("nside", "ell"), [(1, 2), (1, 3), (2, 2), (2, 5), (2, 8), (4, 11)])
def test_the_window_of_polarisation_is_the_rms_gain_of_a_spin_two_mean(nside, ell):
    """The sum over all real harmonics of one degree leaves nothing to chance."""
    total = 0
    for m, value in [(0, 1), *((m, part / 2**0.5) for m in range(1, ell + 1) for part in (1, 1j))]:
        alm = np.zeros((3, healpy.Alm.getsize(ell)), complex)
        alm[1, healpy.Alm.getidx(ell, ell, m)] = value
        total += np.mean(np.abs(carried_mean(alm, nside, 16)) ** 2)
    window = pixel_window(nside, ell, polarised=True)
    assert window[ell] == pytest.approx(np.sqrt(4 * np.pi * total / (2 * ell + 1)), abs=2e-3)
    assert not window[:2].any()


def test_the_two_windows_differ_as_a_gaussian_beam_s_do():
    """ℓ(ℓ + 1) becomes ℓ(ℓ + 1) − 4."""
    scalar, spin = pixel_window(64, 8), pixel_window(64, 8, polarised=True)
    ell = np.arange(2, 9)
    np.testing.assert_allclose(
        np.log(spin[2:]) / np.log(scalar[2:]), 1 - 4 / (ell * (ell + 1)), 1e-3
    )


@pytest.mark.parametrize(("nside", "draws", "groups"), [(8, 30, 6), (20, 6, 2)])
def test_the_variance_that_the_window_misses_in_q_and_u_is_that_of_simulations(
    nside, draws, groups
):
    lmax, split = 3 * nside - 1, 16
    power, window = 1 / (1 + np.arange(lmax + 1.0)) ** 2, pixel_window(nside, lmax, polarised=True)
    x, y, face = healpy.pix2xyf(nside, pixels := np.arange(12 * nside**2))
    parts = [
        healpy.xyf2pix(split * nside, split * x + i, split * y + j, face)
        for i, j in np.ndindex(split, split)
    ]
    rng, squares = np.random.default_rng(0), 0
    ell, m = healpy.Alm.getlm(lmax)
    for _ in range(draws):
        real, imaginary = rng.standard_normal((2, 3, ell.size)) * [[0], [2**0.5], [0]]  # E alone
        alm = np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2)) * np.sqrt(power[ell])
        mean = healpy.alm2map(alm, split * nside)[1:, parts].mean(axis=1)
        squares += ((mean - healpy.alm2map(alm * window[ell], nside)[1:]) ** 2).mean(axis=0) / draws
    expected = shape_variance(nside, power, pixels, polarised=True)
    for group in np.array_split(np.argsort(expected), groups):
        assert squares[group].mean() == pytest.approx(expected[group].mean(), rel=0.1)
    at_poles = np.r_[:12, -12:0]
    assert expected[at_poles].min() > 3 * expected.mean()
    assert np.mean(squares[at_poles] / expected[at_poles]) == pytest.approx(1, abs=0.25)

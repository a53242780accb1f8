"""Simulation-based calibration (Talts et al. 2018), and the coverage of 68% bands."""

import calibration
import fieldwright as fw
import numpy as np
import pytest
from calibration import interferometer, masked_counts, masked_sphere, photon_image
from scipy import stats

pytestmark = pytest.mark.filterwarnings("ignore:The chain has not converged|.*threshold|.*diverged")

KINDS = [masked_counts, photon_image, interferometer, masked_sphere]


def assert_uniform_ranks(setup, bins, mocks):
    """Each quantity by itself, and the scatter of all: a wrong width would show in that first."""
    ranks = np.array([calibration.ranks_of_a_mock(setup, bins, seed) for seed in range(mocks)])
    shares = (ranks + np.random.default_rng(0).random(ranks.shape)) / (calibration.DRAWS + 1)
    least = min(stats.kstest(column, "uniform").pvalue for column in shares.T)
    print(f"least p of {shares.shape[1]}: {least:.3f}")
    assert least > 0.01 / shares.shape[1]
    squares = np.mean(12 * (shares - 0.5) ** 2, axis=1)
    assert abs(squares.mean() - 1) < 3.5 * stats.sem(squares)


@pytest.mark.parametrize(("kind", "cells"), list(zip(KINDS, (6, 12, 12, 4), strict=True)))
def test_ranks_are_uniform(kind, cells):
    assert_uniform_ranks(kind(cells), 2, 40)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "cells"), list(zip(KINDS, (8, 16, 16, 8), strict=True)))
def test_ranks_are_uniform_over_many_larger_mocks(kind, cells):
    assert_uniform_ranks(kind(cells), 4, 200)


def coverage(method, setup, mocks):
    space, power, link, observe = setup
    found = []
    for seed in range(mocks):
        latent = fw.draw_field(space, power, seed=seed)
        observed = observe(calibration.LINKS[link](latent), np.random.default_rng(seed))
        result = method(space, observed, link=link, seed=seed + 1000, threads=1)
        found.append(calibration.coverage_in_fifths(result, latent, np.ones(space.shape, bool)))
    print("faintest and brightest fifth:", np.mean(found, axis=0).round(3))
    return np.mean(found, axis=0)


def sampler(*model, **options):
    return fw.joint_sample(*model, steps=100, warmup=50, chains=1, **options)


def noisy_image(cells):
    space, power, link, _ = photon_image(cells)

    def observe(field, rng):
        data = field + rng.normal(0, 1, space.shape)
        data[: cells // 5] = np.nan
        return fw.Gaussian(data, 1.0)

    return space, power, link, observe


@pytest.mark.parametrize(
    ("method", "margin", "setup", "mocks"),
    [
        (sampler, 0.04, photon_image(48), 16),
        (sampler, 0.04, masked_counts(16), 12),
        (fw.nonlinear_filter, 0.08, photon_image(48), 8),
        (fw.nonlinear_filter, 0.08, masked_counts(16), 8),
        (fw.critical_filter, 0.08, noisy_image(40), 8),
        (fw.critical_filter, 0.08, noisy_image(16), 16),
    ],
)
def test_bands_cover_faint_and_bright_cells_alike(method, margin, setup, mocks):
    np.testing.assert_allclose(coverage(method, setup, mocks), 0.68, atol=margin)

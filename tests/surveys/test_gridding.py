"""Spectra sampled from gridded points, against that of the field from which the points came."""

import functools

import fieldwright as fw
import numpy as np
import pytest
from fieldwright.surveys.cosmology import comoving_distance

pytestmark = pytest.mark.filterwarnings("ignore:The chain has not converged")

FINE = fw.Grid((135,) * 3, 400.0, -200.0)
GRID = fw.Grid((24,) * 3, 400.0, -200.0)
GRIDDINGS = ("nearest", "cic", "supersampled")
EDGES = np.pi * 24 / 400 * np.array([0.3, 0.6, 0.8, 1.0, 1.7])


def power(k):
    """It has much power beyond the Nyquist frequency, and next to none near that of `FINE`."""
    return 250 / (1 + (k / 0.1) ** 2) ** 0.5 * np.exp(-((k / 0.45) ** 4))


def unblurred_power(k):
    """Spreading points evenly over the cells of `FINE` takes this factor away again."""
    return power(k) * np.exp((k * FINE.cell_size[0]) ** 2 / 12)


def selection(distance):
    return np.exp(-((distance / 200) ** 2))


@functools.lru_cache(1)
def universe(seed):
    """Points in the box, and those of them that a survey of radius 180 Mpc/h sees."""
    field, rng = fw.draw_field(FINE, unblurred_power, seed=seed), np.random.default_rng(seed)
    cells = np.repeat(np.arange(FINE.size), rng.poisson(0.4 * np.maximum(1 + field.ravel(), 0)))
    places = np.column_stack(np.unravel_index(cells, FINE.shape)) + rng.random((cells.size, 3))
    points = places * FINE.cell_size + FINE.origin
    distances = np.linalg.norm(points, axis=1)
    return points, points[(rng.random(cells.size) < selection(distances)) & (distances < 180)]


def survey(points, gridding):
    (x, y, z), distances, redshifts = (
        points.T,
        np.linalg.norm(points, axis=1),
        np.linspace(0, 0.1, 500),
    )
    return fw.surveys.bin_galaxies(
        np.degrees(np.arctan2(y, x)),
        np.degrees(np.arcsin(z / distances)),
        np.interp(distances, comoving_distance(redshifts, 0.3), redshifts),
        completeness=np.ones(12),
        selection=selection,
        distance_range=(0, 179),
        space=GRID,
        gridding=gridding,
        omega_m=0.3,
    )


def amplitudes(observed, steps, **options):
    result = fw.gibbs_sample(
        GRID, observed, power, steps=steps, warmup=30, bins=EDGES, tol=1e-3, **options
    )
    return result.chain.amplitude[0]


@pytest.mark.parametrize("gridding", GRIDDINGS)
def test_a_box_and_a_survey_give_their_spectrum_up_to_the_corners(gridding):
    points, seen = universe(0)
    binned = survey(seen, gridding)
    assert binned.counts.sum() + sum(binned.dropped.values()) == len(seen)
    assert any("edge" in reason for reason in binned.dropped) == (gridding != "nearest")
    for observed in (fw.surveys.grid_points(GRID, points, gridding=gridding), binned.observed):
        draws = amplitudes(observed, 100, seed=0)
        assert (np.abs(draws.mean(axis=0) - 1) < 3.5 * draws.std(axis=0)).all()


def test_counts_are_not_corrected_unless_they_say_that_they_were_gridded():
    counts = fw.surveys.count_points(GRID, universe(0)[0])
    draws = amplitudes(fw.Poisson(counts, counts.mean()), 50, seed=0)
    assert draws[:, -1].mean() < 1 - 5 * draws[:, -1].std()


@pytest.mark.slow
def test_the_mean_over_many_universes_is_the_truth():
    found = []
    for seed in range(16):
        points, seen = universe(seed)
        for gridding in GRIDDINGS:
            pair = (
                fw.surveys.grid_points(GRID, points, gridding=gridding),
                survey(seen, gridding).observed,
            )
            found += [
                amplitudes(observed, 60, moves=(), seed=seed).mean(axis=0) for observed in pair
            ]
    levels = np.reshape(found, (16, 3, 2, 4)).mean(axis=3)
    print(levels.mean(axis=0), levels.std(axis=0) / 4)
    in_box, in_survey = levels.mean(axis=0).T
    np.testing.assert_allclose(in_box, 1, atol=0.02)
    np.testing.assert_allclose(in_survey, 1, atol=0.06)

"""Spectra sampled from gridded points, against that of the field from which the points came."""

import fieldwright as fw
import numpy as np
import pytest
from fieldwright.surveys.cosmology import comoving_distance

FINE = fw.Grid((135,) * 3, 400.0, -200.0)
GRID = fw.Grid((24,) * 3, 400.0, -200.0)
EDGES = np.pi * 24 / 400 * np.array([0.3, 0.6, 0.8, 1.0, 1.7])


def power(k):
    """It has much power beyond the Nyquist frequency, and next to none near that of `FINE`."""
    return 250 / (1 + (k / 0.1) ** 2) ** 0.5 * np.exp(-((k / 0.45) ** 4))


def unblurred_power(k):
    """Spreading points evenly over the cells of `FINE` takes this factor away again."""
    return power(k) * np.exp((k * FINE.cell_size[0]) ** 2 / 12)


@pytest.fixture(scope="module")
def universe():
    field, rng = fw.draw_field(FINE, unblurred_power, seed=0), np.random.default_rng(0)
    assert np.mean(field < -1) < 1e-3
    cells = np.repeat(np.arange(FINE.size), rng.poisson(0.4 * np.maximum(1 + field.ravel(), 0)))
    places = np.column_stack(np.unravel_index(cells, FINE.shape)) + rng.random((cells.size, 3))
    return places * FINE.cell_size + FINE.origin


def assert_unbiased(observed, most):
    result = fw.gibbs_sample(
        GRID, observed, power, steps=200, warmup=40, bins=EDGES, seed=0, moves=()
    )
    draws = result.chain.amplitude[0]
    print(draws.mean(axis=0), draws.std(axis=0))
    assert (np.abs(draws.mean(axis=0) - 1) < 3 * draws.std(axis=0)).all()
    assert abs(np.average(draws.mean(axis=0), weights=draws.var(axis=0) ** -1) - 1) < most


@pytest.mark.parametrize("gridding", ["nearest", "cic", "supersampled"])
def test_a_periodic_box_gives_its_spectrum_up_to_the_corners(universe, gridding):
    assert_unbiased(fw.surveys.grid_points(GRID, universe, gridding=gridding), 0.03)


@pytest.mark.filterwarnings("ignore:The chain has not converged")
@pytest.mark.parametrize("gridding", ["nearest", "cic", "supersampled"])
def test_a_survey_gives_its_spectrum(universe, gridding):
    def selection(distance):
        return np.exp(-((distance / 200) ** 2))

    distances = np.linalg.norm(universe, axis=1)
    kept = (np.random.default_rng(1).random(distances.size) < selection(distances)) & (
        distances < 180
    )
    (x, y, z), redshifts = universe[kept].T, np.linspace(0, 0.1, 500)
    survey = fw.surveys.bin_galaxies(
        np.degrees(np.arctan2(y, x)),
        np.degrees(np.arcsin(z / distances[kept])),
        np.interp(distances[kept], comoving_distance(redshifts, 0.3), redshifts),
        completeness=np.ones(12),
        selection=selection,
        distance_range=(0, 179),
        space=GRID,
        gridding=gridding,
        omega_m=0.3,
    )
    assert_unbiased(survey.observed, 0.06)

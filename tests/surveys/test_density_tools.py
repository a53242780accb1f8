"""Lognormal mocks, and the measures of Kitaura et al. (2010)."""

import cases
import fieldwright as fw
import numpy as np
import pytest
from dense import covariance
from fieldwright.model.priors import density_prior
from lognormal import log_covariance, scaled_power
from matplotlib.figure import Figure
from scipy import ndimage, stats


@pytest.mark.parametrize("grid", cases.GRIDS, ids=str)
def test_the_log_spectrum_is_that_of_the_log_correlation(grid):
    def power(k):
        return scaled_power(grid, 0.9)(k) * (k < 8)  # the edge makes some power negative

    prior = density_prior(grid, power, link="exp", power_of="density", threads=0)
    variance = log_covariance(grid, power)[0, 0]
    assert prior.variance == pytest.approx(variance, rel=1e-12)
    unclipped = np.log1p(covariance(grid, power)[0, 0])
    assert prior.clipped == pytest.approx(1 - unclipped / variance, abs=1e-12)


@pytest.mark.parametrize(
    ("space", "count"), [(fw.Grid((48, 48, 48), 300.0), 60), (fw.Sphere(8, 12), 1000)], ids=str
)
def test_mocks_have_the_requested_spectrum(space, count):
    on_grid = isinstance(space, fw.Grid)
    power = fw.surveys.eisenstein_hu() if on_grid else scaled_power(space, 0.3, knee=4.0)
    fields = [fw.density.draw_lognormal(space, power, seed=seed) for seed in range(count)]
    assert min(field.min() for field in fields) > -1
    assert abs(np.mean(fields)) < 0.02
    found = np.mean([fw.measure_power(space, field, bins=8).power for field in fields], axis=0)
    gaussian = (fw.draw_field(space, power, seed=seed) for seed in range(count))
    wanted = np.mean([fw.measure_power(space, field, bins=8).power for field in gaussian], axis=0)
    np.testing.assert_allclose(found, wanted, rtol=0.04)


def test_a_spectrum_that_no_lognormal_field_has_is_reported():
    grid = fw.Grid(64, 64.0)
    with pytest.warns(fw.FieldwrightWarning, match="negative power"):
        fw.density.draw_lognormal(grid, lambda k: 8.0 * (k < 0.8))
    with pytest.raises(ValueError, match="correlation of −1"):
        fw.density.draw_lognormal(grid, lambda k: 100.0 * (k < 0.8))
    with pytest.raises(ValueError, match="Check the units"):
        fw.density.draw_lognormal(grid, 1e4, power_of="log")


def test_a_power_law_keeps_the_mean_count():
    grid = fw.Grid((400, 400))
    power = 0.4 * grid.cell_volume
    result = fw.poisson_filter(
        grid, fw.Poisson(np.ones(grid.shape), 1.0), power, bias=fw.density.PowerLaw(1.5), tol=0.1
    )
    density = 1 + fw.density.draw_lognormal(grid, power, seed=0)
    amplitude = result.report.settings["bias"][0]["amplitude"]
    assert amplitude * np.mean(density**1.5) == pytest.approx(1, abs=0.01)


def test_inverse_weighting_pools_catalogues():
    first, second = (
        fw.Poisson([2, 0, 0, np.nan], [1, 2, 0, 1]),
        fw.Poisson([4, 1, 0, 3], [1, 2, 0, 1]),
    )
    np.testing.assert_allclose(fw.density.inverse_weighting(first), [1, -1, 0, 0])
    np.testing.assert_allclose(fw.density.inverse_weighting([first, second]), [2, -0.75, 0, 2])


def test_measures_have_their_closed_forms():
    assert fw.density.correlation([1, 1], [2, 0]) == pytest.approx(0.5**0.5)
    assert fw.density.euclidean_distance([1, 1], [2, -2]) == pytest.approx(5**0.5)
    grid, rng = fw.Grid((40, 30), (20.0, 30.0)), np.random.default_rng(0)
    field = rng.gamma(2.0, 0.5, grid.shape) - 1
    exact = ndimage.gaussian_filter(field, (5, 2.5), mode="wrap", truncate=9)
    np.testing.assert_allclose(fw.density.smooth(grid, field, 2.5), exact, atol=1e-10)

    found, logarithms = fw.density.one_point(np.append(field, -1)), np.log1p(field).ravel()
    assert (found.skewness, found.kurtosis, found.empty) == pytest.approx(
        (stats.skew(logarithms), stats.kurtosis(logarithms), 1)
    )
    np.testing.assert_allclose(
        found.density, np.histogram(logarithms, found.edges, density=True)[0]
    )
    axes = fw.plots.plot_cell_to_cell(exact, field, axes=Figure().subplots())
    assert axes.collections[0].get_array().sum() == field.size


def test_points_are_counted_and_wrapped():
    grid = fw.Grid((2, 3), (2.0, 3.0), origin=-1.0)
    counts = fw.surveys.count_points(grid, [[-1, -1], [1, -0.5], [0.5, 1.9], [0.5, -1.1]])
    np.testing.assert_array_equal(counts, [[2, 0, 0], [0, 0, 2]])
    with pytest.raises(ValueError, match="times the box"):
        fw.surveys.count_points(grid, [[0, 0], [1000, 0]])

"""A strong signal in a grid's cells, whose preconditioner fills the gaps in the residual."""

import dense
import fieldwright as fw
import numpy as np
import pytest
from dense import relative_error
from hypothesis import given, settings
from hypothesis import strategies as st


def power_law(knee, slope, variance, grid):
    def shape(k):
        return (1 + (k / knee) ** 2) ** (-slope / 2)

    scale = variance * grid.cell_volume / shape(dense.wavenumbers(grid)).mean()
    return lambda k: scale * shape(k)


def observe(grid, power, weights, seed=0):
    variance = 1 / np.where(weights > 0, weights, np.nan)
    noise = np.random.default_rng(seed).normal(size=grid.shape) * np.sqrt(variance)
    return fw.Gaussian(
        fw.draw_field(grid, power, seed=seed) + noise, np.nan_to_num(variance, nan=1)
    )


@settings(max_examples=25)
@given(
    shape=st.sampled_from([(701,), (1030,), (2, 300), (23, 30), (9, 8, 11), (3, 37, 5)]),
    stretch=st.sampled_from([1, 5]),
    slope=st.floats(1, 5),
    signal_digits=st.floats(0, 5),
    scatter=st.sampled_from([0, 3]),
    seed=st.integers(0, 2**32),
)
def test_the_bound_holds(shape, stretch, slope, signal_digits, scatter, seed):
    grid, rng = fw.Grid(shape, (*shape[:-1], stretch * shape[-1])), np.random.default_rng(seed)
    weights = np.exp(scatter * rng.normal(size=shape)) * (rng.random(shape) < 0.8)
    weights[..., : shape[-1] // 4] = 0
    power = power_law(0.1, slope, 10**signal_digits, grid)
    observed, seen = observe(grid, power, weights, seed), weights.ravel() > 0
    columns = dense.covariance(grid, power)[:, seen]
    matrix = columns[seen] + np.diag(1 / weights.ravel()[seen])
    mean = columns @ np.linalg.solve(matrix, observed.data.ravel()[seen])
    for tol in (1e-2, 1e-6):
        result = fw.wiener_filter(grid, observed, power, tol=tol)
        assert result.report.converged
        assert relative_error(result.field.ravel(), mean) <= result.report.error_bound + 1e-8
        assert result.report.error_bound <= 10 * tol


@pytest.mark.parametrize(
    ("shape", "gaps", "most"),
    [((200, 200), "slab", 7), ((200, 201), "ragged", 7), ((45, 45, 45), "uneven", 35)],
)
def test_gaps_take_few_iterations_on_any_threads(shape, gaps, most):
    """Without the filling, they take 16, 72 and 125."""
    grid, rng = fw.Grid(shape, shape), np.random.default_rng(0)
    weights = np.exp(rng.normal(size=shape)) if gaps == "uneven" else np.ones(shape)
    weights *= (
        rng.random(shape) < 0.5 if gaps == "ragged" else np.indices(shape)[0] >= shape[0] // 5
    )
    power = power_law(1 / 8, 4, 1, grid)
    observed = observe(grid, power, weights)
    one, two = (fw.wiener_filter(grid, observed, power, tol=1e-4, threads=n) for n in (1, 2))
    assert one.report.iterations <= most
    np.testing.assert_array_equal(one.field, two.field)
    exact = fw.wiener_filter(grid, observed, power, tol=1e-10)
    assert exact.report.converged
    assert relative_error(one.field, exact.field) <= one.report.error_bound


@pytest.mark.parametrize("variance", [1e2, 1e6, 1e12])
def test_precise_data_are_met_within_their_noise(variance):
    grid = fw.Grid((40, 40), 40.0)
    weights, power = 1.0 * (np.indices(grid.shape)[0] > 8), power_law(0.3, 4, variance, grid)
    observed = observe(grid, power, weights)
    loose, exact = (fw.wiener_filter(grid, observed, power, tol=tol).field for tol in (1e-4, 1e-9))
    assert np.sqrt(np.mean((loose - exact)[weights > 0] ** 2)) < 0.01

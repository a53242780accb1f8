"""Sums, products and multiples of responses: with `pad` none may wrap."""

import dense
import fieldwright as fw
import numpy as np
import pytest
from cases import masked_data, power
from fieldwright.responses import Beam, Convolution, Interferometer, PointSamples
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

# Each takes two filters, and a window and points that act on the cells of the data.
EXPRESSIONS = {
    "multiple": lambda a, b, window, points: 3 * a,
    "quotient": lambda a, b, window, points: -b / 2,
    "product": lambda a, b, window, points: a @ a,
    "mixed product": lambda a, b, window, points: a @ b,
    "sum": lambda a, b, window, points: a + 2 * b,
    "power": lambda a, b, window, points: b**2,
    "transpose": lambda a, b, window, points: (a @ b).T,
    "window last": lambda a, b, window, points: 2 * (window @ a) @ b,
    "window first": lambda a, b, window, points: b @ window,
    "window between": lambda a, b, window, points: (b @ window @ a).H + a,
    "points": lambda a, b, window, points: 0.5 * (points @ b @ a),
}
KERNEL = np.array([0.1, 0.2, 0.6, 0.0, 0.1])


def expression(name, space, cells):
    weights = np.pad(1 + np.arange(cells) / cells, (0, space.size - cells))
    window = aslinearoperator(sparse.diags_array(weights))
    points = PointSamples(space, np.linspace(0.7, cells - 0.1, cells))
    return EXPRESSIONS[name](Beam(space, 4.0), Convolution(space, KERNEL), window, points)


@pytest.mark.parametrize("name", EXPRESSIONS)
@pytest.mark.filterwarnings("ignore:.*perception threshold")
def test_padding_gives_the_posterior_on_the_wider_grid(name):
    grid, wide = fw.Grid(24, 24.0), fw.Grid(48, 48.0)
    matrix = (expression(name, wide, 24) @ np.eye(48))[:24]
    data = matrix @ np.linspace(-3, 3, 48) + np.random.default_rng(0).normal(0, 0.1, 24)
    observed = fw.Gaussian(data, 0.01, expression(name, grid, 24))
    result = fw.critical_filter(grid, observed, pad=1.0, bins="shells", smoothness=1.0)
    signal = dense.covariance(wide, result.spectrum)
    mean, _ = dense.posterior(signal, matrix, 0.01 * np.eye(24), data)
    assert dense.relative_error(result.field, mean[:24]) < 1e-5


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_an_expression_acts_as_its_matrix(name):
    grid = fw.Grid(24, 24.0)
    response, (data, variance) = expression(name, grid, 24), masked_data(grid)
    results = (
        fw.wiener_filter(grid, fw.Gaussian(data, variance, form), power, tol=1e-9).field
        for form in (response, response @ np.eye(24))
    )
    assert dense.relative_error(*results) < 1e-7


def test_a_multiple_of_an_interferometer_takes_complex_data():
    grid = fw.Grid((6, 6), 1e-3)
    array = Interferometer(grid, [100.0, -900.0], [1500.0, 40.0])
    doubled = fw.wiener_filter(grid, fw.Gaussian([2 + 2j, 4j], 4.0, 2 * array), power)
    plain = fw.wiener_filter(grid, fw.Gaussian([1 + 1j, 2j], 1.0, array), power)
    assert dense.relative_error(doubled.field, plain.field) < 1e-5

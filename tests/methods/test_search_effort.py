"""The short cuts of the spectrum's search reach the right answer, and with little work."""

import dense
import fieldwright as fw
import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")


def power(k):
    return 300 / (1 + (2 * k) ** 2) ** 2


def response_of(name, grid, rng):
    match name:
        case "interferometer":
            return fw.responses.Interferometer(grid, *rng.uniform(-0.3, 0.3, (2, 120)))
        case "beam":
            return fw.responses.Beam(grid, 3.0)
        case "projections":
            return fw.responses.ParallelBeam(grid, [0, 50, 100, 150])
    return rng.normal(size=(40, grid.size))


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("interferometer", (20, 24)),
        ("beam", (20, 24)),
        ("beam", (300,)),
        ("beam", (7, 6, 8)),
        ("projections", (20, 20)),
        ("matrix", (20, 24)),
    ],
)
def test_behind_any_response_a_compact_source_gets_the_most_probable_field(name, shape):
    """It is the mean of linearised draws. Dense algebra says what a further step would gain."""
    grid, rng = fw.Grid(shape, shape), np.random.default_rng(1)
    response = response_of(name, grid, rng)
    matrix = response @ np.eye(grid.size)
    squares = sum((axis - n // 2) ** 2 for axis, n in zip(np.indices(shape), shape, strict=True))
    clean = matrix @ np.exp(-squares / 3).ravel()
    sigma = np.abs(clean).max() / 300
    data = rng.normal(clean, sigma)
    options = {"power": power, "mean": -7.0, "draws": "linearised", "samples": 2, "tol": 0.003}
    result = fw.nonlinear_filter(grid, fw.Gaussian(data, sigma**2, response), seed=1, **options)
    assert result.report.converged
    latent, precision = result.latent.ravel(), np.linalg.inv(dense.covariance(grid, power))
    slopes = matrix * np.exp(latent) / sigma
    gradient = precision @ (latent + 7) + slopes.T @ (slopes.sum(axis=1) - data / sigma)
    assert gradient @ np.linalg.solve(precision + slopes.T @ slopes, gradient) / 2 < 0.1


def test_a_compact_radio_source_takes_few_iterations():
    grid, rng = fw.Grid((48, 48), 48.0), np.random.default_rng(2)
    array = fw.responses.Interferometer(grid, *rng.normal(0, 0.1, (2, 300)).clip(-0.4, 0.4))
    y, x = np.indices(grid.shape) - 24
    sky = np.exp(-(x**2 + y**2) / 3) + 0.3 * np.exp(-((x - 6) ** 2 + y**2) / 5)
    observed = fw.Gaussian(rng.normal(array @ sky.ravel(), 0.02), 0.02**2, array)
    result = fw.nonlinear_filter(grid, observed, samples=4, seed=1)
    assert result.report.converged
    assert result.field.sum() == pytest.approx(sky.sum(), rel=0.01)
    assert result.report.transforms < 40_000


def test_carried_traces_give_the_spectrum_of_traces_that_are_solved_in_each_step():
    grid = fw.Grid((64, 64), 64.0)
    data = np.random.default_rng(0).normal(fw.draw_field(grid, power, seed=0), 1.0)
    data[10:30, :40] = np.nan
    usual, tight = (
        fw.critical_filter(grid, fw.Gaussian(data, 1.0), samples=16, tol=tol, seed=1)
        for tol in (None, 1e-6)
    )
    assert tight.report.converged
    assert dense.relative_error(usual.field, tight.field) < 3e-3
    assert np.abs((usual.spectrum.power - tight.spectrum.power) / tight.spectrum.std).max() < 0.1


def test_a_longer_line_takes_hardly_more_steps():
    def steps(cells):
        grid = fw.Grid(cells, float(cells))
        field = np.exp(fw.draw_field(grid, lambda k: power(k) / 150, seed=0))
        observed = fw.Gaussian(np.random.default_rng(0).normal(field, 0.3), 0.09)
        return fw.nonlinear_filter(grid, observed, samples=2, seed=0).report.iterations

    assert steps(30_000) <= steps(3000) + 2

"""Responses, correlated noise, templates and joint observations."""

import dense
import fieldwright as fw
import healpy
import numpy as np
import pytest
from cases import GRIDS, SPACES, masked_data, power
from dense import relative_error
from fieldwright.responses import Beam, Convolution, PointSamples
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

GRID = fw.Grid((9, 14), (3.0, 2.0), origin=(-1.0, 5.0))
SPHERE = fw.Sphere(4, 8)


def random_points(space, count, seed=0):
    rng = np.random.default_rng(seed)
    if isinstance(space, fw.Sphere):
        return rng.uniform(0, [np.pi, 2 * np.pi], (count, 2))
    return space.origin + rng.random((count, space.ndim)) * space.box


def assert_mean(space, observed, response, noise, data):
    mean, _ = dense.posterior(dense.covariance(space, power), response, noise, np.ravel(data))
    assert relative_error(fw.wiener_filter(space, observed, power, tol=1e-8).field, mean) < 1e-7


@pytest.mark.parametrize("space", SPACES, ids=str)
def test_our_responses_pass_the_checker(space):
    points = PointSamples(space, random_points(space, 20))
    responses = [Beam(space, 0.3), points, points @ Beam(space, 0.3)]
    if isinstance(space, fw.Grid):
        responses.append(Convolution(space, np.random.default_rng(0).random(space.shape)))
    assert max(fw.check_operator(response) for response in responses) < 1e-12


@pytest.mark.parametrize("grid", GRIDS, ids=str)
def test_convolution_is_scipys(grid):
    rng = np.random.default_rng(1)
    kernel = rng.standard_normal([min(n, 4 - axis % 2) for axis, n in enumerate(grid.shape)])
    field = rng.standard_normal(grid.shape)
    expected = ndimage.convolve(field, kernel, mode="wrap")
    assert relative_error(Convolution(grid, kernel) @ field.ravel(), expected) < 1e-13


def test_beam_falls_to_half_at_half_its_width():
    grid = fw.Grid((64, 64), 32.0)
    image = (Beam(grid, 4.0) @ np.eye(1, grid.size)[0]).reshape(grid.shape)
    assert image[4, 0] / image[0, 0] == pytest.approx(0.5)
    assert image.sum() == pytest.approx(1)


def test_beam_on_the_sphere_is_healpys():
    sphere = fw.Sphere(16, 32)
    field = fw.draw_field(sphere, power, seed=2)
    alm = healpy.almxfl(healpy.map2alm(field, 32, iter=12), healpy.gauss_beam(0.2, 32))
    assert relative_error(Beam(sphere, 0.2) @ field, healpy.alm2map(alm, 16)) < 1e-10


@pytest.mark.parametrize(("interpolation", "order"), [("linear", 1), ("nearest", 0)])
def test_point_samples_interpolate_between_cell_centres(interpolation, order):
    points, field = random_points(GRID, 50), fw.draw_field(GRID, power, seed=3)
    places = ((points - GRID.origin) / GRID.cell_size - 0.5).T
    expected = ndimage.map_coordinates(field, places, order=order, mode="grid-wrap")
    assert PointSamples(GRID, points, interpolation=interpolation) @ field.ravel() == pytest.approx(
        expected
    )


def test_point_samples_on_the_sphere_are_healpys():
    points, field = random_points(SPHERE, 50), fw.draw_field(SPHERE, power, seed=3)
    assert PointSamples(SPHERE, points) @ field == pytest.approx(
        healpy.get_interp_val(field, *points.T)
    )


def test_deconvolution_with_a_lopsided_kernel():
    kernel = np.random.default_rng(4).random((3, 4))
    cells = np.eye(GRID.size).reshape(-1, *GRID.shape)
    matrix = np.array([ndimage.convolve(cell, kernel, mode="wrap").ravel() for cell in cells]).T
    data, variance = masked_data(GRID, hidden=0)
    observed = fw.Gaussian(data, variance, Convolution(GRID, kernel))
    assert_mean(GRID, observed, matrix, np.diag(variance.ravel()), data)


def test_beam_and_mask_on_the_sphere():
    gains = healpy.gauss_beam(0.4, SPHERE.lmax)
    data, variance = masked_data(SPHERE)
    seen = np.isfinite(data)
    cross, smoothed = (
        dense.covariance(SPHERE, lambda ell, n=n: power(ell) * gains[int(ell)] ** n) for n in (1, 2)
    )
    weights = np.linalg.solve((smoothed + np.diag(variance))[np.ix_(seen, seen)], data[seen])
    observed = fw.Gaussian(data, variance, Beam(SPHERE, transfer=gains))
    result = fw.wiener_filter(SPHERE, observed, power, tol=1e-8)
    assert relative_error(result.field, cross[:, seen] @ weights) < 1e-7


@pytest.mark.parametrize("space", [GRID, SPHERE], ids=str)
@pytest.mark.parametrize("count", [30, 300])
@pytest.mark.parametrize("form", [np.asarray, sparse.coo_matrix, aslinearoperator])
def test_any_matrix_or_operator(space, count, form):
    rng = np.random.default_rng(5)
    matrix = rng.standard_normal((count, space.size)) * (rng.random((count, space.size)) < 0.2)
    data = rng.standard_normal(count)
    assert_mean(space, fw.Gaussian(data, 0.5, form(matrix)), matrix, 0.5 * np.eye(count), data)


@pytest.mark.parametrize("space", [GRID, SPHERE], ids=str)
def test_composed_responses(space):
    points, beam = PointSamples(space, random_points(space, 40)), Beam(space, 0.5)
    data = np.random.default_rng(6).standard_normal(40)
    for response in (points, points @ beam, points @ beam @ beam, points @ (beam @ beam) * 2):
        matrix = np.array([response.T @ row for row in np.eye(40)])
        assert_mean(space, fw.Gaussian(data, 0.1, response), matrix, 0.1 * np.eye(40), data)


def correlated_noise(count):
    scale = np.linspace(0.5, 2, count)
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    return np.outer(scale, scale) * 0.3 * 0.8**lags


@pytest.mark.parametrize("space", [GRID, SPHERE, fw.Grid((40, 45), 9.0)], ids=str)
@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_array, lambda n: LinearOperator(n.shape, n.dot)]
)
def test_full_noise_covariance_with_a_mask(space, form):
    data, _ = masked_data(space)
    seen, noise = np.isfinite(data).ravel(), correlated_noise(space.size)
    observed = fw.Gaussian(data, form(noise))
    response = np.eye(space.size)[seen]
    assert_mean(space, observed, response, noise[np.ix_(seen, seen)], data.ravel()[seen])


@pytest.mark.parametrize("pointwise", [True, False])
def test_several_observations_at_once(pointwise):
    rng = np.random.default_rng(7)
    data, variance = masked_data(GRID, hidden=0)
    expected = rng.uniform(0.5, 3, GRID.shape)
    counts = rng.poisson(expected)
    response = None if pointwise else Beam(GRID, 0.6)
    observed = [
        fw.Gaussian(data, variance, response),
        fw.Poisson(counts, expected),
        fw.Gaussian(np.full(GRID.shape, np.nan), 1.0),
    ]
    identity = np.eye(GRID.size)
    assert_mean(
        GRID,
        observed,
        np.vstack([identity if pointwise else response @ identity, identity]),
        np.diag(np.append(variance, 1 / expected)),
        np.append(data, counts / expected - 1),
    )


@pytest.mark.parametrize("correlated", [False, True])
def test_templates_are_marginalised(correlated):
    data, variance = masked_data(SPHERE)
    seen = np.isfinite(data)
    noise = correlated_noise(SPHERE.size) if correlated else np.diag(variance)
    templates = np.array([np.ones(SPHERE.size), *healpy.pix2vec(4, np.arange(SPHERE.size))])
    # Marginalising keeps just the combinations of data that no template reaches.
    blind = np.linalg.svd(templates[:, seen])[2][4:] @ np.eye(SPHERE.size)[seen]
    polluted = data + np.array([1e4, 300, -200, 50]) @ templates
    observed = fw.Gaussian(
        polluted, noise if correlated else variance, templates=[*templates, 2 * templates[0]]
    )
    assert_mean(SPHERE, observed, blind, blind @ noise @ blind.T, blind @ np.nan_to_num(data))


MATRIX = np.random.default_rng(8).standard_normal((7, 5))


@pytest.mark.parametrize(
    ("forward", "adjoint", "complaint"),
    [
        (lambda x: MATRIX @ x + 1, MATRIX.T.dot, "not linear"),
        (MATRIX.dot, np.linalg.pinv(MATRIX).dot, "not its adjoint"),
        (MATRIX.dot, lambda y: 1.01 * MATRIX.T @ y, "not its adjoint"),
        (MATRIX.dot, None, "no adjoint"),
        (lambda x: MATRIX @ x * np.nan, MATRIX.T.dot, "NaN"),
    ],
)
def test_faulty_operators_are_caught_with_and_without_asking(forward, adjoint, complaint):
    operator = LinearOperator((7, 5), forward, adjoint, dtype=float)
    with pytest.raises(ValueError, match=complaint):
        fw.check_operator(operator)
    with pytest.raises(ValueError, match=complaint):
        fw.wiener_filter(fw.Grid(5), fw.Gaussian(np.ones(7), 1.0, operator), power)


def test_the_checker_knows_covariances():
    assert fw.check_operator(correlated_noise(9), covariance=True) < 1e-14
    with pytest.raises(ValueError, match="not symmetric"):
        fw.check_operator(np.triu(correlated_noise(9)), covariance=True)
    with pytest.raises(ValueError, match="not positive"):
        fw.check_operator(-correlated_noise(9), covariance=True)


@pytest.mark.parametrize("count", [50, 2000])
def test_an_indefinite_covariance_is_refused(count):
    noise = sparse.diags([0.6, 1.0, 0.6], [-1, 0, 1], (count, count))
    with pytest.raises(ValueError, match="not positive definite"):
        fw.wiener_filter(
            fw.Grid(count), fw.Gaussian(np.ones(count), aslinearoperator(noise)), power
        )


def test_a_float32_operator_cannot_claim_double_precision():
    single = MATRIX.astype(np.float32)
    operator = LinearOperator(
        (7, 5), lambda x: single @ x.astype("f4"), lambda y: single.T @ y.astype("f4")
    )
    observed = fw.Gaussian(np.ones(7), 1.0, operator)
    assert fw.wiener_filter(fw.Grid(5), observed, power, tol=1e-4).report.converged
    with pytest.warns(fw.FieldwrightWarning):
        assert not fw.wiener_filter(fw.Grid(5), observed, power, tol=1e-12).report.converged


def test_an_exception_in_an_operator_reaches_the_caller():
    calls = iter(range(8))

    def failing(x):
        if next(calls, None) is None:
            raise ZeroDivisionError("from the operator")
        return MATRIX @ x

    observed = fw.Gaussian(
        np.ones(7), 1.0, LinearOperator((7, 5), failing, MATRIX.T.dot, dtype=float)
    )
    with pytest.raises(ZeroDivisionError, match="from the operator"):
        fw.wiener_filter(fw.Grid(5), observed, power, samples=5)

"""The interferometer against direct sums and dense algebra."""

import pickle

import dense
import fieldwright as fw
import numpy as np
import pytest
from dense import relative_error
from fieldwright.responses import Beam, Interferometer
from hypothesis import given, settings
from hypothesis import strategies as st

SHAPES = [(1, 1), (1, 6), (5, 1), (2, 3), (7, 9), (16, 16), (17, 34), (33, 20)]


def baselines(grid, count, rng):
    """Up to the Nyquist frequency."""
    return (rng.uniform(-0.5, 0.5, count) / step for step in reversed(grid.cell_size))


def instrument(shape, count=60, seed=0):
    grid = fw.Grid(shape, (3e-6, 5e-6))
    return Interferometer(grid, *baselines(grid, count, np.random.default_rng(seed)))


def complex_matrix(response):
    grid = response.space
    rows, columns = np.indices(grid.shape).reshape(2, -1)
    north = (rows - grid.shape[0] // 2) * grid.cell_size[0]
    east = -(columns - grid.shape[1] // 2) * grid.cell_size[1]
    return np.exp(2j * np.pi * (np.outer(response.u, east) + np.outer(response.v, north)))


def real_matrix(response):
    matrix = complex_matrix(response)
    return np.stack([matrix.real, matrix.imag], axis=1).reshape(response.shape)


def power(k):
    return 1e-11 / (1 + (k / 4e6) ** 2)


def test_a_source_to_the_north_east_has_the_phase_of_uvfits():
    pixel = 1e-9
    image = np.zeros((32, 32))
    image[16 + 5, 16 - 3] = 2.0
    u, v = np.array([1e7, 0, -2.3e8]), np.array([0, 1e7, 4.1e8])
    vis = Interferometer(fw.Grid((32, 32), 32 * pixel), u, v).visibilities(image)
    assert vis == pytest.approx(2 * np.exp(2j * np.pi * (3 * u + 5 * v) * pixel), abs=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_it_is_the_direct_sum_and_has_its_adjoint(shape):
    response, rng = instrument(shape), np.random.default_rng(1)
    image, data = rng.standard_normal(response.shape[1]), rng.standard_normal(response.shape[0])
    matrix = real_matrix(response)
    assert relative_error(response @ image, matrix @ image) < 1e-12
    assert relative_error(response.T @ data, matrix.T @ data) < 1e-12
    assert fw.check_operator(response) < 1e-13


@settings(max_examples=40)
@given(
    shape=st.tuples(st.integers(1, 40), st.integers(1, 40)),
    cycles=st.lists(st.tuples(*[st.floats(-0.5, 0.5)] * 2), min_size=1, max_size=5),
    where=st.floats(0, 1, exclude_max=True),
)
def test_any_pixel_and_any_baseline_give_a_pure_phase(shape, cycles, where):
    grid = fw.Grid(shape, shape)
    response, pixel = Interferometer(grid, *np.transpose(cycles)), int(where * grid.size)
    vis = response.visibilities((np.arange(grid.size) == pixel).reshape(shape))
    assert vis == pytest.approx(complex_matrix(response)[:, pixel], abs=2e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_normal_matrix_is_the_dense_one(shape):
    response, rng = instrument(shape), np.random.default_rng(2)
    root_weight = np.repeat(rng.lognormal(size=60) * (rng.random(60) > 0.2), 2)
    gram = response._operator().make_gram(root_weight)
    found = np.array([gram.apply(unit, False) for unit in np.eye(response.shape[1])])
    weighted = root_weight[:, None] * real_matrix(response)
    assert relative_error(found, weighted.T @ weighted) < 1e-12
    assert relative_error(found, found.T) < 1e-14


def test_unequal_weights_of_the_two_parts_are_no_convolution():
    assert instrument((8, 8), 2)._operator().make_gram(np.array([1.0, 1, 2, 3])) is None


def test_many_crowded_visibilities_give_the_same_bits_on_any_number_of_threads():
    grid, rng = fw.Grid((160, 168), (160, 168)), np.random.default_rng(3)
    u, v = rng.normal(0, 0.01, (2, 80_000))
    response = Interferometer(grid, u, v)
    vis = rng.standard_normal(u.size) + 1j * rng.standard_normal(u.size)
    direct = np.mean(vis * np.exp(-2j * np.pi * (u * (84 - 3) + v * (150 - 80)))).real
    assert response.dirty_image(vis)[150, 3] == pytest.approx(direct, abs=1e-14)
    one, two = (
        fw.wiener_filter(grid, fw.Gaussian(vis, 1e9, response), lambda k: 1 + 0 * k, threads=count)
        for count in (1, 2)
    )
    assert np.array_equal(one.field, two.field)


@pytest.mark.parametrize("smoothed", [False, True])
def test_the_wiener_filter_of_complex_data_is_the_dense_one(smoothed):
    response, rng = instrument((9, 12), 70), np.random.default_rng(4)
    grid, matrix = response.space, real_matrix(response)
    if smoothed:
        beam = Beam(grid, 6e-7)
        response, matrix = response @ beam, matrix @ (beam @ np.eye(grid.size))
    data = matrix @ fw.draw_field(grid, power, seed=1).ravel() + rng.standard_normal(140)
    variance = rng.uniform(0.5, 2, 70)
    vis = np.ma.array(data[::2] + 1j * data[1::2], mask=np.arange(70) == 2)
    vis[0], vis[1], variance[3] = complex(np.nan, 1e9), complex(1e9, np.nan), np.inf
    observed = fw.Gaussian(vis, variance, response)
    assert observed.data.shape == (70, 2)
    noise = np.diag(np.repeat(variance[4:], 2))
    mean, _ = dense.posterior(dense.covariance(grid, power), matrix[8:], noise, data[8:])
    assert relative_error(fw.wiener_filter(grid, observed, power, tol=1e-9).field, mean) < 1e-8


def test_the_dirty_image_of_a_point_peaks_there_with_its_flux():
    response = instrument((15, 20), 200)
    vis = 3 * complex_matrix(response)[:, 4 * 20 + 13]
    vis[7] = np.nan
    dirty = response.dirty_image(vis, np.linspace(0, 5, 200))
    assert dirty[4, 13] == dirty.max() == pytest.approx(3)


def test_it_pickles_after_use_and_keeps_its_own_baselines():
    grid = fw.Grid((6, 6))
    u, image = np.array([1.0, 2.0]), np.arange(36.0)
    response = Interferometer(grid, u, u)
    u[:] = 0
    expected = real_matrix(Interferometer(grid, [1, 2], [1, 2])) @ image
    assert response @ image == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(response)) @ image == pytest.approx(expected)


def test_baselines_beyond_nyquist_are_named_and_still_summed_exactly():
    with pytest.warns(fw.FieldwrightWarning, match=r"1 of 2 .* Nyquist .* 6.6 times smaller"):
        response = Interferometer(fw.Grid((5, 4), (5, 4)), [0.1, -3.3], [0.5, 1.2])
    assert relative_error(response @ np.eye(20), real_matrix(response)) < 1e-12


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: Interferometer(fw.Grid(8), [1], [1]), "two axes"),
        (lambda r: Interferometer(fw.Sphere(2, 2), [1], [1]), "needs a Grid"),
        (lambda r: Interferometer(r.space, [1, 2], [1]), "one value for each"),
        (lambda r: Interferometer(r.space, [], []), "one value for each"),
        (lambda r: Interferometer(r.space, [np.nan], [1]), "u must be finite"),
        (lambda r: r.visibilities(np.ones((4, 3))), "shape"),
        (lambda r: r.dirty_image(np.ones(5), -np.ones(5)), "not negative"),
        (lambda r: r.dirty_image(np.full(5, np.nan)), "not NaN"),
        (lambda r: fw.Gaussian(np.ones(5, complex), 1.0), "data is complex"),
        (lambda r: fw.Gaussian(np.ones(5, complex), 1.0, np.ones((10, 12))), "data is complex"),
        (lambda r: fw.Gaussian(np.ones(5, complex), np.ones(5, complex), r), "variance is complex"),
        (lambda r: fw.Gaussian(np.ones(4, complex), 1.0, r), "5 baselines"),
        (lambda r: fw.Gaussian(np.ones((2, 5)), 1.0, r), "one complex number for each"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(instrument((3, 4), 5))

"""`Shear` against its definitions."""

import pickle

import fieldwright as fw
import healpy
import lensing
import numpy as np
import pytest
from fieldwright.responses import Shear
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

SIDES = st.integers(2, 14)
LENGTHS = st.floats(0.1, 10)


def shear_of(response, kappa):
    return (response @ kappa.ravel()).reshape(response.data_shape)


def random_alm(lmax, seed=0):
    parts = np.random.default_rng(seed).normal(size=(2, healpy.Alm.getsize(lmax)))
    parts[1, : lmax + 1] = 0
    return parts[0] + 1j * parts[1]


def scattered(space, count, seed=0):
    rng = np.random.default_rng(seed)
    if isinstance(space, fw.Sphere):
        return np.column_stack([np.arccos(rng.uniform(-1, 1, count)), rng.uniform(-7, 7, count)])
    return space.origin + rng.uniform(0, 1, (count, 2)) * space.box


@settings(max_examples=40)
@given(SIDES, SIDES, LENGTHS, LENGTHS)
def test_a_plane_has_the_kernel_at_its_cells_and_at_their_centres(rows, columns, height, width):
    grid = fw.Grid((rows, columns), (height, width), (-1.0, 2.0))
    kappa = np.random.default_rng(rows).normal(size=grid.shape)
    expected = lensing.plane_shear(kappa, grid.box)
    assert_allclose(shear_of(Shear(grid), kappa), expected, atol=1e-12)
    centres = np.reshape(np.broadcast_arrays(*grid.centres()), (2, -1)).T
    assert_allclose(shear_of(Shear(grid, centres), kappa), expected.reshape(2, -1), atol=1e-11)


def test_positions_on_a_plane_get_the_sum_of_all_modes():
    grid = fw.Grid((37, 21), (3.0, 5.0), (10.0, -4.0))
    kappa, points = np.random.default_rng(0).normal(size=grid.shape), scattered(grid, 200)
    points[:2] = grid.origin, np.add(grid.origin, grid.box)
    expected = lensing.plane_shear_at(kappa, grid.box, points - grid.origin)
    assert_allclose(shear_of(Shear(grid, points), kappa), expected, atol=1e-11)


@pytest.mark.parametrize(("nside", "lmax"), [(2, 2), (4, 8), (16, 20), (16, 32)])
def test_the_sphere_has_healpix_e_modes(nside, lmax):
    alm = random_alm(lmax)
    sphere, kappa = fw.Sphere(nside, lmax), healpy.alm2map(alm, nside)
    assert_allclose(shear_of(Shear(sphere), kappa), lensing.sphere_shear(alm, nside), atol=1e-9)
    # The pixels of a finer map lie anywhere in this one's, and close to the poles.
    points = np.transpose(healpy.pix2ang(64, np.r_[0:12, 12:49140:97, 49140:49152]))
    expected = lensing.sphere_shear(alm, 64)[:, healpy.ang2pix(64, *points.T)]
    assert_allclose(shear_of(Shear(sphere, points), kappa), expected, atol=1e-9)


@pytest.mark.parametrize("centre", [(40, 0), (359, 60), (100, -88), (0, 90)])
def test_a_lump_on_the_sphere_shears_tangentially_as_on_a_plane(centre):
    sphere = fw.Sphere(48, 96)
    lon, lat = healpy.pix2ang(48, np.arange(sphere.size), lonlat=True)
    kappa, e = lensing.halo_shear(lon + 1e-6, lat, centre, 1.0, 3.0)
    found, near = shear_of(Shear(sphere), kappa), kappa > 0.01
    # θ and φ are south and east: west and north swapped, which turns the sign of e1.
    assert_allclose(found[:, near], [-e.real[near], e.imag[near]], atol=3e-3)
    assert np.abs(found).max() > 0.29


SPACES = [fw.Grid((12, 9), (2.0, 1.0)), fw.Grid((40, 64)), fw.Sphere(4, 11), fw.Sphere(16, 33)]


@pytest.mark.parametrize("space", SPACES, ids=repr)
def test_the_adjoint_and_the_normal_matrix_are_exact(space):
    rng = np.random.default_rng(1)
    field, roots = rng.normal(size=space.size), np.tile(rng.uniform(0, 2, 300), 2)
    at_points = pickle.loads(pickle.dumps(Shear(space, scattered(space, 300))))
    for response in (Shear(space), at_points):
        data = rng.normal(size=response.shape[0])
        assert data @ (response @ field) == pytest.approx(field @ response.rmatvec(data), 1e-11)
        assert_allclose(response @ np.ones(space.size), 0, atol=1e-3 if space.size == 192 else 1e-9)
    expected = at_points.rmatvec(roots**2 * (at_points @ field))
    found = at_points._operator().make_gram(roots).apply(field, False)
    assert_allclose(found, expected, atol=1e-11 * np.abs(expected).max())
    roots[0] = 3
    assert at_points._operator().make_gram(roots) is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((fw.Grid(8),), "two axes"),
        ((fw.Grid((8, 1)),), "two axes"),
        ((fw.Grid((4, 4, 4)),), "two axes"),
        ((fw.Sphere(2, 1),), "ℓ = 2"),
        ((fw.Sphere(2, 4, stokes="QU"),), "scalar"),
        ((fw.Grid((4, 4)), [[0.5, 1.5]]), "outside"),
        ((fw.Grid((4, 4)), [[0.5, np.nan]]), "positions"),
        ((fw.Grid((4, 4)), np.zeros((2, 5))), "shape"),
        ((fw.Sphere(2, 4), [[150.0, 2.0]]), "radians"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Shear(*arguments)


def test_components_along_the_last_axis_are_refused():
    grid = fw.Grid((4, 4))
    for response, shape in ((Shear(grid), (4, 4, 2)), (Shear(grid, scattered(grid, 5)), (5, 2))):
        with pytest.raises(ValueError, match="first axis"):
            fw.wiener_filter(grid, fw.Gaussian(np.zeros(shape), 1.0, response), 1.0)

"""Shear in every method, against dense algebra and on mocks."""

import warnings

import fieldwright as fw
import healpy
import lensing
import numpy as np
import pytest
from dense import covariance, posterior, real_harmonics, relative_error, rms, synthesis_matrix
from fieldwright.responses import Beam, Shear

GRID, PADDED = fw.Grid((6, 10), (3.0, 10.0), (1.0, -2.0)), fw.Grid((9, 15), (4.5, 15.0))
SPHERE = fw.Sphere(4, 8)


def power(k):
    return np.where(k > 1, 3 / (1 + k) ** 2, 0)


def columns(function, grid):
    return np.array([function(unit.reshape(grid.shape)).ravel() for unit in np.eye(grid.size)]).T


def sphere_matrix(nside):
    shears = [lensing.sphere_shear(alm, nside).ravel() for alm in real_harmonics(SPHERE.lmax)[0]]
    return np.transpose(shears) @ np.linalg.pinv(synthesis_matrix(SPHERE.nside, SPHERE.lmax))


def case(name):
    """The response, the space of the solve, the options, and the dense matrix."""
    rng = np.random.default_rng(3)
    if name == "sphere":
        return Shear(SPHERE), SPHERE, {}, sphere_matrix(4)
    if name == "sphere points":
        points = np.transpose(healpy.pix2ang(3, np.arange(108)))
        return Shear(SPHERE, points), SPHERE, {}, sphere_matrix(3)
    if name == "plane":
        return Shear(GRID), GRID, {}, columns(lambda f: lensing.plane_shear(f, GRID.box), GRID)
    if name == "padded":
        dense = columns(lambda f: lensing.plane_shear(f, PADDED.box)[:, :6, :10], PADDED)
        return Shear(GRID), PADDED, {"pad": 0.5}, dense
    offsets = rng.uniform(0, 1, (150, 2)) * GRID.box
    dense = columns(lambda f: lensing.plane_shear_at(f, PADDED.box, offsets), PADDED)
    return Shear(GRID, offsets + GRID.origin), PADDED, {"pad": 0.5}, dense


def cropped(values, solved):
    return values.reshape(solved.shape)[:6, :10].ravel() if solved == PADDED else values


def mock(name, seed=0):
    """The observation, the options, and the exact posterior's mean and deviation."""
    response, solved, options, dense = case(name)
    rng = np.random.default_rng(seed)
    variance = np.tile(rng.uniform(0.01, 0.05, len(dense) // 2), 2)
    data = dense @ fw.draw_field(solved, power, seed=seed).ravel() + rng.normal(0, variance**0.5)
    seen = np.tile(np.arange(len(dense) // 2) % 50 > 12, 2)
    noise = np.diag(variance[seen])
    mean, spread = posterior(covariance(solved, power), dense[seen], noise, data[seen])
    shape = response.data_shape
    observed = fw.Gaussian(
        np.where(seen, data, np.nan).reshape(shape), variance.reshape(shape), response
    )
    return observed, options, cropped(mean, solved), cropped(spread.diagonal() ** 0.5, solved)


CASES = ["plane", "padded", "padded points", "sphere", "sphere points"]


@pytest.mark.parametrize("name", CASES)
def test_the_wiener_filter_matches_dense_algebra(name):
    observed, options, mean, std = mock(name)
    space = observed.response.space
    result = fw.wiener_filter(
        space, observed, power, tol=1e-9, samples=600, sample_tol=1e-3, seed=1, **options
    )
    assert relative_error(result.field, mean) < 1e-7
    assert relative_error(result.std, std) < 0.05
    assert result.fit.ok


@pytest.mark.parametrize("name", ["padded", "padded points", "sphere"])
@pytest.mark.parametrize("method", ["nonlinear_filter", "joint_sample", "gibbs_sample"])
def test_the_other_methods_find_that_posterior(method, name):
    observed, options, mean, std = mock(name)
    options |= {
        "nonlinear_filter": {"link": "identity", "samples": 64},
        "joint_sample": {"steps": 150, "warmup": 40},
        "gibbs_sample": {"steps": 200, "bins": 1, "prior": fw.SpectrumPrior(modes=1e6)},
    }[method]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(R-hat|effective)")
        result = getattr(fw, method)(
            observed.response.space, observed, power=power, seed=2, **options
        )
    assert rms((result.field.ravel() - mean) / std) < 0.15
    assert rms(result.std.ravel() / std - 1) < 0.13


def test_shear_joins_a_beam_templates_and_direct_data():
    response, _, _, dense = case("plane")
    beam, rng = Beam(GRID, 1.0), np.random.default_rng(0)
    smoothed, offset = dense @ beam.matmat(np.eye(60)), np.repeat([1.0, 0.0], 60)
    first, second, direct = rng.normal(size=120), rng.normal(size=120), rng.normal(size=GRID.shape)
    observed = [
        fw.Gaussian(direct, 4.0, beam),
        fw.Gaussian(first, 0.5, response @ beam, templates=[offset * np.arange(120)]),
        fw.Gaussian(second, 1.0, response),
    ]
    noise = np.diag(np.repeat([4.0, 0.5, 1.0], [60, 120, 120]))
    noise[60:180, 60:180] += 1e4 * np.outer(*2 * [offset * np.arange(120)])
    rows = np.vstack([beam.matmat(np.eye(60)), smoothed, dense])
    mean, _ = posterior(covariance(GRID, power), rows, noise, np.r_[direct.ravel(), first, second])
    assert relative_error(fw.wiener_filter(GRID, observed, power, tol=1e-9).field, mean) < 1e-6


@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
@pytest.mark.parametrize(
    ("space", "exact"),
    [(fw.Grid((20, 20), 20.0), True), (fw.Grid((48, 48), 48.0), False), (fw.Sphere(12, 24), False)],
    ids=repr,
)
def test_an_inferred_spectrum_gives_the_unseen_modes_no_variance(space, exact):
    def truth(k):
        return np.where(k > isinstance(space, fw.Sphere), 3 / (1 + k) ** 2, 0)

    response, kappa = Shear(space), fw.draw_field(space, truth, seed=1)
    sigma = 0.3 * kappa.std()
    data = np.random.default_rng(1).normal(response @ kappa.ravel(), sigma)
    observed = fw.Gaussian(data, sigma**2, response)
    result = fw.critical_filter(space, observed, exact=exact, smoothness=1.0, seed=1)
    assert rms((result.field - kappa) / result.std) == pytest.approx(1, abs=0.1)
    assert result.spectrum.power[0] < 1e-12 * result.spectrum.power.max()
    middle = slice(len(result.spectrum.k) // 2, -2)
    ratios = result.spectrum.power[middle] / truth(result.spectrum.k[middle])
    assert np.exp(np.log(ratios).mean()) == pytest.approx(1, abs=0.2)


def test_student_t_noise_passes_over_wild_shapes():
    observed, _, mean, std = mock("plane")
    data = observed.data.copy()
    data[0, 3, 4] = 50
    wild = fw.StudentT(data, observed.variance, observed.response, dof=8)
    result = fw.nonlinear_filter(GRID, wild, "identity", power=power, seed=1)
    assert rms((result.field.ravel() - mean) / std) < 0.5

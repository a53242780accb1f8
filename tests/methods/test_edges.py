"""Edges in the non-linear filter and the joint sampler, against dense algebra and phantoms."""

import warnings

import fieldwright as fw
import numpy as np
import pytest
from dense import covariance, rms
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, sparse
from scipy.optimize import minimize

ROUNDING = 0.07

# Several of these scales are far from the best, on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:The data do not fit")


def differences(grid, leading=None):
    """As (axis, cell, cell), from each cell to the next, per shortest side of a cell."""
    cells = np.eye(grid.size).reshape(grid.size, *grid.shape)
    sides = [side for side, n in zip(grid.cell_size, grid.shape, strict=True) if n > 1]
    found = []
    for axis, n in enumerate(grid.shape):
        steps = (np.roll(cells, -1, axis + 1) - cells) * min(sides) / grid.cell_size[axis]
        np.moveaxis(steps, axis + 1, 0)[n - 1 - (leading[axis] if leading else 0)] = 0
        found.append(steps.reshape(grid.size, -1).T)
    return np.array(found)


def most_probable(steps, scale, misfit, start):
    """``misfit`` gives the rest of the energy, and its gradient."""

    def energy(s):
        g = steps @ s / scale
        sizes = np.sqrt((g**2).sum(axis=0) + ROUNDING**2)
        value, gradient = misfit(s)
        return value + sizes.sum(), gradient + np.einsum("aij,ai->j", steps, g / sizes) / scale

    options = {"maxiter": 20_000, "ftol": 1e-15, "gtol": 1e-8, "maxcor": 40}
    return minimize(energy, start, jac=True, method="L-BFGS-B", options=options).x


def least_squares(matrix, data, variance):
    def misfit(s):
        residual = matrix @ s - data
        return residual @ residual / (2 * variance), matrix.T @ residual / variance

    return misfit


def blocks(shape, rng):
    return 1.0 + ndimage.zoom(rng.integers(0, 3, [2] * len(shape)), np.divide(shape, 2), order=0)


def discs(size):
    y, x = np.indices((size, size)) / size - 0.5
    image = 1.0 * (np.hypot(x, y) < 0.42)
    image[np.hypot(x - 0.15, y - 0.1) < 0.12] = 2
    image[(abs(x + 0.15) < 0.08) & (abs(y) < 0.2)] = 0.4
    image[np.hypot(x - 0.1, y + 0.2) < 0.05] = 1.5
    return image


def scan(truth, angles, noise):
    degrees = np.arange(angles) * 180 / angles
    beam = fw.responses.ParallelBeam(fw.Grid(truth.shape, truth.shape), degrees)
    clean = (beam @ truth.ravel()).reshape(beam.data_shape)
    sigma = noise * clean.max()
    return beam, np.random.default_rng(0).normal(clean, sigma), sigma


def noisy_discs(size=24, sigma=0.1):
    data = np.random.default_rng(0).normal(discs(size), sigma)
    return fw.Grid((size, size), 1.0), fw.Gaussian(data, sigma**2)


GRIDS = [
    fw.Grid(23, 5.0),
    fw.Grid((7, 6), (7.0, 6.0)),
    fw.Grid((5, 9), (15.0, 4.5)),
    fw.Grid((4, 3, 5), (12.0, 3.0, 7.5)),
    fw.Grid((6, 1, 5), (3.0, 0.1, 5.0)),
]


@pytest.mark.parametrize("grid", GRIDS, ids=lambda grid: str(grid.shape))
@pytest.mark.parametrize("direct", [True, False], ids=["cells", "matrix"])
def test_the_field_is_the_most_probable_one(grid, direct):
    rng = np.random.default_rng(grid.size)
    truth = blocks(grid.shape, rng).ravel()
    matrix = np.eye(grid.size) if direct else rng.normal(size=(grid.size // 2, grid.size))
    data = rng.normal(matrix @ truth, 0.2)
    observed = fw.Gaussian(data.reshape(grid.shape), 0.04) if direct else None
    terms = [observed or fw.Gaussian(data, 0.04, matrix), fw.Edges(0.3)]
    result = fw.nonlinear_filter(grid, terms, "identity", samples=0, tol=1e-4)
    exact = most_probable(differences(grid), 0.3, least_squares(matrix, data, 0.04), truth)
    assert result.report.converged
    assert rms(result.field.ravel() - exact) < 3e-3  # the wide Gaussian prior pulls a little
    assert (result.std, result.samples, result.report.settings["edge_scale"]) == (None, None, 0.3)


def test_a_known_spectrum_and_a_link_join_the_edges():
    grid, rng = fw.Grid((7, 6), (7.0, 9.0)), np.random.default_rng(1)
    counts = rng.poisson(30 * blocks(grid.shape, rng))

    def power(k):
        return 3 / (1 + 4 * k**2) ** 2

    precision = np.linalg.inv(covariance(grid, power))

    def misfit(s):
        rate, pull = 30 * np.exp(s), precision @ (s - 0.5)
        energy = (rate - counts.ravel() * s).sum() + (s - 0.5) @ pull / 2
        return energy, rate - counts.ravel() + pull

    terms = [fw.Edges(0.2), fw.Poisson(counts, 30)]
    result = fw.nonlinear_filter(grid, terms, "exp", power=power, mean=0.5, samples=2, tol=1e-4)
    exact = most_probable(differences(grid), 0.2, misfit, np.zeros(grid.size))
    assert_allclose(result.latent.ravel(), exact, atol=2e-4)
    assert_allclose(result.field, np.exp(result.latent))
    assert result.spectrum is None


def test_padding_continues_the_field_on_both_sides():
    grid, rng = fw.Grid((6, 5), (6.0, 5.0)), np.random.default_rng(2)
    data = rng.normal(blocks(grid.shape, rng), 0.1)
    terms = [fw.Gaussian(data, 0.01), fw.Edges(0.2)]
    result = fw.nonlinear_filter(grid, terms, "identity", pad=True, samples=0, tol=1e-4)
    wide = fw.Grid((12, 10), (12.0, 10.0))
    seen = np.eye(wide.size).reshape(12, 10, -1)[:6, :5].reshape(30, -1)
    misfit = least_squares(seen, data.ravel(), 0.01)
    exact = most_probable(differences(wide, (3, 2)), 0.2, misfit, np.ones(wide.size))
    assert rms(result.field.ravel() - seen @ exact) < 2e-3


def test_linearised_draws_have_the_inverse_curvature():
    grid, rng = fw.Grid((5, 4), (5.0, 6.0)), np.random.default_rng(3)
    terms = [fw.Gaussian(rng.normal(blocks(grid.shape, rng), 0.2), 0.04), fw.Edges(0.3)]
    result = fw.nonlinear_filter(grid, terms, "identity", samples=4000, draws="linearised", seed=0)
    steps = differences(grid) / 0.3
    g = steps @ result.field.ravel()
    sizes = np.sqrt((g**2).sum(axis=0) + ROUNDING**2)
    weights = (np.eye(2)[..., np.newaxis] - g * g[:, np.newaxis] / sizes**2) / sizes
    hessian = np.eye(20) / 0.04 + np.einsum("aij,abi,bik->jk", steps, weights, steps)
    assert_allclose(result.std.ravel(), np.linalg.inv(hessian).diagonal() ** 0.5, rtol=0.07)


def test_the_scale_from_the_data_is_nearly_the_best():
    truth = discs(48)
    beam, data, sigma = scan(truth, 20, 0.02)
    observed = fw.Gaussian(data, sigma**2, beam)

    def solve(scale):
        terms = [observed, fw.Edges(scale)]
        return fw.nonlinear_filter(beam.space, terms, "identity", samples=0, seed=0)

    found = solve(None)
    scales = found.report.settings["edge_scale"] * 2.0 ** np.arange(-2, 4)
    assert rms(found.field - truth) < 1.12 * min(rms(solve(each).field - truth) for each in scales)
    smooth = fw.nonlinear_filter(beam.space, observed, "identity", samples=2, seed=0)
    assert rms(found.field - truth) < 0.7 * rms(smooth.field - truth)
    assert found.fit.ok
    assert found.fit.residuals.shape == data.shape


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_the_result_follows_the_unit_of_the_data(unit):
    grid, observed = noisy_discs()
    plain, scaled = (
        fw.nonlinear_filter(grid, [each, fw.Edges()], "identity", samples=4, seed=0)
        for each in (observed, fw.Gaussian(unit * observed.data, unit**2 * observed.variance))
    )
    assert rms(scaled.field / unit - plain.field) < 0.05 * rms(plain.std)
    assert rms(scaled.std / unit - plain.std) < 0.1 * rms(plain.std)


@pytest.mark.parametrize(
    ("angles", "noise", "link"),
    [(32, 0.02, "softplus"), (64, 0.04, "softplus"), (48, 0.03, "identity")],
)
def test_the_bands_cover_68_percent_of_a_phantom_and_of_its_edges(angles, noise, link):
    truth = discs(64)
    beam, data, _ = scan(truth, angles, noise)
    result = fw.applications.tomography(data, angles=beam.angles, link=link, seed=0)
    covered = np.abs(result.field - truth) < result.std
    near = ndimage.maximum_filter(truth, 5) != ndimage.minimum_filter(truth, 5)
    print(f"all {covered.mean():.2f}, near edges {covered[near].mean():.2f}")
    assert result.report.settings["prior"] == "edges"
    assert abs(covered.mean() - 0.68) < 0.08
    assert abs(covered[near].mean() - 0.68) < 0.08


def test_a_gap_is_less_certain_than_if_it_were_seen():
    grid, observed = noisy_discs(32)
    data = observed.data.copy()
    data[20:27, 10:17] = np.nan
    gap, seen = (
        fw.nonlinear_filter(grid, [each, fw.Edges(0.1)], "identity", samples=128, seed=0).std
        for each in (fw.Gaussian(data, 0.01), observed)
    )
    assert np.median((gap / seen)[20:27, 10:17]) > 1.3


@pytest.mark.parametrize("wrong", [1e-3, 100])
def test_the_noise_is_learnt_for_the_data_alone(wrong):
    grid, observed = noisy_discs(40)
    terms = [fw.Gaussian(observed.data, wrong * 0.01), fw.Edges()]
    result = fw.nonlinear_filter(grid, terms, "identity", learn_noise="scale", samples=0, seed=0)
    assert result.report.converged
    assert result.noise_variance.shape == grid.shape
    assert_allclose(result.noise_variance**0.5, 0.1, rtol=0.2)


def test_outliers_lose_their_weight_and_a_wrong_noise_is_noticed():
    grid, observed = noisy_discs(32)
    data = observed.data.copy()
    data.flat[::37] += 20
    robust = fw.nonlinear_filter(grid, [fw.StudentT(data, 0.01), fw.Edges()], "identity", seed=0)
    assert rms(robust.field - discs(32)) < 0.12
    with pytest.warns(fw.FieldwrightWarning, match="do not fit"):
        fw.nonlinear_filter(grid, [fw.Gaussian(observed.data, 0.1), fw.Edges()], "identity")


def test_threads_and_a_resumed_run_give_the_same_bits(tmp_path):
    grid = fw.Grid((40, 32, 32), 1.0)
    rng = np.random.default_rng(4)
    terms = [fw.Gaussian(rng.normal(blocks(grid.shape, rng), 0.5), 0.25), fw.Edges()]
    options = {"samples": 2, "seed": 0, "tol": 0.2}
    whole = fw.nonlinear_filter(grid, terms, "identity", threads=1, **options)
    options |= {"path": tmp_path / "result.h5", "threads": 2}
    with pytest.warns(fw.FieldwrightWarning, match="Raise max_steps"):
        fw.nonlinear_filter(grid, terms, "identity", max_steps=2, **options)
    resumed = fw.nonlinear_filter(grid, terms, "identity", **options)
    assert_array_equal(resumed.field, whole.field)
    assert_array_equal(resumed.std, whole.std)
    with pytest.raises(ValueError, match="Edges"):
        fw.nonlinear_filter(grid, [terms[0], fw.Edges(1)], "identity", **options)


def test_the_spectrum_is_that_of_the_latent_field():
    grid, observed = noisy_discs()
    result = fw.nonlinear_filter(grid, [observed, fw.Edges()], "softplus", samples=0)
    k, spectrum = np.fft.fftfreq(24, 1 / 24), result.spectrum
    lowest = np.abs(np.fft.fft2(result.latent)[np.hypot(k, k[:, np.newaxis]) == 1]) ** 2
    assert_allclose(spectrum.power[1], lowest.mean() / grid.size**2)


def test_padding_does_not_dilute_the_spectrum():
    grid, observed = noisy_discs()
    terms = [observed, fw.Edges(0.1)]
    result = fw.nonlinear_filter(grid, terms, "identity", samples=0, pad=True)
    k = 2 * np.pi * np.fft.fftfreq(24, grid.cell_size[0])
    power = result.spectrum(np.hypot(k, k[:, np.newaxis]).ravel()[1:])
    assert_allclose(power.sum() / np.prod(grid.box), result.latent.var(), rtol=0.15)


def test_the_draws_have_the_error_of_the_fields_total():
    grid, observed = noisy_discs(sigma=0.2)
    result = fw.nonlinear_filter(grid, [observed, fw.Edges()], "identity", samples=200, seed=0)
    assert_allclose(result.samples.sum(axis=(1, 2)).std(), 0.2 * 24, rtol=0.2)


def test_the_joint_sampler_has_the_exact_posterior_of_the_field_and_the_scale():
    data, rng = np.array([0.1, -0.2, 0.3, 2.2, 1.7, 2.1, 2.0, 0.9]), np.random.default_rng(5)
    grid, observed = fw.Grid(8, 8.0), fw.Gaussian(data, 0.09)
    start = fw.nonlinear_filter(grid, [observed, fw.Edges()], "identity", samples=0, seed=0)
    # By importance sampling from the likelihood, on a grid of scales.
    fields = rng.normal(data, 0.3, (100_000, 8))
    logs = np.linspace(-2.5, 2.5, 26)
    squares = np.diff(fields) ** 2
    energies = np.array([np.sqrt(squares / np.exp(2 * x) + ROUNDING**2).sum(axis=1) for x in logs])
    prior = (logs - np.log(start.report.settings["edge_scale"])) ** 2 / 18 + 7 * logs
    held = np.sqrt(squares + ROUNDING**2).sum(axis=1, keepdims=True)
    for scale, weights in ((None, np.exp(-energies.T - prior)), (1.0, np.exp(-held))):
        result = fw.joint_sample(grid, [observed, fw.Edges(scale)], steps=1500, seed=0)
        mean = np.average(fields, axis=0, weights=weights.sum(axis=1))
        std = np.average((fields - mean) ** 2, axis=0, weights=weights.sum(axis=1)) ** 0.5
        assert_allclose(result.field, mean, atol=0.03)
        assert_allclose(result.std, std, rtol=0.08)
        if scale is None:
            drawn = np.log(result.chain.traces["edge_scale"]).mean()
            assert abs(drawn - np.average(logs, weights=weights.sum(axis=0))) < 0.05
        else:
            assert "edge_scale" not in result.chain.traces


def test_a_joint_run_resumes(tmp_path):
    grid, observed = noisy_discs(12)
    terms, options = [observed, fw.Edges()], {"warmup": 20, "seed": 0}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.FieldwrightWarning)
        whole = fw.joint_sample(grid, terms, steps=10, **options)
        for steps in (4, 10):
            resumed = fw.joint_sample(grid, terms, steps=steps, path=tmp_path / "r.h5", **options)
    assert_array_equal(resumed.chain.traces["edge_scale"], whole.chain.traces["edge_scale"])


@pytest.mark.parametrize(
    "method",
    [
        "wiener_filter",
        "gibbs_sample",
        "poisson_filter",
        "poisson_sample",
        "log_evidence",
        "critical_filter",
    ],
)
def test_methods_with_a_gaussian_prior_refuse_edges_by_name(method):
    grid, observed = noisy_discs(8)
    power = () if method == "critical_filter" else (lambda k: 1 / (1 + k**2),)
    options = {"steps": 4} if method.endswith("sample") else {}
    with pytest.raises(ValueError, match=r"cannot take Edges\. Use nonlinear_filter"):
        getattr(fw, method)(grid, [observed, fw.Edges()], *power, **options)


@pytest.mark.parametrize("method", [fw.nonlinear_filter, fw.joint_sample])
def test_edges_that_cannot_work_are_refused(method):
    grid, observed = noisy_discs(8)
    sky = fw.Gaussian(np.ones(48), 1.0)
    lone = fw.Gaussian(np.ones(3), 1.0, sparse.csr_array(np.ones((3, 1))))
    for space, terms, words in (
        (grid, [fw.Edges()], "needs data"),
        (grid, fw.Edges(), "needs data"),
        (grid, [observed, fw.Edges(), fw.Edges(1)], "several Edges"),
        (fw.Sphere(2, 3), [sky, fw.Edges()], "Edges needs a Grid"),
        (fw.Grid(1, 1.0), [lone, fw.Edges()], "two cells"),
    ):
        with pytest.raises(ValueError, match=words):
            method(space, terms)
    for scale in (0, -1, np.nan, np.inf):
        with pytest.raises(ValueError, match="scale of Edges"):
            fw.Edges(scale)

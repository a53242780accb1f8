"""Precise data at points, whose system is preconditioned by a sparse inverse Cholesky factor."""

import dense
import fieldwright as fw
import healpy
import numpy as np
import pytest
from dense import relative_error
from hypothesis import given, settings
from hypothesis import strategies as st
from marginal import assert_matches, lattice, log_prior, moments, normalised


def rough_sky(nside, lmax, seed=0, fwhm=3.0):
    """A red spectrum without ℓ ≤ 1, a beam of `fwhm` / Nside, a mask with holes, uneven noise."""
    rng, ell = np.random.default_rng(seed), np.arange(lmax + 1.0)
    x, y, z = vectors = np.array(healpy.pix2vec(nside, np.arange(12 * nside**2)))
    kept = np.abs(0.6 * x + 0.8 * z) > 0.2
    for centre in rng.normal(size=(nside // 2, 3)):
        kept &= centre @ vectors < np.linalg.norm(centre) * np.cos(2.5 / nside)
    gains = healpy.gauss_beam(fwhm / nside, lmax)
    return (ell > 1) * 6e3 / (1 + ell) ** 2, gains, kept, 16 * np.sqrt(1.01 - y**2)


def observe(sphere, power, gains, kept, variance, seed=0, **options):
    data = fw.draw_field(sphere, power * gains**2, seed=seed)
    data += np.random.default_rng(seed).normal(size=data.size) * np.sqrt(variance)
    beam = fw.responses.Beam(sphere, transfer=gains)
    return fw.Gaussian(np.where(kept, data, np.nan), variance, beam, **options)


def dense_mean(sphere, power, maps, templates=None):
    """Each of `maps` is an observation and its beam's gains."""
    degrees = dense.real_harmonics(sphere.lmax)[1].astype(int)
    colour = dense.synthesis_matrix(sphere.nside, sphere.lmax) * np.sqrt(power)[degrees]
    matrix, source = np.eye(degrees.size), 0
    for observed, gains in maps:
        roots = np.isfinite(observed.data) / np.sqrt(observed.variance)
        design = roots[:, None] * colour * gains[degrees]
        if templates is not None:
            basis = np.linalg.qr(roots[:, None] * templates.T)[0]
            design -= basis @ (basis.T @ design)
        matrix += design.T @ design
        source += design.T @ (roots * np.nan_to_num(observed.data))
    return colour @ np.linalg.solve(matrix, source)


def check(result, mean, tol):
    assert result.report.converged
    assert result.report.settings["formulation"] == "data"
    assert relative_error(result.field, mean) <= result.report.error_bound + 2e-11
    assert result.report.error_bound <= 10 * tol


@settings(max_examples=12)
@given(
    nside=st.sampled_from([7, 8]),
    lmax=st.integers(16, 23),
    seed=st.integers(0, 2**32),
    noise_digits=st.floats(-4, -0.5),
    scatter=st.floats(0, 2),
    long_waves=st.booleans(),
    unit=st.sampled_from([1.0, 1e-24, 1e24]),
)
def test_the_bound_on_a_sky_holds(nside, lmax, seed, noise_digits, scatter, long_waves, unit):
    sphere, rng = fw.Sphere(nside, lmax), np.random.default_rng(seed)
    power, gains, kept, variance = rough_sky(nside, lmax, seed)
    power[:2] = long_waves * power[2]
    variance = variance * 10**noise_digits * np.exp(scatter * rng.normal(size=sphere.size))
    power, variance = unit**2 * power, unit**2 * variance
    observed = observe(sphere, power, gains, kept, variance, seed)
    mean = dense_mean(sphere, power, [(observed, gains)])
    for tol in (1e-2, 1e-4, 1e-6, 1e-10):
        check(fw.wiener_filter(sphere, observed, power, tol=tol), mean, tol)


@pytest.mark.parametrize("second_beam", [3.0, 4.5])
def test_two_maps_with_templates(second_beam):
    sphere = fw.Sphere(8, 20)
    power, gains, kept, variance = rough_sky(8, 20)
    _, other_gains, other_kept, _ = rough_sky(8, 20, seed=1, fwhm=second_beam)
    templates = np.vstack([np.ones(768), *healpy.pix2vec(8, np.arange(768))])
    maps = [
        (observe(sphere, power, *each, templates=templates), each[0])
        for each in ((gains, kept, variance), (other_gains, other_kept[::-1], variance / 3))
    ]
    mean = dense_mean(sphere, power, maps, templates)
    for tol in (1e-3, 1e-9):
        result = fw.wiener_filter(sphere, [each[0] for each in maps], power, tol=tol)
        check(result, mean, tol)
    assert result.report.iterations <= 40


@pytest.mark.parametrize("noise", [1, 100])
def test_a_sky_with_holes_takes_few_iterations_on_any_threads(noise):
    sphere = fw.Sphere(64, 160)
    power, gains, kept, variance = rough_sky(64, 160)
    observed = observe(sphere, power, gains, kept, noise * variance)
    one, two = (fw.wiener_filter(sphere, observed, power, tol=1e-4, threads=n) for n in (1, 2))
    assert one.report.converged
    assert one.report.iterations <= 20
    np.testing.assert_array_equal(one.field, two.field)


def test_a_chain_that_keeps_its_preconditioner_resumes_bit_for_bit(tmp_path):
    sphere = fw.Sphere(8, 20)
    power, *rest = rough_sky(8, 20)
    observed = observe(sphere, power, *rest)

    def run(steps, **options):
        with pytest.warns(fw.FieldwrightWarning, match="not converged"):
            return fw.gibbs_sample(
                sphere, observed, power, steps=steps, warmup=4, seed=0, **options
            )

    run(3, path=tmp_path / "chain.h5")
    resumed, unbroken = run(8, path=tmp_path / "chain.h5"), run(8)
    np.testing.assert_array_equal(resumed.chain.amplitude, unbroken.chain.amplitude)


def test_the_marginal_move_keeps_the_exact_posterior_of_a_precise_sky():
    sphere = fw.Sphere(6, 16)
    power, gains, kept, variance = rough_sky(6, 16)
    observed = observe(sphere, power, gains, kept, variance / 30)
    roots = np.sqrt(30 / variance[kept])
    signal = dense.covariance(sphere, lambda ell: (power * gains**2)[int(ell)])[kept][:, kept]
    values, vectors = np.linalg.eigh(roots[:, None] * signal * roots)
    thetas = lattice((-1, 1), points=200)
    totals = 1 + np.exp(thetas) * values
    squares = (roots * observed.data[kept] @ vectors) ** 2
    weights = normalised(log_prior(thetas) - (np.log(totals) + squares / totals).sum(axis=1) / 2)
    assert fw.wiener_filter(sphere, observed, power).report.settings["formulation"] == "data"
    result = fw.gibbs_sample(
        sphere, observed, power, steps=1200, bins=[1.5, 16.5], moves=["marginal"], seed=0
    )
    assert_matches(np.log(result.chain.amplitude), *moments(weights, thetas))


def scattered(shape, count, seed, interpolation="linear", noise=0.02):
    """Clusters, some places measured many times, and points next to the edges."""
    rng = np.random.default_rng(seed)
    grid = fw.Grid(shape, (np.array(shape) * rng.uniform(0.7, 1.4, len(shape))).tolist())
    points = rng.uniform(0, 1, (count, len(shape)))
    points[: count // 2] = points[rng.integers(8, size=count // 2)]
    points[40 : count // 2] += rng.normal(0, 0.02, (count // 2 - 40, len(shape)))
    points[:40] = points[0]
    response = fw.responses.PointSamples(grid, points % 1 * grid.box, interpolation=interpolation)

    def power(k):
        return 30 * (1 + (4 * k) ** 2) ** -2.0

    variance = noise**2 * np.exp(rng.normal(size=count))
    data = response @ fw.draw_field(grid, power, seed=seed).ravel()
    data += np.sqrt(variance) * rng.normal(size=count)
    data[rng.random(count) < 0.05] = np.nan
    return grid, fw.Gaussian(data, variance, response), power


@settings(max_examples=12)
@given(
    shape=st.sampled_from([(700,), (31, 24), (1, 20, 30), (9, 8, 10)]),
    count=st.integers(300, 1500),
    seed=st.integers(0, 2**32),
    interpolation=st.sampled_from(["linear", "nearest"]),
)
def test_scattered_points_give_the_mean_of_dense_algebra(shape, count, seed, interpolation):
    grid, observed, power = scattered(shape, count, seed, interpolation, noise=0.005)
    seen = np.isfinite(observed.data)
    rows = (observed.response @ np.eye(grid.size))[seen]
    image = dense.covariance(grid, power) @ rows.T
    covariance = rows @ image + np.diag(observed.variance[seen])
    mean = (image @ np.linalg.solve(covariance, observed.data[seen])).reshape(shape)
    for tol in (1e-3, 1e-8):
        check(fw.wiener_filter(grid, observed, power, tol=tol), mean, tol)


@pytest.mark.parametrize(("shape", "count"), [((60_000,), 20_000), ((200, 150), 20_000)])
def test_many_precise_points_take_few_iterations(shape, count):
    result = fw.wiener_filter(*scattered(shape, count, 0))
    assert result.report.converged
    assert result.report.iterations <= 60


def test_long_waves_do_not_slow_a_long_series():
    """Without the drift, each neighbourhood lets them through, and this takes 27 iterations."""
    grid, rng = fw.Grid(10**6, 1e6), np.random.default_rng(0)
    times = fw.responses.PointSamples(grid, 1e6 * rng.random((250_000, 1)))

    def power(k):
        return 1 / np.hypot(1e-5, k)

    data = rng.normal(times @ fw.draw_field(grid, power, seed=1), 0.5)
    report = fw.wiener_filter(grid, fw.Gaussian(data, 0.25, times), power, tol=1e-4).report
    assert report.converged
    assert report.iterations <= 12


def test_the_factor_counts_against_the_memory(monkeypatch):
    sphere = fw.Sphere(128, 256)
    power, gains, kept, variance = rough_sky(128, 256)
    monkeypatch.setattr("fieldwright.model.memory.available_memory", lambda: 50e6)
    fw.wiener_filter(sphere, observe(sphere, power, gains, kept, 1e6 * variance), power)
    with pytest.raises(MemoryError, match="such precise data"):
        fw.wiener_filter(sphere, observe(sphere, power, gains, kept, variance), power)

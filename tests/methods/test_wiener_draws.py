"""Posterior draws and the std map."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dense
import fieldwright as fw
import numpy as np
import pytest
from cases import masked_data, power
from scipy import sparse, stats
from scipy.sparse.linalg import aslinearoperator


def assert_standard_normal(whitened):
    """Every mean and every entry of the covariance, each within five of its standard errors."""
    count, size = whitened.shape
    identity = np.eye(size)
    errors = (whitened.T @ whitened / count - identity) / np.sqrt((1 + identity) / count)
    assert np.abs(whitened.mean(axis=0)).max() < 5 / np.sqrt(count)
    assert np.abs(errors).max() < 5
    assert stats.kstest(whitened.ravel(), "norm").pvalue > 1e-3


def whiten(samples, mean, covariance):
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-10 * values.max()
    rotated = (samples.reshape(len(samples), -1) - mean) @ vectors
    assert np.abs(rotated[:, ~kept]).max(initial=0) < 1e-4
    return rotated[:, kept] / np.sqrt(values[kept])


@pytest.mark.parametrize(
    ("space", "hidden"),
    [
        (fw.Grid(2), 0.0),
        (fw.Grid(8, 6.0), 0.3),
        (fw.Grid((4, 6), 3.0), 0.3),
        (fw.Grid((4, 6), 3.0), 0.97),
        (fw.Grid((4, 3, 2), (3.0, 2.0, 4.0)), 0.3),
        (fw.Sphere(2, 4), 0.2),
        (fw.Sphere(2, 4), 0.8),
    ],
    ids=str,
)
def test_draws_have_the_posterior_covariance(space, hidden):
    """The even axes have Nyquist modes, and the zero mode has power."""
    data, variance = masked_data(space, hidden=hidden)
    observed = fw.Gaussian(data, 10 * variance)
    count = 20_000 if isinstance(space, fw.Grid) else 4000
    result = fw.wiener_filter(space, observed, power, samples=count, seed=5)
    mean, covariance = dense.pointwise_posterior(space, power, data, 10 * variance)
    assert_standard_normal(whiten(result.samples, mean, covariance))
    assert result.std.ravel() == pytest.approx(np.sqrt(covariance.diagonal()), rel=4 / count**0.5)


@pytest.mark.parametrize("form", [aslinearoperator, sparse.csr_array.toarray])
def test_draws_with_correlated_noise(form):
    """Too many data to write the operator out, so its square root is a polynomial."""
    grid, count = fw.Grid(6, 3.0), 1100
    rng = np.random.default_rng(6)
    response = sparse.csr_array(np.repeat(np.eye(6), 184, axis=0)[:count] * 0.1)
    noise = sparse.csr_array(sparse.diags([0.4, 1.0, 0.4], [-1, 0, 1], (count, count)))
    data = rng.standard_normal(count)
    observed = fw.Gaussian(data, form(noise), response)
    result = fw.wiener_filter(grid, observed, power, samples=600, seed=7, sample_tol=1e-2)
    mean, covariance = dense.posterior(
        dense.covariance(grid, power), response.toarray(), noise.toarray(), data
    )
    assert_standard_normal(whiten(result.samples, mean, covariance))


def draw(**options):
    grid = fw.Grid((30, 41, 36), 20.0)
    observed = fw.Gaussian(
        *masked_data(grid), fw.responses.Beam(grid, 1.0) if options.pop("beam", 0) else None
    )
    return fw.wiener_filter(
        grid, observed, power, **{"samples": 3, "seed": 8, "tol": 1e-4} | options
    )


@pytest.mark.parametrize("beam", [False, True])
def test_threads_do_not_change_a_bit(beam):
    assert np.array_equal(draw(threads=1, beam=beam).samples, draw(threads=2, beam=beam).samples)


def test_std_needs_no_stored_draws():
    kept, dropped = draw(), draw(keep_samples=False)
    assert dropped.samples is None
    assert np.array_equal(kept.std, dropped.std)
    # Each draw over the true std is a unit normal; over its own rms it could not pass √3.
    pulls = (kept.samples - kept.field) / kept.std
    assert dense.rms(pulls) == pytest.approx(1, abs=0.02)
    assert np.mean(np.abs(pulls) > 2) == pytest.approx(0.0455, abs=0.006)


def test_the_reported_seed_repeats_the_draws():
    first = draw(seed=None)
    assert np.array_equal(draw(seed=first.report.seed).samples, first.samples)
    assert not np.array_equal(draw(seed=None).samples, first.samples)


def test_more_draws_extend_fewer():
    assert np.array_equal(draw(samples=2).samples, draw().samples[:2])


def test_executors_give_the_same_draws():
    expected = draw(beam=True)
    fresh = multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, mp_context=fresh)):
        with executor:
            result = draw(beam=True, executor=executor)
        assert np.array_equal(result.samples, expected.samples)
        assert result.std == pytest.approx(expected.std)


def test_progress_runs_through_each_stage():
    calls = []
    draw(progress=lambda stage, fraction: calls.append((stage, fraction)))
    fractions = [fraction for stage, fraction in calls if stage == "draws"]
    assert calls[0][0] == "mean"
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_a_mock_and_a_draw_with_one_seed_are_independent():
    grid = fw.Grid(4096)
    truth = fw.draw_field(grid, 1.0, seed=9)
    result = fw.wiener_filter(grid, fw.Gaussian(truth, 1e9), 1.0, samples=1, seed=9)
    assert abs(np.corrcoef(truth, result.samples[0])[0, 1]) < 0.06

"""Hamiltonian Monte Carlo, against numerical integration and the truth of mocks."""

from concurrent.futures import ThreadPoolExecutor

import fieldwright as fw
import numpy as np
import pytest
from dense import covariance
from lognormal import floored, log_covariance, mock, poisson_energy, root, scaled_power


@pytest.mark.parametrize(
    ("bias", "rate"),
    [
        (1.0, lambda d: 1 + d),
        (1.8, lambda d: floored(1 + 1.8 * d)),
        (fw.density.PowerLaw(1.5, 1.0), lambda d: (1 + d) ** 1.5),
    ],
)
def test_three_cells_match_numerical_integration(bias, rate):
    grid = fw.Grid(3, 3.0)
    power = scaled_power(grid, 0.8, knee=2.0)
    observed = fw.Poisson([4, 0, 0], [1.5, 2.0, 0.0])
    signal = log_covariance(grid, power)
    axis = np.linspace(-6, 6, 121)
    x = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    latent = x @ root(signal).T - signal[0, 0] / 2
    weights = np.exp(-np.sum(x**2, axis=1) / 2 - poisson_energy(observed, rate(np.expm1(latent))))
    weights /= weights.sum()

    result = fw.poisson_sample(grid, observed, power, bias=bias, steps=15_000, chains=2, seed=1)
    print(result.report.settings)
    for values, mean, std in (
        (latent, result.latent, result.latent_std),
        (np.expm1(latent), result.field, result.std),
    ):
        exact_std = np.sqrt(weights @ (values - weights @ values) ** 2)
        assert np.abs((mean - weights @ values) / exact_std).max() < 0.03
        np.testing.assert_allclose(std, exact_std, rtol=0.04)
    np.testing.assert_allclose(result.samples.mean(axis=0), result.field)
    np.testing.assert_allclose(result.samples.std(axis=0, ddof=1), result.std)


@pytest.mark.parametrize(
    ("space", "mean_count"),
    [(fw.Grid((12, 12, 12), 6.0), 0.5), (fw.Grid((32, 32), 8.0), 30.0), (fw.Sphere(8, 20), 3.0)],
    ids=str,
)
def test_intervals_cover_the_truth(space, mean_count):
    power, covered = scaled_power(space, 1.0), []
    for seed in range(5):
        truth, observed = mock(space, power, mean_count, seed=seed, power_of="log")
        result = fw.poisson_sample(space, observed, power, power_of="log", steps=400, seed=seed)
        low, high = np.quantile(result.samples, [0.16, 0.84], axis=0)
        covered.append(np.mean((low < truth) & (truth < high)))
    print(np.mean(covered), result.report.settings, result.chain.statistics["leaps"].mean())
    assert np.mean(covered) == pytest.approx(0.68, abs=0.025)


def test_the_mean_returns_to_zero_far_from_data():
    grid = fw.Grid(512, 512.0)
    power = scaled_power(grid, 1.5, knee=1.0)
    expected = 5.0 * (np.arange(512) < 64)
    result = fw.poisson_sample(grid, fw.Poisson(3 * expected, expected), power, steps=1000, seed=0)
    assert result.field[100:470].mean() == pytest.approx(0, abs=0.02)
    assert np.sqrt(np.mean(result.std[100:470] ** 2)) == pytest.approx(1.5**0.5, rel=0.05)
    assert result.field[:64].mean() > 1.5


def test_huge_counts_are_sampled_with_the_balanced_mass_and_are_gaussian():
    grid = fw.Grid((10, 10), 10.0)
    power = scaled_power(grid, 2.0, knee=1.0)
    _, observed = mock(grid, power, 1e5, hidden=0.1, power_of="log")
    result = fw.poisson_sample(grid, observed, power, power_of="log", steps=1500, seed=0)
    print(result.report.settings, result.chain.statistics["leaps"].mean())
    assert result.report.settings["mass"] == "balanced"
    precision = np.linalg.inv(covariance(grid, power)) + np.diag(observed.counts.ravel())
    exact = np.sqrt(np.diag(np.linalg.inv(precision)))
    np.testing.assert_allclose(result.latent_std.ravel(), exact, rtol=0.15)


@pytest.mark.filterwarnings("ignore:The chain has not converged")
@pytest.mark.parametrize("name", ["r.h5", "r.fits"])
def test_a_seed_fixes_the_chains_wherever_they_run_and_they_are_stored(tmp_path, name):
    grid = fw.Grid((34, 32, 32), 10.0)
    power = scaled_power(grid, 0.5)
    arguments = (grid, mock(grid, power, 0.3, power_of="log")[1], power)
    options = {"power_of": "log", "steps": 6, "warmup": 20, "chains": 2, "samples": 3, "seed": 5}
    first = fw.poisson_sample(*arguments, threads=2, **options)
    with ThreadPoolExecutor(2) as executor:
        fw.poisson_sample(*arguments, threads=1, executor=executor, **options).save(tmp_path / name)
    second = fw.load(tmp_path / name)
    assert second.samples.shape == (3, *grid.shape)
    for part in ("field", "std", "latent", "samples"):
        np.testing.assert_array_equal(getattr(first, part), getattr(second, part))
    np.testing.assert_equal(first.chain.traces, second.chain.traces)
    np.testing.assert_equal(first.chain.statistics, second.chain.statistics)
    assert not np.array_equal(*first.chain.traces["energy"])


def test_a_short_chain_says_so():
    grid = fw.Grid(16)
    with pytest.warns(fw.FieldwrightWarning, match="Raise steps"):
        result = fw.poisson_sample(grid, fw.Poisson(np.ones(16), 1.0), 0.05, steps=8, seed=0)
    assert not result.report.converged

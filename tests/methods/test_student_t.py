"""Outliers lose their weight under Student's t noise."""

import fieldwright as fw
import numpy as np
import pytest
from dense import covariance, rms
from scipy import stats

GRID = fw.Grid((40, 40))
LINKS = {
    "identity": lambda s: s,
    "exp": np.exp,
    "softplus": lambda s: np.log1p(np.exp(s)),
    "tanh": lambda s: (1 + np.tanh(s)) / 2,
}


def power(k):
    return 0.02 / (1 + (k / 15) ** 2) ** 2


def spoilt(data, sigma, rng, signs=(-1, 1)):
    """2% are off by 30 σ."""
    changed, count = data.copy(), data.size // 50
    places = rng.choice(data.size, count, replace=False)
    changed.flat[places] += 30 * sigma * rng.choice(signs, count)
    return changed


@pytest.mark.parametrize("known", [power, None], ids=["known", "unknown"])
@pytest.mark.parametrize("beam", [None, fw.responses.Beam(GRID, 0.06)], ids=["direct", "beam"])
@pytest.mark.parametrize("link", LINKS)
def test_outliers_raise_the_error_by_less_than_a_fifth(link, beam, known):
    for seed, (sigma, signs) in enumerate([(0.1, (1,)), (0.3, (-1, 1)), (0.07, (-1, 1))]):
        rng, truth = np.random.default_rng(seed), LINKS[link](fw.draw_field(GRID, power, seed=seed))
        clean = truth if beam is None else (beam @ truth.ravel()).reshape(GRID.shape)
        clean = rng.normal(clean, sigma)
        best, robust = (
            fw.nonlinear_filter(GRID, kind(data, sigma**2, beam), link, power=known, seed=1)
            for kind, data in (
                (fw.Gaussian, clean),
                (fw.StudentT, spoilt(clean, sigma, rng, signs)),
            )
        )
        assert rms(robust.field - truth) < 1.2 * rms(best.field - truth)
        assert 0.75 < rms(robust.field - truth) / rms(robust.std) < 1.25


def test_gaussian_noise_would_not_do():
    rng, truth = np.random.default_rng(0), fw.draw_field(GRID, power, seed=0)
    clean = rng.normal(truth, 0.1)
    errors = [
        rms(fw.wiener_filter(GRID, fw.Gaussian(data, 0.01), power).field - truth)
        for data in (clean, spoilt(clean, 0.1, rng))
    ]
    assert errors[1] > 2 * errors[0]


def test_the_level_of_strong_noise_is_learnt_despite_outliers():
    rng, truth = np.random.default_rng(0), np.exp(fw.draw_field(GRID, power, seed=0))
    noise = spoilt(rng.standard_t(4, GRID.shape), 1, rng)
    result = fw.nonlinear_filter(GRID, fw.StudentT(truth + noise, 25), learn_noise="scale", seed=1)
    likeliest = stats.t.fit(noise.ravel(), f0=4, floc=0)[2]
    assert np.sqrt(result.noise_variance.mean()) == pytest.approx(likeliest, rel=0.1)


def exact_mean(grid, data, sigma, rng):
    """By Gibbs steps: Student's t is a Gaussian whose variance has an inverse-gamma prior."""
    inverse, data = np.linalg.inv(covariance(grid, power)), data.ravel()
    variances, means = np.full(data.size, 200 * sigma**2), []
    for _ in range(150):
        precision = inverse + np.diag(1 / variances)
        shift = np.linalg.cholesky(precision) @ rng.normal(size=data.size)
        mean, change = np.linalg.solve(precision, np.transpose([data / variances, shift])).T
        variances = (4 * sigma**2 + (data - mean - change) ** 2) / rng.chisquare(5, data.size)
        means.append(mean)
    return np.mean(means[30:], axis=0)


def test_outliers_of_precise_data_are_not_fitted():
    """Here fitting them is a maximum too, and the one that a plain search finds."""
    grid, sigma, rng = fw.Grid((20, 20), 20 / 48), 0.02, np.random.default_rng(1)
    truth = fw.draw_field(grid, power, seed=1)
    data = spoilt(rng.normal(truth, sigma), sigma, rng)
    best = rms(exact_mean(grid, data, sigma, rng) - truth.ravel())
    for known in (power, None):
        observed = fw.StudentT(data, sigma**2)
        result = fw.nonlinear_filter(grid, observed, "identity", power=known, seed=1)
        assert rms(result.field - truth) < 1.2 * best


def test_the_most_probable_density_ignores_outliers_of_precise_data():
    grid, sigma, rng = fw.Grid((48, 48)), 0.012, np.random.default_rng(2)

    def faint(k):
        return power(k) / 6

    truth = fw.density.draw_lognormal(grid, faint, power_of="log", seed=2)
    clean = rng.normal(truth, sigma)
    best, robust = (
        rms(fw.poisson_filter(grid, observed, faint, power_of="log").field - truth)
        for observed in (
            fw.Gaussian(clean, sigma**2),
            fw.StudentT(spoilt(clean, sigma, rng), sigma**2),
        )
    )
    assert robust < 1.3 * best


@pytest.mark.parametrize(
    ("options", "words"),
    [({"dof": 0}, "dof"), ({"dof": np.inf}, "dof"), ({"variance": np.eye(4)}, "Only Gaussian")],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        fw.StudentT(**{"data": np.zeros(4), "variance": 1.0} | options)


@pytest.mark.parametrize("noise", [fw.Gaussian, fw.StudentT])
def test_the_result_follows_a_tiny_unit_of_the_data(noise):
    data = np.random.default_rng(0).normal(fw.draw_field(GRID, power, seed=0), 0.3)
    data[5:12, 5:20] = np.nan
    plain, scaled = (
        fw.nonlinear_filter(GRID, noise(unit * data, (0.3 * unit) ** 2), "identity", seed=1)
        for unit in (1, 1e-12)
    )
    assert rms(scaled.field * 1e12 - plain.field) < 1e-3 * rms(plain.std)
    assert rms(scaled.std * 1e12 - plain.std) < 1e-3 * rms(plain.std)

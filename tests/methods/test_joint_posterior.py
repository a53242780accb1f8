"""The joint sampler beside exact posteriors."""

import dense
import fieldwright as fw
import importance
import marginal
import numpy as np
import pytest
from importance import DRAWS, assert_exact, assert_exact_trace, log_normal, log_poisson
from scipy import stats

FIVE = fw.Grid(5, 5.0)
COUNTS = np.array([0, 4, 0, 0, 1])
EDGES = [0.5, 2, 3]
STEPS = 8000
LINKS = {"exp": np.exp, "softplus": lambda s: np.logaddexp(0, s)}


def power(k):
    return 2 / (1 + k**2 / 3)


def step(s):
    return s + 1.5 * (s > 0.2)


def sample(observed, link, **options):
    options = {"power": power, "mean": 0.0, "steps": STEPS, "seed": 1, "threads": 1} | options
    result = fw.joint_sample(FIVE, observed, link, thin=0, **options)
    assert result.report.converged
    return result


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("link", list(LINKS))
def test_counts_with_empty_cells(link, rng):
    latent = importance.prior_fields(FIVE, power, rng)
    field = LINKS[link](latent)
    weights = log_poisson(COUNTS, 1.5 * field)
    result = sample(fw.Poisson(COUNTS, 1.5), link)
    assert result.spectrum is None
    assert_exact(result.latent, result.latent_std, weights, latent)
    assert_exact(result.field, result.std, weights, field)


@pytest.mark.slow
def test_a_jump_in_the_link_is_not_smoothed(rng):
    data, latent = np.array([0.9, 2.5, -1, 0.4, 1.2]), importance.prior_fields(FIVE, power, rng)
    weights = log_normal(data, step(latent), np.full(5, 2.0))
    result = sample(fw.Gaussian(data, 2.0), fw.Link(step, np.ones_like), steps=7000)
    assert_exact(result.latent, result.latent_std, weights, latent)
    assert_exact(result.field, result.std, weights, step(latent))


def test_a_jump_in_one_cell_takes_its_exact_share():
    link, points = fw.Link(step, np.ones_like), np.linspace(-8, 8, 160_001)
    weights = marginal.normalised(-(points**2) / 2 - (step(points) - 0.9) ** 2 / 4)
    result = fw.joint_sample(
        fw.Grid(1, 1.0), fw.Gaussian([0.9], 2.0), link, power=1.0, mean=0.0, steps=2500, seed=1
    )
    mean, std = marginal.moments(weights, step(points))
    assert abs(result.field[0] - mean) < 0.05 * std
    assert result.std[0] == pytest.approx(std, rel=0.03)


@pytest.mark.parametrize("prior", [None, fw.SpectrumPrior(index=0, factor=4)])
def test_amplitudes_behind_a_link(prior, rng):
    if prior is None:
        amplitudes = stats.invgamma(2.5, scale=2.5).rvs((DRAWS, 2), random_state=rng)
    else:
        amplitudes = rng.uniform(1 / 4, 4, (DRAWS, 2))
    latent = importance.prior_fields(FIVE, power, rng, EDGES, amplitudes)
    weights = log_poisson(COUNTS, 1.5 * LINKS["softplus"](latent))
    result = sample(fw.Poisson(COUNTS, 1.5), "softplus", bins=EDGES, prior=prior)
    assert_exact(result.latent, result.latent_std, weights, latent)
    assert_exact_trace(np.log(result.chain.amplitude), weights, np.log(amplitudes))


def test_density_and_bias(rng):
    latent = importance.prior_fields(FIVE, power, rng)
    density, bias = np.exp(rng.normal(0, [1, 0.5], (DRAWS, 2))).T[..., None]
    weights = log_poisson(COUNTS, 1.5 * density * LINKS["softplus"](latent) ** bias)
    result = sample(fw.Poisson(COUNTS, 1.5), "softplus", sample_density=True, sample_bias=True)
    assert_exact(result.latent, result.latent_std, weights, latent)
    for name, values in (("density", density), ("bias", bias)):
        assert_exact_trace(np.log(result.chain.traces[name]), weights, np.log(values))


@pytest.mark.parametrize(
    ("groups", "likelihood"),
    [("scale", fw.StudentT), ("labels", fw.Gaussian), ("each", fw.Gaussian)],
)
def test_noise_factors(groups, likelihood, rng):
    """Each cell is measured twice, and one datum is off."""
    matrix, labels = np.tile(np.eye(5), (2, 1)), np.arange(10) // 5
    data = 2 * np.random.default_rng(1).normal(size=10) + 5 * (np.arange(10) == 3)
    latent = importance.prior_fields(FIVE, lambda k: power(k) / 4, rng)
    # The common factor is drawn from a narrower law than its prior.
    level = rng.normal(1.7, 1.2, (DRAWS, 1))
    weights = (level - (level / 10) ** 2 / 2 + ((level - 1.7) / 1.2) ** 2 / 2).ravel()
    variances = np.exp(level) * np.ones(10)
    if groups == "labels":  # here it is the groups' variances that are drawn from that law
        white = rng.normal(size=(DRAWS, 3))
        own = np.log(np.bincount(labels, data**2) / 5) + 0.9 * white[:, :2]
        level = own.mean(axis=1, keepdims=True) - 0.3 + 0.8 * white[:, 2:]
        weights = (level - (level / 10) ** 2 / 2).ravel() + np.sum(white**2, axis=1) / 2
        weights += np.sum(2 * (level - own) - 2 * np.exp(level - own), axis=1)
        variances = np.exp(own)[:, labels]
    elif groups == "each":
        variances *= np.where(rng.random((DRAWS, 10)) < 0.01, 9 / rng.random((DRAWS, 10)) ** 2, 1)
    squares = (data - latent @ matrix.T) ** 2 / variances
    misfits = squares if likelihood is fw.Gaussian else 5 * np.log1p(squares / 4)
    weights -= np.sum(misfits + np.log(variances), axis=1) / 2
    result = sample(
        likelihood(data, 1.0, matrix),
        "identity",
        power=lambda k: power(k) / 4,
        learn_noise=labels if groups == "labels" else groups,
        steps=5000,
    )
    assert_exact(result.field, result.std, weights, latent)
    assert_exact_trace(np.log(result.chain.traces["noise"]), weights, level)
    mean, std = importance.posterior_moments(weights, np.log(variances))
    np.testing.assert_allclose((np.log(result.noise_variance) - mean) / std, 0, atol=0.05)


def log_smooth_prior(chain, points):
    """Of the logarithms of three bands' power, and of a factor on the noise."""
    x, thetas = np.log(chain.k), points[:, :3] - np.log(chain.constants["given_power"])
    bend = np.diff(np.diff(points[:, :3]) / np.diff(x)).ravel() / np.sqrt(np.ptp(x) / 2)
    slope = (thetas[:, 2] - thetas[:, 0]) / np.ptp(x)
    squares = bend**2 + (thetas[:, 0] / 5) ** 2 + (slope / 4) ** 2 + (points[:, 3] / 10) ** 2
    return points[:, 3] - squares / 2


def line_with_a_gap(sigma, cells=24):
    space = fw.Grid(cells, 24.0)
    data = fw.draw_field(space, power, seed=2) + np.random.default_rng(2).normal(0, sigma, cells)
    data[5:12] = np.nan
    return space, data


@pytest.mark.parametrize("sigma", [1.0, 1e-5])
def test_a_linear_model_agrees_with_the_gibbs_sampler_and_with_quadrature(sigma):
    (space, data), edges = line_with_a_gap(sigma), [0.1, 1.2, 4]
    options = {"bins": edges, "steps": 6000, "chains": 2, "seed": 1, "threads": 1}
    joint = fw.joint_sample(space, fw.Gaussian(data, sigma**2), power=power, **options)
    # Precise data beside a gap are left to the Wiener filter.
    assert joint.chain.statistics["solved"].mean() == (sigma < 1)
    gibbs = fw.gibbs_sample(space, fw.Gaussian(data, sigma**2), power, tol=1e-8, **options)
    np.testing.assert_allclose((joint.field - gibbs.field) / gibbs.std, 0, atol=0.05)
    np.testing.assert_allclose(joint.std, gibbs.std, rtol=0.03)

    seen, thetas = np.isfinite(data), marginal.lattice((-3, 4), (-3, 4), points=70)
    bands = marginal.band_covariances(space, power, edges)[:, seen][..., seen]
    total = np.tensordot(np.exp(thetas), bands[:2], 1) + bands[2] + sigma**2 * np.eye(seen.sum())
    logarithms = marginal.log_gaussian(data[seen], total) + marginal.log_prior(thetas)
    mean, std = marginal.moments(marginal.normalised(logarithms), thetas)
    draws = np.log(joint.chain.amplitude).reshape(-1, 2)
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / std, 0, atol=0.05)
    np.testing.assert_allclose(draws.std(axis=0), std, rtol=0.03)
    smooth = joint.chain.blackwell_rao()
    np.testing.assert_allclose(smooth.power, joint.spectrum.power, rtol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.5, 1e-3])
def test_the_smoothness_prior_and_a_noise_factor_beside_templates(sigma):
    """Three bands and the noise, by quadrature. A second observation keeps the noise apart."""
    (space, data), edges = line_with_a_gap(sigma), [0.1, 0.6, 1.5, 4]
    again = data + np.random.default_rng(3).normal(0, sigma, 24) + 5
    seen, level = np.isfinite(data), np.ones((1, 24))
    matrix = np.vstack([np.eye(24)[seen]] * 2)
    values = np.append(data[seen], again[seen])
    templates = np.kron(np.eye(2), level[:, seen])
    observed = fw.Gaussian(values, sigma**2, matrix, templates=templates)
    result = fw.joint_sample(
        space, observed, bins=edges, learn_noise="scale", steps=6000, seed=1, threads=1
    )
    chain = result.chain
    draws = np.log(np.concatenate([chain.power, chain.traces["noise"]], axis=-1)).reshape(-1, 4)
    centre, spread = draws.mean(axis=0), draws.std(axis=0)
    points = marginal.lattice(
        *zip(centre - 5 * spread, centre + 5 * spread, strict=True), points=13
    )
    bands = matrix @ marginal.band_covariances(space, np.ones_like, edges)[:3] @ matrix.T
    noise = sigma**2 * np.exp(points[:, 3, None, None]) * np.eye(len(values))
    logarithms = marginal.log_gaussian(
        values, np.tensordot(np.exp(points[:, :3]), bands, 1) + noise, templates
    )
    logarithms += log_smooth_prior(chain, points)
    mean, std = marginal.moments(marginal.normalised(logarithms), points)
    np.testing.assert_allclose((centre - mean) / std, 0, atol=0.05)
    np.testing.assert_allclose(spread, std, rtol=0.03)


@pytest.mark.slow
def test_noise_is_traded_for_white_power_exactly():
    """Three bands and the noise, by quadrature. The data's zero mode is not in it."""
    space, edges = fw.Grid(48, 48.0), [0.1, 0.5, 1.5, 4]
    data = fw.draw_field(space, lambda k: 3 / (1 + 9 * k**2), seed=2)
    data += np.random.default_rng(2).normal(0, 0.7, 48)
    result = fw.joint_sample(
        space, fw.Gaussian(data, 1.0), bins=edges, learn_noise="scale", steps=12_000, seed=1
    )
    chain = result.chain
    draws = np.log(np.concatenate([chain.power, chain.traces["noise"]], axis=-1)).reshape(-1, 4)
    points = marginal.lattice(*zip(draws.min(axis=0), draws.max(axis=0), strict=True), points=32)
    band = np.searchsorted(edges, dense.wavenumbers(space)[1:]) - 1
    squares = np.bincount(band, np.abs(np.fft.fft(data)[1:]) ** 2 / 48)
    total = np.exp(points[:, :3]) + np.exp(points[:, 3:])
    logarithms = -(np.log(total) @ np.bincount(band) + (1 / total) @ squares) / 2
    logarithms += log_smooth_prior(chain, points)
    slope = (points[:, 2] - points[:, 1]) / np.log(chain.k[2] / chain.k[1])
    logarithms -= np.maximum((slope + 1.5) / 0.25, 0) ** 2 / 2
    mean, std = marginal.moments(marginal.normalised(logarithms), points)
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / std, 0, atol=0.05)
    np.testing.assert_allclose(draws.std(axis=0)[:3], std[:3], rtol=0.03)


@pytest.mark.slow
def test_a_mean_that_must_follow_hidden_power():
    """Only the total of eight cells is measured, and that precisely."""
    space, rng = fw.Grid(8, 8.0), np.random.default_rng(0)
    amplitudes = stats.invgamma(5, scale=5).rvs((DRAWS, 1), random_state=rng)
    latent = importance.prior_fields(space, power, rng, [0.5, 4], amplitudes)
    latent -= latent.mean(axis=1, keepdims=True)
    # The mean is drawn as the datum calls for it, and weighted by its prior.
    totals = 12 + 0.05 * rng.normal(size=DRAWS)
    means = np.log(totals / np.exp(latent).sum(axis=1))
    weights = -4 * means**2 / power(0) - np.log(totals)
    options = {"bins": [0.5, 4], "prior": fw.SpectrumPrior(modes=10), "steps": 4000, "seed": 1}
    observed = fw.Gaussian([12.0], 0.05**2, np.ones((1, 8)))
    result = fw.joint_sample(space, observed, "exp", power=power, mean=0.0, threads=1, **options)
    assert_exact_trace(np.log(result.chain.amplitude), weights, np.log(amplitudes))
    assert_exact_trace(result.chain.traces["mean"], weights, means)


@pytest.mark.filterwarnings("ignore:The chain.* not converged")
def test_a_start_without_noise_does_not_spoil_the_warm_up():
    """The filter leaves these data 3e-13 of their noise."""
    space = fw.Grid(48, 48.0)
    data = fw.draw_field(space, lambda k: 3 / (1 + 9 * k**2), seed=2)
    data += np.random.default_rng(2).normal(0, 0.7, 48)
    options = {"bins": [0.1, 0.5, 1.5, 4], "learn_noise": "scale", "steps": 200, "seed": 1}
    chain = fw.joint_sample(space, fw.Gaussian(data, 1.0), **options).chain
    assert chain.effective_size["amplitude"].min() > 40


def test_an_unknown_mean_is_sampled():
    space = fw.Grid(32, 32.0)
    counts = np.random.default_rng(1).poisson(3e4 * np.exp(fw.draw_field(space, power, seed=1)))
    counts = np.where(np.arange(32) < 8, counts, np.nan)
    result = fw.joint_sample(space, fw.Poisson(counts, 1.0), "exp", power=power, seed=1)
    # So many counts are Gaussian data on s, and the level is a template.
    seen, signal = np.isfinite(counts), dense.covariance(space, power) + 1e3
    mean, covariance = dense.posterior(
        signal, np.eye(32)[seen], np.diag(1 / counts[seen]), np.log(counts[seen]) - 10
    )
    std = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose((result.latent - mean - 10) / std, 0, atol=0.2)
    np.testing.assert_allclose(result.latent_std, std, rtol=0.12)


@pytest.mark.parametrize("link", list(LINKS))
def test_the_filters_draws_are_corrected_in_empty_cells(link, rng):
    field = LINKS[link](importance.prior_fields(FIVE, power, rng))
    weights = log_poisson(COUNTS, 1.5 * field)
    options = {"power": power, "mean": 0.0, "samples": 12_000, "seed": 1}
    result = fw.nonlinear_filter(FIVE, fw.Poisson(COUNTS, 1.5), link, **options)
    assert result.report.settings["draws"] == "corrected"
    assert result.report.settings["std_note"] == ""
    assert_exact(result.field, result.std, weights, field)

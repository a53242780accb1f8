"""Bias, padding, counts behind a response and the papers' priors, against their equations."""

import fieldwright as fw
import marginal
import numpy as np
import pytest
from dense import covariance, posterior, relative_error, rms
from lognormal import most_probable, scaled_power
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from scipy.stats import invgamma

GRID, WIDE = fw.Grid((6, 5), (3.0, 4.0)), fw.Grid((12, 10), (6.0, 8.0))
INSIDE = np.eye(WIDE.size)[np.arange(WIDE.size).reshape(WIDE.shape)[:6, :5].ravel()]
POWER = scaled_power(GRID, 0.1)


def of_k(k):
    return 1.2 + 0.8 / (1 + (k / 2) ** 2)


def as_matrix(grid, gain):
    return covariance(grid, gain if callable(gain) else lambda k: gain + 0 * k) * grid.cell_volume


def beam_of(grid, fwhm):
    return as_matrix(grid, lambda k: np.exp(-((k * fwhm) ** 2) / (16 * np.log(2))))


def catalogue(seed, response=None, background=0.0, mean=30):
    rng = np.random.default_rng(seed)
    expected = mean * rng.uniform(0.3, 1, GRID.shape)
    truth = np.exp(fw.draw_field(GRID, POWER, seed=7))
    counts = rng.poisson(background + expected * truth)
    return fw.Poisson(counts, expected, response, background=background)


def least_squares(observed, response, bias):
    """Kitaura et al. (2010, Eq. 46), for counts: its response, noise variance and data."""
    seen = observed.expected.reshape(-1, 1) * response
    mean = observed.background.ravel() + seen.sum(axis=1)
    return seen @ bias, mean, observed.counts.ravel() - mean


def assert_is_posterior(result, mean, spread):
    assert relative_error(result.field, mean) < 1e-5
    offsets = result.samples.reshape(len(result.samples), -1) - mean
    whitened = np.linalg.solve(np.linalg.cholesky(spread), offsets.T)
    assert_allclose(whitened @ whitened.T / len(offsets), np.eye(mean.size), atol=0.2)
    assert_allclose(result.std.ravel(), np.sqrt(spread.diagonal()), rtol=0.12)


@pytest.mark.parametrize("biases", [[1.7], [of_k], [of_k, of_k], [0.8, of_k]])
@pytest.mark.parametrize("blurred", [False, True])
def test_the_least_squares_filter_of_biased_catalogues(biases, blurred):
    given = (fw.responses.Beam(GRID, 0.8), np.linspace(1, 20, 30).reshape(6, 5)) if blurred else ()
    observed = [catalogue(seed, *given) for seed in range(len(biases))]
    response = beam_of(GRID, 0.8) if blurred else np.eye(30)
    parts = (
        least_squares(item, response, as_matrix(GRID, bias))
        for item, bias in zip(observed, biases, strict=True)
    )
    rows, variances, data = map(np.concatenate, zip(*parts, strict=True))
    result = fw.wiener_filter(GRID, observed, POWER, bias=biases, samples=700, seed=1)
    assert_is_posterior(result, *posterior(covariance(GRID, POWER), rows, np.diag(variances), data))


@pytest.mark.parametrize("bias", [1.7, of_k])
@pytest.mark.parametrize("form", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("pad", [False, 1.0])
def test_a_bias_with_correlated_noise(bias, form, pad):
    noise = 0.05 * 0.6 ** np.abs(np.arange(30) - np.arange(30)[:, None])
    data = np.random.default_rng(0).normal(size=GRID.shape)
    result = fw.wiener_filter(
        GRID, fw.Gaussian(data, form(noise)), POWER, bias=bias, pad=pad, samples=700, seed=1
    )
    grid, inside = (WIDE, INSIDE) if pad else (GRID, np.eye(30))
    response = inside @ as_matrix(grid, bias)
    mean, spread = posterior(covariance(grid, POWER), response, noise, data.ravel())
    assert_is_posterior(result, inside @ mean, inside @ spread @ inside.T)


def test_one_bias_goes_to_the_catalogues_alone():
    counts, data = catalogue(0), np.random.default_rng(0).normal(size=GRID.shape)
    rows, variances, excess = least_squares(counts, np.eye(30), 2 * np.eye(30))
    mean, _ = posterior(
        covariance(GRID, POWER),
        np.vstack([np.eye(30), rows]),
        np.diag(np.append(np.full(30, 0.2), variances)),
        np.append(data, excess),
    )
    result = fw.wiener_filter(GRID, [fw.Gaussian(data, 0.2), counts], POWER, bias=2)
    assert relative_error(result.field, mean) < 1e-5


@pytest.mark.parametrize("bias", [1.7, of_k])
@pytest.mark.parametrize(
    "options",
    [{"mean": 1.0}, {"exact": False, "mean": 1.0}, {"lognormal": True}, {"link": "softplus"}],
    ids=str,
)
def test_to_the_spectrum_filters_a_bias_is_a_response(bias, options):
    method = fw.nonlinear_filter if "link" in options else fw.critical_filter
    matrix, truth = as_matrix(GRID, bias), np.exp(fw.draw_field(GRID, POWER, seed=7))
    data = np.random.default_rng(0).normal(matrix @ truth.ravel(), 0.05).reshape(GRID.shape)
    response = fw.responses.Beam(GRID, transfer=bias)
    options = options | {"smoothness": 1, "samples": 64, "seed": 1}
    result = method(GRID, fw.Gaussian(data, 0.05**2), bias=bias, **options)
    other = method(GRID, fw.Gaussian(data, 0.05**2, response), **options)
    assert rms((result.field - other.field) / other.std) < 0.05
    assert rms(np.log(result.spectrum.power / other.spectrum.power)[1:]) < 0.05
    assert 0.6 < rms((result.field - truth) / result.std) < 1.4


@pytest.mark.parametrize("pad", [False, 1.0])
@pytest.mark.parametrize("bias", [0.8, fw.Link(lambda x: 0.8 * x, lambda x: 0.8)])
def test_the_maximum_of_few_counts_behind_a_beam_and_a_background(pad, bias):
    observed = catalogue(0, fw.responses.Beam(GRID, 1.5), background=0.7, mean=3)
    grid, inside = (WIDE, INSIDE) if pad else (GRID, np.eye(30))
    seen = observed.expected.reshape(-1, 1) * inside @ beam_of(grid, 1.5)

    def energy(contrast):
        mean = 0.7 + (1 + 0.8 * contrast) @ seen.T
        return np.sum(mean - observed.counts.ravel() * np.log(mean), axis=-1)

    result = fw.poisson_filter(GRID, observed, POWER, power_of="log", bias=bias, pad=pad)
    best = most_probable(covariance(grid, POWER), energy)
    assert relative_error(result.field, inside @ best) < 1e-5


def test_the_mean_behind_another_link_is_the_integral():
    """Two cells, whose posterior is far from Gaussian."""
    grid, counts = fw.Grid(2, 2.0), np.array([0, 6])
    signal, nodes = (
        covariance(grid, lambda k: 3 / (1 + k)),
        marginal.lattice(*[(-9, 11)] * 2, points=300),
    )
    observed = fw.Poisson(counts, 2.0, np.array([[0.9, 0.1], [0.3, 0.7]]), background=0.2)
    result = fw.poisson_sample(
        grid, observed, lambda k: 3 / (1 + k), link="softplus", power_of="log", steps=4000, seed=1
    )
    offsets, density = nodes - result.report.settings["prior_mean"], np.log1p(np.exp(nodes))
    prior = -np.sum(offsets * np.linalg.solve(signal, offsets.T).T, axis=1) / 2
    assert_allclose(marginal.normalised(prior) @ density, 1, atol=1e-6)
    mean = 0.2 + 2 * density @ observed.response.T
    weights = marginal.normalised(prior + np.sum(counts * np.log(mean) - mean, axis=1))
    marginal.assert_matches(result.samples, *marginal.moments(weights, density - 1))


def amplitude_covariances(grid, edges, thetas):
    bands = marginal.band_covariances(grid, POWER, edges)
    return np.tensordot(np.exp(thetas), bands[:-1], 1) + bands[-1]


@pytest.mark.parametrize(("pad", "bias"), [(False, 1.3), (1.0, of_k)])
def test_the_sampled_density_behind_a_beam_and_a_background(pad, bias):
    """The expected counts are given as a fifth of the true ones."""
    true = catalogue(0, background=150.0, mean=100)
    observed = fw.Poisson(
        true.counts, true.expected / 5, fw.responses.Beam(GRID, 0.5), background=150.0
    )
    grid, inside = (WIDE, INSIDE) if pad else (GRID, np.eye(30))
    seen = observed.expected.reshape(-1, 1) * inside @ beam_of(grid, 0.5)
    excess, unit = true.counts.ravel() - 150, seen.sum(axis=1)
    noise = np.diag(150 + unit * excess.sum() / unit.sum())
    rows, points = seen @ as_matrix(grid, bias), marginal.lattice((-3.5, 2.5), (1, 14), points=50)
    signals = rows @ amplitude_covariances(grid, [0.1, 20], points[::50, :1]) @ rows.T
    covariances = np.repeat(signals, 50, axis=0) * points[:, 1, None, None] ** 2 + noise
    logarithms = marginal.log_gaussian(excess - points[:, 1:] * unit, covariances)
    weights = marginal.normalised(logarithms + marginal.log_prior(points[:, :1]))
    options = {"bins": [0.1, 20], "bias": bias, "pad": pad, "sample_density": True, "seed": 1}
    traces = fw.gibbs_sample(GRID, observed, POWER, steps=2500, **options).chain.traces
    found = np.concatenate([np.log(traces["amplitude"]), traces["density"]], axis=-1)
    marginal.assert_matches(found, *marginal.moments(weights, points))


def test_each_bin_has_the_prior_of_its_own_number_of_modes(tmp_path):
    """Jasche et al. (2010, Eq. 69)."""
    edges, thetas = [0.1, 3.5, 20], marginal.lattice((-2.5, 3), (-2, 2), points=50)
    data = np.random.default_rng(0).normal(1.4 * fw.draw_field(GRID, POWER, seed=2), 0.2)
    covariances = amplitude_covariances(GRID, edges, thetas) + 0.04 * np.eye(30)

    def exact(modes):
        half = np.divide(modes, 2)
        prior = invgamma.logpdf(np.exp(thetas), half, scale=half) + thetas
        weights = marginal.normalised(
            marginal.log_gaussian(data.ravel(), covariances) + prior.sum(1)
        )
        return marginal.moments(weights, np.exp(thetas))

    options = {"bins": edges, "prior": fw.SpectrumPrior(modes=[6, 30]), "seed": 1}
    result = fw.gibbs_sample(GRID, fw.Gaussian(data, 0.04), POWER, steps=3000, **options)
    marginal.assert_matches(result.chain.amplitude, *exact([6, 30]))
    for suffix in ("h5", "fits"):
        result.save(tmp_path / f"result.{suffix}")
        loaded = fw.load(tmp_path / f"result.{suffix}")
        assert loaded.report.settings["prior"]["modes"] == [6, 30]
        chain = loaded.chain
        unit = chain.constants["given_power"]
        for prior in (None, fw.SpectrumPrior(modes=[12, 20]), fw.SpectrumPrior(modes=15)):
            mean, std = exact([6, 30] if prior is None else prior.modes)
            spectrum = chain.blackwell_rao(prior)
            assert_allclose(spectrum.power / unit, mean, rtol=0.02)
            assert_allclose(spectrum.std / unit, std, rtol=0.05)
            amplitudes = np.linspace(0.01, 5, 100)
            density = chain.blackwell_rao_density(1, amplitudes * unit[1], prior)
            assert density @ amplitudes / density.sum() == pytest.approx(mean[1], rel=0.02)
    with pytest.raises(ValueError, match="3 numbers of modes, but there are 2 bins"):
        result.chain.weights(fw.SpectrumPrior(modes=[5, 5, 5]))
    with pytest.raises(ValueError, match="2 numbers of modes, but there are 3 bins"):
        fw.gibbs_sample(GRID, fw.Gaussian(data, 0.04), POWER, steps=2, **options | {"bins": 3})


@pytest.mark.parametrize(
    "groups", ["each", "scale", np.arange(600) % 3], ids=["each", "one", "three"]
)
def test_the_learnt_noise_is_the_minimum_of_equation_74(groups):
    """Of Knollmüller et al. (2018). So many data of so few cells leave the field no doubt."""
    grid, rng, beta, q = fw.Grid(4), np.random.default_rng(0), 3.5, 0.4
    response = rng.normal(size=(600, 4))
    data = rng.normal(response @ rng.normal(size=4), 0.2 * (1 + np.arange(600) % 3))
    result = fw.nonlinear_filter(
        grid,
        fw.Gaussian(data, 7.0, response),
        "identity",
        power=lambda k: 0.25,
        learn_noise=groups,
        noise_prior=(beta, q),
        tol=0.003,
        seed=1,
    )
    squares = np.mean((data - result.samples @ response.T) ** 2, axis=0)
    labels = (
        np.arange(600) % {"each": 600, "scale": 1}[groups] if isinstance(groups, str) else groups
    )
    wanted = (np.bincount(labels, squares) / 2 + q) / (np.bincount(labels) / 2 + beta - 1)
    assert_allclose(result.noise_variance, wanted[labels], rtol=0.01)


@pytest.mark.parametrize("counting", [False, True])
def test_linearised_draws_have_the_curvature_at_the_maximum(counting):
    """Knollmüller et al. (2018, Eqs. 44, 56 to 64), where the link bends much within them."""
    power, blur = scaled_power(GRID, 0.8), beam_of(GRID, 0.5)
    signal, rng = covariance(GRID, power), np.random.default_rng(0)
    truth, beam = (
        blur @ np.exp(fw.draw_field(GRID, power, seed=3).ravel()),
        fw.responses.Beam(GRID, 0.5),
    )
    data = rng.poisson(4 * np.abs(truth)) if counting else rng.normal(truth, 0.5)
    observed = (
        fw.Poisson(data, 4.0, beam, background=1.0) if counting else fw.Gaussian(data, 0.25, beam)
    )
    mean = -signal[0, 0] / 2

    def energy(contrast):
        seen = (1 + contrast) @ blur.T
        terms = 4 * seen - data * np.log(1 + 4 * seen) if counting else 2 * (data - seen) ** 2
        return terms.sum(axis=-1)

    field = 1 + most_probable(signal, energy)
    weights = 16 / (1 + 4 * blur @ field) if counting else np.full(30, 4.0)
    spread = posterior(signal, blur * field, np.diag(1 / weights), data)[1]
    options = {"power": power, "mean": mean, "samples": 1400, "tol": 1e-3, "seed": 1}
    result = fw.nonlinear_filter(GRID, observed, draws="linearised", **options)
    assert_allclose(result.latent.ravel(), np.log(field), atol=0.01)
    assert_allclose(result.latent_std.ravel(), np.sqrt(spread.diagonal()), rtol=0.1)


def test_the_slope_prior_can_be_left_out():
    """Behind a link that is the identity in all but name, that must give the identity's result."""
    grid, straight = fw.Grid(128), fw.Link(lambda s: s, lambda s: 1.0)
    truth = fw.draw_field(grid, lambda k: 1 / (1 + (k / 10) ** 2) ** 3, seed=1)
    observed = fw.Gaussian(np.random.default_rng(0).normal(truth, 0.05), 0.05**2)

    def last_slope(link, **options):
        result = fw.nonlinear_filter(grid, observed, link, mean=0, seed=1, tol=0.01, **options)
        return np.diff(np.log(result.spectrum.power[-2:])) / np.diff(np.log(result.spectrum.k[-2:]))

    plain = last_slope("identity")
    assert last_slope(straight, slope_prior=False) == pytest.approx(plain, abs=0.5)
    assert last_slope(straight) > plain + 2

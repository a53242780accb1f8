"""The Gibbs sampler, against exact marginal posteriors."""

import fieldwright as fw
import numpy as np
import pytest
from dense import circulant, covariance, relative_error, wavenumbers
from fieldwright import _core
from lognormal import scaled_power
from marginal import (
    assert_matches,
    band_covariances,
    lattice,
    log_gaussian,
    log_prior,
    moments,
    normalised,
)
from scipy import stats
from scipy.integrate import cumulative_trapezoid

GRID = fw.Grid((6, 8), (6.0, 8.0))
POWER = scaled_power(GRID, 0.3, knee=1.5)
EDGES = np.array([0.5, 1.9, 3.3])
BANDS = band_covariances(GRID, POWER, EDGES)
SEEN = (np.arange(48) % 8 < 6) & (np.arange(48) < 42)
RNG = np.random.default_rng(0)
TRUTH = fw.draw_field(GRID, lambda k: POWER(k) * np.where(k < 1.9, 1.6, 0.7), seed=4)
VARIANCE = RNG.uniform(0.03, 0.2, GRID.shape)
DATA = np.where(SEEN.reshape(6, 8), TRUTH + RNG.normal(0, VARIANCE**0.5), np.nan)
OBSERVED = fw.Gaussian(DATA, VARIANCE)
NOISE = np.diag(VARIANCE.ravel()[SEEN])


def signals(thetas, bands=BANDS):
    return np.tensordot(np.exp(np.pad(thetas, ((0, 0), (0, 1)))), bands, 1)


def exact_weights(thetas, prior=None):
    seen = signals(thetas)[:, SEEN][:, :, SEEN]
    return normalised(log_prior(thetas, prior) + log_gaussian(DATA.ravel()[SEEN], seen + NOISE))


THETAS = lattice((-3, 3.5), (-3, 3.5), points=50)


@pytest.mark.parametrize(
    "moves", [(), ["noncentred"], ["marginal"], ["noncentred", "marginal"]], ids=str
)
def test_each_move_keeps_the_exact_posterior(moves):
    steps = 12_000 if moves == () else 5000
    result = fw.gibbs_sample(GRID, OBSERVED, POWER, steps=steps, bins=EDGES, moves=moves, seed=1)
    weights = exact_weights(THETAS)
    assert_matches(result.chain.amplitude, *moments(weights, np.exp(THETAS)))
    assert_matches(np.log(result.chain.amplitude), *moments(weights, THETAS))

    prior = signals(THETAS)
    gains = np.linalg.solve(prior[:, SEEN][:, :, SEEN] + NOISE, prior[:, SEEN]).mT
    means = gains @ DATA.ravel()[SEEN]
    within = np.diagonal(prior - gains @ prior[:, SEEN], axis1=1, axis2=2)
    mean, between = moments(weights, means)
    std = np.sqrt(weights @ within + between**2)
    np.testing.assert_allclose((result.field.ravel() - mean) / std, 0, atol=0.06)
    np.testing.assert_allclose(result.std.ravel(), std, rtol=0.05)


@pytest.mark.parametrize(
    ("seen", "moves"), [(0.9, ["noncentred"]), (0.2, ["noncentred", "marginal"])]
)
def test_the_default_mixes_fast_and_takes_the_marginal_move_only_if_it_must(seen, moves):
    grid = fw.Grid((32, 32), 32.0)
    power = scaled_power(grid, 1.0, knee=1.0)
    data = fw.draw_field(grid, power, seed=0) + np.random.default_rng(0).normal(0, 0.05, grid.shape)
    data[int(32 * seen) :] = np.nan
    observed = fw.Gaussian(data, 0.05**2)
    result = fw.gibbs_sample(grid, observed, power, steps=400, bins=8, start=10, seed=0)
    assert result.report.settings["moves"] == moves
    assert result.chain.autocorrelation_time.max() < 8


@pytest.mark.parametrize(
    "prior",
    [fw.SpectrumPrior(factor=2.5), fw.SpectrumPrior(index=0), fw.SpectrumPrior(index=2, modes=3)],
    ids=["range", "flat", "power law"],
)
def test_each_prior_gives_its_posterior_directly_and_by_reweighting(prior):
    reach = min(np.log(prior.factor), 5)
    thetas = lattice((-reach, reach), (-reach, reach), points=70)
    weights = exact_weights(thetas, prior)
    result = fw.gibbs_sample(GRID, OBSERVED, POWER, steps=5000, bins=EDGES, prior=prior, seed=2)
    assert_matches(np.log(result.chain.amplitude), *moments(weights, thetas))
    assert np.abs(np.log(result.chain.amplitude)).max() < np.log(prior.factor)

    mean, std = moments(weights, np.exp(thetas))
    broad = fw.SpectrumPrior(index=0.5, modes=0.5)
    other = fw.gibbs_sample(GRID, OBSERVED, POWER, steps=6000, bins=EDGES, prior=broad, seed=3)
    unit = result.chain.constants["given_power"]
    for found in (result.chain.blackwell_rao(), other.chain.blackwell_rao(prior)):
        np.testing.assert_allclose((found.power / unit - mean) / std, 0, atol=0.1)
        np.testing.assert_allclose(found.std / unit, std, rtol=0.07)
    axis = np.unique(thetas[:, 1])
    exact = weights.reshape(70, 70).sum(axis=0) / (axis[1] - axis[0])
    power = unit[1] * np.exp(axis)
    assert relative_error(result.chain.blackwell_rao_density(1, power) * power, exact) < 0.06


@pytest.mark.parametrize(
    "law",
    [(0.3, 1, np.inf), (40, 30, np.inf), (3, 2, 0.5), (-1, 1, 2), (2e5, 3e6, 1), (5e5, 5e5, 3)],
    ids=str,
)
def test_amplitudes_are_drawn_from_their_law_however_far_the_range_is(law):
    shape, scale, reach = law
    native = _core.InverseGamma(shape, scale, -reach, reach)
    draws = np.array([native.draw(seed) for seed in range(3000)])
    spread = np.ptp(draws)
    theta = np.linspace(max(draws.min() - spread, -reach), min(draws.max() + spread, reach), 20_000)
    energy = shape * theta + scale * np.exp(-theta)
    masses = cumulative_trapezoid(np.exp(energy.min() - energy), theta, initial=0)
    assert stats.kstest(np.interp(draws, theta, masses / masses[-1]), "uniform").pvalue > 1e-3


def test_the_sphere_with_a_beam_and_templates_has_the_exact_posterior():
    sphere, edges = fw.Sphere(2, 4), np.array([1.5, 2.5, 4.5])
    power, rng = scaled_power(sphere, 1.0), np.random.default_rng(1)
    beam = fw.responses.Beam(sphere, 0.5)
    templates = np.array([np.ones(48), np.linspace(0, 3, 48) ** 2])
    data = (
        beam @ fw.draw_field(sphere, power, seed=1) + rng.normal(0, 0.4, 48) + [5, -1] @ templates
    )
    observed = fw.Gaussian(np.where(SEEN, data, np.nan), 0.16, beam, templates=templates)
    result = fw.gibbs_sample(sphere, observed, power, steps=5000, bins=edges, seed=0)

    response = (beam @ np.eye(48))[SEEN]
    total = response @ signals(THETAS, band_covariances(sphere, power, edges)) @ response.T
    total += 0.16 * np.eye(SEEN.sum())
    patterns = templates[:, SEEN]
    weights = normalised(log_prior(THETAS) + log_gaussian(data[SEEN], total, patterns))
    assert_matches(np.log(result.chain.amplitude), *moments(weights, THETAS))
    weighted = np.linalg.solve(total, patterns.T).mT
    spreads = np.linalg.inv(weighted @ patterns.T)
    mean, between = moments(weights, spreads @ weighted @ data[SEEN])
    within = weights @ np.diagonal(spreads, axis1=1, axis2=2)
    assert_matches(result.chain.traces["templates"], mean, np.sqrt(within + between**2))


LINE = fw.Grid(16, 16.0)
LINE_POWER = scaled_power(LINE, 0.05, knee=1.0)


def catalogue(mean, density, bias, seed):
    rng = np.random.default_rng(seed)
    expected = mean * rng.uniform(0.5, 1, 16) * (np.roll(np.arange(16), 3 * seed) < 13)
    rate = density * (1 + bias * fw.draw_field(LINE, LINE_POWER, seed=7))
    return fw.Poisson(rng.poisson(expected * rate), expected)


def scaled_spreads(catalogues):
    """Where the density is free, the shot noise goes by the total count."""
    return [item.expected * item.counts.sum() / item.expected.sum() for item in catalogues]


def catalogue_weights(catalogues, theta, densities, biases, filters=None, spreads=None):
    """For stacks of parameters, with one bin of all modes."""
    residuals, responses, noises = [], [], []
    for number, item in enumerate(catalogues):
        seen = item.expected > 0
        density, bias = densities[number][:, None], biases[number][:, None]
        residuals.append(item.counts[seen] / item.expected[seen] - density)
        rows = (np.eye(16) if filters is None else filters[number])[seen]
        responses.append((density * bias)[..., None] * rows)
        noises.append(
            (item.expected if spreads is None else spreads[number])[seen] / item.expected[seen] ** 2
        )
    response = np.concatenate(responses, axis=1)
    total = np.exp(theta)[:, None, None] * (response @ covariance(LINE, LINE_POWER) @ response.mT)
    total += np.diag(np.concatenate(noises))
    return normalised(log_prior(theta[:, None]) + log_gaussian(np.hstack(residuals), total))


@pytest.mark.parametrize(("moves", "mean", "steps"), [((), 12, 30_000), (None, 300, 8000)], ids=str)
def test_the_mean_density_has_its_exact_posterior(moves, mean, steps):
    observed = catalogue(mean, 1.3, 1.5, 0)
    options = {"bins": [0, 4], "bias": 1.5, "sample_density": True, "moves": moves, "seed": 0}
    result = fw.gibbs_sample(LINE, observed, LINE_POWER, steps=steps, **options)
    points = lattice((-3, 3.5), (0.2, 4), points=90)
    weights = catalogue_weights(
        [observed],
        points[:, 0],
        [points[:, 1]],
        [np.full(8100, 1.5)],
        None,
        scaled_spreads([observed]),
    )
    found = np.log(np.concatenate([result.chain.amplitude, result.chain.traces["density"]], axis=2))
    assert_matches(found, *moments(weights, np.column_stack([points[:, 0], np.log(points[:, 1])])))


@pytest.mark.parametrize(("moves", "mean", "steps"), [((), 40, 30_000), (None, 40, 6000)], ids=str)
def test_two_catalogues_have_the_exact_posterior_of_densities_and_bias(moves, mean, steps):
    observed = [catalogue(mean, 1.0, 1.0, 0), catalogue(mean, 0.8, 1.8, 1)]
    options = {"bins": [0, 4], "sample_density": True, "sample_bias": True, "moves": moves}
    result = fw.gibbs_sample(LINE, observed, LINE_POWER, steps=steps, seed=0, **options)
    traces = result.chain.traces
    assert (traces["bias"][..., 0] == 1).all()
    density, gain = traces["density"][0], traces["density"][0, :, 1] * traces["bias"][0, :, 1]
    found = np.column_stack([np.log(traces["amplitude"][0]), density, np.log(gain)])
    # Quadrature on a lattice along the principal axes, six deviations to each side.
    points = (
        found.mean(axis=0)
        + lattice(*[(-6, 6)] * 4, points=12) @ np.linalg.cholesky(np.cov(found.T)).T
    )
    points = points[points[:, 2] > 0]
    theta, first, second, gain = *points.T[:3], np.exp(points[:, 3])
    weights = catalogue_weights(
        observed,
        theta,
        [first, second],
        [np.ones(gain.size), gain / second],
        None,
        scaled_spreads(observed),
    )
    weights *= gain  # the prior is flat in it, not in its logarithm
    assert_matches(found, *moments(weights / weights.sum(), points))


def test_a_wrong_mean_count_biases_neither_the_spectrum_nor_a_foreground():
    grid, rng = fw.Grid((32, 32)), np.random.default_rng(0)
    pattern = rng.uniform(-1, 1, grid.shape)

    def power(k):
        return 2e-5 * (k > 0)

    counts = rng.poisson(40 * (1 + fw.draw_field(grid, power, seed=0) + 0.2 * pattern))
    options = {"bins": 1, "templates": [pattern], "sample_density": True, "steps": 200, "seed": 0}
    traces = fw.gibbs_sample(grid, fw.Poisson(counts, 20.0), power, **options).chain.traces
    for name, truth in {"amplitude": 1, "density": 2, "templates": 0.2}.items():
        assert traces[name].mean() == pytest.approx(truth, abs=3 * traces[name].std())
        assert traces[name].std() < 0.15 * truth


@pytest.mark.parametrize(
    ("noise", "shared"), [("expected", True), ("counts", False), ("counts+1", False)]
)
def test_noise_models_and_biases_of_k_have_their_exact_posteriors(noise, shared):
    observed = [catalogue(4, 1.0, 1.0, 0), catalogue(6, 1.0, 1.8, 1)]
    biases = [lambda k: 1 + k / 2] * 2 if shared else [lambda k: 1 + k / 2, 1.8]
    options = {"bins": [0, 4], "bias": biases, "noise": noise, "seed": 0}
    result = fw.gibbs_sample(LINE, observed, LINE_POWER, steps=3000, **options)
    first = circulant(LINE, np.fft.ifft(1 + wavenumbers(LINE) / 2).real)
    spreads = {
        "expected": None,
        "counts": [np.maximum(item.counts, 1) for item in observed],
        "counts+1": [item.counts + 1 for item in observed],
    }[noise]
    theta, ones = np.linspace(-4, 5, 200), [np.ones(200)] * 2
    filters = [first, first if shared else 1.8 * np.eye(16)]
    weights = catalogue_weights(observed, theta, ones, ones, filters, spreads)
    assert_matches(np.log(result.chain.amplitude), *moments(weights, theta))
    if shared:
        known = fw.SpectrumPrior(modes=1e6)
        result = fw.gibbs_sample(LINE, observed, LINE_POWER, steps=3000, prior=known, **options)
        beam = fw.responses.Beam(LINE, transfer=biases[0])
        with np.errstate(divide="ignore", invalid="ignore"):
            data = [fw.Gaussian(c.counts / c.expected - 1, 1 / c.expected, beam) for c in observed]
        assert relative_error(result.field, fw.wiener_filter(LINE, data, LINE_POWER).field) < 0.05

"""std from few draws, against the exact one."""

import functools

import dense
import fieldwright as fw
import hypothesis.strategies as st
import numpy as np
import pytest
import variance_cases as cases
from dense import rms
from hypothesis import given, settings
from scipy.special import expit

MAKERS = cases.make_cases(n=24, side=10, nside=4)


@functools.cache
def case(name):
    return MAKERS[name]()


def errors(problem, samples, seeds):
    """Relative, of std and of the plain rms of the same draws."""
    results = [problem.run(samples, seed) for seed in seeds]
    plain = [np.sqrt(np.mean((each.samples - each.field) ** 2, axis=0)) for each in results]
    exact = problem.exact[0]
    return np.array([each.std for each in results]) / exact - 1, np.array(plain) / exact - 1


@pytest.mark.parametrize("name", ["survey", "mask", "uneven", "line", "sky"])
def test_twenty_draws_give_four_percent_on_a_masked_survey(name):
    problem = cases.make_cases(n=36, side=12, nside=8)[name]()
    found, _ = errors(problem, 20, range(3))
    assert rms(found) < 0.04
    assert abs(found.mean()) < 0.012
    exact, prior = problem.exact
    far = exact > 0.99 * prior
    assert far.any() or name in ("mask", "uneven")
    assert not far.any() or rms(found[:, far]) < 0.01


@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")  # zeros do not fit
@pytest.mark.parametrize("name", MAKERS)
def test_it_beats_the_plain_rms_of_the_draws(name):
    for samples, seeds in ((2, range(4)), (15, range(2))):
        found, plain = errors(case(name), samples, seeds)
        assert rms(found) < rms(plain)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
@pytest.mark.parametrize("name", MAKERS)
def test_it_converges_in_every_cell(name):
    found, plain = errors(case(name), 200, range(2))
    assert rms(found) < rms(plain)
    assert abs(found.mean()) < 0.02
    assert np.abs(found).max() < 6 / np.sqrt(2 * 200)


def test_a_wrong_first_guess_is_corrected():
    """The guess knows how much a kernel blurs, but not that it shifts."""
    found, _ = errors(case("shifted"), 400, [1])
    assert rms(found) < 0.04
    assert np.abs(found).max() < 0.2


@pytest.mark.parametrize("samples", [1, 20])
def test_a_precise_datum_keeps_its_own_error(samples):
    problem = case("wells in noise")
    precise = problem.observed[0].variance < 1e-5
    found, _ = errors(problem, samples, [0])
    assert precise.sum() > 2
    assert np.abs(found[0][precise]).max() < 0.01


def test_padding_and_a_bias_of_k():
    space, wide = cases.grid(16, 16), cases.grid(32, 32)
    power, weights = cases.spectrum(wide, 0.3, 3), 20.0 * cases.footprint(16)

    def bias(k):
        return 2 / (1 + k**2)

    result = fw.wiener_filter(
        space, cases.weighted(weights), power, bias=bias, pad=1.0, samples=20, seed=1
    )
    seen = np.pad(weights, (0, 16)).ravel() > 0
    rows = dense.covariance(wide, bias)[seen]
    _, covariance = dense.posterior(
        dense.covariance(wide, power), rows, np.eye(len(rows)) / 20, np.zeros(len(rows))
    )
    exact = np.sqrt(covariance.diagonal()).reshape(32, 32)[:16, :16]
    assert rms(result.std / exact - 1) < 0.06


@settings(max_examples=25)
@given(
    shape=st.lists(st.integers(1, 7), min_size=1, max_size=3),
    slope=st.sampled_from([0, 2, 6]),
    strength=st.sampled_from([1e-6, 1.0, 1e6]),
    unit=st.sampled_from([1e-30, 1.0, 1e30]),
    samples=st.integers(1, 9),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
def test_any_small_grid_in_any_unit(shape, slope, strength, unit, samples, seed):
    space, rng = cases.grid(*shape), np.random.default_rng(seed)
    weights = strength * rng.random(shape) * (rng.random(shape) < 0.7)
    weights.flat[0] = strength
    power = cases.spectrum(space, 0.5, slope)

    def std(factor):
        observed = cases.weighted(weights / factor**2)
        problem = cases.Case(space, lambda k: factor**2 * power(k), [observed])
        return problem.run(samples, seed, sample_tol=1e-8).std / factor

    found = std(unit)
    assert np.all((found > 0) & (found <= 1 + 1e-9))
    assert found == pytest.approx(std(1.0), rel=1e-3)


def test_threads_do_not_change_a_bit_of_std():
    space = cases.grid(40, 41, 42)
    problem = cases.Case(
        space, cases.spectrum(space, 0.3, 2), [cases.weighted(np.indices(space.shape)[0] / 40)]
    )
    assert np.array_equal(problem.run(4, 1).std, problem.run(4, 1, threads=2).std)


def test_the_critical_filter_has_it_too():
    problem = case("mask")
    noise = np.random.default_rng(2).normal(0, 30**-0.5, problem.space.shape)
    data = fw.draw_field(problem.space, problem.power, seed=2) + noise + problem.observed[0].data
    arguments = problem.space, fw.Gaussian(data, 1 / 30)
    exact = fw.critical_filter(*arguments, exact=True)
    drawn = fw.critical_filter(*arguments, exact=False, samples=32, seed=1)
    assert rms(drawn.std / exact.std - 1) < 0.06  # the plain rms has 0.125


LINKS = {
    "exp": np.exp,
    "softplus": lambda s: np.logaddexp(0, s),
    fw.Link(lambda s: 3 * expit(s), lambda s: 3 * expit(s) * expit(-s)): lambda s: 3 * expit(s),
}


@pytest.mark.parametrize("link", LINKS, ids=["exp", "softplus", "own"])
@pytest.mark.parametrize("blurred", [False, True])
def test_laplace_draws_through_a_link(link, blurred):
    space, f = cases.grid(24, 24), LINKS[link]
    power, expected = cases.spectrum(space, 0.4, 3), 8.0 * cases.footprint(24)
    beam = fw.responses.Beam(space, 2.5) if blurred else None
    rows = np.eye(space.size)
    if blurred:
        rows = np.array([np.ravel(beam @ unit) for unit in rows]).T
    rate = rows @ f(fw.draw_field(space, power, seed=3).ravel())
    counts = np.random.default_rng(3).poisson(expected * rate.reshape(space.shape))
    result = fw.poisson_filter(
        space,
        fw.Poisson(counts, expected, beam),
        power,
        link=link,
        power_of="log",
        samples=20,
        seed=4,
    )
    s, n, scale = result.latent.ravel(), counts.ravel(), expected.ravel()
    slope, bend = (f(s + 1e-4) - f(s - 1e-4)) / 2e-4, (f(s + 1e-4) - 2 * f(s) + f(s - 1e-4)) / 1e-8
    rate = rows @ f(s)
    data_part = slope[:, None] * (rows.T * n / rate**2) @ rows * slope
    own_part = bend * (rows.T @ (scale - n / rate))
    if blurred:  # the draws leave out what curves the wrong way
        hessian = data_part + np.diag(np.maximum(own_part, 0))
    else:
        hessian = np.diag(np.maximum(data_part.diagonal() + own_part, 0))
    std = np.sqrt(np.linalg.inv(np.linalg.inv(dense.covariance(space, power)) + hessian).diagonal())
    assert rms(result.latent_std.ravel() / std - 1) < (0.07 if blurred else 0.04)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    values, weights = f(s + nodes[:, None] * result.latent_std.ravel()), weights / weights.sum()
    through = np.sqrt(weights @ (values - weights @ values) ** 2)
    assert result.std.ravel() == pytest.approx(through, rel=1e-4)


def test_std_under_the_gaussian_prior_knows_its_bound():
    space = cases.grid(12)
    observed = fw.Poisson(np.full(12, 2), 2.0 * (np.arange(12) < 6) + 1e-3 * (np.arange(12) >= 6))
    observed = fw.Poisson(np.where(observed.expected > 1, 2, 0), observed.expected)
    result = fw.poisson_filter(space, observed, 1.0, prior="gaussian", samples=4000, seed=1)
    assert result.samples.min() == pytest.approx(-1)
    assert result.std == pytest.approx(result.samples.std(axis=0), rel=0.04)

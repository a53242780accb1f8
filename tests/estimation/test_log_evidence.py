"""The evidence, against dense algebra and quadrature."""

import dense
import exact_evidence as exact
import fieldwright as fw
import hypothesis.strategies as st
import numpy as np
import pytest
import variance_cases as cases
from cases import SPACES, masked_data, power
from hypothesis import given, settings
from scipy import sparse, stats
from scipy.sparse.linalg import aslinearoperator

LINKS = {
    "identity": lambda s: s,
    "exp": np.exp,
    "softplus": lambda s: np.logaddexp(0, s),
    "tanh": lambda s: (1 + np.tanh(s)) / 2,
}
# Not the identity to the package, which therefore anneals.
STRAIGHT = fw.Link(lambda s: s + 1e-9 * np.tanh(s), np.ones_like)


def assert_agrees(found, value, largest_error=1.0):
    assert found.error < largest_error
    assert abs(found.value - value) < 3 * found.error


def assert_honest(estimates, value):
    pulls = np.array([(each.value - value) / each.error for each in estimates])
    assert 0.4 < dense.rms(pulls) < 1 + 2.5 / np.sqrt(2 * pulls.size)
    assert np.abs(pulls).max() < 4


def mock(space, spectrum, weights, seed=0):
    """Data in the cells that have weight, and their exact evidence."""
    seen = weights > 0
    variance = 1 / np.where(seen, weights, 1)
    noise = np.random.default_rng(seed).normal(0, variance**0.5)
    data = np.where(seen, fw.draw_field(space, spectrum, seed=seed) + noise, np.nan)
    covariance = dense.covariance(space, spectrum)[np.ix_(seen.ravel(), seen.ravel())]
    value = exact.gaussian(covariance + np.diag(variance[seen]), data[seen])
    return fw.Gaussian(data, variance), value


@pytest.mark.parametrize("space", SPACES, ids=str)
def test_every_space(space):
    data, variance = masked_data(space)
    seen = np.isfinite(data)
    signal = dense.covariance(space, power)[np.ix_(seen.ravel(), seen.ravel())]
    value = exact.gaussian(signal + np.diag(variance[seen]), data[seen] - 0.3)
    if isinstance(space, fw.Sphere):  # its constant is a mode of its own, up to the pixels' error
        value = exact.gaussian(signal + np.diag(variance[seen]), data[seen])
    mean = 0.3 * isinstance(space, fw.Grid)
    found = fw.log_evidence(space, fw.Gaussian(data, variance), power, mean=mean, seed=1)
    assert found.method == "lanczos"
    assert_agrees(found, value)


@pytest.mark.parametrize("shape", [(4096,), (64, 64), (16, 16, 16)], ids=str)
def test_the_error_is_under_one_at_4096_cells(shape):
    space = cases.grid(*shape)
    spectrum = cases.spectrum(space, 0.2, 3)
    observed, value = mock(
        space, spectrum, 100.0 * (np.indices(shape)[0] % 50 < 0.4 * min(shape[0], 50))
    )
    assert_agrees(fw.log_evidence(space, observed, spectrum, seed=2), value)


@pytest.mark.parametrize(("weight", "slope"), [(3, 3), (1e6, 2)])
def test_the_error_is_honest(weight, slope):
    space = cases.grid(32, 32)
    spectrum = cases.spectrum(space, 0.3, slope)
    observed, value = mock(space, spectrum, weight * 1.0 * cases.footprint(32))
    assert_honest([fw.log_evidence(space, observed, spectrum, seed=n) for n in range(30)], value)


def test_on_a_masked_sky():
    sphere = fw.Sphere(8, 20)
    spectrum = cases.spectrum(sphere, 3, 2)
    observed, value = mock(sphere, spectrum, 300.0 * cases.sky_cut(8))
    assert_agrees(fw.log_evidence(sphere, observed, spectrum, seed=3), value)


@pytest.mark.parametrize(
    ("link", "noise"),
    [
        *(("identity", noise) for noise in ("white", "dense", "operator", "templates")),
        *((STRAIGHT, noise) for noise in ("white", "dense", "templates")),
        pytest.param(STRAIGHT, "operator", marks=pytest.mark.slow),
    ],
)
def test_responses_noises_and_their_constants(link, noise):
    """Two observations, of which one has a beam, and both a bias."""
    space, rng = cases.grid(6, 5), np.random.default_rng(4)
    count = 1100 if noise == "operator" else 40  # a smaller operator is written out
    rows = rng.normal(0, 0.1, (count, space.size))
    banded = sparse.csr_array(sparse.diags([0.6, 3.0, 0.6], [-1, 0, 1], (count, count)))
    covariance = banded.toarray() if noise in ("dense", "operator") else 3 * np.eye(count)
    given = {"dense": covariance, "operator": aslinearoperator(banded)}.get(noise, 3.0)
    patterns = rng.normal(0, 5, (2, count)) if noise == "templates" else None
    first, second = rng.normal(0, 2, count), rng.normal(0, 1, space.shape)
    first[3] = np.nan
    beam = fw.responses.Beam(space, 2.0)
    observed = [fw.Gaussian(first, given, rows, templates=patterns), fw.Gaussian(second, 0.5, beam)]
    found = fw.log_evidence(space, observed, power, link, bias=1.5, mean=0.2, seed=5)

    blur = np.array([np.ravel(beam @ unit) for unit in np.eye(space.size)]).T
    response = 1.5 * np.vstack([rows, blur])
    total = response @ dense.covariance(space, power) @ response.T
    total += sparse.block_diag([covariance, 0.5 * np.eye(space.size)]).toarray()
    data = np.append(first, second) - 0.2 * response.sum(axis=1)
    seen = np.isfinite(data)
    if patterns is not None:
        patterns = np.pad(patterns, ((0, 0), (0, space.size)))[:, seen]
    assert found.method == ("lanczos" if link == "identity" else "annealing")
    assert_agrees(found, exact.gaussian(total[np.ix_(seen, seen)], data[seen], patterns))


def test_padding_is_the_wider_grid():
    data = np.random.default_rng(6).normal(size=20)
    covariance = dense.covariance(cases.grid(40), power)[:20, :20] + 0.1 * np.eye(20)
    found = fw.log_evidence(cases.grid(20), fw.Gaussian(data, 0.1), power, pad=1.0)
    assert_agrees(found, exact.gaussian(covariance, data), 1e-3)


@settings(max_examples=20)
@given(st.integers(0, 99), st.sampled_from([1e-20, 1e-3, 1e20]), st.sampled_from([1e-6, 1.0, 1e6]))
def test_the_unit_of_the_data_only_shifts_it(seed, unit, strength):
    space = cases.grid(5, 7)
    data, variance = masked_data(space, seed)

    def evidence(factor):
        observed = fw.Gaussian(factor * data, factor**2 * variance)
        return fw.log_evidence(space, observed, lambda k: strength * factor**2 * power(k), seed=1)

    shift = np.isfinite(data).sum() * np.log(unit)
    assert evidence(unit).value + shift == pytest.approx(evidence(1.0).value, abs=1e-3)


def likelihood(kind, values, rng, response=None):
    """An observation of these values, and its log-likelihood for each datum."""
    if kind == "counts":
        counts = rng.poisson(2 * values + 0.1)
        observed = fw.Poisson(counts, 2.0, response, background=0.1)
        return observed, lambda at: stats.poisson.logpmf(counts, 2 * at + 0.1)
    if kind == "outliers":
        data = values + 0.5 * rng.standard_t(3, values.size)
        return fw.StudentT(data, 0.25, response, dof=3), lambda at: stats.t.logpdf(data, 3, at, 0.5)
    data = rng.normal(values, 0.4)
    return fw.Gaussian(data, 0.16, response), lambda at: stats.norm.logpdf(data, at, 0.4)


MODELS = [("exp", "counts"), ("softplus", "gaussian"), ("tanh", "counts"), ("identity", "outliers")]


@pytest.mark.parametrize(("link", "kind"), MODELS)
@pytest.mark.parametrize("mixed", [False, True])
def test_three_correlated_cells_against_quadrature(link, kind, mixed):
    space, f, rng = fw.Grid(3, 2.0), LINKS[link], np.random.default_rng(7)
    rows = rng.random((4, 3)) if mixed else np.eye(3)
    values = rows @ f(fw.draw_field(space, power, seed=7) - 0.5)
    observed, density = likelihood(kind, values, rng, sparse.csr_array(rows) if mixed else None)
    covariance = dense.covariance(space, power)
    value = exact.of_few_cells(lambda s: density(f(s) @ rows.T), -0.5, covariance, 71)
    found = [fw.log_evidence(space, observed, power, link, mean=-0.5, seed=n) for n in range(12)]
    assert max(each.error for each in found) < 0.2
    assert_honest(found, value)


@pytest.mark.parametrize(
    ("link", "kind", "cells"),
    [
        (*MODELS[0], 4096),
        *(pytest.param(*each, 4096, marks=pytest.mark.slow) for each in MODELS[1:]),
    ],
)
def test_a_white_field_against_integrals_over_each_cell(link, kind, cells):
    space, f, rng = cases.grid(cells), LINKS[link], np.random.default_rng(8)
    observed, density = likelihood(kind, f(rng.normal(0, 0.8, cells)), rng)
    value = exact.of_independent_cells(lambda s: density(f(s)), 0, 0.8, 401)
    assert_agrees(fw.log_evidence(space, observed, 0.64, link, seed=8), value)


@pytest.mark.parametrize("space", [cases.grid(18, 18), fw.Sphere(2, 5)], ids=str)
def test_a_nearly_straight_link_gives_the_linear_answer(space):
    spectrum = cases.spectrum(space, 0.3 if isinstance(space, fw.Grid) else 3, 3)
    seen = np.arange(space.size).reshape(space.shape) < 0.6 * space.size
    observed, value = mock(space, spectrum, 20.0 * seen)
    assert_agrees(fw.log_evidence(space, observed, spectrum, STRAIGHT, seed=9), value)


def test_a_seed_repeats_it_on_any_number_of_threads():
    space = cases.grid(20, 20)
    observed = fw.Poisson(np.random.default_rng(1).poisson(1.0, space.shape), 1.0)
    first = fw.log_evidence(space, observed, 0.1, "exp", threads=1)
    assert fw.log_evidence(space, observed, 0.1, "exp", seed=first.seed, threads=2) == first


def test_a_lower_tol_gives_a_lower_error():
    space = cases.grid(40, 40)
    spectrum = cases.spectrum(space, 0.3, 3)
    observed, value = mock(space, spectrum, 10.0 * cases.footprint(40))
    assert_agrees(fw.log_evidence(space, observed, spectrum, tol=0.03, seed=1), value, 0.04)


def test_jumps_are_said_to_be_smoothed():
    step = fw.Link(lambda s: s + (s > 0), np.ones_like)
    with pytest.warns(fw.FieldwrightWarning, match="jumps"):
        found = fw.log_evidence(cases.grid(2), fw.Gaussian([0.1, 1.0], 1.0), 1.0, step, seed=1)
    assert "jumps" in found.warning


def test_a_datum_that_may_be_an_outlier_is_warned_of():
    with pytest.warns(fw.FieldwrightWarning, match="several peaks"):
        fw.log_evidence(cases.grid(1), fw.StudentT([6.0], 0.02**2), 1.0, seed=1)


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        (fw.Poisson([1, 2], 1.0), {}, "can be negative"),
        (fw.Poisson([1.5, 2], 1.0), {"link": "exp"}, "whole numbers"),
        (fw.Gaussian([1, 2], 1.0), {"tol": 0}, "tol"),
        (fw.Gaussian([1, 2], 1.0), {"mean": np.nan}, "mean"),
        (fw.Gaussian([1, 2], 1.0), {"link": "log"}, "link"),
        (fw.Gaussian([1, 2, 3], 1.0), {}, "shape"),
    ],
)
def test_bad_input_is_refused(observed, options, message):
    with pytest.raises(ValueError, match=message):
        fw.log_evidence(cases.grid(2), observed, 1.0, **options)

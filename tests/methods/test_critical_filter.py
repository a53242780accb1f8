import dense
import fieldwright as fw
import numpy as np
import oppermann
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, optimize, sparse
from scipy.sparse.linalg import aslinearoperator

pytestmark = pytest.mark.filterwarnings("ignore:.*perception threshold")

LINE = fw.Grid(100)
POWER = oppermann.broken_power_law(0.2)


def noisy(space, power, sigma, seed):
    truth = fw.draw_field(space, power, seed=seed)
    return truth, truth + np.random.default_rng(seed).normal(0, sigma, space.shape)


def masked_case(space):
    power = oppermann.broken_power_law(
        0.2, 3, unit=1 if isinstance(space, fw.Sphere) else 2 * np.pi
    )
    _, data = noisy(space, power, 0.2, 3)
    data += 1
    data.flat[5 : space.size // 4] = np.nan
    seen = np.isfinite(data).ravel()
    algebra = np.eye(space.size)[seen], 0.04 * np.eye(seen.sum()), data.ravel()[seen]
    return fw.Gaussian(data, 0.04), algebra


@pytest.mark.parametrize(
    ("space", "options"),
    [
        (fw.Grid(40), {}),
        (fw.Grid(40), {"smoothness": 2.0, "derivative": 1, "bins": 6, "spacing": "linear"}),
        (fw.Grid(40), {"smoothness": lambda k: k / 10, "bins": "shells"}),
        (fw.Grid((7, 8), (1, 1.3)), {"smoothness": None, "alpha": 2.0, "q": 0.01, "bins": 5}),
        (fw.Grid((4, 3, 5)), {"smoothness": 1.0, "bins": [5, 8, 11, 14, 30]}),
        (fw.Sphere(2, 5), {"smoothness": 3.0}),
    ],
)
def test_the_spectrum_minimises_the_marginal_energy_and_has_its_hessian(space, options):
    observed, algebra = masked_case(space)
    result = fw.critical_filter(space, observed, **options)
    parts, k = oppermann.band_covariances(space, result), result.spectrum.k
    likelihood = oppermann.marginal_energy(parts, *algebra)

    def energy(p):
        smooth = options.get("smoothness", 10.0), options.get("derivative", 2)
        prior = (options.get("alpha", 1) - 1) * p + options.get("q", 0) * np.exp(-p)
        return likelihood(p) + oppermann.smoothness_energy(k, p, *smooth) + prior.sum()

    found = np.log(result.spectrum.power)
    direct = optimize.minimize(energy, np.full(k.size, -3.0), jac="3-point", tol=1e-9)
    log_std = result.spectrum.std / result.spectrum.power
    assert energy(found) <= direct.fun + 1e-7
    assert np.abs((found - direct.x) / log_std).max() < 1e-3
    hessian = oppermann.gradient(lambda p: oppermann.gradient(energy, p, 1e-3), found, 1e-3)
    assert dense.relative_error(result.spectrum.log_covariance, np.linalg.inv(hessian)) < 1e-3

    mean, covariance = dense.posterior(np.tensordot(np.exp(found), parts, 1), *algebra)
    assert dense.relative_error(result.field, mean) < 1e-5
    assert dense.relative_error(result.std, np.sqrt(covariance.diagonal())) < 1e-8


def responses_and_noises(space):
    rng = np.random.default_rng(0)
    points = fw.responses.PointSamples(space, rng.uniform(0, 1, 70))
    correlated = 0.02 * np.eye(space.size) + 0.02 * 0.5 ** np.abs(
        np.subtract.outer(*[range(48)] * 2)
    )
    many = sparse.vstack([sparse.eye_array(space.size)] * 24)
    banded = sparse.diags_array([0.1, 0.4, 0.1], offsets=[-1, 0, 1], shape=(1152, 1152))
    return {
        "beam": (fw.responses.Beam(space, 0.05), 0.01 * np.eye(space.size)),
        "points": (points, 0.05 * np.eye(70)),
        "operator": (aslinearoperator(rng.normal(size=(30, space.size))), np.eye(30)),
        "correlated": (sparse.eye_array(space.size), correlated),
        "noise operator": (many, aslinearoperator(banded)),
    }


@pytest.mark.parametrize("name", ["beam", "points", "operator", "correlated", "noise operator"])
def test_any_response_and_noise_give_a_stationary_spectrum_exactly_and_from_draws(name):
    space = fw.Grid(48)
    response, noise = responses_and_noises(space)[name]
    matrix, covariance = response @ np.eye(space.size), noise @ np.eye(noise.shape[0])
    data = matrix @ (fw.draw_field(space, POWER, seed=4) + 1)
    data += np.linalg.cholesky(covariance) @ np.random.default_rng(4).normal(size=data.size)
    observed = fw.Gaussian(data, noise, response)
    exact = fw.critical_filter(space, observed, smoothness=1.0, bins=5)
    likelihood = oppermann.marginal_energy(
        oppermann.band_covariances(space, exact), matrix, covariance, data
    )
    slope = oppermann.gradient(
        lambda p: likelihood(p) + oppermann.smoothness_energy(exact.spectrum.k, p, 1.0),
        np.log(exact.spectrum.power),
    )
    assert np.abs(slope).max() < 1e-3

    drawn = fw.critical_filter(
        space, observed, smoothness=1.0, bins=5, exact=False, samples=64, seed=1
    )
    shift = np.log(drawn.spectrum.power / exact.spectrum.power)
    assert np.abs(shift * exact.spectrum.power / exact.spectrum.std).max() < 3 / np.sqrt(16)


def test_estimated_and_exact_uncertainty_agree_within_sampling_error():
    space = fw.Grid((24, 24))
    observed, _ = masked_case(space)
    exact = fw.critical_filter(space, observed)
    drawn = fw.critical_filter(space, observed, exact=False, samples=200, seed=2)
    assert exact.report.settings["exact"]
    ratio = drawn.std / exact.std
    assert abs(ratio.mean() - 1) < 0.02
    assert ratio.std() < 1.3 / np.sqrt(2 * 200)
    assert np.sqrt(np.mean(((drawn.field - exact.field) / exact.std) ** 2)) < 0.05
    widths = [np.sqrt(r.spectrum.log_covariance.diagonal()) for r in (drawn, exact)]
    assert 0.8 < np.median(widths[0] / widths[1]) < 1.25


def test_over_100_draws_the_error_is_within_15_percent_of_knowing_the_spectrum():
    errors = np.zeros(2)
    for seed in range(100):
        truth, data = noisy(LINE, POWER, 0.1**0.5, seed)
        observed = fw.Gaussian(data, 0.1)
        results = fw.critical_filter(LINE, observed), fw.wiener_filter(LINE, observed, POWER)
        errors += [np.sum((result.field - truth) ** 2) for result in results]
    print(f"excess squared error: {errors[0] / errors[1] - 1:.1%}")
    assert errors[0] < 1.15 * errors[1]


def test_the_spectrum_of_a_large_masked_field_lies_within_its_errors():
    space, power = fw.Grid((128, 128)), lambda k: 3 * np.maximum(k, 1) ** -3.0
    truth, data = noisy(space, power, 0.05, 5)
    data[30:70, 40:100] = np.nan
    result = fw.critical_filter(space, fw.Gaussian(data, 0.05**2), seed=1)
    table = result.spectrum
    pulls = (np.log(table.power / power(table.k)) * table.power / table.std)[1:]
    assert not result.report.settings["exact"]
    assert result.report.iterations < 20
    assert 0.4 < np.sqrt(np.mean(pulls**2)) < 1.6
    assert 0.63 < np.mean(np.abs(result.field - truth) < result.std) < 0.72


@settings(max_examples=8)
@given(st.floats(-20, 20), st.floats(-6, 6), st.booleans(), st.integers(0, 99))
def test_units_do_not_matter(log_scale, log_box, lognormal, seed):
    truth, data = noisy(fw.Grid(32), POWER, 0.2, seed)
    data += np.exp(truth) - truth if lognormal else 0
    plain, scaled = (
        fw.critical_filter(
            fw.Grid(32, box), fw.Gaussian(scale * data, (0.2 * scale) ** 2), lognormal=lognormal
        )
        for scale, box in ((1, 1), (10**log_scale, 10**log_box))
    )
    assert dense.relative_error(scaled.field / 10**log_scale, plain.field) < 1e-4
    assert dense.relative_error(scaled.std / 10**log_scale, plain.std) < 1e-3


def test_a_given_mean_is_taken_out_through_the_response():
    response = fw.responses.Convolution(LINE, [1.0, 1.0, 1.0])
    data = response @ fw.draw_field(LINE, POWER, seed=1) + np.random.default_rng(1).normal(size=100)
    plain = fw.critical_filter(LINE, fw.Gaussian(data, 1.0, response))
    raised = fw.critical_filter(LINE, fw.Gaussian(data + 3e3, 1.0, response), mean=1e3)
    assert np.allclose(raised.field, plain.field + 1e3, rtol=0, atol=1e-5)


@pytest.mark.parametrize("kind", ["cells", "convolution", "matrix", "points"])
def test_padding_keeps_the_ends_of_a_ramp_apart(kind):
    space, rng = fw.Grid(60, 60.0), np.random.default_rng(1)
    truth, places = np.linspace(-3, 3, 60), rng.uniform(0.5, 59.5, 200)
    response, clean = {
        "cells": (None, truth),
        "convolution": (
            fw.responses.Convolution(space, np.ones(3) / 3),
            ndimage.uniform_filter1d(truth, 3, mode="nearest"),
        ),
        "matrix": (2 * np.eye(60), 2 * truth),
        "points": (
            fw.responses.PointSamples(space, places),
            np.interp(places - 0.5, range(60), truth),
        ),
    }[kind]
    observed = fw.Gaussian(clean + rng.normal(0, 0.3, clean.size), 0.09, response)
    wrapped, padded = (fw.critical_filter(space, observed, pad=pad, samples=2) for pad in (0, True))
    assert padded.space == space
    assert padded.std.shape == padded.samples.shape[1:] == (60,)
    errors = [np.sqrt(np.mean((result.field - truth) ** 2)) for result in (padded, wrapped)]
    assert errors[0] < min(0.12, 0.6 * errors[1])


def test_scales_below_the_threshold_are_named():
    _, data = noisy(LINE, lambda k: POWER(k) / 1e4, 1.0, 1)
    with pytest.warns(fw.FieldwrightWarning, match="perception threshold.*std too small"):
        fw.critical_filter(LINE, fw.Gaussian(data, 1.0))
    _, data = noisy(LINE, POWER, 0.03, 1)
    assert not fw.critical_filter(LINE, fw.Gaussian(data, 1e-3)).report.settings["below_threshold"]


@pytest.mark.parametrize("lognormal", [False, True])
@pytest.mark.parametrize("space", [fw.Grid(64), fw.Grid((40, 40)), fw.Sphere(4, 8), fw.Grid(1)])
@pytest.mark.parametrize("kind", ["constant", "zero", "negative", "noise", "one"])
@pytest.mark.filterwarnings("ignore:The critical filter did not converge")
def test_degenerate_data_give_a_finite_result(kind, space, lognormal):
    data = {
        "constant": np.full(space.shape, 5.0),
        "zero": np.zeros(space.shape),
        "negative": np.full(space.shape, -5.0),
        "noise": np.random.default_rng(0).normal(size=space.shape),
        "one": np.where(np.arange(space.size).reshape(space.shape) == 0, 5.0, np.nan),
    }[kind]
    result = fw.critical_filter(space, fw.Gaussian(data, 1.0), lognormal=lognormal, seed=1)
    assert np.isfinite([result.field, result.std]).all()
    assert space.size == 1 or np.isfinite(result.spectrum.log_covariance).all()
    assert result.report.converged
    wanted = max(np.nanmean(data), 0) if lognormal else np.nanmean(data)
    assert abs(result.field.flat[0] - wanted) < (2 if kind == "one" or space.size == 1 else 0.7)


def test_a_result_and_its_uncertainty_matrix_survive_a_file(tmp_path):
    result = fw.critical_filter(LINE, masked_case(LINE)[0])
    for name in ("r.h5", "r.fits"):
        result.save(tmp_path / name)
        loaded = fw.load(tmp_path / name)
        assert np.array_equal(loaded.spectrum.log_covariance, result.spectrum.log_covariance)
        assert loaded.report == result.report


def test_too_few_steps_are_reported():
    with pytest.warns(fw.FieldwrightWarning, match="max_steps"):
        result = fw.critical_filter(LINE, masked_case(LINE)[0], max_steps=2)
    assert not result.report.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoothness": 0}, "None"),
        ({"smoothness": lambda k: k[:2]}, "one for each k"),
        ({"derivative": 3}, "1 or 2"),
        ({"alpha": 0.5}, "alpha ≥ 1"),
        ({"bins": [1e6, 2e6]}, "no modes"),
        ({"spacing": "even"}, "'log' or 'linear'"),
        ({"power": POWER}, "wiener_filter"),
        ({"pad": -1}, "positive"),
        ({"mean": np.nan}, "finite"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fw.critical_filter(LINE, fw.Gaussian(np.ones(100), 1.0), **options)


@pytest.mark.parametrize(
    "extras",
    [{"background": 1e-9}, {"response": np.eye(256)}, {"response": np.eye(256), "background": 3.0}],
)
@pytest.mark.filterwarnings("ignore:.*perception threshold")
def test_counts_give_the_contrast_with_any_response_or_background(extras):
    space = fw.Grid(256)
    delta = fw.draw_field(space, lambda k: 4e-3 / (1 + (k / 40) ** 2) ** 2, seed=1)
    background = extras.get("background", 0)
    counts = np.random.default_rng(1).poisson(background + 50 * (1 + delta))
    result = fw.critical_filter(space, fw.Poisson(counts, 50.0, **extras))
    linear = fw.Gaussian((counts - background) / 50 - 1, (50 + background) / 50**2)
    assert dense.relative_error(result.field, fw.critical_filter(space, linear).field) < 1e-4
    assert dense.rms(result.field - delta) < 0.07

import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import dense
import fieldwright as fw
import numpy as np
import oppermann
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

LINE = fw.Grid(256)
IMAGE = fw.Grid((48, 48))
POWER = oppermann.broken_power_law(0.1, 5, 3)
IMAGE_POWER = oppermann.broken_power_law(0.02, 3, 4)
FUNCTIONS = {
    "exp": np.exp,
    "softplus": lambda s: np.logaddexp(0, s),
    "tanh": lambda s: (1 + np.tanh(s)) / 2,
}


def mock(space, power, function, sigma, seed=1):
    latent = fw.draw_field(space, power, seed=seed)
    return latent, function(latent) + np.random.default_rng(seed).normal(0, sigma, space.shape)


def coverage(result, truth):
    return np.mean(np.abs(result.field - truth) < result.std)


def test_with_the_identity_and_a_known_spectrum_the_draws_are_the_wiener_filters():
    space = fw.Grid(64)
    _, data = mock(space, POWER, lambda s: s, 0.3)
    data[20:35] = np.nan
    mean, covariance = dense.pointwise_posterior(space, POWER, data, 0.09)
    observed = fw.Gaussian(data, 0.09)
    result = fw.nonlinear_filter(
        space, observed, "identity", power=POWER, samples=400, tol=1e-4, seed=1
    )
    assert result.spectrum is None
    assert dense.relative_error(result.field, mean) < 1e-3
    ratio = result.std / np.sqrt(covariance.diagonal())
    assert abs(ratio.mean() - 1) < 0.04
    assert ratio.std() < 1.5 / np.sqrt(400)


@pytest.mark.parametrize("space", [LINE, fw.Sphere(4, 8)])
def test_with_the_identity_it_agrees_with_the_critical_filter(space):
    power = POWER if space is LINE else oppermann.broken_power_law(0.2, 3, unit=1)
    _, data = mock(space, power, lambda s: s + 1, 0.3)
    data[20:50] = np.nan
    observed = fw.Gaussian(data, 0.09)
    exact = fw.critical_filter(space, observed, smoothness=1.0)
    drawn = fw.nonlinear_filter(space, observed, "identity", samples=128, seed=1)
    shift = np.log(drawn.spectrum.power / exact.spectrum.power)
    assert np.abs(shift * exact.spectrum.power / exact.spectrum.std).max() < 3 / np.sqrt(16)
    assert np.sqrt(np.mean(((drawn.field - exact.field) / exact.std) ** 2)) < 0.1
    assert abs(np.mean(drawn.std / exact.std) - 1) < 0.05


@pytest.mark.parametrize(("link", "sigma"), [("exp", 0.5), ("softplus", 0.2), ("tanh", 0.1)])
def test_built_in_links_give_honest_errors_and_the_spectrum(link, sigma):
    latent, data = mock(IMAGE, IMAGE_POWER, FUNCTIONS[link], sigma)
    data[10:20, 15:30] = np.nan
    result = fw.nonlinear_filter(IMAGE, fw.Gaussian(data, sigma**2), link, seed=1)
    assert 0.6 < coverage(result, FUNCTIONS[link](latent)) < 0.76
    assert 0.6 < np.mean(np.abs(result.latent - latent) < result.latent_std) < 0.76
    table = result.spectrum
    pulls = (np.log(table.power / IMAGE_POWER(table.k)) * table.power)[1:] / table.std[1:]
    assert np.sqrt(np.mean(pulls**2)) < 2
    assert np.allclose(result.samples.mean(axis=0), result.field)
    assert np.allclose(result.samples.std(axis=0), result.std)
    total, spread = result.expectation(np.sum)
    assert abs(total - FUNCTIONS[link](latent).sum()) < 4 * spread


def test_it_is_close_to_the_exact_posterior_of_counts():
    space = fw.Grid(64)
    counts = np.random.default_rng(1).poisson(20 * np.exp(fw.draw_field(space, POWER, seed=1)))
    observed = fw.Poisson(counts, 20.0)
    offset = -dense.covariance(space, POWER)[0, 0] / 2
    chain = fw.poisson_sample(space, observed, POWER, steps=2000, power_of="log", seed=1)
    result = fw.nonlinear_filter(space, observed, power=POWER, mean=offset, samples=400, seed=1)
    assert np.sqrt(np.mean(((result.field - 1 - chain.field) / chain.std) ** 2)) < 0.1
    assert abs(np.mean(result.std / chain.std) - 1) < 0.05


@pytest.mark.filterwarnings("ignore:.*perception threshold")
def test_a_photon_image_is_deconvolved():
    blur, covered = fw.responses.Beam(IMAGE, 3 / 48), []
    for seed in (2, 3):
        truth = np.exp(fw.draw_field(IMAGE, IMAGE_POWER, seed=seed))
        rates = 1 + 8 * (blur @ truth.ravel()).reshape(IMAGE.shape)
        counts = np.random.default_rng(seed).poisson(rates)
        observed = fw.Poisson(counts, 8.0, blur, background=1.0)
        result = fw.nonlinear_filter(IMAGE, observed, seed=1)
        informed = fw.nonlinear_filter(IMAGE, observed, power=IMAGE_POWER, seed=1)
        linear = fw.critical_filter(IMAGE, observed, samples=0, seed=1)
        fields = result.field, informed.field, 1 + linear.field
        error, least, of_linear = (dense.rms(field - truth) for field in fields)
        assert error < min(1.03 * least, of_linear)
        covered.append(coverage(result, truth))
    # Each image's scatters with its hidden small scales: the exact posterior has 0.62 and 0.83.
    assert 0.6 < np.mean(covered) < 0.76
    filtered = fw.wiener_filter(IMAGE, observed, IMAGE_POWER)
    assert error < dense.rms(1 + filtered.field - truth) < dense.rms(counts / 8 - 1 / 8 - truth)


def stepped(x):
    """Eq. 72."""
    return np.where(x < 0, x - 1, np.where(x < 0.5, 0, (x - 0.5) ** 2))


def stepped_slope(x):
    return np.where(x < 0, 1, np.where(x == 0, np.inf, np.maximum(2 * x - 1, 0)))


def test_the_papers_link_with_a_jump_and_a_flat_part():
    space, power = fw.Grid(1024), lambda k: 4 / (1 + k / (2 * np.pi)) ** 2
    latent, data = mock(space, power, stepped, 5**0.5, seed=3)
    result = fw.nonlinear_filter(
        space, fw.Gaussian(data, 5.0), fw.Link(stepped, stepped_slope), seed=1
    )
    assert dense.rms(result.field - stepped(latent)) < 0.55 * 5**0.5
    assert 0.6 < np.mean(np.abs(result.latent - latent) < result.latent_std) < 0.8
    middle = (result.spectrum.k > 30) & (result.spectrum.k < 600)
    assert np.abs(np.log(result.spectrum.power / power(result.spectrum.k))[middle]).max() < 0.8
    assert not ((result.samples > -1) & (result.samples < 0)).any()


@pytest.mark.parametrize(
    ("link", "message"),
    [
        (fw.Link(lambda s: np.exp(900 * s), lambda s: 900 * np.exp(900 * s)), "overflows"),
        (fw.Link(np.log, lambda s: 1 / s), "not finite"),
        (fw.Link(lambda s: -s, lambda s: -np.ones_like(s)), "falls"),
        (fw.Link(np.sin, np.cos), "falls"),
        (fw.Link(np.square, lambda s: 2 * s), "falls"),
        (fw.Link(np.sinh, lambda s: 1.1 * np.cosh(s)), "does not match its derivative"),
        (fw.Link(np.ones_like, np.zeros_like), "constant"),
        ("log", "one of"),
    ],
)
def test_a_bad_link_is_named_as_the_cause(link, message):
    _, data = mock(LINE, POWER, np.exp, 0.3)
    with pytest.raises(ValueError, match=f"link.*{message}"):
        fw.nonlinear_filter(LINE, fw.Gaussian(data, 0.09), link)


@settings(max_examples=5)
@given(st.floats(-15, 15), st.integers(0, 99))
def test_units_do_not_matter(log_scale, seed):
    _, data = mock(fw.Grid(64), POWER, np.exp, 0.3, seed)
    plain, scaled = (
        fw.nonlinear_filter(fw.Grid(64), fw.Gaussian(c * data, (0.3 * c) ** 2), samples=8, seed=1)
        for c in (1, 10**log_scale)
    )
    assert np.sqrt(np.mean(((scaled.field / 10**log_scale - plain.field) / plain.std) ** 2)) < 0.1


@pytest.mark.parametrize("factor", [1e-2, 1e2])
@pytest.mark.parametrize("how", ["scale", True])
def test_a_wrong_noise_level_is_corrected(how, factor):
    latent, data = mock(IMAGE, IMAGE_POWER, np.exp, 0.5)
    result = fw.nonlinear_filter(IMAGE, fw.Gaussian(data, 0.25 * factor), learn_noise=how, seed=1)
    assert abs(0.25 * np.mean(1 / result.noise_variance) - 1) < 0.15
    assert 0.58 < coverage(result, np.exp(latent)) < 0.76


def test_noise_is_learnt_by_group_and_outliers_lose_their_weight():
    groups = np.arange(IMAGE.size).reshape(IMAGE.shape) % 3
    sigma = np.array([0.2, 0.5, 2.0])[groups]
    latent, data = mock(IMAGE, IMAGE_POWER, np.exp, sigma)
    data[0] = np.nan
    result = fw.nonlinear_filter(
        IMAGE, fw.Gaussian(data, 1.0), learn_noise=groups, pad=0.25, seed=1
    )
    assert np.abs(np.log(result.noise_variance / sigma**2)).max() < 0.3

    latent, data = mock(IMAGE, IMAGE_POWER, np.exp, 0.3)
    data.flat[::41] += 20
    result = fw.nonlinear_filter(IMAGE, fw.Gaussian(data, 0.09), learn_noise="each", seed=1)
    assert np.median(result.noise_variance.flat[::41]) > 100 * np.median(result.noise_variance)
    assert dense.rms(result.field - np.exp(latent)) < 0.3


def small_run(**options):
    _, data = mock(LINE, POWER, np.exp, 0.3)
    options = {"samples": 16, "seed": 5, "learn_noise": "scale"} | options
    return fw.nonlinear_filter(LINE, fw.Gaussian(data, options.pop("variance", 0.1)), **options)


def test_threads_and_executors_give_the_same_draws():
    wanted = small_run(threads=1).samples
    assert np.array_equal(small_run().samples, wanted)
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, get_context("fork"))):
        with pool:
            assert np.array_equal(small_run(executor=pool).samples, wanted)


@pytest.mark.parametrize(("stage", "calls"), [("spectrum", 2), ("draws", 7)])
def test_a_broken_run_resumes_to_the_same_result(tmp_path, stage, calls):
    seen = []

    def crash(name, _):
        seen.append(name)
        if seen.count(stage) == calls:
            raise KeyboardInterrupt

    path = tmp_path / "run.h5"
    with pytest.raises(KeyboardInterrupt):
        small_run(path=path, progress=crash)
    assert not path.exists()
    with pytest.raises(ValueError, match="differs from this one in: variance of observation 1"):
        small_run(path=path, variance=0.2)
    seen.clear()
    resumed, whole = (
        small_run(path=path, seed=None, progress=lambda n, _: seen.append(n)),
        small_run(),
    )
    assert seen.count("spectrum") < whole.report.iterations
    for result in (resumed, fw.load(path)):
        assert np.array_equal(result.samples, whole.samples)
        assert np.array_equal(result.noise_variance, whole.noise_variance)


def stored_run(path, **options):
    cells = np.arange(64)
    data = 1 + np.abs(cells - 24) % 40 / 8 + (cells**2 * 37 % 67 - 33) / 64  # exact on any machine
    observed = fw.Gaussian(data, 0.0625)
    return fw.nonlinear_filter(
        fw.Grid(64), observed, learn_noise="scale", samples=4, seed=3, path=path, **options
    )


def test_a_run_of_format_1_opens_and_goes_on(tmp_path):
    """These files were written once, by `stored_run` with max_steps=2. Never write them again."""
    folder = shutil.copytree(Path(__file__).parents[1] / "data", tmp_path / "data")
    stored = fw.load(folder / "format1_link.h5")
    assert stored.noise_variance.shape == stored.latent_std.shape == (64,)
    spread = np.sqrt(stored.spectrum.log_covariance.diagonal())
    np.testing.assert_allclose(stored.spectrum.std, stored.spectrum.power * spread)
    stages = []
    resumed = stored_run(folder / "format1_link.h5", progress=lambda name, _: stages.append(name))
    assert resumed.report.converged
    assert stages.count("spectrum") < resumed.report.iterations
    assert (np.abs(resumed.field - stored_run(None).field) < resumed.std).all()


def test_a_run_that_fell_short_says_so_and_goes_on_with_more_steps(tmp_path):
    with pytest.warns(fw.FieldwrightWarning, match="max_steps"):
        assert not small_run(path=tmp_path / "run.h5", max_steps=2).report.converged
    assert np.array_equal(small_run(path=tmp_path / "run.h5").samples, small_run().samples)


@pytest.mark.parametrize("link", ["identity", "exp", "softplus", "tanh"])
@pytest.mark.parametrize("level", [0.0, 0.5, -3.0, np.nan])
def test_featureless_data_give_a_finite_result(link, level):
    data = np.full(64, level) if level == level else np.r_[0.5, np.full(63, np.nan)]
    result = fw.nonlinear_filter(fw.Grid(64), fw.Gaussian(data, 1.0), link, samples=8, seed=1)
    assert np.isfinite([result.field, result.std]).all()


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        (fw.Poisson(np.ones(8), 1.0), {"link": "identity"}, "never negative"),
        (fw.Poisson(np.ones(8), 1.0), {"learn_noise": True}, "a variance for each"),
        (fw.Poisson(np.full(8, 0.5), 1.0), {}, "whole numbers"),
        (fw.Gaussian(np.ones(8), 1.0), {"learn_noise": [1, 2]}, "label for each datum"),
        (fw.Gaussian(np.ones(8), 1.0), {"learn_noise": "all"}, "'each'"),
        (fw.Gaussian(np.full(8, np.nan), 1.0), {}, "Nothing is observed"),
        (fw.Gaussian(np.ones(3), 1.0, np.zeros((3, 8))), {}, "do not respond"),
        (fw.Gaussian(np.ones(8), 1.0), {"samples": 1}, "at least 2"),
    ],
)
def test_bad_input_is_named(observed, options, message):
    with pytest.raises(ValueError, match=message):
        fw.nonlinear_filter(fw.Grid(8), observed, **options)

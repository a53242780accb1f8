"""The joint sampler's lengths, checkpoints, executors, diagnostics and refusals."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import calibration
import fieldwright as fw
import numpy as np
import pytest
from fieldwright.methods.sampling import joint_chain
from hypothesis import given, settings
from hypothesis import strategies as st

SPACE, POWER, _, OBSERVE = calibration.photon_image(16)
PHOTONS = OBSERVE(np.exp(fw.draw_field(SPACE, POWER, seed=1)), np.random.default_rng(1))
NOISY = fw.Gaussian(PHOTONS.counts / 8, 0.1)

quiet = pytest.mark.filterwarnings("ignore:The chain has not converged")


def assert_same(first, second):
    for name in ("field", "std", "latent", "samples", "noise_variance"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    for name, trace in first.chain.traces.items():
        np.testing.assert_array_equal(trace, second.chain.traces[name])


@pytest.fixture(scope="module")
def converged():
    return fw.joint_sample(SPACE, PHOTONS, "exp", seed=1)


def test_by_default_it_runs_until_the_chains_have_converged(converged, tmp_path):
    chain, settings = converged.chain, converged.report.settings
    assert converged.report.converged
    assert converged.fit.ok
    assert 400 <= settings["effective_size"] <= chain.effective_size["amplitude"].min()
    assert max(np.max(ratio) for ratio in chain.r_hat.values()) == settings["r_hat"] < 1.01
    assert chain.power.shape == (2, settings["steps"], converged.spectrum.k.size)
    assert 200 < settings["steps"] < 2000
    assert settings["divergences"] == chain.statistics["diverged"].sum()
    stride = settings["thin"]
    kept = chain.traces["flux"][:, stride - 1 :: stride].ravel()
    np.testing.assert_allclose(converged.samples.sum(axis=(1, 2)), kept)
    converged.save(tmp_path / "result.h5")
    assert_same(fw.load(tmp_path / "result.h5"), converged)
    assert "power" in chain.to_arviz().posterior
    with pytest.raises(ValueError, match="smoothness prior ties the bins"):
        chain.blackwell_rao()


def test_rounds_give_the_chain_of_one_run_on_any_threads_and_processes(converged):
    steps = converged.report.settings["steps"]
    assert_same(fw.joint_sample(SPACE, PHOTONS, "exp", steps=steps, seed=1, threads=1), converged)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert_same(fw.joint_sample(SPACE, PHOTONS, "exp", seed=1, executor=executor), converged)


def breaking_after(count, monkeypatch):
    """Each step writes a checkpoint."""
    monkeypatch.setattr("fieldwright.run.checkpoints._LEAST_SECONDS", 0)
    monkeypatch.setattr("fieldwright.run.checkpoints._SHARE_OF_TIME", 1e9 if count < 100 else 0.3)
    calls, step = iter(range(count)), joint_chain._Sampler.step

    def counted(self, tuning):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return step(self, tuning)

    monkeypatch.setattr(joint_chain._Sampler, "step", counted)


@quiet
@pytest.mark.parametrize("count", [7, 45, 70])
@pytest.mark.parametrize("variance", [0.1, 1e-9])
def test_a_broken_run_resumes_to_the_same_result(count, variance, tmp_path, monkeypatch):
    data = np.where(np.arange(16) < 12, NOISY.data, np.nan)
    noise = (np.indices(SPACE.shape)[0] // 8) if variance > 0.01 else False

    def run(**options):
        options |= {"steps": 20, "warmup": 30, "learn_noise": noise, "power": POWER, "bins": 3}
        return fw.joint_sample(SPACE, fw.Gaussian(data, variance), **options)

    with monkeypatch.context() as patch:
        breaking_after(count, patch)
        with pytest.raises(KeyboardInterrupt):
            run(seed=1, path=tmp_path / "result.h5")
    assert_same(run(path=tmp_path / "result.h5"), run(seed=1))


def test_a_run_of_its_own_length_resumes_in_a_later_round(converged, tmp_path, monkeypatch):
    path = tmp_path / "result.h5"
    with monkeypatch.context() as patch:
        breaking_after(2 * 350 + 30, patch)
        with pytest.raises(KeyboardInterrupt):
            fw.joint_sample(SPACE, PHOTONS, "exp", seed=1, path=path)
    assert_same(fw.joint_sample(SPACE, PHOTONS, "exp", path=path), converged)
    with pytest.raises(ValueError, match="differs from this one in: smoothness"):
        fw.joint_sample(SPACE, PHOTONS, "exp", smoothness=2.0, path=path)


def test_the_cap_and_a_short_run_are_reported(monkeypatch):
    monkeypatch.setattr(joint_chain, "_MOST_STEPS", 210)
    with pytest.warns(fw.FieldwrightWarning, match="at their cap, 210 steps"):
        assert not fw.joint_sample(SPACE, PHOTONS, "exp", seed=1).report.converged
    with pytest.warns(fw.FieldwrightWarning, match="Raise steps"):
        assert not fw.joint_sample(SPACE, PHOTONS, "exp", steps=5, seed=1).report.converged


def test_divergences_are_counted_and_reported():
    """This link is so much steeper beyond a kink that no step suits both sides."""
    link = fw.Link(lambda s: s + 3e3 * np.maximum(s - 1, 0), lambda s: 1 + 3e3 * (s > 1))
    with pytest.warns(fw.FieldwrightWarning, match="of the trajectories diverged"):
        result = fw.joint_sample(
            fw.Grid(2, 2.0),
            fw.Gaussian([0, 0.0], 9.0),
            link,
            power=0.6,
            mean=0,
            steps=40,
            warmup=20,
            seed=1,
        )
    assert result.report.settings["divergences"] == result.chain.statistics["diverged"].sum() > 4


@quiet
def test_a_wrong_spectrum_fails_the_fit_check():
    result = fw.joint_sample(
        SPACE, PHOTONS, "exp", power=lambda k: POWER(k) / 300, steps=20, warmup=30, seed=1
    )
    assert not result.fit.ok


def test_a_field_that_never_moves_is_not_converged(monkeypatch):
    step = joint_chain._Sampler.step

    def stuck(self, tuning):
        row, fields = step(self, tuning)
        return row if tuning else row | {"cells": np.ones(8)}, fields

    monkeypatch.setattr(joint_chain._Sampler, "step", stuck)
    with pytest.warns(fw.FieldwrightWarning, match="field never moved"):
        fw.joint_sample(SPACE, PHOTONS, "exp", steps=200, chains=1, seed=1)


@quiet
def test_templates_that_repeat_or_vanish_leave_the_noise_alone():
    ones = np.ones(SPACE.shape)
    first, second = (
        fw.joint_sample(
            SPACE,
            fw.Gaussian(NOISY.data, 0.1, templates=templates),
            power=POWER,
            learn_noise="scale",
            steps=100,
            seed=1,
        ).noise_variance.mean()
        for templates in ([ones], [ones] * 40 + [0 * ones] * 40)
    )
    assert second == pytest.approx(first, rel=0.05)


def test_noise_is_told_from_an_unknown_spectrum():
    space = fw.Grid((32, 32))
    data = fw.draw_field(space, lambda k: 0.02 / (1 + (k / 20) ** 2) ** 2, seed=1)
    data += np.random.default_rng(1).normal(0, 1, space.shape)
    data[:8] = np.nan
    result = fw.joint_sample(space, fw.Gaussian(data, 100.0), learn_noise="scale", seed=1)
    assert result.report.converged
    assert result.fit.ok
    assert np.nanmean(result.noise_variance) == pytest.approx(1, rel=0.15)


def test_a_second_tracers_density_and_bias_are_found():
    space, power, *_ = calibration.masked_counts(12)
    latent, rng = fw.draw_field(space, power, seed=2), np.random.default_rng(2)
    rates = 3 * np.exp(latent), 3 * 0.5 * np.exp(1.5 * latent)
    observed = [fw.Poisson(rng.poisson(rate), 3.0) for rate in rates]
    result = fw.joint_sample(
        space, observed, "exp", sample_density=True, sample_bias=True, steps=150, seed=1
    )
    assert result.fit.ok
    for name, truth in (("density", 0.5), ("bias", 1.5)):
        held, free = np.moveaxis(result.chain.traces[name], -1, 0)
        assert (held == 1).all()
        assert abs(free.mean() - truth) < 3 * free.std() < 0.3 * truth


@quiet
@settings(max_examples=6, deadline=None)
@given(st.integers(-12, 12), st.sampled_from(["identity", "exp"]))
def test_the_unit_of_the_data_does_not_matter(exponent, link):
    def run(unit):
        observed = fw.Gaussian(unit * NOISY.data, unit**2 * NOISY.variance)
        return fw.joint_sample(SPACE, observed, link, steps=100, warmup=40, seed=1)

    plain, scaled = run(1.0), run(10.0**exponent)
    assert np.std((scaled.field / 10.0**exponent - plain.field) / plain.std) < 0.2
    assert abs(np.mean(scaled.std / 10.0**exponent / plain.std) - 1) < 0.05


@pytest.mark.parametrize(
    ("observed", "options", "words"),
    [
        (PHOTONS, {"link": "identity"}, "never negative"),
        (PHOTONS, {"prior": "flat"}, "Give power too"),
        (PHOTONS, {"learn_noise": True}, "not counts alone"),
        (PHOTONS, {"sample_density": True}, "cannot be told from the mean"),
        (PHOTONS, {"sample_bias": True}, "cannot be told from the spectrum"),
        (PHOTONS, {"steps": 0}, "steps"),
        (PHOTONS, {"chains": 0}, "chains"),
        (PHOTONS, {"warmup": 5}, "warmup"),
        (PHOTONS, {"thin": -1}, "thin"),
        (PHOTONS, {"smoothness": -1.0}, "smoothness must be positive"),
        (
            NOISY,
            {"link": "identity", "power": POWER, "bias": fw.density.PowerLaw(1), "sample_bias": 1},
            "exponent can fall below 1",
        ),
        (NOISY, {"sample_density": True}, "there are none"),
    ],
)
def test_bad_input_is_refused(observed, options, words):
    with pytest.raises(ValueError, match=words):
        fw.joint_sample(SPACE, observed, **{"link": "exp"} | options)

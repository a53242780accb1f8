"""What the fit check names, when it is computed, and how it is kept."""

import dataclasses
import pickle

import fieldwright as fw
import numpy as np
import pytest
from fieldwright.model.inputs import FitWarning
from fit_mocks import (
    PLANE,
    SKY,
    SURVEY,
    baselines,
    beam,
    counts,
    gaussian_data,
    projections,
    spectrum,
)
from numpy.testing import assert_allclose, assert_array_equal


def failed(result, misfit, words):
    with pytest.warns(FitWarning, match=words):
        assert not result.fit.ok
    assert result.fit._verdict.misfit == misfit
    assert result.fit.p_value < 0.01


@pytest.mark.parametrize(
    ("noise", "misfit", "words"),
    [(10, "noise_too_small", r"about (9\.\d|1[01]) times"), (0, "noise_too_large", "band-limited")],
)
def test_wrong_noise(noise, misfit, words):
    failed(fw.wiener_filter(*gaussian_data(1, 1, noise, slope=8)), misfit, words)


@pytest.mark.parametrize(("unit", "words"), [(1e-12, "low"), (1e-6, "low"), (1e6, "high")])
@pytest.mark.parametrize("space", [PLANE, SKY], ids=str)
def test_a_spectrum_in_the_wrong_unit(space, unit, words):
    _, observed, power = gaussian_data(1, 1, 1, space=space, slope=3, sigma=0.01)
    failed(fw.wiener_filter(space, observed, lambda k: unit * power(k)), "spectrum", words)


@pytest.mark.parametrize("space", [PLANE, SKY], ids=str)
def test_a_missing_beam(space):
    _, observed, power = gaussian_data(1, 1, 1, space=space, slope=2, respond=beam, sigma=0.1)
    bare = fw.Gaussian(observed.data.reshape(space.shape), observed.variance)
    failed(fw.wiener_filter(space, bare, power), "beam", "pixel window")


@pytest.mark.parametrize("method", [fw.wiener_filter, fw.poisson_filter])
@pytest.mark.parametrize("region", ["shell", "octant"])
def test_a_selection_that_does_not_fit(method, region):
    _, observed, power = counts(1, 1, space=SURVEY, rms=0.3, slope=2)
    x, y, z = SURVEY.centres()
    wrong = x**2 + y**2 + z**2 > 25**2 if region == "shell" else (x > 0) & (y > 0) & (z > 0)
    observed = fw.Poisson(observed.counts, observed.expected * (1 + wrong))
    failed(method(SURVEY, observed, power), "selection", f"below the expected ones in the {region}")


def test_outliers():
    _, observed, power = gaussian_data(1, 1, 1)
    observed.data.flat[[100, 400, 900]] += [10, -20, 10]
    failed(fw.wiener_filter(PLANE, observed, power), "outliers", "index 400.*StudentT")


def test_a_mean_that_the_prior_lacks():
    data, k = np.full(PLANE.shape, 5.0), np.geomspace(0.05, 10, 30)
    data[20:30, 20:30] = np.nan
    result = fw.wiener_filter(PLANE, fw.Gaussian(data, 0.01), fw.Spectrum(k, spectrum(PLANE)(k)))
    failed(result, "mean", "mean that is 5 from")


@pytest.mark.parametrize("kind", ["cells", "baselines", "angles", "detectors"])
def test_the_region_with_more_noise_is_named(kind):
    respond = {"cells": None, "baselines": baselines}.get(kind, projections)
    _, observed, power = gaussian_data(1, 1, 1, respond=respond, sigma=3)
    place = np.indices(getattr(observed.response, "data_shape", PLANE.shape))
    worse = place[0] < 6 if kind == "detectors" else place[1] < 4
    if kind == "cells":
        worse = (place < 12).all(axis=0)
    elif kind == "baselines":
        lengths = np.hypot(observed.response.u, observed.response.v)
        worse = np.repeat(lengths > np.quantile(lengths, 0.87), 2)
    extra = np.random.default_rng(2).normal(0, 2 * observed.variance**0.5, observed.data.shape)
    observed.data[...] += extra * worse.reshape(extra.shape)
    failed(fw.wiener_filter(PLANE, observed, power), "noise_too_small", kind)


@pytest.mark.parametrize("samples", [0, 2])
def test_it_is_lazy_without_draws_and_has_the_residuals(samples):
    _, observed, power = gaussian_data(1, 1, 1)
    mask = np.linspace(0, 1, SKY.size)
    sky = mask * fw.draw_field(SKY, spectrum(SKY), seed=1)
    sky += np.random.default_rng(2).normal(0, 0.3, SKY.size)
    filtered = fw.wiener_filter(PLANE, observed, power, samples=samples)
    unmasked = fw.remove_mask(
        sky, mask, 32, power=spectrum(SKY), noise_variance=0.09, samples=samples
    )
    for result, misfit in (
        (filtered, observed.data - filtered.field),
        (unmasked, np.where(mask > 0, sky - mask * unmasked.field, np.nan)),
    ):
        assert dataclasses.replace(result).fit._is_computed == bool(samples)
        assert result.fit.ok
        assert_allclose(result.fit.residuals, misfit / 0.3, atol=0.02)


def test_mask_removal_without_a_noise_model():
    mask = (np.abs(np.linspace(-1, 1, SKY.size)) > 0.3).astype(float)
    clean = mask * fw.draw_field(SKY, spectrum(SKY), seed=1)
    assert fw.remove_mask(clean, mask, 32).fit.ok
    with pytest.warns(fw.FieldwrightWarning, match="magnifies"):
        result = fw.remove_mask(clean + np.random.default_rng(1).normal(0, 0.1, SKY.size), mask, 32)
    failed(result, "noise_too_small", "Give noise_variance")


@pytest.mark.parametrize("name", ["pickle", "r.h5", "r.fits", "r.nii"])
@pytest.mark.parametrize("noise", [1, 3])
def test_it_is_kept(tmp_path, name, noise):
    result = fw.wiener_filter(*gaussian_data(1, 1, noise))
    if name == "pickle":
        again = pickle.loads(pickle.dumps(result))
    else:
        result.save(tmp_path / name)
        again = fw.load(tmp_path / name)
    assert again.fit.ok == (noise == 1)
    for field in dataclasses.fields(result.fit._verdict):
        assert_array_equal(*(getattr(each.fit._verdict, field.name) for each in (again, result)))


@pytest.mark.parametrize("method", [fw.wiener_filter, fw.poisson_filter])
def test_threads_do_not_change_it(method):
    mock = counts(1, 1, space=fw.Grid((300, 300), 600))
    one, three = (method(*mock, threads=threads).fit._verdict for threads in (1, 3))
    assert (one.p_value, one.residual_ratio) == (three.p_value, three.residual_ratio)


@pytest.mark.parametrize(
    "space", [fw.Grid(1), fw.Grid(2), fw.Grid((5, 1, 4), 1, -0.5), fw.Sphere(1, 0)], ids=str
)
@pytest.mark.parametrize("level", [0, 1e-3, 1])
@pytest.mark.parametrize("value", [0, 5])
@pytest.mark.parametrize("kind", [fw.Gaussian, fw.Poisson])
@pytest.mark.parametrize("method", [fw.wiener_filter, fw.poisson_filter])
@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
def test_degenerate_input_gets_a_verdict(space, level, value, kind, method):
    observed = kind(np.full(space.shape, value), 1.0)
    fit = method(space, observed, lambda k: np.full_like(k, level)).fit
    assert 0 <= fit.p_value <= 1
    assert fit.ok == (not fit.cause)
    assert "nan" not in fit.cause
    assert np.isfinite(fit.residuals).all()

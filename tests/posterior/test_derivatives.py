"""One checker for every likelihood and link: the energy against SciPy's densities, and all of its
derivatives against finite differences."""

import dataclasses
from pathlib import Path

import fieldwright as fw
import numpy as np
import oppermann
import pytest
from fieldwright import _core
from fieldwright.model.link_curve import prepared_link
from fieldwright.model.model import build_model
from lognormal import floored
from scipy import stats

LINKS = {
    "identity": lambda s: s,
    "exp": np.exp,
    "softplus": lambda s: np.logaddexp(0, s),
    "tanh": lambda s: (1 + np.tanh(s)) / 2,
    "function": lambda s: np.sqrt(1 + s**2) + s,
}
FUNCTION = fw.Link(LINKS["function"], lambda s: s / np.sqrt(1 + s**2) + 1)


@dataclasses.dataclass
class Noise:
    observe: object  # of the data, a factor on their scale, and the response
    log_density: object  # of the data, that factor, and the prediction
    fisher: object  # of the prediction


NOISES = {
    "gaussian": Noise(
        lambda d, c, r: fw.Gaussian(d, 0.5 * c, r),
        lambda d, c, p: stats.norm.logpdf(d, p, (0.5 * c) ** 0.5),
        lambda p: 2,
    ),
    "student_t": Noise(
        lambda d, c, r: fw.StudentT(d, 0.5 * c, r, dof=3),
        lambda d, c, p: stats.t.logpdf(d, 3, p, (0.5 * c) ** 0.5),
        lambda p: 2 * 4 / 6,
    ),
    "poisson": Noise(
        lambda d, c, r: fw.Poisson(d, 1.5 * c, r, background=0.3 * c),
        lambda d, c, p: stats.poisson.logpmf(d, c * (0.3 + 1.5 * p)),
        lambda p: 1.5**2 / (0.3 + 1.5 * p),
    ),
}
GRID = fw.Grid((4, 5), (8e-4, 1e-3))
RNG = np.random.default_rng(0)
RESPONSES = {
    "cells": None,
    "convolution": fw.responses.Convolution(GRID, RNG.uniform(size=(3, 2))),
    "matrix": RNG.uniform(size=(9, 20)),
    "projections": fw.responses.ParallelBeam(GRID, [0, 40, 100]) * 3e3,
    "visibilities": fw.responses.Interferometer(GRID, *RNG.uniform(-1500, 1500, (2, 7))),
}
SHELLS = GRID._native.mode_shells()
POWER = 0.1 * GRID.cell_volume / (1 + np.arange(SHELLS.max() + 1)) ** 0.5


def posterior_of(space, observed, link, power, mean, bias=1.0, *, contrast=False):
    link = prepared_link(FUNCTION, mean, 1.0) if link == "function" else link
    options = {"bias": bias, "pad": False, "threads": 1, "contrast": contrast}
    model = dataclasses.replace(build_model(space, observed, link="exp", **options), link=link)
    native = model.native(space._native.variance_table(power), mean)
    likelihood = _core.Likelihood(native)
    return _core.Posterior(native, likelihood, in_order=True), likelihood


def curvature_of(posterior, size):
    return np.array([posterior.apply_curvature(unit) for unit in np.eye(size)])


def check(noise, link, response, bias=1.0, biased=lambda field: field, *, contrast=False):
    """``bias`` is the option for the function ``biased`` of the field."""
    rng, counts = np.random.default_rng(1), noise is NOISES["poisson"]
    matrix = np.eye(20) if response is None else response @ np.eye(20)
    data = rng.poisson(2, len(matrix)) if counts else rng.normal(size=len(matrix))
    data = np.where(np.arange(data.size) == 3, np.nan, data)
    seen, x = ~np.isnan(data), rng.normal(size=20)
    mean = 2.0 if link == "identity" and not contrast else 0.1
    pivot = contrast and link != "identity"

    def linked(x, log_power=0):
        amplitudes = np.sqrt(POWER * np.exp(log_power) / GRID.cell_volume)[SHELLS]
        return LINKS[link](mean + GRID._native.synthesize(amplitudes * x, 1))

    def predicted(x, log_power=0, log_bias=0):
        tracer = np.exp(log_bias) * biased(linked(x, log_power) - pivot)
        return (matrix @ (tracer + (contrast and counts)))[seen]

    def energy(x, log_power=0, log_bias=0, log_scale=0):
        terms = noise.log_density(data[seen], np.exp(log_scale), predicted(x, log_power, log_bias))
        return x @ x / 2 - terms.sum()

    def slope(name, size=1):
        return oppermann.gradient(lambda at: energy(x, **{name: at}), np.zeros(size))

    observed = noise.observe(data.reshape(GRID.shape) if response is None else data, 1, response)
    posterior, likelihood = posterior_of(GRID, observed, link, POWER, mean, bias, contrast=contrast)
    found, gradient = posterior.evaluate(x)
    assert found + likelihood.normalisation() == pytest.approx(energy(x), rel=1e-10)
    assert np.allclose(gradient, oppermann.gradient(energy, x), atol=1e-6)
    assert np.allclose(
        posterior.spectrum_gradient(x, gradient), slope("log_power", POWER.size), atol=1e-6
    )
    assert np.allclose(likelihood.scale_gradient(0, linked(x)), slope("log_scale"), atol=1e-6)
    assert np.allclose(likelihood.bias_gradient(0, linked(x)), slope("log_bias"), atol=1e-6)

    hessian = oppermann.gradient(lambda at: posterior.evaluate(at)[1], x)
    posterior.evaluate(x)
    assert np.allclose(curvature_of(posterior, 20), hessian, atol=1e-6)
    posterior.evaluate(x, damping=1)
    assert np.linalg.eigvalsh(curvature_of(posterior, 20))[0] > 1 - 1e-9

    jacobian = oppermann.gradient(predicted, x)
    posterior.evaluate(x, fisher=True)  # Eq. 44 of Knollmüller et al.
    fisher = np.eye(20) + jacobian * noise.fisher(predicted(x)) @ jacobian.T
    assert np.allclose(curvature_of(posterior, 20), fisher, atol=1e-6)


def test_every_link_and_likelihood_of_the_core_is_checked():
    sources = (Path(__file__).parents[2] / "csrc/model/noise").glob("*.cpp")
    assert {source.stem for source in sources} == set(NOISES)
    assert set(_core.link_names()) == set(LINKS) - {"function"}


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(
    ("noise", "response"),
    [(n, r) for n in NOISES for r in RESPONSES if (n, r) != ("poisson", "visibilities")],
)
def test_every_likelihood_and_link(noise, response, link):
    check(NOISES[noise], link, RESPONSES[response])


def scale_dependent(field):
    gains = 1 + 1e-5 * GRID._native.wavenumbers()[SHELLS]
    return GRID._native.synthesize(gains * GRID._native.analyze(field, 1), 1)


@pytest.mark.parametrize("contrast", [False, True])
@pytest.mark.parametrize("response", ["cells", "convolution", "matrix"])
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("kind", ["linear", "of k", "power law", "function"])
def test_every_bias(kind, noise, response, contrast):
    bias, biased = {
        "linear": (1.3, lambda field: 1.3 * field),
        "of k": (lambda k: 1 + 1e-5 * k, scale_dependent),
        "power law": (
            fw.density.PowerLaw(1.4, 0.9),
            lambda f: 0.9 * (f + contrast) ** 1.4 - contrast,
        ),
        "function": (fw.Link(np.arcsinh, lambda f: (1 + f**2) ** -0.5), np.arcsinh),
    }[kind]
    check(NOISES[noise], "exp", RESPONSES[response], bias, biased, contrast=contrast)


@pytest.mark.parametrize("response", ["cells", "convolution"])
def test_counts_of_a_gaussian_contrast(response):
    check(NOISES["poisson"], "identity", RESPONSES[response], contrast=True)


def test_counts_below_the_floor():
    counts, x = np.random.default_rng(2).poisson(1, GRID.shape), np.linspace(-2, 2, 20)
    posterior, likelihood = posterior_of(
        GRID, fw.Poisson(counts, 2.0), "exp", 9 * POWER, -0.7, 2.0, contrast=True
    )
    amplitudes = np.sqrt(9 * POWER / GRID.cell_volume)[SHELLS]

    def rate(x):
        return 1 + 2 * np.expm1(GRID._native.synthesize(amplitudes * x, 1) - 0.7)

    def energy(x):
        return x @ x / 2 - stats.poisson.logpmf(counts.ravel(), 2 * floored(rate(x))).sum()

    assert 3 < np.sum(rate(x) < 0.05) < 17
    found, gradient = posterior.evaluate(x)
    assert found + likelihood.normalisation() == pytest.approx(energy(x), rel=1e-10)
    assert np.allclose(gradient, oppermann.gradient(energy, x), atol=1e-5)
    hessian = oppermann.gradient(lambda at: posterior.evaluate(at)[1], x)
    posterior.evaluate(x)
    assert np.allclose(curvature_of(posterior, 20), hessian, atol=1e-5)


def test_the_noise_level_of_correlated_data_with_a_template():
    rng = np.random.default_rng(4)
    data, root, field = rng.normal(size=GRID.shape), rng.normal(size=(20, 30)), rng.normal(size=20)

    def energy(log_scale):  # a very wide Gaussian prior on the template's amount
        covariance = np.exp(log_scale) * root @ root.T + 1e6
        return -stats.multivariate_normal.logpdf(data.ravel(), field, covariance)

    observed = fw.Gaussian(data, root @ root.T, templates=[np.ones(GRID.shape)])
    _, likelihood = posterior_of(GRID, observed, "identity", POWER, 0.0)
    assert likelihood.scale_gradient(0, field) == pytest.approx(
        (energy(1e-3) - energy(-1e-3)) / 2e-3, rel=1e-4
    )


def test_a_beam_on_the_sphere_and_a_link_with_a_jump():
    sphere, rng = fw.Sphere(2, 3), np.random.default_rng(3)
    link = prepared_link(fw.Link(lambda s: s + (s > 0.1), np.ones_like), 0.0, 2.0)
    assert np.allclose([link.places, link.heights], [[0.1], [1]])
    observed = fw.Gaussian(rng.normal(size=48), 0.5, fw.responses.Beam(sphere, 0.5))
    posterior, _ = posterior_of(sphere, observed, link, 0.1 / np.arange(1, 5), 0.2)
    x = rng.normal(size=16)
    slope = oppermann.gradient(lambda at: posterior.evaluate(at)[0], x)
    hessian = oppermann.gradient(lambda at: posterior.evaluate(at)[1], x)
    assert np.allclose(posterior.evaluate(x)[1], slope, atol=1e-5)
    assert np.allclose(curvature_of(posterior, 16), hessian, atol=1e-4)

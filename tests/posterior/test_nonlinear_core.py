"""Gradients and curvatures against finite differences and energies written out here."""

import fieldwright as fw
import numpy as np
import oppermann
import pytest
from fieldwright import _core
from fieldwright.methods.estimation.spectrum_step import BandSums
from fieldwright.model.bands import LogPowerPrior, make_bands
from fieldwright.model.likelihood import field_likelihood
from fieldwright.model.link_curve import native_link, prepared_link
from scipy.special import xlogy

LINKS = {
    "identity": lambda s: s,
    "exp": np.exp,
    "softplus": lambda s: np.logaddexp(0, s),
    "tanh": lambda s: (1 + np.tanh(s)) / 2,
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


def solver_of(space, observed, link):
    solver = _core.LatentSolver(field_likelihood(space, [observed], 0), native_link(link))
    power = 0.3 * space.cell_volume / (1 + np.arange(space._native.wavenumbers().size)) ** 0.5
    solver.set_prior(power, power)
    solver.set_offset(np.array([0.2]), np.empty(0))
    amplitudes = np.sqrt(power / space.cell_volume)[space._native.mode_shells()]
    return solver, lambda x: 0.2 + space._native.synthesize(amplitudes * x, 1), amplitudes.size


def hessian_of(solver, x):
    return oppermann.gradient(lambda at: solver.evaluate(at)[1], x)


def curvature_of(solver, size):
    return np.array([solver.apply_curvature(unit) for unit in np.eye(size)])


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("name", RESPONSES)
def test_gaussian_data(name, link):
    response, rng = RESPONSES[name], np.random.default_rng(1)
    matrix = np.eye(20) if response is None else response @ np.eye(20)
    data = rng.normal(size=len(matrix))
    observed = fw.Gaussian(data.reshape(GRID.shape) if response is None else data, 0.5, response)
    solver, latent, size = solver_of(GRID, observed, link)

    def energy(x):
        return x @ x / 2 + np.sum((data - matrix @ LINKS[link](latent(x))) ** 2)

    x = rng.normal(size=size)
    assert np.isclose(solver.evaluate(x)[0], energy(x), rtol=1e-10)
    assert np.allclose(solver.evaluate(x)[1], oppermann.gradient(energy, x), atol=1e-6)
    hessian = hessian_of(solver, x)
    solver.evaluate(x)
    assert np.allclose(curvature_of(solver, size), hessian, atol=1e-6)
    jacobian = oppermann.gradient(lambda at: matrix @ LINKS[link](latent(at)), x)
    solver.linearize(x, 0.0)  # Eq. 44 of Knollmüller et al.
    assert np.allclose(
        curvature_of(solver, size), np.eye(size) + 2 * jacobian @ jacobian.T, atol=1e-6
    )


@pytest.mark.parametrize("name", ["cells", "convolution", "matrix"])
def test_counts(name):
    response, rng = RESPONSES[name], np.random.default_rng(2)
    matrix = np.eye(20) if response is None else response @ np.eye(20)
    counts, shape = rng.poisson(2, len(matrix)), GRID.shape if response is None else -1
    observed = fw.Poisson(counts.reshape(shape), 1.5, response, background=0.3)
    solver, latent, size = solver_of(GRID, observed, "exp")

    def rate(x):
        return 0.3 + 1.5 * matrix @ np.exp(latent(x))

    def energy(x):
        return x @ x / 2 + np.sum(rate(x) - xlogy(counts, rate(x)))

    x = rng.normal(size=size)
    assert np.isclose(solver.evaluate(x)[0] - solver.evaluate(-x)[0], energy(x) - energy(-x))
    assert np.allclose(solver.evaluate(x)[1], oppermann.gradient(energy, x), atol=1e-6)
    hessian = hessian_of(solver, x)
    solver.evaluate(x)
    assert np.allclose(curvature_of(solver, size), hessian, atol=1e-6)

    jacobian = oppermann.gradient(rate, x)
    solver.linearize(x, 0.0)
    fisher = np.eye(size) + jacobian / rate(x) @ jacobian.T
    assert np.allclose(curvature_of(solver, size), fisher, atol=1e-6)


def test_a_beam_on_the_sphere_and_a_link_with_a_jump():
    sphere, rng = fw.Sphere(2, 3), np.random.default_rng(3)
    link = prepared_link(fw.Link(lambda s: s + (s > 0.1), np.ones_like), 0.0, 2.0)
    assert np.allclose([link.places, link.heights], [[0.1], [1]])
    observed = fw.Gaussian(rng.normal(size=48), 0.5, fw.responses.Beam(sphere, 0.5))
    solver, _, size = solver_of(sphere, observed, link)
    x = rng.normal(size=size)
    slope = oppermann.gradient(lambda at: solver.evaluate(at)[0], x)
    assert np.allclose(solver.evaluate(x)[1], slope, atol=1e-5)


def test_the_energies_of_the_spectrum():
    bands, rng = make_bands(fw.Grid(32), 6), np.random.default_rng(4)
    prior = LogPowerPrior.on(bands, 2.0, 2, alpha=1.5, q=0.1)
    prior = prior.with_last_slope(bands.k, -2, 1).with_widest(bands, 4.0)
    measured = bands.modes * rng.uniform(0.1, 0.6, len(bands))
    sums = BandSums(bands.modes, rng.uniform(0, 3, len(bands)), measured, 0.7 * measured)
    start, step = rng.normal(0, 0.5, (2, len(bands)))
    assert prior.overshoot(start + step)[0] > 0
    slope = oppermann.gradient(lambda at: prior.rise(start, at), step)
    assert np.allclose(prior.gradient(start + step), slope, atol=1e-5)
    bend = oppermann.gradient(prior.gradient, start + step)
    assert np.allclose(prior.hessian(start + step), bend, atol=1e-5)
    _, slope, bend = sums._terms(step)
    assert np.allclose(slope, oppermann.gradient(lambda at: sums._terms(at)[0], step))
    assert np.allclose(np.diag(bend), oppermann.gradient(lambda at: sums._terms(at)[1], step))

"""The likelihood of visibilities with unknown gains, against SciPy and dense algebra."""

import dataclasses

import fieldwright as fw
import numpy as np
import pytest
from fieldwright import _core
from fieldwright.methods.estimation.self_calibration import gain_model, gains_of_draws, with_gains
from fieldwright.model.model import build_model
from fieldwright.model.stations import solution_intervals
from gain_mocks import draw_gains, jet, noise, tracks
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

STATIONS, SCANS = 5, 2


class Case:
    """Uneven weights, a flagged station and part, turned baselines, and a datum without gains."""

    def __init__(self, seed, errors=0.1, kind=fw.Gaussian, degrees=1000):
        rng = np.random.default_rng(seed)
        u, v, self.stations, times, self.scans = tracks(STATIONS, SCANS, longest=2e8, seed=seed)
        turned = rng.random(u.size) < 0.3
        self.stations[turned] = self.stations[turned, ::-1]
        u, v = np.where(turned, -1, 1) * [u, v]
        self.space, self.sky = jet(6, 0.4)
        self.true, products = draw_gains(rng, self.stations, self.scans, errors, degrees)
        self.stations[3], products[3], self.errors = -1, 1, errors
        response = fw.responses.Interferometer(
            self.space, u, v, stations=self.stations, times=times
        )
        self.matrix = response @ np.eye(self.sky.size)
        self.sigma = rng.uniform(0.03, 0.06, (u.size, 2))
        self.data = (products * response.visibilities(self.sky)).view(float).reshape(-1, 2)
        self.data += self.sigma * rng.normal(size=self.sigma.shape)
        self.data[(self.scans == 1) & (self.stations == 2).any(axis=1)] = self.data[7, 1] = np.nan
        item = kind(self.data, self.sigma**2, response)
        # A reference of zero leaves the position free.
        gains = dataclasses.replace(gain_model(item, None, errors), reference=np.zeros(2 * u.size))
        options = {"link": "exp", "bias": 1.0, "pad": False, "threads": 1, "contrast": False}
        self.model = build_model(self.space, with_gains(item, gains), **options)
        self.likelihood = _core.Likelihood(self.model.native())

    def residuals(self, sky, unknowns):
        white, phases = unknowns.reshape(2, SCANS, STATIONS)
        ends = np.exp(self.errors * white + 1j * phases)[self.scans, self.stations.T]
        products = np.where(self.stations[:, 0] < 0, 1, ends[0] * ends[1].conj())
        predicted = (products * (self.matrix @ sky).view(complex)).view(float).reshape(-1, 2)
        return np.r_[np.nan_to_num((predicted - self.data) / self.sigma).ravel(), white.ravel()]

    def start(self):
        return np.r_[np.zeros(self.true.size), np.angle(self.true).ravel()]

    def best(self, sky):
        tolerances = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-14)
        return optimize.least_squares(lambda x: self.residuals(sky, x), self.start(), **tolerances)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.1, 0.4]))
def test_the_energy_is_the_least_over_the_gains_wherever_their_phases_lie(seed, errors):
    case = Case(seed, errors)
    sky = case.sky.ravel() * np.random.default_rng(seed).uniform(0.9, 1.1, case.sky.size)
    energy, gradient = case.likelihood.evaluate(sky)
    assert energy == pytest.approx(case.best(sky).cost, rel=1e-7)
    step = 1e-6 * np.random.default_rng(seed).normal(size=sky.size)
    rise = case.likelihood.evaluate(sky + step)[0] - case.likelihood.evaluate(sky - step)[0]
    assert rise == pytest.approx(2 * gradient @ step, rel=1e-5)


def test_the_curvature_and_the_gains_errors_are_those_of_the_joint_gauss_newton_matrix():
    case = Case(1)
    sky, best = case.sky.ravel(), case.best(case.sky.ravel())
    of_sky = optimize.approx_fprime(sky, lambda x: case.residuals(x, best.x), 1e-4)
    left = of_sky - best.jac @ np.linalg.lstsq(best.jac, of_sky, rcond=1e-6)[0]
    case.likelihood.evaluate(sky)
    found = case.likelihood.fisher_matrix(sky.size).reshape(sky.size, -1)
    assert np.linalg.norm(found - left.T @ left) < 2e-3 * np.linalg.norm(found)

    gains = gains_of_draws(case.model, [sky])
    assert np.isnan(gains.amplitude).tolist() == [[False] * 5, [False, False, True, False, False]]
    held = np.flatnonzero(gains.phase_std[0] == 0).item()
    white, phases = best.x.reshape(2, SCANS, STATIONS)
    seen = np.isfinite(gains.amplitude)
    expected = np.exp(0.1 * white + 1j * (phases - phases[:, [held]]))
    assert gains.values[seen] == pytest.approx(expected[seen], abs=1e-6)
    free = np.r_[seen.ravel(), (seen & (np.arange(STATIONS) != held)).ravel()]
    std = np.sqrt(np.linalg.inv(best.jac[:, free].T @ best.jac[:, free]).diagonal())
    found = np.r_[10 * gains.amplitude_std / gains.amplitude, gains.phase_std].ravel()
    assert found[free] == pytest.approx(std, rel=2e-3)


def test_heavy_tailed_noise_has_its_own_least_energy():
    case = Case(2, kind=fw.StudentT)
    sky, count = case.sky.ravel(), case.data.size

    def energy(unknowns):
        data, prior = np.split(case.residuals(sky, unknowns), [count])
        return 2.5 * np.log1p(data**2 / 4).sum() + prior @ prior / 2

    least = optimize.minimize(energy, case.best(sky).x).fun
    assert case.likelihood.evaluate(sky)[0] == pytest.approx(least, rel=1e-6)


def test_the_prior_on_the_position_is_as_firm_as_calibrated_data():
    space, sky = jet(24, 0.15)
    u, v, stations, times, _ = tracks(integrations=1)
    response = fw.responses.Interferometer(space, u, v, stations=stations, times=times)
    vis = response.visibilities(sky) + noise(np.random.default_rng(0), 1e-6, u.size)
    item = fw.Gaussian(vis, 0.01, response)
    gains = dataclasses.replace(gain_model(item, None, 0.0), reference=item.data.ravel())
    options = {"link": "exp", "bias": 1.0, "pad": False, "threads": 1, "contrast": False}
    moved = sky + 0.01 * np.gradient(sky, axis=0)
    energies = [
        _core.Likelihood(build_model(space, each, **options).native()).evaluate(moved.ravel())[0]
        for each in (item, with_gains(item, gains))
    ]
    assert energies[1] == pytest.approx(energies[0], rel=0.02)


@pytest.mark.parametrize(
    ("times", "length", "expected"),
    [
        ([0, 10, 20, 30, 200, 210, 9000], None, [0, 0, 0, 0, 1, 1, 2]),
        ([0, 9.99, 20.01, 29.99, 200, 210], 10, [0, 1, 2, 3, 4, 5]),
        ([0, 9.99, 19.99, 30, 200, 210], 20, [0, 0, 1, 1, 2, 2]),
        ([0, 10, 200, 210, 900, 910], 600, [0, 0, 0, 0, 1, 1]),
        ([0, 10, 200, 210], np.inf, [0, 0, 0, 0]),
        ([1200, 0, 600, 0], None, [2, 0, 1, 0]),  # averaged over their scans
    ],
)
def test_intervals_follow_the_scans(times, length, expected):
    assert solution_intervals(np.array(times, float), length).tolist() == expected

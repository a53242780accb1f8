"""With a gap, at any ratio of signal to noise, a result is right or says that it is not."""

import warnings

import fieldwright as fw
import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")


class Mock:
    """A field of rms 0.5, with a sixth of its rows missing."""

    def __init__(self, side, noise, seed=1):
        self.grid, self.noise = fw.Grid((side, side), float(side)), noise
        k = np.hypot(*np.meshgrid(*[2 * np.pi * np.fft.fftfreq(side)] * 2))
        scale = 0.25 / np.mean((1 + (k / 0.3) ** 2) ** -2.0)
        self.power = lambda k: scale / (1 + (k / 0.3) ** 2) ** 2
        self.latent = fw.draw_field(self.grid, self.power, seed=seed)
        self.gap = np.zeros(self.grid.shape, bool)
        self.gap[side // 3 : side // 2 + 1] = True
        self.rng = np.random.default_rng(seed)

    def measure(self, field, response=None):
        seen = field if response is None else (response @ field.ravel()).reshape(field.shape)
        data = seen + self.noise * self.rng.normal(size=field.shape)
        return fw.Gaussian(np.where(self.gap, np.nan, data), self.noise**2, response)

    def count(self):
        expected = ~self.gap / self.noise**2
        return fw.Poisson(self.rng.poisson(expected * np.exp(self.latent - 0.125)), expected)

    def run(self, method):
        """The result, and the truth."""
        grid, power, s = self.grid, self.power, self.latent
        positive, delta = np.exp(s), np.exp(s - 0.125) - 1
        of_log = {"power_of": "log", "seed": 1}
        blur = fw.responses.Beam(grid, 1.5)
        known = {"power": power, "mean": 0.0, "seed": 1}
        match method:
            case "wiener":
                return fw.wiener_filter(grid, self.measure(s), power, samples=32, seed=1), s
            case "gibbs":
                return fw.gibbs_sample(grid, self.measure(s), power, steps=100, seed=1), s
            case "critical":
                return fw.critical_filter(grid, self.measure(s), samples=32, seed=1), s
            case "lognormal" | "sampled lognormal":
                options = {"lognormal": True, "exact": method == "lognormal", "seed": 1}
                return fw.critical_filter(grid, self.measure(positive), **options), positive
            case "maximum":
                return fw.poisson_filter(grid, self.count(), power, samples=32, **of_log), delta
            case "hamiltonian":
                return fw.poisson_sample(grid, self.count(), power, steps=100, **of_log), delta
            case "nonlinear":
                return fw.nonlinear_filter(grid, self.measure(positive), seed=1), positive
            case "linearised":
                observed = self.measure(positive)
                return fw.nonlinear_filter(grid, observed, draws="linearised", **known), positive
        few = {"samples": 16, "max_steps": 6, "max_iterations": 2000}
        return fw.nonlinear_filter(grid, self.measure(positive, blur), **few, **known), positive


METHODS = [
    "wiener",
    "gibbs",
    "critical",
    "lognormal",
    "sampled lognormal",
    "maximum",
    "hamiltonian",
    "nonlinear",
    "linearised",
    "blurred",
]


@pytest.mark.parametrize("noise", [5e5, 5e2, 0.5, 5e-3, 5e-5, 5e-7])
@pytest.mark.parametrize("method", METHODS)
def test_a_result_is_right_or_says_that_it_is_not(method, noise):
    mock = Mock(20, noise)
    result, truth = mock.run(method)
    if not result.report.converged:
        assert result.report.cause
        assert method in ("hamiltonian", "gibbs", "blurred") or noise > 1
        return
    for cells in (mock.gap, ~mock.gap):
        deviations = np.sqrt(np.mean(((result.field - truth) / result.std)[cells] ** 2))
        assert deviations < 1.8
        assert deviations > 0.4 or noise > 1  # noise alone bounds a spectrum only from above


@pytest.mark.parametrize(("link", "noise"), [("exp", 3e-4), ("exp", 1e-6), ("identity", 1e-6)])
def test_the_gap_between_precise_data_is_covered(link, noise):
    covered = []
    for seed in range(4):
        mock = Mock(64, noise, seed)
        truth = np.exp(mock.latent) if link == "exp" else mock.latent
        result = fw.nonlinear_filter(mock.grid, mock.measure(truth), link, seed=seed)
        assert result.report.converged
        covered.append(np.mean((np.abs(result.field - truth) < result.std)[mock.gap]))
    assert 0.6 < np.mean(covered) < 0.76


@pytest.mark.parametrize("space", [fw.Grid((12, 10), 10.0), fw.Sphere(4, 7)], ids=str)
@pytest.mark.parametrize("missing", [0.2, 0.75, 0.9])
def test_precise_draws_behind_the_identity_have_the_wiener_filters_mean(space, missing):
    power = lambda k: 1 / (1 + k) ** 2  # noqa: E731
    data = fw.draw_field(space, power, seed=2)
    data.ravel()[: int(missing * data.size)] = np.nan
    observed = fw.Gaussian(data, 1e-10)
    exact = fw.wiener_filter(space, observed, power, tol=1e-9)
    for draws in ("perturbed", "linearised"):
        result = fw.nonlinear_filter(space, observed, "identity", power=power, draws=draws, seed=1)
        assert result.report.converged
        np.testing.assert_allclose(result.field, exact.field, atol=1e-5)


@pytest.mark.parametrize("link", ["softplus", "exp"])
def test_a_wide_prior_keeps_its_width_in_a_gap(link):
    data = np.where(np.arange(64) < 40, 1 + np.sin(np.arange(64.0)) / 2, np.nan)
    options = {"power": 1e5, "mean": 0.0, "samples": 64, "seed": 1}
    observed = fw.Gaussian(data, 1e-4)
    result = fw.nonlinear_filter(fw.Grid(64, 64.0), observed, link, **options)
    assert result.report.converged == (link != "exp")  # which overflows
    assert np.sqrt(np.mean(result.latent_std[40:] ** 2)) == pytest.approx(1e5**0.5, rel=0.1)


def test_a_solver_that_cannot_see_the_gap_says_so():
    mock = Mock(20, 1e-7)
    observed = mock.measure(mock.latent, fw.responses.Beam(mock.grid, 0.1))
    exact = fw.wiener_filter(mock.grid, observed, mock.power, samples=64, seed=1)
    result = fw.nonlinear_filter(mock.grid, observed, "identity", power=mock.power, seed=1)
    ratio = np.mean(result.std[mock.gap]) / np.mean(exact.std[mock.gap])
    assert result.report.converged == (abs(ratio - 1) < 0.2)


@pytest.mark.parametrize("tol", [1e-6, 1e-2])
def test_short_steps_are_not_taken_for_the_maximum(tol):
    mock = Mock(20, 1e-7, seed=0)
    blurred = mock.measure(np.exp(mock.latent - 0.125) - 1, fw.responses.Beam(mock.grid, 0.2))
    found, sharp = (
        fw.poisson_filter(mock.grid, observed, mock.power, power_of="log", tol=tol)
        for observed in (blurred, fw.Gaussian(blurred.data, 1e-14))
    )
    assert sharp.report.converged
    assert not found.report.converged or np.abs(found.field - sharp.field).max() < 0.1


def test_a_great_offset_does_not_keep_the_critical_filter_from_converging():
    mock = Mock(64, 0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = fw.critical_filter(mock.grid, mock.measure(mock.latent + 1e6), samples=32, seed=1)
    assert result.report.converged
    covered = np.abs(result.field - 1e6 - mock.latent) < result.std
    assert 0.6 < covered.mean() < 0.76
    assert result.spectrum.power[0] == pytest.approx(64**2 * 1e12, rel=1e-3)

"""C gives Python's numbers on a polarised sphere."""

import contextlib

import c_library as c
import fieldwright as fw
import numpy as np
import polarised as dense
import pytest
from dense import relative_error

pytestmark = pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")

SPHERE = fw.Sphere(4, 8, "IQU")
POWER = np.array(list(dense.example_spectra(8).values()))
GAINS = np.exp(-np.array([[1.0], [2], [2]]) * (np.arange(9) / 12) ** 2)
EDGES = np.array([1.5, 4.5, 8.5])


@pytest.fixture
def problem():
    rng = np.random.default_rng(0)
    variance = dense.pixel_covariances(SPHERE, rng, 0.2)
    data = dense.masked(
        SPHERE, dense.add_noise(fw.draw_field(SPHERE, POWER, seed=0), variance, rng)
    )
    variance = np.ascontiguousarray(variance)
    members = {
        "covariance": variance,
        "covariance_count": variance.size,
        "beam": GAINS,
        "shells": 27,
    }
    observation = c.struct("fw_observation", values=data, value_count=data.size, **members)
    space = c.create("polarised_sphere", 4, 8, c.CONSTANTS["FW_STOKES_IQU"])
    observed = fw.Gaussian(data, variance, fw.responses.Beam(SPHERE, transfer=GAINS))
    return space, c.create("prior", space, POWER, POWER.size), c.observations(observation), observed


def test_prior_draws_and_the_covariance(problem):
    field, product = np.empty((2, *SPHERE.shape))
    c.call("fw_prior_draw", problem[1], 7, field, field.size, None)
    np.testing.assert_array_equal(field, fw.draw_field(SPHERE, POWER, seed=7))
    c.call(
        "fw_covariance_apply", c.create("covariance", problem[1], None), field, product, field.size
    )
    synthesis = dense.synthesis(SPHERE)
    expected = synthesis @ dense.mode_covariance(SPHERE, dense.example_spectra(8)) @ synthesis.T
    assert relative_error(product, expected @ field.ravel()) < 1e-12


@pytest.mark.parametrize("pure", [None, "E", "B"])
def test_the_wiener_filter(problem, pure):
    _, prior, observations, observed = problem
    name, chosen = ("pure_wiener", [c.CONSTANTS[f"FW_PURE_{pure}"]]) if pure else ("wiener", [])
    wiener = c.create(name, prior, *chosen, *observations, None)
    mean, draw = np.empty((2, *SPHERE.shape))
    c.call("fw_wiener_mean", wiener, mean, mean.size, None)
    c.call("fw_wiener_draw", wiener, 3, 0, draw, draw.size, None)
    result = fw.wiener_filter(SPHERE, observed, POWER, pure, samples=1, seed=3)
    limit = 1e-5 if pure else 1e-12  # the pure filter's prior is factorised twice
    assert relative_error(mean, result.field) < limit
    assert relative_error(draw, result.samples[0]) < limit


def test_the_gibbs_sampler(problem):
    _, prior, observations, observed = problem
    chain = c.struct("fw_chain", edges=EDGES, edge_count=3, seed=5, warmup=2)
    gibbs = c.create("gibbs", prior, *observations, chain, None)
    amplitudes, field, spectra = np.empty(6), np.empty(SPHERE.shape), np.empty((6, 9))
    for _ in range(3):
        c.call("fw_gibbs_step", gibbs, amplitudes, 6, field, field.size, None)
    c.call("fw_gibbs_spectra", gibbs, spectra, spectra.size)
    result = fw.gibbs_sample(SPHERE, observed, POWER, steps=1, warmup=2, bins=EDGES, seed=5)
    assert relative_error(field, result.field) < 1e-10
    binned = np.average(spectra[:, 2:5], axis=1, weights=[5, 7, 9])
    np.testing.assert_allclose(binned, result.chain.power[0, 0, :, 0], rtol=1e-9)


def test_the_joint_sampler(problem):
    space, _, observations, observed = problem
    search = c.struct("fw_search", power=POWER, shells=POWER.size)
    chain = c.struct("fw_chain", edges=EDGES, edge_count=3, seed=5, warmup=20)
    joint = c.create("joint", space, None, *observations, search, chain, None)
    field, spectra = np.empty(SPHERE.shape), np.empty((6, 9))
    for _ in range(21):
        with contextlib.suppress(c.CallError):  # early trajectories may diverge
            c.call("fw_joint_step", joint, field, None, field.size, None)
    c.call("fw_joint_parameters", joint, spectra, spectra.size, None, 0)
    options = {"bins": EDGES, "steps": 1, "warmup": 20, "chains": 1, "seed": 5}
    result = fw.joint_sample(SPHERE, observed, power=POWER, **options)
    assert relative_error(field, result.field) < 1e-9
    binned = np.average(spectra[:, 2:5], axis=1, weights=[5, 7, 9])
    np.testing.assert_allclose(binned, result.chain.power[0, 0, :, 0], rtol=1e-8)


def test_the_critical_filter(problem):
    space, _, observations, observed = problem
    handle, search = np.zeros(1, np.uintp), c.struct("fw_search", seed=2, smoothness=1.0)
    c.call("fw_critical_filter", space, None, *observations, search, None, None, handle)
    (field, std), spectra = np.empty((2, *SPHERE.shape)), np.empty((6, 9))
    c.call("fw_estimate_field", int(handle[0]), field, std, field.size)
    c.call("fw_estimate_spectra", int(handle[0]), spectra, spectra.size)
    options = {"smoothness": 1, "exact": False, "keep_samples": False, "seed": 2}
    result = fw.critical_filter(SPHERE, observed, **options)
    np.testing.assert_allclose(spectra, result.spectrum.power, rtol=1e-9)
    assert relative_error(field, result.field) < 1e-9
    assert relative_error(std, result.std) < 1e-6


def test_what_takes_no_polarisation_says_so(problem):
    space, prior, observations, _ = problem
    handle, field = np.zeros(1, np.uintp), np.empty(SPHERE.size)
    calls = [
        ("fw_polarised_sphere_create", 4, 8, 1, handle),
        ("fw_prior_create", space, POWER, 10, handle),
        ("fw_pure_wiener_create", prior, 0, *observations, None, handle),
        ("fw_poisson_filter", prior, 0, *observations, field, None, field.size, None, None),
        ("fw_nonlinear_filter", space, None, *observations, None, None, None, handle),
        ("fw_log_evidence", prior, None, 0.0, *observations, 0, 0.0, None, field, field),
        ("fw_remover_create", space, c.struct("fw_mask"), None, handle),
    ]
    for call in calls:
        with pytest.raises(c.CallError, match=r"INVALID_ARGUMENT.*(olaris|FW_|spectra)"):
            c.call(*call)

"""The C interface's filters and its joint sampler give Python's numbers."""

import contextlib

import c_library as c
import fieldwright as fw
import numpy as np
import pytest
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")

GRID, SPHERE = fw.Grid((14, 12), (7.0, 9.0)), fw.Sphere(4, 8)
EDGES = np.array([0.5, 1.5, 3, 5, 9])


def power(k):
    return 0.4 / (1 + k**2) ** 1.5


def blur(k):
    return np.exp(-(k**2) / 40)


def observed_in_both(space, kind):
    rng, field = np.random.default_rng(0), np.exp(fw.draw_field(space, power, seed=1))
    if kind == "counts":
        counts = rng.poisson(30 * field).astype(float)
        counts.flat[7:15] = np.nan
        return fw.Poisson(counts, 30.0), c.observation(counts, 30.0, "FW_POISSON")
    if kind == "matrix":
        matrix = rng.normal(size=(60, space.size))
        data = rng.normal(matrix @ field.ravel())
        calls = {"response": c.callback(matrix.dot), "adjoint": c.callback(matrix.T.dot)}
        return fw.Gaussian(data, 1.0, matrix), c.observation(data, 1.0, **calls)
    beam, extras = None, {}
    if kind == "beam":
        beam, gains = fw.responses.Beam(space, transfer=blur), blur(c.wavenumbers(c.space(space)))
        field = (beam @ field.ravel()).reshape(space.shape)
        extras = {"beam": gains, "shells": gains.size}
    data = rng.normal(field, 0.1)
    data.flat[7:15] = np.nan
    return fw.Gaussian(data, 0.01, beam), c.observation(data, 0.01, **extras)


def estimate(method, space, link, observation, report=None, options=None, **members):
    """The handle, and the error that came with it."""
    handle, search = np.zeros(1, np.uintp), c.struct("fw_search", **members)
    given = c.space(space), link.encode(), *c.observations(observation)
    try:
        c.call(f"fw_{method}_filter", *given, search, options, report, handle)
    except c.CallError as error:
        return int(handle[0]), str(error)
    return int(handle[0]), ""


def in_c(space, options):
    """The members of a search that stand for these arguments."""
    members = {name: options[name] for name in ("alpha", "q", "mean") if name in options}
    members["has_mean"] = "mean" in options
    if "smoothness" in options:
        members["smoothness"] = options["smoothness"] or np.inf
    if "bins" in options:
        members |= {"edges": options["bins"], "edge_count": options["bins"].size}
    if "power" in options:
        shells = power(c.wavenumbers(c.space(space)))
        members |= {"power": shells, "shells": shells.size}
    return members | {"learn_noise": [None, "scale", "each"].index(options.get("learn_noise"))}


@pytest.mark.parametrize(
    ("method", "space", "link", "kind", "options"),
    [
        ("critical", GRID, "identity", "cells", {}),
        ("critical", SPHERE, "identity", "beam", {"mean": 1.0, "smoothness": 1.0}),
        ("critical", GRID, "identity", "counts", {"bins": EDGES, "smoothness": None, "q": 0.01}),
        ("critical", GRID, "exp", "counts", {"smoothness": 1.0}),
        ("critical", GRID, "exp", "beam", {"power": power, "mean": 0.0}),
        ("nonlinear", GRID, "exp", "counts", {}),
        ("nonlinear", GRID, "exp", "beam", {"learn_noise": "scale"}),
        ("nonlinear", SPHERE, "softplus", "cells", {"learn_noise": "each", "bins": EDGES}),
        ("nonlinear", GRID, "identity", "cells", {"power": power, "mean": 1.0}),
    ],
)
def test_the_numbers_are_pythons(method, space, link, kind, options):
    observed, observation = observed_in_both(space, kind)
    drawn = {"exact": False} if method == "critical" else {}
    wanted = getattr(fw, f"{method}_filter")(
        space, observed, link=link, samples=16, seed=4, threads=1, **options, **drawn
    )
    report, members = c.struct("fw_report"), in_c(space, options)
    handle, error = estimate(
        method, space, link, observation, report, samples=16, keep_samples=1, seed=4, **members
    )
    assert wanted.report.converged
    assert not error or error.startswith("FW_UNRELIABLE")
    assert (report.iterations, report.transforms) == (
        wanted.report.iterations,
        wanted.report.transforms,
    )
    first, second = np.empty((2, *space.shape))
    c.call("fw_estimate_field", handle, first, second, first.size)
    assert_allclose([first, second], [wanted.field, wanted.std], rtol=1e-9, atol=1e-12)
    if wanted.latent is not None:
        c.call("fw_estimate_latent", handle, first, second, first.size)
        assert_allclose([first, second], [wanted.latent, wanted.latent_std], rtol=1e-9, atol=1e-12)
    c.call("fw_estimate_draw", handle, 15, first, first.size)
    assert_allclose(first, wanted.samples[15], rtol=1e-9, atol=1e-12)
    if wanted.noise_variance is not None:
        c.call("fw_estimate_noise", handle, 0, first, first.size)
        assert_allclose(first, wanted.noise_variance, rtol=1e-12)
    bins, draws = np.zeros((2, 1), np.uintp)
    c.call("fw_estimate_sizes", handle, bins, draws)
    assert (bins[0], draws[0]) == (0 if wanted.spectrum is None else wanted.spectrum.k.size, 16)
    if count := int(bins[0]):
        k, found, covariance = np.empty(count), np.empty(count), np.empty((count, count))
        c.call("fw_estimate_spectrum", handle, k, found, covariance, count)
        assert_allclose([k, found], [wanted.spectrum.k, wanted.spectrum.power], rtol=1e-12)
        assert_allclose(covariance, wanted.spectrum.log_covariance, rtol=1e-9, atol=1e-12)


def test_a_response_that_is_called_back_gives_pythons_field():
    observed, observation = observed_in_both(GRID, "matrix")
    wanted = fw.nonlinear_filter(GRID, observed, samples=4, seed=1)
    handle, _ = estimate("nonlinear", GRID, "exp", observation, samples=4, seed=1)
    field = np.empty(GRID.shape)
    c.call("fw_estimate_field", handle, field, None, field.size)
    assert np.linalg.norm(field - wanted.field) < 0.1 * np.linalg.norm(wanted.std)


@pytest.mark.parametrize("method", ["critical", "nonlinear"])
def test_too_few_steps_and_a_poor_fit_are_told_and_leave_a_result(method):
    observed, observation = observed_in_both(SPHERE, "cells")
    handle, error = estimate(method, SPHERE, "exp", observation, max_steps=1, keep_samples=1)
    assert error.startswith("FW_NOT_CONVERGED")
    assert "max_steps" in error
    field = np.empty(SPHERE.shape)
    c.call("fw_estimate_draw", handle, 31, field, field.size)
    assert np.isfinite(field).all()
    handle, error = estimate(method, SPHERE, "identity", c.observation(observed.data, 1e-3))
    assert error.startswith("FW_UNRELIABLE")
    fit = c.struct("fw_fit")
    with pytest.raises(c.CallError, match="noise"):
        c.call("fw_estimate_fit", handle, fit)
    assert fit.residual_ratio > 3


@pytest.mark.parametrize(
    ("method", "link", "kind", "members", "words"),
    [
        ("critical", "tanh", "cells", {}, "fw_nonlinear_filter"),
        ("critical", "identity", "cells", {"learn_noise": 1}, "as given"),
        ("critical", "identity", "counts", {"has_mean": 1, "mean": 1.0}, "mean is zero"),
        ("critical", "identity", "cells", {"alpha": 0.5}, "alpha ≥ 1"),
        ("nonlinear", "log", "cells", {}, "softplus"),
        ("nonlinear", "identity", "counts", {}, "never negative"),
        ("nonlinear", "exp", "counts", {"learn_noise": 1}, "a variance for each"),
        ("nonlinear", "exp", "cells", {"learn_noise": 7}, "FW_NOISE_SCALE"),
        ("nonlinear", "exp", "cells", {"mean": 1.0}, "has_mean"),
        ("nonlinear", "exp", "cells", {"smoothness": np.nan}, "smoothness"),
        ("nonlinear", "exp", "cells", {"power": EDGES, "shells": 5}, "power"),
        ("nonlinear", "exp", "cells", {"edges": EDGES[::-1].copy(), "edge_count": 5}, "increase"),
        ("nonlinear", "exp", "cells", {"samples": 2**62}, "memory"),
    ],
)
def test_bad_input_is_named_and_leaves_no_handle(method, link, kind, members, words):
    handle, error = estimate(method, GRID, link, observed_in_both(GRID, kind)[1], **members)
    assert handle == 0
    assert words in error


@pytest.mark.parametrize(
    ("space", "link", "kind", "options"),
    [
        (GRID, "exp", "counts", {}),
        (GRID, "exp", "beam", {"power": power, "bins": EDGES}),
        (GRID, "identity", "cells", {"power": power, "mean": 1.0, "learn_noise": "scale"}),
        (SPHERE, "softplus", "cells", {"learn_noise": "each", "bins": EDGES, "mean": 0.5}),
    ],
)
def test_a_joint_chain_has_pythons_draws(space, link, kind, options):
    observed, observation = observed_in_both(space, kind)
    wanted = fw.joint_sample(space, observed, link, steps=3, warmup=20, seed=4, **options)
    members, handle = in_c(space, options), np.zeros(1, np.uintp)
    bins = {name: members.pop(name) for name in ("edges", "edge_count") if name in members}
    members, bins = (members, bins) if "power" in options else (members | bins, {})
    chain = c.struct("fw_chain", seed=4, number=1, warmup=20, prior_index=1, prior_modes=5, **bins)
    given = c.space(space), link.encode(), *c.observations(observation)
    c.call("fw_joint_create", *given, c.struct("fw_search", **members), chain, None, handle)
    joint, k = int(handle[0]), c.wavenumbers(c.space(space))
    field, shells, noise = np.empty(space.shape), np.empty(k.size), np.empty(1)
    with pytest.raises(c.CallError, match="no draw yet"):
        c.call("fw_joint_parameters", joint, shells, k.size, noise, 1)
    for _ in range(23):
        with contextlib.suppress(c.CallError):  # a divergence in the warm-up
            c.call("fw_joint_step", joint, field, None, field.size, None)
    c.call("fw_joint_parameters", joint, shells, k.size, noise, 1)
    c.call("fw_joint_destroy", joint)
    assert_allclose(field, wanted.samples[-1], rtol=1e-9)
    assert_allclose(noise, wanted.chain.traces.get("noise", np.ones((2, 3, 1)))[1, -1])
    if "power" not in options:
        assert_allclose(shells[-1], wanted.chain.power[1, -1, -1])
    elif "bins" in options:
        assert_allclose(shells[1], power(k[1]) * wanted.chain.amplitude[1, -1, 0])
    else:
        assert_allclose(shells, power(k))

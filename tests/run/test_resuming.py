"""With a path, every method resumes a broken run, extends a finished one, and refuses another."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import fieldwright as fw
import numpy as np
import pytest
from dense import relative_error
from fieldwright.run import checkpoints
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore:The chain has not converged")

GRID, SPHERE = fw.Grid((12, 10), 12.0), fw.Sphere(4, 6)
ARRAYS = ("field", "std", "latent", "latent_std", "samples", "alm", "noise_variance")


def power(k):
    return 1 / (1 + 2 * k**2) ** 2


def counts(space=GRID, **options):
    rates = 60 * np.exp(fw.draw_field(space, power, seed=1))
    return fw.Poisson(np.random.default_rng(1).poisson(rates), 60.0, **options)


def measured(kind=fw.Gaussian, variance=0.05**2, **options):
    data = np.exp(fw.draw_field(GRID, power, seed=1))
    data += np.random.default_rng(1).normal(0, 0.05, GRID.shape)
    data[3, 2:5] = np.nan
    return kind(data, variance, **options)


def steep(rate):
    """Whatever the rate, it has the same mean."""
    return fw.Link(lambda s: 1 + np.tanh(rate * s), lambda s: rate / np.cosh(rate * s) ** 2)


KNOWN, MEASURED = {"power": power}, {"observed": measured()}
RUNS = {
    "wiener": (fw.wiener_filter, KNOWN | {"samples": 5, "pad": 0.5, "bias": lambda k: 1 + k}),
    "wiener on the sphere": (
        fw.wiener_filter,
        KNOWN | {"space": SPHERE, "observed": counts(SPHERE), "samples": 5},
    ),
    "wiener without samples": (fw.wiener_filter, KNOWN | {"samples": 5, "keep_samples": False}),
    "maximum": (fw.poisson_filter, KNOWN | {"samples": 5, "pad": 0.5}),
    "maximum of a link": (
        fw.poisson_filter,
        KNOWN | {"samples": 5, "link": steep(1), "power_of": "log"},
    ),
    "gaussian maximum": (fw.poisson_filter, KNOWN | {"samples": 5, "prior": "gaussian"}),
    "hamiltonian": (fw.poisson_sample, KNOWN | {"steps": 8, "warmup": 20, "chains": 2}),
    "gibbs": (
        fw.gibbs_sample,
        KNOWN
        | {"observed": counts(background=5.0), "steps": 8, "warmup": 6, "bins": 2, "pad": 0.5}
        | {"sample_density": True, "prior": fw.SpectrumPrior(modes=[4, 9]), "thin": 2},
    ),
    "critical": (fw.critical_filter, {"samples": 4}),
    "critical from draws": (fw.critical_filter, {"exact": False, "samples": 8}),
    "lognormal": (fw.critical_filter, MEASURED | {"lognormal": True, "samples": 4}),
    "lognormal from draws": (
        fw.critical_filter,
        MEASURED | {"lognormal": True, "exact": False, "samples": 16},
    ),
    "nonlinear": (fw.nonlinear_filter, {"samples": 8, "bias": 1.2}),
    "power law": (fw.nonlinear_filter, MEASURED | {"samples": 8, "bias": fw.density.PowerLaw(2)}),
    "student": (fw.nonlinear_filter, {"observed": measured(fw.StudentT), "samples": 8}),
    "the paper's": (
        fw.nonlinear_filter,
        MEASURED
        | {"samples": 8, "draws": "linearised", "slope_prior": False}
        | {"learn_noise": "scale", "noise_prior": (2, 0.005)},
    ),
}


def call(name, **changes):
    method, options = RUNS[name]
    usual = {"space": GRID, "observed": counts(), "seed": 3, "threads": 1}
    return method(**usual | options | changes)


def assert_same(result, unbroken):
    # The critical filter's search forgets its history, and comes to the same point by other steps.
    is_critical = result.report.method == "critical_filter"
    assert result.report.converged == unbroken.report.converged
    for name in ARRAYS:
        own, other = getattr(result, name), getattr(unbroken, name)
        assert (own is None) == (other is None), name
        if own is not None and is_critical:
            assert relative_error(own, other) < 20 * unbroken.report.settings["tol"], name
        elif own is not None:
            assert_allclose(own, other, rtol=1e-12, atol=1e-14, err_msg=name)


class Crash(Exception):
    pass


def crash_after(writes, name, path):
    """Every step is saved, and the run dies after so many."""
    written = itertools.count(1)

    def keep(self, record, *, now=False):
        self.write(record())
        if next(written) == writes:
            raise Crash

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(checkpoints.ChainFolder, "keep", keep)
        with pytest.raises(Crash):
            call(name, path=path)


@pytest.mark.parametrize("name", RUNS)
def test_a_run_that_is_broken_again_and_again_ends_as_the_unbroken_one(name, tmp_path):
    path, unbroken = tmp_path / "run.h5", call(name, path=tmp_path / "unbroken.h5")
    for writes in (1, 3, 22) if name == "hamiltonian" else (1, 3):
        crash_after(writes, name, path)
    assert_same(call(name, path=path, seed=None), unbroken)
    assert_same(call(name, path=path), unbroken)  # a finished run
    assert_same(fw.load(path), unbroken)


@pytest.mark.parametrize("name", [name for name in RUNS if "power" in RUNS[name][1]])
def test_a_finished_run_is_extended_also_by_an_executor(name, tmp_path):
    path, length = tmp_path / "run.h5", "steps" if "steps" in RUNS[name][1] else "samples"
    call(name, path=path, **{length: 4 if length == "steps" else 0})
    call(name, path=path, **{length: 4})
    with ThreadPoolExecutor(2) as executor:
        assert_same(call(name, path=path, executor=executor), call(name))
    with pytest.raises(ValueError, match="already"):
        call(name, path=path, **{length: 2})


@pytest.mark.parametrize("name", ["critical", "lognormal", "nonlinear", "student"])
def test_a_search_that_fell_short_goes_on(name, tmp_path):
    with pytest.warns(fw.FieldwrightWarning, match="max_steps"):
        call(name, path=tmp_path / "run.h5", max_steps=1)
    assert_same(call(name, path=tmp_path / "run.h5"), call(name))


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("wiener", {"bias": lambda k: 1 + 2 * k}, "bias"),
        ("wiener", {"pad": 1.0}, "padded space"),
        ("wiener", {"power": lambda k: 2 * power(k)}, "power"),
        ("wiener", {"observed": counts(background=1.0)}, "background"),
        ("wiener", {"observed": counts(response=fw.responses.Beam(GRID, 2))}, "response"),
        ("wiener", MEASURED, "data"),
        ("wiener", {"seed": 4}, "seed"),
        ("maximum", {"power_of": "log"}, "power"),
        ("maximum", {"bias": fw.density.PowerLaw(1.2)}, "bias"),
        ("maximum", {"prior": "gaussian"}, "prior"),
        ("maximum of a link", {"link": steep(2)}, "link"),
        ("hamiltonian", {"warmup": 21}, "warmup"),
        ("hamiltonian", {"bias": fw.Link(np.tanh, lambda x: np.cosh(x) ** -2)}, "bias"),
        ("gibbs", {"prior": fw.SpectrumPrior(modes=[9, 4])}, "prior"),
        ("gibbs", {"observed": counts(background=6.0)}, "background"),
        ("gibbs", {"pad": False}, "padded space"),
        ("critical", {"bias": 2}, "bias"),
        ("critical", {"smoothness": 3}, "prior"),
        ("critical", {"derivative": 1}, "prior"),
        ("critical", {"q": 0.1}, "prior"),
        ("critical", {"lognormal": True}, "link"),
        ("lognormal", KNOWN, "power"),
        ("nonlinear", {"bias": 1}, "bias"),
        ("nonlinear", {"slope_prior": False}, "smoothness"),
        ("nonlinear", {"draws": "linearised"}, "draws"),
        ("student", {"observed": measured(fw.StudentT, dof=5)}, "likelihood"),
        ("student", MEASURED, "likelihood"),
        ("the paper's", {"noise_prior": None}, "noise_prior"),
    ],
)
def test_another_model_is_refused_with_the_difference_named(name, change, words, tmp_path):
    crash_after(1, name, tmp_path / "run.h5")
    with pytest.raises(ValueError, match=f"differs from this one in: .*{words}"):
        call(name, path=tmp_path / "run.h5", **change)


def test_another_method_is_refused(tmp_path):
    call("maximum", path=tmp_path / "run.h5")
    with pytest.raises(ValueError, match="method"):
        call("wiener", path=tmp_path / "run.h5")

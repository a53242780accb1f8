"""An astropy quantity is converted or refused, never stripped of its unit."""

import inspect

import astropy.units as u
import fieldwright as fw
import numpy as np
import pytest
from astropy.table import MaskedColumn
from astropy.utils.masked import Masked
from numpy.testing import assert_allclose

GRID, SPHERE = fw.Grid(12, 12.0), fw.Sphere(2, 3)
DATA = 2 + np.sin(np.arange(12.0))
COUNTS = np.round(10 * DATA)


def power(k):
    return 4 / (1 + k**2)


def filtered(observed):
    return fw.wiener_filter(GRID, observed, power)


@pytest.mark.parametrize("variance", [1.0, np.linspace(1, 2, 12), np.eye(12) + 0.2])
def test_the_variance_takes_the_unit_of_the_data(variance):
    result = filtered(fw.Gaussian(DATA * u.mK, variance * (1000 * u.uK) ** 2))
    assert_allclose(result.field, filtered(fw.Gaussian(DATA, variance)).field, rtol=1e-9)
    assert result.metadata.unit == "mK"


def test_so_does_the_scale_of_student_t():
    assert fw.StudentT(DATA * u.mK, (500 * u.uK) ** 2).variance == pytest.approx(0.25)


def test_masks_and_lists_survive():
    hidden = np.arange(12) == 4
    wanted = filtered(fw.Gaussian(np.where(hidden, np.nan, DATA), 1.0)).field
    mixed = [value * 1000 * u.uK if n else value * u.mK for n, value in enumerate(DATA)]
    mixed[4] = np.nan * u.K
    for data in (Masked(DATA * u.mK, hidden), MaskedColumn(DATA, mask=hidden, unit="mK"), mixed):
        assert_allclose(filtered(fw.Gaussian(data, 1 * u.mK**2)).field, wanted, rtol=1e-9)


def test_angles_on_the_sphere_become_radians():
    field, beam, points = np.arange(48.0), fw.responses.Beam, fw.responses.PointSamples
    assert_allclose(beam(SPHERE, 300 * u.arcmin) @ field, beam(SPHERE, np.radians(5)) @ field)
    angles = np.array([[30.0, 200.0], [100.0, 10.0]])
    assert_allclose(
        points(SPHERE, angles * u.deg) @ field, points(SPHERE, np.radians(angles)) @ field
    )


def test_a_ratio_is_reduced_to_a_number():
    observed = fw.Poisson(COUNTS * u.count, 20)
    wanted = fw.wiener_filter(GRID, observed, power, bias=1.5, pad=0.5)
    result = fw.wiener_filter(GRID, observed, power, bias=150 * u.percent, pad=50 * u.percent)
    assert_allclose(result.field, wanted.field)


def test_direct_measurements_of_one_field_have_one_unit():
    for unit in (u.uK, u.Jy):
        both = [fw.Gaussian(DATA * u.mK, 1 * u.mK**2), fw.Gaussian(DATA * unit, 1 * unit**2)]
        with pytest.raises(ValueError, match="Some data are in mK"):
            filtered(both)


MODEL = {"space": GRID, "observed": fw.Poisson(COUNTS, 20), "bias": 1.2, "pad": 0.5}
KNOWN = MODEL | {"power": power}
SOLVING = {"tol": 1e-3, "max_iterations": 9000, "seed": 1, "threads": 1}
SEARCH = SOLVING | {"smoothness": 1.0, "bins": [0.1, 1, 4], "samples": 4, "max_steps": 99}
MASK = (np.arange(48) % 7 > 0) * 1.0
CALLS = [
    (fw.Grid, {"shape": 12, "box": 3.0, "origin": 1.0}),
    (fw.Sphere, {"nside": 2, "lmax": 3}),
    (fw.Spectrum, {"k": DATA.cumsum(), "power": DATA, "std": DATA, "limits": (1.0, 30.0)}),
    (fw.SpectrumPrior, {"index": 1.0, "modes": [4.0, 5.0], "factor": 9.0}),
    (fw.Poisson, {"counts": COUNTS, "expected": 2.0, "background": 1.0}),
    (fw.StudentT, {"variance": 1.0, "dof": 3.0}, {"data": DATA}),
    (fw.Gaussian, {"variance": np.eye(12)}, {"data": DATA}),
    (fw.density.PowerLaw, {"exponent": 1.2, "amplitude": 1.0}),
    (fw.responses.Beam, {"space": GRID, "fwhm": 2.0, "transfer": power}),
    (fw.responses.Beam, {"space": SPHERE, "fwhm": 0.2, "transfer": np.ones(4)}),
    (fw.responses.Convolution, {"space": GRID, "kernel": np.ones(3)}),
    (fw.responses.PointSamples, {"space": GRID, "positions": DATA}),
    (fw.check_operator, {"operator": np.eye(3)}),
    (lambda response: filtered(fw.Gaussian(DATA, 1, response)), {"response": np.eye(12)}),
    (fw.draw_field, {"space": SPHERE, "power": np.ones(4), "seed": 1}),
    (fw.density.draw_lognormal, {"space": GRID, "power": lambda k: 0.1, "seed": 1}),
    (fw.measure_power, {"space": GRID, "field": DATA, "bins": [0.1, 1, 4]}),
    (fw.density.smooth, {"space": GRID, "field": DATA, "radius": 1.0}),
    (fw.density.correlation, {"estimate": DATA, "truth": COUNTS}),
    (fw.density.euclidean_distance, {"estimate": DATA, "truth": COUNTS}),
    (fw.density.one_point, {"field": DATA, "width": 0.1}),
    (fw.masks.inpaint, {"masked_map": MASK, "mask": MASK, "filling": MASK}),
    (fw.masks.region_errors, {"field": 2 * MASK, "truth": MASK + 1, "mask": MASK}),
    (fw.surveys.count_points, {"space": GRID, "positions": DATA[:, None]}),
    (fw.surveys.grid_points, {"space": GRID, "positions": DATA[:, None]}),
    (
        fw.surveys.eisenstein_hu,
        {"omega_m": 0.3, "omega_b": 0.05, "h": 0.7, "sigma8": 0.8, "n_s": 1},
    ),
    (fw.wiener_filter, KNOWN | SOLVING | {"samples": 2, "sample_tol": 0.1}),
    (fw.poisson_filter, KNOWN | SOLVING | {"bias": power}, {"power_of": "log"}),
    (fw.poisson_sample, KNOWN | {"steps": 4, "warmup": 20, "chains": 1, "samples": 2}),
    (fw.gibbs_sample, KNOWN | SOLVING | {"steps": 4, "bins": 2, "start": 1.0, "thin": 2}),
    (fw.critical_filter, MODEL | SEARCH | {"alpha": 1.0, "q": 0.1, "derivative": 2, "mean": 0.0}),
    (
        fw.nonlinear_filter,
        KNOWN | SEARCH | {"observed": fw.Gaussian(DATA, 1), "mean": 1.0, "noise_prior": (2.0, 1.0)},
        {"learn_noise": "scale"},
    ),
    (
        fw.remove_mask,
        {"mask": MASK, "power": np.ones(4), "noise_variance": 0.1, "lmax": 3},
        {"masked_map": MASK * np.arange(48)},
    ),
]


def each_argument():
    for function, varied, *fixed in CALLS:
        for name, value in varied.items():
            if name not in ("space", "observed"):
                arguments = varied | dict(*fixed)
                yield pytest.param(
                    function, arguments, name, value, id=f"{function.__name__}-{name}"
                )


@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
@pytest.mark.parametrize(("function", "arguments", "name", "value"), list(each_argument()))
def test_a_unit_that_means_nothing_there_is_refused_by_name(function, arguments, name, value):
    assert name in inspect.signature(function).parameters
    given = (lambda k: value(k) * u.kg) if callable(value) else value * u.kg
    with pytest.raises((ValueError, TypeError), match=f"(?s){name}.*kg"):
        function(**arguments | {name: given})

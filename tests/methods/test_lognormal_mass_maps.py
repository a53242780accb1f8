"""Shear behind the exponential, on the mocks of the benchmark."""

import importlib
from pathlib import Path

import fieldwright as fw
import numpy as np
import pytest


@pytest.fixture
def mocks(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("mass_maps")


def test_the_map_beats_kaiser_squires_and_its_bands_cover(mocks):
    found = [mocks.compare(mocks.Mock(0.65, 30, seed), lognormal=True) for seed in range(3)]
    ours, theirs, covered = np.transpose(found)
    assert np.linalg.norm(ours) < 0.85 * np.linalg.norm(theirs)
    assert covered.mean() == pytest.approx(0.68, abs=0.04)


@pytest.mark.parametrize(
    ("method", "options", "known"),
    [
        (fw.nonlinear_filter, {"draws": "perturbed", "samples": 8}, ("power", "mean")),
        (fw.nonlinear_filter, {"samples": 16}, ("power",)),
        (fw.nonlinear_filter, {"samples": 16}, ()),
        (fw.critical_filter, {"lognormal": True, "samples": 16}, ("power", "mean")),
        (fw.critical_filter, {"lognormal": True, "samples": 0, "smoothness": 1.0}, ()),
    ],
)
def test_no_filter_fits_the_noise_with_a_sheet_of_mass(mocks, method, options, known):
    mock = mocks.Mock(0.65, 30, seed=1, cells=32)
    kappa, observed = mock.make()
    prior = {"power": mock.power, "mean": np.log(mocks.SHIFT) - 0.65 / 2}
    given = {name: prior[name] for name in known}
    result = method(observed.response.space, observed, pad=1.0, seed=1, **options, **given)
    seen = np.isfinite(observed.data[0])
    assert result.field[seen].mean() < 3 * mocks.SHIFT
    assert np.std((result.field - kappa)[seen]) < 0.8 * np.std(kappa[seen])


def test_the_most_probable_field_warns_of_its_sheet(mocks):
    mock = mocks.Mock(0.65, 30, seed=1, cells=32)
    observed = mock.make()[1]
    options = {"power_of": "log", "bias": mocks.SHIFT, "pad": 1.0}
    with pytest.warns(fw.FieldwrightWarning, match="sheet"):
        fw.poisson_filter(observed.response.space, observed, mock.power, **options)

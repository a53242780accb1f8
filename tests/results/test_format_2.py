"""Results and checkpoints of format version 2.

Running this file wrote `tests/data/format2`. Never write it again.
"""

import dataclasses
import shutil
import warnings
from pathlib import Path

import fieldwright as fw
import numpy as np
import pytest
from fieldwright.results.metadata import Axis, Metadata

pytestmark = pytest.mark.filterwarnings("ignore:.*converge:fieldwright.FieldwrightWarning")

FOLDER = Path(__file__).parents[1] / "data" / "format2"
GRID, CELLS = fw.Grid(24, 24.0), np.arange(24)
COUNTS = fw.Poisson(12 + np.abs(CELLS - 9) + CELLS**2 * 37 % 11, 22.0)  # exact on any machine
DATA = fw.Gaussian(COUNTS.counts / 16, 0.0625)
POWER = 0.0625
METADATA = Metadata(name="flux", unit="mJy", axes=(Axis("time", "d", "2020-01-02T00:00:00"),))

# For each method: the call, and its options when stored and when taken further.
RUNS = {
    "wiener": (fw.wiener_filter, (COUNTS, POWER), {"samples": 3}, {"samples": 5}),
    "poisson": (fw.poisson_filter, (COUNTS, POWER), {"samples": 3}, {"samples": 5}),
    "hamiltonian": (fw.poisson_sample, (COUNTS, POWER), {"steps": 6}, {"steps": 9}),
    "gibbs": (fw.gibbs_sample, (COUNTS, POWER), {"steps": 6}, {"steps": 9}),
    "critical": (fw.critical_filter, (DATA,), {"max_steps": 4}, {}),
    "nonlinear": (fw.nonlinear_filter, (DATA,), {"max_steps": 2}, {}),
}
FIXED = {
    "hamiltonian": {"warmup": 20},
    "gibbs": {"warmup": 20, "thin": 3, "bins": 3},
    "nonlinear": {"samples": 4},
}


def run(name, folder, *, further=False):
    method, arguments, first, later = RUNS[name]
    options = FIXED.get(name, {}) | (later if further else first)
    return method(GRID, *arguments, seed=3, path=folder and folder / f"{name}.h5", **options)


def misfit():
    """Its noise is far too large, and it knows its unit and dates."""
    result = fw.wiener_filter(GRID, fw.Gaussian(DATA.data, 1e4), POWER, samples=2, seed=3)
    return dataclasses.replace(result, metadata=METADATA)


@pytest.mark.parametrize("ending", ["h5", "fits"])
def test_a_result_opens_with_its_fit_and_metadata(ending):
    stored, expected = fw.load(FOLDER / f"misfit.{ending}"), misfit()
    np.testing.assert_allclose(stored.field, expected.field, rtol=1e-5)
    np.testing.assert_allclose(stored.fit.residuals, (DATA.data - stored.field) / 100, rtol=1e-5)
    assert not stored.fit.ok
    assert stored.fit.p_value < 1e-6
    assert "noise" in stored.fit.cause
    assert (stored.metadata.name, stored.metadata.unit) == ("flux", "mJy")
    assert stored.dates[1] - stored.dates[0] == np.timedelta64(1, "D")


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_and_goes_on(name, tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "data")
    stored = fw.load(folder / f"{name}.h5")
    assert stored.fit.residuals.shape == GRID.shape
    resumed = run(name, folder, further=True)
    if RUNS[name][3]:
        kept = len(stored.samples)
        assert 0 < kept < len(resumed.samples)
        np.testing.assert_array_equal(resumed.samples[:kept], stored.samples)
    else:
        assert resumed.report.converged
        assert (np.abs(resumed.field - run(name, None, further=True).field) < resumed.std).all()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    FOLDER.mkdir()
    for method in RUNS:
        run(method, FOLDER)
    for name in ("misfit.h5", "misfit.fits"):
        misfit().save(FOLDER / name)

"""A polarised result and its checkpoint, in format version 2.

Running this file wrote `tests/data/format2/polarised.*`. Never write them again.
"""

import shutil
import warnings
from pathlib import Path

import fieldwright as fw
import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")

FOLDER = Path(__file__).parents[1] / "data" / "format2"
SPHERE = fw.Sphere(2, 4, "IQU")
DATA = fw.Gaussian((np.arange(144) ** 2 * 37 % 11 - 5).reshape(3, 48) / 4, 0.5)
POWER = {"TT": 0.25, "EE": 0.125, "BB": 0.0625, "TE": 0.0625}


def run(folder, steps):
    options = {"bins": 1, "warmup": 20, "thin": 3, "chains": 1, "seed": 3}
    return fw.gibbs_sample(
        SPHERE, DATA, POWER, steps=steps, path=folder / "polarised.h5", **options
    )


@pytest.mark.parametrize("ending", ["h5", "fits"])
def test_a_result_opens_with_all_components(ending):
    stored = fw.load(FOLDER / f"polarised.{ending}")
    assert stored.space == SPHERE
    assert stored.field.shape == stored.std.shape == (3, 48)
    np.testing.assert_allclose(stored.spectrum["TE"], stored.chain.power[0, :, 3].mean(axis=0))


def test_the_chain_goes_on(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "data")
    stored, resumed = fw.load(folder / "polarised.h5"), run(folder, 9)
    assert resumed.chain.power.shape[1] == 9
    np.testing.assert_array_equal(resumed.chain.power[:, :6], stored.chain.power)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    assert not (FOLDER / "polarised.h5").exists()
    run(FOLDER, 6).save(FOLDER / "polarised.fits")

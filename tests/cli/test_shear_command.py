"""``fieldwright shear``"""

from pathlib import Path

import fieldwright as fw
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from shear_mocks import lumps, separation

CLUSTER = 149.924, 2.521


@pytest.fixture
def cosmos(real_data):
    names = ("ra", "dec", "e1", "e2", "nhweight_int")
    return Table({name: fits.getdata(real_data / f"shear/{name}.fits") for name in names})


def test_cosmos_shows_its_cluster(run, cosmos):
    cosmos.write("cosmos.fits")
    code, printed = run("shear", "cosmos.fits", "--out", "map.fits", "--seed", 1)
    assert code == 0
    assert "warning" not in printed
    assert "north-west" in printed
    ratios, header = fits.getdata("map.fits", "SIGNAL_TO_NOISE", header=True)
    peak = WCS(header).array_index_to_world(*np.unravel_index(ratios.argmax(), ratios.shape))
    assert separation((peak.ra.deg, peak.dec.deg), CLUSTER) < 1 / 60
    assert ratios.max() > 4
    assert Path("map.png").exists()


def test_cosmos_with_e2_reversed_gives_a_warning(run, cosmos):
    cosmos["e2"] *= -1
    cosmos.write("cosmos.fits")
    code, printed = run("shear", "cosmos.fits", "--out", "map.h5", "--samples", 0, "--tol", 0.02)
    assert code == 0
    assert "warning: The sign of e2 seems to be wrong" in printed
    assert "Pass --flip-e2" in printed


@pytest.mark.parametrize(
    "options",
    [
        "--method joint",
        "--method joint --link exp --shift 0.05",
        "--method joint --link exp --power cl.txt",
        "--method gibbs --power cl.txt",
    ],
)
def test_the_samplers_agree_with_the_filter(run, options):
    lumps(count=3000)[0].write("shapes.csv")
    ell = np.geomspace(100, 3e4, 20)
    np.savetxt("cl.txt", np.transpose([ell, 8e-9 / (1 + (ell / 2500) ** 2) ** 2]))
    line = f"shear shapes.csv --pixel 3arcmin --seed 1 --steps 30 --warmup 20 {options} --out r.h5"
    code, printed = run(*line.split())
    assert code in (0, 3), printed
    result, plain = fw.load("r.h5"), fw.applications.shear("shapes.csv", pixel="3arcmin", seed=1)
    assert np.sqrt(np.mean(((result.field - plain.field) / plain.std) ** 2)) < 0.8
    assert set(result.images) == {"signal_to_noise", "b_mode", "galaxies"}
    assert Path("r.h5.chains/traces.png").exists()

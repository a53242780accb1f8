"""The instruments convert astropy quantities or refuse them."""

import fieldwright as fw
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import Angle
from astropy.table import Column, MaskedColumn
from astropy.utils.masked import Masked
from fieldwright.responses import Interferometer, LinesOfSight, ParallelBeam

GRID = fw.Grid((8, 8), 1e-3)
U, V = np.array([[1e3, -2e3, 500], [0, 1e3, 3e3]])


@pytest.mark.parametrize(
    "angles",
    [
        [0, np.pi / 180, np.pi / 60] * units.rad,
        [0, 1, 3] * units.deg,
        Angle(["0h0m", "0h4m", "0h12m"]),
        Column([0, 60, 180], unit="arcmin"),
        [0 * units.rad, 1 * units.deg, 180 * units.arcmin],
    ],
)
def test_angles_become_degrees_and_are_not_questioned(angles):
    assert ParallelBeam(GRID, angles).angles == pytest.approx([0, 1, 3])


def test_baselines_are_ratios_of_lengths_or_inverse_angles():
    ratio = U * 21e-5 * units.km / (21 * units.cm)
    instrument = Interferometer(GRID, ratio, V * np.pi / 180 / units.deg)
    assert np.array([instrument.u, instrument.v]) == pytest.approx(np.array([U, V]))


def test_images_and_visibilities_keep_their_unit():
    instrument, image = Interferometer(GRID, U, V), np.zeros((8, 8))
    image[4, 4] = 2000
    vis = instrument.visibilities(image * units.mJy)
    assert vis.to_value("Jy") == pytest.approx([2, 2, 2])
    wild, mask = vis * [1, 99, 1], [False, True, False]
    for masked in (Masked(wild, mask), MaskedColumn(wild.value, mask=mask, unit="mJy")):
        dirty = instrument.dirty_image(masked, [1, 2, 3] / units.Jy**2)
        assert dirty[4, 4].to_value("Jy") == pytest.approx(2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Interferometer(GRID, U * units.m, V), "u is in m. Give wavelengths"),
        (lambda: Interferometer(GRID, U, Column(V, unit="ns")), "v is in ns"),
        (lambda: Interferometer(GRID, Column(U, unit="klambda"), V), "u is in klambda"),
        (lambda: ParallelBeam(GRID, [0, 90] * units.m), "angles is in m"),
        (lambda: ParallelBeam(GRID, [0, 90 * units.deg]), "one unit"),
        (lambda: LinesOfSight(GRID, [0, 0] * units.pc, [1, 1]), "starts is in pc"),
        (lambda: LinesOfSight(GRID, [0, 0], [[1, 1] * units.pc] * 2), "ends is in pc"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()

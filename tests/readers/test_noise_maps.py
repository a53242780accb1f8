"""The units of sky maps, and what a column of noise holds."""

import healpy
import numpy as np
import pytest
from astropy import units
from fieldwright.readers.maps import read_map
from fieldwright.readers.noise_maps import read_noise_map, to_variance
from fieldwright.readers.sky_units import parse_unit

MICROKELVIN = parse_unit("uK")
SIDE = healpy.nside2resol(2, arcmin=True)


@pytest.mark.parametrize(
    ("text", "unit", "scale"),
    [
        ("K_CMB", "K", "CMB"),
        ("Kcmb", "K", "CMB"),
        ("mK, thermodynamic", "mK", "CMB"),
        ("mK (antenna)", "mK", "RJ"),
        ("uK_RJ", "uK", "RJ"),
        ("MUK", "uK", ""),
        ("microKelvin", "uK", ""),
        ("μK²", "uK2", ""),
        ("nK", "nK", ""),
        ("(K_CMB)^2", "K2", "CMB"),
        ("Kcmb^2", "K2", "CMB"),
        ("uK_CMB**-2", "uK-2", "CMB"),
        ("1/uK^2", "uK-2", ""),
        ("µK⁻²", "uK-2", ""),
        ("uK-arcmin", "uK arcmin", ""),
        ("uK_CMB.amin", "uK arcmin", "CMB"),
        ("MJY/SR", "MJy/sr", ""),
        ("mJy/sr", "mJy/sr", ""),
        ("(MJy/sr)^2", "MJy2/sr2", ""),
        ("K km/s", "K km/s", ""),
        ("counts", "ct", ""),
    ],
)
def test_units_are_read_as_real_files_spell_them(text, unit, scale):
    assert (parse_unit(text).unit, parse_unit(text).scale) == (units.Unit(unit), scale)


def test_units_convert_only_where_they_measure_one_thing():
    assert parse_unit("mK_CMB").factor_to(MICROKELVIN) == pytest.approx(1e3)
    assert parse_unit("mK_CMB").factor_to(parse_unit("uK_RJ")) is None
    assert parse_unit("MJy/sr").factor_to(MICROKELVIN) is None
    assert parse_unit("y_SZ").factor_to(parse_unit("y_SZ")) == 1
    assert parse_unit("unknown") is None


@pytest.mark.parametrize(
    ("name", "unit", "value", "kind"),
    [
        ("T", "", 20, None),
        ("RMS", "mK", 0.02, None),
        ("II_COV", "(K_CMB)^2", 4e-10, None),
        ("I", "uK^2", 400, None),
        ("noise_var", "", 400, None),
        ("SIGMA2", "", 400, None),
        ("IVAR", "", 1 / 400, None),
        ("INV_COV", "", 1 / 400, None),
        ("inverse_variance", "mK^-2", 2500, None),
        ("WEIGHT", "", 1 / 400, None),
        ("DEPTH", "uK arcmin", 20 * SIDE, None),
        ("NOISE", "mK-arcmin", 0.02 * SIDE, None),
        ("DEPTH", "", 20 * SIDE, "depth"),
        ("VARIANCE", "mK", 4e-4, "variance"),
    ],
)
def test_every_measure_of_noise_gives_one_variance(name, unit, value, kind):
    found = to_variance(np.array(value), 2, "It", name=name, unit=unit, kind=kind)
    factor = found.unit.factor_to(MICROKELVIN) if found.unit else 1
    assert found.values * factor**2 == pytest.approx(400)


@pytest.mark.parametrize(
    ("name", "unit", "message"),
    [("IVAR", "uK", "--noise-kind"), ("DEPTH", "", "--noise-kind"), ("T", "km/s", "no unit of")],
)
def test_an_unclear_measure_of_noise_is_refused(name, unit, message):
    with pytest.raises(ValueError, match=message):
        to_variance(np.ones(48), 2, "It", name=name, unit=unit, sky_unit=MICROKELVIN)


@pytest.mark.parametrize(("column", "noise"), [(None, "II_COV"), ("U_STOKES", "UU_COV")])
def test_the_variance_of_a_stokes_parameter_is_found_in_a_planck_map(tmp_path, column, noise):
    names = ["I_STOKES", "Q_STOKES", "U_STOKES", "HITS"]
    names += [f"{pair}_COV" for pair in ("IQ", "II", "IU", "QQ", "QU", "UU")]
    healpy.write_map(tmp_path / "m.fits", np.ones((10, 48)), column_names=names, dtype=np.float32)
    sky = read_map(tmp_path / "m.fits", column=column)
    for path in (None, sky.path):
        assert read_noise_map(path, sky, None).column == noise


def test_a_map_is_not_taken_for_its_own_noise(tmp_path):
    healpy.write_map(tmp_path / "m.fits", np.ones((3, 48)), dtype=np.float32)
    sky = read_map(tmp_path / "m.fits")
    assert read_noise_map(None, sky, None) is None
    with pytest.raises(ValueError, match="--noise-column"):
        read_noise_map(sky.path, sky, None)


def test_the_error_that_is_named_after_the_map_is_preferred(tmp_path):
    names = ["TAU353", "ERR_TAU", "TEMP", "ERR_TEMP"]
    healpy.write_map(tmp_path / "m.fits", np.ones((4, 48)), column_names=names, dtype=np.float32)
    sky = read_map(tmp_path / "m.fits", column="TEMP")
    assert read_noise_map(None, sky, None).column == "ERR_TEMP"

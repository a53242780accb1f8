"""All spectra, from the tables of CAMB, CLASS, Planck and HEALPix."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy.io import fits
from fieldwright.readers.beams import read_beam
from fieldwright.readers.polarised_spectra import read_polarised_power
from hypothesis import given, settings
from hypothesis import strategies as st
from polarised_skies import ELL, SPECTRA

DL = dict(zip(("TT", "EE", "BB", "TE"), SPECTRA * ELL * (ELL + 1) / (2 * np.pi), strict=True))
CLASS = "dimensionless total lensed [l(l+1)/2pi] C_l's\n\n1:l 2:TT 3:EE 4:TE 5:BB 6:phiphi"


def write(path, order, header, factor=1.0):
    columns = [factor * DL.get(name, ELL * 1e-9) for name in order.split()]
    np.savetxt(path, np.column_stack([ELL, *columns])[2:], header=header)
    return path


@pytest.mark.parametrize(
    ("order", "header", "factor"),
    [
        ("TT EE BB TE", "L TT EE BB TE", 1),
        ("TT TE EE BB PP", "L TT TE EE BB PP", 1),
        ("TT EE TE BB PP", CLASS, 2.7255e6**-2),
        ("TT EE BB TE", "[l(l+1)/2pi] C_l's (units: [microK]^2)\n1:l 2:TT 3:EE 4:BB 5:TE", 1),
        ("TE BB EE TT", "in uK^2\nell Dl_ET Dl_BB Dl_EE Dl_TT", 1),
        ("TT EE BB TE", "D_l in uK^2\nL TxT ExE BxB TxE", 1),
    ],
)
def test_the_header_tells_the_order_kind_and_unit(tmp_path, order, header, factor):
    path = write(tmp_path / "cl.txt", order, header, factor)
    whole, alone = (read_polarised_power(path, stokes) for stokes in ("IQU", "QU"))
    np.testing.assert_allclose(whole.values, SPECTRA, rtol=1e-12)
    np.testing.assert_allclose(alone.values, SPECTRA[1:3], rtol=1e-12)
    assert whole.unit == alone.unit == "uK"


@settings(max_examples=12)
@given(st.permutations(list(DL)))
def test_columns_can_be_listed_in_any_order(tmp_path_factory, order):
    path = write(tmp_path_factory.mktemp("cl") / "cl.txt", " ".join(order), "")
    choice = ",".join(str(order.index(name) + 2) for name in DL)
    np.testing.assert_allclose(
        read_polarised_power(path, "IQU", "dl", None, choice).values, SPECTRA
    )


@pytest.mark.parametrize("order", ["TT EE BB TE", "TT TE EE BB PP", "TT EE TE BB"])
def test_without_a_header_te_is_the_column_that_changes_sign(tmp_path, order):
    found = read_polarised_power(write(tmp_path / "cl.txt", order, ""), "IQU", "dl")
    np.testing.assert_allclose(found.values, SPECTRA)
    assert f"TE in column {order.split().index('TE') + 2}" in found.note


@pytest.mark.parametrize(("creator", "last"), [("healpy", [0.1, 0.2]), ("HEALPix", [0.2, 0.1])])
def test_healpy_and_healpix_order_eb_and_tb_differently(tmp_path, creator, last):
    healpy.write_cl(path := tmp_path / "cl.fits", [*SPECTRA, 0.1 * SPECTRA[2], 0.2 * SPECTRA[2]])
    fits.setval(path, "CREATOR", value=creator, ext=1)
    expected = [*SPECTRA, *np.outer(last, SPECTRA[2])]
    np.testing.assert_allclose(read_polarised_power(path, "IQU").values, expected)


def test_each_column_may_have_its_own_kind_and_unit(tmp_path):
    columns = np.column_stack([ELL, DL["EE"], 1e-6 * SPECTRA[2]])
    np.savetxt(path := tmp_path / "cl.txt", columns, header="l Dl_EE[uK2] Cl_BB[mK2]")
    np.testing.assert_allclose(read_polarised_power(path, "QU").values, SPECTRA[1:3])


def test_a_table_without_bb_warns(tmp_path):
    with pytest.warns(fw.FieldwrightWarning, match="no BB"):
        found = read_polarised_power(write(tmp_path / "cl.txt", "TT EE TE", "L TT EE TE"), "IQU")
    np.testing.assert_allclose(found.values, SPECTRA * [[1], [1], [0], [1]])


@pytest.mark.parametrize(
    ("order", "header", "choice", "message"),
    [
        ("TT", "l TT", None, "needs TT, EE, BB, TE"),
        ("TT EE BB", "", None, "--power-column"),
        ("TT EE BB TE", "l TT EE EE TE", None, "several columns of EE"),
        ("TT EE BB TE", "", "2,2,3", "lists the columns"),
        ("TT TE EE BB", "", "2,3,4,5", "negative in column 3"),
        ("TT BB EE TE", "", "2,3,4,5", "TE² exceeds TT × EE at ℓ = 2"),
    ],
)
def test_spectra_that_cannot_be_right_are_refused(tmp_path, order, header, choice, message):
    with pytest.raises(ValueError, match=message):
        read_polarised_power(write(tmp_path / "cl.txt", order, header), "IQU", "dl", None, choice)


def test_planck_s_and_class_s_own_tables_agree(real_data):
    planck, other = (
        read_polarised_power(next(real_data.glob(f"spectra/{name}")), "IQU").values
        for name in ("COM_PowerSpect*", "*cl_lensed.dat")
    )
    first_row = np.array([1016.73, 0.0308827, 1.81847e-6, 2.61753])
    np.testing.assert_allclose(planck[:, 2], first_row * np.pi / 3)
    np.testing.assert_allclose(other[:, 140], planck[:, 140], rtol=0.1)


def test_beams_are_read_as_wmap_and_healpy_write_them(tmp_path):
    beams = healpy.gauss_beam(0.1, 40, pol=True)
    rows = np.column_stack([np.arange(41), beams[:, 0], np.full(41, 1e-3)])
    np.savetxt(tmp_path / "wmap.txt", rows, header="Column 3 is the fractional error.")
    np.save(tmp_path / "healpy.npy", beams)
    healpy.write_cl(tmp_path / "healpy.fits", beams.T[:3])
    for name, column in [("wmap.txt", 0), ("healpy.npy", 1), ("healpy.fits", 1)]:
        np.testing.assert_allclose(read_beam(tmp_path / name, polarised=False)[0], beams[:, 0])
        np.testing.assert_allclose(read_beam(tmp_path / name, polarised=True)[0], beams[:, column])
    np.savetxt(tmp_path / "binned.txt", rows[::5])
    with pytest.raises(ValueError, match="every ℓ once"):
        read_beam(tmp_path / "binned.txt", polarised=False)

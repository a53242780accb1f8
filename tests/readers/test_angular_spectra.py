"""Tables of C_ℓ and D_ℓ."""

import healpy
import numpy as np
import pytest
from fieldwright.readers.angular_spectra import read_angular_power
from fieldwright.readers.sky_units import parse_unit


@pytest.fixture
def text_file(tmp_path):
    def write(text):
        (tmp_path / "file.txt").write_text(text)
        return tmp_path / "file.txt"

    return write


@pytest.mark.parametrize(
    ("header", "kind", "is_dl"),
    [
        ("# ell C_l", None, False),
        ("l,Cl", None, False),
        ("# ell D_ell", None, True),
        ("# l(l+1)C_l/2pi\n# l TT", None, True),
        ("", "dl", True),
        ("# l TT", "cl", False),
    ],
)
def test_dl_is_told_from_cl(text_file, header, kind, is_dl):
    rows = "2 6.0\n3 12.0".replace(" ", "," if "," in header else " ")
    values = read_angular_power(text_file(f"{header}\n{rows}"), kind).values
    np.testing.assert_allclose(values, [0, 0, 2 * np.pi, 2 * np.pi] if is_dl else [0, 0, 6, 12])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# l TT\n2 6\n3 12", "--power-kind"),
        ("# l Cl\n2 6\n4 12", "every ℓ"),
        ("l Cl\n2 -6", "negative"),
    ],
)
def test_an_unclear_angular_spectrum_is_refused(text_file, text, message):
    with pytest.raises(ValueError, match=message):
        read_angular_power(text_file(text))


def test_healpy_spectra_are_read(tmp_path):
    healpy.write_cl(tmp_path / "cl.fits", np.arange(5.0))
    assert read_angular_power(tmp_path / "cl.fits").values.tolist() == [0, 1, 2, 3, 4]


ELL = np.arange(41)
FLAT_CL = np.pad(2000 * np.pi / (ELL * (ELL + 1))[2:], (2, 0))  # D_ℓ = 1000 µK²
CLASS_NAMES = "1:l 2:TT 3:EE 4:BB 5:TE"


def spectrum_file(path, header, power, first):
    columns = [ELL, np.where(ELL < 2, 0, power), *np.ones((3, ELL.size))]
    np.savetxt(path, np.transpose(columns)[first:], header=header)
    return path


@pytest.mark.parametrize(
    ("header", "power", "first", "unit"),
    [
        ("L TT EE BB TE", 1000, 2, None),  # CAMB
        ("L TT EE BB TE", 1000, 0, None),  # CAMB from Python
        ("L TxT TxE ExT ExE", 1000, 2, None),
        ("L TT EE BB TE", 1000 / 2.7255e6**2, 2, "dimensionless"),
        (f"total [l(l+1)/2pi] C_l's (units: [microK]^2)\n{CLASS_NAMES}", 1000, 2, None),
        (f"dimensionless total [l(l+1)/2pi] C_l's\n{CLASS_NAMES}", 1000 / 2.7255e6**2, 2, None),
        ("D_l in uK^2; PP is dimensionless\nl TT EE TE PP", 1000, 2, None),
        ("C_l [muK^2]\nl TT EE BB TE", FLAT_CL, 0, None),
    ],
)
def test_every_convention_gives_one_spectrum(tmp_path, header, power, first, unit):
    table = read_angular_power(spectrum_file(tmp_path / "cl", header, power, first), unit=unit)
    assert table.unit == "uK"
    np.testing.assert_allclose(table.values, FLAT_CL, rtol=1e-12)


@pytest.mark.parametrize(("power", "option"), [(FLAT_CL, "--power-kind"), (1e-9, "--power-unit")])
def test_the_header_of_camb_is_not_trusted_against_the_values(tmp_path, power, option):
    with pytest.raises(ValueError, match=option):
        read_angular_power(spectrum_file(tmp_path / "cl", "L TT EE BB TE", power, 2))


CLASS = "dimensionless total [l(l+1)/2pi] C_l's\n"


@pytest.mark.parametrize("name", ["phiphi", "lens[1]-lens[1]", "dens[2]-dens[2]", "dd"])
def test_the_spectrum_of_a_tracer_is_no_temperature(tmp_path, name):
    np.savetxt(tmp_path / "cl", np.c_[ELL, 0 * ELL + 1e-9][2:], header=f"{CLASS}1:l 2:{name}")
    table = read_angular_power(tmp_path / "cl")
    assert table.unit == "dimensionless"
    np.testing.assert_allclose(table.values, 1e-12 * FLAT_CL)


def test_a_column_is_chosen_and_a_cross_spectrum_refused(tmp_path):
    header = f"{CLASS}1:l 2:lens[1]-lens[2] 3:lens[1]-lens[1] 4:lens[2]-lens[2]"
    np.savetxt(tmp_path / "cl", np.c_[ELL, np.outer(0 * ELL + 1e-9, [1, 2, 3])][2:], header=header)
    with pytest.raises(ValueError, match=r"cross-spectrum.*--power-column"):
        read_angular_power(tmp_path / "cl")
    for choice in ("4", "lens[2]-lens[2]"):
        table = read_angular_power(tmp_path / "cl", choice=choice)
        np.testing.assert_allclose(table.values, 3e-12 * FLAT_CL)


def test_camb_and_class_agree_on_the_lensing_potential_and_on_ee(real_data):
    planck = next(real_data.glob("spectra/COM_*"))
    from_class = real_data / "spectra/explanatory00_cl_lensed.dat"
    for ours, theirs in [("PP", "phiphi"), ("EE", "EE")]:
        one = read_angular_power(planck, choice=ours)
        other = read_angular_power(from_class, choice=theirs)
        assert one.unit == other.unit
        np.testing.assert_allclose(one.values[50:1000], other.values[50:1000], rtol=0.15)


@pytest.mark.parametrize(
    ("written", "unit"),
    [("nK^2", "nK"), ("K_CMB^2 sr", "K"), ("Jy^2/sr", "Jy / sr"), ("MJy2/sr2", "MJy / sr")],
)
def test_the_unit_of_a_column_is_kept(text_file, written, unit):
    table = read_angular_power(text_file(f"l,C_l [{written}]\n2,6\n3,12"))
    assert parse_unit(table.unit) == parse_unit(unit)

"""Tables of P(k)."""

import numpy as np
import pytest
from fieldwright.readers.spectra import read_power


@pytest.fixture
def text_file(tmp_path):
    def write(text):
        (tmp_path / "file.txt").write_text(text)
        return tmp_path / "file.txt"

    return write


def test_a_spectrum_without_h_is_converted(text_file):
    spectrum, _ = read_power(text_file("# k [1/Mpc]  P [Mpc^3]\n0.1 800\n0.2 80"), h=0.5)
    np.testing.assert_allclose([spectrum.k, spectrum.power], [[0.2, 0.4], [100, 10]])


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("# k/h P\n0.2 100\n0.4 10", None),
        ("# k in h/Mpc\n# k P\n0.2 100\n0.4 10", None),
        ("k[h/Mpc] P[Mpc^3]\n0.2 800\n0.4 80", None),
        ("k P[Mpc^3]\n0.1 800\n0.2 80", None),
        ("# wavenumbers are in 1/Mpc\n0.1 800\n0.2 80", None),
        ("0.1 800\n0.2 80", "Mpc"),
    ],
)
def test_power_comes_back_in_h_units(text_file, text, unit):
    spectrum, _ = read_power(text_file(text), h=0.5, unit=unit)
    np.testing.assert_allclose([spectrum.k, spectrum.power], [[0.2, 0.4], [100, 10]])
    with pytest.raises(ValueError, match="Extend the table"):
        spectrum([0.41])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# k/h CDM baryon\n0.1 5 5", "Transfer functions"),
        ("0.1 5 5 5 5 5 5", "Transfer functions"),
        ("k Delta2\n0.1 5", "not converted"),
        ("# pivot at 0.05 1/Mpc, lengths in Mpc/h\n0.1 5", "--power-unit"),
        ("l TT\n2 5", "multipoles"),
    ],
)
def test_what_is_not_plainly_a_power_spectrum_is_refused(text_file, text, message):
    with pytest.raises(ValueError, match=message):
        read_power(text_file(text), h=0.7)


def test_one_of_several_spectra_is_chosen_by_its_own_option(text_file):
    path = text_file("# k/h P(z=0) P(z=1)\n0.1 8 3\n0.2 4 1.5")
    with pytest.raises(ValueError, match="--power-column"):
        read_power(path)
    for choice in ("P(z=1)", "3"):
        assert read_power(path, h=0.7, column=choice)[0].power.tolist() == [3, 1.5]


@pytest.mark.parametrize("header", ["freq psd", "k[Hz] P"])
def test_a_frequency_is_not_taken_for_a_wavenumber(text_file, header):
    with pytest.raises(ValueError, match="k = 2πf"):
        read_power(text_file(f"{header}\n1 5\n2 4"))

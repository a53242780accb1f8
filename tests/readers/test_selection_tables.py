"""Tables of a survey's radial selection."""

import numpy as np
import pytest
from astropy.cosmology import FlatLambdaCDM
from fieldwright.readers.selection import read_selection
from scipy.integrate import cumulative_trapezoid


@pytest.fixture
def text_file(tmp_path):
    def write(text):
        (tmp_path / "file.txt").write_text(text)
        return tmp_path / "file.txt"

    return write


def test_a_selection_without_h_is_converted(text_file):
    (distances, _), _ = read_selection(text_file("r[Mpc] nbar\n0 1\n200 1"), 0.3, h=0.5)
    assert distances.tolist() == [0, 100]


DESI = "#area is 9 square degrees\n#zmid zlow zhigh n(z) Nbin Vol_bin"
BOSS = "# area: 9\n# zcen,zlow,zhigh,nbar,wfkp,shell_vol,total weighted gals"
COSMOS = FlatLambdaCDM(H0=100, Om0=0.3)


def density(z):
    return np.exp(-0.5 * ((z - 0.3) / 0.1) ** 2) + np.exp(-0.5 * ((z - 0.55) / 0.07) ** 2)


def quantities():
    edges = np.linspace(0.14, 0.7, 57)
    z, fine = (edges[1:] + edges[:-1]) / 2, np.linspace(0.14, 0.7, 56 * 20 + 1)
    r, volume = COSMOS.comoving_distance(z).value, np.diff(COSMOS.comoving_volume(edges).value)
    per_z = density(fine) * COSMOS.differential_comoving_volume(fine).value * 4 * np.pi
    counts = np.diff(cumulative_trapezoid(per_z, fine, initial=0)[::20])
    return {
        **{"z": z, "low": edges[:-1], "high": edges[1:], "cz": 299792.458 * z},
        **{"r": r, "mpc": r / 0.7, "kpc": 1000 * r, "nbar": density(z), "mean": counts / volume},
        **{"dndz": per_z[10::20], "dndr": density(z) * r**2, "counts": counts, "volume": volume},
    }


@pytest.mark.parametrize(
    ("header", "columns", "choices"),
    [
        ("z nbar", "z nbar", None),
        ("n(z) redshift", "nbar z", None),
        ("# z dN/dz", "z dndz", None),
        ("zmid dNdz", "z dndz", None),
        ("z N(z)", "z counts", None),
        ("z_min z_max counts", "low high counts", None),
        (DESI, "z low high mean counts volume", None),
        (BOSS, "z low high mean z volume counts", None),
        ("", "z low high mean counts", None),
        ("", "r nbar", None),
        ("cz[km/s] N", "cz counts", None),
        ("r[Mpc] dN/dr", "mpc dndr", None),
        ("distance[kpc/h] dN/dz", "kpc dndz", None),
        ("z N[h^3/Mpc^3]", "z nbar", None),
        ("z n(z)", "z dndz", "dndz=2"),
        ("a b c d", "volume counts high low", "zlow=d,zhigh=c,counts=b"),
    ],
)
def test_one_selection_is_read_however_it_is_tabulated(text_file, header, columns, choices):
    known = quantities()
    rows = np.transpose([known[name] for name in columns.split()])
    text = "\n".join([header, *(" ".join(f"{value:.8g}" for value in row) for row in rows)])
    (distances, values), _ = read_selection(text_file(text + "\n"), 0.3, 0.7, choices)
    ratio = np.interp(known["r"], distances, values)[1:-1] / known["nbar"][1:-1]
    np.testing.assert_allclose(ratio / np.median(ratio), 1, atol=0.01)


def test_empty_bins_stay_empty_and_the_others_keep_their_counts(text_file):
    text = "rlow rhigh counts\n0 10 5\n10 20 9\n20 30 0\n40 50 7\n"
    table, _ = read_selection(text_file(text), 0.3)
    r = np.arange(0.005, 50, 0.01)
    counts = (4 * np.pi * r**2 * np.interp(r, *table) * 0.01).reshape(5, -1).sum(axis=1)
    np.testing.assert_allclose(counts, [5, 9, 0, 0, 7], rtol=0.02, atol=1e-6)


def test_a_column_that_does_not_say_what_it_is_is_assumed_aloud(text_file):
    assert "taken as the number per volume" in read_selection(text_file("z f\n0 1\n1 1"), 0.3)[1]


@pytest.mark.parametrize(
    ("text", "choices", "message"),
    [
        ("z nbar nz\n0 1 1\n1 1 1", None, "--selection-columns"),
        ("z log_n\n0 1\n1 1", None, "--selection-columns"),
        ("zlow nbar\n0 1\n1 1", None, "both edges"),
        ("z nbar\n0 1\n1 1", "mass=2", "--selection-columns cannot use"),
        ("z nbar\n0 1\n1 -1", None, "negative"),
        ("z nbar\n0 1", None, "one row"),
        ("r[kg] nbar\n0 1\n50 1", None, "not a known length"),
        ("zlow zhigh N\n0 .2 1\n.1 .3 1", None, "overlap"),
    ],
)
def test_an_unclear_selection_names_the_remedy(text_file, text, choices, message):
    with pytest.raises(ValueError, match=message):
        read_selection(text_file(text), 0.3, choices=choices)

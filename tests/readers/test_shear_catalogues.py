"""Shape catalogues as the surveys publish them, and tables of the convergence's spectrum."""

import numpy as np
import pytest
from astropy.table import Table
from fieldwright import FieldwrightWarning
from fieldwright.readers.convergence_spectra import read_convergence_power
from fieldwright.readers.shear_catalogues import read_shapes
from numpy.testing import assert_allclose

RNG = np.random.default_rng(0)
RA, DEC = RNG.uniform(-3, 3, 60) % 360, RNG.uniform(-35, -30, 60)
G1, G2 = RNG.normal(0, 0.25, (2, 60))
W, SCATTER = RNG.uniform(1, 15, 60), RNG.normal(0, 1, 60)
SCATTER -= np.average(SCATTER, weights=W)
HSC = "i_hsmshaperegauss_"
C1, C2 = RNG.normal(0, 1e-3, (2, 60))

# Each gives back G1 and G2, with the weights W.
SURVEYS = {
    "plain": {"RA": RA, "Dec": DEC, "g1": G1, "g2": G2, "w": W, "m": 24 + SCATTER},
    "DES metacalibration": {
        **{"ra": RA, "dec": DEC, "psf_e1": G2, "psf_e2": G1, "e_1": 0.7 * G1, "e_2": 0.72 * G2},
        **{"R11": 0.7 + 3 * SCATTER, "R12": SCATTER, "R22": 0.72 - SCATTER, "weight": W},
    },
    "DES im3shape": {
        **{"ra": RA, "dec": DEC, "e1": 0.9 * G1 + C1, "e2": 0.9 * G2 + C2, "c1": C1, "c2": C2},
        **{"m": -0.1 + 0.05 * SCATTER, "weight": W},
    },
    "one response": {
        "ra": RA,
        "dec": DEC,
        "e1": G1 / 2,
        "e2": G2 / 2,
        "w": W,
        "response": 0.5 + SCATTER,
    },
    "KiDS": {
        **{"ALPHA_J2000": RA, "DELTA_J2000": DEC, "PSF_e1": G2, "PSF_e2": G1, "recal_weight": W},
        **{"bias_corrected_e1": G1, "bias_corrected_e2": G2, "SG_FLAG": np.ones(60), "c2": C2},
    },
    "CFHTLenS": {"RAJ2000": RA, "DECJ2000": DEC, "e1": G1, "e2": G2 + C2, "c2": C2, "weight": W},
    "HSC year 3": {
        **{"i_ra": RA, "i_dec": DEC, f"{HSC}derived_weight": W, f"{HSC}derived_rms_e": 0.4 + 0 * W},
        **{f"{HSC}e1": 1.68 * (0.9 * G1 + C1), f"{HSC}derived_shear_bias_c1": C1},
        **{f"{HSC}e2": 1.68 * (0.9 * G2 + C2), f"{HSC}derived_shear_bias_c2": C2},
        f"{HSC}derived_shear_bias_m": -0.1 + 0.1 * SCATTER,
    },
    "HSC year 1": {
        **{"ira": RA, "idec": DEC, "ishape_hsm_regauss_derived_shape_weight": W},
        **{"ishape_hsm_regauss_e1": 1.68 * G1, "ishape_hsm_regauss_e2": 1.68 * G2},
        "ishape_hsm_regauss_derived_rms_e": 0.4 + 0 * W,
    },
}


@pytest.fixture
def read(tmp_path):
    def written(columns, ending="fits", **options):
        Table(columns).write(path := tmp_path / f"shapes.{ending}", overwrite=True)
        return read_shapes(path, **options)

    return written


@pytest.mark.parametrize("ending", ["fits", "csv"])
@pytest.mark.parametrize("survey", SURVEYS)
def test_each_survey_gives_its_calibrated_shear(read, survey, ending):
    shapes = read(SURVEYS[survey], ending)
    assert_allclose([shapes.lon, shapes.lat, shapes.weights], [RA, DEC, W])
    assert_allclose(shapes.shear, G1 + 1j * G2, atol=1e-12)


def test_failed_and_flagged_rows_are_left_out_and_counted(read):
    columns = {name: values.copy() for name, values in SURVEYS["DES im3shape"].items()}
    columns["flags"] = np.where(np.arange(60) < 3, 4, 0)
    columns["m"][:3] = 5  # which must not reach the mean
    columns["e1"][3:6], columns["weight"][6:8] = (-9999, np.nan, 10), (0, -1)
    columns["m"][8], columns["ra"][9], columns["z"] = -99, np.nan, np.arange(60)
    shapes = read(columns, conditions=["z<50"])
    factor = 1 + np.average(columns["m"][10:50], weights=W[10:50])
    assert_allclose(shapes.shear, 0.9 * (G1 + 1j * G2)[10:50] / factor)
    for loss in (
        "10 by --where",
        "3 flagged",
        "3 without an e",
        "2 without a positive w",
        "1 without m",
    ):
        assert loss in shapes.note


def test_columns_can_be_chosen_and_refused(read):
    columns = SURVEYS["DES im3shape"] | {"flag": np.ones(60)}
    with pytest.raises(ValueError, match="flag=none"):
        read(columns)
    assert read(columns, conditions=["flag==1"]).lon.size == 60
    shapes = read(columns, choices="e1=e2,e2=3,flag=none,m=none,c1=none,weight=none")
    assert_allclose(shapes.shear, columns["e2"] + 1j * columns["e1"])
    assert (shapes.weights == 1).all()
    with pytest.raises(ValueError, match="cannot be m"):
        read(SURVEYS["plain"], choices="m=m")
    with pytest.raises(ValueError, match="not recognised"):
        read({"ra": RA, "dec": DEC, "psf_e1": G1, "psf_e2": G2})
    with pytest.warns(FieldwrightWarning, match="60% of the rows"):
        read(columns | {"flag": np.arange(60) < 36})


def test_columns_of_doubtful_meaning_are_pointed_out(read):
    columns = SURVEYS["plain"] | {"R": np.full(60, 0.5), "MASK": np.arange(60)}
    note = read(columns).note
    assert "--columns r11=R" in note
    assert "--where 'MASK==0'" in note
    assert_allclose(read(columns, choices="r11=R").shear, 2 * (G1 + 1j * G2))


def test_other_frames_stay_as_they_are(read):
    shapes = read({"glon": RA, "glat": DEC, "e1": G1, "e2": G2})
    assert shapes.frame == "galactic"
    assert_allclose(shapes.lon, RA)


ELL = np.geomspace(10, 1e4, 13)
CL = 1e-7 / ELL
DL = ELL * (ELL + 1) * CL / (2 * np.pi)


@pytest.mark.parametrize(
    ("header", "columns", "options"),
    [
        ("", [ELL, CL], (None, None)),
        ("ell D_ell", [ELL, DL], (None, None)),
        ("", [ELL, DL], ("dl", None)),
        ("ell cl_gg cl_kk", [ELL, DL, CL], (None, None)),
        ("L TxT W1xW1", [ELL, CL, DL], ("dl", "W1xW1")),
    ],
)
def test_a_spectrum_needs_only_some_multipoles(tmp_path, header, columns, options):
    np.savetxt(path := tmp_path / "cl.txt", np.transpose(columns), header=header)
    assert read_convergence_power(path, *options)[0](500.0) == pytest.approx(2e-10)


@pytest.mark.parametrize(
    ("header", "choice", "message"),
    [
        ("L TT PP", None, "power-column"),
        ("L TT PP", "PP", "potential"),
        ("L TxT W1xW1", "W1xW1", "power-kind"),
        ("k P other", None, "P\\(k\\)"),
    ],
)
def test_other_spectra_are_refused(tmp_path, header, choice, message):
    np.savetxt(path := tmp_path / "cl.txt", np.transpose([ELL, CL, DL]), header=header)
    with pytest.raises(ValueError, match=message):
        read_convergence_power(path, None, choice)

"""Which columns of a table are coordinates, values and errors."""

import fieldwright as fw
import numpy as np
import pytest
from fieldwright.readers.arrays import read_samples
from fieldwright.readers.samples import noise_name

RNG = np.random.default_rng(1)
T, (X, Y, Z) = np.sort(RNG.uniform(0, 60, 200)), RNG.uniform(0, 60, (3, 200))
COLUMNS = {
    "t": T,
    "x": X,
    "y": Y,
    "z": Z,
    "v": 2 + np.sin(T / 8) * np.cos(Y / 9),
    "n": np.arange(200),
}
COLUMNS |= {"e": RNG.uniform(0.1, 0.2, 200), "o": RNG.normal(size=200), "c": np.ones(200)}


def table(folder, header, contents):
    rows = np.transpose([COLUMNS[key] for key in contents])
    np.savetxt(folder / "t.csv", rows, delimiter=",", header=header, comments="")
    return folder / "t.csv"


@pytest.mark.parametrize(
    ("header", "contents", "choices", "coordinates"),
    [
        ("x,y,value", "xyv", None, "xy"),
        ("x,y,z", "xyv", None, "xy"),
        ("x,y,z,err", "xyve", None, "xy"),
        ("temp_err,Y,id,temp,X", "eynvx", None, "xy"),
        ("x,y,z,density", "xyzv", None, "xyz"),
        ("x,z,value", "xzv", None, "xz"),
        ("northing,easting,depth", "yxv", None, "xy"),
        ("dec,ra,signal", "yxv", None, "xy"),
        ("", "vyxe", "x=3,y=2,value=1,error=4", "xy"),
        ("a,b,c", "xyv", "value=c,y=b,x=a", "xy"),
        ("x,y", "xv", None, "x"),
        ("x,y,dy", "xve", None, "x"),
        ("x,y,xerr,yerr", "xvoe", None, "x"),
        ("t,y,airmass", "tvo", None, "t"),
        ("time,x", "tv", None, "t"),
        ("day,weight", "tv", None, "t"),
        ("", "tve", None, "t"),
        ("flux,ivar,wavelength", "vet", None, "t"),
        ("bjd,rv,rv_err,fwhm", "tveo", None, "t"),
        ("mjd,ra,dec,mag,magerr", "txyve", None, "t"),
        ("time,lon,lat,temp", "tccv", None, "t"),
        ("time,time_err,sap_flux,sap_flux_err,pdcsap_flux,pdcsap_flux_err", "tcocve", None, "t"),
    ],
)
def test_columns_get_their_roles(tmp_path, header, contents, choices, coordinates):
    samples = read_samples(table(tmp_path, header, contents), choices, with_noise=True)
    places = samples.points.T if samples.times is None else [samples.times]
    np.testing.assert_array_equal(places, [COLUMNS[key] for key in coordinates])
    np.testing.assert_array_equal(samples.values, COLUMNS["v"])
    errors = COLUMNS["e"] if "e" in contents else None
    np.testing.assert_array_equal(samples.noise and samples.noise.values, errors)


@pytest.mark.parametrize(
    ("header", "contents"),
    [
        ("", "xyv"),
        ("", "tyv"),  # points sorted by x
        ("", "tyo"),
        ("", "xyzv"),
        ("a,b,c", "xyv"),
        ("a,b,value", "xyv"),
        ("a,b,c,d", "xyzv"),
        ("x,y,a,b", "xyvo"),
        ("x,depth,value", "xyv"),
        ("ra,dec,z", "xyv"),
        ("time,x,y,value", "txyv"),
        ("day,temp,humidity", "tve"),
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, header, contents):
    with pytest.raises(ValueError, match="--columns x=…,y=…,value=…"):
        read_samples(table(tmp_path, header, contents))


def test_one_of_several_errors_must_be_chosen(tmp_path):
    path = table(tmp_path, "time,flux,stat_err,sys_err", "tvec")
    with pytest.raises(ValueError, match="--noise-column"):
        read_samples(path, with_noise=True)
    assert (read_samples(path, noise_column="sys_err").noise.values == 1).all()


def test_mixed_bands_and_narrow_images_are_questioned(tmp_path):
    (tmp_path / "a.csv").write_text("mjd,mag,band\n1,5,g\n2,6,r\n")
    with pytest.warns(fw.FieldwrightWarning, match=r"several values \(g, r\)"):
        read_samples(tmp_path / "a.csv")
    with pytest.warns(fw.FieldwrightWarning, match="taken as an image"):
        read_samples(table(tmp_path, "", "xyzt"))


def test_a_name_tells_the_measure_of_noise():
    names = {
        "sigma": "ERR e_Vmag flux_error RMS dy StdDevUncertainty UNCERT sigma_flux fluxErr",
        "variance": "VAR variance FLUX_VAR sigma2 sigma^2 STAT VarianceUncertainty",
        "ivar": "IVAR INVVAR WHT weight flux_ivar inv_var InverseVariance",
        None: "SCI signal variable terrain wavelength PRIMARY height",
    }
    for kind, listed in names.items():
        assert {name: (noise_name(name) or [None])[0] for name in listed.split()} == dict.fromkeys(
            listed.split(), kind
        )

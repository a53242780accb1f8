"""Catalogues in every format and convention."""

import re

import fieldwright as fw
import h5py
import numpy as np
import pytest
from astropy.coordinates import FK4, FK5, Angle, SkyCoord
from astropy.table import Table
from fieldwright.readers.catalogues import read_catalogue
from fieldwright.readers.positions import read_positions
from hypothesis import given, settings
from hypothesis import strategies as st


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, **options):
        (tmp_path / "file.txt").write_text(text, encoding="utf-8")
        return read_catalogue(tmp_path / "file.txt", **options)

    return write_and_read


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id RAJ2000 DEJ2000 z\n7 194.953 27.981 0.02", {}),
        ("ra dec z redshift\n194.953 27.981 17.1 0.02", {}),
        ("Dec,RA,cz\n27.981,194.953,5995.849", {}),
        ("ra dec cz[m/s]\n194.953 27.981 5995849", {}),
        ("ra_rad dec_rad z\n3.4025717 0.4883606 0.02", {}),
        ("ra[rad] dec[deg] z\n3.4025717 27.981 0.02", {}),
        ("ra[h] dec z\n12.99687 27.981 0.02", {}),
        ("ra dec z\n12.99687 27.981 0.02", {"unit": "hours"}),
        ("glon glat z\n58.079 87.958 0.02", {}),
        ("RA(B1950) Dec(B1950) z\n194.3482 28.2506 0.02", {}),
        ("ra dec z[km/s]\n194.953 27.981 5995.849", {}),
        ("ra dec cz[M/S]\n194.953 27.981 5995849", {}),
        ("ra dec cz[10+3km/s]\n194.953 27.981 5.995849", {}),
        ("ra dec z[mag] cz\n194.953 27.981 1.5 5995.849", {}),
        ("glon glat z\n58:04:44 87:57:29 0.02", {}),
        ("0.02 3.4025717 0.4883606", {"choices": "lon=2,lat=3,z=1", "unit": "radians"}),
        ("p q s\n58.079 87.958 5995.849", {"choices": "lon=p,lat=Q,cz=s", "frame": "galactic"}),
        ("ra dec z\n12:59:48.7 +27:58:52 0.02", {}),
        ("ra dec z\n12h59m48.7s +27d58m52s 0.02", {}),
        ("ra,dec,z\n12ʰ59ᵐ48.7ˢ,27°58′52″,0.02", {}),
        ("ra,dec,z\n194d57m11s,27°58'52\",0.02", {}),
        ("ra,dec,z\n12 59 48.7,+27 58 52,0.02", {}),
        ("ra;dec;z\n12:59:48,7;27:58,87;0,02", {}),
        ("ra dec z\n194:57:11 +27:58:52 0.02", {"unit": "degrees"}),
        ("12 59 48.7 +27 58 52 0.02", {"choices": "lon=1:2:3,lat=4:5:6,z=7"}),
        ("RAh RAm RAs DE- DEd DEm DEs z\n12 59 48.7 + 27 58 52 0.02", {}),
        ("_RAJ2000|RAJ2000|DEJ2000|z\n194.953|12 59 48.7|+27 58 52|0.02", {}),
    ],
)
def test_coma_is_found_however_it_is_written(read, text, options):
    rows = read(text, **options)
    np.testing.assert_allclose([rows.ra, rows.dec], [[194.953], [27.981]], atol=2e-3)
    np.testing.assert_allclose(rows.redshift, [0.02], rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        ("ra dec z\n01:00:00 -00:30:00 0.1", None),
        ("1 0 0 -00 30 0 0.1", "lon=1:2:3,lat=4:5:6,z=7"),
        ("1;0;0;-00;30;0;0,1", "lon=1:2:3,lat=4:5:6,z=7"),
        ("RAh,RAm,RAs,DE-,DEd,DEm,DEs,z\n1,0,0,-,0,30,0,0.1", None),
    ],
)
def test_half_a_degree_south_keeps_its_sign(read, text, choices):
    rows = read(text, choices=choices)
    assert (rows.ra[0], rows.dec[0]) == (15, -0.5)


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.floats(0, 359.9), st.floats(-90, 90) | st.floats(-1, 1)), min_size=1),
    st.sampled_from([":", " ", "fromunit"]),
    st.booleans(),
)
def test_the_angles_that_astropy_writes_come_back(tmp_path_factory, places, marks, pad):
    ra, dec = Angle(np.array(places), "deg").T
    style = {"sep": marks, "pad": pad, "precision": 5}
    columns = {"ra": ra.to_string("hourangle", **style), "dec": dec.to_string(**style)}
    path = tmp_path_factory.mktemp("angles") / "a.csv"
    Table(columns | {"z": np.ones(len(places))}).write(path)
    rows = read_catalogue(path)
    np.testing.assert_allclose(np.transpose([rows.ra, rows.dec]), places, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("10 20 0.1", {}, "--columns"),
        ("10 20 0.1", {"choices": "lon=0,lat=1,z=2"}, "count from 1"),
        ("10 20 0.1", {"choices": "lon=1,lat=1,z=3"}, "twice"),
        ("ra dec z\n10 20 6000", {}, "cz="),
        ("ra dec cz\n10 20 0.1", {}, "z="),
        ("ra dec V\n100 20 15.2", {}, "implausible for cz"),
        ("ra dec z[Mpc]\n100 20 0.5", {}, "unit of z"),
        ("ra dec z Z\n100 20 0.1 0.02", {}, "by its number"),
        ("ra dec z\n100 200 0.1", {}, "within ±90"),
        ("ra b z\n10 20 0.1", {"choices": "lon=ra,lat=b"}, "Galactic"),
        ("ra[kpc] dec z\n100 20 0.1", {}, "not an angle"),
        ("ra dec z\n194:57:11 27:58:52 0.1", {}, "--degrees"),
        ("ra dec z\n1:00:00 2:00:00 0.1\n15.5 2:00:00 0.1", {}, "line 3: '15.5'"),
        ("ra dec z\n1:00:00 2:00:00 0.1\n1:75:00 2:00:00 0.1", {}, "line 3: '1:75:00'"),
        ("ra dec z\n1h00m 2:00 0.1\n1°00′ 2:00 0.1", {}, "mixes hours and degrees"),
        ("1 70 2 3 0.1", {"choices": "lon=1:2,lat=3:4,z=5"}, "from 0 to 60"),
        ("ra dec z w\n100 20 0.1 -1", {"choices": "weight=w"}, "line 2: the weight"),
        ("ra dec z\n10 20 0.1", {"conditions": ["z"]}, "--where"),
        ("ra dec z\n10 20 0.1", {"conditions": ["z<red"]}, "--where"),
        ("ra dec z\n10 20 0.1", {"conditions": ["z>1"]}, "No row"),
    ],
)
def test_an_unclear_catalogue_names_the_remedy(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(("ra", "option"), [(3.4, "--radians"), (13.0, "--hours")])
def test_angles_that_look_like_another_unit_are_flagged(read, ra, option):
    with pytest.warns(fw.FieldwrightWarning, match=option):
        read(f"ra dec z\n{ra} 0.5 0.02")
    assert read(f"ra dec z\n{ra} 0.5 0.02", unit="degrees").ra[0] == ra


@pytest.mark.parametrize(
    ("conditions", "kept"),
    [
        (["K <= 11.3"], [101, 102]),
        (["9<K<=12"], [102, 103]),
        (["K!=9"], [102, 103]),
        (["class==GALAXY"], [101, 103]),
        (["class != 'QSO'"], [101, 103]),
        (["good==true", "K>10"], [102]),
    ],
)
@pytest.mark.parametrize("name", ["a.csv", "a.ecsv", "a.fits", "a.xml", "a.hdf5"])
def test_rows_are_filtered_alike_in_every_format(tmp_path, name, conditions, kept):
    table = Table({"ra": [101.0, 102, 103, 104], "dec": [0.0] * 4, "z": [0.1] * 4})
    table["K"] = np.array([9, 11.3, 12, np.nan], float if name == "a.csv" else np.float32)
    table["class"] = np.array(["GALAXY", "QSO", "GALAXY", ""], bytes)
    table["good"] = [True, True, False, True]
    styles = {"a.xml": {"format": "votable"}, "a.hdf5": {"path": "table"}}
    table.write(tmp_path / name, **styles.get(name, {}))
    rows = read_catalogue(tmp_path / name, conditions=conditions)
    assert (rows.ra.tolist(), rows.filtered_out) == (kept, 4 - len(kept))


@pytest.mark.parametrize("name", ["a.ecsv", "a.fits"])
def test_a_column_of_sky_coordinates_is_read(tmp_path, name):
    Table({"coord": SkyCoord([100], [-20], unit="deg"), "z": [0.1]}).write(tmp_path / name)
    rows = read_catalogue(tmp_path / name)
    assert (rows.ra[0], rows.dec[0]) == (100, -20)


def test_hdf5_groups_hold_a_dataset_for_each_column(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.update({"sky/RA": [np.pi, 1], "sky/DEC": [0.0, 0], "sky/Z": [0.1, 0.2], "sky/n": 2})
        file["sky/RA"].attrs["units"] = "rad"
        file.update({"box/Coordinates": [[1.0, 2, 3], [4, 5, 6]], "box/Mass": [1.0, 2]})
    with pytest.raises(ValueError, match=r"/box.*/sky.*--table"):
        read_catalogue(path)
    assert read_catalogue(path, part="sky").ra[0] == 180
    points = read_positions(path, part="box", choices="weight=mass", conditions=["Mass>1"])
    assert (points.positions.tolist(), points.weights.tolist()) == ([[4, 5, 6]], [2])
    assert read_positions(path, part="box/Coordinates").positions.tolist() == [[1, 2, 3], [4, 5, 6]]


def test_blank_redshifts_stay_and_weights_are_used_on_request(read):
    text = "ra,dec,z,WEIGHT\n100,0,,2\n101,0,-0.001,3\n102,0,0.1,\n"
    rows = read(text)
    np.testing.assert_array_equal(rows.redshift, [np.nan, -0.001, 0.1])
    assert rows.weights is None
    assert "weight=WEIGHT" in rows.note
    np.testing.assert_array_equal(read(text, choices="weight=weight").weights, [2, 3, np.nan])


@pytest.mark.parametrize(
    ("names", "cards", "frame"),
    [
        (("RA", "DEC"), {"RADESYS": "FK4"}, FK4()),
        (("RA", "DEC"), {"EQUINOX": 1950.0}, FK4()),
        (("RA", "DEC"), {"RADESYS": "FK5", "EQUINOX": 1975.0}, FK5(equinox="J1975")),
        (("RAJ2000", "DEJ2000"), {"EQUINOX": 1950.0}, "icrs"),
        (("RA", "DEC"), {"COORDSYS": "G"}, "icrs"),
        (("LON", "LAT"), {"COORDSYS": "G"}, "galactic"),
        (("LON", "LAT"), {"COORDSYS": "ECLIPTIC"}, "barycentricmeanecliptic"),
        (("LON", "LAT"), {"COORDSYS": "C"}, "icrs"),
    ],
)
def test_the_frame_in_a_header_is_honoured(tmp_path, names, cards, frame):
    place = SkyCoord([194.953], [27.981], unit="deg").transform_to(frame).spherical
    table = Table([place.lon.deg, place.lat.deg, [0.02]], names=[*names, "Z"], meta=cards)
    table.write(tmp_path / "a.fits")
    rows = read_catalogue(tmp_path / "a.fits")
    np.testing.assert_allclose([rows.ra[0], rows.dec[0]], [194.953, 27.981], atol=2e-4)


@pytest.mark.parametrize("name", ["a.ecsv", "a.fits"])
@pytest.mark.parametrize(
    "frame", [FK4(), FK5(equinox="J1975"), FK5(), "supergalactic", "barycentricmeanecliptic"]
)
def test_a_column_of_sky_coordinates_keeps_its_frame(tmp_path, name, frame):
    place = SkyCoord([100], [-20], unit="deg").transform_to(frame)
    Table({"place": place, "z": [0.1]}).write(tmp_path / name)
    rows = read_catalogue(tmp_path / name)
    np.testing.assert_allclose([rows.ra[0], rows.dec[0]], [100, -20], atol=2e-4)


def test_what_a_catalogue_leaves_open_is_said(read):
    with pytest.warns(fw.FieldwrightWarning, match="taken as equatorial. Pass --frame"):
        assert read("lon lat z\n100 20 0.1").ra[0] == 100
    assert "heliocentric" in read("ra dec Vh\n100 20 3000").note


def test_nines_are_missing_only_where_they_stand_apart(read):
    rows = read(
        "ra dec cz\n99 20 9999\n99 -99 9999\n120 10 99999\n50 5 99999\n60 5 20000\n70 5 800"
    )
    np.testing.assert_array_equal(rows.ra, [99, 99, 120, 50, 60, 70])
    np.testing.assert_array_equal(np.isnan(rows.dec), [0, 1, 0, 0, 0, 0])
    np.testing.assert_array_equal(np.isnan(rows.redshift), [0, 0, 1, 1, 0, 0])
    assert "99999 is taken to mark a missing value" in rows.note


def test_the_options_that_a_note_gives_do_what_it_says(read):
    text = "ra dec z WEIGHT_FKP WEIGHT_SYSTOT is_fake Cln.\n100 0 .1 .2 2 0 1\n101 0 .1 .2 3 1 0\n"
    note = read(text + "102 0 .1 .2 4 0 0").note
    conditions, choices = re.findall("--where '(.*?)'", note), re.search(r"weight=\w+", note)[0]
    rows = read(text + "102 0 .1 .2 4 0 0", conditions=conditions, choices=choices)
    assert (rows.ra.tolist(), rows.weights.tolist()) == ([102], [4])
    assert "artificial" not in rows.note
    with pytest.warns(fw.FieldwrightWarning, match="FKP"):
        read(text, choices="weight=WEIGHT_FKP")


def test_rows_whose_two_positions_differ_are_flagged(read):
    coma = "194.953 27.981 58.079 87.958 0.02\n"
    with pytest.warns(fw.FieldwrightWarning, match="25.0% of the rows, first in .*line 5"):
        read("ra dec l b z\n" + 3 * coma + "194.953 27.981 58 2 0.02")


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("Mpc/h", 1),
        ("h^-1 Mpc", 1),
        ("ckpc/h", 1e-3),
        ("Mpc", 0.7),
        ("Gpc", 700),
        ("lyr", 2.1462e-7),
    ],
)
def test_positions_are_converted_to_mpc_over_h(tmp_path, unit, factor):
    (path := tmp_path / "a.csv").write_text(f"z [{unit}],y,x [{unit}]\n3,2,1\n")
    positions = read_positions(path, h=0.7).positions
    np.testing.assert_allclose(positions, factor * np.array([[1, 2, 3]]), rtol=1e-4)

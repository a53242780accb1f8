"""The stations, times and scans of visibilities."""

import numpy as np
import pytest
from fieldwright.readers.visibilities import read_visibilities
from test_visibility_files import M87, products, table, write_uvfits

JD = 2457854.5  # 2017-04-11, 0 h


def pairs(data):
    return ["-".join(data.station_names[end] for end in pair) for pair in data.stations]


def antenna_table(version, **names):
    hdu = table("AIPS AN", ANNAME=[name.encode() for name in names], NOSTA=list(names.values()))
    hdu.ver = version
    return hdu


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({"BASELINE": [258, 513, 515]}, ["A-B", "B-A", "B-3"]),
        ({"BASELINE": [258, 258.01, 515]}, ["A-B", "X:2-Y:2", "B-3"]),
        ({"BASELINE": np.add(65536, [2048 + 300, 300 * 2048 + 2, 2050])}, ["A-Z", "Z-B", "A-B"]),
        (
            {"ANTENNA1": [300, 1, 1], "ANTENNA2": [1, 2, 2], "SUBARRAY": [1, 1, 2]},
            ["Z-A", "A-B", "X:2-Y:2"],
        ),
    ],
)
def test_stations_come_from_either_code_and_their_subarrays_table(tmp_path, parameters, expected):
    tables = [antenna_table(1, B=2, A=1, Z=300), antenna_table(2, X=1, Y=2)]
    path = write_uvfits(tmp_path / "a", products(1, 2), parameters=parameters, tables=tables)
    assert pairs(read_visibilities(path)) == np.repeat(expected, 2).tolist()


@pytest.mark.parametrize(
    ("parameters", "cards"),
    [
        ({"DATE": [0.25, 0.5, 1.25]}, {"PZERO5": JD}),
        ({"DATE": [JD, JD, JD + 1], "_DATE": [0.25, 0.5, 0.25]}, {}),
        ({"DATE": [JD, JD, JD + 1], "DATE ": [0.25, 0.5, 0.25]}, {"DATE-OBS": "2017-04-11"}),
        ({"DATE": [0.25, 0.5, 1.25]}, {"DATE-OBS": "2017-04-11T06:00:00"}),
    ],
)
def test_times_count_from_the_day_and_find_their_scans(tmp_path, parameters, cards):
    index = table("AIPS NX", TIME=[0.375, 1.25], TIME_INTERVAL=[0.25, 0.01])
    options = {"parameters": parameters, **cards}
    data = read_visibilities(write_uvfits(tmp_path / "a", products(), tables=[index], **options))
    assert (data.date, data.scans.tolist()) == ("2017-04-11", [1, 1, 2])
    assert data.times == pytest.approx([21600, 43200, 108000], abs=1e-3)
    index.data["TIME"][1] = 2  # of other data
    path = write_uvfits(tmp_path / "a", products(), tables=[index], **options)
    assert read_visibilities(path).scans is None


def read_text(tmp_path, names, *rows, choices=None):
    lines = [f"u,v,re,im,sigma,{names}", *(f"1,2,3,4,5,{row}" for row in rows)]
    (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
    return read_visibilities(tmp_path / "a.csv", choices=choices)


@pytest.mark.parametrize(
    ("name", "cells", "date"),
    [
        ("time(UTC)", (6, 12), None),
        ("time", (21600, 43200), None),
        ("time_min", (360, 720), None),
        ("Time [d]", (0.25, 0.5), None),
        ("UT", ("06:00:00", "12:00:00"), None),
        ("MJD", (57854.25, 57854.5), "2017-04-11"),
        ("time", (JD + 0.25, JD + 0.5), "2017-04-11"),
        ("TIME", (57854.25 * 86400, 57854.5 * 86400), "2017-04-11"),
        ("time", ("2017-04-11T06:00:00", "2017-04-11T12:00:00"), "2017-04-11"),
    ],
)
def test_a_tables_times_in_their_usual_spellings(tmp_path, name, cells, date):
    data = read_text(tmp_path, name, *cells)
    assert (data.times, data.date) == (pytest.approx([21600, 43200]), date)


@pytest.mark.parametrize(
    ("names", "rows", "choices"),
    [
        ("T1,T2,scan", ("2,10,4", "10,1,7", "1,1,7"), None),
        ("baseline,SCAN_NUMBER", ("02-10,4", "10&1,7"), None),
        ("baseline,scan", ("522,4", "2561,7"), None),
        ("p,q,r", ("2.0,10.0,4", "10,1,7"), "station1=p,station2=q,scan=r"),
    ],
)
def test_a_tables_stations_in_their_usual_spellings(tmp_path, names, rows, choices):
    data = read_text(tmp_path, names, *rows, choices=choices)
    assert (pairs(data), data.station_names) == (["2-10", "10-1"], ("1", "2", "10"))
    assert data.scans.tolist() == [4, 7]


def test_a_station_is_one_in_any_case(tmp_path):
    assert pairs(read_text(tmp_path, "T1,T2", "AA,Pv", "ＡＡ,LM", "LM,aa")) == [
        "AA-Pv",
        "AA-LM",
        "LM-AA",
    ]


def test_columns_that_cannot_be_used_stop_only_those_who_name_them(tmp_path):
    rows = "ant1,ant2,time", "A,B,early", "A,,late"
    data = read_text(tmp_path, *rows)
    assert (data.stations, data.times, data.u.size) == (None, None, 2)
    assert "The stations are not read" in data.note
    with pytest.raises(ValueError, match=r"line 3.*blank"):
        read_text(tmp_path, *rows, choices="station2=ant2")


@pytest.mark.parametrize(("name", "counts"), [("radio/3C279APR13.UVP", (9, 9)), (M87, (6, 22))])
def test_real_baselines_are_as_long_as_their_stations_are_apart(real_data, name, counts):
    data = read_visibilities(real_data / name)
    assert (len(data.station_names), np.unique(data.scans).size) == counts
    first, second = np.array(data.station_positions)[data.stations.T]
    if data.w is not None:
        metres = np.hypot(data.baselines, data.w) * 299792458 / data.frequencies
        assert metres == pytest.approx(np.linalg.norm(first - second, axis=1), rel=1e-3)
    assert max(np.ptp(data.times[data.scans == scan]) for scan in np.unique(data.scans)) < 600


def test_the_ehts_table_has_hours_and_station_codes(real_data):
    data = read_visibilities(real_data / "radio/SR1_M87_2017_101_lo_hops_netcal_StokesI.csv")
    assert (pairs(data)[0], data.date, len(data.station_names)) == ("AA-PV", "2017-04-11", 7)
    assert data.times[0] == pytest.approx(0.53472224 * 3600)

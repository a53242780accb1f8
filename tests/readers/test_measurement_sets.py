"""Measurement Sets, made here cell by cell."""

import sys

import fieldwright as fw
import numpy as np
import pytest
from fieldwright.readers import measurement_set
from fieldwright.readers.visibilities import read_visibilities
from radio_mocks import fill, write_ms


@pytest.fixture
def ms(tmp_path):
    return tmp_path / "a.ms"


def constant(value, spectral=False):
    return lambda _, values: np.full(values.shape[not spectral :], float(value))


@pytest.mark.parametrize("chunk", [1, 4, 1000])
def test_windows_of_different_shapes_and_feeds(ms, monkeypatch, chunk):
    monkeypatch.setattr(measurement_set, "_CHUNK", chunk)
    rows = {"DATA_DESC_ID": [0, 1] * 3, "SCAN_NUMBER": [3, 3, 3, 3, 8, 8]}
    write_ms(ms, [(1e9, 1.1e9), (3e9, 2.9e9, 2.8e9)], [(5, 6, 7, 8), (12, 9)], rows)
    data = read_visibilities(ms)
    row = np.repeat(range(6), [2, 3] * 3)
    gigahertz = np.array([1, 1.1, 3, 2.9, 2.8] * 3)
    assert data.vis == pytest.approx(100 * row + np.array([1.5, 5.5, 0.5, 2.5, 4.5] * 3) + 1j)
    assert data.variance == pytest.approx(0.25)
    expected = np.outer([1e3, -2e3, 1e2], (row + 1) * gigahertz)
    assert np.array([data.u, data.v, data.w]) == pytest.approx(expected)
    assert np.array_equal(data.stations, np.array([[0, 1], [0, 2], [2, 1]])[row % 3])
    assert data.times == pytest.approx(60 * (row + 1))
    assert np.array_equal(data.scans, np.where(row < 4, 3, 8))
    assert (data.date, data.name, data.station_names) == ("2017-04-11", "Jet", ("m0", "m1", "m2"))
    assert (data.centre, data.frame) == (pytest.approx((330, -40)), "FK5")


def test_flags_of_every_kind_and_autocorrelations_are_left_out(ms):
    rows = {"FLAG_ROW": [True] + [False] * 5, "ANTENNA2": [1, 0, 1, 1, 2, 1]}
    write_ms(
        ms,
        [(1e9, 1.1e9)] * 2,
        rows=rows,
        FLAG=lambda _, values: np.isin(values.real, [200, 201, 202]),
        DATA=lambda _, values: np.where(np.isin(values.real, [302, 303]), np.nan, values),
        WEIGHT=lambda row, _: np.array([{4: 0.0, 5: -1.0}.get(row, 2.0)] * 2),
    )
    data = read_visibilities(ms)
    assert data.vis == pytest.approx([203 + 1j, 300.5 + 1j])
    assert data.variance == pytest.approx([0.5, 0.25])


CORRECTED = {"CORRECTED_DATA": lambda _, values: 2 * values}
SPECTRUM = {"WEIGHT_SPECTRUM": constant(8, spectral=True)}


@pytest.mark.parametrize(
    ("columns", "wanted", "factor", "weight"),
    [
        ({}, None, 1, 2),
        (CORRECTED | {"SIGMA": constant(0.1)}, None, 2, 2),
        (CORRECTED | {"SIGMA": constant(0.1)} | SPECTRUM, "corrected", 2, 8),
        (CORRECTED | {"SIGMA": constant(0.1)} | SPECTRUM, "raw", 1, 100),
        (CORRECTED | {"SIGMA_SPECTRUM": constant(0.2, spectral=True)}, "DATA", 1, 25),
        (CORRECTED | SPECTRUM, "data", 1, 8),
        (CORRECTED | {"SIGMA": constant(1)}, "data", 1, 2),
        ({"CORRECTED_DATA": None, "WEIGHT_SPECTRUM": None}, None, 1, 2),
        ({"CORRECTED_DATA": lambda _, v: 0 * v, "WEIGHT_SPECTRUM": constant(0, True)}, None, 1, 2),
        ({"WEIGHT": constant(1), "SIGMA": constant(0.1)}, None, 1, 100),
        ({"WEIGHT": constant(1), "SIGMA": constant(1)}, None, 1, 1),
        ({"PEELED_DATA": lambda _, values: 3 * values}, "peeled_data", 3, 2),
    ],
)
def test_each_column_gets_the_noise_that_belongs_to_it(ms, columns, wanted, factor, weight):
    data = read_visibilities(write_ms(ms, **columns), data_column=wanted)
    assert data.vis[0] == pytest.approx(factor * (0.5 + 1j))
    assert data.variance == pytest.approx(0.5 / weight)


def test_fields_are_chosen_by_name_or_number_each_in_its_frame(ms):
    write_ms(ms, [(1e9,)] * 2, rows={"FIELD_ID": [0, 1, 1, 2, 2, 2]})
    frames = {"type": "direction", "VarRefCol": "PhaseDir_Ref"}
    frames |= {"TabRefTypes": ["J2000", "B1950", "ICRS"], "TabRefCodes": np.uint32([0, 4, 21])}
    fill(
        ms / "FIELD",
        {"PHASE_DIR": {"MEASINFO": frames}},
        NAME=["Cal", "Jet", "Jet"],
        PHASE_DIR=np.radians([[[1.0, 2.0]], [[3.0, 4.0]], [[3.0, 4.0]]]),
        PhaseDir_Ref=[4, 21, 21],
    )
    with pytest.raises(ValueError, match=r"several sources.*Cal, Jet"):
        read_visibilities(ms)
    for wanted in ("jet", "1", "2"):
        data = read_visibilities(ms, source=wanted)
        assert (data.u.size, data.centre, data.frame) == (5, pytest.approx((3, 4)), "ICRS")
    data = read_visibilities(ms, source="0")
    assert (data.u.size, data.name, data.frame, data.equinox) == (1, "Cal", "FK4", 1950)


def test_a_centre_that_is_not_fixed_on_the_sky_is_not_passed_on(ms):
    fill(write_ms(ms) / "FIELD", {"PHASE_DIR": {"MEASINFO": {"type": "direction", "Ref": "AZEL"}}})
    with pytest.warns(fw.FieldwrightWarning, match="frame AZEL"):
        assert read_visibilities(ms).centre is None
    fill(ms / "FIELD", EPHEMERIS_ID=[0])
    (ms / "FIELD" / "EPHEM0_Titan.tab").mkdir()
    with pytest.warns(fw.FieldwrightWarning, match="moves"):
        assert read_visibilities(ms).centre is None


def test_the_units_of_columns_are_honoured(ms):
    write_ms(ms)
    fill(ms, {"DATA": {"QuantumUnits": ["mJy"]}, "UVW": {"QuantumUnits": ["km"] * 3}})
    data = read_visibilities(ms)
    assert (data.u[0], data.vis[0], data.variance[0]) == pytest.approx((1e6, 5e-4 + 1e-3j, 25e-8))


@pytest.mark.parametrize(
    ("spw", "gigahertz"),
    [("1", [5, 6, 7, 8]), ("0,1:1~2", [1, 2, 6, 7]), ("*:1", [2, 6]), ("1:0;2~3", [5, 7, 8])],
)
def test_windows_and_channels_are_chosen_as_in_casa(ms, spw, gigahertz):
    data = read_visibilities(write_ms(ms, [(1e9, 2e9), (5e9, 6e9, 7e9, 8e9)], **SPECTRUM), spw=spw)
    assert np.unique(data.frequencies / 1e9).tolist() == gigahertz
    channel = (data.frequencies / 1e9 - 1) % 4
    assert data.vis.real % 100 == pytest.approx(2 * channel + 0.5)


def test_almas_repeated_windows_and_scans_of_the_atmosphere_are_left_out(ms):
    write_ms(ms, [(1e11, 1.1e11), (1.05e11,)], [(9, 12)], {"STATE_ID": [0, 1, 0] * 2})
    fill(ms / "SPECTRAL_WINDOW", NAME=["X1#BB_1#SW-01#FULL_RES", "X1#BB_1#SW-01#CH_AVG"])
    intents = "OBSERVE_TARGET#ON_SOURCE", "CALIBRATE_ATMOSPHERE#HOT,CALIBRATE_WVR#HOT"
    fill(ms / "STATE", OBS_MODE=intents)
    assert read_visibilities(ms).vis.real.tolist() == [0.5, 2.5, 200.5, 202.5]
    assert read_visibilities(ms, spw="1").vis.real.tolist() == [300.5, 500.5]


def test_joined_observations_do_not_share_scans(ms):
    write_ms(ms, rows={"OBSERVATION_ID": [0, 1, 1], "SCAN_NUMBER": [1, 1, 2]})
    assert read_visibilities(ms).scans.tolist() == [1, 1, 2, 2, 3, 3]


@pytest.mark.parametrize(
    ("made", "options", "message"),
    [
        ({}, {"data_column": "corrected"}, "no column CORRECTED_DATA.*among: DATA"),
        ({"MODEL_DATA": None}, {"data_column": "model"}, "no MODEL_DATA in spectral window 0"),
        ({"DATA": lambda _, values: 0 * values}, {}, "all zeros"),
        ({}, {"spw": "3"}, r"among: 0 \(2 channels\)"),
        ({}, {"spw": "0:1~2"}, "no channel 2"),
        ({}, {"spw": "low"}, "--spw cannot use"),
        ({}, {"choices": "u=1"}, "--data-column"),
        ({"products": [(6, 7)]}, {}, "parallel hands"),
        ({"rows": {"FLAG_ROW": [True] * 3}}, {}, "All 6 visibilities .* are flagged"),
        ({"rows": {"ANTENNA2": [0, 0, 2]}}, {}, "only autocorrelations"),
        ({"rows": {"UVW": np.zeros((3, 3))}}, {}, "UVW are zero"),
        ({"WEIGHT": constant(0), "SIGMA": constant(0)}, {}, "no weights"),
    ],
)
def test_a_set_that_cannot_be_used_says_why(ms, made, options, message):
    with pytest.raises(ValueError, match=message):
        read_visibilities(write_ms(ms, **made), **options)


def test_a_folder_that_is_no_whole_set_says_so(ms):
    write_ms(ms)
    for path, message in ((ms.parent, "no table.dat"), (ms / "FIELD", "no Measurement Set")):
        with pytest.raises(ValueError, match=message):
            read_visibilities(path)
    (ms / "FIELD" / "table.f0").unlink()
    with pytest.raises(ValueError, match="damaged"):
        read_visibilities(ms)


def test_reading_leaves_the_set_as_it_was(ms):
    def state():
        return {path: path.stat().st_mtime_ns for path in ms.rglob("*")}

    write_ms(ms)
    before = state()
    read_visibilities(ms)
    assert state() == before


def test_without_casacore_the_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "table.dat").touch()
    monkeypatch.setitem(sys.modules, "casacore", None)
    with pytest.raises(ValueError, match=r"fieldwright\[ms\]"):
        read_visibilities(tmp_path)

"""Written visibilities come back as they were."""

import dataclasses

import fieldwright as fw
import numpy as np
import pytest
from astropy.io import fits
from fieldwright.readers.visibilities import read_visibilities
from fieldwright.readers.visibility_output import write_visibilities
from fieldwright.readers.visibility_set import Visibilities

BANDS = {
    "one": [8e9],
    "gaps": 8e9 + 1e6 * np.array([0, 1, 2, 4, 100.5, 101.5]),
    "uneven": [1.4e9, 1.4001e9, 1.73e9, 4.8e9],
    "twice": [8e9, 8e9, 8.1e9],
}


def observation(frequencies, stations=4, **known):
    rng, rows = np.random.default_rng(0), max(stations, 30)
    row, frequency = np.repeat(range(rows), len(frequencies)), np.tile(frequencies, rows)
    u, v, w = rng.normal(0, 1e-3, (3, rows))[:, row] * frequency
    fields = {"name": "3C 84", "date": "2020-02-29", "centre": (49.9, -41.5), "telescope": "VLA"}
    return Visibilities(
        u=u,
        v=v,
        w=w,
        vis=np.arange(row.size) + 1j * rng.normal(size=row.size),
        variance=rng.uniform(1, 2, row.size),
        note="",
        frequency=frequency.mean(),
        frequencies=frequency,
        stations=np.transpose([row, row + 1]) % stations,
        station_names=tuple(f"station{n:03}" for n in range(stations)),
        times=86000.125 + 600 * (row // 3),
        scans=1 + row // 9,
        **fields | {"frame": "FK4", "equinox": 1950.0} | known,
    )


@pytest.mark.parametrize("ending", [".uvfits", ".csv", ".txt"])
@pytest.mark.parametrize(
    ("band", "known"),
    [
        ("one", {"stations": 300}),
        ("gaps", {"frame": "FK4-NO-E", "unit": "K"}),
        ("uneven", {"frame": "GALACTIC", "equinox": None}),
        ("twice", {"frame": "ICRS", "equinox": None}),
    ],
)
def test_all_that_is_known_comes_back(tmp_path, ending, band, known):
    data = observation(BANDS[band], **known)
    write_visibilities(data, path := tmp_path / f"a{ending}")
    back = read_visibilities(path)
    order = np.argsort(back.vis.real)
    for name, value in vars(data).items():
        if isinstance(value, np.ndarray):
            tolerance = {"times": 1e-8, "frequencies": 1e-9}.get(name, 2e-7)
            assert getattr(back, name)[order] == pytest.approx(value, rel=tolerance), name
        elif name not in ("note", "channel_width", "frequency"):
            assert getattr(back, name) == value, name


def test_channels_share_their_group_and_their_if(tmp_path):
    write_visibilities(observation(BANDS["gaps"]), tmp_path / "a.uvfits")
    assert fits.getdata(tmp_path / "a.uvfits").data.shape == (30, 1, 1, 2, 5, 1, 3)


def test_what_uvfits_needs_is_asked_for_or_assumed_aloud(tmp_path):
    data = observation(BANDS["one"], date=None)
    with pytest.warns(fw.FieldwrightWarning, match="no date"):
        write_visibilities(data, tmp_path / "a.uvfits")
    bare = dataclasses.replace(data, frequency=None, frequencies=None, stations=None)
    with pytest.raises(ValueError, match=r"no frequency and no stations.*\.csv"):
        write_visibilities(bare, tmp_path / "a.uvfits")
    with pytest.raises(ValueError, match="importuvfits"):
        write_visibilities(data, tmp_path / "a.ms")
    write_visibilities(bare, tmp_path / "a.csv")
    assert np.array_equal(read_visibilities(tmp_path / "a.csv").vis, data.vis)

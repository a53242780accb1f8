"""Dates and times in a series."""

import datetime

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from fieldwright.readers.arrays import read_samples
from hypothesis import given, settings
from hypothesis import strategies as st

MOMENTS = [
    datetime.datetime(2020, 1, 30, 13, 5) + datetime.timedelta(hours=20 * n) for n in range(6)
]
TIMED = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%d %H:%M:%S+00:00",
    "%Y-%m-%d %H:%M:%S UTC",
    "%Y/%m/%d %H:%M",
    "%d/%m/%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%-m/%-d/%y %H:%M",
    "%d.%m.%Y %H:%M",
    "%d-%b-%Y %H:%M",
    "%d %B %Y %H:%M",
    "%b %d %Y %H:%M",
    "%a %d %b %Y %H:%M:%S GMT",
    "%Y:%j:%H:%M:%S",
    "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M",
]
DAILY = ["%Y-%m-%d", "%Y%m%d", "%d/%m/%y", "%d-%b-%y", "%d%b%Y", '"%B %d, %Y"']


def dates_in(path, choices=None, **options):
    samples = read_samples(path, choices, **options)
    assert samples.values.tolist() == [n + 0.5 for n in range(samples.values.size)]
    dates = samples.metadata.axes[0].dates(samples.times) + np.timedelta64(500, "ms")
    return dates.astype("M8[s]").tolist()


def written(folder, cells, header="when flux", delimiter=" "):
    rows = [f"{cell}{delimiter}{n}.5" for n, cell in enumerate(cells)]
    (folder / "t.txt").write_text("\n".join([header, *rows, ""]))
    return folder / "t.txt"


@pytest.mark.parametrize("form", TIMED + DAILY)
def test_every_spelling_gives_the_same_dates(tmp_path, form):
    days = [datetime.datetime(2020, 1, 29) + datetime.timedelta(n) for n in range(6)]
    moments = MOMENTS if form in TIMED else days
    for delimiter in ",; \t":
        for header in ("", f"date{delimiter}flux"):
            path = written(tmp_path, [f"{each:{form}}" for each in moments], header, delimiter)
            assert dates_in(path) == moments, (delimiter, header)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)), min_size=2),
    st.booleans(),
)
def test_day_and_month_are_never_swapped(tmp_path_factory, days, day_first):
    form, order = ("%d/%m/%Y", "dmy") if day_first else ("%m/%d/%Y", "mdy")
    path = written(tmp_path_factory.mktemp("t"), [f"{day:{form}}" for day in days])
    assert [each.date() for each in dates_in(path, date_order=order)] == days
    if all(day.day <= 12 for day in days) and any(day.day != day.month for day in days):
        with pytest.raises(ValueError, match=r"line \d+: .* is ambiguous.*--date-order"):
            read_samples(path)
    else:
        assert [each.date() for each in dates_in(path)] == days


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("date,time,flux", lambda m: f"{m:%Y-%m-%d,%H:%M}"),
        ("date time flux", lambda m: f"{m:%d.%m.%Y %H:%M:%S}"),
        (",flux", str),
        ("year,month,day,hour,minute,flux", lambda m: f"{m:%Y,%m,%d,%H,%M}"),
        ("year month day hour minute flux", lambda m: f"{m:%Y %b %d %H %M}"),
        ("year,doy,hour,minute,flux", lambda m: f"{m:%Y,%j,%H,%M}"),
        ("t,flux", lambda m: f"{m + datetime.timedelta(hours=5.5)}+05:30"),
        ("t,flux", lambda m: f"{m + datetime.timedelta(hours=1):%d %b %Y %H:%M} GMT+1"),
        ("t,flux", lambda m: f"{m - datetime.timedelta(hours=5)} EST"),
        ("MJD,flux", lambda m: Time(m).mjd),
        ("BJD_TDB,flux", lambda m: Time(m).jd),
        ("HJD-2450000,flux", lambda m: Time(m).jd - 2450000),
        ("time [BJD - 2457000],flux", lambda m: Time(m).jd - 2457000),
        ("timestamp,flux", lambda m: round(Time(m).unix)),
    ],
)
def test_dates_in_several_columns_zones_and_counts(tmp_path, header, cell):
    path = written(tmp_path, map(cell, MOMENTS), header, "," if "," in header else " ")
    assert dates_in(path) == MOMENTS


def test_dates_in_binary_files(tmp_path):
    flux, dates = np.arange(6) + 0.5, np.array(MOMENTS, "M8[s]")
    np.save(tmp_path / "a.npy", np.rec.fromarrays([flux, dates], names="flux,when"))
    for name in ("a.fits", "a.ecsv"):
        Table({"time": Time(MOMENTS), "flux": flux}).write(tmp_path / name)
    events = fits.BinTableHDU(Table({"TIME": 72000.0 * np.arange(6) + 47100, "RATE": flux}))
    events.header.update(MJDREFI=58878, MJDREFF=0.0)
    fits.HDUList(
        [fits.PrimaryHDU(), events, fits.ImageHDU(np.ones((3, 3)), name="APERTURE")]
    ).writeto(tmp_path / "b.fits")
    for name, shape in (("a.nc", (6,)), ("b.nc", (6, 1, 1))):
        with h5py.File(tmp_path / name, "w") as file:
            file.update(time=20 * np.arange(6), tas=flux.reshape(shape))
            file["time"].attrs["units"] = "hours since 2020-1-30 13:05:00"
            file["time"].make_scale()
            file["tas"].dims[0].attach_scale(file["time"])
    for path in tmp_path.iterdir():
        assert dates_in(path) == MOMENTS, path


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/01/2020", "14/01/2020", "01/15/2020"], "line 4: '01/15/2020' is no date"),
        (["2020-02-28", "2020-02-29", "2020-02-30"], "line 4: '2020-02-30' is not a date"),
        (["2020-01-01T00:00Z", "2020-01-01T01:00"], "line 3: .* no time zone"),
        (["2020-01-01 00:00 CST", "2020-01-01 01:00 CST"], "zone CST"),
        (["23:50", "23:55", "00:00"], "line 4: .* past midnight"),
    ],
)
def test_unclear_times_are_refused(tmp_path, cells, message):
    with pytest.raises(ValueError, match=message):
        read_samples(written(tmp_path, cells, "time,flux", ","))

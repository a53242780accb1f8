"""One simulated observation, for pyuvdata to write, and Measurement Sets made cell by cell."""

import contextlib
import warnings
from unittest import mock

import numpy as np
import pytest

ARCSEC = np.pi / 180 / 3600
CENTRE = (150.0, 30.0)
SOURCES = ((1.0, 6, 3), (0.4, -9, -6))  # Jy, and arcseconds east and north
MJD = 57854  # 2017-04-11


@contextlib.contextmanager
def offline_pyuvdata():
    """With the tables of the Earth's rotation that astropy ships, and without its many warnings."""
    from astropy.utils import data, iers

    with (
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        data.conf.set_temp("allow_internet", False),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore")
        yield pytest.importorskip("pyuvdata")


def write_pyuvdata_uvfits(uv, path):
    """pyuvdata 3.2 pads the names of its parameters with blanks, which astropy 8 refuses."""
    from astropy.io import fits

    def unpadded(values, parnames, make=fits.GroupData, **options):
        return make(values, parnames=[name.strip() for name in parnames], **options)

    with mock.patch.object(fits, "GroupData", unpadded):
        uv.write_uvfits(str(path))


def sky_visibilities(u, v):
    return sum(flux * np.exp(2j * np.pi * ARCSEC * (u * x + v * y)) for flux, x, y in SOURCES)


def simulate(pyuvdata, feeds="rl", frame="icrs"):
    """Six antennas with autocorrelations, two windows, four products, uneven noise and flags."""
    from astropy.coordinates import EarthLocation

    rng = np.random.default_rng(2)
    site = EarthLocation.from_geodetic(-107.6, 34.1, 2100)
    telescope = pyuvdata.Telescope.new(
        name="mock",
        instrument="mock",
        location=site,
        antenna_positions=rng.normal(0, 700, (6, 3)),
        antenna_names=list("ABCDEF"),
        antenna_numbers=np.arange(1, 7),
        feeds=list(feeds),
        x_orientation="north",
        mount_type="alt-az",
        update_from_known=False,
    )
    uv = pyuvdata.UVData.new(
        freq_array=np.array([5.0e9, 5.01e9, 5.2e9, 5.21e9]),
        channel_width=1e7,
        flex_spw_id_array=np.array([0, 0, 1, 1]),
        polarization_array=np.arange(-1, -5, -1) - 4 * (feeds == "xy"),
        times=MJD + 2400000.5 + np.linspace(0.02, 0.3, 5),
        integration_time=10.0,
        antpairs=[(a, b) for a in range(1, 7) for b in range(a, 7)],
        do_blt_outer=True,
        telescope=telescope,
        vis_units="Jy",
        empty=True,
        update_telescope_from_known=False,
    )
    ra, dec = np.radians(CENTRE)
    uv.phase(ra=ra, dec=dec, cat_name="Pair", phase_frame=frame, epoch="J2000")
    u, v, _ = uv.uvw_array.T[..., None] * uv.freq_array / 299792458
    sigma = rng.uniform(0.03, 0.06, uv.data_array.shape)
    noise = sigma * (rng.normal(size=sigma.shape) + 1j * rng.normal(size=sigma.shape))
    uv.data_array = sky_visibilities(u, v)[..., None] * [1, 1, 0, 0] + noise
    uv.data_array[uv.ant_1_array == uv.ant_2_array] = 50
    uv.nsample_array = sigma**-2
    uv.flag_array[rng.random(u.shape) < 0.1] = True
    uv.data_array[uv.flag_array] = 1e3
    return uv


def write_ms(path, windows=((1e9, 1.1e9),), products=((5, 8),), rows=None, **columns):
    """Three rows in each window, whose values count the cells.

    ``rows`` has main columns of one number in a row. The others are functions of a row's number
    and of its values.
    """
    tables = pytest.importorskip("casacore.tables")
    count = 3 * len(windows)
    rows = {
        "DATA_DESC_ID": np.repeat(range(len(windows)), 3),
        "ANTENNA1": np.resize([0, 0, 2], count),
        "ANTENNA2": np.resize([1, 2, 1], count),
        "TIME": MJD * 86400.0 + 60 * np.arange(1, count + 1),
        "UVW": np.outer(np.arange(1, count + 1), [299.792458, -599.584916, 29.9792458]),
        "STATE_ID": np.full(count, -1),
    } | (rows or {})
    columns = {
        "DATA": lambda _, values: values,
        "FLAG": lambda _, values: np.zeros(values.shape, bool),
        "WEIGHT": lambda _, values: np.full(values.shape[1], 2.0),
        "SIGMA": lambda _, values: np.full(values.shape[1], 0.5**0.5),
    } | columns
    added = [
        tables.makearrcoldesc(name, 0, ndim=2, valuetype="complex" if "DATA" in name else "float")
        for name in columns
        if "DATA" in name or "SPECTRUM" in name
    ]
    with tables.default_ms(str(path), tables.maketabdesc(added)) as main:
        main.addrows(count)
        for name, values in rows.items():
            main.putcol(name, np.asarray(values))
        for row, window in enumerate(rows["DATA_DESC_ID"]):
            shape = len(windows[window]), len(products[window % len(products)])
            values = 100 * row + np.arange(np.prod(shape)).reshape(shape) + 1j
            for name, cell in columns.items():
                if cell is not None:
                    main.putcell(name, row, cell(row, values))
    numbers = range(len(windows))
    fill(path / "SPECTRAL_WINDOW", CHAN_FREQ=list(map(np.array, windows)))
    fill(path / "POLARIZATION", CORR_TYPE=list(map(np.array, products)))
    feeds = [number % len(products) for number in numbers]
    fill(path / "DATA_DESCRIPTION", SPECTRAL_WINDOW_ID=numbers, POLARIZATION_ID=feeds)
    fill(path / "ANTENNA", NAME=["m0", "m1", "m2"], POSITION=np.eye(3))
    fill(path / "FIELD", NAME=["Jet"], PHASE_DIR=np.radians([[[-30.0, -40.0]]]))
    return path


def fill(path, keywords=None, **columns):
    """Writes a table's cells from its first row on, and its columns' keywords."""
    tables = pytest.importorskip("casacore.tables")
    with tables.table(str(path), readonly=False, ack=False) as table:
        for name, cells in columns.items():
            if name not in table.colnames():
                table.addcols(tables.makescacoldesc(name, 0))
            table.addrows(max(len(cells) - table.nrows(), 0))
            for row, cell in enumerate(cells):
                table.putcell(name, row, cell)
        for name, stated in (keywords or {}).items():
            table.putcolkeywords(name, stated)

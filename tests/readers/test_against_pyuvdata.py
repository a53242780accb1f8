"""What pyuvdata writes is read as it reads it, and it reads what is written here."""

import dataclasses

import fieldwright as fw
import numpy as np
import pytest
from dense import relative_error
from fieldwright.readers.visibilities import read_visibilities
from fieldwright.readers.visibility_output import write_visibilities
from radio_mocks import (
    CENTRE,
    MJD,
    offline_pyuvdata,
    simulate,
    sky_visibilities,
    write_pyuvdata_uvfits,
)

pytest.importorskip("casacore")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pyuvdata")
    with offline_pyuvdata() as pyuvdata:
        circular, linear = simulate(pyuvdata), simulate(pyuvdata, "xy", "fk5")
        linear.pol_convention = "sum"
        linear.data_array /= 2
        for name, uv in (("circular", circular), ("linear", linear)):
            write_pyuvdata_uvfits(uv, folder / f"{name}.uvfits")
            uv.write_ms(str(folder / f"{name}.ms"), flip_conj=name == "circular")
    return folder


def in_order(times, first, second, frequencies, *columns):
    order = np.lexsort([frequencies, second, first, np.round(times, 1)])
    return [each[order] for each in (times, first, second, frequencies, *columns)]


def require_same(data, path, flipped=True):
    """pyuvdata's own baselines point the other way, with conjugate values."""
    with offline_pyuvdata() as pyuvdata:
        uv = pyuvdata.UVData.from_file(str(path), ignore_single_chan=False, run_check=True)
    hands = slice(0, 2)
    good = ~uv.flag_array[..., hands].any(axis=-1) & (uv.ant_1_array != uv.ant_2_array)[:, None]
    row, channel = np.nonzero(good)
    share = 1 if uv.pol_convention == "sum" else 1 / min(uv.Npols, 2)
    vis = share * uv.data_array[good][:, hands].sum(axis=-1)
    variance = share**2 * (1 / uv.nsample_array[good][:, hands]).sum(axis=-1)
    uvw = uv.uvw_array[row].T * uv.freq_array[channel] / 299792458
    names = dict(zip(uv.telescope.antenna_numbers, uv.telescope.antenna_names, strict=True))
    ends = [np.array([names[n] for n in each[row]]) for each in (uv.ant_1_array, uv.ant_2_array)]
    day = (np.datetime64(data.date) - np.datetime64("1858-11-17")).astype(int)
    times = (uv.time_array[row] - 2400000.5 - day) * 86400
    values = (vis.conj(), *-uvw) if flipped else (vis, *uvw)
    expected = in_order(times, *ends, uv.freq_array[channel], variance, *values)
    own = np.array(data.station_names)[data.stations.T]
    w = 0 * data.u if data.w is None else data.w
    frequencies = data.frequency + 0 * w if data.frequencies is None else data.frequencies
    found = in_order(data.times, *own, frequencies, data.variance, data.vis, data.u, data.v, w)
    assert np.abs(found[0] - expected[0]).max() < 1e-3
    assert np.array_equal(found[1:3], expected[1:3])
    for ours, theirs in zip(found[3:], expected[3:], strict=True):
        assert np.allclose(ours, theirs, rtol=1e-6, atol=0)
    return uv


@pytest.mark.parametrize("name", ["circular.uvfits", "circular.ms", "linear.uvfits", "linear.ms"])
def test_both_readers_agree_with_pyuvdata(files, name):
    data = read_visibilities(files / name)
    uv = require_same(data, files / name, flipped=name != "linear.ms")
    assert np.abs(data.vis - sky_visibilities(data.u, data.v)).max() < 0.25
    assert (data.name, data.centre, data.telescope) == ("Pair", pytest.approx(CENTRE), "mock")
    assert data.frame == ("ICRS" if "circular" in name else "FK5")
    site = [each.value for each in uv.telescope.location.geocentric]
    assert np.allclose(data.station_positions, uv.telescope.antenna_positions + site, 0, 1e-3)
    assert data.times.min() == pytest.approx((uv.time_array.min() - 2400000.5 - MJD) * 86400)


def test_one_observation_gives_one_image_from_either_file(files, run):
    options = ["--fov", "48arcsec", "--pixel", "1.5arcsec", "--seed", "1"]
    one, other = (read_visibilities(files / f"circular.{name}") for name in ("uvfits", "ms"))
    for name in ("u", "v", "w", "vis", "variance", "times", "stations", "frequencies"):
        assert np.allclose(getattr(one, name), getattr(other, name), rtol=1e-6, atol=0), name
    for name in ("uvfits", "ms"):
        code, printed = run("radio", files / f"circular.{name}", *options, "--out", f"{name}.fits")
        assert code == 0, printed
    groups, ms = fw.load("uvfits.fits"), fw.load("ms.fits")
    # The files differ in their rounding, which moves where the filter's inexact solves stop.
    assert np.linalg.norm(ms.field - groups.field) < 0.5 * np.linalg.norm(groups.std)
    assert relative_error(ms.field, groups.field) < 0.01
    assert ms.metadata.cards == pytest.approx(groups.metadata.cards)
    # 6″ east and 3″ north, and 9″ west and 6″ south.
    assert (ms.field[18, 12], ms.field[12, 22]) == pytest.approx((1, 0.4), abs=0.02)


def test_pyuvdata_reads_the_written_uvfits(files, tmp_path):
    data = read_visibilities(files / "circular.ms")
    for each in (data, dataclasses.replace(data, station_positions=(), telescope="")):
        write_visibilities(each, tmp_path / "a.uvfits")
        assert require_same(each, tmp_path / "a.uvfits").Nspws == 2


@pytest.mark.parametrize("name", ["3C279APR13.UVP", "SR1_M87_2017_101_lo_hops_netcal_StokesI.csv"])
def test_pyuvdata_reads_real_data_that_were_written_again(real_data, tmp_path, name):
    data = read_visibilities(real_data / "radio" / name)
    write_visibilities(data, tmp_path / "a.uvfits")
    require_same(data, tmp_path / "a.uvfits")

"""Scattered points, series with long gaps, and results that overlay their input."""

import fieldwright as fw
import h5py
import nibabel
import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS
from dense import rms
from fieldwright.applications.grids import spacing

grid = fw.applications.grid


def wave_power(k):
    return 0.02 * np.exp(-((k / 90) ** 4)) + 1e-9


def nights(*starts):
    times = np.concatenate([start + np.arange(100) / 360 for start in starts])
    return times, np.sin(20 * np.pi * times) + np.random.default_rng(1).normal(0, 0.05, times.size)


def at_times(result, times):
    centres = result.metadata.centres(result.space)
    error = np.interp(times, centres, result.field) - np.sin(20 * np.pi * times)
    return rms(error), rms(np.interp(times, centres, result.std))


def test_scattered_points_give_a_map(tmp_path):
    rng = np.random.default_rng(3)
    x, y = rng.uniform(0, [[60], [45]], (2, 400))
    values = np.sin(x / 8) * np.cos(y / 6) + rng.normal(0, 0.1, 400)
    rows, path = np.transpose([values, 1e3 * y, x]), tmp_path / "p.csv"
    np.savetxt(path, rows, delimiter=",", header="z,y [m],x [km]")
    result = grid(path, seed=1)
    across, up = result.space.centres()
    error = result.field - np.sin(across / 8) * np.cos(up / 6)
    assert rms(error) < 0.045
    assert rms(error / result.std) == pytest.approx(1, abs=0.3)
    fw.plots.save_picture(result, tmp_path / "p.png")


def test_points_in_a_volume_give_a_cube(tmp_path):
    rng = np.random.default_rng(4)
    points = rng.uniform(0, [4, 5, 6], (500, 3))
    values = np.sin(points @ [0.5, 0.3, -0.4]) + rng.normal(0, 0.1, 500)
    result = grid((points * u.m, values), power=lambda k: 60 * np.exp(-2 * k**2), samples=2, seed=1)
    x, y, z = result.space.centres()
    assert rms(result.field - np.sin(0.5 * x + 0.3 * y - 0.4 * z)) < 0.06
    fw.plots.save_picture(result, tmp_path / "p.png")


def test_points_on_the_sky_are_placed_across_zero_longitude(tmp_path):
    ra, dec = np.random.default_rng(5).uniform([[-2], [59]], [[2], [61]], (2, 300))
    np.savetxt(tmp_path / "p.txt", np.transpose([ra % 360, dec, ra + dec]), header="RA Dec value")
    result = grid(tmp_path / "p.txt", noise=0.01, power=lambda k: (1 + k**2) ** -3, samples=0)
    assert result.space.cell_size[0] == pytest.approx(2 * result.space.cell_size[1], rel=0.05)
    result.save(tmp_path / "r.fits")
    image, header = fits.getdata(tmp_path / "r.fits", header=True)
    sky = WCS(header).array_index_to_world(*np.indices(image.shape))
    assert rms(image - sky.ra.wrap_at("180d").deg - sky.dec.deg) < 0.02


def test_far_clusters_of_points_are_refused_rather_than_blurred():
    points = np.random.default_rng(6).uniform(0, 1, (400, 2))
    points[200:] += 1000
    data = points, np.sin(9 * points[:, 0])
    with pytest.raises(ValueError, match="each group of them on its own"):
        grid(data, noise=0.05)
    with pytest.warns(fw.FieldwrightWarning, match="vary within a cell"):
        grid(data, noise=0.05, cells=20, power=lambda k: 1e3 + 0 * k, samples=0)


def test_a_long_gap_does_not_blur_the_sampling(tmp_path):
    """The reference is the dense posterior, with the covariance of the spectrum's integral."""
    times, values = nights(0, 100)
    result = grid((times, values), noise=0.05, power=wave_power, mean=0, samples=50, seed=1)
    k = np.linspace(0, 300, 3000)
    lags = times[:100] - times[0]
    covariance = np.trapezoid(wave_power(k) * np.cos(np.outer(lags, k)), k) / np.pi
    prior = covariance[np.abs(np.subtract.outer(range(100), range(100)))]
    gain = prior @ np.linalg.inv(prior + 0.05**2 * np.eye(100))
    found = np.interp(times[:100], result.space.centres()[0], result.field)
    assert rms(found - gain @ values[:100]) < 0.01
    assert at_times(result, times)[1] == pytest.approx(0.05 * np.diag(gain).mean() ** 0.5, rel=0.15)
    fw.plots.save_picture(result, tmp_path / "p.png")


@pytest.mark.slow
def test_two_nights_a_year_apart_need_no_options():
    times, values = nights(0, 365)
    error, std = at_times(grid((times, values, np.full(200, 0.05)), seed=1), times)
    assert error < 0.022
    assert 0.7 * error < std < 0.05 / 2


def test_gaps_too_long_for_any_grid_are_closed(tmp_path):
    times, values = nights(0, 3000, 9000.3)
    dates = Time(50000 + times, format="mjd", scale="tai")
    options = {"noise": 0.05, "samples": 4, "seed": 1}
    with pytest.warns(fw.FieldwrightWarning, match="metadata.times"):
        result = grid((dates, values), power=wave_power, **options)
    fw.plots.save_picture(result, tmp_path / "p.png")
    result.save(tmp_path / "r.fits")
    result = fw.load(tmp_path / "r.fits")
    assert at_times(result, times)[0] < 0.025
    assert abs(result.dates[-1] - dates[-1].datetime64) < np.timedelta64(15, "m")
    closing = pytest.warns(fw.FieldwrightWarning, match="shortened")
    with closing, pytest.raises(ValueError, match="still correlated"):
        grid((times, values), power=lambda k: wave_power(k) + 1e3 / (1 + (1e3 * k) ** 2), **options)


def test_repeated_measurements_of_a_slow_field_keep_their_coarse_cells():
    times = (np.arange(100.0)[:, np.newaxis] + [0, 1e-3, 2e-3]).ravel()
    values = np.sin(times / 5) + np.random.default_rng(7).normal(0, 0.1, 300)
    result = grid((times, values), noise=0.1, power=lambda k: 9 / (1 + (4 * k) ** 4), samples=0)
    assert result.space.shape == (16 * 300 + 1,)


def test_a_result_overlays_its_input(tmp_path):
    data = np.random.default_rng(8).normal(size=(1, 4, 8, 9))
    options = {"noise": 1, "power": lambda k: 1 / (1 + k**2), "samples": 2, "box": 9}
    wcs = WCS(naxis=4)
    wcs.wcs.ctype, wcs.wcs.crval = ("GLON-SIN", "GLAT-SIN", "FREQ", "STOKES"), (10, 20, 1e9, 1)
    header = wcs.to_header() + fits.Header({"BUNIT": "K", "BMAJ": 0.1, "DATAMAX": 9})
    fits.writeto(tmp_path / "a.fits", data, header)
    affine = np.array([[0, -2, 0, 9], [2, 0, 0, -4], [0, 0, 2, 1], [0, 0, 0, 1]])
    nibabel.Nifti1Image(data[0], affine).to_filename(tmp_path / "a.nii")
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.update(lat=50 - np.arange(8.0), lon=np.arange(9.0), sst=data[0, 0])
        for axis, name in enumerate(("lat", "lon")):
            file[name].make_scale()
            file["sst"].dims[axis].attach_scale(file[name])
    for source, target in {"a.fits": "r.fits", "a.nii": "r.nii", "a.nc": "s.fits"}.items():
        result = grid(tmp_path / source, **options)
        result.save(tmp_path / target)
        fw.plots.save_picture(result, tmp_path / f"{source}.png")
    std, written = fits.getdata(tmp_path / "r.fits", "STD", header=True)
    assert (std.shape, written["BUNIT"], written["BMAJ"]) == (data.shape, "K", 0.1)
    assert WCS(written).to_header() == WCS(header).to_header()
    assert "DATAMAX" not in written
    assert nibabel.load(tmp_path / "r_std.nii").affine == pytest.approx(affine)
    assert WCS(fits.getheader(tmp_path / "s.fits")).array_index_to_world_values(2, 3) == (3, 48)


def test_many_points_get_few_cells_and_a_costly_grid_is_announced():
    rng = np.random.default_rng(8)
    points = rng.normal(size=(80_000, 2))
    assert spacing.usual_grid(points).size < 1.02 * len(points)
    with pytest.raises(fw.FieldwrightWarning, match=r"many minutes.*Lower `cells`"):
        grid((points[:300], rng.normal(size=300)), noise=1, cells=1400)
    with pytest.raises(fw.FieldwrightWarning, match="from 31,000 scattered data"):
        grid((points[:31_000], rng.normal(size=31_000)), noise=1, cells=8)

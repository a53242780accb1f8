"""From shapes to a mass map: its geometry, its noise and its null tests."""

import warnings

import fieldwright as fw
import healpy
import lensing
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.units import deg
from astropy.wcs import WCS
from fieldwright.applications.mass_maps.geometry import transport_angle
from hypothesis import given
from hypothesis import strategies as st
from shear_mocks import NOISE, as_tuple, cap, lumps, separation

QUICK = {"samples": 4, "seed": 1, "tol": 0.02}


def warnings_of(catalogue, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.FieldwrightWarning)
        result = fw.applications.shear(catalogue, **QUICK | {"samples": 0} | options)
    return " ".join(result.report.settings["warnings"])


@given(st.floats(0, 360), st.floats(-89.9, 89.9), st.floats(0, 360), st.floats(0.01, 30))
def test_transport_keeps_the_angle_to_the_great_circle(lon, lat, bearing, distance):
    centre = SkyCoord(lon, lat, unit="deg")
    galaxy = centre.directional_offset_by(bearing * deg, distance * deg)
    outwards = galaxy.position_angle(centre).rad + np.pi
    turn = transport_angle(galaxy.ra.deg, galaxy.dec.deg, lon, lat)
    assert np.exp(1j * turn) == pytest.approx(np.exp(1j * (outwards - np.radians(bearing))))


@pytest.mark.parametrize(
    ("centre", "radius"), [((0.05, -30), 0.3), ((200, 80), 8), ((10, -90), 1), ((359, 0), 3)]
)
def test_a_plane_has_the_true_map_under_its_wcs(centre, radius, tmp_path):
    table, highest = lumps(centre, radius)
    result = fw.applications.shear(as_tuple(table), **QUICK)
    result.save(tmp_path / "map.fits")
    with fits.open(tmp_path / "map.fits") as hdus:
        image, wcs = hdus[0].data, WCS(hdus[0].header)
        assert WCS(hdus["B_MODE"].header).wcs.compare(wcs.wcs)
        cells = wcs.world_to_array_index(SkyCoord(table["ra"], table["dec"], unit="deg"))
        counts = np.zeros(image.shape)
        np.add.at(counts, cells, 1)
        np.testing.assert_array_equal(hdus["GALAXIES"].data, counts)
        np.testing.assert_allclose(hdus["SIGNAL_TO_NOISE"].data, image / hdus["STD"].data)
        assert np.std(image[cells] - table["kappa"]) < 0.5 * np.std(table["kappa"])
        peak = wcs.array_index_to_world(
            *np.unravel_index(result.images["signal_to_noise"].argmax(), image.shape)
        )
    stated = result.report.settings["peak"]
    assert separation((stated["lon"], stated["lat"]), (peak.ra.deg, peak.dec.deg)) < 1e-9
    assert separation((peak.ra.deg, peak.dec.deg), highest) < radius / 10
    assert np.std(result.images["b_mode"]) < 0.4 * np.std(result.field)
    assert result.fit.ok


@pytest.mark.parametrize("centre", [(0, 10), (70, -85)])
def test_a_wide_survey_is_mapped_on_the_sphere(centre, tmp_path):
    table, highest = lumps(centre, 75, 12_000)
    result = fw.applications.shear(as_tuple(table), **QUICK)
    assert isinstance(result.space, fw.Sphere)
    result.save(tmp_path / "map.fits")
    kappa, galaxies = healpy.read_map(tmp_path / "map.fits", field=("FIELD", "GALAXIES"))
    pixels = healpy.ang2pix(result.space.nside, table["ra"], table["dec"], lonlat=True)
    np.testing.assert_array_equal(galaxies, np.bincount(pixels, minlength=kappa.size))
    assert np.std(kappa[pixels] - table["kappa"]) < 0.5 * np.std(table["kappa"])
    peak = result.report.settings["peak"]
    assert separation((peak["lon"], peak["lat"]), highest) < 6
    assert list(fw.load(tmp_path / "map.fits").images) == list(result.images)


@pytest.mark.parametrize("method", ["critical", "lognormal"])
def test_the_sphere_allows_for_signal_as_fine_as_its_pixels(method):
    ell, rng = np.arange(97), np.random.default_rng(0)
    parts = rng.normal(0, 0.5**0.5, (2, healpy.Alm.getsize(96)))
    parts[1, :97] = 0
    alm = healpy.almxfl(parts[0] + 1j * parts[1], (ell > 1) * 1e-3 / (1 + ell / 10) ** 0.6)
    lon, lat = healpy.pix2ang(64, np.arange(49152), lonlat=True)
    first, second = rng.normal(lensing.sphere_shear(alm, 64), 0.02)
    catalogue = tuple(each[lat < 20] for each in (lon, lat, -first, second))
    options = {"shift": 0.1} if method == "lognormal" else {}
    result = fw.applications.shear(catalogue, nside=8, method=method, seed=1, **options)
    errors = (result.field - healpy.ud_grade(healpy.alm2map(alm, 64), 8)) / result.std
    assert np.std(errors[result.images["galaxies"] > 0]) == pytest.approx(1, abs=0.2)
    assert result.fit.ok


def test_the_errors_are_right_whatever_the_weights_mean():
    """A Gaussian field from a wider box, whose weights are not inverse variances."""
    wide, rng = fw.Grid((101, 101), np.radians(4)), np.random.default_rng(0)

    def power(ell):
        return 3e-8 / (1 + (ell / 200) ** 2) * np.exp(-((ell / 2500) ** 2))

    kappa, offsets = fw.draw_field(wide, power, seed=3), rng.uniform(0, np.radians(2), (40_000, 2))
    sigma = rng.uniform(0.1, 0.4, len(offsets))
    first, second = rng.normal(lensing.plane_shear_at(kappa, wide.box, offsets), sigma)
    north, west = np.degrees(offsets.T) - 1
    catalogue = 50 - west, north, -first, second, 7 / sigma
    result = fw.applications.shear(catalogue, power=power, pixel="2.376arcmin", seed=1)
    assert result.field.shape == (51, 51)
    assert result.report.settings["shape_noise"] == pytest.approx(np.mean(sigma**-2) ** -0.5, 0.01)
    assert np.nanstd(result.fit.residuals) == pytest.approx(0.98, abs=0.03)
    errors = result.field - kappa[:51, :51]
    assert np.sqrt(np.mean((errors / result.std) ** 2)) == pytest.approx(1, abs=0.12)
    assert result.fit.ok


@pytest.mark.parametrize("radius", [0.3, 75])
@pytest.mark.parametrize(
    ("signs", "advice", "options"),
    [
        ((1, -1), "Pass --flip-e2.", {"flip_e2": True}),
        ((-1, 1), "Pass --flip-e1.", {"flip_e1": True}),
        ((-1, -1), "Pass --flip-e1 and --flip-e2.", {"flip_e1": True, "flip_e2": True}),
    ],
)
def test_a_wrong_sign_is_named(radius, signs, advice, options):
    lon, lat, e1, e2 = as_tuple(lumps((30, 40), radius, height=0.4)[0])
    catalogue, coarse = (
        (lon, lat, signs[0] * e1, signs[1] * e2),
        {"power": lambda ell: 1e-4 / ell**2},
    )
    for name in ("e1", "e2"):
        advice = advice.replace(f"--flip-{name}", f"`flip_{name}=True`")
    assert advice in warnings_of(catalogue, **coarse)
    assert "sign" not in warnings_of(catalogue, **coarse | options).partition("The data do")[0]


def test_b_modes_fail_the_null_test_and_noise_alone_passes_it():
    lon, lat, e1, e2 = as_tuple(lumps()[0])
    other = lensing.halo_shear(lon, lat, (150.1, 2.1), 0.3, 0.03)[1] * 1j
    assert "null test fails" in warnings_of((lon, lat, e1 + other.real, e2 + other.imag))
    for seed in range(5):
        rng = np.random.default_rng(seed)
        catalogue = *cap((10, 60), 0.5, 3000, rng), *rng.normal(0, NOISE, (2, 3000))
        assert not warnings_of(catalogue, power=lambda ell: 1e-7 / ell**2)


@pytest.mark.parametrize("radius", [0.3, 75])
def test_the_lognormal_map_keeps_peaks_higher(radius):
    table, _ = lumps((30, 40), radius, 4000)
    options = {"seed": 1, "samples": 16} | (
        {"nside": 16} if radius > 10 else {"pixel": "1.5arcmin"}
    )
    plain = fw.applications.shear(as_tuple(table), **options)
    skewed = fw.applications.shear(as_tuple(table), method="lognormal", **options)
    assert skewed.field.min() > -skewed.report.settings["shift"]
    assert plain.field.max() < skewed.field.max() < 1.2 * table["kappa"].max()
    assert abs(skewed.field.mean() - plain.field.mean()) < 0.3 * plain.field.std()
    assert skewed.fit.ok


def test_placeholders_far_from_the_field_are_left_out():
    lon, lat, e1, e2 = as_tuple(lumps(count=2000)[0])
    lon[:3] = lat[:3] = 0
    with pytest.warns(fw.FieldwrightWarning, match="3 galaxies lie far"):
        result = fw.applications.shear((lon, lat, e1, e2), power=lambda k: 1e-3 / k**2, **QUICK)
    assert result.images["galaxies"].sum() == 1997


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pixel": "1deg"}, "smaller `pixel`"),
        ({"pixel": "3"}, "arcmin"),
        ({"pixel": "1arcmin", "nside": 8}, "only one"),
        ({"nside": 8}, "few pixels"),
        ({"method": "wiener"}, "needs `power`"),
        ({"shift": 0.03}, "lognormal"),
        ({"noise": -1}, "noise"),
        ({"steps": 10}, "sampler"),
        ({"power": np.ones(50_000)}, "rms of"),
        ({"columns": "e1=3"}, "applies to a file"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fw.applications.shear(as_tuple(lumps(count=500)[0]), **options)


def test_bad_catalogues_are_refused():
    lon, lat, e1, e2 = as_tuple(lumps(count=500)[0])
    for catalogue, message in (
        ((lon, lat, e1), "tuple"),
        ((lon, lat, e1, e2[1:]), "one length"),
        ((lat, lon, e1, e2), "within ±90"),
        ((lon, lat, 0 * e1, 0 * e2), "do not scatter"),
        ((lon, lat, e1 + 20, e2), "without an ellipticity"),
        ((lon, lat, e1, e2, 0 * e1), "positive weight"),
        ((0 * lon, 0 * lat, e1, e2), "one position"),
        ((lon[:9], lat[:9], e1[:9], e2[:9]), "only 9"),
    ):
        with pytest.raises(ValueError, match=message):
            fw.applications.shear(catalogue)
    with pytest.raises(MemoryError, match="larger `pixel`"):
        fw.applications.shear((lon, lat, e1, e2), pixel="1mas")


def test_a_sign_that_puts_faint_signal_into_b_modes_fails_the_null_test():
    lon, lat, e1, e2 = as_tuple(lumps(height=0.2)[0])
    with pytest.warns(fw.FieldwrightWarning, match="seems to be wrong"):
        result = fw.applications.shear((lon, lat, e1, -e2), **QUICK)
    assert result.report.settings["null_test"]["p_value"] > 1e-4  # too faint for the bands alone
    assert "B modes" in result._scene.null_test.complaint

"""2M++ (Lavaux & Hudson 2011), Planck's SMICA map, WMAP, and the output of CAMB and CLASS."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from fieldwright.readers.angular_spectra import read_angular_power
from fieldwright.readers.catalogues import read_catalogue
from fieldwright.readers.maps import kept_pixels, read_map
from fieldwright.readers.spectra import read_power

# RA, Dec and distance in Mpc/h.
CLUSTERS = {
    "Coma": (194.95, 27.98, 71),
    "Perseus": (49.95, 41.51, 52),
    "Hercules": (240.57, 16.0, 107),
    "Shapley": (201.99, -31.5, 144),
}
BOOTES_VOID = (222.5, 46.0, 153)


def mean_within(result, place, radius):
    centre = SkyCoord(*place[:2], unit="deg").cartesian.xyz.value * place[2]
    squared = sum((axis - at) ** 2 for axis, at in zip(result.space.centres(), centre, strict=True))
    return result.field[squared < radius**2].mean()


def test_2mpp_shows_the_known_clusters_and_the_bootes_void(run, real_data):
    folder = real_data / "galaxies"
    code, printed = run(
        *("galaxies", folder / "2MPP.txt", "--completeness", folder / "completeness_11_5.fits.gz"),
        *["--columns", "lon=2,lat=3,z=4", "--radians", "--where", "5<=11.5"],
        *["--cells", "96", "--box", "400", "--samples", "0", "--out", "r.h5"],
    )
    assert code == 0, printed
    result = fw.load("r.h5")
    contrasts = {name: mean_within(result, place, 8) for name, place in CLUSTERS.items()}
    print(contrasts, mean_within(result, BOOTES_VOID, 20))
    assert min(contrasts.values()) > 5, contrasts
    assert mean_within(result, BOOTES_VOID, 20) < -0.4
    settings = result.report.settings
    assert settings["galaxies"] + sum(settings["dropped"].values()) == 67_224
    assert not any("cell" in reason for reason in settings["dropped"])


def test_holes_cut_in_the_planck_map_are_filled_with_what_was_there(real_data):
    sky = read_map(real_data / "sky/map_smica_nside_128.fits").values
    kept = read_map(real_data / "sky/com_mask_cutoff_0.9_nside_128.fits").values > 0.5
    holes, rng = np.zeros(sky.size, bool), np.random.default_rng(0)
    for pixel in rng.choice(sky.size, 400):
        centre = healpy.pix2vec(128, pixel)
        if (kept & ~holes)[healpy.query_disc(128, centre, np.radians(5))].all():
            holes[healpy.query_disc(128, centre, np.radians(2))] = True
    sphere = fw.Sphere(128, 256)
    beam = fw.responses.Beam(sphere, np.radians(1))
    power = read_angular_power(next(real_data.glob("spectra/COM_*"))).values
    observed = fw.Gaussian(np.where(kept & ~holes, sky, np.nan), 5.0**2, beam)
    filled = beam @ fw.wiener_filter(sphere, observed, power, tol=1e-3).field
    print(holes.sum(), np.corrcoef(filled[holes], sky[holes])[0, 1])
    assert np.corrcoef(filled[holes], sky[holes])[0, 1] >= 0.78


def test_the_published_2mpp_table_is_read_with_no_options(real_data):
    path = real_data / "galaxies/2m++.txt.gz"
    with pytest.warns(fw.FieldwrightWarning, match="another place on the sky"):  # its fake rows
        assert read_catalogue(path).ra.size == 69_160 + 3813  # as its preamble says
    real = read_catalogue(path, conditions=["ZoA==0"])
    assert (real.ra.size, real.ra[0], real.dec[0]) == (69_160, 25.40, -89.33)
    assert real.redshift[0] == pytest.approx(2471 / 299_792.458)


def test_wmap_is_read_as_healpy_reads_it(real_data):
    path = next(real_data.glob("sky/wmap_band*"))
    reference = healpy.ma(healpy.read_map(path, field=1)).filled(np.nan)
    np.testing.assert_array_equal(read_map(path, column="Q_STOKES").values, reference)


def test_planck_and_class_give_one_acoustic_peak(real_data):
    for pattern in ("spectra/COM_*", "spectra/*cl_lensed.dat"):
        power = read_angular_power(next(real_data.glob(pattern))).values
        assert power[220] * 220 * 221 / (2 * np.pi) == pytest.approx(5730, rel=0.03)


def test_camb_class_and_eisenstein_hu_agree_on_linear_scales(real_data):
    k = np.geomspace(0.003, 0.08, 20)
    for name in ("explanatory00_pk.dat", "planck_2018_matterpower.dat"):
        table, _ = read_power(real_data / "spectra" / name, h=0.674)
        np.testing.assert_allclose(table(k), fw.surveys.eisenstein_hu()(k), rtol=0.12)


def at(sky, longitude, latitude):
    return sky.values[healpy.ang2pix(sky.nside, longitude, latitude, lonlat=True)]


def test_both_2mpp_tables_and_both_frames_give_the_same_galaxies(real_data):
    published = real_data / "galaxies/2m++.txt.gz"
    equatorial = read_catalogue(published, conditions=["ZoA==0"])
    galactic = read_catalogue(published, conditions=["ZoA==0"], frame="galactic")
    plain = read_catalogue(
        real_data / "galaxies/2MPP.txt", choices="lon=2,lat=3,z=4", unit="radians"
    )
    places = [SkyCoord(rows.ra, rows.dec, unit="deg") for rows in (equatorial, galactic, plain)]
    assert places[0].separation(places[1]).deg.max() < 0.015  # both are rounded to 0.01°
    assert (plain.ra.size, np.count_nonzero(plain.redshift <= 0)) == (67_224, 1)
    # The first galaxy's 2MASS name, 01413509-8920041, is its position.
    assert places[2][0].separation(SkyCoord("01h41m35.09s -89d20m04.1s")).arcsec < 2
    assert plain.redshift[0] == pytest.approx(equatorial.redshift[0], rel=1e-3)


def test_the_completeness_maps_are_equatorial_and_hold_the_galaxies(real_data):
    outside = 0
    for name, cut in (("11_5", "5<=11.5"), ("12_5", "11.5<5<=12.5")):
        sky = read_map(real_data / f"galaxies/completeness_{name}.fits.gz")
        rows = read_catalogue(
            real_data / "galaxies/2MPP.txt",
            choices="lon=2,lat=3,z=4",
            unit="radians",
            conditions=[cut],
        )
        assert (sky.nside, sky.frame) == (512, None)
        assert at(sky, 266.4, -28.9) == 0  # the Galactic centre
        assert at(sky, *CLUSTERS["Coma"][:2]) > 0.8
        outside += np.count_nonzero(at(sky, rows.ra, rows.dec) == 0)
    assert outside == 2
    with pytest.warns(fw.FieldwrightWarning, match="0% would if it were equatorial"):
        fw.surveys.bin_galaxies(
            *(rows.ra, rows.dec, rows.redshift),
            completeness=sky.values,
            completeness_frame="galactic",
            cells=8,
        )


def test_planck_and_wmap_see_one_sky_with_its_cold_spot(real_data):
    planck = read_map(real_data / "sky/map_smica_nside_128.fits")
    wmap = read_map(next(real_data.glob("sky/wmap_band*")))
    planck_mask = read_map(real_data / "sky/com_mask_cutoff_0.9_nside_128.fits")
    wmap_mask = read_map(next(real_data.glob("sky/wmap_temperature*")))
    assert planck_mask.values.mean() == pytest.approx(0.743, abs=5e-4)
    assert at(planck_mask, 0, 0) == at(wmap_mask, 0, 0) == 0
    np.testing.assert_array_equal(np.isnan(wmap.values), wmap_mask.values == 0)
    cold_spot = healpy.query_disc(128, healpy.ang2vec(209, -57, lonlat=True), np.radians(4))
    assert planck.values[cold_spot].mean() < -100
    both = kept_pixels(planck_mask, 32) & kept_pixels(wmap_mask, 32)
    slope = np.polyfit(healpy.ud_grade(planck.values, 32)[both], wmap.values[both], 1)[0]
    assert slope == pytest.approx(1e-3, rel=0.1)  # mK against µK


def test_the_haslam_map_has_its_range_and_its_brightest_sources(real_data):
    sky = read_map(real_data / "sky/h408_dgsm_128_1deg.fits")
    assert (sky.values.min(), sky.values.max()) == pytest.approx((12, 3506), abs=0.6)
    assert at(sky, 0, 0) > 300
    assert at(sky, 0, 90) < 30


def test_the_spectra_have_the_values_printed_in_their_files(real_data):
    planck = read_angular_power(next(real_data.glob("spectra/COM_*")))
    from_class = read_angular_power(real_data / "spectra/explanatory00_cl_lensed.dat")
    assert (planck.values.size, from_class.values.size) == (2509, 2501)
    assert planck.unit == from_class.unit == "uK"
    assert planck.values[2] == pytest.approx(1016.73 * np.pi / 3)
    assert from_class.values[2] == pytest.approx(1.381341354385e-10 * 2.7255e6**2 * np.pi / 3)
    linear = read_power(real_data / "spectra/explanatory00_pk.dat", h=0.5)[0]
    assert (linear.k.size, linear.k[-1], linear.power[-1]) == (556, 5.304915566911, 1.186172240682)
    assert read_power(real_data / "spectra/planck_2018_matterpower.dat", h=0.5)[0](1e-4) == (
        pytest.approx(417.274)
    )

"""2M++ (Lavaux & Hudson 2011), Planck's SMICA map, WMAP, and the output of CAMB and CLASS."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from fieldwright.readers.catalogues import read_catalogue
from fieldwright.readers.maps import read_map
from fieldwright.readers.spectra import read_angular_power, read_power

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

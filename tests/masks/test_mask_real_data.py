"""The field and noise of Hamann et al. (2023), and the maps of WMAP and Planck."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
from cases import heights
from fieldwright.readers.angular_spectra import read_angular_power
from fieldwright.readers.maps import read_map
from scipy.io import loadmat

BAND = fw.masks.band_mask()
POWER = np.minimum(1, 2 - 2 * np.arange(101) / 101)
LARGE = pytest.param(2048, marks=pytest.mark.slow)


def authors_map(real_data, name, nside):
    alm = loadmat(real_data / f"mask-paper/{name}_Nside2048_instance1.mat")["alm"]
    return healpy.alm2map(alm.ravel(), nside)


@pytest.mark.parametrize("nside", [128, 512, LARGE])
def test_the_authors_field_is_recovered(real_data, nside):
    truth = authors_map(real_data, "Linear", nside)
    result = fw.remove_mask(BAND(heights(nside)) * truth, BAND, 100)
    errors = fw.masks.region_errors(result.field, truth, BAND)
    print(errors)
    assert errors.overall <= 1e-6


@pytest.mark.parametrize("nside", [128, LARGE])
@pytest.mark.parametrize(("exponent", "limit"), [(4, 0.011), (3, 0.033), (2, 0.103)])
def test_the_authors_noise_is_all_that_remains(real_data, nside, exponent, limit):
    truth = authors_map(real_data, "Linear", nside)
    data = BAND(heights(nside)) * (truth + authors_map(real_data, f"Noise_1e_{exponent}", nside))
    result = fw.remove_mask(data, BAND, 100, power=POWER, noise_power=POWER / 10**exponent)
    errors = fw.masks.region_errors(result.field, truth, BAND)
    print(errors)
    assert errors.overall <= limit


@pytest.mark.slow
def test_the_papers_route_gives_the_first_row_of_its_tables(real_data):
    truth = authors_map(real_data, "Linear", 2048)
    alm = healpy.map2alm(BAND(heights(2048)) * truth, 1000)
    with pytest.warns(fw.FieldwrightWarning, match="magnifies"):
        result = fw.remove_mask(alm, BAND, 100, mask_lmax=900, nside=2048)
    errors = fw.masks.region_errors(result.field, truth, BAND)
    assert errors == pytest.approx((0.078, 0.184, 1.9e-6), rel=0.01)
    uncut = fw.masks.region_errors(fw.remove_mask(alm, BAND, 100, nside=2048).field, truth, BAND)
    print(errors, uncut)
    assert uncut.overall < 1e-4


def planck_power(real_data, window):
    power = read_angular_power(next(real_data.glob("spectra/COM_*"))).values[: window.size]
    power[:2] = power[2]
    return power * window**2


def assert_filled_naturally(result, data, kept):
    seen, draw, mean = (
        np.std(values) for values in (data[kept], result.samples[0][~kept], result.field[~kept])
    )
    print(f"rms {seen:.3g} outside; {draw:.3g} of a draw and {mean:.3g} of the mean inside")
    assert draw == pytest.approx(seen, rel=0.25)
    assert 0.3 * seen < mean < draw
    assert np.abs(result.samples).max() < 6 * seen


def test_wmap_is_filled_with_fluctuations_of_the_right_size(real_data):
    data = 1000 * read_map(next(real_data.glob("sky/wmap_band*"))).values  # to µK
    mask = read_map(next(real_data.glob("sky/wmap_temp*"))).values
    power = planck_power(real_data, healpy.gauss_beam(np.radians(1.3), 95))  # the pixel's window
    result = fw.remove_mask(data, mask, 95, power=power, noise_variance=15.0**2, samples=1, seed=0)
    assert_filled_naturally(result, data, (mask > 0) & ~np.isnan(data))


def test_planck_is_filled_with_fluctuations_of_the_right_size(real_data):
    sky = read_map(real_data / "sky/map_smica_nside_128.fits").values
    mask = read_map(real_data / "sky/com_mask_cutoff_0.9_nside_128.fits").values
    options = {"noise_variance": 5.0**2, "samples": 1, "seed": 0, "tol": 1e-3}
    power = planck_power(real_data, healpy.gauss_beam(np.radians(1), 256))
    result = fw.remove_mask(mask * sky, mask, 256, power=power, **options)
    assert_filled_naturally(result, sky, mask > 0)


def test_the_plain_solve_warns_on_planck(real_data):
    sky = read_map(real_data / "sky/map_smica_nside_128.fits").values
    with pytest.warns(fw.FieldwrightWarning, match="noise_variance"):
        fw.remove_mask(BAND(heights(128)) * sky, BAND, 64)

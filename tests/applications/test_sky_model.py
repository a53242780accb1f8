"""The model of a sky map: its pixels, the signal above lmax, and the monopole and dipole."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
from dense import relative_error, rms
from fieldwright.model.pixel_window import pixel_window
from scipy.special import eval_legendre

NSIDE = 16
ELL = np.arange(161)
CL = np.where(ELL < 2, 0, 6000 / (ELL * (ELL + 1) + 1e-9))
POINTS = np.array(healpy.pix2vec(NSIDE, np.arange(12 * NSIDE**2)))
KEPT = np.abs(POINTS[2]) > 0.25


def simulate(end, value="centre", fwhm=0.0, sigma=2.0, seed=0):
    """A map whose sky ends at ``end``, and that sky up to any degree."""
    rng, (ell, m) = np.random.default_rng(seed), healpy.Alm.getlm(end)
    real, imaginary = rng.standard_normal((2, ell.size)) * np.sqrt(CL[ell])
    alm = np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2))
    gains = healpy.gauss_beam(np.radians(fwhm / 60), end)
    gains = gains * pixel_window(NSIDE, end) if value == "window" else gains
    fine = healpy.alm2map(alm * gains[ell], NSIDE * (16 if value == "mean" else 1))
    data = rng.normal(healpy.ud_grade(fine, NSIDE), sigma)
    return data, lambda lmax: healpy.alm2map(alm * (ell <= lmax), NSIDE)


def sky(data, **options):
    return fw.applications.sky(data, **{"power": CL, "noise": 2, "seed": 1, "threads": 1} | options)


def said(result):
    return " ".join(result.report.settings["assumed"])


@pytest.mark.parametrize(
    ("end", "value", "fwhm"),
    [
        (47, "centre", 240),
        (32, "centre", 0),
        (160, "centre", 0),
        (47, "window", 240),
        (47, "mean", 240),
        (160, "mean", 240),
        (160, "mean", 0),
    ],
)
def test_the_error_equals_std_however_the_pixels_were_made(end, value, fwhm):
    data, truth = simulate(end, value, fwhm)
    result = sky(data, beam=fwhm, samples=4)
    assert result.report.settings["pixel_window"] == (value != "centre")
    assert "The data show" in said(result)
    error = result.field - truth(result.space.lmax)
    assert rms(error) == pytest.approx(rms(result.std), rel=0.12)


@pytest.mark.parametrize("value", ["centre", "mean"])
def test_the_window_is_found_under_a_mask_beside_a_foreground_with_rough_inputs(value):
    data = simulate(47, value, seed=1)[0] + 3e3 * np.random.default_rng(0).random(3072) * (
        POINTS[0] > 0.9
    )
    result = sky(data, mask=KEPT, power=1.2 * CL, noise=3, samples=0, tol=0.1)
    assert result.report.settings["pixel_window"] == (value == "mean")


@pytest.mark.parametrize(("value", "window"), [("centre", True), ("window", False)])
def test_the_option_overrules_the_data(value, window):
    data = simulate(47, value)[0]
    result = sky(data, pixel_window=window, samples=0)
    assert result.report.settings["pixel_window"] == window


def test_an_inferred_spectrum_holds_the_window_unless_told():
    data, truth = simulate(47, "window")
    holding, without = (sky(data, power=None, pixel_window=w, samples=0) for w in (None, True))
    assert "still hold any pixel window" in said(holding)
    assert rms(without.field - truth(47)) < 0.5 * rms(holding.field - truth(47))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "qr"},
        {"power": None},
        pytest.param({"method": "gibbs", "steps": 64, "warmup": 10}, marks=pytest.mark.slow),
    ],
    ids=["wiener", "qr", "critical", "gibbs"],
)
@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
def test_signal_above_lmax_neither_leaks_nor_shrinks_the_errors(options):
    data, truth = simulate(47, sigma=5)
    result = sky(data, noise=5, mask=KEPT, lmax=20, samples=12, keep_samples=True, **options)
    assert result.space.lmax == 20
    assert relative_error(healpy.alm2map(result.alm, NSIDE), result.field) < 1e-12
    assert rms(result.samples - result.field) == pytest.approx(rms(result.std))
    error = result.field - truth(20)
    for part in (KEPT, ~KEPT):
        assert rms(error[part]) == pytest.approx(rms(result.std[part]), rel=0.25)


def test_a_log_normal_map_that_goes_beyond_lmax_is_solved_whole():
    sphere = fw.Sphere(4, 11)
    truth = np.exp(fw.draw_field(sphere, 1e-5 * CL, seed=1))
    data = np.random.default_rng(0).normal(truth, 0.02)
    with pytest.warns(fw.FieldwrightWarning) as warned:
        result = sky(data, power=None, method="lognormal", noise=0.02, lmax=3)
    assert any("signal above" in str(each.message) for each in warned)
    assert rms(result.field - truth) < 0.025


def test_a_table_that_ends_before_the_map_is_continued():
    data, truth = simulate(47)
    with pytest.warns(fw.FieldwrightWarning, match="power law"):
        result = sky(data, power=CL[:21], samples=4)
    assert rms(result.field - truth(20)) == pytest.approx(rms(result.std), rel=0.15)


@pytest.mark.parametrize("noise", [0.5, 20])
@pytest.mark.parametrize("seen", [KEPT & (POINTS[0] < 0.8), POINTS[0] > 0.96], ids=["sky", "patch"])
def test_the_monopole_and_dipole_have_the_errors_of_dense_algebra(seen, noise):
    data = simulate(20, sigma=noise)[0] + 50 + 30 * POINTS[1]
    result = sky(data, mask=seen, power=CL * (ELL <= 20), noise=noise, samples=1, tol=1e-6)
    points, cosines = POINTS[:, seen], np.linspace(-1, 1, 400_001)
    shares = CL[:21] * (2 * ELL[:21] + 1) / (4 * np.pi)
    table = sum(share * eval_legendre(ell, cosines) for ell, share in enumerate(shares))
    covariance = np.interp(points.T @ points, cosines, table) + noise**2 * np.eye(seen.sum())
    templates = np.insert(points, 0, 1, axis=0)
    weighted = np.linalg.solve(covariance, templates.T).T
    errors = np.linalg.inv(weighted @ templates.T)
    found, std = result.report.settings, np.sqrt(errors.diagonal())
    np.testing.assert_allclose([found["monopole_std"], *found["dipole_std"]], std, rtol=0.03)
    pulls = ([found["monopole"], *found["dipole"]] - errors @ weighted @ data[seen]) / std
    assert np.abs(pulls).max() < 0.01
    assert found["dipole_separable"] == (seen.mean() > 0.5)
    assert ("too small to tell" in said(result)) == (seen.mean() < 0.5)


def test_added_noise_makes_the_model_of_a_smoothed_map_true():
    data, truth = simulate(47, "window", 400, sigma=0)
    plain, noisy = (sky(data, beam=400, add_noise=each, samples=4) for each in (False, True))
    assert "far less white noise" in said(plain)
    assert "far less white noise" not in said(noisy)
    assert rms(noisy.field - truth(noisy.space.lmax)) == pytest.approx(rms(noisy.std), rel=0.1)
    np.testing.assert_array_equal(noisy.inpainted, data)


@pytest.mark.parametrize(
    ("options", "fits"),
    [
        ({}, True),
        ({"add_noise": True}, True),
        ({"method": "qr", "lmax": 128}, True),
        ({"beam": 50}, False),
        ({"noise": 40}, False),
    ],
    ids=str,
)
def test_smica_fits_unless_it_is_set_up_wrongly(real_data, options, fits):
    result = fw.applications.sky(
        real_data / "sky/map_smica_nside_128.fits",
        mask=real_data / "sky/com_mask_cutoff_0.9_nside_128.fits",
        power=next(real_data.glob("spectra/COM_PowerSpect_*")),
        **{"noise": 5, "beam": 60, "samples": 0} | options,
    )
    assert result.fit.ok == fits


def test_wmap_has_a_pixel_window_and_agrees_with_planck_within_its_errors(real_data):
    result = sky(
        next(real_data.glob("sky/wmap*W*masked*")),
        power=next(real_data.glob("spectra/COM_*")),
        **{"unit": "mK", "noise": "7uK", "beam": 13, "samples": 4},
    )
    assert result.report.settings["pixel_window"]
    smica = healpy.read_map(real_data / "sky/map_smica_nside_128.fits")
    gains = healpy.gauss_beam(np.radians(1), 95) * pixel_window(128, 95)
    planck = healpy.alm2map(healpy.almxfl(healpy.map2alm(smica, 95), 1e-3 / gains), 32)
    high = np.abs(healpy.pix2vec(32, np.arange(planck.size))[2]) > 0.6
    error = healpy.remove_dipole(np.where(high, result.field - planck, np.nan))[high]
    assert rms(error) == pytest.approx(rms(result.std[high]), rel=0.15)


@pytest.mark.parametrize("lmax", [None, 20])
def test_aliased_signal_does_not_leak_where_the_spectrum_is_inferred(lmax):
    data, truth = simulate(160, "mean")
    with pytest.warns(fw.FieldwrightWarning, match="aliased signal"):
        result = sky(data, power=None, mask=KEPT, lmax=lmax, pixel_window=True)
    error = result.field - truth(result.space.lmax)
    assert rms(error[~KEPT]) == pytest.approx(rms(result.std[~KEPT]), rel=0.25)
    assert 0.6 < rms(error[KEPT]) / rms(result.std[KEPT]) < 1.1


def test_a_full_sky_that_cannot_mimic_a_dipole_gives_the_errors_of_its_noise():
    result = sky(simulate(2)[0], power=CL[:3], lmax=2, samples=1)
    assert result.report.settings["monopole_std"] == pytest.approx(2 / 3072**0.5, rel=1e-3)

"""``fieldwright sky --stokes``, and its function in Python."""

from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy.io import fits
from dense import relative_error, rms
from fieldwright.model.pixel_window import pixel_window
from fieldwright.plots import pictures
from polarised_skies import (
    ELL,
    SPECTRA,
    draw_alm,
    draw_covariance,
    draw_noise,
    entries,
    write_planck,
)

FLIP = np.array([1, 1, -1])[:, np.newaxis]
SIGMA = np.array([[2], [1], [1]])


def heights(nside):
    return healpy.pix2vec(nside, np.arange(12 * nside**2))[2]


def simulate(nside, end, value="centre", fwhm=0.0, seed=0):
    """Noisy maps of a sky that ends at ``end``, and its a_ℓm."""
    alm, ell = draw_alm(end, seed), healpy.Alm.getlm(end)[0]
    gains = healpy.gauss_beam(np.radians(fwhm / 60), end, pol=True).T[:3]
    if value == "window":
        gains = gains * [pixel_window(nside, end, polarised=spin) for spin in (False, True, True)]
    fine = healpy.alm2map(alm * gains[:, ell], nside * (8 if value == "mean" else 1))
    return np.random.default_rng(seed).normal(healpy.ud_grade(fine, nside), SIGMA), alm


def sky(maps, **options):
    usual = {"stokes": "IQU", "power": SPECTRA, "noise": SIGMA[:, 0], "seed": 1, "threads": 1}
    return fw.applications.sky(maps, **usual | options)


def said(result):
    return " ".join(result.report.settings["assumed"])


def assert_errors_equal_std(result, alm, rel):
    nside, count = result.space.nside, len(result.field)
    kept = alm * (healpy.Alm.getlm(healpy.Alm.getlmax(alm.shape[1]))[0] <= result.space.lmax)
    errors = (result.field - healpy.alm2map(kept, nside)[-count:])[-2:]
    assert rms(errors) == pytest.approx(rms(result.std[-2:]), rel=rel)
    for mode, own in zip("EB", kept[1:], strict=True):
        error = result.images[mode] - healpy.alm2map(own, nside)
        assert rms(error) == pytest.approx(rms(result.images[f"{mode}_std"]), rel=rel)


@pytest.fixture
def planck(run):
    """A file with masks, beams and covariances, and the table of its spectra."""
    nside, lmax = 4, 7
    beams = np.array([healpy.gauss_beam(fwhm, 20) for fwhm in (0.15, 0.25)])
    covariance, z = draw_covariance(nside), heights(nside)
    smoothed = draw_alm(lmax) * beams[[0, 1, 1]][:, healpy.Alm.getlm(lmax)[0]]
    maps = healpy.alm2map(smoothed, nside) + draw_noise(covariance)
    maps[0] += 50 + 30 * z
    masks = {"TMASK": np.abs(z) > 0.2, "PMASK": z > -0.4}
    for name, sign in (("COSMO", np.ones((3, 1))), ("IAU", FLIP)):
        others = entries(covariance * sign * sign[:, np.newaxis], "_COV") | masks
        write_planck(f"{name}.fits", maps * sign, others, beams=beams, POLCCONV=name)
    dl = (SPECTRA * ELL * (ELL + 1) / (2 * np.pi))[[0, 3, 1, 2]]
    rows = np.column_stack([ELL, *dl])[2 : lmax + 1]
    np.savetxt("dl.txt", rows, header="D_l in uK^2\nL TT TE EE BB")
    return maps, covariance, np.array([masks["TMASK"], *2 * [masks["PMASK"]]]), beams


COMMAND = ("--stokes", "IQU", "--power", "dl.txt", "--lmax", 7, "--tol", 1e-9, "--seed", 1)


def dense_mean(maps, covariance, seen, beams, lmax):
    """From healpy's transforms, with a flat prior on the monopole and dipole of I."""
    nside, (ell, m) = healpy.npix2nside(maps.shape[1]), healpy.Alm.getlm(lmax)
    units = [
        (index, value / (2**0.5 if m[index] else 1))
        for index in np.flatnonzero(ell >= 2)
        for value in ((1, 1j) if m[index] else (1,))
    ]
    columns = []
    for index, value in units:
        tt, ee, bb, te = SPECTRA[:, ell[index]]
        for root in np.linalg.cholesky([[tt, te, 0], [te, ee, 0], [0, 0, bb]]).T:
            columns.append(np.outer(root, np.arange(ell.size) == index) * complex(value))
    mapped = [healpy.alm2map(alm * beams[[0, 1, 1]][:, ell], nside) for alm in columns]
    low = [np.ones(maps.shape[1]), *healpy.pix2vec(nside, np.arange(maps.shape[1]))]
    design = np.array([*mapped, *(np.outer([1, 0, 0], each) for each in low)])[:, seen].T
    noise = np.block([[np.diag(entry) for entry in row] for row in covariance])
    weighted = np.linalg.solve(noise[np.ix_(seen.ravel(), seen.ravel())], design).T
    prior = np.diag([1.0] * len(columns) + [0] * 4)
    amounts = np.linalg.solve(weighted @ design + prior, weighted @ maps[seen])
    return np.tensordot(amounts[:-4], columns, 1)


def test_a_file_of_planck_gives_what_dense_algebra_gives_in_either_convention(run, planck):
    expected = 1e-6 * dense_mean(*planck, 7)
    for name in ("COSMO", "IAU"):
        extras = ("--no-pixel-window", "--out", f"r{name}.fits", "--inpainted", f"f{name}.fits")
        code, printed = run("sky", f"{name}.fits", *COMMAND, *extras)
        assert code == 0, printed
        assert "warning" not in printed
        assert ("is reversed" in printed) == (name == "IAU")
        maps, header = healpy.read_map(f"r{name}.fits", field=(0, 1, 2), h=True)
        assert relative_error(maps, healpy.alm2map(expected, 4)) < 1e-7
        assert {("POLCCONV", "COSMO"), ("COORDSYS", "G"), ("TUNIT7", "K_CMB")} <= set(header)
        result, table = fw.load(f"r{name}.fits"), fits.getdata(f"r{name}.fits", "MAPS")
        for mode, alm in zip("EB", expected[1:], strict=True):
            assert relative_error(table[mode], healpy.alm2map(alm, 4)) < 1e-7
            assert np.array_equal(table[f"{mode}_STD"], result.images[f"{mode}_std"])
        assert np.array_equal(result.field, maps)
        assert np.array_equal(result.std, [table[f"{each}_STD"] for each in "IQU"])
        assert result.samples is None
        settings = result.report.settings
        assert settings["monopole"] == pytest.approx(50e-6, abs=4 * settings["monopole_std"])
        filled = healpy.read_map(f"f{name}.fits", field=(0, 1, 2))
        np.testing.assert_allclose(filled[planck[2]], 1e-6 * planck[0][planck[2]])
        assert Path(f"r{name}.png").exists()


def test_a_missing_convention_is_assumed_aloud_and_a_wrong_one_fails_the_fit():
    spectra = SPECTRA * [[1], [1], [1e-3], [1]]
    maps = np.random.default_rng(0).normal(healpy.alm2map(draw_alm(16, 0, spectra), 8), SIGMA)
    options = {"power": spectra[:, :17], "lmax": 16, "samples": 0}
    right = sky(maps * FLIP, pol_convention="iau", **options)
    assert right.fit.ok
    with pytest.warns(fw.FieldwrightWarning, match="pol_convention"):
        wrong = sky(maps * FLIP, **options)
    assert "No POLCCONV" in said(wrong)


@pytest.mark.parametrize(
    ("stokes", "end", "value", "fwhm"),
    [
        ("QU", 32, "centre", 0),
        ("QU", 99, "centre", 0),
        ("QU", 47, "window", 240),
        ("QU", 99, "mean", 0),
        ("IQU", 99, "mean", 240),
    ],
)
def test_the_error_equals_std_however_the_pixels_were_made(stokes, end, value, fwhm):
    maps, alm = simulate(16, end, value, fwhm)
    result = sky(maps, stokes=stokes, beam=fwhm, mask=np.abs(heights(16)) > 0.15, samples=6)
    assert result.report.settings["pixel_window"] == (value != "centre")
    assert "The data show" in said(result)
    assert result.fit.ok
    assert_errors_equal_std(result, alm, 0.15)


def test_polarisation_may_have_its_own_pixel_window_and_beam():
    maps = np.array([simulate(16, 47, "window", 120)[0][0], *simulate(16, 47, fwhm=240)[0][1:]])
    result = sky(maps, beam=120, pol_beam="4deg", samples=0)
    assert "show a pixel window, " in said(result)
    assert "no pixel window in Q and U" in said(result)
    assert result.fit.ok


def test_draws_of_a_truncated_field_have_the_noise_s_covariance():
    covariance = np.array([[1, 0.97], [0.97, 1]])[..., np.newaxis] * np.full(12 * 8**2, 25)
    maps, alm = healpy.alm2map(alm := draw_alm(23), 8)[1:] + draw_noise(covariance), alm
    result = sky(maps, stokes="QU", noise=covariance, lmax=16, pixel_window=False, samples=20)
    assert result.report.settings["solved_lmax"] == 23
    assert_errors_equal_std(result, alm, 0.12)


@pytest.mark.parametrize(("pure", "other"), [("B", 1), ("E", 2)])
def test_a_sky_of_one_mode_leaves_nothing_in_the_other_s_pure_map(pure, other):
    alm = draw_alm(12) * (np.arange(3) == other)[:, np.newaxis]
    options = {"power": SPECTRA[:, :13], "lmax": 12, "mask": np.abs(heights(8)) > 0.2, "samples": 2}
    options |= {"stokes": "QU", "noise": 1, "pixel_window": False}
    with pytest.warns(fw.FieldwrightWarning):  # there is no noise
        mixed, result = (sky(healpy.alm2map(alm, 8), pure=each, **options) for each in (None, pure))
    whole = np.mean(healpy.alm2map(alm[other], 8) ** 2)
    assert np.mean(result.images[pure] ** 2) < 1e-6 * whole < np.mean(mixed.images[pure] ** 2)
    assert set(result.images) == {pure, f"{pure}_std"}
    with pytest.raises(ValueError, match="cannot fill"):
        _ = result.inpainted


@pytest.mark.parametrize(("stokes", "lmax"), [("IQU", None), ("QU", 12)])
def test_without_spectra_they_are_inferred(stokes, lmax):
    maps, alm = simulate(8, 23, fwhm=300)
    result = sky(maps, stokes=stokes, power=None, beam=300, lmax=lmax, samples=8)
    assert result.report.method == "critical_filter"
    ell = np.arange(5, 20)
    for name, true in (("EE", SPECTRA[1]), ("BB", SPECTRA[2])):
        found = result.spectrum(ell)[result.spectrum.names.index(name)]
        assert np.mean(found / true[ell]) == pytest.approx(1, abs=0.35)
    assert_errors_equal_std(result, alm, 0.2)


@pytest.mark.filterwarnings("ignore:The chain has not converged")
@pytest.mark.parametrize(
    "options",
    [
        {"method": "gibbs", "steps": 40, "warmup": 10},
        {"method": "gibbs", "steps": 40, "warmup": 10, "lmax": 8},
        {"method": "joint", "steps": 15, "warmup": 20, "chains": 1},
        {"method": "joint", "steps": 15, "warmup": 20, "chains": 1, "power": None},
    ],
)
def test_the_samplers_agree_with_the_filter(options, tmp_path):
    maps, usual = (
        simulate(4, 11)[0],
        {"noise": (20, 4, 4), "pixel_window": False, "add_noise": True},
    )
    usual |= {"power": SPECTRA[:, :12], "lmax": options.get("lmax", 11)}
    filtered, result = sky(maps, **usual), sky(maps, **usual | options)
    for mode in "EB":
        assert rms(result.images[mode] - filtered.images[mode]) < rms(
            filtered.images[f"{mode}_std"]
        )
    assert rms(result.images["E_std"]) == pytest.approx(rms(filtered.images["E_std"]), rel=0.25)
    result.save(tmp_path / "r.fits")
    assert np.array_equal(fw.load(tmp_path / "r.fits").chain.power, result.chain.power)
    labels = fw.plots.plot_spectrum(result).get_legend_handles_labels()[1]
    assert labels == ["TT", "EE", "BB"]


@pytest.mark.parametrize("stokes", ["I", "IQU"])
def test_a_smoothed_map_without_noise_shows_no_window_or_early_end_and_fits(stokes):
    gains = healpy.gauss_beam(np.radians(12), 47, pol=True).T[:3, healpy.Alm.getlm(47)[0]]
    maps, rows = healpy.alm2map(draw_alm(47) * gains, 16), 0 if stokes == "I" else ...
    result = sky(maps[rows], stokes=stokes, power=SPECTRA[rows], beam=720, noise=0.2, samples=0)
    assert "with the given noise added." in said(result)
    assert "ends at" not in said(result)
    assert not result.report.settings["pixel_window"]
    assert result.fit.ok


def test_the_picture_shows_the_maps_and_their_spectra(monkeypatch, tmp_path):
    result, pages = sky(simulate(4, 11)[0], samples=2), []
    monkeypatch.setattr(pictures, "save_page", lambda figure, *_, **__: pages.append(figure))
    fw.plots.save_picture(result, tmp_path / "r.png")
    panels = {axes.get_title(): axes for axes in pages[0].axes}
    for title, values in {"U: field": result.field[2], **result.images}.items():
        shown = panels[title.replace("_std", ": uncertainty")].images[0].get_array()
        assert np.isin(shown.compressed(), values).all()
    curves = {line.get_label(): line for axes in pages[0].axes for line in axes.lines}
    for name, power in zip(("TT", "EE", "BB", "TE"), healpy.alm2cl(result.alm), strict=False):
        ell, shown = curves[f"{name} of the field"].get_data()
        np.testing.assert_allclose(shown, power[ell] * ell * (ell + 1) / (2 * np.pi))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--stokes IQU --method qr", "--method qr removes the mask of one scalar map"),
        ("--stokes QU --method lognormal", "--method lognormal is for a positive sky"),
        ("--stokes QU --method joint --link exp", "--link exp is for a positive sky"),
        ("--stokes QU --pure B", "--pure belongs to the Wiener filter"),
        ("--stokes QU --pure B --power dl.txt --inpainted f.fits", "Leave out --inpainted"),
        ("--pure B --power dl.txt", "--pure is about polarisation"),
        ("--pol-noise 3", "--pol-noise is about polarisation"),
        ("--stokes IQU --column I_STOKES,Q_STOKES", "--column lists the columns of I, Q, U"),
        ("--stokes IQU --pol-noise nowhere.fits", "--pol-noise is a number or a file"),
        ("--stokes IQU --pol-beam wide", "--pol-beam is a width"),
        ("--stokes IQU --power dl.txt --power-column TT", "--power-column lists the columns"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(run, planck, options, message):
    code, printed = run("sky", "COSMO.fits", *options.split(), "--out", "r.fits")
    assert code == 2
    assert message in printed


def test_temperature_alone_uses_the_file_s_mask_and_beam_only_if_told(planck):
    options = {"power": "dl.txt", "lmax": 7, "samples": 0, "tol": 1e-9, "pixel_window": False}
    assert "holds TMASK" in said(fw.applications.sky("COSMO.fits", **options))
    result = fw.applications.sky("COSMO.fits", mask="COSMO.fits", beam="COSMO.fits", **options)
    same = fw.applications.sky("COSMO.fits", mask=planck[2][0], beam="0.15 rad", **options)
    assert relative_error(result.field, same.field) < 1e-7


def test_wmap_s_w_band_runs_from_its_file(run, real_data):
    """V and W see one sky, and T predicts a part of E."""
    power = next(real_data.glob("spectra/COM_PowerSpect*"))
    command = ("--stokes", "IQU", "--unit", "mK", "--power", power, "--samples", 0, "--beam", 13)
    command += ("--noise", 0.005, "--pol-noise", 0.009, "--out", "w.fits")
    code, printed = run("sky", next(real_data.glob("sky/wmap*_W_*masked.fits")), *command)
    assert code == 0, printed
    assert "61.9% of the sky" in printed
    result = fw.load("w.fits")
    other = healpy.read_map(next(real_data.glob("sky/wmap*_V_*")))
    seen = np.isfinite(result.fit.residuals[0])
    assert np.corrcoef(result.field[0, seen], other[seen])[0, 1] > 0.9
    te = healpy.alm2cl(result.alm)[3]
    assert te[10:35].mean() > 0 > te[70:].mean()


@pytest.mark.filterwarnings("ignore:The chain has not converged")
def test_a_sampler_tells_e_from_b_where_its_maps_do_not():
    maps, alm = simulate(8, 99, "mean")
    result = sky(maps, stokes="QU", method="gibbs", steps=40, warmup=10)
    assert result.space.lmax == 32
    assert (
        relative_error(healpy.alm2map([0 * result.alm[0], *result.alm], 8)[1:], result.field) < 1e-3
    )
    assert_errors_equal_std(result, alm, 0.15)

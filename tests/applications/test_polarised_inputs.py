"""Polarised maps, masks, beams and noise, as Planck, WMAP and HEALPix store them."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from fieldwright.applications.sky_maps import components
from fieldwright.applications.sky_maps.beams import load_beams
from fieldwright.applications.sky_maps.covariance import read_noise
from fieldwright.applications.sky_maps.cut import read_cut
from fieldwright.applications.sky_maps.inputs import load_sky
from fieldwright.applications.sky_maps.noise import NoiseOptions
from polarised_skies import draw_covariance, entries, table, write_planck, write_wmap

NSIDE = 4
MAPS = np.random.default_rng(0).normal(0, 10, (3, 12 * NSIDE**2))
COVARIANCE = draw_covariance(NSIDE)
WEIGHTS = np.linalg.inv(COVARIANCE.T).T
HITS = 1 / COVARIANCE[0, 0]
FLIP = np.array([1, 1, -1])[:, np.newaxis]
X, Y, Z = healpy.pix2vec(NSIDE, np.arange(12 * NSIDE**2))


def load(source, stokes="IQU", column=None, convention=None):
    return load_sky(source, stokes, column, None, None, convention)


def values(sky):
    return np.array([each.values for each in sky.maps])


def noise_of(sky, noise=None, *, kind=None, per_hit=None, pol_noise=None, pol_per_hit=None):
    options = NoiseOptions(noise, None, kind, per_hit, "ring" if ".npy" in str(noise) else None)
    found = read_noise(options, pol_noise, pol_per_hit, sky, values(sky))
    count = len(sky.maps)
    shared = np.zeros((count, count, HITS.size)) if found.shared is None else found.shared
    return components.covariance(found.variance, shared)


@pytest.mark.parametrize("stokes", ["IQU", "QU"])
@pytest.mark.parametrize(
    ("card", "option", "sign"),
    [("COSMO", None, 1), ("IAU", None, FLIP), (None, None, 1), (None, "iau", FLIP)],
)
def test_a_frequency_map_of_planck_in_either_convention(tmp_path, stokes, card, option, sign):
    others = {"HITS": HITS} | entries(COVARIANCE * sign * np.atleast_2d(sign)[:, None], "_COV")
    path = write_planck(tmp_path / "map.fits", MAPS * sign, others, POLCCONV=card)
    sky, kept = load(path, stokes, convention=option), slice(-len(stokes), None)
    np.testing.assert_allclose(values(sky), 1e-6 * MAPS[kept])
    np.testing.assert_allclose(noise_of(sky), 1e-12 * COVARIANCE[kept, kept])


def test_the_option_overrules_the_card_with_a_warning_and_a_strange_card_needs_it(tmp_path):
    with pytest.warns(fw.FieldwrightWarning, match="IAU convention"):
        sky = load(write_planck(tmp_path / "a.fits", MAPS, POLCCONV="IAU"), convention="cosmo")
    np.testing.assert_allclose(values(sky), 1e-6 * MAPS)
    with pytest.raises(ValueError, match="--pol-convention"):
        load(strange := write_planck(tmp_path / "b.fits", MAPS, POLCCONV="LEFT"))
    np.testing.assert_allclose(values(load(strange, convention="iau")), 1e-6 * MAPS * FLIP)


@pytest.mark.parametrize("names", [("QQ", "QU", "UU"), ("M11", "M12", "M22")])
@pytest.mark.parametrize("in_header", [False, True])
def test_wmap_s_weights_are_a_matrix_of_hits(tmp_path, names, in_header):
    inverse = np.linalg.inv(COVARIANCE[1:, 1:].T).T
    weights = dict(zip(names, inverse[[0, 0, 1], [0, 1, 1]], strict=True))
    cards = {"SIGMA0_I": 6.5, "SIGMA0_P": 6.6} if in_header else {}
    sky = load(write_wmap(tmp_path / "w.fits", MAPS, HITS, weights, **cards))
    np.testing.assert_allclose(values(sky), 1e-3 * MAPS)
    expected = COVARIANCE * [[[6.5**2], [0], [0]], *2 * [[[0], [6.6**2], [6.6**2]]]]
    if in_header:
        np.testing.assert_allclose(noise_of(sky), expected)
    else:
        np.testing.assert_allclose(noise_of(sky, per_hit=6.5, pol_per_hit="6600 uK"), expected)
        with pytest.raises(ValueError, match="--noise-per-hit"):
            noise_of(sky)


def test_wmap_s_spurious_signal_is_marginalised_over(tmp_path):
    names = ("QQ", "QU", "QS", "UU", "US", "SS")
    weights = dict(zip(names, WEIGHTS[np.triu_indices(3)], strict=True))
    sky = load(write_wmap(tmp_path / "w.fits", MAPS, HITS, weights, SIGMA0_P=1.0), "QU")
    np.testing.assert_allclose(noise_of(sky), COVARIANCE[:2, :2])


@pytest.mark.parametrize("stokes", ["IQU", "QU"])
def test_a_matrix_may_come_in_a_file_of_its_own_or_as_an_array(tmp_path, stokes):
    sky, kept = load(MAPS * units.uK, stokes), slice(-len(stokes), None)
    healpy.write_map(tmp_path / "w.fits", list(entries(WEIGHTS).values()), dtype=float)
    flipped = list(entries(COVARIANCE * FLIP * FLIP[:, None] * 1e-6).values())
    cards = [("POLCCONV", "IAU")]
    healpy.write_map(tmp_path / "c.fits", flipped, column_units="mK^2", extra_header=cards)
    np.save(tmp_path / "c.npy", COVARIANCE)
    for noise, kind in [
        (tmp_path / "w.fits", "ivar"),
        (tmp_path / "c.fits", None),
        (tmp_path / "c.npy", "variance"),
        (COVARIANCE, None),
        (WEIGHTS / units.uK**2, None),
    ]:
        np.testing.assert_allclose(noise_of(sky, noise, kind=kind), COVARIANCE[kept, kept])
    with pytest.raises(ValueError, match="covariance or a weight"):
        noise_of(sky, tmp_path / "w.fits")


def test_each_parameter_may_have_its_own_sigma(tmp_path):
    sky, sigma = load(MAPS), np.sqrt(np.einsum("iip->ip", COVARIANCE))
    healpy.write_map(tmp_path / "rms.fits", sigma, dtype=float)
    np.save(tmp_path / "rms.npy", sigma)
    for noise, pol_noise, expected in [
        (2, None, [[2], [2], [2]]),
        (2, 3, [[2], [3], [3]]),
        ((1, 2, 3), None, [[1], [2], [3]]),
        (sigma, None, sigma),
        (tmp_path / "rms.fits", None, sigma),
        (tmp_path / "rms.npy", None, sigma),
        (sigma[0], sigma[1:], sigma),
    ]:
        found = noise_of(sky, noise, pol_noise=pol_noise)
        np.testing.assert_allclose(found, np.eye(3)[..., None] * np.square(expected) + 0 * HITS)


def test_a_covariance_in_another_frame_turns_with_the_meridians(tmp_path):
    """Noise that is all along one direction of Q + iU turns as a polarised map does."""
    nside, alm = 32, np.zeros((3, 6), complex)
    alm[1, [2, 4]] = 1, 0.5j
    rotated = healpy.Rotator(coord=["C", "G"]).rotate_alm(alm)
    own, wanted = (healpy.alm2map(each, nside) for each in (alm, rotated))
    stored, expected = (
        each * each[:, None] + 0.01 * np.eye(3)[..., None] for each in (own, wanted)
    )
    path = write_planck(tmp_path / "n.fits", own, entries(stored, "_COV"), COORDSYS="C")
    sky = load(write_planck(tmp_path / "map.fits", wanted + 1))
    found = read_noise(NoiseOptions(path, None, None, None, None), None, None, sky, values(sky))
    error = 1e12 * components.covariance(found.variance, found.shared) - expected
    assert error[1:, 1:].std() < 0.06 * expected[1:, 1:].std()


def test_a_few_improper_matrices_are_left_out_and_many_are_refused():
    sky, flawed = load(MAPS), COVARIANCE.copy()
    flawed[1, 2, :3] = flawed[2, 1, :3] = 100
    with pytest.warns(fw.FieldwrightWarning, match="in 3 observed pixels"):
        found = noise_of(sky, flawed)
    assert np.isinf(found[1, 1, :3]).all()
    np.testing.assert_allclose(found[..., 3:], COVARIANCE[..., 3:])
    flawed[1, 2] = flawed[2, 1] = 100
    with pytest.raises(ValueError, match="not positive definite"):
        noise_of(sky, flawed)


def test_a_cmb_map_of_planck_has_its_own_masks_and_beams(tmp_path):
    masks = {"TMASKINP": X > -2, "TMASK": Z > -0.5, "PMASK": Z > 0}
    inpainted = {f"{letter}_STOKES_INP": X for letter in "IQU"}
    beams = np.array([healpy.gauss_beam(fwhm, 9) for fwhm in (0.3, 0.5)]) * (np.arange(10) > 1)
    sky = load(write_planck(tmp_path / "map.fits", MAPS, inpainted | masks, beams=beams))
    np.testing.assert_allclose(values(sky), 1e-6 * MAPS)
    for mask, pol_mask, column, expected in [
        (None, None, None, [Z > -0.5, Z > 0, Z > 0]),
        (None, X > 0, None, [Z > -0.5, X > 0, X > 0]),
        (None, None, "PMASK", [Z > 0] * 3),
        (None, None, "TMASKINP,TMASK", [X > -2, Z > -0.5, Z > -0.5]),
        (X > 0, None, None, [X > 0] * 3),
        ("none", None, None, [X > -2] * 3),
    ]:
        assert np.array_equal(read_cut(sky, mask, pol_mask, column, None, None).mask, expected)
    for found, expected in zip(load_beams(sky, None, None), beams, strict=True):
        assert np.array_equal(found.gains(11, polarised=False), [1, 1, *expected[2:], 0, 0])
    assert [beam.smooths for beam in load_beams(sky, 0, None)] == [False, False]


def test_masks_of_another_frame_or_nside_are_brought_to_the_map_s(tmp_path):
    sky = load(write_planck(tmp_path / "map.fits", MAPS))
    fine = healpy.pix2vec(16, np.arange(3072))
    healpy.write_map(tmp_path / "t.fits", fine[0] > 0, dtype=float)
    healpy.write_map(tmp_path / "p.fits", fine[2] > 0, coord="C", dtype=float)
    mask = read_cut(sky, tmp_path / "t.fits", tmp_path / "p.fits", None, None, None).mask
    north = healpy.Rotator(coord=["G", "C"])(np.array([X, Y, Z]))[2]
    for row, height in zip(mask, (X, north, north), strict=True):
        assert row[height > 0.3].all()
        assert not row[height < 0].any()


def test_healpix_s_cut_sky_has_a_table_for_each_parameter(tmp_path):
    seen, hdus = np.flatnonzero(Z > 0), [fits.PrimaryHDU()]
    for n, name in enumerate(("TEMPERATURE", "Q_POLARISATION", "U_POLARISATION")):
        columns = {"PIXEL": seen, "SIGNAL": MAPS[n, seen], "SERROR": 0 * seen + n + 1}
        hdus.append(table(columns, None, name, nested=False, ORDERING="RING", NSIDE=NSIDE))
    fits.HDUList(hdus).writeto(tmp_path / "cut.fits")
    sky = load(tmp_path / "cut.fits")
    np.testing.assert_array_equal(values(sky), np.where(Z > 0, MAPS, np.nan))
    np.testing.assert_allclose(noise_of(sky)[..., seen[0]], np.diag([1, 4, 9]))


def test_columns_go_by_name_and_their_units_are_made_one(tmp_path):
    path, names = tmp_path / "map.fits", ["U", "T", "Q"]
    stored = MAPS[[2, 0, 1]] * [[1], [1e-3], [1]]
    healpy.write_map(path, stored, column_names=names, column_units=["uK", "mK", "uK"])
    np.testing.assert_allclose(values(load(path)), 1e-3 * MAPS)
    np.testing.assert_allclose(values(load(path, "QU", column="1,Q")), MAPS[[2, 1]])
    healpy.write_map(path, MAPS[1:], overwrite=True)
    with pytest.raises(ValueError, match="--stokes QU"):
        load(path)

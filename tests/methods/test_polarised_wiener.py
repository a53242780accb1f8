"""The Wiener filter of a polarised sky, and its pure forms."""

import fieldwright as fw
import healpy
import numpy as np
import polarised as dense
import pytest
from dense import real_amplitudes, relative_error, rms
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

BOTH = pytest.mark.parametrize("stokes", ["QU", "IQU"])


def mock(sphere, spectra, level, *, correlated=True, gains=None, seed=0):
    rng = np.random.default_rng(seed)
    variance = dense.pixel_covariances(sphere, rng, level)
    variance = variance if correlated else variance.diagonal().T
    beam = None if gains is None else fw.responses.Beam(sphere, transfer=gains[[0, -2, -1]])
    sky = fw.draw_field(sphere, spectra, seed=seed)
    smooth = sky if beam is None else (beam @ sky.ravel()).reshape(sphere.shape)
    data = dense.masked(sphere, dense.add_noise(smooth, variance, rng))
    return fw.Gaussian(data, variance, beam), dense.whitened(sphere, data, variance, gains)


def beams(sphere):
    ell = np.arange(sphere.lmax + 1) / sphere.lmax
    return np.exp(-np.array([[1.0], [2], [2]]) * ell**2)[-sphere.shape[0] :]


def assert_maps_agree(field, expected, limit):
    for own, other in zip(field, expected.reshape(field.shape), strict=True):
        assert relative_error(own, other) < limit


@BOTH
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(("nside", "lmax", "level"), [(4, 9, 1.0), (8, 17, 1e-3)])
def test_the_mean_is_that_of_dense_algebra(stokes, correlated, nside, lmax, level):
    sphere = fw.Sphere(nside, lmax, stokes)
    spectra, gains = dense.example_spectra(lmax, parity_odd=correlated), beams(sphere)
    observed, whitened = mock(sphere, spectra, level, correlated=correlated, gains=gains)
    result = fw.wiener_filter(sphere, observed, spectra, tol=1e-9)
    modes, _ = dense.posterior(sphere, spectra, *whitened)
    assert_maps_agree(result.field, dense.synthesis(sphere) @ modes, 1e-7)
    assert relative_error(np.concatenate(list(map(real_amplitudes, result.alm))), modes) < 1e-7
    padded = np.vstack([np.zeros((3 - len(stokes), result.alm.shape[1])), result.alm])
    maps = healpy.alm2map(padded, nside, pol=True)[-len(stokes) :]
    assert_maps_agree(result.field, np.array(maps), 1e-12)


def test_two_surveys_with_templates_and_a_matrix():
    sphere, rng = fw.Sphere(8, 17, "IQU"), np.random.default_rng(1)
    spectra = dense.example_spectra(17)
    first, (rows, values) = mock(sphere, spectra, 1e-3, gains=beams(sphere))
    second, (more_rows, more_values) = mock(sphere, spectra, 1e-2, correlated=False, seed=1)
    template = rng.normal(size=sphere.shape)
    pattern = dense.whitened(sphere, template + 0 * first.data, first.variance)[1]
    pattern /= np.linalg.norm(pattern)
    first = fw.Gaussian(
        first.data + 7 * template, first.variance, first.response, templates=template
    )
    rows, values = rows - np.outer(pattern, pattern @ rows), values - pattern * (pattern @ values)
    modes, _ = dense.posterior(
        sphere, spectra, np.vstack([rows, more_rows]), np.r_[values, more_values]
    )
    as_matrix = fw.Gaussian(second.data, second.variance, sparse.eye_array(sphere.size))
    for other in (second, as_matrix):
        result = fw.wiener_filter(sphere, [first, other], spectra, tol=1e-9)
        assert_maps_agree(result.field, dense.synthesis(sphere) @ modes, 1e-7)


@pytest.mark.parametrize("unseen", [slice(0, 1), slice(1, 3), slice(2, 3)])
def test_a_component_without_data_is_predicted_from_the_others(unseen):
    sphere, spectra = fw.Sphere(8, 17, "IQU"), dense.example_spectra(17)
    observed, _ = mock(sphere, spectra, 1e-3)
    observed.data[unseen] = np.nan
    result = fw.wiener_filter(sphere, observed, spectra, tol=1e-9, samples=2, seed=0)
    modes, _ = dense.posterior(
        sphere, spectra, *dense.whitened(sphere, observed.data, observed.variance)
    )
    assert_maps_agree(result.field, dense.synthesis(sphere) @ modes, 1e-6)
    assert np.isfinite(result.std).all()


@BOTH
def test_draws_have_the_posterior_covariance(stokes):
    sphere, spectra, count = (
        fw.Sphere(2, 4, stokes),
        dense.example_spectra(4, parity_odd=True),
        3000,
    )
    observed, whitened = mock(sphere, spectra, 0.5)
    result = fw.wiener_filter(sphere, observed, spectra, samples=count, seed=3, threads=1)
    synthesis = dense.synthesis(sphere)
    exact = synthesis @ dense.posterior(sphere, spectra, *whitened)[1] @ synthesis.T
    draws = (result.samples - result.field).reshape(count, -1)
    deviations = np.sqrt(exact.diagonal())
    errors = (draws.T @ draws / count - exact) / np.outer(deviations, deviations) * count**0.5
    assert 0.85 < rms(errors) < 1.2
    assert np.abs(errors).max() < 5.5
    assert rms(result.std.ravel() / deviations - 1) < 0.02


def test_few_draws_give_the_std_and_a_wrong_spectrum_is_named():
    sphere, spectra = fw.Sphere(8, 17, "IQU"), dense.example_spectra(17)
    observed, whitened = mock(sphere, spectra, 0.3)
    result = fw.wiener_filter(sphere, observed, spectra, samples=20, seed=1)
    synthesis = dense.synthesis(sphere)
    exact = np.sum(synthesis @ dense.posterior(sphere, spectra, *whitened)[1] * synthesis, axis=1)
    assert rms(result.std.ravel() / np.sqrt(exact) - 1) < 0.1  # the draws' own rms has 0.16
    assert result.fit.ok
    wrong = fw.wiener_filter(
        sphere, mock(sphere, spectra, 0.01)[0], spectra | {"BB": spectra["BB"] / 30}
    )
    assert not wrong.fit.ok
    assert "spectrum of B is probably too low" in wrong.fit.cause


@BOTH
def test_prior_draws_and_measured_spectra_agree_with_healpy(stokes):
    sphere, spectra = fw.Sphere(32, 64, stokes), dense.example_spectra(64, parity_odd=True)
    sky = fw.draw_field(sphere, spectra, seed=5)
    found = fw.measure_power(sphere, sky)
    maps = np.vstack([np.zeros((3 - len(stokes), sky.shape[1])), sky])
    expected = dict(zip(dense.PLACES, healpy.anafast(maps, lmax=64, iter=12), strict=True))
    for name, std in zip(found.names, found.std, strict=True):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, atol=1e-12)
        autos = spectra[2 * name[0]] * spectra[2 * name[1]]
        scatter = np.sqrt((spectra[name] ** 2 + autos) / (2 * np.arange(65) + 1))[8:]
        assert 0.7 < rms((found[name] - spectra[name])[8:] / scatter) < 1.3
        assert np.mean(std[8:] / scatter) == pytest.approx(1, abs=0.08)
    np.testing.assert_allclose(found(np.arange(65)), found.power, rtol=1e-10, atol=1e-15)


@settings(max_examples=25)
@given(st.integers(1, 9), st.floats(0, 1), st.sampled_from(["QU", "IQU"]))
def test_the_synthesis_has_its_adjoint_and_stays_within_its_gain(nside, share, stokes):
    sphere = fw.Sphere(nside, 2 + round(share * (4 * nside - 2)), stokes)
    native, rng = sphere._native, np.random.default_rng(nside)
    field = rng.normal(size=sphere.size)
    modes = rng.normal(size=len(stokes) * (sphere.lmax + 1) ** 2)
    assert native.synthesize(modes, 1) @ field == pytest.approx(modes @ native.adjoint(field, 1))
    for _ in range(60):
        modes = native.adjoint(native.synthesize(modes / np.linalg.norm(modes), 1), 1)
    assert np.linalg.norm(modes) ** 0.5 < (1.2 if sphere.lmax <= 2 * nside else 2)


def test_all_forms_of_the_spectra_give_one_field():
    spectra = dense.example_spectra(8)
    rows = np.array(list(spectra.values()))
    sphere, plain = fw.Sphere(4, 8, "IQU"), fw.Sphere(4, 8, "QU")
    expected = fw.draw_field(sphere, spectra, seed=1)
    functions = {
        "ET": spectra["TE"],
        "tt": lambda ell: 30 / (2 + ell) ** 2,
        "EE": rows[1],
        "BB": rows[2],
    }
    for power in (rows, list(rows), np.pad(rows, [(0, 2), (0, 5)]), functions):
        np.testing.assert_array_equal(fw.draw_field(sphere, power, seed=1), expected)
    expected = fw.draw_field(plain, rows[1:3], seed=1)
    for power in (rows, spectra):
        np.testing.assert_array_equal(fw.draw_field(plain, power, seed=1), expected)


def test_a_gaussian_beam_is_healpys():
    sphere = fw.Sphere(8, 16, "IQU")
    sky = fw.draw_field(sphere, dense.example_spectra(16), seed=0)
    expected = healpy.smoothing(sky, 0.3, lmax=16, iter=12, pol=True)
    table = healpy.gauss_beam(0.3, 16, pol=True)
    for beam in (fw.responses.Beam(sphere, 0.3), fw.responses.Beam(sphere, transfer=table)):
        assert_maps_agree((beam @ sky.ravel()).reshape(sphere.shape), expected, 1e-7)


@BOTH
@pytest.mark.parametrize("pure", ["E", "B"])
def test_the_pure_filter_marginalises_over_the_other_mode(stokes, pure):
    sphere, spectra = fw.Sphere(4, 7, stokes), dense.example_spectra(7)
    observed, (response, data) = mock(sphere, spectra, 0.1, gains=beams(sphere))
    result = fw.wiener_filter(sphere, observed, spectra, pure=pure, samples=400, seed=0)
    other = "B" if pure == "E" else "E"
    flat = np.repeat([letter == other for letter in "TEB"[-len(stokes) :]], 64)
    basis = np.linalg.qr(response[:, flat & np.tile(dense.degrees(7) > 1, len(stokes))])[0]
    kept = {name: values for name, values in spectra.items() if other not in name}
    modes, covariance = dense.posterior(sphere, kept, response - basis @ (basis.T @ response), data)
    synthesis = dense.synthesis(sphere)
    assert_maps_agree(result.field, synthesis @ modes, 1e-5)
    assert not result.alm["TEB".index(other) - 3].any()
    assert (
        rms(result.std.ravel() / np.sqrt(np.sum(synthesis @ covariance * synthesis, 1)) - 1) < 0.04
    )
    assert result.fit.ok


def planck_mask(real_data, nside):
    mask = healpy.read_map(real_data / "sky/com_mask_cutoff_0.9_nside_128.fits")
    return healpy.ud_grade(mask, nside) > 0.5


@pytest.mark.parametrize(("stokes", "variance", "most"), [("IQU", 3e-2, 60), ("QU", 3e-5, 80)])
def test_few_iterations_under_plancks_mask_with_a_reionisation_bump(
    real_data, stokes, variance, most
):
    sphere, rng = fw.Sphere(32, 64, stokes), np.random.default_rng(0)
    table = np.loadtxt(next(real_data.glob("spectra/COM_*")), skiprows=1)[:63].T
    power = np.pad(2 * np.pi * table[[1, 3, 4, 2]] / (table[0] * (table[0] + 1)), [(0, 0), (2, 0)])
    beam = fw.responses.Beam(sphere, np.radians(6))
    sky = (beam @ fw.draw_field(sphere, power, seed=0).ravel()).reshape(sphere.shape)
    noise = dense.pixel_covariances(sphere, rng, variance)
    noise[:-2, -2:] *= 0.05  # I is hardly correlated with Q and U
    noise[-2:, :-2] *= 0.05
    data = np.where(planck_mask(real_data, 32), dense.add_noise(sky, noise, rng), np.nan)
    rough, exact = (
        fw.wiener_filter(sphere, fw.Gaussian(data, noise, beam), power, tol=tol)
        for tol in (1e-4, 1e-9)
    )
    assert rough.report.iterations <= most
    assert_maps_agree(rough.field, exact.field, 1e-3)
    if stokes == "QU":  # behind a matrix it is solved in the modes
        as_matrix = fw.Gaussian(data, noise, aslinearoperator(sparse.eye_array(sphere.size)) @ beam)
        assert_maps_agree(exact.field, fw.wiener_filter(sphere, as_matrix, power).field, 1e-5)


def test_faint_polarisation_adds_few_iterations_to_the_temperatures(real_data):
    sphere, rng = fw.Sphere(64, 128, "IQU"), np.random.default_rng(0)
    table = np.loadtxt(next(real_data.glob("spectra/COM_*")), skiprows=1)[:127].T
    power = np.pad(2 * np.pi * table[[1, 3, 4, 2]] / (table[0] * (table[0] + 1)), [(0, 0), (2, 0)])
    beam, deviations = fw.responses.Beam(sphere, np.radians(3.5)), np.array([[0.6], [1.1], [1.1]])
    sky = (beam @ fw.draw_field(sphere, power, seed=0).ravel()).reshape(sphere.shape)
    data = np.where(planck_mask(real_data, 64), rng.normal(sky, deviations), np.nan)
    observed = fw.Gaussian(data, np.broadcast_to(deviations**2, sky.shape), beam)
    assert fw.wiener_filter(sphere, observed, power, tol=1e-4).report.iterations <= 25


@pytest.mark.parametrize("join", [list, tuple])
def test_a_list_of_masked_maps_keeps_its_masks(join):
    maps = [np.ma.array(np.ones(48), mask=np.arange(48) < 5), np.ones(48), np.ma.ones(48)]
    observed = fw.Gaussian(join(maps), [[1.0] * 48, [1.0] * 47 + [np.ma.masked], maps[1]])
    assert np.isnan(observed.data).sum(axis=1).tolist() == [5, 0, 0]
    assert np.isnan(observed.variance).sum(axis=1).tolist() == [0, 1, 0]


@pytest.mark.parametrize("variance", [1.0, pytest.param(1e-2, marks=pytest.mark.slow)])
def test_no_e_mode_passes_for_b_under_plancks_mask(real_data, variance):
    sphere, spectra = fw.Sphere(32, 64, "QU"), dense.example_spectra(64)
    sky = fw.draw_field(sphere, spectra | {"BB": 0}, seed=2)
    observed = fw.Gaussian(np.where(planck_mask(real_data, 32), sky, np.nan), variance)
    plain, pure = (fw.wiener_filter(sphere, observed, spectra, each) for each in (None, "B"))
    assert np.mean(pure.field**2) < 1e-6 * np.mean(sky**2)
    assert np.sum(np.abs(plain.alm[1]) ** 2) > 1e3 * np.sum(np.abs(pure.alm[1]) ** 2)


def test_a_result_is_saved_whole(tmp_path):
    sphere, spectra = fw.Sphere(4, 8, "IQU"), dense.example_spectra(8)
    result = fw.wiener_filter(
        sphere, mock(sphere, spectra, 1)[0], spectra, samples=2, path=tmp_path / "a.h5"
    )
    loaded = fw.load(tmp_path / "a.h5")
    assert loaded.space == sphere
    for name in ("field", "std", "samples", "alm"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))
    other = spectra | {"TE": -spectra["TE"]}
    with pytest.raises(ValueError, match="cross-spectra"):
        fw.wiener_filter(
            sphere, mock(sphere, spectra, 1)[0], other, samples=2, path=tmp_path / "a.h5"
        )


SPHERE, SPECTRA = fw.Sphere(2, 4, "IQU"), dense.example_spectra(4)
ONES = np.ones(SPHERE.shape)


def filtered(observed=None, power=SPECTRA, **options):
    return fw.wiener_filter(SPHERE, observed or fw.Gaussian(ONES, 1), power, **options)


def with_covariance(value, transposed):
    variance = np.eye(3)[..., np.newaxis] * ONES[0]
    variance[1, 2, 7], variance[2, 1, 7] = value, transposed
    return filtered(fw.Gaussian(ONES, variance))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fw.Sphere(2, 4, "IQ"), "'I', 'QU' or 'IQU'"),
        (lambda: fw.Sphere(2, 1, "QU"), "starts at ℓ = 2"),
        (lambda: filtered(power=SPECTRA["TT"]), "row over ℓ"),
        (lambda: filtered(power=lambda ell: ell), "row over ℓ"),
        (lambda: filtered(power={"TT": 1, "EE": 1}), "lacks BB"),
        (lambda: filtered(power=SPECTRA | {"PP": 1}), "'PP'"),
        (lambda: filtered(power=SPECTRA | {"TE": 9}), "at ℓ = 2.*correlation is above 1"),
        (lambda: filtered(power=SPECTRA | {"BB": -1}), "BB is negative"),
        (lambda: filtered(fw.Gaussian(ONES[1:], 1)), r"shape \(3, 48\)"),
        (lambda: filtered(fw.Poisson(ONES, 1)), "no counts"),
        (lambda: filtered(pure="T"), "'E', 'B' or None"),
        (lambda: with_covariance(1.5, 1.5), "pixel 7 is not positive definite"),
        (lambda: with_covariance(0.5, 0.1), "pixel 7 is not symmetric"),
        (lambda: with_covariance(np.nan, np.nan), "pixel 7 is not finite"),
        (lambda: fw.wiener_filter(fw.Sphere(2, 4), fw.Gaussian(ONES[0], 1), 1, "B"), "stokes='QU'"),
        (lambda: fw.draw_field(fw.Sphere(2, 4), SPECTRA), "several spectra"),
        (lambda: fw.critical_filter(SPHERE, fw.Gaussian(ONES, 1), lognormal=True), "no link"),
        (lambda: fw.critical_filter(SPHERE, fw.Gaussian(ONES, 1), mean=1.0), "no mean"),
        (lambda: fw.nonlinear_filter(SPHERE, fw.Gaussian(ONES, 1), "identity"), "joint_sample"),
        (lambda: fw.log_evidence(SPHERE, fw.Gaussian(ONES, 1), SPECTRA), "is polarised"),
        (lambda: fw.responses.PointSamples(SPHERE, [[1, 1]]), "is polarised"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()

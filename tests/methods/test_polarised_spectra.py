"""The methods that find a polarised sky's spectra."""

import functools

import fieldwright as fw
import healpy
import numpy as np
import polarised as dense
import pytest
import scipy.linalg
from dense import relative_error, rms
from scipy import stats

SHORT = pytest.mark.filterwarnings("ignore:The chain.* not converged")
MODES = 8


def mock(sphere, spectra, variance, seed=0):
    rng = np.random.default_rng(seed)
    sky = fw.draw_field(sphere, spectra, seed=seed)
    return sky, fw.Gaussian(dense.masked(sphere, dense.add_noise(sky, variance, rng)), variance)


@functools.cache
def small_problem(stokes, parity_odd):
    sphere, spectra = fw.Sphere(2, 3, stokes), dense.example_spectra(3, parity_odd=parity_odd)
    variance = dense.pixel_covariances(sphere, np.random.default_rng(1), 0.3)
    return sphere, spectra, mock(sphere, spectra | {"BB": 3 * spectra["BB"]}, variance)[1]


def prior_amplitudes(size, parity_odd, count):
    blocks = [size] if parity_odd else [size - 1, 1]
    matrices, first = np.zeros((count, size, size)), 0
    for block in blocks:
        law = stats.invwishart(MODES, MODES * np.eye(block), seed=first)
        inside = slice(first, first := first + block)
        matrices[:, inside, inside] = law.rvs(count).reshape(count, block, block)
    return matrices


@functools.cache
def exact_posterior(stokes, parity_odd):
    """Draws of the prior of one bin, ℓ = 2 and 3, weighted by the data's dense likelihood."""
    sphere, spectra, observed = small_problem(stokes, parity_odd)
    size, ell = len(stokes), dense.degrees(3)
    response, data = dense.whitened(sphere, observed.data, observed.variance)
    given = dense.mode_covariance(sphere, spectra)
    power = given.diagonal() > 0
    root = scipy.linalg.cholesky(given + np.diag(~power), lower=True) * power
    seen, binned = response @ root, np.diag(ell > 1)
    gram, source = seen.T @ seen, seen.T @ data
    logarithms, values, fields = [], [], []
    places = [dense.PLACES[name] for name in dense.PLACES if size == 3 or "T" not in name]
    rows, columns = np.transpose(places) - (3 - size)
    for amplitudes in prior_amplitudes(size, parity_odd, 12_000):
        prior = np.kron(amplitudes, binned) + np.kron(np.eye(size), np.diag(ell < 2))
        matrix = np.eye(len(prior)) + prior @ gram
        mean = np.linalg.solve(matrix, prior @ source)
        logarithms.append((source @ mean - np.linalg.slogdet(matrix)[1]) / 2)
        blocks = (root @ prior @ root.T).reshape(size, ell.size, size, ell.size)
        values.append(blocks.diagonal(0, 1, 3)[rows, columns][:, ell > 1].mean(axis=1))
        fields.append(mean)
    weights = np.exp(logarithms - np.max(logarithms))
    weights /= weights.sum()
    assert 1 / np.sum(weights**2) > 1000
    levels = [0.16, 0.5, 0.84]
    quantiles = np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf")
    return quantiles, dense.synthesis(sphere) @ root @ (weights @ np.array(fields))


@pytest.mark.parametrize(
    ("method", "options", "stokes", "parity_odd"),
    [
        (fw.gibbs_sample, {}, "IQU", False),
        (fw.gibbs_sample, {"moves": ()}, "IQU", True),
        (fw.gibbs_sample, {"moves": ["noncentred", "marginal"]}, "IQU", True),
        (fw.gibbs_sample, {}, "QU", True),
        (fw.joint_sample, {"chains": 1}, "IQU", False),
        (fw.joint_sample, {"chains": 1}, "IQU", True),
    ],
)
def test_samplers_match_the_exact_posterior(method, options, stokes, parity_odd):
    sphere, spectra, observed = small_problem(stokes, parity_odd)
    prior = fw.SpectrumPrior(modes=MODES)
    options = options | {"bins": [1.5, 3.5], "prior": prior, "steps": 4000, "seed": 1, "threads": 1}
    result = method(sphere, observed, power=spectra, **options)
    quantiles, field = exact_posterior(stokes, parity_odd)
    found = np.quantile(result.chain.power[0, :, :, 0], [0.16, 0.5, 0.84], axis=0)
    assert (np.abs(found - quantiles) <= 0.1 * (quantiles[2] - quantiles[0])).all()
    assert rms((result.field - field.reshape(sphere.shape)) / result.std) < 0.04


@pytest.mark.parametrize("stokes", ["QU", "IQU"])
def test_with_known_spectra_the_joint_sampler_is_the_wiener_filter(stokes):
    sphere, spectra, observed = small_problem(stokes, True)
    result = fw.joint_sample(sphere, observed, power=spectra, steps=1000, seed=0, threads=1)
    synthesis = dense.synthesis(sphere)
    whitened = dense.whitened(sphere, observed.data, observed.variance)
    modes, covariance = dense.posterior(sphere, spectra, *whitened)
    std = np.sqrt(np.sum(synthesis @ covariance * synthesis, axis=1))
    assert rms((result.field.ravel() - synthesis @ modes) / std) < 0.05
    assert rms(result.std.ravel() / std - 1) < 0.04


def smooth_spectra(lmax):
    spectra = dense.example_spectra(lmax)
    return spectra | {"TE": 0.7 * np.sqrt(spectra["TT"] * spectra["EE"])}


def assert_spectra_are_found(result, spectra, sky):
    """The truth has the level that this sky happens to have."""
    spectrum, ell = result.spectrum, np.arange(result.space.lmax + 1)
    measured, realised = spectrum.k > 3, fw.measure_power(result.space, sky)
    for name in set(spectra) & set(spectrum.names):
        level = np.average(realised[name][4:] / spectra[name][4:], weights=ell[4:])
        truth = level * np.interp(spectrum.k, ell, spectra[name])[measured]
        found, std = spectrum[name][measured], spectrum.std[spectrum.names.index(name)][measured]
        assert rms((found - truth) / std) < 1.5
        assert np.average(found / truth, weights=spectrum.k[measured]) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(("stokes", "nside"), [("QU", 16), ("IQU", 16), ("IQU", 8)])
def test_the_critical_filter_finds_all_spectra(stokes, nside):
    sphere, spectra = fw.Sphere(nside, 2 * nside, stokes), smooth_spectra(2 * nside)
    sky, observed = mock(sphere, spectra, 0.02 * nside)
    result = fw.critical_filter(sphere, observed, smoothness=1, seed=0)
    assert_spectra_are_found(result, spectra, sky)
    known = fw.wiener_filter(sphere, observed, spectra).field
    for own, best, truth, std in zip(result.field, known, sky, result.std, strict=True):
        assert relative_error(own, truth) < 1.15 * relative_error(best, truth)
        assert 0.75 < rms((own - truth) / std) < 1.3
    assert result.fit.ok


@SHORT
def test_the_joint_sampler_finds_all_spectra_and_the_noise():
    sphere, spectra = fw.Sphere(8, 16, "IQU"), smooth_spectra(16)
    sky, observed = mock(sphere, spectra, 0.2)
    guessed = fw.Gaussian(observed.data, 0.5)
    result = fw.joint_sample(sphere, guessed, learn_noise="scale", steps=150, chains=1, seed=0)
    assert_spectra_are_found(result, spectra, sky)
    assert np.nanmedian(result.noise_variance) == pytest.approx(0.2, rel=0.12)
    assert 0.8 < rms((result.field - sky) / result.std) < 1.2


@SHORT
@pytest.mark.parametrize("method", [fw.gibbs_sample, fw.joint_sample])
def test_a_chain_resumes_to_the_same_bits_and_is_saved(method, tmp_path):
    sphere, spectra = fw.Sphere(8, 16, "IQU"), dense.example_spectra(16)
    observed = mock(sphere, spectra, 1e-3)[1]
    run = functools.partial(
        method, sphere, observed, power=spectra, bins=4, warmup=20, seed=2, chains=1
    )
    whole = run(steps=8)
    run(steps=4, path=tmp_path / "a.h5")
    run(steps=8, path=tmp_path / "a.h5")
    loaded = fw.load(tmp_path / "a.h5")
    assert loaded.chain.power.shape == (1, 8, 6, 4)
    np.testing.assert_array_equal(loaded.chain.power, whole.chain.power)
    np.testing.assert_array_equal(loaded.field, whole.field)
    np.testing.assert_array_equal(loaded.spectrum["TE"], whole.spectrum["TE"])
    assert loaded.chain.to_arviz().posterior["power"].dims == ("chain", "draw", "spectrum", "k")


@SHORT
@pytest.mark.filterwarnings("ignore:With noise, this prior")
@pytest.mark.parametrize("prior", ["flat", "jeffreys"])
def test_a_complete_precise_sky_has_the_inverse_wishart_law(prior):
    sphere, spectra = fw.Sphere(4, 6, "IQU"), dense.example_spectra(6)
    sky = fw.draw_field(sphere, spectra, seed=4)
    options = {"steps": 1500, "warmup": 10, "moves": (), "prior": prior, "seed": 0, "threads": 1}
    result = fw.gibbs_sample(sphere, fw.Gaussian(sky, 1e-7), spectra, bins=[5.5, 6.5], **options)
    tt, ee, _, te = 13 * fw.measure_power(sphere, sky).power[:4, 6]
    law = stats.invwishart(13 - 3 * (prior == "flat"), [[tt, te], [te, ee]], seed=0).rvs(20_000)
    for row, place in [(0, (0, 0)), (1, (1, 1)), (3, (0, 1))]:
        assert stats.ks_2samp(result.chain.power[0, ::3, row, 0], law[:, *place]).pvalue > 0.01


@SHORT
@pytest.mark.filterwarnings("ignore:Scales from")
@pytest.mark.parametrize("method", [fw.critical_filter, fw.gibbs_sample, fw.joint_sample])
def test_the_coefficients_give_the_field_even_at_the_band_limit(method):
    sphere, spectra = fw.Sphere(2, 7, "IQU"), dense.example_spectra(7)
    options = {} if method is fw.critical_filter else {"power": spectra, "steps": 5, "warmup": 20}
    result = method(sphere, mock(sphere, spectra, 0.3)[1], seed=0, **options)
    assert relative_error(healpy.alm2map(result.alm, 2, pol=True), result.field) < 1e-12


def test_the_bins_below_the_quadrupole_do_not_lower_polarisation():
    sphere = fw.Sphere(4, 8, "IQU")
    sky = fw.draw_field(sphere, dense.example_spectra(8), seed=0)
    spectrum = fw.measure_power(sphere, sky, bins=[0, 2, 5, 9])
    np.testing.assert_allclose(spectrum([2])[1:3, 0], spectrum.power[1:3, 1])
    assert not spectrum([0, 1])[1:].any()
    turned = type(spectrum)(spectrum.k[::-1], spectrum.power[:, ::-1])
    np.testing.assert_array_equal(turned.power, spectrum.power)


@SHORT
@pytest.mark.filterwarnings("ignore:.*perception:fieldwright.FieldwrightWarning")
@pytest.mark.parametrize("seed", range(4))
def test_few_bins_of_polarisation_alone_get_their_uncertainty(seed):
    sphere, spectra = fw.Sphere(8, 20, "QU"), dense.example_spectra(20)
    observed = mock(sphere, spectra, 1e-3)[1]
    found = fw.critical_filter(sphere, observed, bins=[2, 8, 21], exact=False, samples=0, seed=seed)
    assert (found.spectrum.std[:2, -1] > 0).all()
    assert (found.spectrum.std[:2, -1] < found.spectrum.power[:2, -1]).all()


def test_polarisation_that_the_noise_hides_is_named_beside_a_strong_temperature():
    sphere = fw.Sphere(4, 8, "IQU")
    sky = fw.draw_field(sphere, {"TT": 10.0, "EE": 1e-5, "BB": 1e-5}, seed=0)
    observed = fw.Gaussian(np.random.default_rng(1).normal(sky), 1.0)
    with pytest.warns(fw.FieldwrightWarning, match="on in (EE|BB) .*perception threshold"):
        assert fw.critical_filter(sphere, observed, seed=1).report.settings["below_threshold"]

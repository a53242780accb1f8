"""Velocities, growth, spectra and rest frames against closed forms and other codes."""

import dataclasses

import fieldwright as fw
import numpy as np
import pytest
from astropy import cosmology as astropy_cosmology
from astropy import units
from astropy.coordinates import SkyCoord
from fieldwright.responses import RadialVelocity, RedshiftSpace
from fieldwright.surveys.cosmology import comoving_distance, redshift_at
from scipy import integrate, special

POWER = fw.surveys.eisenstein_hu()
GRID = fw.Grid((16, 15, 18), [200, 210, 220], -100)
LIGHT = 299792.458


def holding(field, **more):
    result = fw.wiener_filter(GRID, fw.Gaussian(np.zeros(GRID.shape), 1.0), POWER)
    return dataclasses.replace(result, field=field, **more)


def points(count):
    return np.random.default_rng(0).uniform(-100, 100, (count, 3))


def test_matter_falls_towards_the_crests_of_a_wave():
    k = 2 * np.pi * np.array([1, -2, 2]) / GRID.box
    places = np.array(np.broadcast_arrays(*GRID.centres()))
    result = holding(1 + np.cos(np.tensordot(k, places, 1)))

    def wanted(x, speed=100 * 0.5):
        return -speed * np.multiply.outer(k, np.sin(np.tensordot(k, x, 1))) / (k @ k)

    flow, at = fw.surveys.velocity(result, growth_rate=0.5), points(50)
    np.testing.assert_allclose(flow.field, wanted(places), atol=1e-9)
    np.testing.assert_allclose(flow.at(places[:, 3, 4].T)[0].T, flow.field[:, 3, 4], atol=1e-9)
    np.testing.assert_allclose(flow.at(at)[0].T, wanted(at.T), atol=1.5)  # of 350 km/s
    assert flow.std is None
    assert flow.at(at)[1] is None
    radial = np.sum(flow.at(at)[0] * at, axis=1) / np.linalg.norm(at, axis=1)
    response = RadialVelocity(GRID, at, growth_rate=0.5)
    np.testing.assert_allclose(response @ result.field.ravel(), radial, atol=1e-9)
    assert fw.check_operator(response) < 1e-12
    # In a universe of matter alone, f = 1 and aH = H₀ (1 + z)^½.
    early = fw.surveys.velocity(result, cosmology=1.0, redshift=3, smoothing=8)
    np.testing.assert_allclose(early.field, wanted(places, 200) * np.exp(-32 * k @ k), atol=1e-3)


def test_velocities_as_data_give_the_posterior_of_dense_algebra(tmp_path):
    at, probe, noise = points(60), points(63)[60:], 150.0**2
    response = RadialVelocity(GRID, at)
    data = response @ fw.draw_field(GRID, POWER, seed=0).ravel()
    data += np.random.default_rng(1).normal(0, 150, 60)
    result = fw.wiener_filter(
        GRID, fw.Gaussian(data, noise, response), POWER, samples=150, seed=0, tol=1e-3
    )
    assert result.fit.ok
    # ⟨v_i(x) v_j(y)⟩ as a sum over the modes, but for those at the Nyquist frequency.
    k = np.reshape(
        np.meshgrid(*(2 * np.pi * np.arange(-7, 8) / side for side in GRID.box)), (3, -1)
    )
    k = k[:, k.any(axis=0)]
    weights = (
        (100 * 0.5271) ** 2
        * POWER(np.linalg.norm(k, axis=0))
        / np.sum(k**2, axis=0) ** 2
        / np.prod(GRID.box)
    )
    radial = at @ k / np.linalg.norm(at, axis=1)[:, None] * np.exp(1j * at @ k)
    rows = np.vstack([radial, *(k * np.exp(1j * each @ k) for each in probe)])
    prior = (rows * weights @ rows.conj().T).real
    gain = np.linalg.solve(prior[:60, :60] + noise * np.eye(60), prior[:60, 60:]).T
    posterior = prior[60:, 60:] - gain @ prior[:60, 60:]
    flow = fw.surveys.velocity(result)
    mean, covariance = flow.at(probe)
    np.testing.assert_allclose(mean.ravel(), gain @ data, atol=12)
    for i in range(3):
        block = posterior[3 * i : 3 * i + 3, 3 * i : 3 * i + 3]
        np.testing.assert_allclose(covariance[i], block, atol=0.35 * block.max())
    centre = [each.flat[5] for each in GRID.centres()]
    np.testing.assert_allclose(np.diag(flow.at(centre)[1][0]), flow.std[:, 5, 5, 5] ** 2)
    for name in ("flow.h5", "flow.fits"):
        flow.save(tmp_path / name)
        stored = fw.load(tmp_path / name)
        np.testing.assert_array_equal([stored.field, stored.std], [flow.field, flow.std])
        assert (stored.metadata.unit, stored.space) == ("km/s", GRID)
    with pytest.raises(ValueError, match="several components"):
        fw.surveys.velocity(stored)


@pytest.mark.parametrize(
    ("method", "pad"),
    [(fw.wiener_filter, False), (fw.wiener_filter, 0.3), (fw.poisson_filter, False)],
)
def test_velocities_add_to_what_counts_tell(method, pad):
    weak = fw.surveys.eisenstein_hu(sigma8=0.2)
    field, rng = fw.draw_field(GRID, weak, seed=1), np.random.default_rng(0)
    distortion, radial = RedshiftSpace(GRID, 0.35), RadialVelocity(GRID, points(400))
    expected = np.broadcast_to(30.0 * (GRID.centres()[2] > 0), GRID.shape)
    rates = np.maximum(1 + 1.5 * distortion @ field.ravel(), 0).reshape(GRID.shape)
    counts = fw.Poisson(rng.poisson(expected * rates), expected, distortion)
    speeds = fw.Gaussian(rng.normal(radial @ field.ravel(), 25), 25.0**2, radial)
    true = fw.surveys.velocity(holding(field)).field
    one, other, both = (
        np.std(
            fw.surveys.velocity(method(GRID, each, weak, bias=bias, pad=pad, tol=1e-2)).field - true
        )
        for each, bias in ((counts, 1.5), (speeds, 1), ([counts, speeds], 1.5))
    )
    assert both < min(one, other) < 0.8 * true.std()


def test_positions_must_be_in_the_box():
    with pytest.raises(ValueError, match="outside"):
        RadialVelocity(GRID, [[0, 0, 300]])
    with pytest.raises(ValueError, match="line of sight"):
        RadialVelocity(GRID, [[0, 0, 0]])
    with pytest.raises(ValueError, match="shape"):
        fw.surveys.velocity(holding(np.zeros(GRID.shape))).at(np.zeros((3, 5)))


@pytest.mark.parametrize("w", [-1, -0.7])
def test_growth_is_the_hypergeometric_function_of_flat_dark_energy(w):
    def exact(a):
        return a * special.hyp2f1(
            -1 / (3 * w), (w - 1) / (2 * w), 1 - 5 / (6 * w), -(7 / 3) * a ** (-3 * w)
        )

    z = np.array([0, 0.5, 3])
    factor, rate = fw.surveys.growth(z, astropy_cosmology.FlatwCDM(70, 0.3, w0=w))
    a = 1 / (1 + z)
    np.testing.assert_allclose(factor, exact(a) / exact(1), rtol=1e-5)
    np.testing.assert_allclose(
        rate, np.log(exact(a * 1.0001) / exact(a / 1.0001)) / 2e-4, rtol=1e-4
    )


def test_a_bare_matter_density_is_flat_lambda_cdm():
    z, model = np.array([0, 0.5, 3]), astropy_cosmology.FlatLambdaCDM(70, 0.27)
    np.testing.assert_allclose(fw.surveys.growth(z, 0.27), fw.surveys.growth(z, model), rtol=1e-5)
    np.testing.assert_allclose(redshift_at(comoving_distance(z, model), 0.27), z, atol=1e-7)


def test_growth_with_curvature_is_heaths_integral():
    model = astropy_cosmology.LambdaCDM(70, 0.3, 0.5)

    def exact(z):
        return (
            model.efunc(z) * integrate.quad(lambda y: (1 + y) / model.efunc(y) ** 3, z, np.inf)[0]
        )

    assert fw.surveys.growth(1.5, model)[0] == pytest.approx(exact(1.5) / exact(0), rel=1e-5)


def test_a_cosmology_may_be_an_object_a_name_or_a_file(tmp_path):
    model, z = astropy_cosmology.WMAP9, np.array([0.001, 0.3, 2.5])
    model.write(tmp_path / "own.ecsv")
    for each in (model, "wmap9", tmp_path / "own.ecsv"):
        distance = comoving_distance(z, each)
        np.testing.assert_allclose(distance, model.comoving_distance(z).value * model.h, rtol=1e-9)
        np.testing.assert_allclose(redshift_at(distance, each), z, rtol=1e-7)
    today = fw.surveys.eisenstein_hu(
        omega_m=model.Om0, omega_b=model.Ob0, h=model.h, sigma8=0.82, n_s=0.9608
    )
    early = fw.surveys.eisenstein_hu(cosmology=model, redshift=1)
    np.testing.assert_allclose(early.power, today.power * fw.surveys.growth(1, model)[0] ** 2)


def test_the_nonlinear_spectrum_is_near_plancks(real_data):
    pytest.importorskip("camb")
    k, wanted = np.loadtxt(real_data / "spectra/planck_2018_matterpower.dat").T
    some = (k > 1e-3) & (k < 0.5)
    found = fw.surveys.halofit(cosmology="Planck18")
    np.testing.assert_allclose(found(k[some]), wanted[some], rtol=0.05)
    assert found(2.0) > 5 * POWER(2.0)


def test_the_rest_frames_have_their_dipoles():
    sky = SkyCoord(
        [264.021, 84.021, 271.9] * units.deg, [48.253, -48.253, 29.6] * units.deg, frame="galactic"
    ).icrs
    convert, zero = fw.surveys.convert_redshifts, np.zeros(3)
    found = LIGHT * convert(sky.ra, sky.dec, zero, "heliocentric", "cmb")
    np.testing.assert_allclose(found[:2], [369.8, -369.8], atol=0.3)
    assert LIGHT * convert(sky.ra, sky.dec, zero, "local-group", "cmb")[2] == pytest.approx(
        620, abs=2
    )
    there = convert(sky.ra, sky.dec, 0.5, "cmb", "local-group")
    np.testing.assert_allclose(convert(sky.ra, sky.dec, there, "local-group", "cmb"), 0.5)
    with pytest.raises(ValueError, match="local-group"):
        convert(0, 0, 0.1, "lg", "cmb")

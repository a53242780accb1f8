import dense
import fieldwright as fw
import numpy as np
import oppermann
import pytest

pytestmark = pytest.mark.filterwarnings("ignore:.*perception threshold")

POWER = oppermann.broken_power_law(0.1, 3, 3)


def case(space, blurred, sigma=0.4, power=POWER):
    rng = np.random.default_rng(2)
    response = fw.responses.Convolution(space, [0.2, 0.5, 0.3]) if blurred else None
    matrix = response @ np.eye(space.size) if blurred else np.eye(space.size)
    truth = np.exp(fw.draw_field(space, power, seed=2))
    data = matrix @ truth.ravel() + rng.normal(0, sigma, space.size)
    data[3 : space.size // 5] = np.nan
    seen = np.isfinite(data)
    rows = matrix[seen] / sigma
    observed = fw.Gaussian(data.reshape(space.shape), sigma**2, response)
    return observed, truth, rows.T @ rows, rows.T @ data[seen] / sigma


def covariance_of_eq_41(signal, matrix, source, result):
    """Iterated for the entries off the diagonal, which the result does not hold."""
    covariance, e = np.diag(result.latent_std**2), result.field
    for _ in range(200):
        weights = matrix * np.exp(covariance)
        curvature = weights * np.outer(e, e) + np.diag(e * (weights @ e - source))
        covariance = (covariance + np.linalg.inv(np.linalg.inv(signal) + curvature)) / 2
    return covariance


@pytest.mark.parametrize("blurred", [False, True])
@pytest.mark.parametrize("known", [False, True])
def test_the_result_is_a_stationary_point_of_the_free_energy(blurred, known):
    space = fw.Grid(24)
    observed, _, matrix, source = case(space, blurred)
    options = {"power": POWER} if known else {"smoothness": 1.0, "samples": 0}
    result = fw.critical_filter(space, observed, lognormal=True, mean=0, tol=1e-8, **options)
    if known:
        signal = dense.covariance(space, POWER)
    else:
        parts = oppermann.band_covariances(space, result)
        signal = np.tensordot(result.spectrum.power, parts, 1)
    m, covariance = result.latent, covariance_of_eq_41(signal, matrix, source, result)
    assert dense.relative_error(result.latent_std**2, covariance.diagonal()) < 1e-6
    assert np.allclose(result.field, np.exp(m + result.latent_std**2 / 2))
    assert np.allclose(result.std**2, result.field**2 * np.expm1(result.latent_std**2))

    energy, root = oppermann.free_energy(signal, matrix, source), np.linalg.cholesky(covariance)
    shifts = oppermann.gradient(lambda x: energy(m + root @ x, covariance), np.zeros(24))
    assert np.abs(shifts).max() < 1e-5
    for change in np.random.default_rng(0).normal(size=(5, 24, 24)):
        tilt = root @ (change + change.T) @ root.T
        slope = oppermann.gradient(
            lambda x, t=tilt: energy(m, covariance + x * t), np.zeros(1), 1e-6
        )
        assert abs(slope[0]) < 1e-4
    if known:
        return

    def of_spectrum(p):  # its stationary point is Eq. 26
        prior = np.tensordot(np.exp(p), parts, 1)
        moments = np.trace(np.linalg.solve(prior, np.outer(m, m) + covariance))
        smooth = oppermann.smoothness_energy(result.spectrum.k, p, 1.0)
        return (moments + np.linalg.slogdet(prior)[1]) / 2 + smooth

    assert np.abs(oppermann.gradient(of_spectrum, np.log(result.spectrum.power))).max() < 1e-3


@pytest.mark.parametrize(("blurred", "sigma"), [(False, 0.3), (False, 2.0), (True, 0.3)])
def test_estimated_and_exact_uncertainty_agree_within_sampling_error(blurred, sigma):
    space = fw.Grid(128)
    observed, *_ = case(space, blurred, sigma)
    exact, drawn = (
        fw.critical_filter(space, observed, lognormal=True, power=POWER, mean=0, **options)
        for options in ({}, {"exact": False, "samples": 400, "seed": 1})
    )
    ratio = drawn.latent_std / exact.latent_std
    assert abs(ratio.mean() - 1) < 0.02
    assert ratio.std() < 1.5 / np.sqrt(2 * 400)
    assert np.sqrt(np.mean(((drawn.field - exact.field) / exact.std) ** 2)) < 0.1
    assert 0.93 < np.mean(np.log(drawn.samples).std(axis=0) / exact.latent_std) < 1.07


@pytest.mark.parametrize("space", [fw.Grid((48, 48)), fw.Sphere(16, 32)])
def test_it_beats_the_gaussian_filter_on_a_large_lognormal_field(space):
    on_sphere = isinstance(space, fw.Sphere)
    power = oppermann.broken_power_law(0.2, 5, unit=1) if on_sphere else lambda k: POWER(k) / 5
    truth = np.exp(fw.draw_field(space, power, seed=3))
    data = truth + np.random.default_rng(3).normal(size=space.shape)
    assert data.min() < 0
    lognormal, gaussian = (
        fw.critical_filter(space, fw.Gaussian(data, 1.0), lognormal=flag, samples=16, seed=1)
        for flag in (True, False)
    )
    assert not lognormal.report.settings["exact"]
    assert dense.rms(lognormal.field - truth) < 0.95 * dense.rms(gaussian.field - truth)
    assert 0.6 < np.mean(np.abs(lognormal.latent - np.log(truth)) < lognormal.latent_std) < 0.76


def test_grid_infers_a_spectrum_by_default_and_a_lognormal_field_on_request(run):
    space = fw.Grid(80, 80.0)
    observed, *_ = case(space, False, power=lambda k: 80 * POWER(80 * k))
    np.save("data.npy", observed.data)
    for method, lognormal in (((), False), (("--method", "lognormal"), True)):
        code, printed = run(
            "grid", "data.npy", "--noise", 0.4, "--seed", 1, *method, "-o", f"{lognormal}.h5"
        )
        assert code == 0
        assert "inferred spectrum" in printed
        mean = None if lognormal else np.nanmean(observed.data)
        wanted = fw.critical_filter(
            space, observed, lognormal=lognormal, pad=True, mean=mean, samples=20, seed=1
        )
        result = fw.load(f"{lognormal}.h5")
        assert dense.relative_error(result.field, wanted.field) < 1e-5
        assert dense.relative_error(result.std, wanted.std) < 1e-4
        assert (result.latent is not None) == lognormal


@pytest.mark.parametrize("method", [(), ("--method", "lognormal")])
def test_sky_infers_a_spectrum(run, method):
    import healpy

    space = fw.Sphere(4, 11)
    observed, *_ = case(space, False, power=oppermann.broken_power_law(0.2, 3, unit=1))
    healpy.write_map("map.fits", observed.data, dtype=float)
    extras = "--inpainted", "filled.fits", "--fill", "draw"
    assert run("sky", "map.fits", "--noise", 0.4, *method, *extras, "--out", "r.h5")[0] == 0
    wanted = fw.critical_filter(space, observed, lognormal=bool(method))
    assert dense.relative_error(fw.load("r.h5").field, wanted.field) < 1e-5
    assert np.isfinite(healpy.read_map("filled.fits")).all()

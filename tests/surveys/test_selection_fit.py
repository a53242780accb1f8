"""The fitted selection follows any smooth n(z), spares the structure, and knows its error."""

import dataclasses

import fieldwright as fw
import healpy
import numpy as np
import pytest
from astropy import units
from astropy.cosmology.units import littleh
from fieldwright.surveys import bin_galaxies
from fieldwright.surveys.clustering import Clustering, SkyPoints
from fieldwright.surveys.footprint import given_footprint
from scipy.optimize import minimize
from scipy.special import logsumexp, spherical_jn
from survey_mocks import SHAPES, clustered, distance_at, power, radii_of, unclustered


def shell_means(survey, fields, shells):
    """Over the cells that are well seen."""
    radii, seen = radii_of(survey.space), survey.expected > 0.02 * survey.expected.max()
    edges = np.linspace(radii[seen].min(), radii[seen].max() * (1 + 1e-9), shells + 1)
    places = np.digitize(radii, edges) * seen
    return np.array([fields[..., places == n].mean(axis=-1) for n in np.unique(places)[1:]])


@pytest.mark.parametrize("cap", [-1, 0.5])
def test_the_covariance_of_shells_is_that_of_spherical_harmonics(cap):
    mask = 1.0 * (healpy.pix2vec(32, np.arange(12 * 32**2))[2] > cap)
    sky, edges = SkyPoints.over(given_footprint(mask, "equatorial")), np.linspace(100, 220, 5)
    found = Clustering(power()).covariance(edges, sky.pairs(lambda at: np.zeros(at.shape[1], int)))
    k, r = np.linspace(1e-4, 0.6, 600), np.linspace(100, 220, 81)[:-1].reshape(4, 20) + 0.75
    expected, of_mask = 0, healpy.anafast(mask, lmax=40)
    for ell in range(1 if cap < 0 else 41):
        waves = (spherical_jn(ell, r[..., None] * k) * r[..., None] ** 2).sum(1)
        waves /= (r**2).sum(1, keepdims=True)
        spectrum = 2 / np.pi * (waves * k**2 * power()(k)) @ waves.T * (k[1] - k[0])
        expected += (2 * ell + 1) * of_mask[ell] * spectrum / (4 * np.pi * mask.mean()) ** 2
    np.testing.assert_allclose(found, expected, atol=0.05 * expected.max())


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("reach", [pytest.param(250, marks=pytest.mark.slow), 1500])
def test_unclustered_galaxies_leave_no_shell(name, reach):
    catalogue = unclustered(SHAPES[name], reach, 80_000, seed=3, min_height=0.5)

    def worst(selection):
        survey = bin_galaxies(*catalogue, selection=selection, cells=32)
        field = fw.wiener_filter(survey.space, survey.observed, power(), tol=1e-3).field
        return np.abs(shell_means(survey, field, 10)).max()

    # In the small shells of a shallow survey, shot noise alone may leave more.
    fitted = worst(None)
    assert fitted < 0.03 or (reach == 250 and fitted < worst(lambda r: SHAPES[name](r / reach)))


def test_sparse_cells_expect_what_the_fitted_selection_gives():
    fitted = bin_galaxies(*unclustered(SHAPES["flux limit"], 300, 1500, 0, 0.2), cells=32)
    window = fitted._window
    exact = dataclasses.replace(window, fits=()).average(
        fitted.space, np.zeros((3, 0)), np.zeros(0, int), 1
    )
    exact = exact.reshape(fitted.space.shape) * fitted.galaxies / exact.sum()
    sparse = (exact > 0) & (exact < 0.1)
    assert sparse.mean() > 0.1
    assert np.abs(fitted.expected - exact)[sparse].sum() < 0.01 * exact[sparse].sum()


def test_rounded_redshifts_do_not_mislead_the_fit():
    ra, dec, z = unclustered(SHAPES["flux limit"], 900, 20_000, seed=0)
    exact, rounded = (
        bin_galaxies(ra, dec, each, distance_range=(0, 800), cells=8) for each in (z, z.round(2))
    )
    filled = exact.expected > 20
    np.testing.assert_allclose(rounded.expected[filled], exact.expected[filled], rtol=0.1)


@pytest.mark.filterwarnings("ignore:No lognormal field")
def test_the_true_selection_of_a_small_clustered_survey_is_no_misfit():
    for seed in range(4):
        catalogue, *_ = clustered(np.ones_like, 80, 2000, seed, min_height=0.8, cells=24)
        assert not bin_galaxies(*catalogue, selection=np.ones_like, cells=4).misfit


def one_hump(distances, radii):
    """The most likely (r / r₀)^b exp(−(r / r₀)^γ), if galaxies were independent."""
    counts = np.bincount(
        np.searchsorted(radii, distances).clip(max=radii.size - 1), None, radii.size
    )

    def log_shares(values):
        x = radii / np.median(distances) / np.exp(values[0])
        logarithm = (2 + values[1]) * np.log(x) - x ** np.exp(values[2])
        return logarithm - logsumexp(logarithm)

    def fit(start):
        bounds = [(-3, 3), (-1.9, 20), (-0.7, 2.5)]
        return minimize(
            lambda v: -counts @ log_shares(v), start, method="Nelder-Mead", bounds=bounds
        )

    best = min(map(fit, ([-0.3, 0.1, 0.5], [2, 0.1, 1])), key=lambda each: each.fun)
    return np.exp(log_shares(best.x))


@pytest.mark.filterwarnings("ignore:No lognormal field")
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "height", "bias"),
    [("flux limit", 0.7, 1.4), ("flux limit", -1, 1), ("volume limit", 0.5, 1)],
)
def test_it_absorbs_less_structure_than_a_curve_of_one_hump(name, height, bias):
    errors = []
    for seed in range(8):
        catalogue, *_ = clustered(SHAPES[name], 250, 20_000, seed, min_height=height, bias=bias)
        survey = bin_galaxies(*catalogue, cells=4)
        window, distances = survey._window, distance_at(catalogue[2])
        assert (len(window.fits), survey.misfit) == (1, "")
        radii = np.linspace(*survey.distance_range, 601)[1:]
        curves = [
            radii**2 * SHAPES[name](radii / 250),
            radii**2 * np.interp(radii, window.radii, window.selections[0]),
            one_hump(distances[(distances > radii[0]) & (distances < radii[-1])], radii),
        ]
        truth, *fits = (each.reshape(10, -1).sum(axis=1) / each.sum() for each in curves)
        errors.append([np.mean(np.log(each / truth)[1:] ** 2) for each in fits])
    flexible, rigid = np.mean(errors, axis=0)
    assert flexible < rigid


def pulls_of_shells(method, name, seeds, cells=24):
    """Errors of shell averages over their std, without the selection's error and with it."""
    pulls = []
    for seed in seeds:
        catalogue, space, truth = clustered(SHAPES[name], 300, 30_000, seed, cells=cells)
        survey = bin_galaxies(*catalogue, completeness=np.ones(12), space=space)
        plain = method(space, survey.observed, power(), seed=seed)
        whole = survey.with_selection_error(plain, power())
        assert (whole.std >= plain.std).all()
        assert np.array_equal(whole.field, plain.field)
        error = shell_means(survey, plain.field - truth, 4)
        spreads = (shell_means(survey, each.samples, 4).std(axis=1) for each in (plain, whole))
        pulls.append([error / spread for spread in spreads])
    return np.sqrt(np.mean(np.square(pulls), axis=(0, 2)))


METHODS = {
    "wiener": lambda *given, seed: fw.wiener_filter(*given, samples=24, tol=1e-2, seed=seed),
    "lognormal": lambda *given, seed: fw.poisson_sample(*given, steps=40, seed=seed),
    "gibbs": lambda *given, seed: fw.gibbs_sample(
        *given, steps=40, warmup=20, bins=3, thin=1, tol=1e-2, seed=seed
    ),
}


@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
@pytest.mark.parametrize(
    ("method", "name"),
    [
        ("wiener", "flux limit"),
        pytest.param("wiener", "two humps", marks=pytest.mark.slow),
        pytest.param("lognormal", "flux limit", marks=pytest.mark.slow),
        pytest.param("gibbs", "flux limit", marks=pytest.mark.slow),
    ],
)
def test_shell_averages_are_covered_once_the_fit_has_its_error(method, name):
    without, with_it = pulls_of_shells(METHODS[method], name, range(10))
    assert 0.6 < with_it < 1.4 < without


def test_std_and_draws_gain_the_same_variance():
    catalogue, space, _ = clustered(SHAPES["flux limit"], 150, 30_000, 0, cells=12)
    survey = bin_galaxies(*catalogue, completeness=np.ones(12), space=space)
    plain = fw.wiener_filter(space, survey.observed, power(), samples=300, tol=1e-2, seed=0)
    whole = survey.with_selection_error(plain, power())
    gained = (whole.samples - plain.samples).var(axis=0)
    assert gained.sum() == pytest.approx((whole.std**2 - plain.std**2).sum(), rel=0.2)
    with pytest.raises(ValueError, match="already"):
        survey.with_selection_error(whole, power())


def test_quantities_are_converted():
    ra, dec, z = unclustered(np.ones_like, 150, 200, 0)
    table, usual = (np.array([0, 200.0]), np.array([2, 1.9])), units.Gpc / littleh
    plain = bin_galaxies(ra, dec, z, selection=table, distance_range=(20, 120), box=400, cells=6)
    converted = bin_galaxies(
        *(ra, dec, z * 299792458 * units.m / units.s),
        selection=(table[0] / 1000 * usual, table[1] / units.Mpc**3),
        distance_range=[0.02, 0.12] * usual,
        box=0.4 * usual,
        cells=6,
    )
    np.testing.assert_allclose(converted.expected, plain.expected, rtol=1e-9)
    points, box = np.random.default_rng(0).random((50, 3)), fw.Grid((3, 3, 3), 1000.0)
    assert np.array_equal(
        fw.surveys.grid_points(box, points * usual).counts,
        fw.surveys.count_points(box, 1000 * points),
    )


@pytest.mark.parametrize(
    "change",
    [
        {"redshift": np.full(100, 0.1) * units.Mpc},
        {"ra": np.ones(100) * units.m},
        {"box": 400 * units.Mpc},
        {"distance_range": (None, 100 * units.Mpc)},
        {"selection": ([0, 200] * units.Mpc, [1, 1])},
        {"selection": ([0, 200], [1, 1] / units.Mpc)},
        {"selection": lambda r: r / units.deg**2},
        {"weights": np.ones(100) * units.mag},
        {"omega_m": 0.3 * units.kg},
    ],
)
def test_quantities_that_cannot_be_converted_are_refused(change):
    given = dict(
        zip(("ra", "dec", "redshift"), unclustered(np.ones_like, 150, 100, 0), strict=True)
    )
    with pytest.raises(ValueError, match=" is in "):
        bin_galaxies(**given | change, cells=4)

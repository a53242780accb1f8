"""The selection from the luminosity function, against Schechter's closed form."""

from functools import cache

import fieldwright as fw
import healpy
import numpy as np
import pytest
import window_mocks as mocks
from scipy.optimize import minimize
from scipy.special import gammaincc, gammaln
from survey_mocks import power, radii_of

GRID = fw.Grid((20,) * 3, 680.0, -340.0)
WHOLE = {"completeness": np.ones(12), "space": GRID, "distance_range": (0, mocks.REACH)}


@cache
def uniform():
    return mocks.flux_limited(40_000, np.random.default_rng(0))


def share_seen(points, limit):
    distances = np.linalg.norm(points, axis=0)
    return mocks.brighter_than(limit - mocks.modulus(distances)) * (distances < mocks.REACH)


def misplaced(survey, window):
    """The share of the expected galaxies that lie elsewhere than they should."""
    true = mocks.true_window(GRID, window)
    return np.abs(survey.expected / survey.expected.sum() - true / true.sum()).sum() / 2


def test_the_fit_is_the_maximum_of_the_closed_form():
    points, apparent, absolute = uniform()
    found = fw.surveys.bin_galaxies(
        *mocks.angles(points), magnitudes=apparent, magnitude_limit=16, **WHOLE
    ).luminosity_function
    faintest = np.minimum(absolute + 16 - apparent, mocks.FAINTEST)

    def energy(parameters):
        x, least = (10 ** (0.4 * (parameters[0] - each)) for each in (absolute, faintest))
        shape = parameters[1] + 1
        return -np.mean(shape * np.log(x) - x - np.log(gammaincc(shape, least)) - gammaln(shape))

    best = minimize(energy, [-20.5, -0.9], bounds=[(-21, -20), (-0.99, -0.7)], tol=1e-12).x
    assert found.m_star == pytest.approx(best[0], abs=found.m_star_error / 2)
    assert found.alpha == pytest.approx(best[1], abs=found.alpha_error / 2)
    assert found.m_star == pytest.approx(mocks.M_STAR, abs=3 * found.m_star_error)
    assert (found.departs, found.k_slope) == (False, 0)
    assert found(-20.5) / found(-18) == pytest.approx(10**0.1 * np.exp(-0.9), rel=0.05)


@pytest.mark.filterwarnings("ignore:The selection from the luminosity function")
def test_a_shell_of_structure_stays_in_the_field():
    points, apparent, _ = uniform()
    distances = np.linalg.norm(points, axis=0)
    kept = (np.abs(distances - 150) < 50) | (np.arange(distances.size) % 2 == 0)
    survey = fw.surveys.bin_galaxies(
        *mocks.angles(points[:, kept]), magnitudes=apparent[kept], k_correction=0, **WHOLE
    )
    assert misplaced(survey, lambda at: share_seen(at, 16)) < 0.02
    shell = np.abs(radii_of(GRID) - 150) < 25
    ratios = [
        survey.counts[c].sum() / survey.expected[c].sum() for c in (shell, radii_of(GRID) < 75)
    ]
    assert ratios[0] / ratios[1] == pytest.approx(2, rel=0.08)


@pytest.mark.parametrize("form", ["map", "column", "smooth map", "galactic map"])
def test_a_limit_that_varies_gives_each_direction_its_selection(form):
    def limit(at):
        height = at[2] / np.linalg.norm(at, axis=0)
        return 15.4 + 0.6 * height if form == "smooth map" else np.where(at[0] > 0, 16, 15.0)

    (points, apparent, _), options = uniform(), dict(WHOLE)
    centres = np.array(healpy.pix2vec(32, np.arange(12 * 32**2)))
    if form == "galactic map":
        centres, options["completeness_frame"] = healpy.Rotator(coord="GC")(centres), "galactic"
    kept = apparent < limit(points)
    survey = fw.surveys.bin_galaxies(
        *mocks.angles(points[:, kept]),
        magnitudes=apparent[kept],
        magnitude_limit=limit(points[:, kept] if form == "column" else centres),
        **options,
    )
    assert misplaced(survey, lambda at: share_seen(at, limit(at))) < 0.025


def test_completeness_may_depend_on_magnitude():
    (points, apparent, _), rng = uniform(), np.random.default_rng(1)
    heights = [healpy.pix2vec(nside, np.arange(12 * nside**2))[2] for nside in (8, 16)]
    maps = [np.where(heights[0] > -0.5, 0.9, 0), np.where(heights[1] > 0.2, 0.5, 0)]

    def completeness(at):
        return [each[healpy.vec2pix(healpy.get_nside(each), *at)] for each in maps]

    def window(at):
        (bright, faint), shallow = completeness(at), share_seen(at, 15)
        return bright * shallow + faint * (share_seen(at, 16) - shallow)

    kept = rng.random(apparent.size) < np.where(apparent <= 15, *completeness(points))
    survey = fw.surveys.bin_galaxies(
        *mocks.angles(points[:, kept]),
        magnitudes=apparent[kept],
        magnitude_limit=[15, 16],
        **WHOLE | {"completeness": maps},
    )
    assert survey.galaxies == kept.sum()
    assert misplaced(survey, window) < 0.03


def test_a_k_correction_is_taken_or_found():
    points, apparent, _ = mocks.flux_limited(40_000, np.random.default_rng(2), k_slope=4)
    for given in (4, lambda z: 4 * z, None):
        survey = fw.surveys.bin_galaxies(
            *mocks.angles(points), magnitudes=apparent, k_correction=given, **WHOLE
        )
        found = survey.luminosity_function
        assert found.k_slope == pytest.approx(0 if given else 4, abs=2.5 * found.k_slope_error)
        assert found.m_star == pytest.approx(mocks.M_STAR, abs=0.06 if given else 0.15)


def test_a_deep_surveys_k_correction_is_found(monkeypatch):
    monkeypatch.setattr(mocks, "REACH", 2400.0)
    points, apparent, _ = mocks.flux_limited(20_000, np.random.default_rng(5), 23.5, k_slope=2.5)
    found = fw.surveys.bin_galaxies(*mocks.angles(points), magnitudes=apparent, cells=8)
    function = found.luminosity_function
    assert function.k_slope == pytest.approx(2.5, abs=3 * function.k_slope_error)
    assert function.k_slope_error < 0.15
    assert function.m_star == pytest.approx(mocks.M_STAR, abs=0.2)


@pytest.mark.parametrize("case", ["bright limit", "absolute cut", "volume limit", "wild values"])
def test_other_cuts_and_wild_magnitudes_leave_the_selection_right(case):
    points, apparent, absolute = uniform()
    kept = {
        "bright limit": apparent > 15,
        "absolute cut": absolute < -21,
        "volume limit": (absolute < -20.5) & (np.linalg.norm(points, axis=0) < 170),
    }.get(case, apparent < 99)
    if case == "wild values":
        apparent = np.r_[np.full(40, 2.0), np.full(40, np.nan), apparent[80:]]
    survey = fw.surveys.bin_galaxies(
        *mocks.angles(points[:, kept]), magnitudes=apparent[kept], magnitude_limit=16, **WHOLE
    )
    shells = (radii_of(GRID) // 60).astype(int).ravel()
    counts, expected = (
        np.bincount(shells, each.ravel()) for each in (survey.counts, survey.expected)
    )
    assert (np.abs(counts - expected) <= 0.03 * expected + 3 * np.sqrt(expected)).all()


def test_a_function_that_is_not_schechters_is_followed():
    points, apparent, absolute = uniform()

    def chance(magnitudes):
        return 1 - 0.6 * np.exp(-((magnitudes + 20) ** 2))

    kept = np.random.default_rng(3).random(absolute.size) < chance(absolute)
    found = fw.surveys.bin_galaxies(
        *mocks.angles(points[:, kept]), magnitudes=apparent[kept], **WHOLE
    ).luminosity_function
    at = np.linspace(-22, -18.5, 8)
    x = 10 ** (0.4 * (mocks.M_STAR - at))
    assert found.departs
    assert np.std(np.log(found(at) / (x**0.1 * np.exp(-x) * chance(at)))) < 0.06


@pytest.mark.parametrize("with_randoms", [False, True])
def test_each_tracer_has_its_own_window(with_randoms):
    (points, apparent, absolute), options = uniform(), dict(WHOLE)
    if with_randoms:
        randoms = mocks.flux_limited(200_000, np.random.default_rng(4))[0]
        options |= {"completeness": None, "randoms": mocks.angles(randoms)}
    survey = fw.surveys.bin_galaxies(
        *mocks.angles(points), magnitudes=apparent, luminosity_bins=[-21, -19.5], **options
    )
    assert len(survey.observed) == 3
    np.testing.assert_allclose(sum(each.counts for each in survey.tracers), survey.counts)
    for tracer, (bright, faint) in zip(
        survey.tracers, [(-19.5, np.inf), (-21, -19.5), (-np.inf, -21)], strict=True
    ):
        own = (absolute > bright) & (absolute <= faint)
        assert tracer.magnitude_range == (bright, faint)
        assert tracer.galaxies == pytest.approx(own.sum(), abs=3)
        light = 10 ** (0.4 * (mocks.M_STAR - absolute[own]))
        assert tracer.luminosity == pytest.approx(light.mean(), rel=0.05)
        dense = tracer.expected > 2
        pulls = (tracer.counts - tracer.expected)[dense] / np.sqrt(tracer.expected[dense])
        assert np.mean(pulls**2) == pytest.approx(1, abs=4 * np.sqrt(2 / dense.sum()))


def test_the_error_of_the_selection_is_that_of_repeated_fits():
    grid, ratios, errors = fw.Grid((10,) * 3, 680.0, -340.0), [], []
    far = np.abs(radii_of(grid) - 240) < 40

    def weak(k):
        return 1e-4 * power()(k)

    for seed in range(12):
        points, apparent, _ = mocks.flux_limited(3000, np.random.default_rng(seed))
        options = WHOLE | {"space": grid, "power": weak, "k_correction": 0}
        survey = fw.surveys.bin_galaxies(*mocks.angles(points), magnitudes=apparent, **options)
        ratios.append(np.log(survey.expected[far].sum()))
    places = np.array(np.broadcast_arrays(*grid.centres()))[:, far]
    errors = [np.average(m[0], weights=survey.expected[far]) for m in survey._errors.modes(places)]
    assert np.linalg.norm(errors) / np.std(ratios, ddof=1) == pytest.approx(1.1, abs=0.5)
    result = fw.wiener_filter(grid, survey.observed, power(), samples=2, seed=0)
    assert (survey.with_selection_error(result, power()).std >= result.std).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"magnitudes": None, "magnitude_limit": 16}, "Give magnitudes"),
        ({"magnitudes": uniform()[2]}, "not absolute"),
        ({"magnitudes": uniform()[1][1:]}, "one for each of 40,000"),
        ({"magnitudes": np.full(40_000, 15.0)}, "No galaxy is brighter|too few"),
        ({"magnitude_limit": 2}, "fainter than the limit"),
        ({"magnitude_limit": [15, 16]}, "a HEALPix map"),
        ({"magnitude_limit": [16, 15], "completeness": [np.ones(12)] * 2}, "2 rising"),
        ({"luminosity_bins": [-30]}, "most lie from -22"),
        ({"selection": np.ones_like}, "not both"),
        ({"k_correction": [1, 2]}, "one number"),
    ],
)
def test_bad_magnitudes_are_refused(options, message):
    points, apparent, _ = uniform()
    with pytest.raises(ValueError, match=message):
        fw.surveys.bin_galaxies(*mocks.angles(points), **WHOLE | {"magnitudes": apparent} | options)


def test_a_limit_that_the_catalogue_does_not_reach_is_a_misfit():
    points, apparent, _ = uniform()
    with pytest.warns(fw.FieldwrightWarning, match="within 0.30 mag"):
        survey = fw.surveys.bin_galaxies(
            *mocks.angles(points), magnitudes=apparent, magnitude_limit=16.3, **WHOLE
        )
    assert "cut before" in survey.misfit

"""Randoms give the window, and their shot noise does not pass for structure."""

from functools import cache

import fieldwright as fw
import numpy as np
import pytest
import window_mocks as mocks
from astropy import units
from astropy.coordinates import SkyCoord
from fieldwright.surveys.shrinkage import shrink_cells
from hypothesis import given, settings
from hypothesis import strategies as st
from survey_mocks import SHAPES, distance_at, radii_of, unclustered

GRID = fw.Grid((30, 30, 18), (680, 680, 408), (-340, -340, -50))
GALAXIES = 8000


@cache
def pool():
    return mocks.window_points(mocks.holed_window, 60 * GALAXIES, np.random.default_rng(0))


@cache
def window():
    return mocks.true_window(GRID, mocks.holed_window)


def cap(count, seed, height=0.5):
    return unclustered(SHAPES["flux limit"], 300, count, seed, height)


def test_fifty_times_the_randoms_give_the_map_of_the_true_window():
    randoms, seen, covered = mocks.angles(pool()[:, : 50 * GALAXIES]), window() > 0, []
    for seed in range(3):
        truth, prior = mocks.gaussian_truth(GRID, seed, 0.6)
        rng = np.random.default_rng(seed)
        points = mocks.clustered_points(GRID, truth, pool()[:, 50 * GALAXIES :], 0.1, rng)
        survey = fw.surveys.bin_galaxies(*mocks.angles(points), randoms=randoms, space=GRID)
        assert survey.counts.sum() == survey.galaxies > 0.999 * points.shape[1]
        assert survey.expected[survey.counts > 0].min() > 0
        result = fw.wiener_filter(GRID, survey.observed, prior, samples=40, seed=seed, tol=1e-3)
        exact = fw.Poisson(survey.counts * seen, window() * survey.galaxies / window().sum())
        best = fw.wiener_filter(GRID, exact, prior, tol=1e-3)
        assert np.corrcoef(result.field[seen], best.field[seen])[0, 1] > 0.98
        covered.append(np.mean(np.abs(result.field - truth)[seen] < result.std[seen]))
    assert np.mean(covered) == pytest.approx(0.68, abs=0.04)


@pytest.mark.parametrize("each", [1, 3])
def test_the_noise_of_few_randoms_is_smoothed_or_counted(each):
    points, randoms = pool()[:, -GALAXIES:], pool()[:, : each * GALAXIES]
    survey = fw.surveys.bin_galaxies(
        *mocks.angles(points), randoms=mocks.angles(randoms), space=GRID
    )
    true = window() * survey.galaxies / window().sum()
    # The randoms' own counts would give 1 / each.
    assert np.sum((survey.expected - true) ** 2) / true.sum() < 0.3 / each
    observed = survey.observed
    excess = np.sum((observed.counts - observed.expected) ** 2) / observed.expected.sum()
    assert excess == pytest.approx(1, abs=0.1)
    assert survey.expected[window() == 0].sum() < 0.01 * survey.galaxies


def test_where_the_window_is_as_rough_as_the_noise_that_noise_is_kept_and_counted():
    rng = np.random.default_rng(0)
    mean = 30 * rng.exponential(size=(16, 16, 16))
    estimate, noise = shrink_cells(counts := rng.poisson(mean).astype(float), np.ones(mean.shape))
    assert np.mean((estimate - mean) ** 2) < 1.3 * np.mean((counts - mean) ** 2)
    assert noise.mean() > 0.85
    estimate, noise = shrink_cells(rng.poisson(mean).astype(float), mean)
    assert np.mean((estimate - mean) ** 2) < 0.02 * np.mean((counts - mean) ** 2)
    assert noise.mean() < 0.02


@settings(max_examples=25)
@given(st.tuples(*[st.integers(1, 9)] * 3), st.floats(0.01, 1000), st.integers(0, 99))
def test_shrinking_keeps_the_total_and_every_point(shape, level, seed):
    rng = np.random.default_rng(seed)
    guess = rng.exponential(size=shape) * (rng.random(shape) < 0.8)
    counts = rng.poisson(level * guess * rng.exponential(size=shape)).astype(float)
    estimate, noise = shrink_cells(counts.copy(), guess.copy())
    assert estimate.sum() == pytest.approx(counts.sum())
    assert (estimate[counts > 0] > 0).all()
    assert not estimate[guess == 0].any()
    assert 0 <= noise.min() <= noise.max() <= 1 + 1e-12


def test_pieces_units_and_the_scale_of_weights_change_nothing():
    galaxies, (ra, dec, z) = cap(2000, 0), cap(90_000, 1)
    whole = fw.surveys.bin_galaxies(*galaxies, randoms=(ra, dec, z), cells=12)
    parts = np.array_split(np.array([ra, dec, z])[:, np.argsort(z)], 7, axis=1)
    for randoms in (
        (tuple(part) for part in parts),
        [tuple(part) for part in parts],
        np.array([ra, dec, z]),
        (np.radians(ra) * units.rad, dec.tolist(), z * 299792.458 * units.km / units.s),
        (ra, dec, z, np.full(z.size, 4e-7)),
    ):
        other = fw.surveys.bin_galaxies(*galaxies, randoms=randoms, cells=12)
        np.testing.assert_allclose(other.expected, whole.expected, rtol=1e-5, atol=1e-6)


def test_the_weights_of_randoms_shape_the_window():
    (ra, dec, z), rng = cap(30_000, 0), np.random.default_rng(2)
    kept = rng.random(ra.size) < np.where(ra < 180, 0.25, 1)
    randoms = cap(100_000, 1)
    survey = fw.surveys.bin_galaxies(
        ra[kept], dec[kept], z[kept], randoms=(*randoms, np.where(randoms[0] < 180, 1, 4)), cells=16
    )
    north = np.broadcast_to(survey.space.centres()[1] > 0, survey.space.shape)
    assert survey.expected[north].sum() / survey.expected.sum() == pytest.approx(0.2, abs=0.01)


def test_a_thin_wedge_across_zero_gets_a_thin_box():
    def wedge(count, seed):
        rng = np.random.default_rng(seed)
        return rng.uniform(-30, 30, count) % 360, rng.uniform(-1, 1, count), cap(count, seed)[2]

    survey = fw.surveys.bin_galaxies(*wedge(3000, 0), randoms=wedge(30_000, 1))
    assert survey.galaxies >= 2985
    assert survey.space.box[2] < 60
    assert survey.space.origin[0] > -30
    assert survey.expected[survey.counts > 0].min() > 0
    result = fw.wiener_filter(survey.space, survey.observed, fw.surveys.eisenstein_hu(), tol=1e-2)
    assert abs(np.average(result.field, weights=survey.expected)) < 0.03


def test_randoms_beyond_a_cut_of_the_galaxies_make_no_void():
    ra, dec, z = cap(20_000, 0)
    kept = (z > 0.015) & (z < 0.07)
    survey = fw.surveys.bin_galaxies(ra[kept], dec[kept], z[kept], randoms=cap(10**5, 1), cells=32)
    inner = radii_of(survey.space) < distance_at(0.015) + 15
    assert survey.counts[inner].sum() == pytest.approx(survey.expected[inner].sum(), rel=0.1)


def test_randoms_without_redshifts_give_the_completeness():
    galaxies, (ra, dec, _) = cap(5000, 0), cap(100_000, 1)
    options = {"selection": lambda r: SHAPES["flux limit"](r / 300), "cells": 12}
    survey = fw.surveys.bin_galaxies(*galaxies, randoms=(ra, dec, None), **options)

    def true(points):
        r = np.linalg.norm(points, axis=0)
        return (points[2] > r / 2) * (r < survey.distance_range[1]) * options["selection"](r)

    expected = mocks.true_window(survey.space, true, 8)
    assert np.abs(survey.expected / 5000 - expected / expected.sum()).sum() < 0.03


@pytest.mark.parametrize("gridding", ["cic", "supersampled"])
def test_other_griddings_have_white_noise(gridding):
    galaxies, randoms = (unclustered(np.ones_like, 200, n, n) for n in (20_000, 40_000))
    found = fw.surveys.bin_galaxies(
        *galaxies, randoms=randoms, cells=16, gridding=gridding
    ).observed
    assert np.nanmean(found.data**2 / found.variance) == pytest.approx(1, abs=0.15)


def galactic(ra, dec, z):
    turned = SkyCoord(ra, dec, unit="deg").galactic
    return turned.l.deg, turned.b.deg, z


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a, d, z: (np.radians(a), np.radians(d), z), "randoms are in radians"),
        (lambda a, d, z: (a / 15, d, z), "randoms have their right ascension in hours"),
        (galactic, "randoms are in the galactic frame"),
        (lambda a, d, z: (a, -d, z), "do not cover the galaxies: .*% .* all the files"),
        (lambda a, d, z: (a, d, z * 3e5), "redshifts.*another unit"),
        (lambda a, d, z: (a, d, z / 3), "do not cover the galaxies' redshifts"),
        (lambda a, d, z: (d, a, z), "within ±90°"),
        (lambda a, d, z: (a[:9], d[:9], z[:9]), "too few"),
        (lambda a, d, z: (a, d, z[1:]), "of one length"),
        (lambda a, d, z: (a, d, z, -z), "not negative"),
        (lambda a, d, z: (a, d, z, z * np.nan), "100% of the randoms have a blank cell"),
        (lambda a, d, z: iter(()), "no randoms"),
    ],
)
def test_randoms_of_another_frame_or_unit_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        fw.surveys.bin_galaxies(*cap(3000, 0), randoms=change(*cap(20_000, 1)), cells=8)


def test_the_frame_is_found_for_galaxies_too_and_on_nearly_the_whole_sky():
    def avoiding(count, seed):
        rows = np.array(cap(count, seed, -1))
        return rows[:, np.abs(galactic(*rows)[1]) > 10]

    with pytest.raises(ValueError, match="galaxies are in the galactic frame"):
        fw.surveys.bin_galaxies(
            *galactic(*avoiding(20_000, 0)), randoms=avoiding(10**5, 1), cells=8
        )


def everywhere(ra, z):
    return z > 0


@pytest.mark.parametrize(
    ("of_galaxies", "of_randoms", "message", "misfit"),
    [
        (everywhere, lambda ra, z: ra > 90, "do not cover the galaxies: 2.%", False),
        (everywhere, lambda ra, z: z < 0.06, "do not cover the galaxies' redshifts", False),
        (lambda ra, z: ra > 90, everywhere, "more sky than the galaxies", True),
        (everywhere, lambda ra, z: (z > 0.05) | (ra % 1 < 0.2), "do not follow", True),
    ],
)
def test_randoms_that_cover_something_else_get_a_warning(of_galaxies, of_randoms, message, misfit):
    def cut(rows, condition):
        return np.array(rows)[:, condition(rows[0], rows[2])]

    galaxies, randoms = cut(cap(10_000, 0), of_galaxies), cut(cap(100_000, 1), of_randoms)
    with pytest.warns(fw.FieldwrightWarning, match=message):
        survey = fw.surveys.bin_galaxies(*galaxies, randoms=randoms, cells=12)
    assert bool(survey.misfit) == misfit
    assert survey.galaxies + sum(survey.dropped.values()) == galaxies.shape[1]
    if not misfit:
        assert np.sum((survey.counts - survey.expected) ** 2) < 1.6 * survey.galaxies

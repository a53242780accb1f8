"""Weighted galaxies have the right mean and the right noise."""

import dense
import fieldwright as fw
import numpy as np
import pytest
from astropy.table import Table
from cases import uniform_catalogue
from dense import relative_error
from hypothesis import given, settings
from hypothesis import strategies as st

WINDOW = {"completeness": np.ones(12), "distance_range": (0, 140), "cells": 16}


@settings(max_examples=4)
@given(st.floats(1e-200, 1e200))
def test_equal_weights_change_nothing(weight):
    catalogue, options = uniform_catalogue(2000), {"selection": np.ones_like, "cells": 6}
    plain = fw.surveys.bin_galaxies(*catalogue, **options)
    weighted = fw.surveys.bin_galaxies(*catalogue, weights=np.full(2000, weight), **options)
    np.testing.assert_allclose(weighted.counts, plain.counts, rtol=1e-12)
    np.testing.assert_allclose(weighted.expected, plain.expected, rtol=1e-12)


def test_weights_undo_a_thinning_and_carry_its_noise():
    ra, dec, z = uniform_catalogue(200_000)
    chance = np.where(dec > 0, 0.1, 1) * np.exp(-z / 0.05)
    seen = np.random.default_rng(1).random(z.size) < chance
    survey = fw.surveys.bin_galaxies(
        ra[seen], dec[seen], z[seen], weights=1 / chance[seen], **WINDOW
    )
    assert survey.galaxies + sum(survey.dropped.values()) == seen.sum()
    height, inside = survey.space.centres()[2], survey.expected > 2
    for half in (inside & (height > 40), inside & (height < -40)):
        counts, expected = survey.counts[half], survey.expected[half]
        assert counts.sum() / expected.sum() == pytest.approx(1, abs=4 / np.sqrt(expected.sum()))
        assert dense.rms((counts - expected) / np.sqrt(expected)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("gridding", ["nearest", "cic", "supersampled"])
def test_weighted_points_in_a_box_carry_their_noise(gridding):
    rng, grid = np.random.default_rng(2), fw.Grid((12, 12, 12), 1.0)
    positions, weights = rng.random((30_000, 3)), rng.exponential(7, 30_000)
    observed = fw.surveys.grid_points(grid, positions, weights=weights, gridding=gridding)
    if gridding == "nearest":
        pulls = (observed.counts - observed.expected) / np.sqrt(observed.expected)
    else:
        pulls = observed.data / np.sqrt(observed.variance)
    assert dense.rms(pulls) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(("weights", "message"), [([1, -1], "not negative"), ([1], "one for each")])
def test_impossible_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        fw.surveys.bin_galaxies([1, 2], [1, 2], [0.1, 0.1], weights=weights)


def test_the_command_takes_weights_in_every_method(run):
    catalogue, weights = uniform_catalogue(2000), np.resize([1.0, 2, 0, 3], 2000)
    Table([*catalogue, weights], names=["ra", "dec", "z", "w"]).write("g.xml", format="votable")
    command = ("galaxies", "g.xml", "--columns", "weight=w", "--cells", 10, "--samples", 0)
    code, printed = run(*command, "--out", "r.h5")
    assert code == 0, printed
    assert "500 dropped: no weight" in printed
    survey = fw.surveys.bin_galaxies(*catalogue, weights=weights, cells=10)
    reference = fw.wiener_filter(survey.space, survey.observed, fw.surveys.eisenstein_hu())
    assert relative_error(fw.load("r.h5").field, reference.field) < 1e-3
    code, printed = run(*command, "--method", "lognormal", "--out", "l.h5")
    assert code == 0, printed
    reference = fw.poisson_filter(survey.space, survey.observed, fw.surveys.eisenstein_hu())
    assert relative_error(fw.load("l.h5").field, reference.field) < 1e-3


def test_the_lognormal_maximum_is_that_of_the_scaled_poisson_likelihood():
    rng, grid = np.random.default_rng(3), fw.Grid((4, 4, 4), 40.0)
    positions, weights = 40 * rng.random((300, 3)), rng.choice([1.0, 2.5], 300)
    observed = fw.surveys.grid_points(grid, positions, weights=weights)
    variance = 0.3  # of a white log density
    result = fw.poisson_filter(
        grid, observed, lambda k: variance * grid.cell_volume + 0 * k, power_of="log"
    )
    sums = np.histogramdd(positions, 4, [(0, 40)] * 3, weights=weights)[0]
    counts = sums * weights.sum() / (weights @ weights)
    latent = result.latent - result.report.settings["prior_mean"]
    gradient = counts - counts.mean() * np.exp(result.latent) - latent / variance
    assert np.abs(gradient - gradient.mean()).max() < 1e-3
    with pytest.raises(ValueError, match="not whole"):
        fw.poisson_filter(grid, fw.Poisson(counts, counts.mean()), np.ones_like)


@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
def test_the_other_poisson_methods_take_weights():
    rng, grid = np.random.default_rng(4), fw.Grid((16,), 16.0)
    positions = 16 * np.r_[rng.random(600), 0.25 * rng.random(300)][:, np.newaxis]
    observed = fw.surveys.grid_points(grid, positions, weights=rng.uniform(0.5, 2, 900))
    sampled = fw.poisson_sample(grid, observed, lambda k: 0.4 + 0 * k, steps=40, warmup=40, seed=1)
    learnt = fw.nonlinear_filter(grid, observed, "exp", seed=1)
    for density in (1 + sampled.field, learnt.field):
        assert density[:4].mean() / density[4:].mean() == pytest.approx(3, rel=0.25)

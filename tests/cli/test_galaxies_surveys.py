"""`fieldwright galaxies` on surveys as they are published."""

import fieldwright as fw
import healpy
import numpy as np
import pytest
import window_mocks as mocks
from astropy.table import Table
from dense import relative_error
from survey_mocks import SHAPES, power, radii_of, unclustered

QUICK = ("--cells", 12, "--samples", 0, "--out", "r.h5", "--overwrite")


def cap(count, seed, side):
    ra, dec, z = unclustered(SHAPES["flux limit"], 300, count, seed, 0.5)
    return ra, side * dec, z


def save(name, rows, **more):
    Table(dict(zip(("RA", "DEC", "Z"), rows, strict=True)) | more).write(name)


def test_north_and_south_each_get_their_randoms_weights_and_bias(run):
    rng, surveys = np.random.default_rng(0), []
    for name, side, count in (("N", 1, 3000), ("S", -1, 1000)):
        rows, (collisions, failures) = cap(count, 0, side), 1.0 + (rng.random((2, count)) < 0.1)
        weights = {"WEIGHT_SYSTOT": rng.uniform(0.9, 1.1, count), "WEIGHT_FKP": rows[2]}
        save(f"{name}.fits", rows, WEIGHT_CP=collisions, WEIGHT_NOZ=failures, **weights)
        randoms = [cap(15_000, seed, side) for seed in (1, 2)]
        for number, each in enumerate(randoms):
            save(f"{name}{number}.fits", each, WEIGHT_FKP=each[2])
        total = weights["WEIGHT_SYSTOT"] * (collisions + failures - 1)
        surveys.append((rows, {"weights": total, "randoms": randoms}))
    command = "galaxies", "N.fits", "S.fits", "--bias", "1,2", *QUICK
    fields = []
    for words in ("N0.fits N1.fits --randoms S0.fits S1.fits", "N0.fits N1.fits S0.fits S1.fits"):
        code, printed = run(*command, "--randoms", *words.split())
        assert (code, printed.count("as BOSS prescribes")) == (0, 2), printed
        fields.append((result := fw.load("r.h5")).field)
    observed = [
        fw.surveys.bin_galaxies(*rows, space=result.space, **more).observed
        for rows, more in surveys
    ]
    reference = fw.wiener_filter(result.space, observed, power(), bias=[1, 2])
    assert max(relative_error(field, reference.field) for field in fields) < 1e-3
    assert result.fit.residuals.shape == (2, *result.space.shape)
    for words, message in (
        ("S0.fits N0.fits", "do not cover"),
        ("N0.fits N1.fits S0.fits", "cannot be shared"),
        ("N0.fits absent.fits", "does not exist"),
        ("N0.fits S0.fits --bias 1,2,3", "3 values for 2"),
        ("N0.fits S0.fits --completeness N.fits", "--randoms gives the completeness"),
    ):
        code, printed = run(*command, "--randoms", *words.split())
        assert (code, message in printed) == (2, True), printed


@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"method": "wiener"},
        {"method": "lognormal"},
        {"method": "lognormal", "steps": 6, "warmup": 20},
        {"method": "gibbs", "steps": 6, "warmup": 2, "gridding": "cic"},
    ],
)
def test_every_method_takes_several_catalogues_with_randoms(options):
    catalogues, randoms = (
        [unclustered(np.ones_like, 100, count, count + seed) for seed in (0, 1)]
        for count in (1500, 5000)
    )
    weights = np.where(catalogues[0][1] > 0, 2.0, 1.0)
    catalogues = [(*catalogues[0], weights), (*catalogues[1], 1.0 + (catalogues[1][1] > 0))]
    result = fw.applications.galaxies(catalogues, randoms=randoms, cells=10, seed=0, **options)
    inside, height = radii_of(result.space) < 80, result.space.centres()[2]
    north, south = (1 + result.field[inside & (side * height > 20)].mean() for side in (1, -1))
    assert north / south == pytest.approx(2, rel=0.2)


@pytest.mark.filterwarnings("ignore::fieldwright.FieldwrightWarning")
def test_the_bias_of_bright_galaxies_is_sampled():
    grid, rng = fw.Grid((16,) * 3, 680.0, -340.0), np.random.default_rng(1)
    truth, prior = mocks.gaussian_truth(grid, 1)
    points, apparent, absolute = mocks.flux_limited(150_000, rng)
    rates = 1 + np.where(absolute < -20.5, 1.6, 1) * truth[mocks.cells_of(grid, points)]
    kept = rng.random(rates.size) < rates / 2.2
    result = fw.applications.galaxies(
        mocks.angles(points[:, kept]),
        magnitudes=apparent[kept],
        k_correction=0,
        luminosity_bins=[-20.5],
        completeness=np.ones(12),
        **{"cells": 16, "box": 680, "power": prior, "bias": [1, 1], "sample_bias": True},
        **{"method": "gibbs", "steps": 150, "warmup": 100, "bins": 2, "seed": 0},
    )
    assert result.report.settings["sampled_bias"] == pytest.approx([1, 1.6], abs=0.15)


def test_a_limit_may_be_a_number_a_column_or_a_map(run):
    points, apparent, _ = mocks.flux_limited(4000, np.random.default_rng(2))
    save("g.fits", mocks.angles(points), r=apparent, depth=np.full(4000, 15.5))
    healpy.write_map("depth.fits", np.full(48, 15.5), coord="G")
    fields = []
    for limit in ("15.5", "depth", "depth.fits"):
        words = "--magnitudes", "r", "--magnitude-limit", limit, "--luminosity-bins", 2
        code, printed = run("galaxies", "g.fits", *words, *QUICK)
        assert (code, "Norberg" in printed) == (0, True), printed
        assert f"{np.sum(apparent > 15.5):,} dropped: fainter than the limit" in printed
        fields.append(fw.load("r.h5").field)
    assert max(relative_error(field, fields[0]) for field in fields) < 0.02
    code, printed = run("galaxies", "g.fits", "--magnitude-limit", 15, *QUICK)
    assert (code, "needs --magnitudes" in printed) == (2, True)


def test_the_application_takes_an_iterator_of_randoms_and_a_nested_map_of_the_limit():
    points, apparent, _ = mocks.flux_limited(4000, np.random.default_rng(3))
    limit = np.where(healpy.pix2vec(4, np.arange(192))[2] > 0, 16, 15.5)
    randoms = [unclustered(np.ones_like, 300, 10_000, seed)[:2] for seed in range(2)]
    options = {"magnitudes": apparent, "cells": 8, "samples": 0}
    fields = []
    for more in (
        {"randoms": randoms, "magnitude_limit": limit},
        {
            "randoms": iter(randoms),
            "magnitude_limit": healpy.reorder(limit, r2n=True),
            "ordering": "nested",
        },
    ):
        with pytest.warns(fw.FieldwrightWarning, match="fainter than the limit's map|do not fit"):
            fields.append(fw.applications.galaxies(mocks.angles(points), **options | more).field)
    np.testing.assert_array_equal(*fields)


def test_the_gundam_files_need_no_option(run, real_data):
    files = [real_data / f"galaxies/gundam_{name}.fits" for name in ("DATA", "RAND")]
    code, printed = run("galaxies", files[0], "--randoms", files[1], *QUICK, "--cells", 48)
    result = fw.load("r.h5")
    assert (code, "warning" in printed, result.fit.ok) == (0, False, True), printed
    assert result.report.settings["galaxies"] > 84_300


def test_all_of_2mpp_has_no_shell_and_no_patch(run, real_data):
    folder = real_data / "galaxies"
    maps = [f"--completeness={folder}/completeness_{end}_5.fits.gz" for end in (11, 12)]
    words = "--where ZoA==0 --magnitudes K2M++ --magnitude-limit 11.5,12.5".split()  # noqa: SIM905
    code, printed = run("galaxies", folder / "2m++.txt.gz", *words, *maps, *QUICK, "--cells", 48)
    result = fw.load("r.h5")
    assert (code, "warning" in printed, result.fit.ok) == (0, False, True), printed
    radii, places = radii_of(result.space), np.broadcast_arrays(*result.space.centres())
    shells = [result.field[radii // 40 == shell].mean() for shell in range(1, 7)]
    assert np.abs(shells).max() < 0.1
    far = (radii > 120) & (radii < 200)
    patches = healpy.vec2pix(1, *(axis[far] for axis in places))
    assert np.abs(np.bincount(patches, result.field[far]) / np.bincount(patches)).max() < 0.25

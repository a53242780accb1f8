"""C and Python share mask removal's checks and choices, so they give the same bits."""

import ctypes
import re

import c_library as c
import fieldwright as fw
import healpy
import numpy as np
import pytest
from cases import heights, lopsided_mask, patchy_mask
from dense import real_harmonics, relative_error, synthesis_matrix
from numpy.testing import assert_allclose, assert_array_equal

BAND = fw.masks.band_mask(3, 8)
MASKS = {
    "band": lambda nside: BAND(heights(nside)),
    "lopsided": lambda nside: lopsided_mask(heights(nside) + 0.6),
    "patchy": lambda nside: 0.3 + 0.7 * patchy_mask(nside),
    "with gaps": lambda nside: np.where(np.arange(12 * nside**2) % 97, 1.0, np.nan),
    "unseen rings": lambda nside: np.where(np.abs(heights(nside)) > 0.01, 1.0, healpy.UNSEEN),
}


def spectrum(lmax):
    return 1 / (1 + np.arange(lmax + 1.0)) ** 2


def options_of(kind, sphere):
    power, flat = spectrum(sphere.lmax), np.full(sphere.lmax + 1, 1e-4)
    uneven = np.random.default_rng(0).uniform(0.05, 0.2, sphere.size)
    uneven[[5, 50, 500]] = np.nan, np.inf, healpy.UNSEEN
    return {
        "plain": {},
        "regularized": {"regularization": flat},
        "noise before": {"power": power, "noise_power": flat},
        "one variance": {"power": power, "noise_variance": 0.1},
        "variance by ring": {"power": power, "noise_variance": 0.2 + 0.1 * heights(sphere.nside)},
        "both noises": {"power": power, "noise_power": flat, "noise_variance": uneven},
    }[kind]


def remover_of(sphere, mask, options=None, **arrays):
    arrays = {name: np.array(values, float) for name, values in arrays.items()}
    sizes = {"shells": sphere.lmax + 1, "variance_count": np.size(arrays.get("noise_variance"))}
    described = c.struct("fw_mask", values=mask, pixels=mask.size, **sizes, **arrays)
    return c.create("remover", c.space(sphere), described, options)


def std_of(remover, sphere, seed=3, draws=0, report=None):
    std = np.empty(sphere.size)
    c.call("fw_remover_std", remover, seed, draws, std, std.size, report)
    return std


KINDS = ["plain", "regularized", "noise before", "one variance", "variance by ring", "both noises"]


# The smaller size is factorised whole if it needs to be, and the larger is too large for that.
@pytest.mark.parametrize("sphere", [fw.Sphere(8, 10), fw.Sphere(26, 50)], ids=["small", "large"])
@pytest.mark.parametrize("shape", MASKS)
@pytest.mark.parametrize("kind", KINDS)
def test_field_std_and_report_are_pythons(sphere, shape, kind):
    mask, options = MASKS[shape](sphere.nside), options_of(kind, sphere)
    masked = np.where(mask > 0, mask * fw.draw_field(sphere, spectrum(sphere.lmax), seed=2), np.nan)
    result = fw.masks.MaskRemover(mask, sphere.lmax, **options).solve(masked, seed=3)
    remover, report = remover_of(sphere, mask, **options), c.struct("fw_report")
    field, alm = np.empty(sphere.size), np.empty_like(result.alm)
    c.call("fw_remover_solve", remover, masked, field, field.size, alm, 2 * alm.size, report)
    assert_array_equal(field, result.field)
    assert_array_equal(alm, result.alm)
    assert (report.iterations, report.error) == (result.report.iterations, result.report.error)
    if result.std is None:
        with pytest.raises(c.CallError, match=r"FW_INVALID_ARGUMENT.*noise_variance"):
            std_of(remover, sphere)
    else:
        assert_array_equal(std_of(remover, sphere), result.std)
    c.call("fw_remover_solve", remover, masked, masked, masked.size, None, 0, report)
    assert_array_equal(masked, field)
    assert report.error == result.report.error


def test_std_is_that_of_the_dense_posterior():
    sphere, mask = fw.Sphere(8, 12), patchy_mask(8)
    synthesis = synthesis_matrix(8, 12)
    precision = synthesis.T * mask**2 / 0.1 @ synthesis
    covariance = np.linalg.inv(precision + np.diag(1 / spectrum(12)[real_harmonics(12)[1]]))
    remover = remover_of(sphere, mask, power=spectrum(12), noise_variance=0.1)
    exact = np.sqrt(np.sum(synthesis @ covariance * synthesis, axis=1))
    assert_allclose(std_of(remover, sphere), exact, rtol=1e-9)


def test_std_from_draws_needs_no_map_and_tells_its_progress():
    sphere, mask, fractions = fw.Sphere(26, 50), patchy_mask(26), []
    options = options_of("one variance", sphere)
    progress = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_double, ctypes.c_void_p)(
        lambda fraction, _: fractions.append(fraction) or 0
    )
    remover = remover_of(sphere, mask, c.struct("fw_options", progress=progress), **options)
    report = c.struct("fw_report")
    std = std_of(remover, sphere, seed=7, draws=4, report=report)
    result = fw.remove_mask(mask, mask, 50, samples=4, seed=7, **options)
    assert result.report.settings["formulation"] == "matrix-free"
    assert relative_error(std, result.std) < 1e-6
    # Four draws alone would scatter by 35%.
    many = fw.remove_mask(mask, mask, 50, samples=200, sample_tol=1e-2, seed=8, **options)
    assert relative_error(std, np.sqrt(np.mean((many.samples - many.field) ** 2, 0))) < 0.12
    assert report.iterations > 4
    assert_allclose(np.unique(np.round(fractions, 9))[:4], [0, 0.25, 0.5, 0.75])
    hasty = remover_of(sphere, mask, c.struct("fw_options", max_iterations=1), **options)
    with pytest.raises(c.CallError, match="FW_NOT_CONVERGED"):
        std_of(hasty, sphere, draws=2)


ONES, FLAT = np.ones(192), np.ones(5)


@pytest.mark.parametrize(
    ("masked", "mask", "options"),
    [
        (ONES, 2 * ONES, {}),
        (ONES, np.where(np.arange(192) % 2, np.inf, np.nan), {}),
        (ONES, 0 * ONES, {}),
        (ONES, np.nan * ONES, {}),
        (np.nan * ONES, ONES, {}),
        (np.inf * ONES, ONES, {}),
        (ONES, ONES, {"regularization": -FLAT}),
        (ONES, ONES, {"noise_power": FLAT}),
        (ONES, ONES, {"noise_variance": 1.0}),
        (ONES, ONES, {"noise_variance": 0.0, "power": FLAT}),
        (ONES, ONES, {"noise_variance": np.inf, "power": FLAT}),
        (ONES, ONES, {"noise_variance": 1.0, "power": FLAT, "regularization": FLAT}),
    ],
)
def test_both_refuse_in_the_same_words(masked, mask, options):
    def solve_in_c():
        remover = remover_of(fw.Sphere(4, 4), mask, **options)
        c.call("fw_remover_solve", remover, masked, np.empty(192), 192, None, 0, None)

    with pytest.raises(ValueError, match=r"mask|power|variance|regularization") as refusal:
        fw.masks.MaskRemover(mask, 4, **options).solve(masked)
    with pytest.raises(c.CallError, match=re.escape(f"FW_INVALID_ARGUMENT: {refusal.value}")):
        solve_in_c()

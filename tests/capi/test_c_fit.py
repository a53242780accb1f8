"""The fit checks of the C interface."""

import contextlib

import c_library as c
import fieldwright as fw
import numpy as np
import pytest
from numpy.testing import assert_allclose

SPACE = fw.Grid((48, 48), 96)


def power(k):
    return 10 / (1 + (k / 0.3) ** 2) ** 2


def outcome(misfit):
    failure = pytest.raises(c.CallError, match=r"FW_UNRELIABLE: The .* probably too")
    return contextlib.nullcontext() if misfit == "FW_FITS" else failure


@pytest.mark.parametrize(
    ("noise", "misfit"), [(1, "FW_FITS"), (2, "FW_NOISE_TOO_SMALL"), (0.5, "FW_NOISE_TOO_LARGE")]
)
def test_the_linear_check(noise, misfit):
    rng = np.random.default_rng(1)
    data = fw.draw_field(SPACE, power, seed=rng) + rng.normal(0, 0.2 * noise, SPACE.shape)
    data[:8] = np.nan
    arguments = c.prior(SPACE, power), *c.observations(c.observation(data, [0.04]))
    residuals, fit = np.empty(SPACE.shape), c.struct("fw_fit")
    with outcome(misfit):
        c.call("fw_linear_fit", *arguments, residuals, residuals.size, None, fit)
    assert fit.misfit == c.CONSTANTS[misfit]
    assert (fit.p_value > 0.01) == (noise == 1)
    field = fw.wiener_filter(SPACE, fw.Gaussian(data, 0.04), power).field
    assert_allclose(residuals, (data - field) / 0.2, atol=0.02)
    with pytest.raises(c.CallError, match="residuals"):
        c.call("fw_linear_fit", *arguments, residuals, 3, None, fit)


@pytest.mark.parametrize(("factor", "misfit"), [(1, "FW_FITS"), (4, "FW_WRONG_SPECTRUM")])
def test_the_check_of_counts(factor, misfit):
    rng = np.random.default_rng(1)
    counts = rng.poisson(
        50 * (1 + fw.density.draw_lognormal(SPACE, lambda k: factor * power(k), seed=rng))
    )
    latent = fw.poisson_filter(SPACE, fw.Poisson(counts, 50), power).latent
    observed = c.observations(c.observation(counts, [50], "FW_POISSON"))
    arguments = c.prior(SPACE, power), c.CONSTANTS["FW_POWER_OF_DENSITY"], *observed
    fit = c.struct("fw_fit")
    with outcome(misfit):
        c.call("fw_poisson_fit", *arguments, latent, latent.size, None, 0, None, fit)
    assert fit.misfit == c.CONSTANTS[misfit]
    assert (abs(fit.residual_ratio - 1) < 0.2) == (factor == 1)

"""The method "qr" of `sky`: the map itself with its mask removed."""

import dataclasses
import math

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps.cut import Cut
from fieldwright.applications.sky_maps.dipole import fit_templates
from fieldwright.applications.sky_maps.fit import with_linear_fit
from fieldwright.applications.sky_maps.model import SkyModel
from fieldwright.applications.solving import Solving
from fieldwright.masks.removal import remove_mask
from fieldwright.methods.posterior import fit_check
from fieldwright.model.inputs import Floats
from fieldwright.results.fit import Fit, Verdict
from fieldwright.results.reconstruction import Reconstruction

# The prior on the monopole and the dipole is this many times the largest C_ℓ: flat, in effect.
_BROAD = 1e4

# A map that is said to have no noise may differ from its field by this share of its rms.
_NOISELESS = 0.01
# Under less of a tapered mask, a pixel has no weight.
_FAINTEST = 1e-6


def _noiseless_fit(cut: Cut, field: Floats, lmax: int) -> Fit:
    """Nothing is left to chance, so the p-value is 0 or 1."""
    seen = cut.mask > 0
    allowed = _NOISELESS * math.sqrt(np.mean(cut.masked_map[seen] ** 2)) or 1.0
    residuals = np.where(seen, cut.masked_map - cut.mask * field, np.nan) / allowed
    if (ratio := float(np.mean(residuals[seen] ** 2))) <= 1:
        return Fit(Verdict(1.0, residuals, residual_ratio=ratio))
    cause = (
        f"The field misses the map by {_NOISELESS * ratio**0.5:.1%} of its rms, so the map has "
        f"noise, or signal above ℓ = {lmax}. Give --power and --noise, or raise --lmax."
    )
    return Fit(Verdict(0.0, residuals, "noise_too_small", cause, ratio))


def _variance(cut: Cut, model: SkyModel) -> Floats:
    """Of the masked map."""
    variance = model.given.noise_variance
    return variance + model.unresolved * cut.mask**2 if model.unresolved.any() else variance


def with_fit(result: Reconstruction, cut: Cut, model: SkyModel, solving: Solving) -> Reconstruction:
    """Divided by its mask, the map follows the Wiener filter's model, whose check applies."""
    with np.errstate(divide="ignore", invalid="ignore"):
        unmasked = np.where(cut.mask > _FAINTEST, _variance(cut, model) / cut.mask**2, np.inf)
    return with_linear_fit(result, model, cut.above(_FAINTEST), unmasked, solving)


def plain(cut: Cut, lmax: int | None, solving: Solving) -> Reconstruction:
    if lmax is None:
        raise ValueError(
            "--method qr needs --lmax, the degree at which the map ends. For a real map, give "
            "--power and --noise."
        )
    assume(
        f"{np.mean(cut.mask > 0):.1%} of the sky is observed.",
        f"The map has no noise and nothing above ℓ = {lmax}; otherwise give --power and --noise.",
    )
    result = remove_mask(
        cut.masked_map,
        cut.mask,
        lmax,
        tol=solving.tol,
        max_iterations=solving.max_iterations,
        threads=solving.threads,
        progress=solving.progress,
    )
    return dataclasses.replace(result, fit=_noiseless_fit(cut, result.field, lmax))


def _broad_prior(model: SkyModel) -> Floats:
    power = model.smoothed_power.copy()
    power[:2] = _BROAD * power.max()
    return power


@fit_check.deferred()  # `with_fit` knows the beam and the templates
def optimal(cut: Cut, model: SkyModel, solving: Solving) -> Reconstruction:
    """The fitted monopole and dipole are set aside, so that ``tol`` applies to the fluctuations."""
    templates, lmax = model.observed.templates, model.space.lmax
    assert templates is not None
    amounts = fit_templates(templates, model.observed.data, model.observed.variance)
    offset = amounts @ templates
    result = remove_mask(
        cut.masked_map - cut.mask * offset,
        cut.mask,
        lmax,
        power=_broad_prior(model),
        noise_variance=_variance(cut, model),
        **solving.arguments(),
    )
    assert result.alm is not None
    monopole, x, y, z = amounts
    alm = result.alm.copy()
    alm[[0, 1, lmax + 1]] += math.sqrt(4 * math.pi) * np.array(
        [monopole, z / math.sqrt(3), (-x + 1j * y) / math.sqrt(6)]
    )
    samples = None if result.samples is None else result.samples + offset
    return dataclasses.replace(result, field=result.field + offset, alm=alm, samples=samples)

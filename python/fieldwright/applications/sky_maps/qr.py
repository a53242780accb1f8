"""The method "qr" of `sky`: the map itself with its mask removed."""

import dataclasses
import math

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps.cut import Cut
from fieldwright.applications.sky_maps.dipole import fit_templates
from fieldwright.applications.sky_maps.model import SkyModel
from fieldwright.applications.solving import Solving
from fieldwright.masks.removal import remove_mask
from fieldwright.model.inputs import Floats
from fieldwright.results.reconstruction import Reconstruction

# The prior on the monopole and the dipole is this many times the largest C_ℓ: flat, in effect.
_BROAD = 1e4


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
    return remove_mask(
        cut.masked_map,
        cut.mask,
        lmax,
        tol=solving.tol,
        max_iterations=solving.max_iterations,
        threads=solving.threads,
        progress=solving.progress,
    )


def _broad_prior(model: SkyModel) -> Floats:
    power = model.smoothed_power.copy()
    power[:2] = _BROAD * power.max()
    return power


def optimal(cut: Cut, model: SkyModel, solving: Solving) -> Reconstruction:
    """The fitted monopole and dipole are set aside, so that ``tol`` applies to the fluctuations."""
    templates, lmax = model.observed.templates, model.space.lmax
    assert templates is not None
    amounts = fit_templates(templates, model.observed.data, model.observed.variance)
    offset = amounts @ templates
    variance = model.noise_variance
    if model.unresolved.any():
        variance = variance + model.unresolved * cut.mask**2
    result = remove_mask(
        cut.masked_map - cut.mask * offset,
        cut.mask,
        lmax,
        power=_broad_prior(model),
        noise_variance=variance,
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

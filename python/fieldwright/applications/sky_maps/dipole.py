"""The monopole and the dipole of a map: templates, whose amplitudes the field leaves over."""

import math
from typing import Any

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.solving import Solving
from fieldwright.methods.wiener import wiener_filter
from fieldwright.model import healpix
from fieldwright.model.fields import alm_field
from fieldwright.model.inputs import Floats, resolve_threads
from fieldwright.model.observations import Gaussian
from fieldwright.model.spaces import Sphere
from fieldwright.results.reconstruction import Reconstruction

# The dipole may inflate the monopole's variance by this factor before the two count as one. That
# happens on a cap of about 60° in radius.
_INSEPARABLE = 30.0
# The errors are stationary in the solutions, so these need not be precise.
_TOL = 1e-2


def low_multipoles(nside: int) -> Floats:
    pixels = np.arange(12 * nside**2)
    return np.array([np.ones(pixels.size), *healpix.pix2vec(nside, pixels)])


def fit_templates(templates: Floats, values: Floats, variance: Any) -> Floats:
    """The amounts of the templates, by weighted least squares."""
    seen = np.isfinite(values + variance)
    weights = np.broadcast_to(variance, values.shape)[seen] ** -0.5
    return np.linalg.lstsq((templates[:, seen] * weights).T, values[seen] * weights, 1e-10)[0]


def as_observed(result: Reconstruction, observed: Gaussian, solving: Solving) -> Floats:
    """The field behind the beam, from its a_ℓm. To find those again takes up to 100 transforms."""
    sphere, beam = result.space, observed.response
    if beam is None:
        return result.field
    assert isinstance(sphere, Sphere)
    gains = beam._gains[healpix.degrees_and_orders(sphere.lmax)[0]]
    return alm_field(sphere, result.alm * gains, resolve_threads(solving.threads))


def _precision(
    space: Sphere, observed: Gaussian, power: Floats, patterns: Floats, solving: Solving
) -> Floats:
    """Tᵀ (N + R S Rᵀ)⁻¹ T, as the least energy with which field and noise can mimic T."""
    ell, m = healpix.degrees_and_orders(space.lmax)
    scale = np.divide(1 + (m > 0), power[ell], out=np.zeros(ell.size), where=power[ell] > 0) ** 0.5
    # A full sky cannot mimic T at all, and a field of zero meets no relative tolerance.
    jitter, rows = 1e-8 * np.random.default_rng(0).standard_normal(space.size), []
    for pattern in patterns:
        mimic = wiener_filter(
            space,
            Gaussian(pattern + jitter, observed.variance, observed.response),
            power,
            tol=_TOL,
            max_iterations=solving.max_iterations,
            threads=solving.threads,
        )
        assert mimic.alm is not None
        residual = (pattern - as_observed(mimic, observed, solving)) / np.sqrt(observed.variance)
        rows.append(np.append(residual, (scale * mimic.alm).view(np.float64)))
    return np.array([[first @ second for second in rows] for first in rows])


def _with_error(value: float, error: float | None) -> str:
    return f"{value:.4g}" if error is None else f"{value:.4g} ± {error:.2g}"


def describe_dipole(
    space: Sphere, observed: Gaussian, power: Floats, rest: Floats, unit: str, solving: Solving
) -> tuple[Floats, dict[str, Any]]:
    """The monopole and dipole in ``rest``, the data less the field, as a map and as numbers.

    Their errors allow for the field's, and are left out if no uncertainty is asked for.
    """
    templates, weights = observed.templates, 1 / np.asarray(observed.variance)
    assert templates is not None
    amounts = fit_templates(templates, rest, observed.variance)
    means = templates @ weights / weights.sum()
    # Combinations that are orthonormal on the observed sky keep a small patch well conditioned.
    triangle = np.linalg.qr((templates * np.sqrt(weights / weights.sum())).T, mode="r")
    mixing = np.linalg.pinv(triangle, 1e-10)
    rank = np.linalg.matrix_rank(triangle, 1e-10)
    inseparable = (
        mixing[0] @ mixing[0] > _INSEPARABLE or np.sum((mixing @ triangle)[0] ** 2) < 0.999
    )
    monopole, dipole = float(amounts[0]), amounts[1:]
    found: dict[str, Any] = {"monopole": monopole, "dipole": dipole.tolist()}
    found["dipole_separable"] = not inseparable
    length = float(np.linalg.norm(dipole))
    errors: list[float | None] = [None, None, None]
    if solving.samples and rank == len(templates):
        precision = _precision(space, observed, power, mixing.T @ templates, solving)
        covariance = mixing @ np.linalg.inv(precision) @ mixing.T
        along = np.append(0, dipole / (length or 1))
        errors = [math.sqrt(each @ covariance @ each) for each in (np.eye(4)[0], along, means)]
        found["monopole_std"], *found["dipole_std"] = np.sqrt(covariance.diagonal()).tolist()
    unit = f" {unit}" if unit else ""
    assume(
        "The observed patch is too small to tell the monopole and the dipole apart. Together they "
        f"make an offset of {_with_error(means @ amounts, errors[2])}{unit} and a gradient, which "
        "are not in the field."
        if inseparable
        else f"The data hold a monopole of {_with_error(monopole, errors[0])}{unit} and a dipole "
        f"of {_with_error(length, errors[1])}{unit}, which are not in the field."
    )
    return amounts @ templates, found

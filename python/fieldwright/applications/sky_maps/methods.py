"""The methods of `sky` that know the noise: with a given spectrum, and with an inferred one."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from fieldwright.applications import sampling, unknown_spectrum
from fieldwright.applications.defaults import SAMPLERS, JointLink
from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps import qr
from fieldwright.applications.sky_maps.band_limit import (
    holds_more,
    is_left_over,
    mock_error,
    synthesize,
    truncated,
    truncated_wiener,
    unresolved_variance,
)
from fieldwright.applications.sky_maps.cut import Cut
from fieldwright.applications.sky_maps.dipole import describe_dipole
from fieldwright.applications.sky_maps.fit import with_linear_fit
from fieldwright.applications.sky_maps.model import Measured, SkyModel
from fieldwright.applications.sky_maps.pixels import Pixels
from fieldwright.applications.solving import Solving
from fieldwright.methods.posterior import fit_check
from fieldwright.methods.wiener import wiener_filter
from fieldwright.model.inputs import Floats, resolve_seed, warn
from fieldwright.model.observations import Gaussian
from fieldwright.model.spaces import Sphere
from fieldwright.results.reconstruction import Reconstruction


@dataclass(frozen=True)
class Solved:
    result: Reconstruction
    filling: Floats  # the sky as mapped, for under the mask
    shown_data: Floats
    shown_prior: Floats | None = None


def _one_draw(
    result: Reconstruction, model: SkyModel, cut: Cut, method: str, solving: Solving
) -> tuple[Reconstruction, Floats]:
    """A posterior draw, and the result marked as not converged if that draw is not."""
    if result.samples is not None:
        return result, result.samples[0]
    seed = resolve_seed(result.report.seed)
    if method == "qr":
        one = dataclasses.replace(solving, samples=1, keep_samples=True, seed=seed)
        drawn = qr.optimal(cut, model, one)
        assert drawn.samples is not None
        draw, cause = drawn.samples[0], drawn.report.cause
    else:
        error, cause = mock_error(model, solving, np.random.default_rng([seed, 4]))
        draw = result.field + synthesize(model.space, error, solving)
    cause = result.report.cause or cause
    report = dataclasses.replace(result.report, converged=not cause, cause=cause, seed=seed)
    return dataclasses.replace(result, report=report), draw


def _sampled_power(model: SkyModel, result: Reconstruction) -> Floats:
    """The given spectrum, with the amplitudes that a sampler found."""
    if result.spectrum is None:
        return model.power
    ell, found = np.arange(model.power.size), result.spectrum
    given = np.interp(found.k, ell, model.power)
    return model.power * np.interp(
        ell, found.k[given > 0], found.power[given > 0] / given[given > 0]
    )


def _require_draws(chain: sampling.Sampling) -> None:
    if chain.thin == 0:
        raise ValueError("The map goes beyond --lmax, so std needs draws. Leave out --thin 0.")


def _describe_draws(result: Reconstruction) -> None:
    if result.samples is not None:
        assume(f"The uncertainty comes from {len(result.samples)} draws; --thin sets their number.")


def _keeping(solving: Solving, chain: sampling.Sampling) -> Solving:
    return dataclasses.replace(solving, keep_samples=solving.keep_samples or bool(chain.thin))


def with_spectrum(
    model: SkyModel,
    cut: Cut,
    method: str,
    chain: sampling.Sampling,
    solving: Solving,
    *,
    unit: str,
    draw: bool,
) -> Solved:
    def solve(how: Solving) -> Reconstruction:
        if method == "qr":
            return qr.with_fit(qr.optimal(cut, model, how), cut, model, how)
        if method == "gibbs":
            return sampling.run_gibbs(model.space, model.observed, model.power, chain, how)
        if method == "joint":
            return sampling.run_joint(
                model.space, model.observed, "identity", chain, how, power=model.power
            )
        return wiener_filter(model.space, model.observed, model.power, **how.arguments())

    truncating = model.space.lmax > model.lmax
    if truncating:
        _require_draws(chain)
    whole = dataclasses.replace(solving, keep_samples=solving.keep_samples or truncating)
    if truncating and method == "wiener":  # which makes its draws as it truncates
        whole = dataclasses.replace(whole, samples=min(solving.samples, 1))
    with fit_check.deferred(model.is_regularised):
        result = solve(whole)
    if model.is_regularised and method != "qr":
        sampled = dataclasses.replace(model, power=_sampled_power(model, result))
        observed = model.observed
        result = with_linear_fit(result, sampled, observed.data, observed.variance, solving)
    if truncating and method in SAMPLERS:
        _describe_draws(result)
    elif method == "wiener" or truncating or result.report.settings.get("std_from_draws"):
        solving.describe_draws()
    filling, data = result.field, model.observed.data
    if draw:
        result, filling = _one_draw(result, model, cut, method, solving)
    windowed = model.pixels.value != "centre"
    result.report.settings["pixel_window"] = windowed
    if method == "qr":
        assume(
            f"The field is the sky as mapped, with its beam, {'pixel window, ' * windowed}monopole "
            "and dipole."
        )
        return Solved(truncated(result, model.lmax, solving), filling, data, model.smoothed_power)
    assume(f"The field is the sky before any beam{' and the pixel window' * windowed}.")
    power, rest = _sampled_power(model, result), data - model.in_beam(result.field)
    offset, found = describe_dipole(model.space, model.observed, power, rest, unit, solving)
    result.report.settings.update(found)
    if method == "wiener":
        result = truncated_wiener(result, model, solving)
    else:
        result = truncated(result, model.lmax, _keeping(solving, chain))
    return Solved(result, model.in_beam(filling) + offset, data - offset, model.power)


def _with_unresolved(measured: Measured, space: Sphere, solving: Solving) -> Measured:
    if excess := unresolved_variance(space, measured.data, measured.variance, solving):
        warn(
            f"Beyond ℓ = {space.lmax} the map holds an rms of {excess**0.5:.3g} more than --noise "
            "explains, which is added to the noise. Either --noise is too small, or that is "
            "aliased signal: then the inferred spectrum is too low at high ℓ, and --power with "
            "--method gibbs does better."
        )
    return dataclasses.replace(measured, noise_variance=measured.noise_variance + excess)


def without_spectrum(
    measured: Measured,
    solving: Solving,
    *,
    lmax: int | None,
    window: bool | None,
    link: JointLink,
    chain: sampling.Sampling | None,
    log_power: Floats | None,
    smoothness: float,
    tol: float | None,
    draw: bool,
) -> Solved:
    """The data cannot tell a pixel window from a fall of the spectrum, so only the user can."""
    top, linked = 3 * measured.nside - 1, link != "identity"
    space = Sphere(measured.nside, top if lmax is None else lmax)
    measured.describe(space.lmax)
    if chain is not None:
        sampling.describe_link(link, has_power=log_power is not None)

    def solve(space: Sphere, how: Solving) -> tuple[Reconstruction, Floats, Floats]:
        """The result, and its field and its filling as they are mapped."""
        response = measured.response(space, Pixels("window" if window else "centre", space.lmax))
        observed = Gaussian(measured.data, measured.variance, response)
        if chain is None:
            result = unknown_spectrum.run_critical(
                space,
                observed,
                how,
                lognormal=linked,
                smoothness=smoothness,
                tol=tol,
                power=log_power,
            )
        else:
            result = sampling.run_joint(
                space, observed, link, chain, how, power=log_power, smoothness=smoothness
            )
        filling = result.samples[0] if draw and result.samples is not None else result.field
        if response is None:
            return result, result.field, filling
        return result, response @ result.field, response @ filling

    whole = Sphere(measured.nside, top)
    more = not linked and holds_more(space, measured.data, measured.variance, solving)
    if more or (space.lmax >= top and not linked):
        measured = _with_unresolved(measured, whole if more else space, solving)
    if more:
        assume(f"The signal from there to ℓ = {top} is solved for too, and then left out.")
        if chain is not None:
            _require_draws(chain)
        result, _, filling = solve(whole, dataclasses.replace(solving, keep_samples=True))
        if chain is not None:
            _describe_draws(result)
            solving = _keeping(solving, chain)
        result = truncated(result, space.lmax, solving)
    else:
        result, mapped, filling = solve(space, solving)
        # A log-normal field goes beyond the degrees of its logarithm, so only its residuals tell.
        can_extend = linked and (log_power is None or log_power.size > top)
        if can_extend and is_left_over(space, measured.data - mapped, measured.variance, solving):
            if chain is None:
                warn(f"The map holds signal above --lmax, so it is solved again with ℓ ≤ {top}.")
                result, _, filling = solve(whole, solving)
            else:  # whose checkpoints are of this space
                warn("The map holds signal above --lmax, so std is too small. Leave out --lmax.")
    assume(
        f"The field is the sky before any beam{' and the pixel window' * bool(window)}, with its "
        "monopole and dipole."
    )
    if window is None:
        assume(
            "The field and its spectrum still hold any pixel window; --pixel-window takes it out."
        )
    result.report.settings["pixel_window"] = bool(window)
    return Solved(result, filling, measured.data)

"""The methods of `sky` that know the noise: with a given spectrum, and with an inferred one."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from fieldwright.applications import sampling, unknown_spectrum
from fieldwright.applications.defaults import SAMPLERS, JointLink
from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps import components, qr
from fieldwright.applications.sky_maps.band_limit import (
    holds_more,
    is_left_over,
    mock_error,
    synthesize,
    truncated,
    truncated_by_mocks,
    unresolved_variance,
)
from fieldwright.applications.sky_maps.cut import Cut
from fieldwright.applications.sky_maps.dipole import describe_dipole
from fieldwright.applications.sky_maps.fit import with_linear_fit
from fieldwright.applications.sky_maps.measured import Measured
from fieldwright.applications.sky_maps.model import SkyModel, behind
from fieldwright.applications.solving import Solving
from fieldwright.methods.posterior import fit_check
from fieldwright.methods.wiener import wiener_filter
from fieldwright.model.inputs import Floats, resolve_seed, warn
from fieldwright.model.spaces import Sphere
from fieldwright.results.reconstruction import Reconstruction


@dataclass(frozen=True)
class Solved:
    result: Reconstruction
    filling: Floats | None  # the sky as mapped, for under the mask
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
    ell, found, stokes = np.arange(model.power.shape[-1]), result.spectrum, model.space.stokes
    amplitudes = []
    for own, sampled in zip(
        np.atleast_2d(model.power), np.atleast_2d(found.power)[: len(stokes)], strict=False
    ):
        given = np.interp(found.k, ell, own)
        known = given > 0
        amplitudes.append(
            np.interp(ell, found.k[known], sampled[known] / given[known])
            if known.any()
            else 0 * own
        )
    return components.scaled_power(model.power, amplitudes, stokes)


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
        return wiener_filter(
            model.space, model.observed, model.power, model.pure, **how.arguments()
        )

    truncating = model.space.lmax > model.lmax
    if truncating:
        _require_draws(chain)
    whole = dataclasses.replace(solving, keep_samples=solving.keep_samples or truncating)
    if truncating and method == "wiener":  # which makes its draws as it truncates
        whole = dataclasses.replace(whole, samples=min(solving.samples, 1))
    with fit_check.deferred(bool(model.regularised)):
        result = solve(whole)
    if model.regularised and method != "qr":
        sampled = dataclasses.replace(model, power=_sampled_power(model, result))
        measured = model.measured
        result = with_linear_fit(result, sampled, measured.data, measured.variance, solving)
    if truncating and method in SAMPLERS:
        _describe_draws(result)
    elif method == "wiener" or truncating or result.report.settings.get("std_from_draws"):
        solving.describe_draws()
    filling, data = result.field, model.observed.data
    if draw:
        result, filling = _one_draw(result, model, cut, method, solving)
    windowed = any(model.windows)
    result.report.settings["pixel_window"] = windowed
    if method == "qr":
        assume(
            f"The field is the sky as mapped, with its beam, {'pixel window, ' * windowed}monopole "
            "and dipole."
        )
        return Solved(truncated(result, model.lmax, solving), filling, data, model.smoothed_power)
    assume(f"The field is the sky before any beam{' and the pixel window' * windowed}.")
    if model.pure is not None:
        other = "EB".replace(model.pure, "")
        assume(
            f"Its Q and U hold only the {model.pure} that no {other} of ℓ ≤ {model.space.lmax} can "
            "explain."
        )
    sampled = dataclasses.replace(model, power=_sampled_power(model, result))
    offset = np.zeros(data.shape)
    if "I" in model.space.stokes:
        own = sampled.temperature()
        rest = own.measured.data - own.in_beam(components.parts_of(result.field)[0])
        components.parts_of(offset)[0][:], found = describe_dipole(
            own.space, own.observed, own.power, rest, unit, solving
        )
        result.report.settings.update(found)
    if method == "wiener" or not truncating:
        result = truncated_by_mocks(result, sampled, solving)
    else:
        result = truncated(result, model.lmax, _keeping(solving, chain), power=sampled.power)
    mapped = None if model.pure else model.in_beam(filling) + offset
    return Solved(result, mapped, data - offset, model.power)


def _with_unresolved(measured: Measured, lmax: int, solving: Solving) -> Measured:
    excesses = []
    for part in measured.parts:
        excesses.append(unresolved_variance(part.sphere(lmax), part.data, part.variance, solving))
        whose = f" of {' and '.join(part.stokes)}" * (measured.stokes == "IQU")
        if excesses[-1]:
            warn(
                f"Beyond ℓ = {lmax} the map{whose} holds an rms of {excesses[-1] ** 0.5:.3g} more "
                "than --noise explains, which is added to the noise. Either --noise is too small, "
                "or that is aliased signal: then the inferred spectrum is too low at high ℓ, and "
                "--power with --method gibbs does better."
            )
    return measured.noisier(excesses)


def _inferred_model(result: Reconstruction, measured: Measured, window: bool) -> SkyModel:
    space, found = result.space, result.spectrum
    assert isinstance(space, Sphere)
    assert found is not None
    power = found(np.clip(np.arange(space.lmax + 1), *found.limits))
    windows = [window] * len(measured.beams)
    return SkyModel(space, space.lmax, measured, measured, np.zeros(()), power, windows, "")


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
    space, polarised = measured.sphere(top if lmax is None else lmax), measured.stokes != "I"
    measured.describe(space.lmax)
    if chain is not None:
        sampling.describe_link(link, has_power=log_power is not None)

    def solve(space: Sphere, how: Solving) -> tuple[Reconstruction, Floats, Floats]:
        """The result, and its field and its filling as they are mapped."""
        response = measured.response(space, [bool(window)] * len(measured.beams))
        observed = measured.observed(response)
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
        return result, behind(response, result.field), behind(response, filling)

    whole = measured.sphere(top)
    more = not linked and any(
        holds_more(part.sphere(space.lmax), part.data, part.variance, solving)
        for part in measured.parts
    )
    if more or (space.lmax >= top and not linked):
        measured = _with_unresolved(measured, top if more else space.lmax, solving)
    if more:
        assume(f"The signal from there to ℓ = {top} is solved for too, and then left out.")
        if chain is not None:
            _require_draws(chain)
        result, _, filling = solve(whole, dataclasses.replace(solving, keep_samples=True))
        if chain is not None:
            _describe_draws(result)
            solving = _keeping(solving, chain)
        power = _inferred_model(result, measured, bool(window)).power if polarised else None
        result = truncated(result, space.lmax, solving, power=power)
    elif polarised:
        result, _, filling = solve(space, solving)
        model = _inferred_model(result, measured, bool(window))
        result = truncated_by_mocks(result, model, solving)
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
        f"The field is the sky before any beam{' and the pixel window' * bool(window)}"
        f"{', with its monopole and dipole' * ('I' in measured.stokes)}."
    )
    if window is None:
        assume(
            "The field and its spectrum still hold any pixel window; --pixel-window takes it out."
        )
    result.report.settings["pixel_window"] = bool(window)
    return Solved(result, filling, measured.data)

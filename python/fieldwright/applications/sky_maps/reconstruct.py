"""`fieldwright.applications.sky`"""

import dataclasses
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, Literal

from numpy.typing import ArrayLike

from fieldwright.applications import sampling, unknown_spectrum
from fieldwright.applications.messages import application, assume
from fieldwright.applications.scene import Scene
from fieldwright.applications.sky_maps import model as sky_model
from fieldwright.applications.sky_maps import qr
from fieldwright.applications.sky_maps.cut import SkyAnalysis, read_cut
from fieldwright.applications.sky_maps.inputs import load_map, load_power
from fieldwright.applications.solving import MAX_ITERATIONS, SAMPLES, TOL, Solving
from fieldwright.applications.sources import (
    FileName,
    Source,
    require_choice,
    title_of,
)
from fieldwright.methods.wiener import wiener_filter
from fieldwright.model.inputs import Floats, Seed
from fieldwright.model.spectra import Spectrum
from fieldwright.readers.angular_spectra import PowerKind, TemperatureUnit
from fieldwright.readers.maps import Ordering
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Progress

Method = Literal["wiener", "qr", "gibbs", "critical", "lognormal"]
Fill = Literal["mean", "draw"]

_PLAIN_TOL = 1e-6


def _one_draw(
    result: Reconstruction, solve: Callable[[Solving], Reconstruction], solving: Solving
) -> tuple[Reconstruction, Floats]:
    """A posterior draw, and the result marked as not converged if that draw is not."""
    if result.samples is not None:
        return result, result.samples[0]
    drawn = solve(
        dataclasses.replace(solving, samples=1, keep_samples=True, seed=result.report.seed)
    )
    assert drawn.samples is not None
    cause = result.report.cause or drawn.report.cause
    report = dataclasses.replace(
        result.report, converged=not cause, cause=cause, seed=drawn.report.seed
    )
    return dataclasses.replace(result, report=report), drawn.samples[0]


@application
def sky(
    sky_map: Source,
    *,
    power: Source | Spectrum | None = None,
    noise: Source | None = None,
    mask: Source | None = None,
    mask_column: str | int | None = None,
    premasked: bool | None = None,
    beam: Any = None,
    lmax: int | None = None,
    power_kind: PowerKind | None = None,
    power_unit: TemperatureUnit | None = None,
    unit: str | None = None,
    column: str | int | None = None,
    ordering: Ordering | None = None,
    method: Method | None = None,
    smoothness: float = unknown_spectrum.SMOOTHNESS,
    fill: Fill = "mean",
    steps: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    bins: str | ArrayLike | None = None,
    thin: int | None = None,
    samples: int = SAMPLES // 2,
    keep_samples: bool = False,
    tol: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
    seed: Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    path: FileName | None = None,
    executor: Executor | None = None,
) -> SkyAnalysis:
    """Reconstruct a masked, noisy sky map, as ``fieldwright sky`` does.

    Parameters
    ----------
    sky_map
        A HEALPix map: a file, or an array in which NaN and UNSEEN are not observed.
    power
        A file, a `Spectrum`, or an array of C_ℓ from ℓ = 0. By default it is inferred.
    noise
        The standard deviation in one pixel, in the map's unit: a number, a file or an array.
    mask
        A file or an array: 1 to keep and 0 to cut.
    column, mask_column
        Of the map's file and the mask's: a name, or a number from 1.
    premasked
        Whether the map is the sky times a tapered mask. By default, if it is zero wherever the
        mask is.
    beam
        A Gaussian's FWHM: arcminutes, a quantity, or text such as ``"1deg"``.
    lmax
        By default, as far as the signal is above the noise.
    power_kind, power_unit
        ``"cl"`` or ``"dl"``, and the unit whose square the spectrum is in. By default its header's.
    unit
        Of the map: ``"K"``, ``"mK"`` or ``"uK"``. The spectrum is converted to it.
    ordering
        Of maps that do not give theirs. For arrays the default is ``"ring"``.
    method
        ``"wiener"`` gives the sky before the beam, less its monopole and dipole, and ``"gibbs"``
        samples C_ℓ too. ``"qr"`` gives the map itself. ``"critical"``, the default without
        ``power``, infers C_ℓ; ``"lognormal"`` does that for a positive sky.
    smoothness
        As for `critical_filter`.
    fill
        What fills the mask in ``inpainted``: the posterior's ``"mean"``, or a ``"draw"``.
    steps, warmup, chains, bins, thin, executor
        Of a sampler, as for `gibbs_sample`, whose ``steps`` are 500 by default.
    path
        Where to save the result. ``"gibbs"`` keeps checkpoints beside it, and resumes from them.
    samples, keep_samples, tol, max_iterations, seed, threads
        As for `wiener_filter`. ``tol`` is 1e-4, or 1e-6 with no noise.
    progress
        True prints what is assumed, and shows progress. A function is called with the latter.

    Returns
    -------
    Reconstruction
        ``report.settings`` has what was assumed. ``inpainted`` is the observed map with its mask
        filled in, which ``save_inpainted(path)`` writes.
    """
    require_choice(method, Method, "--method")
    require_choice(fill, Fill, "--fill")
    require_choice(ordering, Ordering, "--ordering")
    require_choice(power_kind, PowerKind, "--power-kind")
    require_choice(power_unit, TemperatureUnit, "--power-unit")
    chosen = unknown_spectrum.choose_method(method, power)
    plain, inferring = chosen == "qr" and noise is None, chosen in unknown_spectrum.METHODS
    if not plain and noise is None:
        raise ValueError("Give --noise, that of one pixel. Only --method qr can do without.")
    if not plain and not inferring and power is None:
        raise ValueError(f"--method {chosen} needs --power. Without either, C_ℓ is inferred.")
    if (mask_column and mask is None) or ((power_kind or power_unit) and power is None):
        raise ValueError("--mask-column needs --mask; --power-kind and --power-unit need --power.")
    if fill == "draw" and plain:
        raise ValueError("--fill draw needs --noise.")
    chain = sampling.Sampling(steps, warmup, chains, bins, thin, path, executor)
    if chosen != "gibbs":
        chain.require_unused("Give --method gibbs.")
    elif fill == "draw":
        if thin == 0 or (thin or 0) > (steps or sampling.GIBBS_STEPS):
            raise ValueError("--fill draw needs a draw, and this --thin keeps none.")
        keep_samples = True
    usual_tol = _PLAIN_TOL if plain else TOL
    if inferring and fill == "draw":
        samples, keep_samples = max(samples, 1), True
    solving = Solving(
        samples,
        keep_samples,
        usual_tol if tol is None else tol,
        max_iterations,
        seed,
        threads,
        progress,
    )
    given = load_map(sky_map, "map", column=column, ordering=ordering)
    assume(f"The map is {given.description}.")
    cut = read_cut(given, mask, mask_column, ordering, premasked)
    data = cut.above(0 if chosen == "qr" else 0.5)
    table = None if power is None or plain else load_power(power, power_kind, power_unit)
    if table is not None:
        assume(table.note)
    settings: dict[str, Any] = {}
    shown_prior: Floats | None = None
    if inferring and noise is not None:
        variance = sky_model.noise_variance(noise, given, data, ordering)
        space, observed = sky_model.observe(data, variance, beam, lmax, templates=False)
        result = unknown_spectrum.run_critical(
            space,
            observed,
            solving,
            lognormal=chosen == "lognormal",
            smoothness=smoothness,
            tol=tol,
            power=None if table is None else table.values,
        )
        assume("The field is the sky before any beam, with its monopole and dipole.")
        draws = result.samples if fill == "draw" else None
        filling = result.field if draws is None else draws[0]
        filling = filling if observed.response is None else observed.response @ filling
    elif table is None or noise is None:
        if power is not None or beam is not None:
            assume("Without --noise, neither --power nor --beam is used.")
        result = qr.plain(cut, lmax, solving)
        filling = result.field
    else:
        variance = sky_model.noise_variance(noise, given, data, ordering)
        spectrum = sky_model.prior(table, given, unit)
        model = sky_model.build(data, variance, spectrum, beam, lmax)

        def solve(how: Solving) -> Reconstruction:
            if chosen == "qr":
                return qr.optimal(cut, model, how)
            if chosen == "gibbs":
                return sampling.run_gibbs(model.space, model.observed, model.power, chain, how)
            return wiener_filter(model.space, model.observed, model.power, **how.arguments())

        result, shown_prior = solve(solving), model.smoothed_power
        if chosen == "wiener" or result.report.settings.get("std_from_draws"):
            solving.describe_draws()
        filling = result.field
        if fill == "draw":
            result, filling = _one_draw(result, solve, solving)
        if chosen != "qr":
            assume("The field is the sky before any beam.")
            offset, settings = sky_model.leftover_dipole(model, result.field)
            data, shown_prior = data - offset, model.power
            filling = model.in_beam(filling) + offset
        else:
            assume("The field is the sky as mapped, with its beam, monopole and dipole.")
    result.report.settings.update(settings)
    scene = Scene(title_of(sky_map, "A sky map"), data, shown_prior, quantity=unit or given.unit)
    return SkyAnalysis.of(result, scene, _sky=given, _cut=cut, _filling=filling)

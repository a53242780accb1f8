"""``fieldwright sky``"""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from fieldwright.cli import options, sampling, sky_cut, sky_model, sky_qr, unknown_spectrum
from fieldwright.cli.job import Job, Solving
from fieldwright.cli.noise import noise_file
from fieldwright.methods.wiener import wiener_filter
from fieldwright.model.inputs import Floats
from fieldwright.plots.summary import Scene
from fieldwright.readers.angular_spectra import PowerKind, TemperatureUnit, read_angular_power
from fieldwright.readers.maps import read_map
from fieldwright.results.reconstruction import Reconstruction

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


def sky(
    map_file: Annotated[Path, Argument(metavar="MAP", help="A HEALPix map in FITS or .npy.")],
    out: options.Out,
    power: Annotated[
        Path | None,
        Option(help="A table of ℓ and C_ℓ or D_ℓ, as from CAMB or CLASS. By default inferred."),
    ] = None,
    noise: Annotated[
        str | None,
        Option(metavar="SIGMA", help="Of one pixel, in the map's unit: a number or a map."),
    ] = None,
    mask: Annotated[Path | None, Option(help="A HEALPix map: 1 to keep and 0 to cut.")] = None,
    mask_column: Annotated[
        str | None, Option(help="Of the mask: a name, or a number from 1.")
    ] = None,
    premasked: Annotated[
        bool | None,
        Option(
            "--premasked/--not-premasked",
            help="Whether the map is the sky times a tapered mask. By default, if it is zero "
            "wherever the mask is.",
        ),
    ] = None,
    beam: Annotated[
        str | None, Option(metavar="FWHM", help="In arcminutes, or with a unit, as in 1deg.")
    ] = None,
    lmax: Annotated[
        int | None, Option(min=2, help="By default, as far as the signal is above the noise.")
    ] = None,
    power_kind: Annotated[
        PowerKind | None, Option(case_sensitive=False, help="If its header does not tell.")
    ] = None,
    power_unit: Annotated[
        TemperatureUnit | None,
        Option(
            case_sensitive=False, help="The spectrum is in its square. By default its header's."
        ),
    ] = None,
    unit: Annotated[
        str | None, Option(help="Of the map: K, mK or uK. The spectrum is converted to it.")
    ] = None,
    column: Annotated[
        str | None, Option("--column", "--columns", help="Of the map: a name, or a number from 1.")
    ] = None,
    ordering: options.OrderingOption = None,
    method: Annotated[
        Literal["wiener", "qr", "gibbs", "critical", "lognormal"] | None,
        Option(
            help="wiener: the sky before the beam, less its monopole and dipole. qr: the map "
            "itself. gibbs: as wiener, with C_ℓ sampled too. critical: the sky before the beam, "
            "with C_ℓ inferred; the default without --power. lognormal: the same for a positive "
            "sky."
        ),
    ] = None,
    smoothness: unknown_spectrum.Smoothness = unknown_spectrum.SMOOTHNESS,
    inpainted: Annotated[
        Path | None,
        Option(help="Also write the observed map with its mask filled in, in RING order."),
    ] = None,
    fill: Annotated[
        Literal["mean", "draw"], Option(help="For --inpainted: the posterior's mean, or a draw.")
    ] = "mean",
    steps: sampling.Steps = None,
    warmup: sampling.Warmup = None,
    chains: sampling.Chains = None,
    bins: sampling.BinsOption = None,
    thin: sampling.Thin = None,
    samples: options.Samples = options.SAMPLES // 2,
    keep_samples: options.KeepSamples = False,
    tol: Annotated[
        float | None, Option(help="The field's relative error: 1e-4, or 1e-6 with no noise.")
    ] = None,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Reconstruct a masked, noisy sky map."""
    chosen = unknown_spectrum.choose_method(method, power)
    plain, inferring = chosen == "qr" and noise is None, chosen in unknown_spectrum.METHODS
    if not plain and noise is None:
        raise ValueError("Give --noise, that of one pixel. Only --method qr can do without.")
    if not plain and not inferring and power is None:
        raise ValueError(f"--method {chosen} needs --power. Without either, C_ℓ is inferred.")
    if (mask_column and mask is None) or ((power_kind or power_unit) and power is None):
        raise ValueError("--mask-column needs --mask; --power-kind and --power-unit need --power.")
    if fill == "draw" and (plain or inpainted is None):
        raise ValueError("--fill draw needs --inpainted and --noise.")
    chain = sampling.Sampling(steps, warmup, chains, bins, thin)
    if chosen != "gibbs":
        chain.require_unused("Give --method gibbs.")
    elif fill == "draw":
        if thin == 0 or (thin or 0) > (steps or sampling.GIBBS_STEPS):
            raise ValueError("--fill draw needs a draw, and this --thin keeps none.")
        keep_samples = True
    usual_tol = _PLAIN_TOL if plain else options.TOL
    if inferring and fill == "draw":
        samples, keep_samples = max(samples, 1), True
    solving = Solving(
        samples, keep_samples, usual_tol if tol is None else tol, max_iterations, seed, threads
    )
    with Job(out, [map_file, power, noise_file(noise), mask], overwrite=overwrite) as job:
        filled_path = None if inpainted is None else job.reserve(inpainted)
        sky_map = read_map(map_file, column=column, ordering=ordering)
        job.assume(f"The map is {sky_map.description}.")
        cut = sky_cut.read_cut(job, sky_map, mask, mask_column, ordering, premasked)
        data = cut.above(0 if chosen == "qr" else 0.5)
        table = (
            None if power is None or plain else read_angular_power(power, power_kind, power_unit)
        )
        if table is not None:
            job.assume(table.note)
        settings: dict[str, Any] = {}
        shown_prior: Floats | None = None
        if inferring and noise is not None:
            variance = sky_model.noise_variance(job, noise, sky_map, data, ordering)
            space, observed = sky_model.observe(job, data, variance, beam, lmax, templates=False)
            result = unknown_spectrum.run_critical(
                job,
                space,
                observed,
                solving,
                lognormal=chosen == "lognormal",
                smoothness=smoothness,
                tol=tol,
                power=None if table is None else table.values,
            )
            job.assume("The field is the sky before any beam, with its monopole and dipole.")
            draws = result.samples if fill == "draw" else None
            filling = result.field if draws is None else draws[0]
            filling = filling if observed.response is None else observed.response @ filling
        elif table is None or noise is None:
            if power or beam:
                job.assume("Without --noise, neither --power nor --beam is used.")
            result = sky_qr.plain(job, cut, lmax, solving)
            filling = result.field
        else:
            variance = sky_model.noise_variance(job, noise, sky_map, data, ordering)
            spectrum = sky_model.prior(job, table, sky_map, unit)
            model = sky_model.build(job, data, variance, spectrum, beam, lmax)

            def solve(how: Solving) -> Reconstruction:
                if chosen == "qr":
                    return sky_qr.optimal(cut, model, how)
                if chosen == "gibbs":
                    return sampling.run_gibbs(
                        job, model.space, model.observed, model.power, chain, how
                    )
                return wiener_filter(model.space, model.observed, model.power, **how.arguments())

            result, shown_prior = solve(solving), model.smoothed_power
            if chosen == "wiener" or result.report.settings.get("std_from_draws"):
                job.describe_draws(solving)
            filling = result.field
            if fill == "draw":
                result, filling = _one_draw(result, solve, solving)
            if chosen != "qr":
                job.assume("The field is the sky before any beam.")
                offset, settings = sky_model.leftover_dipole(job, model, result.field)
                data, shown_prior = data - offset, model.power
                filling = model.in_beam(filling) + offset
            else:
                job.assume("The field is the sky as mapped, with its beam, monopole and dipole.")
        write_filled = functools.partial(sky_cut.write_inpainted, sky_map, cut, filling)
        extras = {} if filled_path is None else {filled_path: write_filled}
        scene = Scene(map_file.name, data, shown_prior, quantity=unit or sky_map.unit)
        job.finish(result, scene, extras, **settings)

"""``fieldwright sky``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fieldwright import applications
from fieldwright.applications.defaults import SAMPLERS
from fieldwright.applications.sky_maps import Fill, Method, Pure
from fieldwright.applications.sky_maps.beams import beam_file
from fieldwright.applications.sky_maps.noise import noise_file
from fieldwright.cli import options
from fieldwright.cli.job import Job
from fieldwright.model.spaces import Stokes
from fieldwright.readers.angular_spectra import PowerKind
from fieldwright.readers.map_names import NoiseKind
from fieldwright.readers.polarised_maps import Convention


def sky(
    map_file: Annotated[Path, Argument(metavar="MAP", help="A HEALPix map in FITS or .npy.")],
    out: options.Out,
    stokes: Annotated[
        Stokes, Option(case_sensitive=False, help="The maps to use. Q and U give E and B.")
    ] = "I",
    pure: Annotated[
        Pure | None,
        Option(
            case_sensitive=False,
            help="Recover only this mode, such that none of the other leaks in.",
        ),
    ] = None,
    power: Annotated[
        Path | None,
        Option(help="A table of ℓ and C_ℓ or D_ℓ, as from CAMB or CLASS. By default inferred."),
    ] = None,
    noise: Annotated[
        str | None,
        Option(
            metavar="SIGMA",
            help="The noise of one pixel: a standard deviation, as in 20, 20uK or '10 uK arcmin', "
            "or a map. By default the variance in the map's own file.",
        ),
    ] = None,
    noise_column: Annotated[
        str | None,
        Option(
            help="The column of the noise, in its file or else the map's: a name, or a number from "
            "1."
        ),
    ] = None,
    noise_kind: Annotated[
        NoiseKind | None,
        Option(
            case_sensitive=False,
            help="What the noise holds. By default, what its name and unit say, or else sigma.",
        ),
    ] = None,
    noise_per_hit: Annotated[
        str | None,
        Option(metavar="SIGMA", help="The noise of one observation, for a map of hit counts."),
    ] = None,
    add_noise: Annotated[
        bool,
        Option(
            "--add-noise",
            help="Add white noise of that level first, to a map whose own was smoothed away.",
        ),
    ] = False,
    mask: Annotated[Path | None, Option(help="A HEALPix map: 1 to keep and 0 to cut.")] = None,
    mask_column: Annotated[
        str | None, Option(help="The column of the mask: a name, or a number from 1.")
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
        str | None,
        Option(
            metavar="FWHM",
            help="The beam's FWHM in arcminutes, or with a unit, as in 1deg; or a table of b_ℓ.",
        ),
    ] = None,
    pixel_window: Annotated[
        bool | None,
        Option(
            "--pixel-window/--no-pixel-window",
            help="Whether a pixel holds the sky's mean over it. By default the data tell, given "
            "--power.",
        ),
    ] = None,
    pol_mask: Annotated[
        Path | None,
        Option(help="The mask of Q and U. By default --mask, or else the map's own PMASK."),
    ] = None,
    pol_noise: Annotated[
        str | None,
        Option(metavar="SIGMA", help="The noise of Q and of U in one pixel. By default --noise."),
    ] = None,
    pol_noise_per_hit: Annotated[
        str | None,
        Option(
            metavar="SIGMA", help="The noise of one hit in Q and U. By default --noise-per-hit."
        ),
    ] = None,
    pol_beam: Annotated[
        str | None, Option(metavar="FWHM", help="The beam of Q and U. By default --beam.")
    ] = None,
    pol_convention: Annotated[
        Convention | None,
        Option(
            case_sensitive=False,
            help="The sign of the map's U. By default its POLCCONV, or else cosmo.",
        ),
    ] = None,
    lmax: Annotated[
        int | None,
        Option(
            min=2,
            help="The highest ℓ of the result. By default, as far as the signal is above the "
            "noise.",
        ),
    ] = None,
    power_column: Annotated[
        str | None,
        Option(
            help="The column of the spectrum: a name, or a number from 1. By default TT. With "
            "--stokes, a list such as TT,EE,BB,TE."
        ),
    ] = None,
    power_kind: Annotated[
        PowerKind | None,
        Option(
            case_sensitive=False,
            help="Whether --power holds C_ℓ or D_ℓ, if its header does not tell.",
        ),
    ] = None,
    power_unit: Annotated[
        str | None,
        Option(
            help="Such as uK, or dimensionless: the spectrum is in its square. By default its "
            "header's."
        ),
    ] = None,
    unit: Annotated[
        str | None,
        Option(help="The unit of the map, such as uK. Spectrum and noise are converted to it."),
    ] = None,
    column: Annotated[
        str | None,
        Option(
            "--column",
            "--columns",
            help="The column of the map: a name, or a number from 1. With --stokes, a list such as "
            "I,Q,U.",
        ),
    ] = None,
    ordering: options.OrderingOption = None,
    method: Annotated[
        Method | None,
        Option(
            help="wiener: the sky before the beam, less its monopole and dipole. qr: the map "
            "itself. gibbs: as wiener, with C_ℓ sampled too. critical: the sky before the beam, "
            "with C_ℓ inferred; the default without --power. lognormal: the same for a positive "
            "sky. joint: the sky and C_ℓ sampled exactly, with or without --power."
        ),
    ] = None,
    link: options.JointLink = None,
    smoothness: options.Smoothness = options.SMOOTHNESS,
    inpainted: Annotated[
        Path | None,
        Option(help="Also write the observed map with its mask filled in, in RING order."),
    ] = None,
    fill: Annotated[
        Fill, Option(help="For --inpainted: the posterior's mean, or a draw.")
    ] = "mean",
    steps: options.Steps = None,
    warmup: options.Warmup = None,
    chains: options.Chains = None,
    bins: options.BinsOption = None,
    thin: options.Thin = None,
    samples: options.Samples = options.SAMPLES // 2,
    keep_samples: options.KeepSamples = False,
    tol: Annotated[
        float | None, Option(help="The field's relative error: 1e-4, or 1e-6 with no noise.")
    ] = None,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    strict: options.Strict = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Reconstruct a masked, noisy sky map, of temperature or polarisation."""
    if fill == "draw" and inpainted is None:
        raise ValueError("--fill draw needs --inpainted and --noise.")
    if pure is not None and inpainted is not None:
        raise ValueError("A pure field lacks the other mode. Leave out --inpainted, or --pure.")
    inputs = [map_file, power, mask, pol_mask, *map(noise_file, (noise, pol_noise))]
    inputs += map(beam_file, (beam, pol_beam))
    with Job(out, inputs, overwrite=overwrite, strict=strict) as job:
        filled = None if inpainted is None else job.reserve(inpainted)
        result = applications.sky(
            map_file,
            stokes=stokes,
            pure=pure,
            power=power,
            noise=noise,
            add_noise=add_noise,
            noise_column=noise_column,
            noise_kind=noise_kind,
            noise_per_hit=noise_per_hit,
            pixel_window=pixel_window,
            power_column=power_column,
            mask=mask,
            mask_column=mask_column,
            premasked=premasked,
            beam=beam,
            pol_mask=pol_mask,
            pol_noise=pol_noise,
            pol_noise_per_hit=pol_noise_per_hit,
            pol_beam=pol_beam,
            pol_convention=pol_convention,
            lmax=lmax,
            power_kind=power_kind,
            power_unit=power_unit,
            unit=unit,
            column=column,
            ordering=ordering,
            method=method,
            link=link,
            smoothness=smoothness,
            fill=fill,
            steps=steps,
            warmup=warmup,
            chains=chains,
            bins=bins,
            thin=thin,
            samples=samples,
            keep_samples=keep_samples,
            tol=tol,
            max_iterations=max_iterations,
            seed=seed,
            threads=threads,
            path=job.checkpointed() if method in SAMPLERS else None,
            progress=True,
        )
        job.finish(result, {} if filled is None else {filled: result.save_inpainted})

"""``fieldwright shear``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fieldwright import applications
from fieldwright.applications import mass_maps
from fieldwright.applications.defaults import SAMPLERS
from fieldwright.cli import options
from fieldwright.cli.job import Job
from fieldwright.readers.angular_spectra import PowerKind
from fieldwright.surveys.footprint import Frame


def shear(
    catalogue: Annotated[
        Path, Argument(help="Positions, ellipticities and weights of galaxies: any table.")
    ],
    out: options.Out,
    columns: Annotated[
        str | None,
        Option(
            help="lon=…,lat=…,e1=…,e2=…,weight=…; also flag=, m=, c1=, c2=, r11=, r22=, e_rms=. "
            "Names, numbers from 1, or none."
        ),
    ] = None,
    table: options.TableOption = None,
    where: Annotated[
        list[str] | None, Option(metavar="CONDITION", help="Keep rows, as in 'z>0.5'; repeatable.")
    ] = None,
    frame: Annotated[
        Frame | None,
        Option(
            case_sensitive=False,
            help="The coordinate frame of positions and shapes, if the file does not say.",
        ),
    ] = None,
    radians: options.Radians = None,
    flip_e1: Annotated[
        bool, Option("--flip-e1", help="e1 is positive along Dec, not along RA.")
    ] = False,
    flip_e2: Annotated[
        bool, Option("--flip-e2", help="e2 is positive towards north-east, not north-west.")
    ] = False,
    noise: Annotated[
        float | None,
        Option(
            metavar="SIGMA",
            help="The shape noise of one component of one galaxy. By default estimated.",
        ),
    ] = None,
    pixel: Annotated[
        str | None,
        Option(
            metavar="ANGLE",
            help="The size of a cell, as in 1arcmin. By default a cell has up to 64 galaxies.",
        ),
    ] = None,
    nside: Annotated[
        int | None, Option(min=1, help="Map on the sphere, as for fields over 20° across.")
    ] = None,
    power: Annotated[
        Path | None, Option(help="A table of ℓ and C_ℓ of κ. By default it is inferred.")
    ] = None,
    power_kind: Annotated[
        PowerKind | None,
        Option(
            case_sensitive=False,
            help="Whether --power holds C_ℓ or D_ℓ, if the table does not say.",
        ),
    ] = None,
    power_column: Annotated[str | None, Option(help="The column of κ in --power.")] = None,
    method: Annotated[
        mass_maps.Method | None,
        Option(
            help="wiener takes the spectrum from --power, and critical infers it; by default the "
            "one that applies. lognormal keeps peaks higher. gibbs and joint sample the spectrum."
        ),
    ] = None,
    link: Annotated[
        mass_maps.MassLink | None, Option(help="For joint: exp makes κ lognormal.")
    ] = None,
    shift: Annotated[
        float | None,
        Option(help="A lognormal κ is never below minus this. By default 2.5 times its rms."),
    ] = None,
    smoothness: options.Smoothness = mass_maps.SMOOTHNESS,
    steps: options.Steps = None,
    warmup: options.Warmup = None,
    chains: options.Chains = None,
    bins: options.BinsOption = None,
    thin: options.Thin = None,
    samples: options.Samples = mass_maps.SAMPLES,
    keep_samples: options.KeepSamples = False,
    tol: Annotated[float | None, Option(help="The map's relative error.")] = None,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    strict: options.Strict = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Map the mass, as the lensing convergence κ, from the shapes of galaxies."""
    with Job(out, [catalogue, power], overwrite=overwrite, strict=strict) as job:
        result = applications.shear(
            catalogue,
            columns=columns,
            table=table,
            where=where,
            frame=frame,
            radians=radians,
            flip_e1=flip_e1,
            flip_e2=flip_e2,
            noise=noise,
            pixel=pixel,
            nside=nside,
            power=power,
            power_kind=power_kind,
            power_column=power_column,
            method=method,
            link=link,
            shift=shift,
            smoothness=smoothness,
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
        job.finish(result)

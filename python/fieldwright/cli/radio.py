"""``fieldwright radio``"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from fieldwright import applications
from fieldwright.applications.visibilities import LearnNoise
from fieldwright.cli import options
from fieldwright.cli.job import Job


def radio(
    file: Annotated[Path, Argument(help="Visibilities: UVFITS, a Measurement Set or a table.")],
    out: options.Out,
    fov: Annotated[
        str | None,
        Option(metavar="ANGLE", help="The image's width, as in 200uas. By default from the data."),
    ] = None,
    pixel: Annotated[
        str | None,
        Option(
            metavar="ANGLE",
            help="The size of a pixel, as in 2uas. By default at most a third of the finest "
            "fringe.",
        ),
    ] = None,
    min_baseline: Annotated[
        str | None,
        Option(
            metavar="LENGTH",
            help="The shortest baseline to use, as in 0.1Glambda. By default a few that are far "
            "shorter than the rest are cut.",
        ),
    ] = None,
    max_baseline: Annotated[
        str | None, Option(metavar="LENGTH", help="The longest baseline to use, as in 500Mlambda.")
    ] = None,
    learn_noise: Annotated[
        LearnNoise | None,
        Option(help="Infer one factor on the variances, or each variance."),
    ] = None,
    systematic_noise: Annotated[
        str,
        Option(
            metavar="SHARE", help="Of each amplitude, as in 2%: added to its noise in quadrature."
        ),
    ] = "0",
    flux: Annotated[
        float | None, Option(help="The field's total in Jy, if no baseline measures it.")
    ] = None,
    self_calibrate: Annotated[
        bool,
        Option("--self-calibrate", help="Infer a complex gain for each station and scan too."),
    ] = False,
    self_calibrate_phases: Annotated[
        bool, Option("--self-calibrate-phases", help="Infer only the phases of those gains.")
    ] = False,
    interval: Annotated[
        str | None,
        Option(
            metavar="TIME",
            help="The solution interval of the gains, as in 10s or 2min. By default each scan.",
        ),
    ] = None,
    gain_error: Annotated[
        str | None,
        Option(
            metavar="SHARE",
            help="How far the gains' amplitudes may be from 1; by default 10%. Stations may have "
            "their own: 10%,LM=50%.",
        ),
    ] = None,
    calibrated: Annotated[
        Path | None,
        Option(help="Write the visibilities divided by the gains here, as UVFITS or .csv."),
    ] = None,
    method: options.ImagingMethod = "nonlinear",
    smoothness: options.Smoothness = 1.0,
    steps: options.Steps = None,
    warmup: options.Warmup = None,
    chains: options.Chains = None,
    bins: options.BinsOption = None,
    thin: options.Thin = None,
    source: Annotated[
        str | None,
        Option("--source", "--field", help="The source's name or number, in a file of several."),
    ] = None,
    data_column: Annotated[
        str | None,
        Option(
            help="The column of a Measurement Set: corrected (the default, if it is filled), raw, "
            "or a name."
        ),
    ] = None,
    spw: Annotated[
        str | None,
        Option(help="Spectral windows or IFs from 0, and channels, as in CASA: 0,2~3:4~59."),
    ] = None,
    table: options.TableOption = None,
    columns: Annotated[
        str | None,
        Option(
            help="For a table: u=…,v=…,re=…,im=…,sigma=… (or amp=, phase=; variance=, weight=; "
            "also w=, freq=, flag=, pol=, source=, station1=, station2=, baseline=, "
            "time=, scan=)."
        ),
    ] = None,
    samples: Annotated[int, Option(min=4, help="Posterior draws for the uncertainty.")] = 32,
    keep_samples: options.KeepSamples = False,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    strict: options.Strict = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Image the visibilities of a radio interferometer, in Jy per pixel."""
    with Job(out, [file], overwrite=overwrite, strict=strict) as job:
        target = None if calibrated is None else job.reserve(calibrated)
        result: Any = applications.radio(
            file,
            fov=fov,
            pixel=pixel,
            min_baseline=min_baseline,
            max_baseline=max_baseline,
            learn_noise=learn_noise,
            systematic_noise=systematic_noise,
            flux=flux,
            self_calibrate=self_calibrate,
            self_calibrate_phases=self_calibrate_phases,
            interval=interval,
            gain_error=gain_error,
            calibrated=target,
            method=method,
            smoothness=smoothness,
            steps=steps,
            warmup=warmup,
            chains=chains,
            bins=bins,
            thin=thin,
            source=source,
            table=table,
            columns=columns,
            data_column=data_column,
            spw=spw,
            samples=samples,
            keep_samples=keep_samples,
            max_iterations=max_iterations,
            seed=seed,
            threads=threads,
            path=job.checkpointed() if method == "joint" else None,
            progress=True,
        )
        if target is None:
            return job.finish(result)
        from fieldwright.readers.visibility_output import write_visibilities

        job.finish(result, {target: lambda to: write_visibilities(result._scene.calibrated, to)})

"""``fieldwright galaxies``"""

import itertools
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand

from fieldwright import applications
from fieldwright.applications.catalogues import LineOfSight, Method
from fieldwright.applications.defaults import SAMPLERS
from fieldwright.cli import options
from fieldwright.cli.job import Job
from fieldwright.methods.sampling import Noise
from fieldwright.model.gridding import Gridding
from fieldwright.readers.spectra import LengthUnit
from fieldwright.run import ranks
from fieldwright.surveys.cosmology import HUBBLE, OMEGA_M
from fieldwright.surveys.footprint import Frame
from fieldwright.surveys.rest_frames import RestFrame

_BETWEEN_FILES = "\0"  # which no name holds


class Command(TyperCommand):
    """--randoms takes all the words up to the next option, as a shell's wildcard gives them."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words: list[str] = []
        for word in args:
            follows = words[-2:-1] == ["--randoms"] or "".join(words[-1:]).startswith("--randoms=")
            if follows and not word.startswith("-"):
                words[-1] += _BETWEEN_FILES + word
            else:
                words.append(word)
        return super().parse_args(ctx, words)


def _velocity_path(out: Path) -> Path:
    """NIfTI has no room for them."""
    plain = Path(out.name.removesuffix(".gz"))
    ending = ".h5" if plain.suffix.lower() == ".nii" else out.name.removeprefix(plain.stem)
    return out.with_name(f"{plain.stem}.velocity{ending}")


def galaxies(
    catalogue: Annotated[
        list[Path], Argument(help="One table or several: text, ECSV, FITS, VOTable or HDF5.")
    ],
    out: options.Out,
    columns: Annotated[
        str | None,
        Option(
            help="lon=…,lat=…,z=… (or cz=…, in km/s), or x=…,y=…,z=…, and optionally weight=… "
            "(or none): names, or numbers from 1."
        ),
    ] = None,
    frame: Annotated[
        Frame | None,
        Option(
            case_sensitive=False,
            help="The coordinate frame of the angles, if their names do not tell.",
        ),
    ] = None,
    radians: options.Radians = None,
    hours: Annotated[bool, Option("--hours", help="The right ascension is in hours.")] = False,
    table: options.TableOption = None,
    where: Annotated[
        list[str] | None, Option(help="Keep only these rows, as in 'K<=11.5'. May be repeated.")
    ] = None,
    randoms: Annotated[
        list[str] | None,
        Option(
            metavar="FILE…",
            help="Random catalogues, which give the expected counts. With several catalogues, "
            "give the option once for each.",
        ),
    ] = None,
    random_columns: Annotated[
        str | None, Option(help="As --columns, if the randoms' differ from the galaxies'.")
    ] = None,
    completeness: Annotated[
        list[Path] | None,
        Option(
            "--completeness",
            "--mask",
            help="A HEALPix map; by default it is estimated. May be repeated, for each magnitude "
            "limit or each catalogue.",
        ),
    ] = None,
    completeness_column: Annotated[
        str | None, Option(help="The column of the completeness map: a name, or a number from 1.")
    ] = None,
    completeness_frame: Annotated[
        Frame | None,
        Option(
            case_sensitive=False,
            help="The frame of the completeness map. By default its header's, or else equatorial.",
        ),
    ] = None,
    ordering: options.OrderingOption = None,
    selection: Annotated[
        list[Path] | None,
        Option(help="A table of n(z), dN/dz or counts against z or distance. By default fitted."),
    ] = None,
    selection_columns: Annotated[
        str | None,
        Option(help="z=… (or r=…, or zlow=…,zhigh=…), and nbar=…, dndz=…, dndr=… or counts=…."),
    ] = None,
    magnitudes: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="The column of apparent magnitudes. Their luminosity function gives the "
            "selection.",
        ),
    ] = None,
    magnitude_limit: Annotated[
        str | None,
        Option(
            help="A number, a HEALPix map or a column; or a number for each --completeness, as in "
            "11.5,12.5. By default the faintest magnitude."
        ),
    ] = None,
    k_correction: Annotated[
        float | None,
        Option(help="K(z) / z, with any evolution. By default fitted, if one is needed."),
    ] = None,
    luminosity_bins: Annotated[
        str | None,
        Option(help="A number of tracers, or the values of M − 5 log h between them."),
    ] = None,
    min_distance: Annotated[
        float | None, Option(help="The nearest comoving distance to use, in Mpc/h.")
    ] = None,
    max_distance: Annotated[
        float | None, Option(help="The farthest comoving distance to use, in Mpc/h.")
    ] = None,
    cells: Annotated[
        int, Option(min=2, help="The number of cells along the longest side of the box.")
    ] = 128,
    box: Annotated[
        float | None, Option(help="The side of a cube in Mpc/h. By default, just large enough.")
    ] = None,
    omega_m: Annotated[float, Option(help="The matter density of flat ΛCDM.")] = OMEGA_M,
    power: Annotated[
        Path | None,
        Option(
            help="A table of k in h/Mpc and P, or 'nonlinear' for CAMB's. By default Eisenstein–Hu."
        ),
    ] = None,
    power_column: Annotated[
        str | None, Option(help="The column of P in --power: a name, or a number from 1.")
    ] = None,
    power_unit: Annotated[
        LengthUnit | None,
        Option(
            case_sensitive=False, help="The unit of length in --power. By default its header's."
        ),
    ] = None,
    hubble: Annotated[
        float, Option(help="h, for tables in Mpc and for the default spectrum.")
    ] = HUBBLE,
    cosmology: Annotated[
        str | None,
        Option(help="One of astropy's cosmologies, as in Planck18, or an ECSV file that it wrote."),
    ] = None,
    redshift: Annotated[
        float | None,
        Option(
            help="The redshift of the result and of --power. By default the galaxies' mean with "
            "growth, and else 0."
        ),
    ] = None,
    growth: Annotated[
        bool | None,
        Option(
            "--growth/--no-growth",
            help="Model the growth of structure along the line of sight. By default if the survey "
            "passes 600 Mpc/h.",
        ),
    ] = None,
    redshift_frame: Annotated[
        RestFrame | None,
        Option(
            case_sensitive=False,
            help="The rest frame of the catalogue's redshifts, if their column does not tell.",
        ),
    ] = None,
    rest_frame: Annotated[
        RestFrame | None,
        Option(
            case_sensitive=False,
            help="Convert the redshifts to this rest frame. With --rsd, by default the CMB's.",
        ),
    ] = None,
    rsd: Annotated[
        bool, Option("--rsd", help="Model redshift space, so that δ is in real space.")
    ] = False,
    beta: Annotated[
        float | None, Option(help="β for --rsd. By default the growth rate over the bias.")
    ] = None,
    dispersion: Annotated[
        float | None,
        Option(help="For --rsd: the velocity dispersion (fingers of God) in km/s. By default 300."),
    ] = None,
    sample_beta: Annotated[
        bool,
        Option("--sample-beta", help="For gibbs or joint with --rsd: sample the β of each tracer."),
    ] = False,
    line_of_sight: Annotated[
        LineOfSight | None,
        Option(help="The line of sight for --rsd in a periodic box. By default z."),
    ] = None,
    velocities: Annotated[
        bool,
        Option("--velocities", help="Also write the velocities in km/s: for a.h5, a.velocity.h5."),
    ] = False,
    periodic: Annotated[
        bool, Option("--periodic", help="The catalogue has x, y and z in a periodic --box.")
    ] = False,
    method: Annotated[
        Method,
        Option(
            help="wiener: least squares. lognormal: a positive density. gibbs and joint: each of "
            "those two, sampled with its spectrum."
        ),
    ] = "wiener",
    bias: Annotated[
        str,
        Option(
            metavar="FLOAT",
            help="The linear bias: δ of the galaxies over δ of matter. Or one for each catalogue "
            "or tracer, as in 1.2,2.",
        ),
    ] = 1.0,  # type: ignore[assignment]  # the function's own default
    sample_bias: Annotated[
        bool,
        Option("--sample-bias", help="For gibbs: sample the bias of each tracer but the first."),
    ] = False,
    steps: options.Steps = None,
    warmup: options.Warmup = None,
    chains: options.Chains = None,
    bins: options.BinsOption = None,
    thin: options.Thin = None,
    gridding: Annotated[
        Gridding, Option(help="For gibbs: how galaxies are assigned to cells.")
    ] = "nearest",
    noise_model: Annotated[Noise, Option(help="For gibbs: the variance of a count.")] = "expected",
    samples: options.Samples = options.SAMPLES,
    keep_samples: options.KeepSamples = False,
    tol: options.Tol = options.TOL,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    distribute: Annotated[
        bool,
        Option(
            "--distribute",
            help="Under mpiexec: share the catalogue and the grid among the ranks. The result "
            "must be HDF5.",
        ),
    ] = False,
    strict: options.Strict = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Reconstruct the density contrast δ from a redshift survey."""
    groups = [[Path(name) for name in each.split(_BETWEEN_FILES)] for each in randoms or ()]
    inputs = [
        *catalogue,
        *itertools.chain(*groups),
        *(completeness or ()),
        *(selection or ()),
        power,
    ]
    inputs.append(None if magnitude_limit is None else Path(magnitude_limit))
    inputs.append(None if cosmology is None else Path(cosmology))
    comm = ranks.all_ranks() if distribute else None
    with Job(out, inputs, overwrite=overwrite, strict=strict, comm=comm) as job:
        beside = job.reserve(_velocity_path(out)) if velocities else None
        result = applications.galaxies(
            catalogue,
            columns=columns,
            frame=frame,
            radians=radians,
            hours=hours,
            table=table,
            where=where,
            randoms=groups or None,
            random_columns=random_columns,
            completeness=completeness or None,
            completeness_column=completeness_column,
            completeness_frame=completeness_frame,
            ordering=ordering,
            selection=selection or None,
            selection_columns=selection_columns,
            magnitudes=magnitudes,
            magnitude_limit=magnitude_limit,
            k_correction=k_correction,
            luminosity_bins=luminosity_bins,
            min_distance=min_distance,
            max_distance=max_distance,
            cells=cells,
            box=box,
            omega_m=omega_m,
            power=power,
            power_column=power_column,
            power_unit=power_unit,
            hubble=hubble,
            cosmology=cosmology,
            redshift=redshift,
            growth=growth,
            redshift_frame=redshift_frame,
            rest_frame=rest_frame,
            rsd=rsd,
            beta=beta,
            dispersion=dispersion,
            sample_beta=sample_beta,
            line_of_sight=line_of_sight,
            velocities=velocities,
            periodic=periodic,
            method=method,
            bias=bias,
            sample_bias=sample_bias,
            steps=steps,
            warmup=warmup,
            chains=chains,
            bins=bins,
            thin=thin,
            gridding=gridding,
            noise_model=noise_model,
            samples=samples,
            keep_samples=keep_samples,
            tol=tol,
            max_iterations=max_iterations,
            seed=seed,
            threads=threads,
            path=job.checkpointed() if method in SAMPLERS else None,
            progress=True,
            comm=comm,
        )
        job.finish(result, {beside: result.velocity.save} if beside and result.velocity else {})

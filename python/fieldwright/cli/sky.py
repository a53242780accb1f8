"""``fieldwright sky``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from fieldwright.cli import options, sky_model
from fieldwright.cli.job import Job, Solving
from fieldwright.plots.summary import Scene
from fieldwright.readers.maps import read_map
from fieldwright.readers.spectra import PowerKind


def sky(
    map_file: Annotated[Path, Argument(metavar="MAP", help="A HEALPix map in FITS or .npy.")],
    out: options.Out,
    power: Annotated[Path, Option(help="A table of ℓ and C_ℓ or D_ℓ, as from CAMB or CLASS.")],
    noise: Annotated[
        str, Option(metavar="SIGMA", help="Of one pixel, in the map's unit: a number or a map.")
    ],
    mask: Annotated[Path | None, Option(help="A HEALPix map: 1 to keep and 0 to cut.")] = None,
    beam: Annotated[
        str | None, Option(metavar="FWHM", help="In arcminutes, or with a unit, as in 1deg.")
    ] = None,
    lmax: Annotated[
        int | None, Option(min=2, help="By default, as far as the signal is above the noise.")
    ] = None,
    power_kind: Annotated[
        PowerKind | None, Option(case_sensitive=False, help="If its header does not tell.")
    ] = None,
    unit: Annotated[
        str | None, Option(help="Of the map: K, mK or uK. A spectrum in µK² is converted to it.")
    ] = None,
    column: Annotated[str | None, Option(help="Of the map: a name, or a number from 1.")] = None,
    ordering: options.OrderingOption = None,
    method: options.Method = "wiener",
    samples: options.Samples = options.SAMPLES // 2,
    keep_samples: options.KeepSamples = False,
    tol: options.Tol = options.TOL,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Reconstruct a masked, noisy sky map, without its monopole and dipole."""
    with Job(out, [map_file, power, Path(noise), mask], overwrite=overwrite) as job:
        sky_map = read_map(map_file, column=column, ordering=ordering)
        job.assume(f"The map is {sky_map.description}.")
        data = sky_model.masked_data(job, sky_map, mask, ordering)
        variance = sky_model.noise_variance(job, noise, sky_map, ordering)
        spectrum = sky_model.prior(job, power, power_kind, sky_map, unit)
        model = sky_model.build(job, data, variance, spectrum, beam, lmax)
        solving = Solving(samples, keep_samples, tol, max_iterations, seed, threads)
        result = job.wiener(model.space, model.observed, model.power, solving)
        cleaned, removed = sky_model.without_dipole(job, model, result.field)
        scene = Scene(map_file.name, cleaned, model.power, quantity=unit or sky_map.unit)
        job.finish(result, scene, **removed)

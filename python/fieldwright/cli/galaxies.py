"""``fieldwright galaxies``"""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from fieldwright.cli import options, sampling
from fieldwright.cli.galaxy_methods import Choice, Method, reconstruct
from fieldwright.cli.job import Job, Solving
from fieldwright.model.gridding import Gridding
from fieldwright.model.inputs import Floats, positive_number
from fieldwright.model.observations import Observation, Poisson
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Power, Spectrum
from fieldwright.plots.summary import Scene
from fieldwright.readers.catalogues import read_catalogue
from fieldwright.readers.maps import Ordering, read_map
from fieldwright.readers.positions import read_positions
from fieldwright.readers.spectra import read_power, read_selection
from fieldwright.samplers.tracers import Noise
from fieldwright.surveys.binning import Survey, bin_galaxies
from fieldwright.surveys.cosmology import HUBBLE, OMEGA_M, eisenstein_hu
from fieldwright.surveys.footprint import Frame
from fieldwright.surveys.measures import inverse_weighting
from fieldwright.surveys.periodic import grid_points


def survey_scene(title: str, observed: Observation, prior: Power) -> Scene:
    data = (
        inverse_weighting(observed, unseen=np.nan)
        if isinstance(observed, Poisson)
        else observed.data
    )
    return Scene(title, data, prior, quantity="δ", length_unit="Mpc/h", data_like_field=True)


def _completeness(path: Path, frame: Frame | None, ordering: Ordering | None) -> dict[str, Any]:
    sky = read_map(path, ordering=ordering)
    if frame is None and sky.frame == "ecliptic":
        raise ValueError(f"{path} is ecliptic. Rotate it to equatorial or Galactic coordinates.")
    return {
        "completeness": sky.values,
        "completeness_frame": frame or sky.frame or "equatorial",
    }


def _prior(path: Path | None, omega_m: float) -> tuple[Spectrum, str]:
    if path is not None:
        return read_power(path, h=HUBBLE)
    return eisenstein_hu(omega_m=omega_m), (
        f"The prior is the linear Eisenstein–Hu spectrum at z = 0 with Ωm = {omega_m:g} and "
        "otherwise Planck's parameters; --power takes a table."
    )


def _describe(survey: Survey, dropped: dict[str, int]) -> list[str]:
    space, used = survey.space, int(survey.counts.sum())
    return [
        *survey.assumptions,
        f"The box has {' × '.join(map(str, space.shape))} cells of {space.cell_size[0]:.3g} Mpc/h, "
        f"from ({', '.join(f'{corner:.4g}' for corner in space.origin)}) on equatorial axes.",
        f"{used:,} of {used + sum(dropped.values()):,} galaxies are used.",
        *(f"  {count:,} dropped: {reason}" for reason, count in dropped.items()),
    ]


def _in_box(
    job: Job, path: Path, columns: str | None, where: list[str], cells: int, box: float | None
) -> tuple[Grid, Floats]:
    if box is None:
        raise ValueError("--periodic needs --box, the side of the box in Mpc/h.")
    positions, note = read_positions(path, choices=columns, conditions=where)
    centred = positions.min() < -positive_number(box, "--box") / 4
    space = Grid((cells,) * 3, box, -box / 2 if centred else 0.0)
    job.assume(
        note,
        f"The box is periodic and evenly complete, from {space.origin[0]:g} on each axis. It has "
        f"{cells}³ cells of {box / cells:.3g} Mpc/h, and {len(positions):,} galaxies.",
    )
    return space, positions


def galaxies(
    catalogue: Annotated[Path, Argument(help="A table in text or FITS.")],
    out: options.Out,
    columns: Annotated[
        str | None,
        Option(
            help="lon=…,lat=…,z=… (or cz=…, in km/s), or x=…,y=…,z=…: names, or numbers from 1."
        ),
    ] = None,
    frame: Annotated[
        Frame | None,
        Option(case_sensitive=False, help="Of the angles, if their names do not tell."),
    ] = None,
    radians: Annotated[
        bool | None, Option("--radians/--degrees", help="Degrees, unless the header says radians.")
    ] = None,
    where: Annotated[
        list[str] | None, Option(help="Keep only these rows, as in 'K<=11.5'. May be repeated.")
    ] = None,
    completeness: Annotated[
        Path | None,
        Option("--completeness", "--mask", help="A HEALPix map. By default it is estimated."),
    ] = None,
    completeness_frame: Annotated[
        Frame | None,
        Option(case_sensitive=False, help="By default its header's, or else equatorial."),
    ] = None,
    ordering: options.OrderingOption = None,
    selection: Annotated[
        Path | None,
        Option(help="A table of distance in Mpc/h (or z) and number density. By default fitted."),
    ] = None,
    min_distance: Annotated[float | None, Option(help="In Mpc/h.")] = None,
    max_distance: Annotated[float | None, Option(help="In Mpc/h.")] = None,
    cells: Annotated[int, Option(min=2, help="Along the longest side of the box.")] = 128,
    box: Annotated[
        float | None, Option(help="The side of a cube in Mpc/h. By default, just large enough.")
    ] = None,
    omega_m: Annotated[float, Option(help="The matter density of flat ΛCDM.")] = OMEGA_M,
    power: Annotated[
        Path | None, Option(help="A table of k in h/Mpc and P. By default Eisenstein–Hu.")
    ] = None,
    periodic: Annotated[
        bool, Option("--periodic", help="The catalogue has x, y and z in a periodic --box.")
    ] = False,
    method: Annotated[
        Method, Option(help="Least squares; a lognormal field; or the field with its spectrum.")
    ] = "wiener",
    bias: Annotated[float, Option(help="Linear: δ of the galaxies over δ of matter.")] = 1.0,
    steps: sampling.Steps = None,
    warmup: sampling.Warmup = None,
    chains: sampling.Chains = None,
    bins: sampling.BinsOption = None,
    thin: sampling.Thin = None,
    gridding: Annotated[Gridding, Option(help="For gibbs.")] = "nearest",
    noise_model: Annotated[Noise, Option(help="For gibbs: the variance of a count.")] = "expected",
    samples: options.Samples = options.SAMPLES,
    keep_samples: options.KeepSamples = False,
    tol: options.Tol = options.TOL,
    max_iterations: options.MaxIterations = options.MAX_ITERATIONS,
    seed: options.Seed = None,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Reconstruct the density contrast δ from a redshift survey."""
    choice = Choice(
        method, bias, sampling.Sampling(steps, warmup, chains, bins, thin), gridding, noise_model
    )
    solving = Solving(samples, keep_samples, tol, max_iterations, seed, threads)
    with Job(out, [catalogue, completeness, selection, power], overwrite=overwrite) as job:
        prior, prior_note = _prior(power, omega_m)
        job.assume(prior_note)
        dropped: dict[str, int] = {}
        if periodic:
            of_sky = (frame, radians, completeness, selection, min_distance, max_distance)
            if any(option is not None for option in of_sky):
                raise ValueError(
                    "--periodic takes no angles, completeness, selection or distances."
                )
            space, positions = _in_box(job, catalogue, columns, where or [], cells, box)
            observed, used = grid_points(space, positions, gridding=gridding), len(positions)
        else:
            rows = read_catalogue(
                catalogue, choices=columns, frame=frame, radians=radians, conditions=where or ()
            )
            job.assume(rows.note)
            window: dict[str, Any] = {}
            if completeness is not None:
                window = _completeness(completeness, completeness_frame, ordering)
            if selection is not None:
                window["selection"], selection_note = read_selection(selection, omega_m)
                job.assume(selection_note)
            survey = bin_galaxies(
                rows.ra,
                rows.dec,
                rows.redshift,
                distance_range=(min_distance, max_distance),
                cells=cells,
                box=box,
                gridding=gridding,
                omega_m=omega_m,
                threads=threads,
                **window,
            )
            dropped = {"not chosen by --where": rows.filtered_out} if where else {}
            dropped |= survey.dropped
            job.assume(*_describe(survey, dropped))
            space, observed, used = survey.space, survey.observed, int(survey.counts.sum())
        result = reconstruct(job, choice, space, observed, prior, solving)
        scene = survey_scene(catalogue.name, observed, prior)
        job.finish(result, scene, galaxies=used, dropped=dropped)

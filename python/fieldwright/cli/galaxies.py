"""``fieldwright galaxies``"""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Argument, Option

from fieldwright.cli import options, sampling
from fieldwright.cli.galaxy_methods import Choice, Method, reconstruct
from fieldwright.cli.job import Job, Solving
from fieldwright.methods.sampling.tracers import Noise
from fieldwright.model.gridding import Gridding
from fieldwright.model.inputs import positive_number
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Observation, Poisson
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Power, Spectrum
from fieldwright.plots.summary import Scene
from fieldwright.readers.catalogues import read_catalogue
from fieldwright.readers.maps import Ordering, read_map
from fieldwright.readers.positions import Points, read_positions
from fieldwright.readers.selection import read_selection
from fieldwright.readers.sky_angles import AngleUnit
from fieldwright.readers.spectra import LengthUnit, read_power
from fieldwright.surveys.binning import FLOATS_PER_CELL, Survey, bin_galaxies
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


def _usual_prior(omega_m: float, h: float) -> tuple[Spectrum, str]:
    return eisenstein_hu(omega_m=omega_m, h=h), (
        f"The prior is the linear Eisenstein–Hu spectrum at z = 0 with Ωm = {omega_m:g}, h = {h:g} "
        "and otherwise Planck's parameters; --power takes a table."
    )


def _angle_unit(radians: bool | None, hours: bool) -> AngleUnit | None:
    if hours and radians is not None:
        raise ValueError("Pass only one of --hours, --radians and --degrees.")
    return "hours" if hours else None if radians is None else "radians" if radians else "degrees"


def _describe(survey: Survey, dropped: dict[str, int]) -> list[str]:
    space, used = survey.space, survey.galaxies
    return [
        *survey.assumptions,
        f"The box has {' × '.join(map(str, space.shape))} cells of {space.cell_size[0]:.3g} Mpc/h, "
        f"from ({', '.join(f'{corner:.4g}' for corner in space.origin)}) on equatorial axes.",
        f"{used:,} of {used + sum(dropped.values()):,} galaxies are used.",
        *(f"  {count:,} dropped: {reason}" for reason, count in dropped.items()),
    ]


def _periodic_grid(job: Job, points: Points, cells: int, box: float) -> Grid:
    positions = points.positions
    centred = positions.min() < -positive_number(box, "--box") / 4
    space = Grid((cells,) * 3, box, -box / 2 if centred else 0.0)
    job.assume(
        points.note,
        f"The box is periodic and evenly complete, from {space.origin[0]:g} on each axis. It has "
        f"{cells}³ cells of {box / cells:.3g} Mpc/h, and {len(positions):,} galaxies.",
    )
    return space


def galaxies(
    catalogue: Annotated[Path, Argument(help="A table: text, ECSV, FITS, VOTable or HDF5.")],
    out: options.Out,
    columns: Annotated[
        str | None,
        Option(
            help="lon=…,lat=…,z=… (or cz=…, in km/s), or x=…,y=…,z=…, and optionally weight=…: "
            "names, or numbers from 1."
        ),
    ] = None,
    frame: Annotated[
        Frame | None,
        Option(case_sensitive=False, help="Of the angles, if their names do not tell."),
    ] = None,
    radians: options.Radians = None,
    hours: Annotated[bool, Option("--hours", help="The right ascension is in hours.")] = False,
    table: options.TableOption = None,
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
    power_unit: Annotated[
        LengthUnit | None,
        Option(case_sensitive=False, help="Of the lengths in --power. By default its header's."),
    ] = None,
    hubble: Annotated[
        float, Option(help="h, for tables in Mpc and for the default spectrum.")
    ] = HUBBLE,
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
    unit = _angle_unit(radians, hours)
    if not 0.2 < hubble < 2:
        raise ValueError(f"--hubble is H₀ over 100 km/s/Mpc, as in 0.674, not {hubble:g}.")
    if power_unit is not None and power is None:
        raise ValueError("--power-unit needs --power.")
    if box is not None:  # a cube's size is known before any file is read
        require_memory(FLOATS_PER_CELL * cells**3, f"A box of {cells}³ cells")
    with Job(out, [catalogue, completeness, selection, power], overwrite=overwrite) as job:
        given_prior = None if power is None else read_power(power, h=hubble, unit=power_unit)
        dropped: dict[str, int] = {}
        if periodic:
            of_sky = (frame, unit, completeness, selection, min_distance, max_distance)
            if any(option is not None for option in of_sky):
                raise ValueError(
                    "--periodic takes no angles, completeness, selection or distances."
                )
            if box is None:
                raise ValueError("--periodic needs --box, the side of the box in Mpc/h.")
            points = read_positions(catalogue, part=table, choices=columns, conditions=where or ())
            choice.require_takes(points.weights)
            space, used = _periodic_grid(job, points, cells, box), len(points.positions)
            observed = grid_points(
                space, points.positions, weights=points.weights, gridding=gridding
            )
        else:
            rows = read_catalogue(
                catalogue,
                part=table,
                choices=columns,
                frame=frame,
                unit=unit,
                conditions=where or (),
            )
            choice.require_takes(rows.weights)
            job.assume(rows.note)
            window: dict[str, Any] = {}
            if completeness is not None:
                window = _completeness(completeness, completeness_frame, ordering)
            if selection is not None:
                window["selection"], selection_note = read_selection(selection, omega_m, hubble)
                job.assume(selection_note)
            survey = bin_galaxies(
                rows.ra,
                rows.dec,
                rows.redshift,
                weights=rows.weights,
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
            space, observed, used = survey.space, survey.observed, survey.galaxies
        prior, prior_note = given_prior or _usual_prior(omega_m, hubble)
        job.assume(prior_note)
        result = reconstruct(job, choice, space, observed, prior, solving)
        scene = survey_scene(catalogue.name, observed, prior)
        job.finish(result, scene, galaxies=used, dropped=dropped)

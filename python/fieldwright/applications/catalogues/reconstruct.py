"""`fieldwright.applications.galaxies`"""

import dataclasses
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.applications import sampling
from fieldwright.applications.analysis import Analysis
from fieldwright.applications.catalogues import Method
from fieldwright.applications.catalogues.inputs import (
    load_catalogue,
    load_completeness,
    load_positions,
    load_power,
)
from fieldwright.applications.catalogues.methods import Choice, reconstruct
from fieldwright.applications.defaults import MAX_ITERATIONS, SAMPLES, TOL
from fieldwright.applications.messages import application, assume
from fieldwright.applications.scene import Scene
from fieldwright.applications.solving import Solving
from fieldwright.applications.sources import (
    FileName,
    Source,
    file_of,
    require_choice,
    require_no_file_options,
    title_of,
)
from fieldwright.applications.verdicts import amended, checked
from fieldwright.methods.sampling import Noise
from fieldwright.model.gridding import Gridding
from fieldwright.model.inputs import Seed, positive_number, whole_number
from fieldwright.model.observations import Observation, Poisson
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Power, Spectrum
from fieldwright.readers.maps import Ordering
from fieldwright.readers.positions import Points
from fieldwright.readers.selection import read_selection
from fieldwright.readers.sky_angles import AngleUnit
from fieldwright.readers.spectra import LengthUnit
from fieldwright.results.metadata import Axis, Metadata
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Progress
from fieldwright.surveys import quantities
from fieldwright.surveys.binning import Survey, bin_galaxies
from fieldwright.surveys.cosmology import HUBBLE, OMEGA_M, eisenstein_hu
from fieldwright.surveys.footprint import Frame
from fieldwright.surveys.measures import inverse_weighting
from fieldwright.surveys.periodic import grid_points

_SPECTRUM = "Check --bias, --power and --power-unit"


def _remedies(*, periodic: bool) -> dict[str, str]:
    selection = (
        "Check --box, and that the catalogue fills it evenly."
        if periodic
        else "Check --completeness, --completeness-frame and --selection, cut the catalogue to one "
        "magnitude limit with --where, or narrow it with --min-distance and --max-distance."
    )
    return {
        "noise_too_small": f"{_SPECTRUM}, or try --method lognormal. Use fewer --cells, and drop "
        "repeated rows with --where.",
        "noise_too_large": f"{_SPECTRUM}, since weak clustering looks alike; and any weights.",
        "spectrum": f"{_SPECTRUM}, or let --method gibbs infer the spectrum.",
        "beam": f"{_SPECTRUM}. If the redshifts have large errors, use fewer --cells.",
        "selection": selection,
        "mean": selection,
        "outliers": "Drop repeated rows or wild weights with --where, or try --method lognormal.",
    }


def survey_scene(title: str, observed: Observation, prior: Power) -> Scene:
    data = (
        inverse_weighting(observed, unseen=np.nan)
        if isinstance(observed, Poisson)
        else observed._values
    )
    return Scene(title, data, prior, quantity="δ", length_unit="Mpc/h", data_like_field=True)


def _length(value: Any, option: str, h: float) -> float | None:
    if value is None:
        return None
    if (length := quantities.lengths(value, option, h)).ndim:
        raise ValueError(f"{option} must be one number, in Mpc/h.")
    return float(length)


def _selection(source: Any, columns: str | None, omega_m: float, h: float) -> Any:
    if (path := file_of(source)) is not None:
        table, note = read_selection(path, omega_m, h, columns)
        assume(note)
        return table
    require_no_file_options("the selection", selection_columns=columns)
    if isinstance(source, tuple | list) and len(source) == 2:
        return quantities.lengths(source[0], "The selection's distance", h), source[1]
    return source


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


def _periodic_grid(points: Points, cells: int, box: float) -> Grid:
    positions = points.positions
    centred = positions.min() < -positive_number(box, "--box") / 4
    space = Grid((cells,) * 3, box, -box / 2 if centred else 0.0)
    assume(
        points.note,
        f"The box is periodic and evenly complete, from {space.origin[0]:g} on each axis. It has "
        f"{cells}³ cells of {box / cells:.3g} Mpc/h, and {len(positions):,} galaxies.",
    )
    return space


@application
def galaxies(
    catalogue: FileName | tuple[ArrayLike, ...] | ArrayLike,
    *,
    columns: str | None = None,
    frame: Frame | None = None,
    radians: bool | None = None,
    hours: bool = False,
    table: str | None = None,
    where: str | Sequence[str] | None = None,
    completeness: Source | None = None,
    completeness_column: str | int | None = None,
    completeness_frame: Frame | None = None,
    ordering: Ordering | None = None,
    selection: Any = None,
    selection_columns: str | None = None,
    min_distance: float | None = None,
    max_distance: float | None = None,
    cells: int = 128,
    box: float | None = None,
    omega_m: float = OMEGA_M,
    power: FileName | Power | None = None,
    power_column: str | int | None = None,
    power_unit: LengthUnit | None = None,
    hubble: float = HUBBLE,
    periodic: bool = False,
    method: Method = "wiener",
    bias: float = 1.0,
    steps: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    bins: str | ArrayLike | None = None,
    thin: int | None = None,
    gridding: Gridding = "nearest",
    noise_model: Noise = "expected",
    samples: int = SAMPLES,
    keep_samples: bool = False,
    tol: float = TOL,
    max_iterations: int = MAX_ITERATIONS,
    seed: Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    path: FileName | None = None,
    executor: Executor | None = None,
) -> Reconstruction:
    """Reconstruct the density contrast δ from a survey, as ``fieldwright galaxies`` does.

    Parameters
    ----------
    catalogue
        A file, or a tuple (ra, dec, z) or (ra, dec, z, weights). With ``periodic``, a file, a
        tuple (x, y, z) or (x, y, z, weights), or an array of shape (n, 3).
    columns, table, where
        In a file: its columns, as in ``"lon=2,lat=3,z=4"``; one of several tables; and conditions
        on the rows to keep, as in ``"K<=11.5"``.
    frame, radians, hours
        Of the angles, if they do not tell: by default equatorial, and in degrees.
    completeness, completeness_frame, ordering
        A HEALPix map, as a file or an array, which by default is estimated; its frame, by default
        its header's or else equatorial; and its order if it gives none, for an array ``"ring"``.
    completeness_column, selection_columns
        In their files, if the names do not tell: the map, and roles as in ``"z=1,dndz=3"``.
    selection
        The number density against distance: a file, or as for `surveys.bin_galaxies`. By default
        it is fitted, and its error goes into ``std`` and the draws.
    min_distance, max_distance
        In Mpc/h. These, ``box`` and the catalogue's arrays may be astropy quantities.
    cells, box
        The cells along the longest side of the box, and the side of a cube in Mpc/h.
    omega_m, hubble
        Of flat ΛCDM. The second is h, for tables in Mpc and for the default spectrum.
    power, power_unit
        A file, and the unit of its lengths if its header gives none; or a `Spectrum` or function
        of k in h/Mpc. By default Eisenstein and Hu's.
    power_column
        Of P in that file: a name, or a number from 1.
    periodic
        The catalogue has x, y and z in a periodic ``box``.
    method
        ``"wiener"``; ``"lognormal"``, which samples if ``steps`` are given; or ``"gibbs"``.
    bias
        Linear: δ of the galaxies over δ of matter.
    steps, warmup, chains, bins, thin, executor
        Of a sampler, as for `gibbs_sample`, whose ``steps`` are 500 by default.
    path
        Where to save the result. ``"gibbs"`` keeps checkpoints beside it, and resumes from them.
    gridding, noise_model
        For ``"gibbs"``: how galaxies are put in cells, and the variance of a count.
    samples, keep_samples, tol, max_iterations, seed, threads
        As for `wiener_filter`.
    progress
        True prints what is assumed, and shows progress. A function is called with the latter.

    Returns
    -------
    Reconstruction
        ``report.settings`` has what was assumed, and how many galaxies were used and dropped.
    """
    require_choice(frame, Frame, "--frame")
    require_choice(completeness_frame, Frame, "--completeness-frame")
    require_choice(ordering, Ordering, "--ordering")
    require_choice(power_unit, LengthUnit, "--power-unit")
    conditions = [where] if isinstance(where, str) else list(where or ())
    choice = Choice(
        method,
        bias,
        sampling.Sampling(steps, warmup, chains, bins, thin, path, executor),
        gridding,
        noise_model,
    )
    solving = Solving(samples, keep_samples, tol, max_iterations, seed, threads, progress)
    unit = _angle_unit(radians, hours)
    hubble = float(quantities.pure_numbers(hubble, "--hubble"))
    if not 0.2 < hubble < 2:
        raise ValueError(f"--hubble is H₀ over 100 km/s/Mpc, as in 0.674, not {hubble:g}.")
    if power_unit is not None and power is None:
        raise ValueError("--power-unit needs --power.")
    if power_column is not None and power is None:
        raise ValueError("--power-column needs --power.")
    if completeness is None and completeness_column is not None:
        raise ValueError("--completeness-column needs --completeness.")
    if selection is None and selection_columns is not None:
        raise ValueError("--selection-columns needs --selection.")
    box = _length(box, "--box", hubble)
    ends = (
        _length(min_distance, "--min-distance", hubble),
        _length(max_distance, "--max-distance", hubble),
    )
    if box is not None:  # a cube's size is known before any file is read
        choice.require_room(whole_number(cells, "--cells", 2) ** 3, solving, f"{cells}³ cells")
    prior, prior_note = (
        _usual_prior(omega_m, hubble)
        if power is None
        else load_power(power, hubble, power_unit, power_column)
    )
    survey: Survey | None = None
    dropped: dict[str, int] = {}
    if periodic:
        of_sky = (frame, unit, completeness, selection, min_distance, max_distance)
        if any(option is not None for option in of_sky):
            raise ValueError("--periodic takes no angles, completeness, selection or distances.")
        if box is None:
            raise ValueError("--periodic needs --box, the side of the box in Mpc/h.")
        points = load_positions(catalogue, table, columns, conditions, hubble)
        choice.require_takes(points.weights)
        space, used = _periodic_grid(points, cells, box), len(points.positions)
        observed = grid_points(space, points.positions, weights=points.weights, gridding=gridding)
    else:
        rows = load_catalogue(catalogue, table, columns, frame, unit, conditions)
        choice.require_takes(rows.weights)
        assume(rows.note)
        window: dict[str, Any] = {}
        if completeness is not None:
            window["completeness"], window["completeness_frame"] = load_completeness(
                completeness, completeness_column, completeness_frame, ordering
            )
        survey = bin_galaxies(
            rows.ra,
            rows.dec,
            rows.redshift,
            weights=rows.weights,
            selection=_selection(selection, selection_columns, omega_m, hubble),
            distance_range=ends,
            cells=cells,
            box=box,
            gridding=gridding,
            omega_m=omega_m,
            power=prior if callable(prior) else None,
            threads=threads,
            _require_room=lambda grid: choice.require_room(
                grid.size, solving, f"{' × '.join(map(str, grid.shape))} cells"
            ),
            **window,
        )
        dropped = {"not chosen by --where": rows.filtered_out} if where else {}
        dropped |= survey.dropped
        assume(*_describe(survey, dropped))
        space, observed, used = survey.space, survey.observed, survey.galaxies
    assume(prior_note)
    result = reconstruct(choice, space, observed, prior, solving)
    result = checked(result, _remedies(periodic=periodic), lambda each: each.reshape(space.shape))
    if survey is not None and selection is None and result.std is not None and callable(prior):
        result = survey.with_selection_error(
            result, prior, bias=bias, overwrite=True, threads=threads
        )
        assume("The uncertainty includes that of the fitted selection and the mean density.")
    if survey is not None and survey.misfit:
        result.report.settings["window_misfit"] = survey.misfit
        result = amended(result, misfit="selection", cause=survey.misfit)
    axes = tuple(Axis(name, "Mpc/h") for name in "xyz")
    metadata = Metadata(name="δ", frame="" if periodic else "equatorial", axes=axes)
    result = dataclasses.replace(result, metadata=metadata)
    scene = survey_scene(title_of(catalogue, "A catalogue"), observed, prior)
    result.report.settings.update(galaxies=used, dropped=dropped)
    return Analysis.of(result, scene)

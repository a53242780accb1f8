"""`fieldwright.applications.galaxies`"""

import dataclasses
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.applications import sampling
from fieldwright.applications.catalogues import LineOfSight, Method
from fieldwright.applications.catalogues.epoch import Epoch, PriorChoice, choose_cosmology
from fieldwright.applications.catalogues.inputs import length, numbers_in
from fieldwright.applications.catalogues.methods import Choice, reconstruct
from fieldwright.applications.catalogues.motions import GalaxyAnalysis, Motions
from fieldwright.applications.catalogues.observations import observe_box, observe_sky
from fieldwright.applications.catalogues.samples import Sources, file_names, listed_catalogues
from fieldwright.applications.defaults import MAX_ITERATIONS, SAMPLES, TOL
from fieldwright.applications.messages import application, assume
from fieldwright.applications.scene import Scene
from fieldwright.applications.solving import Solving
from fieldwright.applications.sources import (
    FileName,
    Source,
    require_choice,
    title_of,
)
from fieldwright.applications.verdicts import amended, checked
from fieldwright.methods.sampling import Noise
from fieldwright.model.gridding import Gridding
from fieldwright.model.inputs import Floats, Seed, whole_number
from fieldwright.model.observations import Observation, Poisson
from fieldwright.model.spaces import Grid, team_of_comm
from fieldwright.model.spectra import Power
from fieldwright.model.team import Team, require_same_arguments
from fieldwright.readers.maps import Ordering
from fieldwright.readers.sky_angles import AngleUnit
from fieldwright.readers.spectra import LengthUnit
from fieldwright.results.metadata import Axis, Metadata
from fieldwright.run.progress import Progress
from fieldwright.surveys.binning import with_selection_errors
from fieldwright.surveys.cosmology import HUBBLE, OMEGA_M, Cosmology, checked_redshift
from fieldwright.surveys.footprint import Frame
from fieldwright.surveys.luminosity import Correction
from fieldwright.surveys.measures import inverse_weighting
from fieldwright.surveys.rest_frames import RestFrame

_BY_ROW = ("catalogue", "randoms", "magnitudes", "magnitude_limit")
_SPECTRUM = "Check --bias, --power and --power-unit"


def _remedies(*, periodic: bool, randoms: bool) -> dict[str, str]:
    selection = (
        "Check --box, and that the catalogue fills it evenly."
        if periodic
        else "Check that --randoms has the galaxies' own cuts and weights, or narrow both with "
        "--min-distance and --max-distance."
        if randoms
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


def survey_scene(title: str, observed: Sequence[Observation], prior: Power) -> Scene:
    counts = [each for each in observed if isinstance(each, Poisson)]
    data = observed[0]._values
    if counts:
        data = inverse_weighting(counts, unseen=np.nan)
    elif len(observed) > 1:
        weights = np.array([np.where(each._seen(), 1 / each._scales, 0) for each in observed])
        total = np.nansum(weights * [each._values for each in observed], axis=0)
        data = total / np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
    return Scene(title, data, prior, quantity="δ", length_unit="Mpc/h", data_like_field=True)


def _combined(residuals: Floats) -> Floats:
    """Of several tracers, with the noise of one."""
    seen = np.isfinite(residuals).sum(axis=0)
    return np.asarray(np.nansum(residuals, axis=0) / np.sqrt(np.where(seen, seen, np.nan)))


def _angle_unit(radians: bool | None, hours: bool) -> AngleUnit | None:
    if hours and radians is not None:
        raise ValueError("Pass only one of --hours, --radians and --degrees.")
    return "hours" if hours else None if radians is None else "radians" if radians else "degrees"


def _biases(bias: Any) -> list[float]:
    if not isinstance(bias, str):
        return list(bias) if isinstance(bias, list | tuple) or np.ndim(bias) else [bias]
    if (values := numbers_in(bias)) is None:
        raise ValueError(f"--bias is a number, or several as in 1.2,2; not {bias!r}.")
    return list(values.tolist())


def _require_same_call(team: Team, arguments: dict[str, Any]) -> None:
    """The ranks differ only in their shares of the rows."""
    if team.is_distributed:
        given = {name: arguments[name] for name in _BY_ROW if arguments[name] is not None}
        files = {name: file_names(value) or "arrays" for name, value in given.items()}
        require_same_arguments(team, arguments | files)


@application
def galaxies(
    catalogue: FileName | tuple[ArrayLike, ...] | ArrayLike | Sequence[Any],
    *,
    columns: str | None = None,
    frame: Frame | None = None,
    radians: bool | None = None,
    hours: bool = False,
    table: str | None = None,
    where: str | Sequence[str] | None = None,
    randoms: Any = None,
    random_columns: str | None = None,
    completeness: Source | Sequence[Source] | None = None,
    completeness_column: str | int | None = None,
    completeness_frame: Frame | None = None,
    ordering: Ordering | None = None,
    selection: Any = None,
    selection_columns: str | None = None,
    magnitudes: str | ArrayLike | None = None,
    magnitude_limit: Source | None = None,
    k_correction: Correction | None = None,
    luminosity_bins: str | ArrayLike | None = None,
    min_distance: float | None = None,
    max_distance: float | None = None,
    cells: int = 128,
    box: float | None = None,
    omega_m: float = OMEGA_M,
    power: FileName | Power | None = None,
    power_column: str | int | None = None,
    power_unit: LengthUnit | None = None,
    hubble: float = HUBBLE,
    cosmology: Cosmology = None,
    redshift: float | None = None,
    growth: bool | None = None,
    redshift_frame: RestFrame | None = None,
    rest_frame: RestFrame | None = None,
    rsd: bool = False,
    beta: float | None = None,
    dispersion: float | None = None,
    sample_beta: bool = False,
    line_of_sight: LineOfSight | None = None,
    velocities: bool = False,
    periodic: bool = False,
    method: Method = "wiener",
    bias: float | str | Sequence[float] = 1.0,
    sample_bias: bool = False,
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
    comm: Any = None,
) -> GalaxyAnalysis:
    """Reconstruct the density contrast δ from a survey, as ``fieldwright galaxies`` does.

    Parameters
    ----------
    catalogue
        A file, or a tuple (ra, dec, z) or (ra, dec, z, weights). With ``periodic``, a file, a
        tuple (x, y, z) or (x, y, z, weights), or an array of shape (n, 3). Or a list of several
        catalogues, which observe one field.
    columns, table, where
        In a file: its columns, as in ``"lon=2,lat=3,z=4"``; one of several tables; and conditions
        on the rows to keep, as in ``"K<=11.5"``.
    frame, radians, hours
        The coordinate frame of the angles, and whether they are in radians or the longitude is in
        hours, if the file does not tell. By default they are equatorial, and in degrees.
    randoms, random_columns
        Files or tuples like the catalogue's, which give the expected counts; for several
        catalogues, a list with those of each. And their columns, if unlike the galaxies'.
    completeness, completeness_frame, ordering
        A HEALPix map, as a file or an array, which by default is estimated; its frame, by default
        its header's or else equatorial; and its order if it gives none, for an array ``"ring"``.
        A list has a map for each ``magnitude_limit``, or else for each catalogue.
    completeness_column, selection_columns
        In their files, if the names do not tell: the map, and roles as in ``"z=1,dndz=3"``.
    selection
        The number density against distance: a file, or as for `surveys.bin_galaxies`. By default
        it is fitted, and its error goes into ``std`` and the draws. A list has one for each
        catalogue.
    magnitudes, magnitude_limit, k_correction, luminosity_bins
        As for `surveys.bin_galaxies`. The first two may name a column, and the limit a map's file.
    min_distance, max_distance
        The range of comoving distances to use, in Mpc/h. These, ``box`` and the catalogue's arrays
        may be astropy quantities.
    cells, box
        The cells along the longest side of the box, and the side of a cube in Mpc/h.
    omega_m, hubble
        Ωm and h of flat ΛCDM. h serves for tables in Mpc and for the default spectrum.
    power, power_unit
        A file, and the unit of its lengths if its header gives none; or a `Spectrum` or function
        of k in h/Mpc. By default Eisenstein and Hu's; ``"nonlinear"`` is CAMB's.
    power_column
        The column of P in that file: a name, or a number from 1.
    cosmology
        Any of astropy's, its name or its ECSV file, in the place of ``omega_m`` and ``hubble``.
    redshift, growth
        The redshift to which the result and ``power`` refer; and whether to model the growth of
        structure along the line of sight. By default growth is modelled if the survey passes 600
        Mpc/h, and the redshift is then the galaxies' mean.
    redshift_frame, rest_frame
        The rest frame of the catalogue's redshifts, if their column does not tell, and the frame to
        work in: ``"heliocentric"``, ``"local-group"`` or ``"cmb"``. With ``rsd`` or ``velocities``
        the second is by default the CMB's.
    rsd, beta, dispersion, sample_beta
        Model redshift space, so that δ is in real space. β is that of the first tracer, by default
        the growth rate over its bias; ``"gibbs"`` can sample it. The dispersion is 300 km/s.
    line_of_sight
        In a periodic box: ``"x"``, ``"y"``, by default ``"z"``, or ``"radial"`` from (0, 0, 0).
    velocities
        The result gets ``velocity``, as from `surveys.velocity`.
    periodic
        The catalogue has x, y and z in a periodic ``box``.
    method
        ``"wiener"``; ``"lognormal"``, which samples if ``steps`` are given; ``"gibbs"``; or
        ``"joint"``, which samples a lognormal field with its spectrum.
    bias, sample_bias
        The linear bias, which is δ of the galaxies over δ of matter: one, or one for each catalogue
        or tracer. With ``sample_bias``, all but the first are sampled.
    steps, warmup, chains, bins, thin, executor
        For the samplers, as for `gibbs_sample` or `joint_sample`. For ``"gibbs"``, ``steps`` is 500
        by default.
    path
        Where to save the result. ``"gibbs"`` and ``"joint"`` resume from checkpoints beside it.
    gridding, noise_model
        For ``"gibbs"``: how galaxies are put in cells, and the variance of a count.
    samples, keep_samples, tol, max_iterations, seed, threads
        As for `wiener_filter`.
    progress
        True prints what is assumed, and shows progress. A function is called with the latter.
    comm
        An mpi4py communicator, over whose ranks the grid is distributed. All make the same call,
        and each gets its slab of the result. Of a file, each rank reads a share. Of arrays of
        galaxies or randoms, each rank passes only its own share, which may be any of the rows.

    Returns
    -------
    Reconstruction
        ``report.settings`` has what was assumed, and how many galaxies were used and dropped.

    Examples
    --------
    Galaxies without clustering, and so a spectrum with little power:

    >>> ra, sine, volume = np.random.default_rng(1).random((3, 2000))
    >>> catalogue = 360 * ra, np.degrees(np.arcsin(2 * sine - 1)), 0.05 * np.cbrt(volume)
    >>> result = fw.applications.galaxies(catalogue, cells=12, power=lambda k: 10 + 0 * k, seed=1)
    >>> result.field.shape, result.fit.ok
    ((12, 12, 12), True)
    """
    team = team_of_comm(comm)
    _require_same_call(team, locals())
    require_choice(power_unit, LengthUnit, "--power-unit")
    motions = Motions(
        rsd=rsd,
        beta=beta,
        dispersion=dispersion,
        sample_beta=sample_beta,
        line_of_sight=line_of_sight,
        velocities=velocities,
        redshift_frame=redshift_frame,
        rest_frame=rest_frame,
        periodic=periodic,
    )
    if team.is_distributed:
        motions.require_distributable()
    choice = Choice(
        method,
        _biases(bias),
        sample_bias,
        sample_beta or (sample_bias and rsd),  # β follows the bias
        sampling.Sampling(steps, warmup, chains, bins, thin, path, executor),
        gridding,
        noise_model,
    )
    solving = Solving(
        samples, keep_samples or velocities, tol, max_iterations, seed, threads, progress
    )
    unit = _angle_unit(radians, hours)
    cosmology, hubble = choose_cosmology(cosmology, omega_m, hubble)
    sources = Sources(
        catalogues=listed_catalogues(catalogue),
        conditions=[where] if isinstance(where, str) else list(where or ()),
        columns=columns,
        table=table,
        frame=frame,
        unit=unit,
        randoms=randoms,
        random_columns=random_columns,
        completeness=completeness,
        completeness_column=completeness_column,
        completeness_frame=completeness_frame,
        ordering=ordering,
        selection=selection,
        selection_columns=selection_columns,
        magnitudes=magnitudes,
        magnitude_limit=magnitude_limit,
        k_correction=k_correction,
        luminosity_bins=luminosity_bins,
        min_distance=min_distance,
        max_distance=max_distance,
        cosmology=cosmology,
        hubble=hubble,
        motions=motions,
        team=team,
    )
    redshift = None if redshift is None else checked_redshift(redshift, "--redshift")
    box = length(box, "--box", hubble)
    if box is not None:  # a cube's size is known before any file is read
        planes = len(range(whole_number(cells, "--cells", 2))[team.share(cells)])
        choice.require_room(planes * cells**2, solving, f"{cells}³ cells")
    priors = PriorChoice(power, power_unit, power_column, cosmology, hubble)

    def require_room(grid: Grid, tracers: int) -> None:
        choice.require_room(
            grid._local_size, solving, f"{' × '.join(map(str, grid.shape))} cells", tracers
        )

    if periodic:
        observed = observe_box(sources, choice.biases, cells, box, gridding)
    else:
        observed = observe_sky(
            sources, choice.biases, cells, box, gridding, priors.first, threads, require_room
        )
    epoch = Epoch.of(observed.surveys, cosmology, redshift, growth)
    prior = priors.at(epoch, observed.space)
    distorted = motions.observations(
        observed.observations, observed.space, observed.surveys, observed.biases, epoch
    )
    result = reconstruct(
        choice, dataclasses.replace(observed, observations=distorted), prior, solving
    )
    motions.record(result, epoch, observed.biases)
    count = len(observed.observations)
    shape = (count, *observed.space._local_shape)[count == 1 :]
    remedies = _remedies(periodic=periodic, randoms=randoms is not None)
    result = checked(result, remedies, lambda residuals: residuals.reshape(shape))
    if callable(prior):
        biases = result.report.settings.get("sampled_bias", observed.biases)
        result = with_selection_errors(
            observed.surveys, result, prior, biases, threads, overwrite=True
        )
    if "selection_modes" in result.report.settings:
        assume("The uncertainty includes that of the fitted selection and the mean density.")
    if observed.misfit:
        result.report.settings["window_misfit"] = observed.misfit
        result = amended(result, misfit="selection", cause=observed.misfit)
    axes = tuple(Axis(name, "Mpc/h") for name in "xyz")
    metadata = Metadata(name="δ", frame="" if periodic else "equatorial", axes=axes)
    result = dataclasses.replace(result, metadata=metadata)
    title = " and ".join(
        dict.fromkeys(title_of(each, "A catalogue") for each in sources.catalogues)
    )
    scene = survey_scene(title, observed.observations, prior)
    if count > 1 and result.fit is not None:
        scene = dataclasses.replace(scene, residuals=_combined(result.fit.residuals))
    result.report.settings.update(galaxies=observed.used, dropped=observed.dropped)
    flow = motions.flow(result, prior, threads)
    if velocities and not (keep_samples or thin):
        result = dataclasses.replace(result, samples=None)
    return GalaxyAnalysis.of(result, scene, velocity=flow)

"""Counts galaxies in cells, and finds how many each cell would hold in a uniform universe."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.model import inputs
from fieldwright.model.gridding import Gridding, require_gridding
from fieldwright.model.inputs import Floats
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Gaussian, Poisson
from fieldwright.model.spaces import Grid
from fieldwright.model.team import require_same_arguments, team_of
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.blas import serial_blas
from fieldwright.surveys import footprint as sky
from fieldwright.surveys.box import Cone, choose_grid
from fieldwright.surveys.clustering import MatterPower
from fieldwright.surveys.cosmology import OMEGA_M, Cosmology, describe, either
from fieldwright.surveys.counting import Expectation, count_tracers
from fieldwright.surveys.gridding import half_cells
from fieldwright.surveys.luminosity import Correction, LuminosityFunction
from fieldwright.surveys.magnitude_window import from_magnitudes
from fieldwright.surveys.random_window import from_randoms
from fieldwright.surveys.sample import Sample, make_sample
from fieldwright.surveys.selection import Selection
from fieldwright.surveys.selection_error import Errors, FitErrors, add_selection_error
from fieldwright.surveys.tracer import Tracer
from fieldwright.surveys.window import Window, fitted_window, given_window

# What the leanest method takes, so that a grid that none could use is refused before it is filled.
FLOATS_PER_CELL = 9.5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Survey:
    """A catalogue of galaxies on a grid, as `bin_galaxies` returns it.

    Attributes
    ----------
    space
        The grid: the observer is at the coordinate origin, axes are equatorial, lengths in Mpc/h.
    counts, expected
        The galaxies in each cell, and their mean number if δ were zero. The sums are equal,
        unless the gridding has left out the survey's edge. With weights, both are sums of weights
        over the local ⟨w²⟩ / ⟨w⟩, which gives them the noise of counts.
    galaxies
        The number of galaxies that are used.
    distance_range
        The nearest and the farthest distance that is used.
    dropped
        How many galaxies were left out, for each reason that applied.
    assumptions
        What was chosen, estimated or fitted, in words.
    misfit
        Why the expected counts do not describe the galaxies, and the remedy; empty if they do.
    tracers
        One for each of the ``luminosity_bins``, faintest first; or one for the whole catalogue.
        Each has ``observed``, ``counts``, ``expected``, ``galaxies``, ``magnitude_range``, and its
        mean L / L* as ``luminosity``.
    luminosity_function
        With magnitudes: a function of M − 5 log h, which has ``m_star``, ``alpha`` and ``k_slope``,
        each also with ``_error``.

    Examples
    --------
    >>> ra, sine, volume = np.random.default_rng(1).random((3, 2000))
    >>> dec, z = np.degrees(np.arcsin(2 * sine - 1)), 0.05 * np.cbrt(volume)
    >>> survey = fw.surveys.bin_galaxies(360 * ra, dec, z, completeness=np.ones(12), cells=12)
    >>> result = fw.wiener_filter(survey.space, survey.observed, fw.surveys.eisenstein_hu())
    >>> result.field.shape == survey.counts.shape
    True
    """

    space: Grid
    counts: Floats
    expected: Floats
    galaxies: int
    distance_range: tuple[float, float]
    dropped: dict[str, int]
    assumptions: tuple[str, ...]
    misfit: str = ""
    tracers: tuple[Tracer, ...] = ()
    luminosity_function: LuminosityFunction | None = None
    _errors: Errors | None = None

    @property
    def _window(self) -> Window | None:
        """If it was fitted to the counts."""
        return self._errors.window if isinstance(self._errors, FitErrors) else None

    @property
    def observed(self) -> Poisson | Gaussian | list[Poisson | Gaussian]:
        """The survey as the methods take it: counts, or δ for a gridding other than nearest.

        It knows the noise of weights and of randoms. With several tracers it is a list.
        """
        if len(self.tracers) > 1:
            return [each.observed for each in self.tracers]
        whole = Tracer(counts=self.counts, expected=self.expected, galaxies=self.galaxies)
        own = self.tracers[0] if self.tracers else whole
        return replace(own, counts=self.counts, expected=self.expected).observed

    def with_selection_error(
        self,
        result: Reconstruction,
        power: MatterPower,
        *,
        bias: float | Sequence[float] = 1.0,
        overwrite: bool = False,
        threads: int | None = None,
    ) -> Reconstruction:
        """The result, with the error of a fitted selection in its ``std`` and its draws.

        Parameters
        ----------
        result
            The result of any method on `observed`. It is returned as it is if it has no ``std``, or
            if the selection was given or came from randoms.
        power, bias
            The spectrum of the result's field, and the galaxies' linear bias against that field:
            one, or one for each tracer.
        overwrite
            Change the draws of ``result`` in place, which saves their memory.
        threads
            By default, all that the process may use.
        """
        if result.space != self.space:
            raise ValueError(f"The result is on {result.space}, and the survey on {self.space}.")
        values = np.ravel(bias).tolist()
        biases = [inputs.positive_number(each, "bias") for each in values]
        biases *= len(self.tracers) if len(biases) == 1 else 1
        if self.tracers and len(biases) != len(self.tracers):
            raise ValueError(f"bias has {len(biases)} entries for {len(self.tracers)} tracer(s).")
        return with_selection_errors([self], result, power, biases, threads, overwrite=overwrite)

    def __repr__(self) -> str:
        kept, dropped = self.galaxies, sum(self.dropped.values())
        return f"<Survey of {kept:,} galaxies ({dropped:,} dropped) on {self.space}>"


def with_selection_errors(
    surveys: Sequence[Survey],
    result: Reconstruction,
    power: MatterPower,
    biases: Sequence[float],
    threads: int | None,
    *,
    overwrite: bool,
) -> Reconstruction:
    """For a result from all these surveys' tracers, each of which has a bias."""
    if result.std is None or all(survey._errors is None for survey in surveys):
        return result
    parts = [(survey._errors, [each.expected for each in survey.tracers]) for survey in surveys]
    with result.space._team.together("with_selection_error"), serial_blas():
        return add_selection_error(result, parts, power, biases, threads, overwrite=overwrite)


def _expectation(
    sample: Sample, grid: Grid, ends: tuple[float, float], power: MatterPower | None, threads: int
) -> Expectation:
    galaxies, footprint, found = sample.galaxies, sample.footprint, None
    notes: tuple[str, ...] = ()
    misfit = ""
    if sample.randoms is not None:
        randoms = from_randoms(sample.randoms, galaxies, grid, sample.cosmology, power)
        footprint, found = randoms.footprint, randoms.expectation
        notes, misfit = randoms.notes, randoms.misfit
        if found is not None and sample.selection is not None:
            raise ValueError("Randoms with redshifts give the selection. Leave out one of the two.")
    assert footprint is not None
    if sample.limits is not None:
        found = from_magnitudes(sample, footprint, found, grid, ends, power, threads)
    elif found is None:
        rows = galaxies.directions, galaxies.distances, galaxies.weights, ends, power, grid._team
        if sample.selection is None:
            model = fitted_window(footprint, *rows)
        else:
            model = given_window(sample.selection, footprint, *rows)
        selected = model.selects(galaxies.directions, galaxies.distances)
        galaxies.keep(selected, "zero radial selection")
        window = model.average(grid, galaxies.directions, galaxies.cells(grid), threads)
        errors = FitErrors(model) if model.fits else None
        found = Expectation([window], model.notes, model.misfit, errors)
    found.notes = (*sample.notes, *notes, *found.notes)
    found.misfit = footprint.flaw or misfit or found.misfit
    return found


def bin_sample(
    sample: Sample, space: Grid, gridding: Gridding, power: MatterPower | None, threads: int | None
) -> Survey:
    galaxies, nearest = sample.galaxies, sample.cone.nearest
    grid = space if gridding == "nearest" else half_cells(space)
    arrays = (3 if grid is space else 6) + (0 if galaxies.weights is None else 9)
    arrays += 4 * (sample.randoms is not None)
    arrays += 0 if sample.limits is None else 1 + 2 * sample.limits.tracers
    require_memory(
        max(arrays * grid._local_size, FLOATS_PER_CELL * space._local_size), f"A survey on {space}"
    )
    farthest = sample.cone.reach(sample.farthest, np.array(grid.box), np.array(grid.origin))
    galaxies.keep(galaxies.distances > nearest, f"nearer than {nearest:.4g} Mpc/h")
    why = ", where the padded box ends" if farthest < sample.farthest else ""
    galaxies.keep(galaxies.distances < farthest, f"beyond {farthest:.4g} Mpc/h{why}")
    threads = space._team.threads(threads)
    with serial_blas():
        expectation = _expectation(sample, grid, (nearest, farthest), power, threads)
    tracers, notes = count_tracers(galaxies, expectation, space, gridding)
    first, *others = tracers
    return Survey(
        _errors=expectation.errors,
        misfit=expectation.misfit,
        space=space,
        counts=sum((each.counts for each in others), first.counts),
        expected=sum((each.expected for each in others), first.expected),
        galaxies=galaxies.count,
        distance_range=(nearest, farthest),
        dropped=galaxies.dropped,
        tracers=tracers,
        luminosity_function=expectation.luminosity_function,
        assumptions=(
            f"Distances are comoving, for {describe(sample.cosmology)}, and run from "
            f"{nearest:.4g} to {farthest:.4g} Mpc/h.",
            *expectation.notes,
            *notes,
            "The survey's own mean density is taken as the cosmic mean.",
        ),
    )


def common_grid(
    samples: Sequence[Sample], cells: int | None, box: float | None, space: Grid | None = None
) -> Grid:
    """Around all the samples."""
    cone = Cone.around([sample.cone for sample in samples])
    grid = choose_grid(cone, max(sample.farthest for sample in samples), cells, box, space)
    return space or Grid(grid.shape, grid.box, grid.origin, samples[0].galaxies.team.comm)


def bin_galaxies(
    ra: ArrayLike,
    dec: ArrayLike,
    redshift: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    randoms: Any = None,
    completeness: ArrayLike | Sequence[ArrayLike] | None = None,
    completeness_frame: sky.Frame = "equatorial",
    selection: Selection | None = None,
    magnitudes: ArrayLike | None = None,
    magnitude_limit: ArrayLike | None = None,
    k_correction: Correction | None = None,
    luminosity_bins: int | ArrayLike | None = None,
    distance_range: tuple[float | None, float | None] | None = None,
    cells: int | None = None,
    box: float | None = None,
    space: Grid | None = None,
    gridding: Gridding = "nearest",
    omega_m: float = OMEGA_M,
    cosmology: Cosmology = None,
    power: MatterPower | None = None,
    threads: int | None = None,
) -> Survey:
    """Turn a catalogue of galaxies into counts and expected counts on a grid.

    The box has a margin, so that opposite ends of the survey do not meet in the periodic grid.

    Parameters
    ----------
    ra, dec
        Right ascension and declination, in degrees unless they carry astropy units.
    redshift
        It is turned into a comoving distance; peculiar velocities are not removed. With the unit of
        a velocity it is taken as cz.
    weights
        How many galaxies each stands for, up to a factor. The weighted galaxies are then taken to
        follow the completeness and the selection, or the randoms.
    randoms
        Points that trace the window without clustering: ``(ra, dec, z)`` or ``(ra, dec, z,
        weights)``; or a list or an iterator of such pieces, which are taken one at a time. They
        replace the completeness and the selection. Where ``z`` is None, only the completeness.
    completeness
        A HEALPix map in RING order. Without one, the footprint is estimated from the galaxies.
        With magnitudes it may be a list of maps, one for each ``magnitude_limit``.
    completeness_frame
        The coordinates of the completeness maps, and of a map of the magnitude limit:
        ``"equatorial"``, ``"galactic"``, ``"ecliptic"``, ``"supergalactic"`` or ``"b1950"``.
    selection
        The density of observed galaxies against distance in Mpc/h, up to a factor: a function, or
        a table ``(distances, values)``. By default a smooth curve is fitted, or one for each
        region if the depth varies over the sky; see `Survey.with_selection_error`.
    magnitudes
        The apparent magnitudes in which the survey was cut. The luminosity function is fitted to
        them, and gives the selection.
    magnitude_limit
        A number, by default the faintest magnitude; a HEALPix map in RING order; one for each
        galaxy; or, for several completeness maps, the faint end of each one's magnitudes.
    k_correction
        K(z) in M = m − μ − K, with any evolution: a function, or the number K / z. By default that
        number is fitted, if the magnitudes call for one.
    luminosity_bins
        Splits the galaxies into `Survey.tracers`: so many of equal size, or at these values of
        M − 5 log h.
    distance_range
        The nearest and the farthest distance to use, in Mpc/h; either may be None. By default only
        outliers, at most 1% at each end, are left out. The range is cut short where a given ``box``
        or ``space`` ends.
    cells
        The number of cells along the longest side of the box; 128 by default. Cells are cubes.
    box
        The side of a cube in Mpc/h, centred on the survey. By default the box is just large enough.
    space
        A grid to use instead of ``cells`` and ``box``, such as that of another catalogue. If it is
        distributed, each rank gives any share of the galaxies and of the randoms, and the whole of
        all else. It gets its slabs of the counts.
    gridding
        ``"nearest"`` cell, ``"cic"`` or ``"supersampled"``. The last two alias less, and start from
        cells of half the size. `gibbs_sample` corrects for each.
    omega_m, cosmology
        For distances: the matter density of flat ΛCDM, or any of astropy's cosmologies or names.
    power
        The prior spectrum, by which clustering is told from selection; `eisenstein_hu` by default.
        It is scaled to the clustering that the galaxies show.
    threads
        By default, all that the process may use.

    Returns
    -------
    Survey
        Its ``space`` and ``observed`` are the first two arguments of every method.

    Examples
    --------
    >>> ra, sine, volume = np.random.default_rng(1).random((3, 2000))
    >>> dec, z = np.degrees(np.arcsin(2 * sine - 1)), 0.05 * np.cbrt(volume)
    >>> survey = fw.surveys.bin_galaxies(360 * ra, dec, z, completeness=np.ones(12), cells=12)
    >>> survey.space.shape
    (12, 12, 12)
    """
    with (team := team_of(space)).together("bin_galaxies"):
        settings = {
            "distance_range": distance_range,
            "completeness_frame": completeness_frame,
            "gridding": gridding,
            "k_correction": k_correction,
            "luminosity_bins": luminosity_bins,
            "omega_m": omega_m,
            "cosmology": cosmology,
        }
        require_same_arguments(team, settings)
        require_gridding(gridding)
        sample = make_sample(
            ra,
            dec,
            redshift,
            weights=weights,
            randoms=randoms,
            completeness=completeness,
            completeness_frame=completeness_frame,
            selection=selection,
            magnitudes=magnitudes,
            magnitude_limit=magnitude_limit,
            k_correction=k_correction,
            luminosity_bins=luminosity_bins,
            distance_range=distance_range,
            cosmology=either(cosmology, omega_m),
            team=team,
        )
        return bin_sample(
            sample, common_grid([sample], cells, box, space), gridding, power, threads
        )

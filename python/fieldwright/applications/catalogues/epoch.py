"""The cosmology of `galaxies`, the redshift of its result, and its prior at that redshift."""

import dataclasses
from typing import Any

import numpy as np

from fieldwright.applications.catalogues.inputs import load_power
from fieldwright.applications.messages import assume
from fieldwright.applications.sources import file_of
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Power
from fieldwright.readers.spectra import LengthUnit
from fieldwright.surveys import cosmology as background
from fieldwright.surveys import quantities
from fieldwright.surveys.binning import Survey
from fieldwright.surveys.cosmology import HUBBLE, OMEGA_M, Cosmology
from fieldwright.surveys.nonlinear_power import halofit, require_camb

# In Mpc/h. This is z = 0.21, where the growth factor is a tenth below today's.
_DEEP = 600.0
# In Mpc/h. At the Nyquist frequency of such cells, today's power is over twice the linear one.
_NONLINEAR_CELL = 6.0
_SAMPLED_CELLS = 48  # along an axis, for the mean redshift


def choose_cosmology(
    cosmology: Cosmology, omega_m: float, hubble: float
) -> tuple[Cosmology, float]:
    """As `surveys` takes it, and h."""
    hubble = float(quantities.pure_numbers(hubble, "--hubble"))
    if not 0.2 < hubble < 2:
        raise ValueError(f"--hubble is H₀ over 100 km/s/Mpc, as in 0.674, not {hubble:g}.")
    chosen = background.either(cosmology, omega_m)
    if background.is_omega_m(chosen):
        return chosen, hubble
    if hubble != HUBBLE:
        raise ValueError("--cosmology has its own h. Leave out --hubble.")
    return chosen, float(chosen.h)


def _mean_redshift(surveys: list[Survey], cosmology: Cosmology) -> float:
    """Of the expected galaxies."""
    space = surveys[0].space
    steps = [-(-cells // _SAMPLED_CELLS) for cells in space.shape]
    starts = -space.local.start % steps[0], 0, 0
    cells = np.ix_(*map(np.arange, starts, space._local_shape, steps))
    if not space._team.any(any(survey.expected[cells].any() for survey in surveys)):
        cells = np.nonzero(surveys[0].expected)
    places = (axis.ravel()[index] for axis, index in zip(space.centres(), cells, strict=True))
    distances: Floats = np.sqrt(sum(each**2 for each in places))
    weights = sum(survey.expected[cells] for survey in surveys)
    total = np.sum(background.redshift_at(distances, cosmology) * weights) if distances.size else 0
    return space._team.sum(total) / space._team.sum(np.sum(weights))


@dataclasses.dataclass(frozen=True)
class Epoch:
    cosmology: Cosmology
    redshift: float  # of the result and its prior
    grows: bool  # each distance is seen at its own time

    @classmethod
    def of(
        cls,
        surveys: list[Survey],
        cosmology: Cosmology,
        redshift: float | None,
        growth: bool | None,
    ) -> "Epoch":
        """Without surveys, of a periodic box."""
        if growth and not surveys:
            raise ValueError("A periodic box is at one time. Give --redshift, and no --growth.")
        deep = any(survey.distance_range[1] > _DEEP for survey in surveys)
        grows, chosen = deep if growth is None else bool(growth), "--redshift changes that"
        if redshift is None:
            redshift = round(_mean_redshift(surveys, cosmology), 2) if grows else 0.0
            chosen = f"the galaxies' mean redshift; {chosen}" if grows else chosen
        if not grows:
            assume(f"All galaxies, and so the result, are taken to be at z = {redshift:g}.")
            return cls(cosmology, redshift, False)
        ends = np.array([survey.distance_range for survey in surveys])
        history = background.growth_history(cosmology)
        near, far = history(background.redshift_at([ends.min(), ends.max()], cosmology))[0]
        unit = history(redshift)[0]
        assume(
            f"The result is δ at z = {redshift:g} ({chosen}). Each distance is seen at its own "
            f"time, with {near / unit:.2f} to {far / unit:.2f} times that growth factor; "
            "--no-growth leaves this out."
        )
        return cls(cosmology, redshift, True)

    @property
    def growth_rate(self) -> float:
        return float(background.growth(self.redshift, self.cosmology)[1])


class PriorChoice:
    """``first`` serves the binning, which comes before the result's redshift is known."""

    def __init__(
        self,
        power: Any,
        unit: LengthUnit | None,
        column: str | int | None,
        cosmology: Cosmology,
        h: float,
    ) -> None:
        path, self._h, self._note = file_of(power), h, ""
        self._nonlinear = path is not None and str(path) == "nonlinear" and not path.is_file()
        if self._nonlinear:
            require_camb()
        if power is not None and not self._nonlinear:
            self.first, self._note = load_power(power, h, unit, column)
            return
        for option, value in (("--power-unit", unit), ("--power-column", column)):
            if value is not None:
                raise ValueError(f"{option} needs --power{' with a table' * self._nonlinear}.")
        self.first = background.eisenstein_hu(cosmology=cosmology, h=h)

    def at(self, epoch: Epoch, space: Grid) -> Power:
        cosmology, z = epoch.cosmology, epoch.redshift
        if self._note:
            assume(self._note + f" It is taken as that of matter at z = {z:g}." * (z > 0))
            return self.first
        stated = background.spectrum_parameters(cosmology, omega_m=OMEGA_M, h=self._h)
        values = f"Ωm = {stated['omega_m']:g}, h = {stated['h']:g}"
        values += f", σ₈ = {stated['sigma8']:g}" if "sigma8" in stated else ""
        kind = "CAMB's non-linear" if self._nonlinear else "the linear Eisenstein–Hu"
        assume(
            f"The prior is {kind} spectrum at z = {z:g} with {values} and otherwise Planck's "
            "parameters; --power takes a table."
        )
        if self._nonlinear:
            return halofit(cosmology=cosmology, redshift=z, h=self._h)
        if (side := max(space.cell_size)) < _NONLINEAR_CELL:
            assume(f"That understates δ in cells of {side:.2g} Mpc/h. Try --power nonlinear.")
        if z == 0:
            return self.first
        return background.eisenstein_hu(cosmology=cosmology, h=self._h, redshift=z)

"""A catalogue with all that describes its window, before a grid is chosen."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.model import inputs
from fieldwright.model.team import ALONE, Team
from fieldwright.surveys import footprint as sky
from fieldwright.surveys import quantities, shares
from fieldwright.surveys.box import Cone
from fieldwright.surveys.catalogue import Galaxies
from fieldwright.surveys.cosmology import OMEGA_M, Cosmology
from fieldwright.surveys.luminosity import Correction
from fieldwright.surveys.magnitude_limits import Limits, magnitude_limits
from fieldwright.surveys.randoms import Randoms
from fieldwright.surveys.selection import Selection, selection_range

# With more of the galaxies than this on unseen sky, the map is probably in another frame.
_TOO_MANY_OUTSIDE = 0.05


@dataclass(frozen=True)
class Sample:
    galaxies: Galaxies
    cosmology: Cosmology
    cone: Cone
    farthest: float
    notes: tuple[str, ...]
    footprint: sky.Footprint | None  # None where randoms will give it
    selection: Selection | None
    randoms: Randoms | None
    limits: Limits | None


def _usual_range(galaxies: Galaxies) -> tuple[float, float]:
    """Leaves out far stragglers, which would fill the box with almost empty space."""
    near, far = shares.quantiles(galaxies.team, galaxies.distances, 0.01, 0.99)
    least, most = shares.bounds(galaxies.team, galaxies.distances)
    farthest = min(most * (1 + 1e-9), 1.1 * far)
    return (0.0 if near < farthest / 4 else max(least * (1 - 1e-9), near / 1.1)), farthest


def _choose_range(
    galaxies: Galaxies, given: tuple[float | None, float | None] | None, selection: Selection | None
) -> tuple[float, float]:
    usual = _usual_range(galaxies)
    nearest, farthest = (
        float(default if end is None else quantities.lengths(end, "distance_range"))
        for default, end in zip(usual, (None, None) if given is None else given, strict=True)
    )
    first, last = selection_range(selection)
    if not 0 <= nearest < farthest < np.inf or first >= farthest or last <= nearest:
        raise ValueError(
            f"No distances are left: the range is {nearest:g} to {farthest:g} Mpc/h, and the "
            f"selection covers {first:g} to {last:g}. Check both, and that they are in Mpc/h."
        )
    return max(nearest, first), min(farthest, last)


def _estimated_footprint(galaxies: Galaxies, limits: Limits | None) -> tuple[sky.Footprint, str]:
    depth = None if limits is None else limits.relative_counts
    footprint = sky.estimate_footprint(galaxies.directions, galaxies.weights, depth, galaxies.team)
    return footprint, (
        "No completeness map was given, so the footprint is estimated from the galaxies: "
        f"{footprint.completeness.mean():.2%} of the sky at Nside {footprint.nside}, taken as "
        "evenly complete inside its rim. Finer holes will look like voids."
    )


def _checked_footprint(
    galaxies: Galaxies, footprint: sky.Footprint, frame: sky.Frame
) -> tuple[sky.Footprint, str]:
    shares.require_same(galaxies.team, "completeness", footprint.completeness)
    seen = footprint.at(galaxies.directions) > 0
    if (outside := 1 - shares.mean(galaxies.team, seen)) > _TOO_MANY_OUTSIDE:
        other: sky.Frame = "galactic" if frame == "equatorial" else "equatorial"
        turned = replace(footprint, rotation=sky.rotation_to(other)).at(galaxies.directions)
        otherwise = shares.mean(galaxies.team, turned == 0)
        doubt = (
            f"{outside:.0%} of the galaxies lie where the completeness is zero, and "
            f"{otherwise:.0%} would if it were {other}. Check that the map is "
            f"{frame} and in the right pixel order, and the units of the angles."
        )
        inputs.warn(doubt)
        if otherwise < outside / 2:
            footprint = replace(footprint, flaw=doubt)
    galaxies.keep(seen, "zero completeness")
    return footprint, f"The completeness map is {frame}, and is averaged over each cell."


def make_sample(
    ra: ArrayLike,
    dec: ArrayLike,
    redshift: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    randoms: Any = None,
    completeness: Any = None,
    completeness_frame: sky.Frame = "equatorial",
    selection: Selection | None = None,
    magnitudes: ArrayLike | None = None,
    magnitude_limit: Any = None,
    k_correction: Correction | None = None,
    luminosity_bins: int | ArrayLike | None = None,
    distance_range: tuple[float | None, float | None] | None = None,
    cosmology: Cosmology = OMEGA_M,
    team: Team = ALONE,
) -> Sample:
    """The arguments are those of `bin_galaxies`."""
    if randoms is not None and completeness is not None:
        raise ValueError("The randoms give the completeness. Give them or a map, not both.")
    if magnitudes is not None and selection is not None:
        raise ValueError("The magnitudes give the selection. Give them or a selection, not both.")
    of_magnitudes = {
        "magnitude_limit": magnitude_limit,
        "k_correction": k_correction,
        "luminosity_bins": luminosity_bins,
    }
    for name, value in of_magnitudes.items():
        if magnitudes is None and value is not None:
            raise ValueError(f"{name} needs each galaxy's apparent magnitude. Give magnitudes.")
    source = None if randoms is None else Randoms.of(randoms)
    galaxies, limits = Galaxies(ra, dec, redshift, weights, cosmology, team), None
    footprint, notes = None, []
    if magnitudes is not None:
        limits = magnitude_limits(
            galaxies, magnitudes, magnitude_limit, completeness, completeness_frame
        )
        limits = replace(limits, correction=k_correction, bins=luminosity_bins)
        footprint = limits.footprint()
    elif completeness is not None:
        footprint = sky.given_footprint(completeness, completeness_frame)
    if footprint is not None:
        footprint, note = _checked_footprint(galaxies, footprint, completeness_frame)
        notes.append(note if completeness is not None else "The limit's map gives the footprint.")
    elif source is None:
        footprint, note = _estimated_footprint(galaxies, limits)
        notes.append(note)
    nearest, farthest = _choose_range(galaxies, distance_range, selection)
    if footprint is None:
        cone = Cone.through(galaxies.directions, nearest, team)
    else:
        cone = Cone(*footprint.extent(), nearest)
    footprint = footprint if source is None else None
    return Sample(
        galaxies, cosmology, cone, farthest, tuple(notes), footprint, selection, source, limits
    )

"""Whether randoms describe the galaxies that they came with, and if not, why."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.surveys import footprint as sky
from fieldwright.surveys import shares
from fieldwright.surveys.catalogue import Galaxies
from fieldwright.surveys.randoms import RandomSums, coarsening, nested_pixels

_FEWEST = 50  # randoms that are used
_TELLING_COUNT = 30  # in a pixel, which is then not empty by chance
# Shares of the galaxies, or of the randoms, that lie where the others do not.
_NOTABLE = 0.01
_HOPELESS = 0.5
_COMPARED = 2**15  # galaxies
_FRAMES: tuple[sky.Frame, ...] = ("galactic", "ecliptic", "supergalactic", "b1950")


def _readings(lon: Floats, lat: Floats) -> Iterator[tuple[str, Floats]]:
    """The directions that these angles would stand for, if they were not equatorial degrees."""
    if np.abs(lon).max() < 6.2832 and np.abs(lat).max() < 1.5708:
        yield "are in radians", sky.unit_vectors(np.degrees(lon), np.degrees(lat))
    if np.abs(lon).max() <= 24:
        yield "have their right ascension in hours", sky.unit_vectors(15 * lon, lat)
    if np.abs(lon).max() <= 90:
        yield "have their two angles exchanged", sky.unit_vectors(lat, lon)
    for frame in _FRAMES:
        yield f"are in the {frame} frame", sky.rotation_to(frame).T @ sky.unit_vectors(lon, lat)


def _uncovered(galaxies: Floats, randoms: Floats) -> float:
    """The share of the first directions that lie apart from the second, and the reverse."""
    pixels = [nested_pixels(1024, each) for each in (galaxies, randoms)]
    parts = []
    for own, other in (pixels, pixels[::-1]):
        shift = 2 * coarsening(*np.unique(other, return_counts=True), 1024, _TELLING_COUNT)
        parts.append(np.isin(own >> shift, other >> shift, invert=True).mean())
    return float(sum(parts))


def _other_reading(sums: RandomSums, galaxies: Galaxies) -> str:
    """A sentence, if another frame or unit for one catalogue makes the two agree."""
    lon, lat = sums.kept[:2, np.isfinite(sums.kept[:2]).all(axis=0)]
    if lon.size < _FEWEST:
        return ""
    seen = shares.thinned(galaxies.team, galaxies.directions, _COMPARED)
    drawn = sky.unit_vectors(lon, lat)
    angles = np.degrees([np.arctan2(seen[1], seen[0]) % (2 * np.pi), np.arcsin(seen[2])])
    trials = {f"The randoms {how}": _uncovered(seen, each) for how, each in _readings(lon, lat)}
    trials |= {f"The galaxies {how}": _uncovered(each, drawn) for how, each in _readings(*angles)}
    best = min(trials, key=trials.__getitem__)
    if trials[best] > min(_uncovered(seen, drawn) / 3, 0.2):
        return ""
    return (
        f" {best}, it seems: read so, the two catalogues cover the same sky. Give both in one "
        "frame and unit, or state each one's in its header."
    )


def _require_same_redshifts(sums: RandomSums) -> None:
    drawn = sums.kept[2, np.isfinite(sums.kept[2])]
    if not sums.has_redshifts or (sums.in_range >= _FEWEST and sums.in_range > sums.rows / 1000):
        return
    if drawn.size < _FEWEST:
        raise ValueError(f"{drawn.size} randoms with a redshift are too few. Give many more.")
    low, high = sums.span
    raise ValueError(
        f"The randoms do not cover the galaxies' redshifts: theirs run from {drawn.min():.4g} to "
        f"{drawn.max():.4g}, and the galaxies' from {low:.4g} to {high:.4g}. Check that "
        "they are redshifts, not in another unit such as km/s or Mpc/h, and of this sample."
    )


def _beyond(sums: RandomSums, galaxies: Galaxies) -> NDArray[np.bool_]:
    """The galaxies nearer or farther than any random, unless they are so few that it is chance."""
    distances = galaxies.distances
    outside = (distances < sums.reached[0]) | (distances > sums.reached[1])
    by_chance = 10 + 20 * galaxies.count / max(sums.in_range, 1)
    return outside & sums.has_redshifts & (galaxies.team.total(int(outside.sum())) > by_chance)


def _empty_pixels(sums: RandomSums) -> NDArray[np.bool_]:
    """For each galaxy, whether a pixel that should hold many randoms holds none."""
    counts, pixels = sums.pixels / sums.dispersion, sums.of_galaxies
    while counts.size > 12 and np.median(counts[counts > 0]) < _TELLING_COUNT:
        counts, pixels = counts.reshape(-1, 4).sum(axis=1), pixels >> 2
    return np.asarray(counts[pixels] == 0)


def _without_galaxies(sums: RandomSums) -> float:
    """The share of the randoms in pixels that should hold many galaxies, and hold none."""
    pixels, counts = sums.occupied
    levels = coarsening(pixels, counts, sums.nside, 2 * _TELLING_COUNT)
    parts = sums.pixels.reshape(-1, 4**levels).sum(axis=1) / sums.pixels.sum()
    empty = np.bincount(pixels >> 2 * levels, minlength=parts.size) == 0
    return float(parts[empty & (parts * counts.sum() > _TELLING_COUNT)].sum())


def check_cover(sums: RandomSums, galaxies: Galaxies) -> str:
    """Drops the galaxies that the randoms do not cover. Gives the cause of a misfit, if any."""
    blank = f"{sums.blank / sums.rows:.0%} of the randoms have a blank cell, or a weight of zero"
    if sums.rows - sums.blank < min(sums.blank, _FEWEST):
        raise ValueError(f"{blank}. Check their columns.")
    if sums.blank > _NOTABLE * sums.rows:
        warn(f"{blank}, and are left out. Check that the galaxies are missing in the same places.")
    _require_same_redshifts(sums)
    if sums.in_range < _FEWEST:
        raise ValueError(f"{sums.in_range} usable randoms are too few. Give many more.")
    few = sums.used < _FEWEST
    aside = np.ones(galaxies.distances.size, bool) if few else _empty_pixels(sums)
    spare, bare = 1 - sums.used / sums.in_range, 0.0 if few else _without_galaxies(sums)
    off_sky = shares.mean(galaxies.team, aside)
    found = (
        f"The randoms do not cover the galaxies: {off_sky:.0%} of the galaxies lie on sky "
        "without randoms."
    )
    remedy = "Check that all the files of randoms are given, and that they belong to this catalogue"
    if max(off_sky, spare + bare) > _NOTABLE and (cause := _other_reading(sums, galaxies)):
        stray = f"{spare + bare:.0%} of the randoms lie on sky without galaxies."
        raise ValueError((found if off_sky > _NOTABLE else stray) + cause)
    if off_sky > _HOPELESS:
        raise ValueError(f"{found} {remedy}, in its frame and its unit.")
    beyond = _beyond(sums, galaxies)
    if (off_range := shares.mean(galaxies.team, beyond)) > _NOTABLE:
        short = (
            f"The randoms do not cover the galaxies' redshifts: they reach from "
            f"{sums.reached[0]:.4g} to {sums.reached[1]:.4g} Mpc/h, and {off_range:.0%} of the "
            "galaxies lie outside that."
        )
        if off_range > _HOPELESS:
            raise ValueError(f"{short} {remedy}, with redshifts in its unit.")
        warn(f"{short} Those are dropped. {remedy}.")
    if off_sky > _NOTABLE:
        warn(f"{found} Those are dropped. {remedy}.")
    else:
        aside[:] = False  # they lie in slivers along the edge
    galaxies.keep(~(aside | beyond), "not covered by the randoms")
    if bare > _NOTABLE:
        warn(
            misfit := f"The randoms cover more sky than the galaxies: {spare + bare:.0%} of them "
            "lie where there is no galaxy, and those nearby will look like a void. Cut both "
            "catalogues alike."
        )
        return misfit
    if spare > _NOTABLE:
        warn(
            f"The randoms cover more sky than the galaxies: {spare:.0%} of them lie far from any "
            "galaxy, and are left out. Check that no part of the catalogue is missing."
        )
    return ""

"""To which apparent magnitude a survey sees in each direction, and how completely."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.model import healpix, inputs
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import healpix_nside
from fieldwright.model.team import Team
from fieldwright.surveys import footprint as sky
from fieldwright.surveys import shares
from fieldwright.surveys.catalogue import Galaxies
from fieldwright.surveys.luminosity import Correction, distance_modulus
from fieldwright.surveys.quantities import magnitudes_of

# A limit that varies is interpolated between so many levels, at least so far apart. Over a step of
# 0.1 the error is about 1% of the selection, where that has fallen to a hundredth.
_MOST_LEVELS = 12
_LEAST_STEP = 0.1
_LEAST_TURNED = 64  # Nside, for maps in different frames, whose pixels cut through each other
_MOST_TRACERS = 32
_FAINTEST = 20  # galaxies, whose spacing tells how near the limit the last one should lie
_TOO_MANY = 0.05  # beyond the limit, for it to be the catalogue's own
_EUCLIDEAN = 0.6  # the slope of log counts with magnitude


@dataclass(frozen=True)
class Limits:
    """Layer j holds the magnitudes from ``levels[j]`` to ``levels[j + 1]``."""

    levels: Floats
    maps: tuple[sky.Footprint, ...]  # the completeness: none, one for all layers, or one for each
    depth: sky.Footprint | None  # the limit in the place of the completeness; zero where unseen
    note: str
    misfit: str = ""
    correction: Correction | None = None
    bins: Any = None

    @property
    def tracers(self) -> int:
        if self.bins is None or np.ndim(self.bins) == 0:
            count = 1 if self.bins is None else inputs.whole_number(self.bins, "luminosity_bins", 1)
        else:
            count = np.size(self.bins) + 1
        if count > _MOST_TRACERS:
            raise ValueError(f"luminosity_bins gives {count} tracers. Use {_MOST_TRACERS} at most.")
        return count

    def relative_counts(self, directions: Floats) -> Floats:
        if self.depth is None:
            return np.ones(directions.shape[1])
        return np.asarray(10 ** (_EUCLIDEAN * (self.depth.at(directions) - self.levels[-1])))

    def footprint(self) -> sky.Footprint | None:
        """Where any layer is seen; None if the maps do not tell."""
        if self.maps:
            first, *others = self._layers(self.maps)
            return replace(
                first, completeness=sum((each.completeness for each in others), first.completeness)
            )
        if self.depth is None or self.depth.completeness.all():
            return None
        return replace(self.depth, completeness=np.sign(self.depth.completeness))

    def layers(self, footprint: sky.Footprint) -> list[sky.Footprint]:
        """The completeness of each, on one set of pixels. ``footprint`` stands in for the maps."""
        return self._layers(self.maps or (footprint,))

    def _layers(self, maps: tuple[sky.Footprint, ...]) -> list[sky.Footprint]:
        finest = max((*maps, *filter(None, [self.depth])), key=lambda each: each.nside)
        turned = self.depth is not None and (self.depth.rotation != maps[0].rotation).any()
        if turned and finest.nside < _LEAST_TURNED:
            finest = sky.Footprint(np.empty(0), finest.rotation, _LEAST_TURNED)
        values = [_resampled(each, finest) for each in maps]
        if self.depth is not None:
            limits, steps = _resampled(self.depth, finest), np.diff(self.levels)
            values = [
                values[0] * ((limits - start) / step).clip(0, 1) * (limits > 0)
                for start, step in zip(self.levels[:-1], steps, strict=True)
            ]
        return [sky.Footprint(each, finest.rotation, finest.nside) for each in values]

    def steps(self, galaxies: Galaxies) -> tuple[Floats, Floats]:
        """For each galaxy, the magnitudes at which its completeness falls, and by how much."""
        limits = galaxies.columns["magnitude_limit"]
        if len(self.maps) < 2:
            return np.array([0 * limits + self.levels[0], limits]), np.outer([-1, 1], limits**0)
        values = np.array([each.at(galaxies.directions) for each in self.maps])
        falls = -np.diff(values / values.max(axis=0), axis=0, prepend=0, append=0)
        return np.outer(self.levels, limits**0), falls


def _centres(nside: int) -> list[Floats]:
    """Of all pixels, in RING order and in pieces."""
    pixels = np.arange(12 * nside**2)
    return [healpix.pix2vec(nside, some) for some in np.array_split(pixels, 12)]


def _resampled(source: sky.Footprint, onto: sky.Footprint) -> Floats:
    if source.nside == onto.nside and np.array_equal(source.rotation, onto.rotation):
        return source.completeness
    return np.concatenate([source.at(onto.rotation.T @ some) for some in _centres(onto.nside)])


def _from_column(galaxies: Galaxies) -> sky.Footprint:
    """Each pixel takes the limit of the nearest galaxy."""
    from scipy.spatial import KDTree

    limits, team = galaxies.columns["magnitude_limit"], galaxies.team
    footprint = sky.estimate_footprint(galaxies.directions, team=team)
    table = np.r_[limits, shares.median(team, limits)]
    nside = min(2 * footprint.nside, 512)
    tree, values = KDTree(galaxies.directions.T), []
    for centres in _centres(nside):
        # Far from any galaxy the search is slow, and the limit is of no use.
        apart, nearest = tree.query(centres.T, distance_upper_bound=8 / footprint.nside)
        values.append(team.maxima(np.where(apart == -team.maxima(-apart), table[nearest], 0)))
    return sky.Footprint(np.concatenate(values), np.eye(3), nside)


def _levels(limits: Floats, team: Team) -> Floats:
    # These are all of them, if there are few; and else they include both ends.
    some = np.delete(np.unique(limits), slice(_MOST_LEVELS, -1))
    distinct = np.unique(shares.joined(team, some))
    if distinct.size <= _MOST_LEVELS // 2:
        return distinct
    # A few odd limits must not widen the steps.
    low, high = shares.quantiles(team, limits, 0.005, 0.995)
    count = min(int(np.ceil((high - low) / _LEAST_STEP)) + 1, _MOST_LEVELS - 2)
    return np.unique(np.r_[distinct[0], np.linspace(low, high, count), distinct[-1]])


def _is_column(limit: Floats, galaxies: Galaxies, magnitudes: Floats) -> bool:
    """A catalogue may have as many rows as a map has pixels. Its own column holds its galaxies."""
    team = galaxies.team
    if team.any(limit.shape != (galaxies.given,)):
        return False
    size = limit.size
    could_be_map = size > 0 and size % 12 == 0 and np.log(size / 12) / np.log(4) % 1 < 1e-9
    return team.any(not could_be_map) or shares.mean(team, magnitudes > limit) < _TOO_MANY / 5


def _several_maps(completeness: Any) -> bool:
    return (
        hasattr(completeness, "__len__") and len(completeness) > 0 and np.ndim(completeness[0]) > 0
    )


def _shallower(galaxies: Galaxies) -> str:
    """Whether the catalogue ends before its limit, by more than chance and rounding explain."""
    magnitudes, team = galaxies.columns["magnitudes"], galaxies.team
    moduli = distance_modulus(galaxies.distances, galaxies.redshifts)
    absolute, modulus, faintest = (
        shares.bounds(team, each)[1] for each in (magnitudes - moduli, moduli, magnitudes)
    )
    if absolute + modulus < faintest + _LEAST_STEP:
        return ""  # limited in volume
    margins = np.sort(galaxies.columns["magnitude_limit"] - magnitudes)[: _FAINTEST + 1]
    margins, rounding = np.sort(shares.joined(team, margins)), shares.usual_step(team, magnitudes)
    if margins.size <= _FAINTEST or margins[0] <= max(
        margins[_FAINTEST] - margins[0], 1.5 * rounding, 0.02
    ):
        return ""
    return (
        f"No galaxy comes within {margins[0]:.2f} mag of its limit, so the catalogue is cut before "
        "it, and the selection will be wrong. Lower magnitude_limit, or check the magnitudes' band."
    )


def magnitude_limits(
    galaxies: Galaxies, magnitudes: ArrayLike, given: Any, completeness: Any, frame: sky.Frame
) -> Limits:
    """Gives the galaxies the columns "magnitudes" and "magnitude_limit", and drops those beyond."""
    team = galaxies.team
    galaxies.attach("magnitudes", all_rows := magnitudes_of(magnitudes, "magnitudes"))
    galaxies.keep(np.isfinite(galaxies.columns["magnitudes"]), "no magnitude")
    if (typical := shares.median(team, galaxies.columns["magnitudes"])) < 0 or typical > 40:
        raise ValueError(
            f"The median magnitude is {typical:g}. Give apparent magnitudes, not absolute ones or "
            "fluxes."
        )
    several = _several_maps(completeness)
    sources = [] if completeness is None else list(completeness) if several else [completeness]
    maps = tuple(sky.given_footprint(each, frame) for each in sources)
    faintest = shares.bounds(team, galaxies.columns["magnitudes"])[1]
    limit = magnitudes_of(faintest if given is None else given, "magnitude_limit")
    depth, is_column = None, False
    if len(maps) > 1 or not team.any(limit.size != 1):
        shares.require_same(team, "magnitude_limit", limit)
        levels = inputs.finite_array(limit.ravel(), "magnitude_limit")
        if levels.size != max(len(maps), 1) or (np.diff(levels) <= 0).any():
            raise ValueError(
                f"With {len(maps)} completeness maps, magnitude_limit must be {len(maps)} rising "
                "numbers: the faint end of each map's magnitudes."
            )
        galaxies.columns["magnitude_limit"] = np.full(galaxies.distances.size, levels[-1])
        note = (
            f"The magnitude limit is {levels[-1]:g}{', the faintest there is' * (given is None)}."
        )
        if len(maps) > 1:
            ends = ", ".join(f"{level:g}" for level in levels)
            note = f"The completeness maps hold, in turn, down to magnitudes {ends}."
    elif is_column := _is_column(limit, galaxies, all_rows):
        galaxies.attach("magnitude_limit", limit)
        note = "Each direction has the magnitude limit of the nearest galaxy"
    else:
        if limit.ndim != 1 or limit.size != 12 * round((limit.size / 12) ** 0.5) ** 2:
            raise ValueError(
                f"magnitude_limit has shape {limit.shape}. Give a number, a HEALPix map, one for "
                f"each of {galaxies.given:,} rows, or one for each of several completeness maps."
            )
        shares.require_same(team, "magnitude_limit", limit)
        known = np.where(np.isfinite(limit) & ~inputs.is_missing(limit) & (limit > 0), limit, 0)
        depth = sky.Footprint(known, sky.rotation_to(frame), healpix_nside(known.shape, "The map"))
        galaxies.columns["magnitude_limit"] = depth.at(galaxies.directions)
        note = f"The map of the magnitude limit is {frame}"
    own = galaxies.columns
    covered = (own["magnitude_limit"] > 0) & (own["magnitude_limit"] < np.inf)
    if depth is not None:
        outside = shares.mean(team, ~covered | (own["magnitudes"] > own["magnitude_limit"]))
        if outside > _TOO_MANY:
            inputs.warn(
                f"{outside:.0%} of the galaxies are fainter than the limit's map, or lie where "
                f"it is blank. If that is no cut of yours, check that it is {frame}, and its order."
            )
    galaxies.keep(covered, "no magnitude limit")
    own = galaxies.columns
    # A magnitude in single precision may have been rounded past its limit.
    galaxies.keep(own["magnitudes"] <= own["magnitude_limit"] + 2e-6, "fainter than the limit")
    if len(maps) > 1:
        layer = np.searchsorted(levels[:-1] + 2e-6, galaxies.columns["magnitudes"])
        values = np.array([each.at(galaxies.directions) for each in maps])
        # Those outside all maps are left for the check of the frame.
        lost = (values[layer, np.arange(layer.size)] == 0) & values.any(axis=0)
        if (share := shares.mean(team, lost)) > _TOO_MANY:
            inputs.warn(
                f"{share:.0%} of the galaxies lie where the map for their magnitude is zero. "
                "Check the maps' order against magnitude_limit, and their frame."
            )
        galaxies.keep(~lost, "zero completeness at their magnitude")
    brightest = shares.bounds(team, galaxies.columns["magnitudes"])[0]
    least, most = shares.bounds(team, limits := galaxies.columns["magnitude_limit"])
    if is_column and least == most:
        levels, note = np.array([least]), f"The magnitude limit is {least:g}."
    elif is_column or depth is not None:
        depth, levels = depth or _from_column(galaxies), _levels(limits, team)
        note += f", and runs from {levels[0]:.4g} to {levels[-1]:.4g}."
    if levels[0] <= brightest:
        raise ValueError(
            f"No galaxy is brighter than the limit {levels[0]:g}. Check the magnitudes."
        )
    if misfit := _shallower(galaxies):
        inputs.warn(misfit)
    # A survey may have a bright limit too. If not, the brightest galaxy does no harm as one.
    return Limits(np.r_[brightest - 1e-6, levels], maps, depth, note, misfit)

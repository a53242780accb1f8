"""The angular completeness of a survey: given as a map, or estimated from its galaxies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright.model import healpix
from fieldwright.model.inputs import Floats, is_missing
from fieldwright.model.spaces import healpix_nside
from fieldwright.model.team import ALONE, Team
from fieldwright.surveys import shares
from fieldwright.surveys.quantities import relative

Frame = Literal["equatorial", "galactic", "ecliptic", "supergalactic", "b1950"]

# The elliptic terms of B1950, at most 0.34″, are no rotation and are left out.
_ASTROPY_FRAMES = {
    "galactic": "galactic",
    "ecliptic": "barycentricmeanecliptic",
    "supergalactic": "supergalactic",
    "b1950": "fk4noeterms",
}

# Among pixels with fewer galaxies than this, clustering alone leaves some empty.
_TELLING_COUNT = 12
_TYPICAL_COUNT = 20
_FINEST_ESTIMATE = 512
_ENOUGH_PIXELS = 2**14


def unit_vectors(longitude: Floats, latitude: Floats) -> Floats:
    """Of shape (3, n), from angles in degrees."""
    lon, lat = np.radians(longitude), np.radians(latitude)
    return np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def rotation_to(frame: Frame) -> Floats:
    """The matrix that takes equatorial vectors to this frame."""
    if frame == "equatorial":
        return np.eye(3)
    if frame not in _ASTROPY_FRAMES:
        others = ", ".join(map(repr, _ASTROPY_FRAMES))
        raise ValueError(f"A frame is 'equatorial' or one of {others}; not {frame!r}.")
    return rotation_into(_ASTROPY_FRAMES[frame])


def rotation_into(astropy_frame: Any) -> Floats:
    from astropy.coordinates import SkyCoord

    axes = SkyCoord([0, 90, 0], [0, 0, 90], unit="deg", frame="icrs")
    return np.array(axes.transform_to(astropy_frame).cartesian.xyz.value)


def to_equatorial(longitude: Floats, latitude: Floats, rotation: Floats) -> tuple[Floats, Floats]:
    """RA and Dec of angles in the frame that ``rotation`` leads to; all in degrees."""
    x, y, z = rotation.T @ unit_vectors(longitude, latitude)
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


@dataclass(frozen=True)
class Footprint:
    completeness: Floats  # RING order
    rotation: Floats  # from equatorial axes to the map's
    nside: int
    estimated: bool = False
    flaw: str = ""  # why it cannot be right, which would also make the depth look uneven

    def refined(self) -> "Footprint":
        """The same, in pixels so small that their centres can stand for it."""
        seen, factor = np.count_nonzero(self.completeness), 1
        while seen * factor**2 < _ENOUGH_PIXELS and self.nside * factor <= _FINEST_ESTIMATE // 2:
            factor *= 2
        if factor == 1:
            return self
        nside = self.nside * factor
        parents = healpix.vec2pix(self.nside, *healpix.pix2vec(nside, np.arange(12 * nside**2)))
        return replace(self, completeness=self.completeness[parents], nside=nside)

    def at(self, directions: Floats) -> Floats:
        return self.completeness[healpix.vec2pix(self.nside, *self.rotation @ directions)]

    def extent(self) -> tuple[Floats, Floats]:
        """The least and the greatest component of any direction that is seen, for each axis."""
        # Along a run of seen pixels in a ring, an extreme lies at an end or at the axis's azimuth.
        seen, lengths = self.completeness != 0, healpix.ring_lengths(self.nside)
        starts, changes = np.cumsum(lengths) - lengths, np.flatnonzero(seen[1:] != seen[:-1])
        turns = np.arctan2(self.rotation[1], self.rotation[0]) / (2 * np.pi)
        facing = np.floor(np.outer(np.r_[turns, turns + 0.5], lengths)).astype(np.int64)
        places = np.vstack([facing, facing + 1, 0 * lengths, lengths - 1]) % lengths
        candidates = np.r_[changes, changes + 1, np.ravel(starts + places)]
        candidates = candidates[seen[candidates]]
        low, high = np.ones(3), -np.ones(3)
        for pixels in np.array_split(candidates, 1 + candidates.size // 2**20):
            directions = self.rotation.T @ healpix.pix2vec(self.nside, pixels)
            low, high = np.minimum(low, directions.min(1)), np.maximum(high, directions.max(1))
        reach = healpix.max_pixrad(self.nside)
        return np.maximum(low - reach, -1), np.minimum(high + reach, 1)


def given_footprint(completeness: ArrayLike, frame: Frame) -> Footprint:
    values = relative(completeness, "completeness")
    nside = healpix_nside(values.shape, "completeness")
    values = np.where(is_missing(values), 0, values)
    if values.min() < 0 or not 0 < values.max() < np.inf:
        raise ValueError(
            f"completeness runs from {values.min():g} to {values.max():g}. It must be finite, "
            "positive where the survey looked, and zero elsewhere."
        )
    return Footprint(values, rotation_to(frame), nside)


def estimate_footprint(
    directions: Floats,
    weights: Floats | None = None,
    depth: Callable[[Floats], Floats] | None = None,
    team: Team = ALONE,
) -> Footprint:
    """The pixels that hold galaxies, and gaps between them that may be chance.

    A pixel on the rim is seen only in its quarters that hold galaxies, and only as far as its count
    suggests: the part of it that lies outside would otherwise look like a void. ``depth``
    gives the usual count in any direction, up to a factor, if that varies.
    """
    finest = healpix.vec2pix(2 * _FINEST_ESTIMATE, *directions, nest=True)
    held, counts = shares.distinct(team, finest)
    nside, occupied = _FINEST_ESTIMATE, held
    while True:
        occupied, counts = shares.merged(occupied // 4, counts)
        if nside == 1 or np.median(counts) >= _TYPICAL_COUNT:
            break
        nside //= 2
    pixels = finest // (2 * _FINEST_ESTIMATE // nside) ** 2
    scaled = None if weights is None else weights / shares.mean(team, weights)
    density = team.sums(np.bincount(pixels, scaled, 12 * nside**2))

    def around(members: NDArray[np.intp]) -> NDArray[np.intp]:
        neighbours = healpix.get_all_neighbours(nside, members, nest=True)
        return np.where(neighbours < 0, members, neighbours)  # a few pixels have only seven

    empty = np.setdiff1d(around(occupied), occupied)
    nearby = density[around(empty)]
    by_chance = ((nearby > 0).sum(axis=0) >= 6) & (np.median(nearby, axis=0) < _TELLING_COUNT)
    inside = np.union1d(occupied, empty[by_chance])
    on_rim = ~np.isin(around(inside), inside).all(axis=0)
    seen = np.zeros((density.size, 4))
    seen.ravel()[held // (_FINEST_ESTIMATE // nside) ** 2] = 1
    rim, interior = inside[on_rim], inside[~on_rim]
    if depth is not None:
        usual = depth(healpix.pix2vec(nside, inside, nest=True))
        density[inside] *= usual.mean() / usual
    full = (
        np.median(density[interior]) if interior.size > 2 else np.quantile(density[occupied], 0.75)
    )
    quarters = np.maximum(seen[rim].sum(axis=1), 1)
    seen[rim] *= np.minimum(4 * density[rim] / (max(full, 1) * quarters), 1)[:, np.newaxis]
    seen[interior] = 1
    return Footprint(
        healpix.in_ring_order(2 * nside, seen.ravel()), np.eye(3), 2 * nside, estimated=True
    )

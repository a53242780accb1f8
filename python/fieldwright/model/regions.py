"""The regions of an observation's data in which the fit is checked one by one."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.domain import Domain
from fieldwright.model.observations import Observation
from fieldwright.model.response import Regions, as_response
from fieldwright.model.spaces import Grid, Space, Sphere

_SHELLS = 9
_ZONES = 3  # of distance, in each of which the sky is divided
_BLOCKS = {1: 8, 2: 4, 3: 2}  # along each axis, by the number of axes
_NONE = 255


def _sky_patches(sphere: Sphere) -> Regions:
    """Twelve of equal area: four quadrants in each of three belts."""
    rings = np.arange(1, 4 * sphere.nside)
    quarters = np.minimum(np.minimum(rings, rings[::-1]), sphere.nside)
    belts = (np.cos(sphere._native.colatitudes())[:, np.newaxis] < [1 / 3, -1 / 3]).sum(axis=1)
    labels = (4 * belts[:, np.newaxis] + np.arange(4)).astype(np.uint8)
    names = [
        f"the {belt} patch at longitudes {start}° to {start + 90}°"
        for belt in ("northern", "equatorial", "southern")
        for start in range(0, 360, 90)
    ]
    patches = np.repeat(labels.ravel(), np.repeat(quarters, 4))
    if sphere.stokes == "I":
        return names, patches
    firsts = len(names) * np.arange(len(sphere.stokes), dtype=np.uint8)[:, np.newaxis]
    return [f"{letter} in {name}" for letter in sphere.stokes for name in names], firsts + patches


def _blocks(grid: Grid) -> Regions:
    counts = [min(_BLOCKS[sum(n > 1 for n in grid.shape) or 1], cells) for cells in grid.shape]
    parts = [
        np.arange(cells) * count // cells for cells, count in zip(grid.shape, counts, strict=True)
    ]
    labels = np.zeros(grid._local_shape, np.uint8)
    for axis, part in enumerate(np.ix_(parts[0][grid.local], *parts[1:])):
        labels += (part * math.prod(counts[axis + 1 :])).astype(np.uint8)
    spans = [
        [
            f"{first}:{last}"
            for first, last in itertools.pairwise(np.searchsorted(part, range(count + 1)))
        ]
        for part, count in zip(parts, counts, strict=True)
    ]
    return [f"the cells [{', '.join(span)}]" for span in itertools.product(*spans)], labels


def cell_regions(space: Space) -> Regions:
    return _sky_patches(space) if isinstance(space, Sphere) else _blocks(space)


def _survey_regions(grid: Grid, seen: NDArray[np.bool_]) -> list[Regions]:
    """Shells about an observer at the origin, and the octants of the sky at three distances."""
    x, y, z = grid.centres()
    across, plane_octants = (y**2 + z**2)[0], (2 * (y > 0) + (z > 0))[0]
    reached = (
        across[mask] + place**2 for place, mask in zip(x.flat, seen, strict=True) if mask.any()
    )
    ends = np.sqrt([(squares.min(), squares.max()) for squares in reached])
    nearest, farthest = (
        grid._team.min(ends.min(initial=np.inf)),
        grid._team.max(ends.max(initial=0)),
    )
    edges = np.linspace(nearest, farthest, _SHELLS + 1)
    shells, patches = np.empty((2, *grid._local_shape), np.uint8)
    for plane, place in enumerate(x.flat):
        shells[plane] = np.searchsorted(edges[1:-1] ** 2, place**2 + across)
        patches[plane] = (
            8 * (shells[plane] // (_SHELLS // _ZONES)) + 4 * (place > 0) + plane_octants
        )
    octants = [
        ", ".join(map(" ".join, zip("xyz", signs, strict=True)))
        for signs in itertools.product(("< 0", "> 0"), repeat=3)
    ]
    shell_names = [f"the shell from {a:.3g} to {b:.3g}" for a, b in itertools.pairwise(edges)]
    patch_names = [
        f"the octant {octant} at distances from {a:.3g} to {b:.3g}"
        for a, b in itertools.pairwise(edges[:: _SHELLS // _ZONES])
        for octant in octants
    ]
    return [(shell_names, shells), (patch_names, patches)]


def regions_of(domain: Domain, given: Observation, embedded: Observation) -> list[Regions]:
    """With a label for each datum of ``embedded``. With none, the core takes stretches of them."""
    space = domain.space
    if given.response is not None:
        response = as_response(given.response, space)
        if response._split()[1] is not None and not response._traits.keeps_cells:
            return response._regions()
    if isinstance(space, Sphere):
        return [_sky_patches(space)]
    is_survey = given._native_noise.is_counting() and space.ndim == 3 and any(space.origin)
    seen = given._seen().reshape(space._local_shape) if is_survey else np.zeros(0, bool)
    found = _survey_regions(space, seen) if space._team.any(seen.any()) else [_blocks(space)]
    if not space._team.any(embedded._values.size != space._local_size):
        return found
    return [(names, domain.widen(labels, _NONE)) for names, labels in found]

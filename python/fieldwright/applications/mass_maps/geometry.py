"""Where the map lies: on a plane that touches the sky, or on the whole sphere."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.applications.messages import assume
from fieldwright.model import healpix
from fieldwright.model.angles import ANGLE_UNITS, angle_text, fitting_unit
from fieldwright.model.inputs import Floats, warn, whole_number
from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import Grid, Space, Sphere
from fieldwright.readers.shear_catalogues import Shapes
from fieldwright.results.metadata import Axis, Metadata
from fieldwright.surveys.footprint import unit_vectors

# This far from its centre, the plane stretches lengths by 3% and shapes by 1.5%.
_PLANE_RADIUS = math.radians(10)
# A cell of 64 galaxies has a shape noise of 0.04, a few times the rms of κ. Smaller ones add to the
# uncertainty, and little to the map. A small catalogue still gets 64² cells, if each can have four.
_GALAXIES_PER_CELL, _FEWEST_PER_CELL, _AMPLE_CELLS = 64, 4, 64**2
_FEWEST_CELLS, _MOST_CELLS = 8, 512  # along the longer axis, unless they are asked for
_LEAST_NSIDE, _GREATEST_NSIDE = 4, 128
# Up to this many times Nside, the sphere has as many modes as pixels. With fewer, the signal that
# they miss would pass for noise.
_DEGREES_PER_NSIDE = 3.5
_FLOATS_PER_CELL = 60

# Positions this many times farther out than all but a few are placeholders, such as (0, 0).
_STRAY_DISTANCE, _STRAY_SHARE = 5, 0.01
_SAMPLED_ROWS = 100_000

_AXES = {"galactic": "G", "ecliptic": "E", "supergalactic": "S"}

Cells = NDArray[np.int64]


@dataclass(frozen=True)
class Layout:
    space: Space
    cells: Cells  # of each galaxy
    turns: Floats  # from the map's axis 0 to each galaxy's north, towards axis 1
    metadata: Metadata
    centre: tuple[float, float] = (0.0, 0.0)  # of a plane, in degrees

    @property
    def is_plane(self) -> bool:
        return isinstance(self.space, Grid)

    def position(self, cell: int) -> tuple[float, float]:
        """Of its centre, in degrees."""
        space = self.space
        if isinstance(space, Sphere):
            return _direction(healpix.pix2vec(space.nside, cell))
        place = np.add(np.unravel_index(cell, space.shape), 0.5) * space.cell_size + space.origin
        return _direction(np.r_[place, 1] @ _tangent_axes(self.centre))


def _direction(vector: Floats) -> tuple[float, float]:
    x, y, z = vector
    return math.degrees(math.atan2(y, x)) % 360, math.degrees(math.atan2(z, math.hypot(x, y)))


def _tangent_axes(centre: tuple[float, float]) -> Floats:
    """North, west and outwards."""
    lon, lat = centre
    return unit_vectors(np.array([lon, lon - 90, lon]), np.array([lat + 90, 0, lat])).T


def transport_angle(lon: Floats, lat: Floats, to_lon: Any, to_lat: Any) -> Floats:
    """How far west of north a point's north lies, once carried to another along a great circle."""
    half = np.radians(lon - to_lon) / 2
    mean, apart = np.radians(lat + to_lat) / 2, np.radians(lat - to_lat) / 2
    return np.asarray(2 * np.arctan2(np.sin(half) * np.sin(mean), np.cos(half) * np.cos(apart)))


def without_strays(shapes: Shapes) -> Shapes:
    vectors = unit_vectors(shapes.lon, shapes.lat)
    some = slice(None, None, 1 + shapes.lon.size // _SAMPLED_ROWS)
    middle = np.median(vectors[:, some], axis=1)
    distances = np.linalg.norm(vectors - middle[:, np.newaxis], axis=0)
    reach = np.quantile(distances[some], 1 - _STRAY_SHARE)
    if not reach > 1e-12:
        raise ValueError("The galaxies all have one position. Check --columns.")
    if not (strays := distances > _STRAY_DISTANCE * reach).any():
        return shapes
    first = int(strays.argmax())
    warn(
        f"{strays.sum():,} galaxies lie far from all others, such as one at "
        f"({shapes.lon[first]:g}°, {shapes.lat[first]:g}°), and are left out."
    )
    return shapes.where(~strays)


def _metadata(frame: str, cards: dict[str, Any], axes: tuple[Axis, ...] = ()) -> Metadata:
    named = frame if frame in _AXES else "equatorial"
    if frame == "equatorial":
        cards = cards | {"RADESYS": "ICRS"}
    elif frame not in _AXES:
        cards = cards | {
            "RADESYS": "FK4" if frame[0] == "B" else "FK5",
            "EQUINOX": float(frame[1:]),
        }
    return Metadata(name="κ", frame=named, axes=axes, cards=cards)


def _plane_cards(grid: Grid, centre: tuple[float, float], frame: str) -> dict[str, Any]:
    """FITS's first axis is NumPy's last, and its pixel 0.5 is the edge of the box."""
    letter, step = _AXES.get(frame), grid.cell_size[0]
    names = (f"{letter}LON", f"{letter}LAT") if letter else ("RA--", "DEC-")
    cards: dict[str, Any] = {"LONPOLE": 180.0}
    for axis, sign in ((1, -1), (2, 1)):
        cards[f"CTYPE{axis}"], cards[f"CUNIT{axis}"] = f"{names[axis - 1]}-TAN", "deg"
        cards[f"CRPIX{axis}"] = 0.5 - grid.origin[-axis] / step
        cards[f"CRVAL{axis}"], cards[f"CDELT{axis}"] = centre[axis - 1], sign * math.degrees(step)
    return cards


def _per_cell(galaxies: int) -> float:
    return float(np.clip(galaxies / _AMPLE_CELLS, _FEWEST_PER_CELL, _GALAXIES_PER_CELL))


def _usual_cell(places: Floats, widths: Floats) -> float:
    """The area that galaxies cover is found in cells of the size that it gives."""
    share = _per_cell(places.shape[1]) / places.shape[1]
    least, most = widths.max() / _MOST_CELLS, widths.max() / _FEWEST_CELLS
    cell = float(np.clip(math.sqrt(share * widths.prod()), least, most))
    for _ in range(2):
        rows, columns = ((places - places.min(axis=1, keepdims=True)) / cell).astype(np.int64)
        filled = np.count_nonzero(np.bincount(rows * (_MOST_CELLS + 1) + columns))
        cell = float(np.clip(cell * math.sqrt(share * filled), least, most))
    unit = ANGLE_UNITS[fitting_unit(cell)]
    return float(f"{cell / unit:.2g}") * unit


def _on_plane(shapes: Shapes, vectors: Floats, pixel: float | None) -> Layout:
    centre = _direction(vectors.sum(axis=1))
    local = _tangent_axes(centre) @ vectors
    places = local[:2] / local[2]
    low, widths = places.min(axis=1), np.ptp(places, axis=1)
    cell = _usual_cell(places, widths) if pixel is None else pixel
    counts = np.floor(widths / cell) + 1
    if counts.min() < 2 or counts.max() < _FEWEST_CELLS / 2:
        raise ValueError(
            f"The galaxies cover {' × '.join(map(angle_text, widths))}, which is too little for "
            f"cells of {angle_text(cell)}. Check their positions, or give a smaller --pixel."
        )
    require_memory(4 * _FLOATS_PER_CELL * counts.prod(), "The map", "Give a larger --pixel")
    corner = low - (counts * cell - widths) / 2
    grid = Grid([int(n) for n in counts], (counts * cell).tolist(), corner.tolist())
    rows, columns = ((places - corner[:, np.newaxis]) / cell).astype(np.int64)
    assume(
        f"The map has {grid.shape[1]} × {grid.shape[0]} cells of {angle_text(cell)}, on the plane "
        f"that touches the sky at ({centre[0]:.5f}°, {centre[1]:+.5f}°); see --pixel. It is padded "
        "for the mass outside it."
    )
    axes = Axis("north", "rad"), Axis("west", "rad")
    return Layout(
        grid,
        np.ravel_multi_index((rows, columns), grid.shape, mode="clip"),
        transport_angle(shapes.lon, shapes.lat, *centre),
        _metadata(shapes.frame, _plane_cards(grid, centre, shapes.frame), axes),
        centre,
    )


def _usual_nside(vectors: Floats) -> int:
    """The greatest at which the pixels with galaxies have at least half the usual number."""
    nested = healpix.vec2pix(_GREATEST_NSIDE, *vectors, nest=True)
    filled, nside = np.bincount(nested, minlength=12 * _GREATEST_NSIDE**2) > 0, _GREATEST_NSIDE
    while nside > _LEAST_NSIDE and 2 * nested.size < _per_cell(nested.size) * filled.sum():
        filled, nside = filled.reshape(-1, 4).sum(axis=1) > 0, nside // 2
    return nside


def _on_sphere(shapes: Shapes, vectors: Floats, nside: int) -> Layout:
    require_memory(12.0 * _FLOATS_PER_CELL * nside**2, "The map", "Lower --nside or raise --pixel")
    sphere = Sphere(nside, int(_DEGREES_PER_NSIDE * nside))
    pixels = healpix.vec2pix(nside, *vectors)
    if np.count_nonzero(np.bincount(pixels)) < _FEWEST_CELLS:
        raise ValueError(
            f"The galaxies fall into only a few pixels of Nside {nside}. Raise --nside, or choose "
            "one field with --where."
        )
    x, y, z = healpix.pix2vec(nside, pixels)
    centres = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    assume(
        f"The map is on the sphere, with Nside {nside} (pixels of "
        f"{angle_text(math.sqrt(sphere.cell_volume))}); see --nside. A field "
        "of up to 20° across, as --where can choose, is mapped on a plane."
    )
    turns = transport_angle(shapes.lon, shapes.lat, *centres)
    return Layout(sphere, pixels, turns, _metadata(shapes.frame, {}))


def choose_layout(shapes: Shapes, pixel: float | None, nside: int | None) -> Layout:
    vectors = unit_vectors(shapes.lon, shapes.lat)
    if nside is not None:
        return _on_sphere(shapes, vectors, whole_number(nside, "--nside", 1))
    middle = vectors.sum(axis=1)
    if (middle @ vectors).min() > math.cos(_PLANE_RADIUS) * np.linalg.norm(middle):
        return _on_plane(shapes, vectors, pixel)
    if pixel is None:
        return _on_sphere(shapes, vectors, _usual_nside(vectors))
    return _on_sphere(
        shapes, vectors, 2 ** max(round(math.log2(math.sqrt(math.pi / 3) / pixel)), 0)
    )

"""The axes of a picture, in the coordinates that the input had."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright.applications.scene import Scene
from fieldwright.model import healpix
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid, Sphere
from fieldwright.plots.page import LITERAL, MOST_POINTS, label_text
from fieldwright.results.axes import axis_edges, celestial_wcs
from fieldwright.results.metadata import Axis
from fieldwright.results.reconstruction import Reconstruction

# A series is drawn with breaks if its data fill under this share of it, in so few stretches.
_SPARSE, _MOST_STRETCHES = 0.1, 8

_MAP_WIDTH = 600  # pixels, a little more than its panel has


def titled(name: str, unit: str) -> str:
    return label_text(f"{name} [{unit}]" if name and unit else name or unit)


@dataclass(frozen=True)
class ImageView:
    flatten: Callable[[Floats], Floats]  # from a field to an image
    extent: tuple[float, float, float, float] | None = None
    labels: tuple[str, str] = ("", "")
    where: str = ""  # for the title
    wcs: Any = None
    slab: tuple[float, float] | None = None  # of the third coordinate, around the plane shown

    def prepare(self, axes: Any) -> Any:
        """Labelled; on the sky, other axes take their place."""
        if self.wcs is not None:
            figure, place = axes.figure, axes.get_subplotspec()
            axes.remove()
            axes = figure.add_subplot(place, projection=self.wcs)
            for coordinate, kind in zip(axes.coords, self.wcs.wcs.ctype, strict=True):
                coordinate.set_axislabel(kind[:4].strip("-").replace("DEC", "Dec"))
                coordinate.set_ticklabel(exclude_overlapping=True)
        elif self.extent is None:
            axes.set_axis_off()
        else:
            axes.set_xlabel(self.labels[0], **LITERAL)
            axes.set_ylabel(self.labels[1], **LITERAL)
        return axes

    def holds(self, points: Floats) -> Any:
        low, high = self.slab or (-np.inf, np.inf)
        return (low <= points[:, -1]) & (points[:, -1] <= high)


def _sphere_view(sphere: Sphere, frame: str) -> ImageView:
    """Mollweide's projection, with longitudes that rise to the left, as on the sky."""
    x, y = (np.arange(1 - count, count, 2) / count for count in (_MAP_WIDTH, _MAP_WIDTH // 2))
    angle = np.arcsin(y)[:, np.newaxis]
    height, longitude = (2 * angle + np.sin(2 * angle)) / np.pi, -np.pi * x / np.cos(angle)
    inside, radius = np.abs(longitude) <= np.pi, np.sqrt(1 - height**2)
    across = radius * np.cos(longitude), radius * np.sin(longitude)
    pixels = healpix.vec2pix(sphere.nside, *across, height)

    def project(values: Floats) -> Floats:
        return np.where(inside, values[pixels], np.nan)

    return ImageView(project, where=f" ({frame})" if frame else "")


def shown_plane(grid: Grid, scene: Scene, axis: int) -> int:
    """Of the planes that are seen almost as well as the best, the middle one."""
    if scene.points is not None or scene.data is None:
        return grid.shape[axis] // 2
    seen = np.moveaxis(np.isfinite(scene.data).reshape(grid._local_shape), axis, 0)
    seen = grid._team.sums(seen.sum(axis=(1, 2)))
    planes = np.flatnonzero(seen >= 0.9 * seen.max())
    return int(planes[len(planes) // 2])


def image_view(result: Reconstruction, scene: Scene) -> ImageView:
    grid, metadata = result.space, result.metadata
    if isinstance(grid, Sphere):
        return _sphere_view(grid, metadata.frame)
    wcs = None if scene.first_axis_across else celestial_wcs(grid, metadata)
    long = [axis for axis, cells in enumerate(grid.shape) if cells > 1]
    as_xyz = scene.first_axis_across or metadata.affine is not None
    # Otherwise as image viewers show it: the last axis runs across.
    across, up = long[:2] if as_xyz or (len(long) == 3 and wcs is None) else long[:-3:-1]
    edges = [axis_edges(grid, metadata, axis) for axis in range(grid.ndim)]
    names = [
        named
        if named.name or named.unit or not scene.length_unit
        else Axis(name, scene.length_unit)
        for name, (*_, named) in zip("xyz", edges, strict=False)
    ]
    index: list[Any] = [slice(None) if axis in (across, up) else 0 for axis in range(grid.ndim)]
    where, slab = scene.where, None
    for axis in set(long) - {across, up}:
        index[axis] = shown_plane(grid, scene, axis)
        start, end, _ = edges[axis]
        step = (end - start) / grid.shape[axis]
        place = start + (index[axis] + 0.5) * step
        where = f", at {names[axis].name or 'z'} = {place:.6g} {names[axis].unit}".rstrip()
        slab = place - 2 * abs(step), place + 2 * abs(step)

    def flatten(values: Floats) -> Floats:
        image = values.reshape(grid.shape)[tuple(index)]
        return image.T if across < up else image

    extent = (*edges[across][:2], *edges[up][:2])
    if wcs is not None:
        extent = -0.5, grid.shape[across] - 0.5, -0.5, grid.shape[up] - 0.5
    labels = (
        titled(names[across].name, names[across].unit),
        titled(names[up].name, names[up].unit),
    )
    return ImageView(flatten, extent, labels, where, wcs, slab)


class TimeLine:
    """The abscissa of a series: dates where it has them, and broken at gaps that dwarf its data."""

    def __init__(self, result: Reconstruction, grid: Grid, times: Floats | None) -> None:
        start, end, self._axis = axis_edges(grid, result.metadata, int(np.argmax(grid.shape)))
        even = start + (np.arange(grid.size) + 0.5) * (end - start) / grid.size
        self.centres = even if result.metadata.times is None else result.metadata.times
        self._stretches = None if times is None else self._sparse_stretches(np.unique(times))
        cells = np.arange(grid.size)
        if self._stretches is not None:
            near = np.searchsorted(self._stretches.ravel(), self.centres) % 2 == 1
            cells = cells[near]
        self.cells = cells[:: 1 + len(cells) // MOST_POINTS]

    @staticmethod
    def _sparse_stretches(times: Floats) -> Floats | None:
        """The start and end of each, with a margin."""
        gaps = np.diff(times)
        for count in range(1, min(_MOST_STRETCHES, len(gaps) // 4)):
            long = np.sort(np.argsort(gaps)[-count:])
            stretches = np.column_stack([times[[0, *long + 1]], times[[*long, -1]]])
            lengths = np.diff(stretches)
            if lengths.sum() < _SPARSE * np.ptp(times) and lengths.max() < gaps[long].min():
                return np.asarray(stretches + np.multiply([-0.15, 0.15], lengths.max()))
        return None

    def shown(self, times: Any) -> Any:
        if self._stretches is None:
            return self._axis.dates(times) if self._axis.epoch else times
        starts, ends = self._stretches.T
        skipped = np.cumsum([starts[0], *starts[1:] - ends[:-1]])
        return times - skipped[np.searchsorted(starts[1:], times, "right")]

    def _tick(self, time: float) -> str:
        if self._axis.epoch:
            return str(self._axis.dates(time).astype("M8[m]")).replace("T", "\n")
        return f"{round(time, 9):.9g}"

    def label(self, axes: Any) -> None:
        from matplotlib.dates import ConciseDateFormatter
        from matplotlib.ticker import MaxNLocator

        name = "date" if self._axis.epoch else titled(self._axis.name, self._axis.unit)
        if self._stretches is None:
            axes.set_xlim(*self.shown(self.centres[[0, -1]]))
            if self._axis.epoch:
                concise: Any = ConciseDateFormatter
                axes.xaxis.set_major_formatter(concise(axes.xaxis.get_major_locator()))
        else:
            locator = MaxNLocator(max(1, 6 // len(self._stretches)))
            ticks = [
                time
                for start, end in self._stretches
                for time in locator.tick_values(start, end)
                if start < time < end
            ]
            axes.set_xticks(self.shown(np.array(ticks)), list(map(self._tick, ticks)), size="small")
            for start in self._stretches[1:, 0]:
                axes.axvline(self.shown(start), color="0.5", linestyle=":")
            name = f"{name}, with long gaps cut out".lstrip(", ")
        axes.set_xlabel(name, **LITERAL)

"""Puts the data on a grid, and a result back into the data's terms."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.applications.grids import spacing, variogram
from fieldwright.applications.grids.inputs import with_unit
from fieldwright.applications.messages import assume
from fieldwright.model.inputs import Floats, warn
from fieldwright.model.observations import Gaussian, Observation
from fieldwright.model.responses import PointSamples
from fieldwright.model.spaces import Grid
from fieldwright.readers.samples import Samples
from fieldwright.results.metadata import Axis, Metadata
from fieldwright.results.reconstruction import Reconstruction

_SQUARE = 1.02  # the ratio of sides up to which a cell counts as square
_MOST_STRETCH = 1.5  # of a degree of longitude, from one edge of a map to the other
_CTYPES = {"equatorial": ("RA---CAR", "DEC--CAR"), "galactic": ("GLON-CAR", "GLAT-CAR")}


@dataclass(frozen=True)
class Layout:
    """The data's own grid. With ``points``, the data are samples between its cells."""

    space: Grid
    data: Floats  # NaN where not observed
    variance: Any
    shown: Grid  # the result's: with the axes of length 1, or in degrees of longitude
    metadata: Metadata
    length_unit: str = ""
    points: Floats | None = None
    closed_gap: float | None = None  # the length to which long gaps were shortened
    rows: NDArray[np.intp] | None = None  # of a table: each one's flat index in `data`, or −1

    def observation(self, mean: float) -> Observation:
        response = None if self.points is None else PointSamples(self.space, self.points)
        return Gaussian(self.data - mean, self.variance, response)

    def as_given(self, values: Floats) -> Floats:
        """From the order of `data` to the input's."""
        if self.rows is None:
            return values.reshape(self.shown.shape)
        return np.where(self.rows < 0, np.nan, values.ravel()[self.rows])

    def true_points(self) -> Floats | None:
        """In the result's coordinates."""
        if self.points is None:
            return None
        if (times := self.metadata.times) is not None:
            return np.interp(self.points, self.space.centres()[0], times)
        return self.points * np.divide(self.shown.box, self.space.box)

    def restore(self, result: Reconstruction, mean: float) -> Reconstruction:
        """On the grid that is shown, with the mean added back."""
        offsets = {"field": mean, "samples": mean, "std": 0, "latent": 0, "latent_std": 0}
        arrays: dict[str, Any] = {
            name: values.reshape(*draws, *self.shown.shape) + offset
            for name, offset in offsets.items()
            if (values := getattr(result, name)) is not None
            for draws in [values.shape[: -self.space.ndim]]
        }
        return dataclasses.replace(result, space=self.shown, metadata=self.metadata, **arrays)


def _numbers(given: Any, option: str, example: str) -> tuple[list[float], str]:
    values, unit = (given.split(","), "") if isinstance(given, str) else with_unit(given, option)
    try:
        return [float(number) for number in np.ravel(values)], unit
    except ValueError:
        raise ValueError(
            f"{option} is one number or one for each axis, as in {example}, not {given!r}."
        ) from None


def _fitted(measured: variogram.Variogram) -> float:
    variance = variogram.noise_variance(measured)
    assume(f"The noise is fitted: {math.sqrt(variance):.3g} in each datum; see --noise.")
    return variance


def _on_cells(space: Grid, data: Floats, variance: Any) -> Any:
    if variance is None:
        return _fitted(variogram.grid_variogram(data, space.cell_size))
    return variance.reshape(space.shape) if variance.ndim else variance


def _sides(samples: Samples, box: Any, lengths: str) -> tuple[Floats, str, str]:
    """Of each axis that is longer than 1, or of every axis; their unit; and a note."""
    shape = [cells for cells in samples.values.shape if cells > 1]
    if box is not None and not (isinstance(box, str) and not box):
        sides, unit = _numbers(box, "--box", "10,20")
        if len(sides) not in (1, len(shape), samples.values.ndim):
            raise ValueError(f"--box must be one length or {len(shape)}, not {len(sides)}.")
        return np.array(sides * len(shape) if len(sides) == 1 else sides), unit, "."
    steps = np.array(samples.steps or [1] * len(shape))
    if lengths == "file":
        return steps * shape, samples.step_unit, f", in {samples.step_unit}, as the header says."
    note = ": lengths are in cells, and k in radians per cell; --box changes that."
    if steps.max() > _SQUARE * steps.min():
        sizes = f"{' × '.join(f'{step:g}' for step in steps)} {samples.step_unit}"
        if lengths == "free":
            return shape * steps / steps.min(), "", f", in the shortest side of a cell of {sizes}."
        warn(
            f"The header has cells of {sizes}, but they are taken as equal on all sides. Pass "
            "--box, or state the unit of k in --power."
        )
    return np.array(shape, float), "", note


def lay_out_array(samples: Samples, variance: Any, box: Any, lengths: str) -> Layout:
    """Without a box, ``lengths`` are in "cells", in the unit of the "file", or "free"."""
    sides, unit, note = _sides(samples, box, lengths)
    whole = np.array(samples.values.shape)
    # An axis of length 1 is no dimension of the field, unless it is given a side.
    kept = whole > (len(sides) < len(whole))
    space, box = Grid(whole[kept].tolist(), sides.tolist()), np.ones(len(whole))
    box[kept] = sides
    assume(f"The box is {' × '.join(f'{side:g}' for side in space.box)} long{note}")
    data, metadata = samples.values.reshape(space.shape), samples.metadata
    if unit and not metadata.axes and not metadata.cards:
        metadata = dataclasses.replace(metadata, axes=(Axis(unit=unit),) * len(whole))
    shown = Grid(whole.tolist(), box.tolist())
    return Layout(space, data, _on_cells(space, data, variance), shown, metadata, unit)


def _flattened(points: Floats) -> tuple[Floats, float]:
    """Longitudes without their jump, and the length of a degree of them at the middle latitude."""
    longitudes, latitudes = points.T
    if np.abs(latitudes).max() > 90:
        raise ValueError("A latitude is beyond ±90°. Name the columns x and y with --columns.")
    ordered = np.sort(longitudes)
    if (gaps := np.diff(ordered)).max() > max(180, 360 - np.ptp(ordered)):
        longitudes = np.where(longitudes > ordered[gaps.argmax()], longitudes - 360, longitudes)
    lengths = np.cos(np.radians(latitudes))
    if lengths.max() > _MOST_STRETCH * lengths.min():
        warn(
            "The points span so many latitudes that a flat map distorts their distances. For much "
            "of the sphere, use `fieldwright sky`."
        )
    scale = math.cos(math.radians((latitudes.min() + latitudes.max()) / 2))
    assume(f"The sphere is taken as flat, with a degree of longitude {scale:.3g} degrees long.")
    return np.column_stack([longitudes * scale, latitudes]), scale


def _in_degrees(layout: Layout, scale: float) -> Layout:
    space, metadata, scales = layout.space, layout.metadata, np.array([scale, 1])
    shown = Grid(space.shape, (space.box / scales).tolist(), (space.origin / scales).tolist())
    cards = dict(metadata.cards)
    # The plate carrée is linear in both angles if its reference point is on the equator.
    references = shown.origin[0] + shown.box[0] / 2, 0.0
    for axis, kind in enumerate(_CTYPES.get(metadata.frame, ())):
        n, step = 2 - axis, shown.cell_size[axis]
        cards |= {f"CTYPE{n}": kind, f"CUNIT{n}": "deg", f"CDELT{n}": step}
        cards[f"CRVAL{n}"] = references[axis] % 360
        cards[f"CRPIX{n}"] = 0.5 + (references[axis] - shown.origin[axis]) / step
    return dataclasses.replace(
        layout, shown=shown, metadata=dataclasses.replace(metadata, cards=cards)
    )


def _given_grid(points: Floats, cells: Any) -> Grid:
    counts, unit = _numbers(cells, "--cells", "64,32")
    if (
        unit
        or len(counts) not in (1, points.shape[1])
        or not all(n >= 2 and n % 1 == 0 for n in counts)
    ):
        raise ValueError(
            f"--cells must be one whole number above 1, or one for each axis: {cells}."
        )
    spans = np.ptp(points, axis=0)
    shape = np.ceil(spans / spans.max() * (counts[0] - 1)) + 1 if len(counts) == 1 else counts
    return spacing.covering(points, np.array(shape))


def _between_cells(
    points: Floats, data: Floats, variance: Any, metadata: Metadata, cells: Any
) -> Layout:
    seen = ~np.isnan(data)
    if variance is None:
        variance = np.array(_fitted(variogram.sample_variogram(points[seen], data[seen])))
    resolution = spacing.Resolution(
        points[seen], data[seen], np.broadcast_to(variance, seen.shape)[seen]
    )
    space = spacing.usual_grid(points) if cells is None else _given_grid(points, cells)
    closed_gap = None
    if (coarse := resolution.is_too_coarse(space)) and cells is not None:
        warn("The data vary within a cell, so the field and its std are wrong. Raise --cells.")
    elif coarse:
        step = resolution.fine_step(points, max(space.cell_size))
        if spacing.is_affordable(points, step):
            space = spacing.with_step(points, step)
        elif points.shape[1] == 1 and (closed := spacing.close_gaps(points[:, 0], step)):
            space, places, times, closed_gap = closed
            points, metadata = places[:, np.newaxis], dataclasses.replace(metadata, times=times)
            warn(
                f"To resolve the sampling, gaps over {closed_gap:.4g} are shortened to that. "
                "Take each cell's true time from the result's metadata.times, not from its grid."
            )
        else:
            raise ValueError(
                f"The data vary over {2 * step:.3g}, and resolving that takes "
                f"{np.ptp(points, axis=0).max() / step:,.0f} cells along their longest axis. "
                "Reconstruct each group of them on its own, check --noise, or pass --cells."
            )
    what = "times are uneven" if space.ndim == 1 else "points are scattered"
    sizes = " × ".join(f"{size:.4g}" for size in space.cell_size)
    assume(
        f"The {what}, so the field is found on {' × '.join(map(str, space.shape))} cells of "
        f"{sizes}; see --cells."
    )
    return Layout(space, data, variance, space, metadata, metadata.axes[0].unit, points, closed_gap)


def lay_out_samples(samples: Samples, places: Floats, variance: Any, cells: Any) -> Layout:
    """Of a series with times, or of scattered points."""
    points = places.reshape(len(places), -1)
    placed = np.isfinite(points).all(axis=1)
    points, data = points[placed], samples.values[placed]
    variance = variance[placed] if np.ndim(variance) else variance
    if not (varies := np.ptp(points, axis=0) > 0).any():
        raise ValueError("All the data have one time, or one place. Check --columns.")
    axes = tuple(axis for axis, kept in zip(samples.metadata.axes, varies, strict=True) if kept)
    points, metadata = points[:, varies], dataclasses.replace(samples.metadata, axes=axes)
    scale, rows = None, np.where(placed, np.cumsum(placed) - 1, -1)
    if samples.on_sphere and varies.all():
        points, scale = _flattened(points)
    if len(axes) > 1:
        assume("The field is taken to be alike in all directions, with one unit for every axis.")
    if cells is None and (found := spacing.lattice(points)):
        space, indices = found

        def spread(values: Floats) -> Floats:
            whole = np.full(space.shape, np.nan)
            whole[indices] = values
            return whole

        steps = " × ".join(f"{step:g}" for step in space.cell_size)
        if space.ndim == 1 and axes[0].unit:
            steps += f" {axes[0].unit}"
        assume(f"The {'times' if space.ndim == 1 else 'points'} are {steps} apart.")
        data, rows[placed] = spread(data), np.ravel_multi_index(indices, space.shape)
        variance = _on_cells(space, data, spread(variance) if np.ndim(variance) else variance)
        layout = Layout(space, data, variance, space, metadata, axes[0].unit)
    else:
        layout = _between_cells(points, data, variance, metadata, cells)
    layout = dataclasses.replace(layout, rows=rows)
    return layout if scale is None else _in_degrees(layout, scale)

"""The responses that integrate a field along lines."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fieldwright import _core
from fieldwright.model.inputs import Floats, finite_array, warn, whole_number
from fieldwright.model.memory import require_memory
from fieldwright.model.quantities import in_unit, split_unit
from fieldwright.model.response import NativeResponse, Regions, divided
from fieldwright.model.spaces import Grid

# In cells. From further away, rounding would move a line's crossings by over 1e-6 of a cell.
_FURTHEST_END = 1e9


def _require_image_or_volume(space: Grid, name: str) -> None:
    if not isinstance(space, Grid):
        raise TypeError(f"{name} needs a Grid, not {space!r}.")
    if space.ndim == 1:
        raise ValueError(f"{name} needs a grid of two or three axes, not of shape {space.shape}.")


def axis_on_detector(axis: float, detectors: int, name: str = "axis") -> float:
    place = finite_array(axis, name)
    if place.ndim or not -0.5 <= place <= detectors - 0.5:
        raise ValueError(
            f"{name} is {axis}, but it must be the detector that sees the axis of rotation: one "
            f"number from 0 to {detectors - 1}."
        )
    return float(place)


class ParallelBeam(NativeResponse):
    """Parallel projections of an image, or of each slice of a volume: the Radon transform.

    The geometry is that of ``skimage.transform.radon``. At angle θ, the cell x columns and y rows
    from the axis of rotation is seen at detector ``axis + x cos θ − y sin θ``. The axis
    passes through the centre of cell ``(rows // 2, columns // 2)``, and detectors are one cell
    apart. Integrals are in the units of the grid's box, so cells of size 1 give scikit-image's.

    Parameters
    ----------
    space
        A `Grid` of shape (rows, columns) or (slices, rows, columns), with square cells in a slice.
    angles
        In degrees, or an astropy quantity; in any order.
    circle
        Whether the detector spans only the circle inscribed in a slice, or the whole slice at every
        angle. Cells outside the circle still count in the rays that cross them. As in scikit-image,
        the axis then lies one cell further along an odd side that is longer than an even one.
    detectors
        The number of detectors, if it is not the one that ``circle`` implies.
    axis
        The detector onto which the axis of rotation falls, counted from 0; it may be a fraction.
        By default ``detectors // 2``.

    Attributes
    ----------
    data_shape
        (detectors, angles), or (slices, detectors, angles).

    Examples
    --------
    >>> grid = fw.Grid((32, 32), box=32.0)
    >>> scanner = fw.responses.ParallelBeam(grid, angles=np.arange(0, 180, 10))
    >>> sinogram = (scanner @ np.ones(grid.size)).reshape(scanner.data_shape)
    >>> sinogram.shape
    (32, 18)
    """

    def __init__(
        self,
        space: Grid,
        angles: ArrayLike,
        *,
        circle: bool = True,
        detectors: int | None = None,
        axis: float | None = None,
    ) -> None:
        _require_image_or_volume(space, "A ParallelBeam")
        if not math.isclose(*space.cell_size[-2:], rel_tol=1e-9):
            raise ValueError(
                f"A ParallelBeam needs square cells in each slice, not {space.cell_size[-2:]}. "
                "Give the grid a box in proportion to its shape."
            )
        degrees = in_unit(angles, "angles", "deg", remedy="Give an angle, or numbers in degrees.")
        self.angles = finite_array(degrees, "angles").copy()
        if self.angles.ndim != 1 or self.angles.size == 0:
            raise ValueError(
                f"angles must be a list of degrees, not of shape {self.angles.shape}. For n even "
                "ones, give np.linspace(0, 180, n, endpoint=False)."
            )
        like_radians = np.ptp(self.angles) > 1 and np.abs(self.angles).max() <= 2 * math.pi + 1e-6
        if like_radians and split_unit(angles, "angles")[1] is None:
            warn(
                f"The angles span only {np.ptp(self.angles):.3g} degrees. If they are in radians, "
                "convert them to degrees."
            )
        sides = space.shape[-2:]
        width = min(sides) if circle else math.ceil(math.sqrt(2) * max(sides))
        # scikit-image crops a slice to a square before it finds the middle.
        self._centre = [(n - width + 1) // 2 + width // 2 if circle else n // 2 for n in sides]
        self.detectors = width if detectors is None else whole_number(detectors, "detectors", 1)
        self.axis = axis_on_detector(self.detectors // 2 if axis is None else axis, self.detectors)
        self.data_shape = (*space.shape[:-2], self.detectors, self.angles.size)
        super().__init__(space, math.prod(self.data_shape))

    def _on_slices(self, count: int, thickness: float) -> "ParallelBeam":
        """The same projections, of another stack of slices."""
        assert isinstance(self.space, Grid)
        grid = Grid((count, *self.space.shape[1:]), (count * thickness, *self.space.box[1:]))
        other = ParallelBeam(grid, self.angles, detectors=self.detectors, axis=self.axis)
        other._centre = self._centre
        return other

    def _regions(self) -> list[Regions]:
        detectors, across = divided(np.arange(float(self.detectors)), "detectors {:.0f} to {:.0f}")
        angles, around = divided(self.angles, "the angles from {:.4g}° to {:.4g}°")
        return [
            (detectors, np.broadcast_to(across[:, np.newaxis], self.data_shape)),
            (angles, np.broadcast_to(around, self.data_shape)),
        ]

    def _require_data_shape(self, shape: tuple[int, ...]) -> None:
        """Refuse a transposed sinogram, which has the right size. A flat one is taken on trust."""
        given, own = ([n for n in each if n != 1] for each in (shape, self.data_shape))
        if len(given) > 1 and given != own:
            raise ValueError(
                f"data has shape {shape}, but the projections have shape {self.data_shape}, with "
                "the detector and then the angle as the last axes. Transpose the data."
            )

    def _operator(self) -> _core.Operator:
        assert isinstance(self.space, Grid)
        require_memory(self.shape[0], f"A sinogram of shape {self.data_shape}", "Use fewer angles")
        return _core.parallel_beam(
            math.prod(self.space.shape[:-2]),
            self.space.shape[-2:],
            self._centre,
            self.detectors,
            self.axis,
            self.space.cell_size[-1],
            np.radians(self.angles % 360),
        )


class LinesOfSight(NativeResponse):
    """The field's integrals along straight segments.

    They are exact for a field that is constant in each cell and zero outside the box: lines do not
    wrap. A line along a face between cells belongs to the upper one, as points do, so one along an
    upper face of the box is outside it.

    Parameters
    ----------
    space
        A `Grid` of two or three axes.
    starts, ends
        One row of coordinates for each line, in the units of the grid's box. Either may be a single
        point that all lines share, such as the observer.

    Attributes
    ----------
    lengths
        The length of the part of each line that is inside the box.

    Examples
    --------
    >>> grid = fw.Grid((10, 10), box=10.0)
    >>> lines = fw.responses.LinesOfSight(grid, starts=[0, 0], ends=[[3, 4], [6, 8]])
    >>> print((lines @ np.ones(grid.size)).round(6))
    [ 5. 10.]
    """

    def __init__(self, space: Grid, starts: ArrayLike, ends: ArrayLike) -> None:
        _require_image_or_volume(space, "LinesOfSight")
        first = _points(space, starts, "starts")
        last = _points(space, ends, "ends")
        if len(first) != len(last) and 1 not in (len(first), len(last)):
            raise ValueError(
                f"There are {len(first)} starts and {len(last)} ends. Give as many of each, or one "
                "point that all lines share."
            )
        super().__init__(space, max(len(first), len(last)))
        self._whole_lengths = np.linalg.norm(last - first, axis=1)
        self._starts = _in_cells(space, first, "starts")
        self._ends = _in_cells(space, last, "ends")
        require_memory(space.size + 16 * self.shape[0], f"{self.shape[0]:,} lines through {space}")
        self.lengths = self._apply(np.ones(space.size), adjoint=False)
        if not self.lengths.any():
            warn(
                f"No line passes through the box of {space}. Check the units of starts and ends, "
                "or change the grid's box and origin."
            )

    def _operator(self) -> _core.Operator:
        starts, ends = np.broadcast_arrays(self._starts, self._ends)
        return _core.lines_of_sight((1, *self.space.shape)[-3:], starts, ends, self._whole_lengths)


def _points(grid: Grid, values: ArrayLike, name: str) -> Floats:
    remedy = "A Grid has no unit, so give numbers in that of its box, as .to_value(unit) does."
    values = in_unit(values, name, "", remedy=remedy)
    points = np.atleast_2d(finite_array(values, name))
    if points.ndim != 2 or points.shape[1] != grid.ndim or len(points) == 0:
        raise ValueError(f"{name} must have shape (lines, {grid.ndim}), not {np.shape(values)}.")
    return points


def _in_cells(grid: Grid, points: Floats, name: str) -> Floats:
    """Three coordinates each: an image is a volume of one slice."""
    place = (points - grid.origin) / grid.cell_size
    if np.abs(place).max() > _FURTHEST_END:
        raise ValueError(
            f"{name} has a point {np.abs(place).max():.1e} cells from the box, too far to place "
            "its line precisely. Check the units, or shorten the line."
        )
    # 0.3 / 0.1 falls short of 3, which would put a line along that face in the cell below.
    rounding = 4 * np.finfo(float).eps * (np.abs(points) + np.abs(grid.origin)) / grid.cell_size
    faces = np.rint(place)
    place = np.where(np.abs(place - faces) <= rounding, faces, place)
    return np.pad(place, ((0, 0), (3 - grid.ndim, 0)))

"""Beams, convolutions and samples at points."""

import itertools
import math
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from fieldwright import _core
from fieldwright.model.inputs import Floats, finite_array, positive_number
from fieldwright.model.memory import require_memory
from fieldwright.model.polarisation import component_gains
from fieldwright.model.quantities import in_unit
from fieldwright.model.response import ModeResponse, SpaceResponse, Traits
from fieldwright.model.spaces import Grid, Space, Sphere, is_polarised, require_space
from fieldwright.model.spectra import Power, shell_values


class Beam(ModeResponse):
    """Smoothing that is the same in every direction, on a grid or on the sphere.

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`.
    fwhm
        The full width at half maximum of a Gaussian beam: in the units of a grid's box, or in
        radians on the sphere.
    transfer
        The gain of any other beam, as a function of k (or ℓ) or on the sphere an array of b_ℓ.
        Given with ``fwhm``, as for a pixel window, the two multiply. On a polarised sphere it may
        have a row for temperature and one for polarisation, or one each for T, E and B.

    Examples
    --------
    >>> sphere = fw.Sphere(16, 32)
    >>> beam = fw.responses.Beam(sphere, fwhm=np.radians(8))
    >>> smooth_map = beam @ fw.draw_field(sphere, np.ones(33), seed=1)
    >>> observed = fw.Gaussian(smooth_map, 0.01, response=beam)
    """

    _gains: Floats

    def __init__(
        self, space: Space, fwhm: float | None = None, *, transfer: Power | None = None
    ) -> None:
        require_space(space, polarised=True)
        super().__init__(space, space._local_size)
        if fwhm is None and transfer is None:
            raise ValueError("A Beam needs fwhm or transfer.")
        if isinstance(space, Sphere):
            fwhm = in_unit(fwhm, "fwhm", "rad", remedy="On the sphere, give an angle.")
        self._fwhm = fwhm
        transfer = 1.0 if transfer is None else transfer
        self._gains = (
            component_gains(space, transfer)
            if is_polarised(space)
            else shell_values(space, transfer, "transfer").copy()
        )
        self._transfer = self._gains.copy()
        if fwhm is None:
            return
        sigma = positive_number(fwhm, "fwhm") / math.sqrt(8 * math.log(2))
        k = space._native.wavenumbers()
        if isinstance(space, Sphere) and fwhm > math.pi:
            raise ValueError(f"fwhm is in radians on the sphere, and {fwhm} is more than π.")
        k_squared = k * (k + 1) if isinstance(space, Sphere) else k**2
        if is_polarised(space):  # less the square of the spin (Challinor et al. 2000)
            spin = k_squared.reshape(space.shape[0], -1)[-2:]
            spin[:] = np.maximum(spin - 4, 0)
        self._gains *= np.exp(-k_squared * sigma**2 / 2)

    def _on(self, padded: Space) -> "Beam":
        own = self.space._native.wavenumbers()
        return Beam(padded, self._fwhm, transfer=lambda k: np.interp(k, own, self._transfer))


class Convolution(ModeResponse):
    """Periodic convolution on a grid, with a kernel of any form.

    Parameters
    ----------
    space
        A `Grid`.
    kernel
        Weights on cells, used as they are. Its centre is at index ``n // 2`` of each axis, as for
        ``scipy.ndimage.convolve``. It may be smaller than the grid.

    Examples
    --------
    >>> blur = fw.responses.Convolution(fw.Grid(5), [0.25, 0.5, 0.25])
    >>> np.allclose(blur @ np.array([4, 0, 0, 0, 0]), [2, 1, 0, 0, 1])
    True
    """

    def __init__(self, space: Grid, kernel: ArrayLike) -> None:
        if not isinstance(space, Grid):
            raise TypeError("A Convolution needs a Grid. On the sphere, use a Beam.")
        super().__init__(space, space._local_size)
        self._kernel = finite_array(kernel, "kernel").copy()
        if self._kernel.ndim != space.ndim or np.greater(self._kernel.shape, space.shape).any():
            raise ValueError(
                f"A kernel of shape {self._kernel.shape} does not fit a grid of shape "
                f"{space.shape}. It needs as many axes, and none longer."
            )

    def _native(self, space: Space) -> _core.ModeFilter:
        assert isinstance(space, Grid)
        space._team.require_same(self._kernel, "kernel")
        require_memory(3 * space._local_size, f"A convolution on {space}")
        planes, *others = (np.arange(n) - n // 2 for n in self._kernel.shape)
        planes = planes % space.shape[0] - space.local.start
        centred = np.zeros(space._local_shape)
        own = (planes >= 0) & (planes < len(centred))
        centred[np.ix_(planes[own], *others)] = self._kernel[own]
        return _core.KernelFilter(space._native, centred)

    def _on(self, padded: Space) -> "Convolution":
        assert isinstance(padded, Grid)
        return Convolution(padded, self._kernel)


class PointSamples(SpaceResponse):
    """The field's values at points.

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`.
    positions
        One row for each point: its coordinates inside a grid's box, or on the sphere its
        colatitude θ and longitude φ in radians.
    interpolation
        ``"linear"`` between the surrounding cell centres, or the ``"nearest"`` cell.

    Examples
    --------
    >>> grid = fw.Grid(4, box=4.0)  # its cells have their centres at 0.5, 1.5, 2.5 and 3.5
    >>> points = fw.responses.PointSamples(grid, [[0.5], [2.0]])
    >>> print(points @ np.array([10.0, 20.0, 30.0, 40.0]))
    [10. 25.]
    """

    _traits = Traits(reaches_over_edges=True)

    def __init__(
        self,
        space: Space,
        positions: ArrayLike,
        *,
        interpolation: Literal["linear", "nearest"] = "linear",
    ) -> None:
        require_space(space)
        if interpolation not in ("linear", "nearest"):
            raise ValueError(f"interpolation is 'linear' or 'nearest', not {interpolation!r}.")
        axes = 2 if isinstance(space, Sphere) else space.ndim
        if isinstance(space, Sphere):
            positions = in_unit(positions, "positions", "rad", remedy="On the sphere, give angles.")
        points = finite_array(positions, "positions")
        if axes == 1 and points.ndim == 1:
            points = points[:, np.newaxis]
        if points.ndim != 2 or points.shape[1] != axes or len(points) == 0:
            raise ValueError(f"positions must have shape (points, {axes}), not {points.shape}.")
        super().__init__(space, len(points))
        self._points, self._interpolation = points.copy(), interpolation
        linear = interpolation == "linear"
        cells, weights = (
            _sphere_stencils(space, points, linear)
            if isinstance(space, Sphere)
            else _grid_stencils(space, points, linear)
        )
        starts = np.arange(len(points) + 1) * len(cells)
        self._matrix = sparse.csr_array((weights.T.ravel(), cells.T.ravel(), starts), self.shape)

    def _apply(self, vector: Floats, adjoint: bool) -> Floats:
        return (self._matrix.T if adjoint else self._matrix) @ vector

    def _split(self) -> tuple[None, sparse.csr_array]:
        return None, self._matrix

    def _padded(self, space: Space, padded: Space) -> "PointSamples":
        return PointSamples(padded, self._points, interpolation=self._interpolation)


def _grid_stencils(grid: Grid, points: Floats, linear: bool) -> tuple[NDArray[Any], Floats]:
    """Cells and their weights, each of shape (neighbour, point)."""
    place = (points - grid.origin) / grid.cell_size
    outside = ((place < -1e-9) | (place > np.multiply(grid.shape, 1 + 1e-12))).any(axis=1)
    if outside.any():
        raise ValueError(
            f"{outside.sum()} of the positions, such as {points[outside][0].tolist()}, lie outside "
            f"the box of {grid}. Check their units, or change the grid's box and origin."
        )
    below = np.floor(place - 0.5 if linear else place.clip(0)).astype(np.int64)
    fraction = place - 0.5 - below if linear else np.zeros_like(place)
    corners = list(itertools.product((0, 1) if linear else (0,), repeat=grid.ndim))
    cells = [np.ravel_multi_index(tuple((below + c).T), grid.shape, mode="wrap") for c in corners]
    weights = [np.where(c, fraction, 1 - fraction).prod(axis=1) for c in corners]
    return np.array(cells), np.array(weights)


def _sphere_stencils(sphere: Sphere, points: Floats, linear: bool) -> tuple[NDArray[Any], Floats]:
    import healpy

    theta, phi = points.T
    if theta.min() < 0 or theta.max() > math.pi or np.abs(phi).max() > 4 * math.pi:
        raise ValueError(
            "positions on the sphere are (θ, φ) in radians, with the colatitude θ from 0 to π. "
            "Convert longitudes and latitudes in degrees first."
        )
    if linear:
        return healpy.get_interp_weights(sphere.nside, theta, phi % (2 * math.pi))
    return healpy.ang2pix(sphere.nside, theta, phi)[np.newaxis], np.ones((1, len(points)))

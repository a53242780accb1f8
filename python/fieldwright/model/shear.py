"""The shear that a convergence gives to the images of galaxies."""

import copy
import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fieldwright import _core
from fieldwright.model.memory import require_memory
from fieldwright.model.regions import cell_regions
from fieldwright.model.response import NativeResponse, Regions, Traits
from fieldwright.model.responses import PointSamples
from fieldwright.model.spaces import Space, Sphere, is_polarised, require_space


def _require_convergence(space: Space) -> None:
    require_space(space, polarised=True)
    if is_polarised(space):
        raise ValueError(f"The convergence is a scalar, but {space} is not. Leave out stokes.")
    if not isinstance(space, Sphere):
        if space.ndim != 2 or min(space.shape) < 2:
            raise ValueError(
                f"Shear needs a grid of two axes, each of several cells, or a sphere; not {space}."
            )
    elif space.lmax < 2:
        raise ValueError(f"Shear starts at ℓ = 2, and {space} has none. Raise lmax.")


class Shear(NativeResponse):
    """The two components of lensing shear, from the convergence κ.

    On a plane γ₁ + iγ₂ = κ (k₀ + ik₁)² / k², with k₀ and k₁ along the array's axes. On the sphere
    the axes are θ and φ, so that γ₁ and γ₂ are HEALPix's Q and U of E = κ √((ℓ+2)(ℓ−1) / ℓ(ℓ+1)).
    The data have the shape ``data_shape``: γ₁ and then γ₂, each for all cells or all positions.
    They say nothing of the mean of κ, nor of its dipole on the sphere.

    Parameters
    ----------
    space
        A `Grid` of two axes, or a `Sphere`. Unless κ wraps around a grid, give the method ``pad``.
    positions
        One row for each galaxy: its coordinates inside a grid's box, or on the sphere its
        colatitude θ and longitude φ in radians. The modes are summed exactly there. By default the
        shear is that at the centres of the cells.

    Examples
    --------
    >>> grid = fw.Grid((16, 16))
    >>> shear = fw.responses.Shear(grid, np.random.default_rng(1).random((100, 2)))
    >>> kappa = fw.draw_field(grid, lambda k: 1e-4 / (1 + k**2), seed=1)
    >>> gamma1, gamma2 = (shear @ kappa.ravel()).reshape(shear.data_shape)
    >>> gamma1.shape
    (100,)
    """

    _traits = Traits(reaches_over_edges=True, misses_mean=True)
    _iterated = True

    def __init__(self, space: Space, positions: ArrayLike | None = None) -> None:
        _require_convergence(space)
        self._unpadded, self._nearest = space, None
        if positions is not None:
            self._nearest = PointSamples(space, positions, interpolation="nearest")
        each = space.shape if self._nearest is None else self._nearest.shape[:1]
        self.data_shape: tuple[int, ...] = (2, *each)
        super().__init__(space, math.prod(self.data_shape))

    @cached_property
    def _positions(self) -> _core.ShearPositions:
        assert self._nearest is not None
        require_memory(4 * self.shape[0], "The galaxies' positions", "Average them in cells")
        corner = 0 if isinstance(self.space, Sphere) else self.space.origin
        return _core.ShearPositions(self.space._native, self._nearest._points - corner)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in super().__getstate__().items() if name != "_positions"
        }

    def _operator(self) -> _core.Shear:
        space = self.space
        if self._nearest is None:
            require_memory(6 * space.size, f"The shear on {space}")
            shown = (0, 0) if isinstance(space, Sphere) else self._unpadded.shape
            return _core.Shear(space._native, shown, self._iterated)
        # An oversampled grid of complex numbers, its weights, and the series.
        terms = 4 * space.lmax**2 if isinstance(space, Sphere) else space.size
        require_memory(20 * terms + self.shape[0], f"The shear at positions on {space}")
        return _core.Shear(space._native, self._positions)

    def _padded(self, space: Space, padded: Space) -> Self:
        moved = copy.copy(self)
        NativeResponse.__init__(moved, padded, self.shape[0])
        return moved

    def _by_quadrature(self) -> Self:
        """It finds the modes by one sum over the sphere's pixels, where 33 transforms are exact."""
        quick = copy.copy(self)
        quick._iterated = False
        return quick

    def _require_data_shape(self, shape: tuple[int, ...]) -> None:
        if shape not in (self.data_shape, self.shape[:1], (2, self.shape[0] // 2)):
            raise ValueError(
                f"The data have shape {shape}, but this shear has shape {self.data_shape}. Give "
                "γ₁ and γ₂ along the first axis, as np.stack([g1, g2]) does."
            )

    def _regions(self) -> list[Regions]:
        names, labels = cell_regions(self._unpadded)
        cells = slice(None) if self._nearest is None else self._nearest._matrix.indices
        return [(names, np.tile(labels.ravel()[cells], 2))]

"""The response of a radio interferometer, and the form of its complex data."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright import _core
from fieldwright.model.inputs import Floats, finite_array, is_missing, real_array, warn, with_masks
from fieldwright.model.memory import require_memory
from fieldwright.model.quantities import in_unit, split_unit
from fieldwright.model.response import NativeResponse, Regions, Traits, divided
from fieldwright.model.spaces import Grid, require_shape
from fieldwright.model.stations import checked_stations

Complexes = NDArray[np.complex128]


def as_pairs(values: Any, name: str) -> Floats:
    """Complex numbers with a last axis for their two parts. If one is missing, so is the other."""
    array = np.asanyarray(with_masks(values))
    parts = real_array(np.real(array), name), real_array(np.imag(array), name)
    pairs = np.stack(parts, axis=-1)
    pairs[is_missing(parts[0]) | is_missing(parts[1])] = np.nan
    return pairs


def in_wavelengths(baselines: Any, name: str) -> Floats:
    remedy = "Give wavelengths: divide a length by the wavelength, or multiply a delay by ν."
    return finite_array(in_unit(baselines, name, "", "1/rad", remedy=remedy), name)


class Interferometer(NativeResponse):
    """The visibilities of an image: V(u, v) = Σ I exp(+2πi (u·east + v·north)) over its pixels.

    As an operator it is real, with a row for the real and then one for the imaginary part of each
    visibility. `Gaussian` takes complex data with it. The sky is taken as flat.

    Parameters
    ----------
    space
        A `Grid` of two axes with its box in radians. Axis 0 runs north and axis 1 runs west. The
        phase centre is the pixel ``(n0 // 2, n1 // 2)``, whatever the grid's origin. The image is
        in flux per pixel.
    u, v
        The baselines towards the east and the north, in wavelengths. An astropy quantity must be
        dimensionless or an inverse angle.
    stations
        The numbers or names of each baseline's two stations, in shape (n, 2). With them,
        `nonlinear_filter` and `joint_sample` can ``self_calibrate``, and the check of a fit
        recognises errors of calibration. A visibility with -1 or "" for both has no gains.
    times
        The time of each visibility, in seconds. Without times, a station has one gain throughout.

    Examples
    --------
    A point source at the phase centre has its flux on every baseline:

    >>> grid = fw.Grid((16, 16), box=np.radians(1 / 60))
    >>> telescope = fw.responses.Interferometer(grid, u=[5e3, 1e4], v=[0, -8e3])
    >>> image = np.zeros(grid.shape)
    >>> image[8, 8] = 2.0
    >>> np.allclose(telescope.visibilities(image), 2.0)
    True
    """

    space: Grid

    def __init__(
        self,
        space: Grid,
        u: ArrayLike,
        v: ArrayLike,
        *,
        stations: ArrayLike | None = None,
        times: ArrayLike | None = None,
    ) -> None:
        if not isinstance(space, Grid):
            raise TypeError(f"An Interferometer needs a Grid, not {type(space).__name__}.")
        if space.ndim != 2:
            raise ValueError(f"An Interferometer needs a grid of two axes, not {space}.")
        self.u, self.v = in_wavelengths(u, "u").copy(), in_wavelengths(v, "v").copy()
        if self.u.ndim != 1 or self.u.shape != self.v.shape or self.u.size == 0:
            raise ValueError(
                f"u and v have shapes {self.u.shape} and {self.v.shape}. Give two flat arrays, "
                "with one value for each visibility."
            )
        self.u.flags.writeable = self.v.flags.writeable = False  # the plan would not follow
        super().__init__(space, 2 * self.u.size)
        longest = float(np.hypot(self.u, self.v).max())
        self._traits = Traits(
            visibilities=True,
            resolution=2 * np.pi * longest,
            stations=checked_stations(stations, times, self.u, self.v),
        )
        cycles = np.maximum(*map(np.abs, self._cycles_per_pixel()))
        if aliased := np.count_nonzero(cycles > 0.5 * (1 + 1e-9)):
            warn(
                f"{aliased:,} of {cycles.size:,} visibilities lie beyond the grid's Nyquist "
                "frequency, where it cannot tell them from shorter baselines. Make the pixels "
                f"{2 * cycles.max():.3g} times smaller or leave those out; check too that the box "
                "is in radians, and u and v in wavelengths."
            )

    def _cycles_per_pixel(self) -> tuple[Floats, Floats]:
        north, west = self.space.cell_size
        return self.v * north, -self.u * west

    @cached_property
    def _coverage(self) -> _core.UvCoverage:
        require_memory(5 * self.u.size, "The uv coverage", "Average the visibilities")
        return _core.UvCoverage(self.space.shape, *self._cycles_per_pixel())

    def _operator(self) -> _core.Operator:
        # Its grid of frequencies, and what its normal matrix takes while it is built.
        require_memory(24 * self.space.size + self.shape[0], f"An interferometer on {self.space}")
        return _core.Interferometer(self._coverage)

    def _regions(self) -> list[Regions]:
        names, labels = divided(
            np.hypot(self.u, self.v), "baselines of {:.3g} to {:.3g} wavelengths"
        )
        return [(names, np.repeat(labels, 2))]

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in super().__getstate__().items() if name != "_coverage"
        }

    def visibilities(self, image: ArrayLike) -> Complexes:
        """The complex visibilities of an image of the grid's shape, in its unit if it has one."""
        image, unit = split_unit(image, "image")
        pixels = finite_array(image, "image")
        require_shape(self.space, pixels.shape, "image")
        vis = self._apply(pixels.ravel(), adjoint=False).view(np.complex128)
        return vis if unit is None else vis * unit

    def dirty_image(self, vis: ArrayLike, weights: ArrayLike | None = None) -> Floats:
        """The image in flux per beam: a point source on a pixel has its flux there.

        Parameters
        ----------
        vis
            The complex visibilities. Those that are NaN or masked are left out. A quantity gives
            the image its unit.
        weights
            One for each visibility, such as its inverse variance. By default they are equal.
        """
        vis, unit = split_unit(vis, "vis")
        weights, _ = split_unit(weights, "weights")  # they are normalised, so their unit cancels
        pairs = as_pairs(vis, "vis")
        weight = np.ones(self.u.shape) if weights is None else real_array(weights, "weights")
        if pairs.shape[:-1] != self.u.shape or weight.shape != self.u.shape:
            raise ValueError(
                f"vis and weights have shapes {pairs.shape[:-1]} and {weight.shape}. Give one "
                f"value for each of the {self.u.size} baselines."
            )
        weight = np.where(np.isnan(pairs[:, 0]) | is_missing(weight), 0, weight)
        if not (weight.min() >= 0 and 0 < weight.sum() < np.inf):
            raise ValueError(
                "weights must be finite and not negative, and some visibility that is not NaN "
                "must have a positive one."
            )
        pairs[weight == 0] = 0
        weighted = finite_array(pairs, "vis") * (weight / weight.sum())[:, np.newaxis]
        image = self._apply(weighted.ravel(), adjoint=True).reshape(self.space.shape)
        return image if unit is None else image * unit

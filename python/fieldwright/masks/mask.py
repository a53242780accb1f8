"""A mask on the sphere, given as a map or as a function of z = cos θ."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright import _core
from fieldwright.model.inputs import Floats, call_on_array, is_missing, real_array
from fieldwright.model.memory import require_memory
from fieldwright.model.quantities import in_unit
from fieldwright.model.spaces import Sphere, healpix_nside

MaskLike = Callable[[Floats], ArrayLike] | ArrayLike


def _band(z: ArrayLike, start: float, end: float) -> Floats:
    x = np.clip((np.abs(z) - start) / (end - start), 0, 1)
    return np.minimum(x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3), 1)


def band_mask(inner: float = 10.0, outer: float = 20.0) -> Callable[[ArrayLike], Floats]:
    """A mask that hides a band around the equator, with the taper of Hamann et al. (2023).

    The taper has three continuous derivatives.

    Parameters
    ----------
    inner, outer
        It is 0 within ``inner`` degrees of the equator, and 1 beyond ``outer`` degrees.

    Returns
    -------
    callable
        A function of z = cos θ.

    Examples
    --------
    >>> mask = fw.masks.band_mask(10, 20)
    >>> print(mask(np.sin(np.radians([5, 45]))))  # at two latitudes
    [0. 1.]
    """
    inner, outer = (
        float(in_unit(value, "A band's edge", "deg", remedy="Give an angle."))
        for value in (inner, outer)
    )
    if not 0 <= inner < outer <= 90:
        raise ValueError(f"A band needs 0 ≤ inner < outer ≤ 90 degrees, not {inner} and {outer}.")
    return partial(_band, start=math.sin(math.radians(inner)), end=math.sin(math.radians(outer)))


def ring_lengths(nside: int) -> NDArray[np.int64]:
    rings = np.arange(1, 4 * nside)
    return 4 * np.minimum(np.minimum(rings, 4 * nside - rings), nside)


class Mask:
    """A checked mask. ``sphere`` is None for a function; ``profile`` is a map's value on each ring,
    or None unless it is axisymmetric."""

    def __init__(self, source: MaskLike, threads: int = 0) -> None:
        self.sphere: Sphere | None = None
        self.profile: Floats | None = None
        if callable(source):
            self._function = source
            return
        self.pixels = real_array(source, "mask")
        self.sphere = Sphere(healpix_nside(self.pixels.shape, "mask"), 0)
        profile, has_gaps = _core.check_mask(self.sphere.nside, self.pixels, threads)
        self.profile = profile if profile.size else None
        if has_gaps:
            self.pixels = np.where(is_missing(self.pixels), 0, self.pixels)

    @property
    def is_axisymmetric(self) -> bool:
        return self.sphere is None or self.profile is not None

    def at(self, z: Floats) -> Floats:
        """Of a function."""
        values = real_array(call_on_array(self._function, z), "The mask's value")
        if values.shape not in ((), z.shape):
            raise ValueError(f"mask must return one value for each z, not shape {values.shape}.")
        _core.require_mask_range(values)
        return np.broadcast_to(values, z.shape)

    def on_rings(self, sphere: Sphere) -> Floats | None:
        """None unless it is axisymmetric."""
        if self.sphere is None:
            north = np.cos(sphere._native.colatitudes()[: 2 * sphere.nside - 1])
            values = self.at(np.concatenate([north, [0], -north[::-1]]))
            _core.require_something_seen(values)
            return values
        if self.sphere.nside != sphere.nside:
            raise ValueError(
                f"The mask has Nside {self.sphere.nside}, but the map has Nside {sphere.nside}. "
                "Bring them to one resolution, for instance with healpy.ud_grade."
            )
        return self.profile

    def on_pixels(self, sphere: Sphere) -> Floats:
        rings = self.on_rings(sphere)
        if rings is None or self.sphere is not None:
            return self.pixels
        require_memory(sphere.size, f"A mask of Nside {sphere.nside}")
        return np.repeat(rings, ring_lengths(sphere.nside))

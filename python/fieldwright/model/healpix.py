"""HEALPix's geometry from the core, under healpy's names.

Importing healpy takes a second, since it brings pyplot and most of astropy.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright import _core
from fieldwright.model.inputs import Floats

Indices = NDArray[np.int64]


def _stacked(*parts: ArrayLike) -> NDArray[Any]:
    return np.stack(np.broadcast_arrays(*parts))


def vec2pix(nside: int, x: ArrayLike, y: ArrayLike, z: ArrayLike, *, nest: bool = False) -> Indices:
    vectors = _stacked(x, y, z)
    return _core.Healpix(nside, nest).pixels_of(vectors).reshape(vectors.shape[1:])


def pix2vec(nside: int, pixels: ArrayLike, *, nest: bool = False) -> Floats:
    return _core.Healpix(nside, nest).centres(pixels).reshape(3, *np.shape(pixels))


def tangents(points: Floats) -> NDArray[np.complex128]:
    """e_θ + i e_φ, which Q + iU refers to, for unit vectors along the last axis."""
    east = np.cross([0, 0, 1], points)
    east /= np.linalg.norm(east, axis=-1, keepdims=True)
    return np.asarray(np.cross(east, points) + 1j * east)


def pix2xyf(nside: int, pixels: ArrayLike) -> Indices:
    return _core.Healpix(nside, False).to_faces(pixels).reshape(3, *np.shape(pixels))


def xyf2pix(nside: int, x: ArrayLike, y: ArrayLike, face: ArrayLike) -> Indices:
    places = _stacked(x, y, face)
    return _core.Healpix(nside, False).from_faces(places).reshape(places.shape[1:])


def get_all_neighbours(nside: int, pixels: ArrayLike, *, nest: bool = False) -> Indices:
    return _core.Healpix(nside, nest).neighbours(pixels).reshape(8, *np.shape(pixels))


def nest2ring(nside: int, pixels: ArrayLike) -> Indices:
    return _core.Healpix(nside, True).to_ring(pixels).reshape(np.shape(pixels))


def max_pixrad(nside: int) -> float:
    return _core.Healpix(nside, False).largest_radius()


def can_nest(nside: int) -> bool:
    return nside & (nside - 1) == 0


def in_ring_order(nside: int, nested: Floats) -> Floats:
    values, face = np.empty_like(nested), nside**2
    for first in range(0, nested.size, face):  # which bounds the memory
        values[nest2ring(nside, np.arange(first, first + face))] = nested[first : first + face]
    return values


def ring_lengths(nside: int) -> Indices:
    """From north to south."""
    rings = np.arange(1, 4 * nside)
    return 4 * np.minimum(np.minimum(rings, rings[::-1]), nside)


def degrees_and_orders(lmax: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """ℓ and m of each a_ℓm, in healpy's order."""
    orders, degrees = np.triu_indices(lmax + 1)
    return degrees, orders


def cross_power(lmax: int, first: NDArray[Any], second: NDArray[Any]) -> Floats:
    """C_ℓ of two sets of a_ℓm, as `healpy.alm2cl`."""
    degrees, orders = degrees_and_orders(lmax)
    sums = np.bincount(degrees, (first * second.conj()).real * (1 + (orders > 0)))
    return np.asarray(sums / (2 * np.arange(lmax + 1) + 1), np.float64)

"""The two forms of masked data, a map and its harmonic coefficients, as the core takes them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright import _core
from fieldwright.masks.mask import Mask
from fieldwright.masks.matrices import require_data_degree, require_degree
from fieldwright.masks.zonal import zonal_coefficients
from fieldwright.model.inputs import Floats, finite_array, real_array
from fieldwright.model.spaces import Sphere, require_shape

# By these the core chooses between a dense factorisation and the other routes.
LIMITS = _core.WorkLimits()


class MapRoute:
    """data / σ = (mask / σ) × field, pixel by pixel."""

    def __init__(
        self, sphere: Sphere, mask: Mask, variance: ArrayLike | None, threads: int
    ) -> None:
        self.sphere = sphere
        self.settings: dict[str, int] = {}
        variances = np.empty(0) if variance is None else real_array(variance, "noise_variance")
        if variance is not None and variances.ndim:
            require_shape(sphere, variances.shape, "noise_variance")
        self.mask, self.variances = mask, variances
        rings = mask.on_rings(sphere)
        values = mask.pixels if rings is None else rings
        self.native = _core.MapMasking(sphere._native, values, variances, LIMITS, threads)

    def data(self, masked_map: ArrayLike) -> Floats:
        values = real_array(masked_map, "masked_map")
        require_shape(self.sphere, values.shape, "masked_map")
        return values


def alm_degree(alm: NDArray[Any]) -> int:
    degree = (math.isqrt(8 * alm.size + 1) - 3) // 2
    if alm.size == 0 or alm.shape != ((degree + 1) * (degree + 2) // 2,):
        raise ValueError(
            f"masked_map is complex and has shape {alm.shape}, but healpy's coefficients up to a "
            "degree J number (J + 1)(J + 2) / 2. Give those, with mmax = lmax, or a real map."
        )
    return degree


def _mask_alm(pixels: Floats, nside: int, lmax: int, threads: int) -> NDArray[np.complex128]:
    """As ``healpy.map2alm(iter=8)``, whose OpenMP threads would hang a forked process."""
    sphere = _core.Sphere(nside, lmax, 1)
    modes = sphere.adjoint(pixels, threads)
    for _ in range(8):
        modes += sphere.adjoint(pixels - sphere.synthesize(modes, threads), threads)
    return sphere.modes_to_alm(modes)


class HarmonicRoute:
    """Θ data = Θ E a, for the coefficients of the masked field up to degree J."""

    def __init__(
        self,
        sphere: Sphere,
        mask: Mask,
        data_lmax: int,
        mask_lmax: int | None,
        weights: ArrayLike | None,
        threads: int,
    ) -> None:
        self.sphere, self.data_lmax = sphere, require_degree(data_lmax, "data_lmax")
        # Degrees of the mask above J + L do not reach the data.
        limit = self.data_lmax + sphere.lmax
        if mask.sphere is not None and not mask.is_axisymmetric:
            limit = min(limit, 3 * mask.sphere.nside - 1)
        degree = limit if mask_lmax is None else require_degree(mask_lmax, "mask_lmax")
        require_data_degree(self.data_lmax, sphere.lmax, degree)
        self._root_weights = roots = np.sqrt(self._checked(weights))
        alm: NDArray[Any]
        if mask.is_axisymmetric:
            alm = zonal_coefficients(mask, degree)
        else:
            degree = min(degree, limit)
            assert mask.sphere is not None
            alm = _mask_alm(mask.pixels, mask.sphere.nside, degree, threads)
        self.settings = {"data_lmax": self.data_lmax, "mask_lmax": degree}
        self.native = _core.HarmonicMasking(
            sphere._native, alm, mask.is_axisymmetric, degree, limit, roots, LIMITS, threads
        )

    def _checked(self, weights: ArrayLike | None) -> Floats:
        count = self.data_lmax + 1
        values = np.ones(count) if weights is None else finite_array(weights, "weights")
        if values.ndim != 1 or values.size < count or values[:count].min() <= 0:
            raise ValueError(f"weights must be {count} positive numbers, for j = 0 … {count - 1}.")
        return values[:count]

    def data(self, masked_map: ArrayLike) -> Floats:
        """Laid out and scaled like the modes of the sphere."""
        alm = np.asarray(masked_map)
        if alm.dtype.kind != "c" or alm_degree(alm) < self.data_lmax:
            raise ValueError(
                f"masked_map must be complex coefficients up to degree {self.data_lmax} at least, "
                "in healpy's order. Give those, or lower data_lmax."
            )
        degrees = np.triu_indices(alm_degree(alm) + 1)[1]
        used = degrees <= self.data_lmax
        values = alm[used].astype(np.complex128) * self._root_weights[degrees[used]]
        zonal, paired = np.split(values, [self.data_lmax + 1])
        modes = np.concatenate([zonal.real, math.sqrt(2) * paired.view(np.float64)])
        return finite_array(modes, "masked_map") / math.sqrt(self.sphere.cell_volume)


Route = MapRoute | HarmonicRoute

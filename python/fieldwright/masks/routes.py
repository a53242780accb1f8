"""The two forms of masked data, a map and its harmonic coefficients, as the core takes them."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright import _core
from fieldwright.masks.mask import Mask, ring_lengths, ring_ranges, ring_values
from fieldwright.masks.matrices import matrix_entries, require_data_degree, require_degree
from fieldwright.masks.zonal import zonal_coefficients
from fieldwright.model.inputs import Floats, finite_array, is_missing, position, real_array
from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import Sphere, require_shape

# A dense factorisation is chosen if it takes no more operations than this: some seconds.
_DENSE_WORK = 1.5e11
_MOST_DENSE_MODES = 2500

# Less than this, and it is worth having for its exact std even where the orders nearly part.
_TRIVIAL_WORK = 3e9


def _require_room(sphere: Sphere, floats: float, *, dense: bool, mirrored: bool) -> None:
    degrees = sphere.lmax + 1
    factor = 4 * degrees**4 if dense else degrees**3 / (12 if mirrored else 6)
    require_memory(
        floats + factor + 2 * sphere.size + 24 * sphere.nside * degrees + 16 * degrees**2,
        f"Removing the mask on {sphere}",
        "Lower lmax or Nside",
    )


def _deviations(sphere: Sphere, variance: ArrayLike) -> Floats:
    """One, or one for each pixel; infinite where nothing is observed."""
    values = real_array(variance, "noise_variance")
    if values.ndim:
        require_shape(sphere, values.shape, "noise_variance")
    return np.sqrt(np.where(is_missing(values), np.inf, np.maximum(values, 0)))


def doubtful_rings(values: Floats, threads: int) -> NDArray[np.bool_]:
    """Those that may hold NaN, UNSEEN or an infinity."""
    least, greatest = ring_ranges(values, threads)
    return ~((least > -1e30) & (greatest < np.inf))


class MapRoute:
    """data / σ = (mask / σ) × field, pixel by pixel."""

    complete_map: Floats | None = None  # one that need not be searched for gaps again

    def __init__(
        self, sphere: Sphere, mask: Mask, variance: ArrayLike | None, threads: int
    ) -> None:
        self.sphere, self._threads = sphere, threads
        self._deviation = None if variance is None else _deviations(sphere, variance)
        deviation: Any = 1.0 if self._deviation is None else self._deviation
        rings = mask.on_rings(sphere)
        if rings is not None and np.ndim(deviation) == 0:
            self._ring_gains: Floats | None = self._divide(rings, deviation)
        else:
            self._pixel_gains = self._divide(mask.on_pixels(sphere), deviation)
            self._ring_gains = ring_values(*ring_ranges(self._pixel_gains, threads))
        gains, repeats = self._gains_and_repeats()
        self.data_count = int(np.sum((gains != 0) * repeats))
        if self.data_count == 0:
            raise ValueError(
                "Nothing is observed: the variance is infinite wherever the mask is not 0."
            )
        self.peak_gain = float(gains.max())
        self.rms_gain = math.sqrt(np.sum(gains**2 * repeats) / sphere.size)

        modes, width = (sphere.lmax + 1) ** 2, 2 * sphere.lmax + 1
        work = (
            2 * min(sphere.size, 4 * sphere.nside * width) * modes**2 + 8 * sphere.size * width**2
        )
        if self._ring_gains is None:
            dense = work < _DENSE_WORK and modes <= _MOST_DENSE_MODES
            self.name = "dense" if dense else "matrix-free"
        else:
            self.name = "dense" if variance is not None and work < _TRIVIAL_WORK else "rings"

    @staticmethod
    def _divide(mask: Floats, deviation: Floats) -> Floats:
        if np.any((deviation == 0) & (mask > 0)):
            raise ValueError("noise_variance must be positive. Leave it out for exact data.")
        return np.divide(mask, deviation, out=np.zeros(mask.shape), where=mask > 0)

    def _gains_and_repeats(self) -> tuple[Floats, Any]:
        if self._ring_gains is None:
            return self._pixel_gains, 1
        return self._ring_gains, ring_lengths(self.sphere.nside)

    def pixel_gains(self) -> Floats:
        gains, repeats = self._gains_and_repeats()
        return gains if self._ring_gains is None else np.repeat(gains, repeats)

    def solver(self, settings: _core.MaskSettings) -> _core.MaskSolver:
        sphere, rings = self.sphere, self._ring_gains
        mirrored = rings is not None and np.allclose(rings, rings[::-1], 1e-8, 0)
        maps = (0 if self._deviation is None else 3) + (0 if self.name == "rings" else 3)
        _require_room(sphere, maps * sphere.size, dense=self.name == "dense", mirrored=mirrored)
        if rings is not None and self.name == "rings":
            return _core.MaskSolver.on_rings(sphere._native, settings, rings)
        return _core.MaskSolver.on_pixels(
            sphere._native, settings, self.pixel_gains(), self.name == "dense"
        )

    def _has_gaps(self, data: Floats) -> bool:
        """Whether any datum that the mask lets through is missing."""
        if data is self.complete_map:
            return False
        doubtful = doubtful_rings(data, self._threads)
        if self._ring_gains is not None:
            doubtful &= self._ring_gains != 0
        if not doubtful.any():
            return False
        seen = self.pixel_gains() != 0
        if (infinite := np.isinf(data) & seen).any():
            where = position(int(infinite.argmax()), data.shape)
            raise ValueError(
                f"masked_map is infinite{where}. Set it to NaN where nothing was seen."
            )
        return bool((is_missing(data) & seen).any())

    def data(self, masked_map: ArrayLike) -> Floats:
        values = real_array(masked_map, "masked_map")
        require_shape(self.sphere, values.shape, "masked_map")
        if self._has_gaps(values):
            raise ValueError(
                "masked_map has NaN or UNSEEN where the mask is not zero. Set the mask to 0 there."
            )
        with np.errstate(all="ignore"):  # under the mask
            return values if self._deviation is None else values / self._deviation

    def error_level(self, data: Floats, field: Floats) -> float:
        gains = self.pixel_gains()
        return _core.error_level(self.sphere._native, gains, data, field, self._threads)


def alm_degree(alm: NDArray[Any]) -> int:
    degree = (math.isqrt(8 * alm.size + 1) - 3) // 2
    if alm.size == 0 or alm.shape != ((degree + 1) * (degree + 2) // 2,):
        raise ValueError(
            f"masked_map is complex and has shape {alm.shape}, but healpy's coefficients up to a "
            "degree J number (J + 1)(J + 2) / 2. Give those, with mmax = lmax, or a real map."
        )
    return degree


class HarmonicRoute:
    """Θ data = Θ E a, for the coefficients of the masked field up to degree J."""

    def __init__(
        self,
        sphere: Sphere,
        mask: Mask,
        data_lmax: int,
        mask_lmax: int | None,
        weights: ArrayLike | None,
    ) -> None:
        self.sphere, self.data_lmax = sphere, require_degree(data_lmax, "data_lmax")
        self.data_count = (self.data_lmax + 1) ** 2
        # Degrees of the mask above J + L do not reach the data.
        limit = self.data_lmax + sphere.lmax
        if mask.sphere is not None and not mask.is_axisymmetric:
            limit = min(limit, 3 * mask.sphere.nside - 1)
        self.mask_lmax = limit if mask_lmax is None else require_degree(mask_lmax, "mask_lmax")
        require_data_degree(self.data_lmax, sphere.lmax, self.mask_lmax)
        self._root_weights = np.sqrt(self._checked(weights))
        self._coefficients: NDArray[Any]
        if mask.is_axisymmetric:
            self.name = "orders"
            self._coefficients = zonal_coefficients(mask, self.mask_lmax)
        else:
            import healpy

            modes = (sphere.lmax + 1) ** 2
            work = modes * (2 * self.data_count * modes + 5 * (limit + self.data_lmax) ** 3)
            dense = work < _DENSE_WORK and modes <= _MOST_DENSE_MODES
            self.name = "dense" if dense else "matrix-free"
            self.mask_lmax = min(self.mask_lmax, limit)
            self._coefficients = healpy.map2alm(mask.pixels, self.mask_lmax, iter=8)
        zonal = self._coefficients[: self.mask_lmax + 1]
        mean_square = (2 * np.sum(abs(self._coefficients) ** 2) - np.sum(abs(zonal) ** 2)) / (
            4 * np.pi
        )
        self.peak_gain = float(self._root_weights[: sphere.lmax + 1].max())
        self.rms_gain = math.sqrt(mean_square * np.mean(self._root_weights[: sphere.lmax + 1] ** 2))

    def _checked(self, weights: ArrayLike | None) -> Floats:
        count = self.data_lmax + 1
        values = np.ones(count) if weights is None else finite_array(weights, "weights")
        if values.ndim != 1 or values.size < count or values[:count].min() <= 0:
            raise ValueError(f"weights must be {count} positive numbers, for j = 0 … {count - 1}.")
        return values[:count]

    def solver(self, settings: _core.MaskSettings) -> _core.MaskSolver:
        sphere, dense = self.sphere, self.name == "dense"
        floats = 8 * (self.data_lmax + self.mask_lmax + 1) ** 2 + (
            self.data_count * (sphere.lmax + 1) ** 2
            if dense
            else matrix_entries(sphere.lmax, self.data_lmax, range(sphere.lmax + 1))
        )
        _require_room(sphere, floats, dense=dense, mirrored=False)
        if self.name == "orders":
            return _core.MaskSolver.on_orders(
                sphere._native, settings, self._coefficients, self._root_weights
            )
        return _core.MaskSolver.on_harmonics(
            sphere._native, settings, self._coefficients, self.mask_lmax, self._root_weights, dense
        )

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

"""The matrices by which a mask mixes harmonic coefficients (Hamann et al. 2023, §§3, 5)."""

from collections.abc import Iterable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fieldwright import _core
from fieldwright.masks.mask import Mask, MaskLike
from fieldwright.masks.zonal import zonal_coefficients
from fieldwright.model.inputs import Floats, resolve_threads, whole_number
from fieldwright.model.memory import require_memory

_HIGHEST_DEGREE = 100_000


def gaunt(
    l1: ArrayLike, l2: ArrayLike, l3: ArrayLike, m1: ArrayLike, m2: ArrayLike, m3: ArrayLike
) -> Any:
    """The integral of Y_{l1 m1} Y_{l2 m2} Y_{l3 m3} over the sphere, as SymPy's ``gaunt`` has it.

    The coefficient D of Hamann et al. (2023), whose third harmonic is conjugated, is
    ``(-1)**mu * gaunt(l, k, j, m, nu, -mu)``.

    Parameters
    ----------
    l1, l2, l3, m1, m2, m3
        The three degrees and the three orders: whole numbers, or arrays of them that broadcast.

    Returns
    -------
    float or ndarray

    Examples
    --------
    >>> print(round(fw.masks.gaunt(0, 0, 0, 0, 0, 0), 4))  # 1 / √(4π)
    0.2821
    """
    indices = np.stack(np.broadcast_arrays(l1, l2, l3, m1, m2, m3), axis=-1)
    if indices.dtype.kind not in "iu":
        raise TypeError(f"Degrees and orders must be whole numbers, not {indices.dtype}.")
    if (indices[..., :3] < 0).any() or (np.abs(indices) > _HIGHEST_DEGREE).any():
        raise ValueError(f"Degrees, which come first, must be from 0 to {_HIGHEST_DEGREE:,}.")
    return _core.gaunt(indices.astype(np.int32)).reshape(indices.shape[:-1])[()]


def require_degree(value: Any, name: str) -> int:
    if whole_number(value, name, 0) > _HIGHEST_DEGREE:
        raise ValueError(f"{name} must be at most {_HIGHEST_DEGREE:,}, not {value}.")
    return int(value)


def require_data_degree(data_lmax: int, lmax: int, mask_lmax: int) -> None:
    if not lmax <= data_lmax <= lmax + mask_lmax:
        raise ValueError(
            f"The data's highest degree must be from lmax = {lmax} to lmax + mask_lmax = "
            f"{lmax + mask_lmax}, not {data_lmax}. Change data_lmax, lmax or mask_lmax."
        )


def matrix_entries(lmax: int, data_lmax: int, orders: Iterable[int]) -> int:
    return sum((data_lmax + 1 - m) * (lmax + 1 - m) for m in orders)


def mask_matrices(
    mask: MaskLike,
    lmax: int,
    mask_lmax: int,
    *,
    data_lmax: int | None = None,
    orders: Iterable[int] | None = None,
    method: Literal["quadrature", "gaunt"] = "quadrature",
    threads: int | None = None,
) -> list[Floats]:
    """The mode-coupling matrices E^(0) … E^(L) of an axisymmetric mask (Hamann et al. 2023).

    E^(m) takes a field's a_ℓm for ℓ = m … L to those of the masked field for j = m … J.

    Parameters
    ----------
    mask
        A function of z = cos θ, or a HEALPix map in RING order, with values in [0, 1].
    lmax
        L, the field's highest degree.
    mask_lmax
        K, the degree at which the mask's own expansion is cut.
    data_lmax
        J, from L to L + K. By default L + K, which holds all of the masked field.
    orders
        The m for which matrices are wanted; by default all.
    method
        ``"quadrature"`` for exact Gauss–Legendre quadrature, or ``"gaunt"`` for the much slower sum
        over Gaunt coefficients.
    threads
        By default, all that the process may use.

    Returns
    -------
    list of arrays
        Each of shape (J + 1 − m, L + 1 − m).

    Examples
    --------
    >>> matrices = fw.mask_matrices(fw.masks.band_mask(), lmax=8, mask_lmax=20)
    >>> len(matrices), matrices[0].shape
    (9, (29, 9))
    """
    lmax, mask_lmax = require_degree(lmax, "lmax"), require_degree(mask_lmax, "mask_lmax")
    top = lmax + mask_lmax if data_lmax is None else require_degree(data_lmax, "data_lmax")
    require_data_degree(top, lmax, mask_lmax)
    if method not in ("quadrature", "gaunt"):
        raise ValueError(f"method is 'quadrature' or 'gaunt', not {method!r}.")
    wanted = [
        whole_number(m, "An order", 0) for m in (range(lmax + 1) if orders is None else orders)
    ]
    if max(wanted, default=0) > lmax:
        raise ValueError(f"Orders go up to lmax = {lmax}, not to {max(wanted)}.")
    workers = resolve_threads(threads)
    checked = Mask(mask, threads=workers)
    if not checked.is_axisymmetric:
        raise ValueError(
            "The mask varies along its rings, so it mixes orders and has no matrices E^(m). "
            "remove_mask takes such a mask. If it should be axisymmetric, check that it is in RING "
            "order."
        )
    work = _core.thread_count(workers) * (top + 1) * (lmax + 130)
    require_memory(
        matrix_entries(lmax, top, wanted) + work, "The mask's matrices", "Ask for fewer orders"
    )
    coefficients = zonal_coefficients(checked, mask_lmax)
    assembly = getattr(_core.Assembly, method)
    return _core.coupling_matrices(coefficients, lmax, top, assembly, wanted, workers)


class Conditioning(NamedTuple):
    """For each order m: the singular values of E^(m), largest first, and its condition number."""

    singular_values: list[Floats]
    condition_numbers: Floats


def conditioning(
    mask: MaskLike, lmax: int, mask_lmax: int, *, data_lmax: int | None = None
) -> Conditioning:
    """How ill-posed the removal of an axisymmetric mask is (Hamann et al. 2023).

    Parameters
    ----------
    mask, lmax, mask_lmax, data_lmax
        As for `fieldwright.mask_matrices`.

    Returns
    -------
    Conditioning
        The ``singular_values`` and the ``condition_numbers`` of the mask's matrix for each order m.
        Singular values under about 1e-14 are rounding errors.

    Examples
    --------
    >>> found = fw.masks.conditioning(fw.masks.band_mask(), lmax=16, mask_lmax=60)
    >>> found.condition_numbers.shape
    (17,)
    """
    matrices = mask_matrices(mask, lmax, mask_lmax, data_lmax=data_lmax)
    values: list[Any] = [np.linalg.svd(matrix, compute_uv=False) for matrix in matrices]
    with np.errstate(divide="ignore", invalid="ignore"):
        return Conditioning(values, np.array([each[0] / each[-1] for each in values]))

"""Maps inside and outside a mask."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.masks.mask import Mask, MaskLike
from fieldwright.model.inputs import Floats, finite_array, is_missing, real_array
from fieldwright.model.spaces import Sphere, healpix_nside, require_shape


def _mask_on(mask: MaskLike, first: Floats, second: Floats, second_name: str) -> Floats:
    sphere = Sphere(healpix_nside(first.shape, "The map"), 0)
    require_shape(sphere, second.shape, second_name)
    return Mask(mask).on_pixels(sphere)


def inpaint(masked_map: ArrayLike, mask: MaskLike, filling: ArrayLike) -> Floats:
    """Keep what was observed, and fill in the rest: ``masked_map + (1 - mask) * filling``.

    Parameters
    ----------
    masked_map, mask
        As for `fieldwright.remove_mask`. Pixels where the mask is 1 come back unchanged.
    filling
        A result's ``field`` for the mean, which fades deep in the mask, or one of its ``samples``
        for fluctuations of the right size.

    Returns
    -------
    ndarray
        The filled map.

    Examples
    --------
    >>> mask = np.repeat([1.0, 0.0, 1.0], 4)
    >>> print(fw.masks.inpaint(5 * mask, mask, filling=np.full(12, 2.0)))
    [5. 5. 5. 5. 2. 2. 2. 2. 5. 5. 5. 5.]
    """
    data, fill = real_array(masked_map, "masked_map"), finite_array(filling, "filling")
    values = _mask_on(mask, data, fill, "filling")
    return np.where((values <= 0) | is_missing(data), fill, data + (1 - values) * fill)


class RegionErrors(NamedTuple):
    """Relative rms errors: everywhere, where the mask is zero, and where it is not."""

    overall: float
    masked: float
    observed: float


def region_errors(field: ArrayLike, truth: ArrayLike, mask: MaskLike) -> RegionErrors:
    """The relative rms error of a map: overall, where it was masked, and where it was observed.

    Parameters
    ----------
    field, truth
        HEALPix maps in RING order.
    mask
        A map, or a function of z = cos θ.

    Returns
    -------
    RegionErrors
        A named tuple of ``overall``, ``masked`` and ``observed``. An empty region gives NaN.

    Examples
    --------
    >>> mask, truth = np.repeat([1.0, 0.0, 1.0], 4), np.ones(12)
    >>> errors = fw.masks.region_errors(mask * truth, truth, mask)
    >>> errors.masked, errors.observed
    (1.0, 0.0)
    """
    estimate, reference = finite_array(field, "field"), finite_array(truth, "truth")
    hidden = _mask_on(mask, estimate, reference, "truth") <= 0
    errors, squares = (estimate - reference) ** 2, reference**2
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = [
            errors.sum(where=part) / squares.sum(where=part) for part in (True, hidden, ~hidden)
        ]
    return RegionErrors(*np.sqrt(ratios).tolist())

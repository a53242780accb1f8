"""The coordinates of a grid's axes, as the input had them."""

import warnings
from typing import Any

import numpy as np

from fieldwright.model.spaces import Grid
from fieldwright.results.metadata import Axis, Metadata


def axis_edges(grid: Grid, metadata: Metadata, axis: int) -> tuple[float, float, Axis]:
    """Where an axis starts and ends, and what it is; from the header if that has it linear."""
    named = metadata.axes[axis] if axis < len(metadata.axes) else Axis()
    own, cells, cards = metadata.file_axes(grid.ndim)[axis], grid.shape[axis], metadata.cards
    n = len(metadata.file_shape or grid.shape) - own
    if metadata.affine is not None and own < 3:
        steps = np.asarray(metadata.affine)[:3, own]
        if np.count_nonzero(np.abs(steps) > 1e-3 * np.abs(steps).max()) > 1:  # oblique
            return -0.5, cells - 0.5, Axis(named.name or "ijk"[own])
        world = int(np.abs(steps).argmax())
        first, step = metadata.affine[world][3], steps[world]
        named = Axis("xyz"[world], named.unit)
    elif f"CRVAL{n}" in cards and not cards.get(f"CTYPE{n}", "")[4:].startswith("-"):
        others = (m for m in range(1, len(metadata.file_shape or grid.shape) + 1) if m != n)
        if any(cards.get(f"{matrix}{n}_{m}") for m in others for matrix in ("CD", "PC")):  # rotated
            return -0.5, cells - 0.5, Axis()
        step = cards.get(f"CD{n}_{n}") or cards.get(f"CDELT{n}", 1) * cards.get(f"PC{n}_{n}", 1)
        first = cards[f"CRVAL{n}"] + (1 - cards.get(f"CRPIX{n}", 0)) * step
        name = cards.get(f"CNAME{n}") or cards.get(f"CTYPE{n}", "")
        named = named if named.name else Axis(name, cards.get(f"CUNIT{n}", ""))
    else:
        return grid.origin[axis], grid.origin[axis] + grid.box[axis], named
    return first - step / 2, first + (cells - 0.5) * step, named


def celestial_wcs(grid: Grid, metadata: Metadata) -> Any:
    """The WCS of the last two axes, if they are on the sky."""
    if "CTYPE1" not in metadata.cards or min(grid.shape[-2:]) == 1:
        return None
    from astropy.io import fits
    from astropy.wcs import WCS

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            wcs = WCS(fits.Header(dict(metadata.cards))).sub(2)
        except (ValueError, MemoryError):  # which wcslib raises for some flawed headers
            return None
    return wcs if wcs.has_celestial and metadata.file_shape[-1:] != (1,) else None

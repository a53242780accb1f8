"""Which baselines `radio` uses, and on which grid."""

import math
import re
from typing import Any

import numpy as np

from fieldwright.model.angles import ANGLE_UNITS, angle_text
from fieldwright.model.inputs import warn
from fieldwright.model.interferometer import Interferometer
from fieldwright.model.quantities import in_unit, split_unit
from fieldwright.model.spaces import Grid
from fieldwright.readers.visibilities import WAVELENGTHS
from fieldwright.readers.visibility_set import Visibilities

_ANGLES = ANGLE_UNITS | {"uas": ANGLE_UNITS["µas"], "μas": ANGLE_UNITS["µas"], "rad": 1.0}
_LENGTHS = WAVELENGTHS | {"": 1.0}

# A few baselines that are this many times shorter than all others form an array of their own.
_GAP = 20
_FEW = 0.25

# The field is one fringe of the baseline that this share of the baselines is shorter than.
_SHORT = 0.05
_PIXELS_PER_FRINGE = 3
_FEWEST_PIXELS = 64
_MOST_PIXELS = 1024  # unless they are asked for

# Of the w term at the middle of the field's edge, in radians.
_DOUBTFUL_PHASE = 0.1
_REFUSED_PHASE = 1.0
_WIDEST_FIELD = math.radians(20)


def _quantity(text: str, units: dict[str, float], option: str, examples: str) -> float:
    found = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(.*)", text.strip().lower())
    if found is None or found[2] not in units or float(found[1]) == math.inf:
        raise ValueError(f"{option} cannot use {text!r}. Give {examples}.")
    return float(found[1]) * units[found[2]]


def parse_angle(text: Any, option: str) -> float | None:
    if text is None:
        return None
    examples = "a positive number with uas, mas, arcsec, arcmin, deg or rad, as in 200uas"
    if split_unit(text, option)[1] is not None:
        text = f"{in_unit(text, option, 'rad', remedy='Give an angle.')} rad"
    if (angle := _quantity(str(text), _ANGLES, option, examples)) == 0:
        raise ValueError(f"{option} is zero. Give {examples}.")
    return angle


def parse_baseline(text: str | float | None, option: str) -> float | None:
    examples = "wavelengths, as in 1e8, 100Mlambda or 0.1Glambda"
    text = in_unit(text, option, "", "1/rad", remedy=f"Give {examples}.")
    return None if text is None else _quantity(str(text), _LENGTHS, option, examples)


def _length_text(length: float) -> str:
    power = int(np.clip(math.log10(max(length, 1)) // 3, 0, 3))
    return f"{length / 1e3**power:.3g} {('', 'k', 'M', 'G')[power]}λ"


def _inner_array(data: Visibilities, fov: float | None) -> float | None:
    """The longest of a few baselines that lie far inside the rest, and do not resolve the field."""
    lengths = np.sort(data.baselines)
    shortest = lengths[: int(_FEW * lengths.size) + 1]
    gaps = np.flatnonzero((shortest[1:] > _GAP * shortest[:-1]) & (shortest[:-1] > 0))
    if gaps.size == 0 or (fov is not None and fov * shortest[gaps[-1]] > 0.5):
        return None
    return float(shortest[gaps[-1]])


def cut_baselines(
    data: Visibilities, least: float | None, most: float | None, fov: float | None
) -> tuple[Visibilities, str]:
    """The visibilities to use, and what was left out."""
    lengths = data.baselines
    kept = (lengths >= (least or 0)) & (lengths <= (math.inf if most is None else most))
    if not lengths[kept].any():
        raise ValueError(
            "No baseline is left that could resolve an image: they reach from "
            f"{_length_text(lengths.min())} to {_length_text(lengths.max())}. Check "
            "--min-baseline and --max-baseline."
        )
    data, notes = data.where(kept), []
    if not kept.all():
        notes.append(f"The limits on the baseline leave out {(~kept).sum():,} visibilities.")
    if least is None and (inner := _inner_array(data, fov)) is not None:
        outer = data.baselines > inner
        data = data.where(outer)
        notes.append(
            f"{(~outer).sum():,} visibilities on baselines up to {_length_text(inner)} are left "
            "out: being far shorter than the rest, they also see flux outside the field. "
            "--min-baseline 0 keeps them."
        )
    lengths = data.baselines
    notes.append(
        f"The image is made from {lengths.size:,} visibilities, on baselines from "
        f"{_length_text(lengths.min())} to {_length_text(lengths.max())}."
    )
    return data, " ".join(notes)


def _square(pixels: int, pixel: float) -> Grid:
    """With the phase centre at the coordinates' zero."""
    return Grid((pixels, pixels), pixels * pixel, -(pixels // 2 + 0.5) * pixel)


def _natural_field(data: Visibilities) -> float:
    """What the short baselines can hold, widened if the brightest source lies further out."""
    data = data.where(data.baselines > (_inner_array(data, None) or 0))
    lengths = data.baselines
    fov = 1 / float(np.quantile(lengths, _SHORT))
    wide = _square(_MOST_PIXELS, 1 / (_PIXELS_PER_FRINGE * lengths.max()))
    dirty = Interferometer(wide, data.u, data.v).dirty_image(data.vis, 1 / data.variance)
    north, west = wide.centres()
    distance = np.maximum(np.abs(north), np.abs(west))
    # The nearest of the high peaks, since a sidelobe may be as high as its source.
    nearest = distance[dirty >= dirty.max() - 0.1 * abs(dirty.max())].min()
    return max(fov, 2 * float(nearest) + fov / 2)


def _require_flat_sky(data: Visibilities, fov: float) -> None:
    depth = float(np.abs(data.baselines if data.w is None else data.w).max())
    phase = math.pi * depth * (fov / 2) ** 2
    if phase <= _DOUBTFUL_PHASE and fov <= _WIDEST_FIELD:
        return
    safe = min(fov * math.sqrt(_DOUBTFUL_PHASE / max(phase, _DOUBTFUL_PHASE)), _WIDEST_FIELD)
    cause = f"the sky's curvature turns phases at its edge by up to {math.degrees(phase):.3g}°"
    cause += " (with w taken as the longest baseline)" * (data.w is None)
    remedy = f"Use a --fov under {angle_text(safe)}, or a lower --max-baseline."
    if phase > _REFUSED_PHASE or fov > _WIDEST_FIELD:
        raise ValueError(
            f"A field of {angle_text(fov)} is too wide for the flat-sky approximation: {cause}. "
            + remedy
        )
    warn(f"In a field of {angle_text(fov)}, {cause}, which distorts sources there. {remedy}")


def choose_grid(data: Visibilities, fov: float | None, pixel: float | None) -> tuple[Grid, str]:
    """A square grid, and how it was chosen. A given pixel is exact; the field is rounded to it."""
    field = fov or _natural_field(data)
    if pixel is None:
        needed = field * _PIXELS_PER_FRINGE * data.baselines.max()
        pixels = max(_FEWEST_PIXELS, 16 * math.ceil(needed / 16))
    else:
        pixels = 2 * math.ceil(field / pixel / 2 - 1e-9)
    size = pixel or field / pixels
    finest = 0.5 / max(np.abs(data.u).max(), np.abs(data.v).max())
    if size > finest:
        raise ValueError(
            f"Pixels of {angle_text(size)} are too coarse for the longest baselines. Use a --pixel "
            f"under {angle_text(finest)}, or a lower --max-baseline."
        )
    if size * 4 > field:
        raise ValueError(
            f"A field of {angle_text(field)} holds fewer than four pixels of {angle_text(size)}. "
            "Use a wider --fov or a smaller --pixel."
        )
    _require_flat_sky(data, pixels * size)
    if pixels > _MOST_PIXELS and None in (fov, pixel):
        raise ValueError(
            f"A field of {angle_text(field)} takes {pixels:,} pixels of {angle_text(size)} across. "
            "Use a narrower --fov or a lower --max-baseline; or give both --fov and --pixel to "
            "have so many."
        )
    note = (
        f"The image has {pixels} × {pixels} pixels of {angle_text(size)}, and is "
        f"{angle_text(pixels * size)} across; all flux is taken to lie in it."
    )
    return _square(pixels, size), note + " See --fov and --pixel." * (None in (fov, pixel))

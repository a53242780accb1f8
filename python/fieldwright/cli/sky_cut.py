"""A sky map under its mask, and that map with the mask filled in."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fieldwright.cli.job import Job
from fieldwright.masks.filling import inpaint
from fieldwright.model.inputs import Floats
from fieldwright.readers import maps

_COORDSYS = {"galactic": "G", "equatorial": "C", "ecliptic": "E"}


@dataclass(frozen=True)
class Cut:
    """The sky times the mask, and the mask, which is zero where the map is missing too."""

    masked_map: Floats
    mask: Floats

    def above(self, threshold: float) -> Floats:
        """The sky itself where the mask is above a threshold, and NaN elsewhere."""
        blank = np.full(self.mask.shape, np.nan)
        return np.divide(self.masked_map, self.mask, out=blank, where=self.mask > threshold)


def read_cut(
    job: Job,
    sky: maps.SkyMap,
    path: Path | None,
    column: str | None,
    order: maps.Ordering | None,
    premasked: bool | None,
) -> Cut:
    weights = np.ones(sky.values.shape)
    if path is not None:
        mask = maps.read_map(path, column=column, ordering=order)
        maps.require_same_frame(sky, mask)
        job.assume(f"The mask is {mask.description}.")
        if mask.nside == sky.nside:
            weights = maps.mask_values(mask)
        else:
            weights = maps.kept_pixels(mask, sky.nside).astype(np.float64)
    if ((weights > 0) & (weights < 1)).any():
        if premasked is None:
            under = sky.values[weights == 0]
            premasked = bool(under.size and (under == 0).all())
        job.assume(
            "The map has been multiplied by the mask already; if not, pass --not-premasked."
            if premasked
            else "The map has not been multiplied by the mask; if it has, pass --premasked."
        )
    weights = np.where(np.isnan(sky.values), 0, weights)
    values = np.where(weights > 0, sky.values, 0)
    return Cut(values if premasked else values * weights, weights)


def write_inpainted(sky: maps.SkyMap, cut: Cut, filling: Floats, path: Path) -> None:
    """In RING order."""
    import healpy

    values = inpaint(cut.masked_map, cut.mask, filling)
    if path.suffix.lower() == ".npy":
        with path.open("wb") as file:
            np.save(file, values)
    else:
        frame = _COORDSYS.get(sky.frame or "")
        healpy.write_map(path, values, coord=frame, column_units=sky.unit or None, dtype=np.float64)

"""A sky map under its mask, and that map with the mask filled in."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.applications.analysis import Analysis
from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps.inputs import load_map, match_frames
from fieldwright.applications.sources import FileName, Source
from fieldwright.masks.filling import inpaint
from fieldwright.model.inputs import Floats, Seed, resolve_seed
from fieldwright.readers import maps
from fieldwright.readers.undeclared_gaps import warn_of_marks
from fieldwright.results.record import whole_or_not_at_all


@dataclass(frozen=True)
class Cut:
    """The sky times the mask, and the mask, which is zero where the map is missing too."""

    masked_map: Floats
    mask: Floats

    def above(self, threshold: float) -> Floats:
        """The sky itself where the mask is above a threshold, and NaN elsewhere."""
        blank = np.full(self.mask.shape, np.nan)
        return np.divide(self.masked_map, self.mask, out=blank, where=self.mask > threshold)

    def with_noise(self, variance: Floats, seed: Seed) -> "Cut":
        """Without a seed the noise is still fixed, since a resumed run needs the same data."""
        # A stream of its own: the user may have simulated the map from the same seed.
        rng = np.random.default_rng([0 if seed is None else resolve_seed(seed), 1])
        sigma = np.sqrt(np.where(np.isfinite(variance), variance, 0))
        return Cut(self.masked_map + self.mask * rng.normal(0, sigma, self.mask.shape), self.mask)

    def only(self, kept: Any) -> "Cut":
        return Cut(self.masked_map * kept, self.mask * kept)


def read_cut(
    sky: maps.SkyMap,
    source: Source | None,
    column: str | int | None,
    order: maps.Ordering | None,
    premasked: bool | None,
) -> Cut:
    weights = np.ones(sky.values.shape)
    if source is not None:
        mask = load_map(source, "mask", column=column, ordering=order, prefer="mask")
        mask = match_frames(mask, sky, "mask")
        assume(f"The mask is {mask.description}.")
        if mask.nside == sky.nside:
            weights = maps.mask_values(mask)
        else:
            weights = maps.kept_pixels(mask, sky.nside).astype(np.float64)
    if ((weights > 0) & (weights < 1)).any():
        if premasked is None:
            under = sky.values[weights == 0]
            premasked = bool(under.size and (under == 0).all())
        assume(
            "The map has been multiplied by the mask already; if not, pass --not-premasked."
            if premasked
            else "The map has not been multiplied by the mask; if it has, pass --premasked."
        )
    weights = np.where(np.isnan(sky.values), 0, weights)
    warn_of_marks(sky.values[weights > 0], lambda _: "cut those pixels with --mask")
    values = np.where(weights > 0, sky.values, 0)
    return Cut(values if premasked else values * weights, weights)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SkyAnalysis(Analysis):
    """A result that can fill the mask of its map."""

    _sky: maps.SkyMap
    _cut: Cut
    _filling: Floats

    @property
    def inpainted(self) -> Floats:
        """The observed map with its mask filled in, in RING order."""
        return inpaint(self._cut.masked_map, self._cut.mask, self._filling)

    def save_inpainted(self, path: FileName) -> None:
        """Write `inpainted` as HEALPix FITS, or as .npy if the name ends so."""
        import healpy

        values, unit = self.inpainted, self._sky.unit or None
        with whole_or_not_at_all(Path(path).expanduser()) as temporary:
            if temporary.suffix.lower() == ".npy":
                with temporary.open("wb") as file:
                    np.save(file, values)
            else:
                frame = maps.COORDSYS.get(self._sky.frame or "")
                healpy.write_map(
                    temporary, values, coord=frame, column_units=unit, dtype=np.float64
                )

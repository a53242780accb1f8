"""A sky map under its mask, and that map with the mask filled in."""

import itertools
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.applications.analysis import Analysis
from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps import components
from fieldwright.applications.sky_maps.inputs import Sky, load_map, match_frames
from fieldwright.applications.sources import FileName, Source, file_of
from fieldwright.masks.filling import inpaint
from fieldwright.model.inputs import Floats, Seed, resolve_seed
from fieldwright.readers import maps
from fieldwright.readers.polarised_maps import own_masks, read_mask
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

    def with_noise(self, variance: Floats, shared: Floats | None, seed: Seed) -> "Cut":
        """Without a seed the noise is still fixed, since a resumed run needs the same data."""
        # A stream of its own: the user may have simulated the map from the same seed.
        rng = np.random.default_rng([0 if seed is None else resolve_seed(seed), 1])
        noise = components.with_noise(rng, np.zeros(self.mask.shape), variance, shared)
        return Cut(self.masked_map + self.mask * noise, self.mask)

    def only(self, kept: Any) -> "Cut":
        return Cut(self.masked_map * kept, self.mask * kept)


def _mask_sources(sky: Sky, source: Any, pol_source: Any) -> list[Any]:
    """One for each parameter. A polarised map has by default those of its own file."""
    if source is None and (own := own_masks(sky.maps[0]) + own_masks(sky.maps[-1])):
        if sky.stokes == "I":
            assume(f"The map's file holds {own[0]}, which is used if --mask names that file.")
        else:
            source = sky.file
            assume("The map's file holds its masks; --mask gives others, or --mask none.")
    sources = components.listed_sources(source, sky.stokes, "--mask")
    if pol_source is not None:
        sources[-2:] = components.listed_sources(pol_source, "QU", "--pol-mask")
    paths = map(file_of, sources)
    return [
        None if path and str(path).lower() == "none" and not path.exists() else each
        for path, each in zip(paths, sources, strict=True)
    ]


def _load_mask(
    sky: maps.SkyMap, source: Source, column: str | int | None, order: maps.Ordering | None
) -> maps.SkyMap:
    if sky.parameter and column is None and (path := file_of(source)) is not None:
        return read_mask(path, sky.parameter, order)
    return load_map(source, "mask", column=column, ordering=order, prefer="mask")


def _weights(mask: maps.SkyMap | None, sky: maps.SkyMap, whose: str) -> Floats:
    if mask is None:
        return np.ones(sky.values.shape)
    mask = match_frames(mask, sky, "mask")
    assume(f"The mask{whose} is {mask.description}.")
    if mask.nside == sky.nside:
        return maps.mask_values(mask)
    return maps.kept_pixels(mask, sky.nside).astype(np.float64)


def _is_same(mask: maps.SkyMap | None, other: maps.SkyMap | None) -> bool:
    if mask is None or other is None:
        return mask is other
    return mask.frame == other.frame and np.array_equal(mask.values, other.values, equal_nan=True)


def read_cut(
    sky: Sky,
    source: Source | None,
    pol_source: Source | None,
    column: str | int | None,
    order: maps.Ordering | None,
    premasked: bool | None,
) -> Cut:
    sources = _mask_sources(sky, source, pol_source)
    columns = components.listed_columns(column, sky.stokes, "--mask-column")
    if column and all(each is None for each in sources):
        raise ValueError("--mask-column needs --mask.")
    masks = [
        None if each is None else _load_mask(own, each, name, order)
        for own, each, name in zip(sky.maps, sources, columns, strict=True)
    ]
    rows: list[Floats] = []
    while len(rows) < len(masks):  # parameters that share a mask are described together
        first = len(rows)
        count = len(list(itertools.takewhile(partial(_is_same, masks[first]), masks[first:])))
        whose = f" of {' and '.join(sky.stokes[first : first + count])}" * (count < len(masks))
        rows += [_weights(masks[first], sky.maps[first], whose)] * count
    weights, given = components.stacked(rows), components.stacked([m.values for m in sky.maps])
    if ((weights > 0) & (weights < 1)).any():
        if premasked is None:
            under = given[weights == 0]
            premasked = bool(under.size and (under == 0).all())
        assume(
            "The map has been multiplied by the mask already; if not, pass --not-premasked."
            if premasked
            else "The map has not been multiplied by the mask; if it has, pass --premasked."
        )
    weights = np.where(np.isnan(given), 0, weights)
    for own, kept in zip(sky.maps, np.atleast_2d(weights > 0), strict=True):
        if own.parameter and kept.any() and not own.values[kept].any():
            raise ValueError(f"{own.parameter} is zero everywhere. Check --stokes and --column.")
        warn_of_marks(own.values[kept], lambda _: "cut those pixels with --mask")
    values = np.where(weights > 0, given, 0)
    return Cut(values if premasked else values * weights, weights)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SkyAnalysis(Analysis):
    """A result that can fill the mask of its map."""

    _sky: Sky
    _cut: Cut
    _filling: Floats | None  # which a pure filter lacks

    @property
    def inpainted(self) -> Floats:
        """The observed map with its mask filled in, in RING order."""
        if self._filling is None:
            raise ValueError("A pure field lacks the other mode, and cannot fill a map.")
        rows = map(np.atleast_2d, (self._cut.masked_map, self._cut.mask, self._filling))
        return components.stacked(list(map(inpaint, *rows)))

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
                cards = [("POLAR", True), ("POLCCONV", "COSMO")] if values.ndim > 1 else []
                healpy.write_map(
                    temporary,
                    values,
                    coord=frame,
                    column_units=unit,
                    dtype=np.float64,
                    extra_header=cards,
                )

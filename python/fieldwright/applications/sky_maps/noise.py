"""The variance of each pixel: from a number, a map, or a column of the sky's own file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps.inputs import load_map, match_frames, with_unit
from fieldwright.applications.sources import Source, file_of
from fieldwright.model.inputs import Floats, positive_number
from fieldwright.readers.map_names import NoiseKind
from fieldwright.readers.maps import Ordering, SkyMap
from fieldwright.readers.noise_maps import MEANINGS, Variance, read_noise_map, to_variance
from fieldwright.readers.sky_units import SkyUnit, parse_unit
from fieldwright.readers.tabular import parse_number

_WITH_UNIT = re.compile(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(\D.*)")

# WMAP's cards for the noise of one observation.
_SIGMA0 = {"I": ("SIGMA0_I", "SIGMA0_T", "SIGMA0"), "P": ("SIGMA0_P", "SIGMA0")}


def noise_number(noise: Any, option: str) -> tuple[float, str] | None:
    """One positive number and its unit, as in 20, "20uK" or a quantity; None for a map."""
    if isinstance(noise, str):
        if (plain := parse_number(noise.strip())) is not None:
            return positive_number(plain, option), ""
        found = None if Path(noise).expanduser().exists() else _WITH_UNIT.fullmatch(noise)
        unit = None if found is None else parse_unit(found[2])
        if found is None or unit is None or not unit.is_known:
            return None
        return positive_number(parse_number(found[1]) or 0, option), found[2]
    if file_of(noise) is not None or np.ndim(noise) > 0:
        return None
    value, text = with_unit(noise, option)
    return positive_number(float(value), option), text


def _factor(own: SkyUnit | None, sky: SkyMap, what: str) -> float:
    if own is None or (wanted := parse_unit(sky.unit)) is None:
        return 1.0
    if (factor := own.factor_to(wanted)) is None:
        raise ValueError(f"{what} is in {own}, but the map is in {wanted}. Convert one of them.")
    return factor


@dataclass(frozen=True)
class PixelNoise(Variance):
    """Of one Stokes parameter, and the map that told it: in its own frame, and in the sky's."""

    stored: SkyMap | None
    rotated: SkyMap | None


def median_level(variance: Floats, data: Floats, unit: str) -> str:
    used = np.broadcast_to(variance, data.shape)[np.isfinite(data + variance)]
    return f"{np.sqrt(np.median(used)) if used.size else np.inf:.4g} {unit}".strip()


def describe_noise(found: Sequence[PixelNoise], level: str, whose: str = "") -> None:
    """Of the parameters of one part."""
    sources = [each.rotated for each in found if each.rotated is not None]
    if not sources:
        assume(f"The noise{whose} is white, {level} in each pixel.")
        return
    others = {each.column for each in sources} - {sources[-1].column, ""}
    described = " and ".join([*others, sources[-1].description])
    assume(
        f"The noise{whose} is white, {level} in the median pixel, from {described}.",
        f"That is read as {MEANINGS[found[0].kind]}; see --noise-kind and --noise-column.",
    )


@dataclass(frozen=True)
class NoiseOptions:
    noise: Source | None
    column: str | int | None
    kind: NoiseKind | None
    per_hit: Any
    ordering: Ordering | None
    option: str = "--noise"

    @property
    def given(self) -> bool:
        return any(each is not None for each in (self.noise, self.column, self.kind, self.per_hit))

    def _map(self, sky: SkyMap) -> SkyMap | None:
        path = file_of(self.noise)
        if self.noise is not None and path is None:
            return load_map(self.noise, "noise", column=self.column, ordering=self.ordering)
        if path is not None and not path.exists():
            raise ValueError(
                f"{self.option} is a number or a file, and {str(self.noise)!r} is neither."
            )
        if path is None and not sky.column:  # an array, which has no other columns
            return None
        return read_noise_map(
            path,
            sky,
            parse_unit(sky.unit),
            column=None if self.column is None else str(self.column),
            kind=self.kind or (None if self.per_hit is None else "hits"),
            ordering=self.ordering,
        )

    def _of_hits(self, found: Variance, sky: SkyMap, given: SkyMap | None, what: str) -> Variance:
        per_hit = self.per_hit
        if found.kind == "hits" and per_hit is None and given is not None:
            cards = _SIGMA0["P" if sky.parameter in ("Q", "U") else "I"]
            if card := next((card for card in cards if card in given.header), None):
                per_hit = given.header[card]
                if sky.parameter != "U":
                    assume(f"One hit has the noise {card} = {per_hit}, in the map's unit.")
        if (found.kind == "hits") != (per_hit is not None):
            raise ValueError(
                f"{what} counts hits. Pass --noise-per-hit, the standard deviation of one."
                if per_hit is None
                else f"--noise-per-hit needs a map of hits, but {what} is {MEANINGS[found.kind]}."
            )
        if per_hit is None:
            return found
        if (number := noise_number(per_hit, "--noise-per-hit")) is None:
            raise ValueError(f"--noise-per-hit is one number, not {per_hit!r}.")
        _require_unit(sky, number[1], "--noise-per-hit")
        return Variance(found.values * number[0] ** 2, parse_unit(number[1]), "hits")

    def read(self, sky: SkyMap, data: Floats) -> PixelNoise | None:
        """In the map's unit, if it has one. None if nothing tells the noise."""
        own, given, stored = parse_unit(sky.unit), None, None
        number = None if self.noise is None else noise_number(self.noise, self.option)
        if number is not None:
            if self.column is not None or self.per_hit is not None:
                raise ValueError(
                    "--noise is a number, so --noise-column and --noise-per-hit have no map to "
                    "apply to. Leave it out to use the sky's own file."
                )
            _require_unit(sky, number[1], self.option)
            what, values, name, unit = self.option, np.array(number[0]), "", number[1]
        elif (given := self._map(sky)) is None:
            return None
        else:
            if given.nside != sky.nside:
                raise ValueError(
                    f"The noise map has Nside {given.nside}, but the map has {sky.nside}."
                )
            if not given.column:
                _require_unit(sky, given.unit, self.option)
            stored, given = given, match_frames(given, sky, "noise map")
            what = f"{given.column} of {given.path.name}" if given.column else self.option
            values, name, unit = given.values, given.column, given.unit
        kind = self.kind or (None if self.per_hit is None or name else "hits")
        found = to_variance(values, sky.nside, what, name=name, unit=unit, sky_unit=own, kind=kind)
        found = self._of_hits(found, sky, given, what)
        variance = found.values * _factor(found.unit, sky, "The noise") ** 2
        if flawed := np.count_nonzero((variance <= 0) & ~np.isnan(data)):
            raise ValueError(
                f"The standard deviation is zero or negative in {flawed:,} observed pixels. Set "
                "them to nan to leave those data out."
            )
        variance = np.where(variance > 0, variance, np.inf)
        return PixelNoise(variance, own or found.unit, found.kind, stored, given)


def _require_unit(sky: SkyMap, unit: str, option: str) -> None:
    if parse_unit(unit) is not None and parse_unit(sky.unit) is None:
        raise ValueError(f"{option} is in {unit}, but the map has no unit. Pass --unit.")


def noise_file(noise: str | None) -> Path | None:
    return None if noise is None or noise_number(noise, "--noise") is not None else file_of(noise)

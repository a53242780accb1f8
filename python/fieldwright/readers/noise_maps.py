"""Maps of the noise: its standard deviation, variance, inverse variance, depth, or hits."""

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import cast, get_args

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.readers.map_files import StoredMap, stored_maps
from fieldwright.readers.map_names import NoiseKind, is_about, pair, role, stokes
from fieldwright.readers.maps import Ordering, SkyMap, find_map, load_map, of_parameter
from fieldwright.readers.sky_units import SkyUnit, parse_unit

MEANINGS: dict[NoiseKind, str] = {
    "sigma": "the standard deviation",
    "variance": "the variance",
    "ivar": "the inverse variance",
    "depth": "the depth, σ times the side of a pixel in arcminutes",
    "hits": "the number of hits",
}
_EXPONENTS: dict[NoiseKind, int] = {"sigma": 1, "variance": 2, "ivar": -2, "depth": 1, "hits": -2}
_KINDS = "sigma, variance, ivar, depth or hits"


@dataclass(frozen=True)
class Variance:
    values: Floats  # of a pixel: infinite or NaN where it is not observed; for hits, of σ = 1
    unit: SkyUnit | None  # of its square root
    kind: NoiseKind


def _kind_of_unit(unit: SkyUnit | None, sky: SkyUnit | None) -> tuple[NoiseKind, SkyUnit] | None:
    """What a map in this unit is, and the unit of its σ."""
    if unit is None or unit.unit == "":
        return None
    from astropy import units

    own = unit.unit
    if own == units.ct and (sky is None or sky.unit != own):
        return "hits", unit
    roots: dict[NoiseKind, units.UnitBase] = {
        "sigma": own,
        "variance": own**0.5,
        "ivar": own**-0.5,
        "depth": own / units.arcmin,
    }
    likely = [*([sky.unit] if sky else []), units.K, units.Jy / units.sr, units.Jy / units.beam]
    for reference in [*likely, *(own.bases if len(own.bases) == 1 else [])]:
        for kind, root in roots.items():
            if root.is_equivalent(reference):
                return kind, SkyUnit(root, unit.scale)
    return None


def _named_kind(name: str) -> NoiseKind | None:
    return cast(NoiseKind, role(name)) if role(name) in get_args(NoiseKind) else None


def _kind_and_unit(
    what: str, name: str, unit_text: str, sky: SkyUnit | None, kind: NoiseKind | None
) -> tuple[NoiseKind, SkyUnit | None]:
    named, unit = _named_kind(name), parse_unit(unit_text)
    if (kind or named) == "hits":  # healpy gives all columns one unit
        return "hits", None
    implied = _kind_of_unit(unit, sky)
    if implied is None:
        if unit is not None and unit.unit != "":
            raise ValueError(
                f"{what} is in {unit_text}, which is no unit of this map's noise. Give the "
                "standard deviation, the variance or its inverse."
            )
        if kind is None and named == "depth":
            raise ValueError(
                f"{what} has no unit. Pass --noise-kind depth if it is in the map's unit times "
                "arcminutes, or --noise-kind sigma if it is the noise of a pixel."
            )
        return kind or named or "sigma", None
    # NOISE or RMS may stand for any measure of it.
    if kind is None and named not in (None, "sigma", implied[0]):
        raise ValueError(
            f"By its name {what} is {MEANINGS[cast(NoiseKind, named)]}, but by its unit, "
            f"{unit_text}, {MEANINGS[implied[0]]}. Pass --noise-kind {_KINDS}."
        )
    return kind or implied[0], None if implied[0] == "hits" else implied[1]


def to_variance(
    values: Floats,
    nside: int,
    what: str,
    *,
    name: str = "",
    unit: str = "",
    sky_unit: SkyUnit | None = None,
    kind: NoiseKind | None = None,
) -> Variance:
    """``kind`` overrules the name and the unit. A negative value stays negative."""
    kind, root = _kind_and_unit(what, name, unit, sky_unit, kind)
    if kind == "depth":
        values = values / (60 * math.degrees(math.sqrt(math.pi / 3) / nside))
    with np.errstate(divide="ignore", over="ignore"):
        variance = np.abs(values) ** (2 / _EXPONENTS[kind])
    return Variance(np.where(values < 0, -1.0, variance), root, kind)


def as_noise(stored: StoredMap) -> StoredMap:
    """WMAP's QQ, QU and UU stand beside N_OBS, and count observations as that does."""
    beside = {str(value).strip() for key, value in stored.header.items() if key[:5] == "TTYPE"}
    if pair(stored.name) is None or _named_kind(stored.name) or "N_OBS" not in beside:
        return stored
    implied = _kind_of_unit(parse_unit(stored.unit), None)
    own = implied and implied[0] != "sigma"
    return stored if own else dataclasses.replace(stored, unit="counts")


def stated_kind(stored: StoredMap, sky_unit: SkyUnit | None) -> NoiseKind | None:
    """A column in the map's own unit may be a map, so only its name can tell that it is σ."""
    implied = _kind_of_unit(parse_unit(stored.unit), sky_unit)
    by_unit = implied[0] if implied and implied[0] != "sigma" else None
    return _named_kind(stored.name) or by_unit


def _noise_column(
    maps: list[StoredMap], sky: SkyMap, sky_unit: SkyUnit | None, kind: NoiseKind | None
) -> StoredMap | None:
    """The one that tells the noise of this Stokes parameter; hits only if nothing else does."""
    wanted = sky.parameter or stokes(sky.column) or "I"

    def kind_of(stored: StoredMap) -> NoiseKind | None:
        return stated_kind(stored, sky_unit) or (kind if pair(stored.name) else None)

    ranked = [
        (
            kind_of(each) != kind,
            kind_of(each) == "hits",
            not is_about(each.name, sky.column),
            stokes(each.name) is None,
            # A cut sky has a table for each parameter, with the same names in all.
            bool(sky.parameter) and each.header != sky.header,
            place,
        )
        for place, each in enumerate(maps)
        if kind_of(each) and stokes(each.name) in (None, wanted)
    ]
    return maps[min(ranked)[-1]] if ranked else None


def read_noise_map(
    path: Path | None,
    sky: SkyMap,
    sky_unit: SkyUnit | None,
    *,
    column: str | None = None,
    kind: NoiseKind | None = None,
    ordering: Ordering | None = None,
) -> SkyMap | None:
    """The column that tells the noise. Without a path it is sought in the map's own file."""
    source = path or sky.path
    own_file = path is None or (sky.path.is_file() and source.samefile(sky.path))
    with stored_maps(source) as stored:
        maps = [as_noise(each) for each in stored]
        others = [each for each in maps if not (own_file and each.name == sky.column)]
        chosen = (
            find_map(source, maps, column) if column else _noise_column(others, sky, sky_unit, kind)
        )
        if chosen is None and not own_file:
            wanted = sky.parameter or stokes(sky.column) or "I"
            alike = [each for each in maps if stokes(each.name) == wanted]
            chosen = alike[0] if alike else of_parameter(maps, sky.parameter)
        if chosen is None and path is not None:
            raise ValueError(
                f"--noise is the map's own file, and none of its columns "
                f"({', '.join(each.name for each in maps)}) is named as noise. Pass --noise-column."
            )
        if chosen is None:
            return None
        if sky.parameter and pair(chosen.name) and not (kind or stated_kind(chosen, sky_unit)):
            raise ValueError(
                f"{source} does not say whether {chosen.name} is a covariance or a weight. Pass "
                "--noise-kind variance, ivar or hits."
            )
        return load_map(source, chosen, ordering)

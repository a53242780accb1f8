"""Maps, from files or from arrays, in one unit and one frame."""

import contextlib
import dataclasses
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps.components import listed_columns, listed_sources
from fieldwright.applications.sources import Source, file_of
from fieldwright.model import healpix
from fieldwright.model.inputs import Floats, is_missing, real_array, warn
from fieldwright.model.quantities import in_unit, split_unit
from fieldwright.model.spaces import Stokes, healpix_nside
from fieldwright.readers import map_names
from fieldwright.readers.map_names import Role
from fieldwright.readers.maps import Ordering, SkyMap, in_frame, read_map
from fieldwright.readers.polarised_maps import Convention, read_stokes_maps, stated_convention
from fieldwright.readers.sky_units import parse_unit

_SHEAR = re.compile(r"(e|g|gamma|shear)_?[12]", re.IGNORECASE)


def with_unit(values: Any, name: str) -> tuple[Floats, str]:
    """The numbers of an array or a quantity, and its unit as a header would give it."""
    bare, unit = split_unit(values, name)
    return real_array(bare, name), "" if unit is None else str(unit)


def load_map(
    source: Source,
    name: str,
    *,
    column: str | int | None = None,
    ordering: Ordering | None = None,
    prefer: Role | None = None,
) -> SkyMap:
    """An array is in RING order, as healpy has it, unless ``ordering`` says otherwise."""
    if (path := file_of(source)) is not None:
        chosen = None if column is None else str(column)
        return read_map(path, column=chosen, ordering=ordering, prefer=prefer)
    if column is not None:
        raise ValueError(f"Only a file has columns to choose from, and the {name} is an array.")
    if name not in ("map", "noise"):
        source = in_unit(source, f"The {name}", "", remedy="Give numbers from 0 to 1.")
    values, unit = with_unit(source, f"The {name}")
    nside = healpix_nside(values.shape, f"The {name}")
    values = np.where(is_missing(values), np.nan, values)
    if ordering == "nested":
        values = healpix.in_ring_order(nside, values)
    description = f"an array: Nside {nside}, {(ordering or 'ring').upper()}"
    description += f", in {unit}" if unit else ""
    return SkyMap(Path(f"the {name}'s array"), values, nside, None, unit, description)


@dataclass(frozen=True)
class Sky:
    """A map for each Stokes parameter, in one unit and with HEALPix's sign of U."""

    maps: tuple[SkyMap, ...]
    stokes: Stokes
    file: Path | None
    convention: Convention = "cosmo"  # of the input

    @property
    def unit(self) -> str:
        return self.maps[0].unit

    @property
    def frame(self) -> str | None:
        return self.maps[0].frame


def _in_unit(sky: SkyMap, unit: Any, *, from_file: bool) -> SkyMap:
    """``unit`` overrules a file's, and a quantity is converted to it."""
    own = parse_unit(sky.unit)
    if unit is None:
        return sky if own else dataclasses.replace(sky, unit="")
    if (wanted := parse_unit(str(unit))) is None or not wanted.is_known:
        raise ValueError(f"--unit is a unit such as K, mK, uK or MJy/sr, not {unit!r}.")
    factor = 1.0 if own is None else own.factor_to(wanted)
    if not from_file:
        if factor is None:
            raise ValueError(f"The map is in {sky.unit}, which does not convert to --unit.")
        return dataclasses.replace(sky, values=sky.values * factor, unit=str(unit))
    if factor != 1:
        warn(f"{sky.path} says that it is in {sky.unit}, but is read in {unit}, as --unit says.")
    return sky if own and factor == 1 else dataclasses.replace(sky, unit=str(unit))


def _scalar_map(source: Any, column: str | int | None, ordering: Ordering | None) -> SkyMap:
    if file_of(source) is None and np.ndim(source) == 2 and len(source) in (2, 3):
        stokes = "IQU"[-len(source) :]
        raise ValueError(f"The map has shape {np.shape(source)}. Give one, or --stokes {stokes}.")
    sky = load_map(source, "map", column=column, ordering=ordering, prefer="signal")
    assume(f"The map is {sky.description}.")
    if map_names.stokes(sky.column) in ("Q", "U") or _SHEAR.fullmatch(sky.column):
        warn(
            f"{sky.column} is one half of a spin-2 field, such as polarisation, but is filtered as "
            "a scalar. Its spectrum then mixes E and B, and the result depends on the frame. "
            "--stokes QU takes both halves."
        )
    return sky


def _polarised_maps(
    source: Any, stokes: Stokes, column: str | int | None, ordering: Ordering | None
) -> list[SkyMap]:
    columns = None if column is None else listed_columns(column, stokes, "--column")
    if columns is not None and len(set(columns)) < len(stokes):
        raise ValueError(f"--column lists the columns of {', '.join(stokes)}, with commas between.")
    if (path := file_of(source)) is not None:
        maps = read_stokes_maps(path, stokes, columns, ordering)
    elif (rows := listed_sources(source, stokes, "The map"))[0] is source:
        raise ValueError(
            f"With --stokes {stokes} the map needs shape ({len(stokes)}, pixels), not "
            f"{np.shape(source)}."
        )
    else:
        maps = [
            dataclasses.replace(load_map(row, "map", column=column, ordering=ordering), parameter=p)
            for row, p in zip(rows, stokes, strict=True)
        ]
    frames = {each.frame for each in maps} - {None}
    if len({each.nside for each in maps}) > 1 or len(frames) > 1:
        listed = "; ".join(each.description for each in maps)
        raise ValueError(f"The maps need one Nside and one frame, but are {listed}.")
    described = ", ".join(
        [*(each.column for each in maps[:-1] if each.column), maps[-1].description]
    )
    assume(f"{', '.join(stokes[:-1])} and U are read from {described}.")
    return [dataclasses.replace(each, frame=next(iter(frames), None)) for each in maps]


def _in_one_unit(maps: list[SkyMap]) -> list[SkyMap]:
    """That of the first map that has one."""
    first = next((each for each in maps if parse_unit(each.unit)), None)
    if first is None or (wanted := parse_unit(first.unit)) is None:
        return maps
    converted = []
    for each in maps:
        own = parse_unit(each.unit)
        if (factor := 1.0 if own is None else own.factor_to(wanted)) is None:
            raise ValueError(
                f"{each.parameter} is in {each.unit}, but {first.parameter} is in {first.unit}. "
                "Convert one of them."
            )
        if factor != 1:
            assume(f"{each.parameter} is converted from {each.unit} to {first.unit}.")
        converted.append(dataclasses.replace(each, values=each.values * factor, unit=first.unit))
    return converted


def _convention(u_map: SkyMap, chosen: Convention | None) -> Convention:
    if chosen is not None:
        with contextlib.suppress(ValueError):  # a card that is not understood
            if (stated := stated_convention(u_map)) not in (None, chosen):
                warn(
                    f"{u_map.path} says that it has the {str(stated).upper()} convention, but is "
                    f"read in {chosen.upper()}'s, as --pol-convention says."
                )
    elif (chosen := stated_convention(u_map)) is None:
        assume(
            "No POLCCONV gives the sign of U, so it is taken to be HEALPix's (COSMO), as for WMAP "
            "and Planck. If it is the IAU's, pass --pol-convention iau."
        )
        return "cosmo"
    assume(
        "U has the IAU's sign, and is reversed: the result has HEALPix's (COSMO)."
        if chosen == "iau"
        else "U has HEALPix's sign (COSMO)."
    )
    return chosen


def load_sky(
    source: Source,
    stokes: Stokes,
    column: str | int | None,
    ordering: Ordering | None,
    unit: Any,
    convention: Convention | None,
) -> Sky:
    path = file_of(source)
    if stokes == "I":
        maps = [_scalar_map(source, column, ordering)]
    else:
        maps = _in_one_unit(_polarised_maps(source, stokes, column, ordering))
        if (convention := _convention(maps[-1], convention)) == "iau":
            maps[-1] = dataclasses.replace(maps[-1], values=-maps[-1].values)
    maps = [_in_unit(each, unit, from_file=bool(each.column)) for each in maps]
    return Sky(tuple(maps), stokes, path, convention or "cosmo")


def match_frames(other: SkyMap, sky: SkyMap, name: str) -> SkyMap:
    if (sky.frame is None) != (other.frame is None):
        known, unknown = ("map", name) if sky.frame else (name, "map")
        assume(f"The {unknown} is taken to be {sky.frame or other.frame}, as the {known} is.")
    return in_frame(other, sky.frame, least=name == "mask")

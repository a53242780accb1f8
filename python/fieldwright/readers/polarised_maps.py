"""The columns of I, Q and U in a file, those of their masks, and the sign of U."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from fieldwright.readers.map_files import StoredMap, stored_maps
from fieldwright.readers.map_names import is_inpainted, masked_parameters, pair, role, stokes
from fieldwright.readers.maps import Ordering, SkyMap, find_map, load_map, of_parameter

Convention = Literal["cosmo", "iau"]

_OF_MODES = re.compile(r"[eb](?![a-z0-9])|[eb]_?mode|gradient|curl", re.IGNORECASE)


def stated_convention(sky: SkyMap) -> Convention | None:
    """Some of Planck's files of 2015 spell the card with one C."""
    text = str(sky.header.get("POLCCONV") or sky.header.get("POLCONV") or "").strip()
    if text.upper() in ("", "UNKNOWN", "NONE"):
        return None
    if text.upper().startswith(("COSMO", "HEALPIX")):
        return "cosmo"
    if text.upper().startswith("IAU"):
        return "iau"
    raise ValueError(
        f"{sky.path} has POLCCONV = {text!r}, which is neither COSMO nor IAU. Pass "
        "--pol-convention cosmo or iau."
    )


def _signals(path: Path, maps: Sequence[StoredMap], parameters: str) -> list[StoredMap]:
    """By their names, or their tables' names; where none tells, by their order."""
    signals = [each for each in maps if role(each.name) == "signal" and not pair(each.name)]
    signals.sort(key=lambda each: is_inpainted(each.name))
    named = [stokes(each.name) or stokes(str(each.header.get("EXTNAME", ""))) for each in signals]
    if set(parameters) <= set(named):
        return [signals[named.index(parameter)] for parameter in parameters]
    of_modes = any(_OF_MODES.match(each.name) for each in signals)
    if len(signals) in (len(parameters), 3) and not any(named[-2:]) and not of_modes:
        return signals[-len(parameters) :]
    remedy = "--stokes QU" if {"Q", "U"} <= set(named) else f"--column {','.join(parameters)}"
    raise ValueError(
        f"{path} does not name all of {', '.join(parameters)}: its columns are "
        f"{', '.join(each.name for each in maps)}. Check --stokes, or pass {remedy}"
        f"{' with their names or numbers' * ('column' in remedy)}."
    )


def read_stokes_maps(
    path: Path, parameters: str, columns: Sequence[str] | None, ordering: Ordering | None
) -> list[SkyMap]:
    """One for each parameter, as stored: U has the file's own sign."""
    with stored_maps(path) as maps:
        if columns is None:
            chosen = _signals(path, maps, parameters)
        else:
            chosen = [find_map(path, maps, column) for column in columns]
        return [
            dataclasses.replace(load_map(path, stored, ordering), parameter=parameter)
            for stored, parameter in zip(chosen, parameters, strict=True)
        ]


def own_masks(sky: SkyMap) -> list[str]:
    """The names of the masks that stand beside a map in its table."""
    names = [str(name) for key, name in sky.header.items() if key.startswith("TTYPE")]
    return [name for name in names if role(name) == "mask" and _is_mask(name)]


def _is_mask(name: str) -> bool:
    """Planck's TMASKINP only tells what was inpainted."""
    return "mask" in name.lower() and not is_inpainted(name)


def read_mask(path: Path, parameter: str, ordering: Ordering | None) -> SkyMap:
    """The column that is named for this parameter, or else one that is named for none."""
    with stored_maps(path) as maps:
        masks = [each for each in maps if role(each.name) == "mask"] or maps
        masks = [each for each in masks if _is_mask(each.name)] or masks
        own = [each for each in masks if parameter in (masked_parameters(each.name) or "")]
        general = [each for each in masks if masked_parameters(each.name) is None]
        if role(masks[0].name) != "mask":  # then what follows the first may be anything
            general = [of_parameter(maps, parameter)]
        return load_map(path, (own or general or masks)[0], ordering)

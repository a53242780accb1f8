"""Maps and spectra, from files or from arrays, in one unit and one frame."""

import dataclasses
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sources import Source, file_of, require_no_file_options
from fieldwright.model import healpix
from fieldwright.model.inputs import Floats, finite_array, is_missing, real_array, warn
from fieldwright.model.quantities import in_unit, split_unit
from fieldwright.model.spaces import healpix_nside
from fieldwright.model.spectra import Spectrum
from fieldwright.readers.angular_spectra import (
    CMB_IN_MICROKELVIN,
    AngularPower,
    PowerKind,
    checked_power_unit,
    read_angular_power,
    unit_of_root,
)
from fieldwright.readers.map_names import Role, stokes
from fieldwright.readers.maps import Ordering, SkyMap, in_frame, read_map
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


def load_sky(
    source: Source, column: str | int | None, ordering: Ordering | None, unit: Any
) -> SkyMap:
    """``unit`` overrules a file's, and a quantity is converted to it."""
    sky = load_map(source, "map", column=column, ordering=ordering, prefer="signal")
    assume(f"The map is {sky.description}.")
    if stokes(sky.column) in ("Q", "U") or _SHEAR.fullmatch(sky.column):
        warn(
            f"{sky.column} is one half of a spin-2 field, such as polarisation, but is filtered as "
            "a scalar. Its spectrum then mixes E and B, and the result depends on the frame."
        )
    own = parse_unit(sky.unit)
    if unit is None:
        return sky if own else dataclasses.replace(sky, unit="")
    if (wanted := parse_unit(str(unit))) is None or not wanted.is_known:
        raise ValueError(f"--unit is a unit such as K, mK, uK or MJy/sr, not {unit!r}.")
    factor = 1.0 if own is None else own.factor_to(wanted)
    if file_of(source) is None:
        if factor is None:
            raise ValueError(f"The map is in {sky.unit}, which does not convert to --unit.")
        return dataclasses.replace(sky, values=sky.values * factor, unit=str(unit))
    if factor != 1:
        warn(f"{sky.path} says that it is in {sky.unit}, but is read in {unit}, as --unit says.")
    return sky if own and factor == 1 else dataclasses.replace(sky, unit=str(unit))


def match_frames(other: SkyMap, sky: SkyMap, name: str) -> SkyMap:
    if (sky.frame is None) != (other.frame is None):
        known, unknown = ("map", name) if sky.frame else (name, "map")
        assume(f"The {unknown} is taken to be {sky.frame or other.frame}, as the {known} is.")
    return in_frame(other, sky.frame, least=name == "mask")


def load_power(
    source: Source | Spectrum, kind: PowerKind | None, unit: str | None, column: str | int | None
) -> AngularPower:
    """An array starts at ℓ = 0."""
    if (path := file_of(source)) is not None:
        return read_angular_power(path, kind, unit, None if column is None else str(column))
    require_no_file_options("an array or a Spectrum", power_column=column)
    if isinstance(source, Spectrum):
        require_no_file_options("a Spectrum", power_kind=kind)
        ell = np.arange(int(source.limits[1]) + 1)
        source = source(np.where(ell < min(source.limits[0], 2), 0, ell))
    values, own = with_unit(source, "--power")
    if own and (unit is not None or unit_of_root(own) is None):
        raise ValueError(
            f"--power is in {own}. It must be in the square of the map's unit, and then needs no "
            "--power-unit."
        )
    values = finite_array(values, "--power")
    if values.ndim != 1 or values.size < 3 or values.min() < 0:
        raise ValueError("--power needs one value for each of ℓ = 0, 1, 2, …, and none negative.")
    if kind == "dl":
        ell = np.arange(1, values.size)
        values = np.append(0, values[1:] * 2 * np.pi / (ell * (ell + 1)))
    note = f"The prior is the given {'D_ℓ' if kind == 'dl' else 'C_ℓ'}, to ℓ = {values.size - 1}."
    return AngularPower(values, unit_of_root(own) if own else checked_power_unit(unit), note)


def _is_nearer_in_microkelvin(power: Floats, sky: SkyMap) -> bool:
    """For a dimensionless spectrum and a map without a unit. The readings differ by 7e12."""
    variance = (2 * np.arange(power.size) + 1) @ power / (4 * math.pi)
    return bool(np.nanvar(sky.values) > variance * CMB_IN_MICROKELVIN)


def prior(table: AngularPower, sky: SkyMap, *, unit_given: bool) -> Floats:
    """In the map's unit, as far as both units are known."""
    values = np.where(np.arange(table.values.size) < 2, 0, table.values)
    own, wanted = parse_unit(table.unit or ""), parse_unit(sky.unit)
    of_temperature = wanted is not None and wanted.is_temperature
    if own is None and unit_given and of_temperature:
        assume("The spectrum is taken to be in µK²; see --power-unit.")
        own = parse_unit("uK")
    elif table.unit == "dimensionless" and not table.of_tracer:
        if of_temperature or (wanted is None and _is_nearer_in_microkelvin(values, sky)):
            assume("The spectrum is taken to be of ΔT/T, and is converted to µK².")
            values, own = values * CMB_IN_MICROKELVIN**2, parse_unit("uK")
    elif own and own.is_temperature and wanted and wanted.unit == "":
        assume("The map is taken to be of ΔT/T.")
        wanted = parse_unit(f"{CMB_IN_MICROKELVIN} uK")
    if own is None or wanted is None or not wanted.is_known:
        assume("The spectrum is taken to be in the map's unit; see --unit and --power-unit.")
        return values
    if (factor := own.factor_to(wanted)) is None:
        raise ValueError(
            f"The spectrum is of a map in {own}, but the map is in {sky.unit}. Convert one of "
            "them, or correct a header with --unit or --power-unit."
        )
    if wanted.scale == "RJ" and not own.scale:
        warn(
            f"The map is in {sky.unit}, a Rayleigh–Jeans temperature, and the spectrum is taken to "
            "be so too. One of the microwave background must be converted for the map's band."
        )
    if factor != 1:
        assume(f"The spectrum is converted from {own}² to the map's unit, {sky.unit}.")
    return values * factor**2

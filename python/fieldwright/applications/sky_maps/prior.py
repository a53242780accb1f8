"""The spectra, from a file or from arrays, in the map's unit."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps.inputs import with_unit
from fieldwright.applications.sources import file_of, require_no_file_options
from fieldwright.model.inputs import Floats, finite_array, warn
from fieldwright.model.spaces import Stokes
from fieldwright.model.spectra import Spectrum
from fieldwright.readers.angular_spectra import (
    CMB_IN_MICROKELVIN,
    AngularPower,
    PowerKind,
    checked_power_unit,
    from_dl,
    read_angular_power,
    unit_of_root,
)
from fieldwright.readers.maps import SkyMap
from fieldwright.readers.polarised_spectra import (
    SPECTRA,
    read_polarised_power,
    spectrum_name,
    stacked,
)
from fieldwright.readers.sky_units import parse_unit


def _given_power(
    source: Any, kind: PowerKind | None, *, signed: bool = False
) -> tuple[Floats, str]:
    """C_ℓ from ℓ = 0, and its unit."""
    if isinstance(source, Spectrum):
        require_no_file_options("a Spectrum", power_kind=kind)
        ell = np.arange(int(source.limits[1]) + 1)
        source = source(np.where(ell < min(source.limits[0], 2), 0, ell))
    values, own = with_unit(source, "--power")
    values = finite_array(values, "--power")
    if values.ndim != 1 or values.size < 3 or (values.min() < 0 and not signed):
        raise ValueError("--power needs one value for each of ℓ = 0, 1, 2, …, and none negative.")
    return from_dl(values) if kind == "dl" else values, own


def _named_spectra(source: Any, stokes: Stokes) -> dict[str, Any]:
    """Those that these parameters have. Q and U may take theirs from an array with TT."""
    if isinstance(source, Mapping):
        spectra = {spectrum_name(str(name)) or "": values for name, values in source.items()}
        if "" in spectra or len(spectra) < len(source):
            raise ValueError(
                f"--power takes each of {', '.join(SPECTRA['IQU'])} once, not {list(source)}."
            )
    else:
        rows = source if isinstance(source, list | tuple) or np.ndim(source) == 2 else ()
        order = {2: "QU", 3: stokes, 4: "IQU", 6: "IQU"}.get(len(rows))
        spectra = dict(zip(SPECTRA[order], rows, strict=False)) if order else {}
    if not {"EE", SPECTRA[stokes][0]} <= spectra.keys():
        needed = ", ".join(SPECTRA[stokes][: 2 * len(stokes) - 2])
        raise ValueError(
            f"With --stokes {stokes}, --power has a row for each of {needed}, or is a mapping with "
            "those names."
        )
    return {name: spectra[name] for name in SPECTRA[stokes] if name in spectra}


def load_power(
    source: Any, stokes: Stokes, kind: PowerKind | None, unit: str | None, column: str | int | None
) -> AngularPower:
    """An array starts at ℓ = 0."""
    if (path := file_of(source)) is not None:
        choice = None if column is None else str(column)
        if stokes == "I":
            return read_angular_power(path, kind, unit, choice)
        return read_polarised_power(path, stokes, kind, unit, choice)
    require_no_file_options("an array or a Spectrum", power_column=column)
    if stokes == "I":
        values, own = _given_power(source, kind)
    else:
        given = {
            name: _given_power(each, kind, signed=name[0] != name[1])
            for name, each in _named_spectra(source, stokes).items()
        }
        if len(units := {own for _, own in given.values()}) > 1:
            raise ValueError("The spectra of --power have different units. Give all in one.")
        values = stacked({name: each for name, (each, _) in given.items()}, stokes, "--power")
        own = units.pop()
    if own and (unit is not None or unit_of_root(own) is None):
        raise ValueError(
            f"--power is in {own}. It must be in the square of the map's unit, and then needs no "
            "--power-unit."
        )
    end = values.shape[-1] - 1
    note = f"The prior is the given {'D_ℓ' if kind == 'dl' else 'C_ℓ'}, to ℓ = {end}."
    root = unit_of_root(own) if own else checked_power_unit(unit)
    return AngularPower(values, root, note, own_unit=own)


def _is_nearer_in_microkelvin(power: Floats, sky: SkyMap) -> bool:
    """For a dimensionless spectrum and a map without a unit. The readings differ by 7e12."""
    power = np.atleast_2d(power)[0]
    variance = (2 * np.arange(power.size) + 1) @ power / (4 * math.pi)
    return bool(np.nanvar(sky.values) > variance * CMB_IN_MICROKELVIN)


def prior(table: AngularPower, sky: SkyMap, *, unit_given: bool) -> Floats:
    """In the map's unit, as far as both units are known."""
    values = np.where(np.arange(table.values.shape[-1]) < 2, 0, table.values)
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

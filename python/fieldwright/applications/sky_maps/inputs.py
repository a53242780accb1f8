"""Maps and spectra, from files or from arrays."""

from pathlib import Path

import numpy as np

from fieldwright.applications.sources import Source, file_of, plain_array, require_no_file_options
from fieldwright.model.inputs import finite_array, is_missing
from fieldwright.model.spaces import healpix_nside
from fieldwright.model.spectra import Spectrum
from fieldwright.readers.angular_spectra import (
    MICROKELVIN_IN,
    AngularPower,
    PowerKind,
    TemperatureUnit,
    read_angular_power,
)
from fieldwright.readers.maps import Ordering, SkyMap, read_map


def load_map(
    source: Source, name: str, *, column: str | int | None = None, ordering: Ordering | None = None
) -> SkyMap:
    """An array is in RING order, as healpy has it, unless ``ordering`` says otherwise."""
    import healpy

    if (path := file_of(source)) is not None:
        return read_map(path, column=None if column is None else str(column), ordering=ordering)
    if column is not None:
        raise ValueError(f"Only a file has columns to choose from, and the {name} is an array.")
    values = plain_array(source, f"The {name}")
    nside = healpix_nside(values.shape, f"The {name}")
    values = np.where(is_missing(values), np.nan, values)
    if ordering == "nested":
        values = healpy.reorder(values, n2r=True)
    description = f"an array: Nside {nside}, {(ordering or 'ring').upper()}"
    return SkyMap(Path(f"the {name}'s array"), values, nside, None, "", description)


def load_power(
    source: Source | Spectrum, kind: PowerKind | None, unit: TemperatureUnit | None
) -> AngularPower:
    """An array starts at ℓ = 0."""
    if (path := file_of(source)) is not None:
        return read_angular_power(path, kind, unit)
    if isinstance(source, Spectrum):
        require_no_file_options("a Spectrum", power_kind=kind)
        ell = np.arange(int(source.limits[1]) + 1)
        source = source(np.where(ell < min(source.limits[0], 2), 0, ell))
    values = finite_array(plain_array(source, "--power"), "--power")
    if values.ndim != 1 or values.size < 3 or values.min() < 0:
        raise ValueError("--power needs one value for each of ℓ = 0, 1, 2, …, and none negative.")
    if kind == "dl":
        ell = np.arange(1, values.size)
        values = np.append(0, values[1:] * 2 * np.pi / (ell * (ell + 1)))
    if unit == "dimensionless":
        values, unit = values * MICROKELVIN_IN[unit] ** 2, "uK"
    symbol = "D_ℓ" if kind == "dl" else "C_ℓ"
    return AngularPower(values, unit, f"The prior is the given {symbol}, to ℓ = {values.size - 1}.")

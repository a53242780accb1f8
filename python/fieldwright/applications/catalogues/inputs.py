"""Catalogues and spectra, from files or from arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fieldwright.applications.sources import (
    file_of,
    plain_array,
    require_no_file_options,
)
from fieldwright.model.inputs import Floats, finite_array
from fieldwright.model.spectra import Power
from fieldwright.readers.catalogues import Catalogue, read_catalogue
from fieldwright.readers.positions import Points, read_positions
from fieldwright.readers.sky_angles import AngleUnit
from fieldwright.readers.spectra import LengthUnit, read_power
from fieldwright.surveys.binning import require_angles
from fieldwright.surveys.footprint import Frame, rotation_to, unit_vectors

_DEGREES_IN = {"degrees": (1.0, 1.0), "radians": (180 / math.pi,) * 2, "hours": (15.0, 1.0)}


def _columns(source: Any, names: str) -> list[Any]:
    if not isinstance(source, tuple | list) or len(source) not in (3, 4):
        raise ValueError(f"The catalogue must be a file, or ({names}) or ({names}, weights).")
    if len(shapes := {np.shape(column) for column in source}) != 1 or len(min(shapes)) != 1:
        raise ValueError(f"The catalogue's columns must be 1-D and of one length, not {shapes}.")
    return [*source[:3], plain_array(source[3], "The weight") if len(source) == 4 else None]


def _degrees(angles: Any, factor: float) -> Floats:
    if getattr(angles, "unit", None) is not None:
        return np.asarray(angles.to("deg").value, dtype=np.float64)
    return factor * plain_array(angles, "An angle")


def load_catalogue(
    source: Any,
    table: str | None,
    columns: str | None,
    frame: Frame | None,
    unit: AngleUnit | None,
    conditions: Sequence[str],
) -> Catalogue:
    if (path := file_of(source)) is not None:
        return read_catalogue(
            path, part=table, choices=columns, frame=frame, unit=unit, conditions=conditions
        )
    require_no_file_options("a tuple", table=table, columns=columns, where=conditions or None)
    *angles, redshift, weights = _columns(source, "ra, dec, z")
    lon, lat = map(_degrees, angles, _DEGREES_IN[unit or "degrees"])
    if frame == "galactic":
        require_angles(lon, lat, "The longitude", "the latitude")
        x, y, z = rotation_to(frame).T @ unit_vectors(lon, lat)
        lon, lat = np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))
    note = (
        f"The angles are {frame or 'equatorial'}, and in {unit or 'degrees'} if they have no unit."
    )
    return Catalogue(lon, lat, plain_array(redshift, "The redshift"), weights, 0, note)


def load_positions(
    source: Any, table: str | None, columns: str | None, conditions: Sequence[str]
) -> Points:
    if (path := file_of(source)) is not None:
        return read_positions(path, part=table, choices=columns, conditions=conditions)
    require_no_file_options("an array", table=table, columns=columns, where=conditions or None)
    if isinstance(source, np.ndarray) and source.shape[1:] == (3,):
        source = tuple(source.T)
    *axes, weights = _columns(source, "x, y, z")
    positions = np.column_stack([plain_array(axis, "A position") for axis in axes])
    return Points(finite_array(positions, "Each position"), weights, "The positions are in Mpc/h.")


def load_power(source: Any, hubble: float, unit: LengthUnit | None) -> tuple[Power, str]:
    if (path := file_of(source)) is not None:
        return read_power(path, h=hubble, unit=unit)
    require_no_file_options("the spectrum", power_unit=unit)
    return source, "The prior is the given spectrum, with lengths in Mpc/h."

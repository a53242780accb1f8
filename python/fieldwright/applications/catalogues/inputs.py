"""Catalogues and spectra, from files or from arrays."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.sky_maps.inputs import load_map
from fieldwright.applications.sources import (
    file_of,
    require_no_file_options,
)
from fieldwright.model.inputs import Floats, finite_array, real_array, warn
from fieldwright.model.quantities import split_unit
from fieldwright.model.spectra import Power
from fieldwright.model.team import ALONE, Team
from fieldwright.readers.catalogues import Catalogue, read_catalogue
from fieldwright.readers.maps import Ordering
from fieldwright.readers.positions import Points, read_positions
from fieldwright.readers.selection import read_selection
from fieldwright.readers.sky_angles import AngleUnit
from fieldwright.readers.spectra import LengthUnit, read_power
from fieldwright.surveys import quantities
from fieldwright.surveys.catalogue import require_angles
from fieldwright.surveys.cosmology import Cosmology
from fieldwright.surveys.footprint import Frame, rotation_to, to_equatorial

_DEGREES_IN = {"degrees": (1.0, 1.0), "radians": (180 / math.pi,) * 2, "hours": (15.0, 1.0)}

# Names of maps that are no completeness, though they describe a survey.
_NOT_COMPLETENESS = re.compile(
    r"(?!.*(comp|frac|mask)).*(depth|mag|ebv|seeing|fwhm|airmass|err|var|sigma)", re.IGNORECASE
)


def _columns(source: Any, names: str) -> list[Any]:
    if not isinstance(source, tuple | list) or len(source) not in (3, 4):
        raise ValueError(f"The catalogue must be a file, or ({names}) or ({names}, weights).")
    if len(shapes := {np.shape(column) for column in source}) != 1 or len(min(shapes)) != 1:
        raise ValueError(f"The catalogue's columns must be 1-D and of one length, not {shapes}.")
    return [*source[:3], quantities.relative(source[3], "The weight") if len(source) == 4 else None]


def _degrees(angles: Any, factor: float) -> Floats:
    if split_unit(angles, "An angle")[1] is not None:
        return quantities.degrees(angles, "An angle")
    return factor * real_array(angles, "An angle")


def load_catalogue(
    source: Any,
    table: str | None,
    columns: str | None,
    frame: Frame | None,
    unit: AngleUnit | None,
    conditions: Sequence[str],
    magnitudes: Mapping[str, str] | None = None,
    with_randoms: bool = False,
    team: Team = ALONE,
) -> Catalogue:
    if (path := file_of(source)) is not None:
        return read_catalogue(
            path,
            part=table,
            choices=columns,
            frame=frame,
            unit=unit,
            conditions=conditions,
            magnitudes=magnitudes,
            with_randoms=with_randoms,
            team=team,
        )
    require_no_file_options("a tuple", table=table, columns=columns, where=conditions or None)
    if magnitudes:
        name = next(iter(magnitudes))
        raise ValueError(
            f"--{name.replace('_', '-')} names a column, but the catalogue is no file. Give values."
        )
    *angles, redshift, weights = _columns(source, "ra, dec, z")
    lon, lat = map(_degrees, angles, _DEGREES_IN[unit or "degrees"])
    if frame not in (None, "equatorial"):
        require_angles(lon, lat, "The longitude", "the latitude")
        lon, lat = to_equatorial(lon, lat, rotation_to(frame))
    note = (
        f"The angles are {frame or 'equatorial'}, and in {unit or 'degrees'} if they have no unit."
    )
    return Catalogue(lon, lat, quantities.redshifts(redshift, "The redshift"), weights, 0, note)


def load_positions(
    source: Any,
    table: str | None,
    columns: str | None,
    conditions: Sequence[str],
    h: float,
    team: Team,
) -> Points:
    if (path := file_of(source)) is not None:
        return read_positions(
            path, part=table, choices=columns, conditions=conditions, h=h, team=team
        )
    require_no_file_options("an array", table=table, columns=columns, where=conditions or None)
    if isinstance(source, np.ndarray) and source.shape[1:] == (3,):
        source = tuple(source.T)
    *axes, weights = _columns(source, "x, y, z")
    positions = np.column_stack([quantities.lengths(axis, "A position", h) for axis in axes])
    return Points(
        finite_array(positions, "Each position"), weights, "Positions without a unit are in Mpc/h."
    )


def load_completeness(
    source: Any, column: str | int | None, frame: Frame | None, ordering: Ordering | None
) -> tuple[Floats, Frame]:
    if file_of(source) is None:
        source = quantities.relative(source, "The completeness")
    sky = load_map(source, "completeness", column=column, ordering=ordering, prefer="mask")
    if "mag" in sky.unit.lower() or (column is None and _NOT_COMPLETENESS.match(sky.column)):
        raise ValueError(
            f"The completeness is the share of galaxies that are seen, but {sky.description} is "
            "something else. Choose the map with --completeness-column, or convert it."
        )
    if frame and sky.frame and frame != sky.frame:
        warn(f"{sky.path} says that it is {sky.frame}; --completeness-frame makes it {frame}.")
    unsaid = " It gives no frame; if it is not equatorial, pass --completeness-frame."
    assume(f"The completeness is {sky.description}.{'' if frame or sky.frame else unsaid}")
    return sky.values, frame or cast(Frame, sky.frame) or "equatorial"


def load_limit_map(
    path: Path, frame: Frame | None, ordering: Ordering | None
) -> tuple[Floats, Frame]:
    sky = load_map(path, "magnitude limit", ordering=ordering)
    unsaid = " It gives no frame; if it is not equatorial, pass --completeness-frame."
    assume(f"The magnitude limit is {sky.description}.{'' if frame or sky.frame else unsaid}")
    return sky.values, cast(Frame, sky.frame) or frame or "equatorial"


def numbers_in(text: Any) -> Floats | None:
    """With commas between; None if it holds anything else."""
    try:
        return np.array(str(text).split(","), float)
    except ValueError:
        return None


def length(value: Any, option: str, h: float) -> float | None:
    if value is None:
        return None
    if (length := quantities.lengths(value, option, h)).ndim:
        raise ValueError(f"{option} must be one number, in Mpc/h.")
    return float(length)


def load_selection(source: Any, columns: str | None, cosmology: Cosmology, h: float) -> Any:
    if (path := file_of(source)) is not None:
        table, note = read_selection(path, cosmology, h, columns)
        assume(note)
        return table
    require_no_file_options("the selection", selection_columns=columns)
    if isinstance(source, tuple | list) and len(source) == 2:
        return quantities.lengths(source[0], "The selection's distance", h), source[1]
    return source


def load_power(
    source: Any, hubble: float, unit: LengthUnit | None, column: str | int | None
) -> tuple[Power, str]:
    if (path := file_of(source)) is not None:
        return read_power(path, h=hubble, unit=unit, column=None if column is None else str(column))
    require_no_file_options("the spectrum", power_unit=unit, power_column=column)
    return source, "The prior is the given spectrum, with lengths in Mpc/h."

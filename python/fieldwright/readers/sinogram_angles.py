"""The angles at which a sinogram was taken."""

import re
from pathlib import Path

import numpy as np

from fieldwright.model.inputs import Floats, finite_array, warn
from fieldwright.readers.sinogram_files import StoredArray, axis_unit, is_angle, stored_arrays
from fieldwright.readers.sinograms import Sinogram, choose_array, companions, names_angles
from fieldwright.readers.tabular import parse_number, read_table


def _in_degrees(angles: Floats, unit_text: str, radians: bool | None, what: str) -> Floats:
    angles, unit = finite_array(angles, f"Each angle in {what}"), axis_unit(unit_text)
    if unit is not None and not is_angle(unit) and radians is None:
        raise ValueError(
            f"The angles in {what} are in {unit_text}, which is no angle. Pass --degrees or "
            "--radians."
        )
    if radians is None and unit is not None:
        return np.asarray(angles * unit.to("deg"))
    if is_angle(unit) and unit != ("rad" if radians else "deg"):
        asked = "radians" if radians else "degrees"
        warn(f"{what} gives its angles in {unit}, but they are read as {asked}, as asked.")
    if radians is None and np.abs(angles).max() < 6.2832:
        warn(
            "The angles are taken as degrees, but look like radians: all lie within 2π. Pass "
            "--radians if they are, or --degrees if not."
        )
    return np.degrees(angles) if radians else angles


def _unit_in_name(name: str) -> str:
    found = re.search(r"[_ -](deg|degrees|rad|radians)$", name, re.IGNORECASE)
    named = names_angles(name)
    return found[1] if found else (named and named[1]) or ""


def _listed_angles(path: Path, column: str | None) -> tuple[Floats, str]:
    """With their unit: an array, a column of a table, or one row of text."""
    arrays = stored_arrays(path)
    if any(each.name or column is None for each in arrays):
        named = [each for each in arrays if names_angles(each.name)]
        if column is None and len(named) == 1:
            arrays = named
        found = choose_array(path, arrays, column or "", "--angle-column")
        return found.values().squeeze(), found.unit or _unit_in_name(found.name)
    table = read_table(path)
    indices = range(len(table.columns))
    named_columns = [index for index in indices if names_angles(table.name(index))]
    if column is not None:
        index = table.find(column)
    elif len(named_columns) == 1 or len(indices) == 1:
        index = [*named_columns, 0][0]
    elif table.rows == 1:
        return np.concatenate([table.numbers(index) for index in indices]), ""
    else:
        raise ValueError(
            f"{path} has several columns, but the sinogram needs one list of angles: "
            f"{table.describe()}. Choose one with --angle-column."
        )
    return table.numbers(index), table.unit(index) or _unit_in_name(table.name(index))


def _span(angles: Floats, origin: str) -> tuple[Floats, str]:
    return (
        angles,
        f"The {len(angles)} angles in {origin} span {angles.min():g}° to {angles.max():g}°.",
    )


def listed_angles(path: Path, radians: bool | None, column: str | None) -> tuple[Floats, str]:
    """Degrees, and a note."""
    angles, unit = _listed_angles(path, column)
    if angles.ndim > 1 or not angles.size:
        raise ValueError(f"{path} has shape {angles.shape}, but --angles needs one list.")
    return _span(_in_degrees(np.atleast_1d(angles), unit, radians, str(path)), path.name)


def recorded_angles(stored: StoredArray, path: Path, radians: bool | None) -> tuple[Floats, str]:
    """Those of a scan's own file. No scan turns by only 2π degrees, so there those are radians."""
    angles, unit = stored.values(), stored.unit or _unit_in_name(stored.name)
    origin = f"{stored.name} of {path.name}"
    if not (np.isfinite(angles).all() and np.ptp(angles) > 0):
        raise ValueError(f"The angles in {origin} are missing or all equal. Give --angles.")
    if radians is None and axis_unit(unit) is None and 1 < np.ptp(angles) < 6.3:
        degrees, note = _span(np.degrees(angles), origin)
        return degrees, f"{note} They have no unit, and are read as radians; see --degrees."
    return _span(_in_degrees(angles, unit, radians, origin), origin)


def own_angles(path: Path, sinogram: Sinogram, radians: bool | None) -> tuple[Floats, str] | None:
    """Those of the sinogram's axis, or of a list beside it."""
    axis = sinogram.axes[-1]
    unit = axis.unit or _unit_in_name(axis.name)
    if axis.coordinates is not None and (is_angle(axis_unit(unit)) or names_angles(axis.name)):
        return _span(_in_degrees(axis.coordinates, unit, radians, str(path)), path.name)
    named = [each for each in companions(path, sinogram) if names_angles(each.name)]
    lists = [each for each in named if each.shape == sinogram.shape[-1:]]
    lists = lists or [each for each in named if each.shape in [(n,) for n in sinogram.shape]]
    return listed_angles(path, radians, lists[0].name) if len(lists) == 1 else None


def even_angles(choice: str | None, count: int) -> tuple[Floats, str]:
    """Degrees from ``start:stop``, and a note."""
    ends = [parse_number(end) for end in (choice or "0:180").split(":")]
    start, stop = ends if len(ends) == 2 else (None, None)
    if start is None or stop is None or not 0 < abs(stop - start) < np.inf:
        raise ValueError(
            f"--angles {choice} is neither a file, nor start:stop in degrees such as 0:360."
        )
    angles = np.linspace(start, stop, count, endpoint=False)
    note = f"The {count} angles run evenly from {start:g}° to {angles[-1]:.6g}°"
    return angles, note + (", short of the stop." if choice else "; see --angles.")

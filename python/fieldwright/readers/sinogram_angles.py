"""The angles at which a sinogram was taken."""

import re
from pathlib import Path

import numpy as np

from fieldwright.model.inputs import Floats, finite_array, warn
from fieldwright.readers.sinogram_files import axis_unit, is_angle, stored_arrays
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


def own_angles(path: Path, sinogram: Sinogram, radians: bool | None) -> tuple[Floats, str] | None:
    """Those of the sinogram's axis, or of a list beside it."""
    axis, count = sinogram.axes[-1], sinogram.values.shape[-1]
    unit = axis.unit or _unit_in_name(axis.name)
    if axis.coordinates is not None and (is_angle(axis_unit(unit)) or names_angles(axis.name)):
        return _span(_in_degrees(axis.coordinates, unit, radians, str(path)), path.name)
    lists = [a for a in companions(path, sinogram) if names_angles(a.name) and a.shape == (count,)]
    return read_angles(str(path), count, radians, lists[0].name) if len(lists) == 1 else None


def read_angles(
    choice: str | None, count: int, radians: bool | None = None, column: str | None = None
) -> tuple[Floats, str]:
    """Degrees from ``start:stop`` or a file, and a note of what was assumed."""
    if choice is None or not (path := Path(choice)).is_file():
        if radians:
            raise ValueError("--radians needs a file of --angles; start:stop is in degrees.")
        if column is not None:
            raise ValueError("--angle-column needs a file of --angles.")
        ends = [parse_number(end) for end in (choice or "0:180").split(":")]
        start, stop = ends if len(ends) == 2 else (None, None)
        if start is None or stop is None or not 0 < abs(stop - start) < np.inf:
            raise ValueError(
                f"--angles {choice} is neither a file, nor start:stop in degrees such as 0:360."
            )
        angles = np.linspace(start, stop, count, endpoint=False)
        note = f"The {count} angles run evenly from {start:g}° to {angles[-1]:.6g}°"
        return angles, note + (", short of the stop." if choice else "; see --angles.")
    angles, unit = _listed_angles(path, column)
    if np.atleast_1d(angles).shape != (count,):
        raise ValueError(
            f"{path} has shape {angles.shape}, but the sinogram needs one list of {count} angles, "
            "one for each of its columns. If its rows are the angles, transpose it."
        )
    return _span(_in_degrees(np.atleast_1d(angles), unit, radians, str(path)), path.name)

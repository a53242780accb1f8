"""Cartesian positions, as simulations write them."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fieldwright.model.inputs import Floats, warn
from fieldwright.model.memory import require_memory
from fieldwright.model.team import ALONE, Team
from fieldwright.readers.catalogue_hints import artificial_rows, read_weights
from fieldwright.readers.catalogue_units import length_scale
from fieldwright.readers.files import content_size, is_packed, open_bytes
from fieldwright.readers.row_filter import rows_where
from fieldwright.readers.tabular import Table, read_table
from fieldwright.readers.tabular.columns import from_array, held, with_unit
from fieldwright.surveys.cosmology import HUBBLE

AXES = ("x", "y", "z")

_RAW_TYPES = {".f4": "<f4", ".f8": "<f8"}
_VECTOR_NAMES = ("position", "positions", "pos", "coordinates", "coords", "xyz")


@dataclass(frozen=True)
class Points:
    positions: Floats  # a row for each
    weights: Floats | None
    note: str


def _raw_table(path: Path, dtype: str, team: Team) -> Table:
    if team.size > 1 and not is_packed(path) and content_size(path):
        raw = np.memmap(path, mode="r").data
    else:
        with open_bytes(path) as stream:
            require_memory(content_size(path) / 8, str(path), "Thin it")
            raw = stream.read()
    if not raw or len(raw) % (3 * np.dtype(dtype).itemsize):
        raise ValueError(f"{path} does not hold whole triples of {np.dtype(dtype).name} values.")
    table = from_array(path, np.frombuffer(raw, dtype).reshape(-1, 3))
    return dataclasses.replace(table.share(team), names=list(AXES), team=team)


def _with_axes_apart(table: Table) -> Table:
    """One column may hold all three. They are appended, so that no column changes its number."""
    if (index := table.recognise(_VECTOR_NAMES)) is None or table.recognise(AXES[:1]) is not None:
        return table
    vectors = table.columns[index]()[0]
    if vectors.shape != (table.rows, 3):
        return table
    return dataclasses.replace(
        table,
        names=table.names + [with_unit(f"pos_{axis}", table.unit(index)) for axis in AXES],
        columns=table.columns + [held(values) for values in vectors.T],
    )


def _to_usual_unit(table: Table, indices: list[int], h: float) -> tuple[list[float], str]:
    """Each axis's factor to Mpc/h, and words. An axis without a unit has that of the others."""
    stated = [table.unit(index) for index in indices]
    if not any(stated):
        return [1.0] * 3, "taken to be in Mpc/h"
    factors, with_h = [], False
    for index, unit in zip(indices, stated, strict=True):
        if (scale := length_scale(unit or max(stated), h)) is None:
            warn(
                f"{table.label(index)} of {table.path} has no known length as its unit, and is "
                "taken to be in Mpc/h. Convert it if it is not."
            )
        factors.append(1.0 if scale is None else scale[0])
        with_h |= scale is not None and scale[1]
    if factors == [1, 1, 1]:
        return factors, "in Mpc/h"
    return factors, f"converted {f'with h = {h:g} (--hubble) ' * with_h}to Mpc/h, the unit of --box"


def read_positions(
    path: Path,
    *,
    part: str | None = None,
    choices: str | None = None,
    conditions: Sequence[str] = (),
    h: float = HUBBLE,
    team: Team = ALONE,
) -> Points:
    raw_type = _RAW_TYPES.get(Path(path.name.lower().removesuffix(".gz")).suffix)
    table = (
        read_table(path, part, team=team) if raw_type is None else _raw_table(path, raw_type, team)
    )
    require_memory(8 * table.rows, f"A catalogue of {table.rows:,} rows", "Thin it")
    table = _with_axes_apart(table)
    columns = table.choose(choices, (*AXES, "weight"))
    if not columns and not table.names and len(table.columns) == 3:
        columns = dict(zip(AXES, range(3), strict=True))
    for axis in AXES:
        usual = (f"pos{axis}", f"{axis}pos", f"position{axis}", axis)
        if axis not in columns and (index := table.recognise(usual)) is not None:
            columns[axis] = index
    if len({columns[axis] for axis in AXES if axis in columns}) < 3:
        raise ValueError(
            f"The coordinates in {path} are not recognised: {table.describe()}. Name them with "
            "--columns x=…,y=…,z=…, by name or by number from 1."
        )
    factors, unit_note = _to_usual_unit(table, [columns[axis] for axis in AXES], h)
    kept = rows_where(table, conditions)
    weights, weight_note = read_weights(table, columns.get("weight"), kept)
    if weights is not None:
        table.complete_numbers(columns["weight"], kept)
    positions = np.column_stack([table.complete_numbers(columns[axis], kept) for axis in AXES])
    labels = ", ".join(table.label(columns[axis]) for axis in AXES)
    positions *= factors
    note = f"The position is {labels}, {unit_note}.{weight_note}{artificial_rows(table, kept)}"
    return Points(positions, weights, note)

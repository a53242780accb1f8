"""Cartesian positions, as simulations write them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.readers.catalogues import rows_where
from fieldwright.readers.files import open_bytes
from fieldwright.readers.table import Table
from fieldwright.readers.tables import read_table

AXES = ("x", "y", "z")

_RAW_TYPES = {".f4": "<f4", ".f8": "<f8"}


def _raw_table(path: Path, dtype: str) -> Table:
    with open_bytes(path) as stream:
        raw = stream.read()
    if not raw or len(raw) % (3 * np.dtype(dtype).itemsize):
        raise ValueError(f"{path} does not hold whole triples of {np.dtype(dtype).name} values.")
    return Table(path, list(AXES), list(np.frombuffer(raw, dtype).reshape(-1, 3).T))


def read_positions(
    path: Path, *, choices: str | None = None, conditions: Sequence[str] = ()
) -> tuple[Floats, str]:
    """An array with a row for each point, and what was read."""
    raw_type = _RAW_TYPES.get(path.suffix.lower())
    table = read_table(path) if raw_type is None else _raw_table(path, raw_type)
    columns = table.choose(choices, AXES)
    if not columns and not table.names and len(table.columns) == 3:
        columns = dict(zip(AXES, range(3), strict=True))
    for axis in AXES:
        usual = (axis, f"pos{axis}", f"{axis}pos", f"position{axis}")
        if axis not in columns and (index := table.recognise(usual)) is not None:
            columns[axis] = index
    if len(set(columns.values())) < 3:
        raise ValueError(
            f"The coordinates in {path} are not recognised: {table.describe()}. Name them with "
            "--columns x=…,y=…,z=…, by name or by number from 1."
        )
    kept = rows_where(table, conditions)
    positions = np.column_stack([table.complete_numbers(columns[axis])[kept] for axis in AXES])
    labels = ", ".join(table.label(columns[axis]) for axis in AXES)
    return positions, f"The position is {labels}, in Mpc/h."

"""The one path by which every table is read."""

from pathlib import Path

from fieldwright.readers.files import file_kind, read_npy
from fieldwright.readers.tabular import containers, text
from fieldwright.readers.tabular.cells import parse_number, plain_name
from fieldwright.readers.tabular.columns import Table, from_array

__all__ = ["Table", "parse_number", "plain_name", "read_table"]


def read_table(path: Path, part: str | None = None) -> Table:
    """``part`` chooses among the tables of a FITS, HDF5 or VOTable file."""
    kind = file_kind(path)
    if kind in ("text", "npy"):
        if part is not None:
            raise ValueError(f"{path} can hold only one table. Omit --table.")
        table = text.read(path) if kind == "text" else from_array(path, read_npy(path))
    else:
        table = containers.READERS[kind](path, part)
    if table.rows == 0 or not table.columns:
        raise ValueError(f"The table in {path} is empty. Check how it was made.")
    return table.with_masks_applied()

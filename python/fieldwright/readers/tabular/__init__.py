"""The one path by which every table is read."""

import dataclasses
from pathlib import Path

from fieldwright.model.team import ALONE, Team
from fieldwright.readers.files import file_kind, read_npy
from fieldwright.readers.tabular import containers, text
from fieldwright.readers.tabular.cells import parse_number, plain_name
from fieldwright.readers.tabular.columns import Table, from_array

__all__ = ["Table", "parse_number", "plain_name", "read_column_table", "read_table"]


def read_table(
    path: Path, part: str | None = None, *, join_dates: bool = False, team: Team = ALONE
) -> Table:
    """``part`` chooses among the tables of a FITS, HDF5 or VOTable file.

    With ``join_dates``, the blanks within a date and its time do not part cells. Each rank of
    a ``team`` gets a share of the rows, which may be empty.
    """
    kind = file_kind(path)
    if kind in ("text", "npy") and part is not None:
        raise ValueError(f"{path} can hold only one table. Omit --table.")
    if kind == "text":
        table = text.read(path, join_dates=join_dates, team=team)
    elif kind == "npy":
        table = from_array(path, read_npy(path, mapped=team.size > 1)).share(team)
    else:
        table = containers.READERS[kind](path, part, team)
    if not team.any(table.rows) or not table.columns:
        raise ValueError(f"The table in {path} is empty. Check how it was made.")
    return dataclasses.replace(table, team=team).with_masks_applied()


def read_column_table(
    path: Path, choice: str | None, option: str, *, join_dates: bool = False
) -> tuple[Table, int | None]:
    """For an input whose one ``option`` is COLUMN or TABLE:COLUMN; and that column, if given."""
    several = file_kind(path) not in ("text", "npy")
    part, _, column = (choice or "").rpartition(":") if several else ("", "", choice or "")
    try:
        table = read_table(path, part or None, join_dates=join_dates)
    except ValueError as error:
        raise ValueError(str(error).replace("--table", f"{option} TABLE:COLUMN")) from None
    table = dataclasses.replace(table, option=option)
    return table, table.find(column) if column else None

"""Time series, images and cubes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats, is_missing, real_array
from fieldwright.readers.files import file_kind, open_fits, read_npy
from fieldwright.readers.table import Table
from fieldwright.readers.tables import read_table

_ROLES = {
    "time": ("time", "t", "mjd", "jd", "bjd", "hjd", "x"),
    "value": ("value", "flux", "y", "data", "signal", "mag", "rate"),
    "error": ("error", "err", "sigma", "std", "yerr", "dy", "fluxerr", "magerr"),
}


@dataclass(frozen=True)
class Samples:
    """Values on a grid or, with ``times``, a series. NaN marks a gap."""

    values: Floats
    note: str
    times: Floats | None = None
    errors: Floats | None = None


def _from_array(path: Path, array: Any) -> Samples:
    values = real_array(array, str(path))
    while values.ndim > 3 and 1 in values.shape:  # radio images have axes of one channel
        values = values.squeeze(values.shape.index(1))
    if not 1 <= values.ndim <= 3 or values.size < 2:
        raise ValueError(f"{path} has shape {values.shape}, but one to three axes are needed.")
    kind = ("a series", "an image", "a cube")[values.ndim - 1]
    note = f"{path.name} is {kind} of {' × '.join(map(str, values.shape))} evenly spaced values."
    return Samples(np.where(is_missing(values), np.nan, values), note)


def _series_columns(table: Table, choices: str | None) -> dict[str, int] | None:
    """None if the table is an image."""
    columns = table.choose(choices, tuple(_ROLES))
    width = len(table.columns)
    if not columns:
        found = {role: table.recognise(names) for role, names in _ROLES.items()}
        columns = {role: index for role, index in found.items() if index is not None}
        rest = [index for index in range(width) if index not in columns.values()]
        if "value" not in columns and width > 3:
            if columns:
                columns = {"time": 0}
            else:
                return None
        elif "value" not in columns or ("time" not in columns and rest == [0]):
            roles = list(_ROLES)[:width] if width > 1 else ["value"]
            columns |= dict(
                zip((role for role in roles if role not in columns), rest, strict=False)
            )
            if width > 1 and not (np.diff(table.numbers(columns["time"])) >= 0).all():
                columns = columns if found["time"] is not None else {}
    if "value" not in columns:
        raise ValueError(
            f"It is not clear what {table.path} holds: {table.describe()}. For a series, pass "
            "--columns time=…,value=…,error=… (time and error are optional). Save an image of "
            "this shape as .npy."
        )
    return columns


def _from_table(table: Table, choices: str | None) -> Samples:
    columns = _series_columns(table, choices)
    if columns is None or "time" not in columns:
        table.require_no_gaps()
    if columns is None:
        image = np.column_stack([table.numbers(index) for index in range(len(table.columns))])
        return _from_array(table.path, image)
    roles = ", ".join(f"the {role} is {table.label(index)}" for role, index in columns.items())
    return Samples(
        table.numbers(columns["value"]),
        f"{table.path.name} is a series: {roles}.",
        table.complete_numbers(columns["time"]) if "time" in columns else None,
        table.numbers(columns["error"]) if "error" in columns else None,
    )


def read_samples(path: Path, choices: str | None = None) -> Samples:
    kind = file_kind(path)
    if kind == "npy" and not choices and (array := read_npy(path)).dtype.names is None:
        return _from_array(path, array)
    if kind == "fits" and not choices:
        with open_fits(path) as hdus:
            if any(hdu.header.get("PIXTYPE") == "HEALPIX" for hdu in hdus):
                raise ValueError(f"{path} is a HEALPix map. Use `fieldwright sky`.")
            image = next((hdu.data for hdu in hdus if hdu.is_image and hdu.data is not None), None)
        if image is not None:
            return _from_array(path, image)
    return _from_table(read_table(path), choices)

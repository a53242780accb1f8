"""Time series, images and cubes."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.inputs import Floats, is_missing, real_array, warn
from fieldwright.model.memory import require_memory
from fieldwright.readers.files import file_kind, open_fits, read_npy, require_whole_fits
from fieldwright.readers.tabular import Table, read_table
from fieldwright.readers.tabular.containers import choose_part, read_hdf5_array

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
        if table.blank_edge:
            warn(
                f"The lines of {table.path} start or end with a delimiter, which is passed over. "
                "If it marks a column of gaps, write nan there."
            )
        image = np.column_stack([table.numbers(index) for index in range(len(table.columns))])
        return _from_array(table.path, image)
    roles = ", ".join(f"the {role} is {table.label(index)}" for role, index in columns.items())
    return Samples(
        table.numbers(columns["value"]),
        f"{table.path.name} is a series: {roles}.",
        table.complete_numbers(columns["time"]) if "time" in columns else None,
        table.numbers(columns["error"]) if "error" in columns else None,
    )


def _fits_image(path: Path, part: str | None) -> Any:
    """The first, unless ``part`` names another; None if a table is meant."""
    with open_fits(path) as hdus:
        require_whole_fits(hdus, path)
        if any(hdu.header.get("PIXTYPE") == "HEALPIX" for hdu in hdus):
            raise ValueError(f"{path} is a HEALPix map. Use `fieldwright sky`.")
        if hdus[0].header.get("GROUPS"):
            raise ValueError(f"{path} holds visibilities. Use `fieldwright radio`.")
        images = [hdu for hdu in hdus if hdu.is_image and hdu.shape]
        tables = [hdu.name.lower() for hdu in hdus if not hdu.is_image]
        if not images or (part or "?").lower() in tables:
            return None
        hdu = images[choose_part(path, [hdu.name for hdu in images], part or "1", "image")]
        require_memory(3 * math.prod(hdu.shape), f"The image in {path}", "Cut out a part of it")
        return hdu.data


def read_samples(path: Path, choices: str | None = None, part: str | None = None) -> Samples:
    """``choices`` names the columns of a series, and ``part`` one of several images or tables."""
    kind, array = file_kind(path), None
    if kind == "npy" and not choices and not part:
        array = read_npy(path)
    elif kind == "fits" and not choices:
        array = _fits_image(path, part)
    elif kind == "hdf5" and not choices:
        array = read_hdf5_array(path, part)
    if array is not None and array.dtype.names is None:
        return _from_array(path, array)
    return _from_table(read_table(path, part), choices)

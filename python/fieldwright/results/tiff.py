"""Images and volumes as TIFF in single precision, a page for each slice, as ImageJ reads them."""

import contextlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.model.memory import require_memory
from fieldwright.model.spaces import Grid
from fieldwright.results.attachments import (
    IMAGES,
    image_format,
    pack_rest,
    uncertainty_path,
    unpack_rest,
)
from fieldwright.results.metadata import Metadata
from fieldwright.results.record import Record, whole_or_not_at_all

_REST = 65000  # the first of the tags that are free for private use
_MOST_IN_CLASSIC = 2**32 - 2**28  # bytes of pixels; the header takes the remainder


def is_tiff(path: Path) -> bool:
    return image_format(path) == "TIFF"


def _calibration(grid: Grid, metadata: Metadata) -> tuple[float, str]:
    """The factor and the unit of lengths. Cells per metre would overflow TIFF's fractions."""
    unit = metadata.axes[-1].unit if metadata.axes else ""
    return (1e6, "um") if unit == "m" and grid.cell_size[-1] < 1e-3 else (1.0, unit)


def write(record: Record, path: Path) -> None:
    """The field, and its uncertainty at `uncertainty_path`; the report is ImageJ's info in each."""
    import tifffile

    space = dict(record.description["space"])
    if space.pop("kind") != "grid" or record.arrays["field"].ndim not in (2, 3):
        raise ValueError("TIFF holds images and volumes, and nothing else. Use FITS or HDF5.")
    grid = Grid(**space)
    factor, unit = _calibration(grid, Metadata.from_description(record.description))
    shape, steps = record.arrays["field"].shape, [factor * step for step in grid.cell_size]
    notes: dict[str, Any] = {"axes": "ZYX"[-len(shape) :]}
    notes |= {"Info": json.dumps(record.description["report"])} | ({"unit": unit} if unit else {})
    notes |= {"spacing": steps[0]} if grid.ndim == 3 else {}
    resolution = tuple(float(np.clip(1 / step, 1e-9, 1e9)) for step in (steps[::-1] * 2)[:2])
    is_big = 4 * np.prod(shape) > _MOST_IN_CLASSIC
    # Neither file is moved into place until both are written.
    with contextlib.ExitStack() as stack:
        for name, target in zip(IMAGES, (path, uncertainty_path(path)), strict=True):
            if (values := record.arrays.get(name)) is None:
                continue
            rest = pack_rest(record, path) if name == "field" else b""
            tifffile.imwrite(
                stack.enter_context(whole_or_not_at_all(target)),
                (
                    np.asarray(page, np.float32)
                    for page in (values if len(shape) == 3 else [values])
                ),
                shape=shape,
                dtype=np.float32,
                photometric="minisblack",
                imagej=not is_big,
                bigtiff=bool(is_big),
                resolution=resolution,
                resolutionunit="NONE",
                metadata=notes,
                extratags=[(_REST, 7, len(rest), rest, True)] if rest else [],
            )
    if "std" not in record.arrays:
        uncertainty_path(path).unlink(missing_ok=True)  # it would be an earlier result's


def read(path: Path) -> Record:
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            record = unpack_rest(bytes(file.pages.first.tags.valueof(_REST, b"")), path)
        shape = record.description["space"]["shape"]
        for name, source in zip(IMAGES, (path, uncertainty_path(path)), strict=True):
            if name in record.description["arrays"]:
                require_memory(1.5 * np.prod(shape), f"The array in {source}", "Use tifffile")
                values = tifffile.imread(source).astype(float)
                record.arrays[name] = (
                    values.reshape(shape) if values.size == np.prod(shape) else values
                )
    except tifffile.TiffFileError as error:
        raise OSError(str(error)) from None
    return record

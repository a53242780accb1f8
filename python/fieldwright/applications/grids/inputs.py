"""Series, images and cubes, from files or from arrays."""

from pathlib import Path

import numpy as np

from fieldwright.applications.sources import Source, file_of, plain_array, require_no_file_options
from fieldwright.model.inputs import finite_array
from fieldwright.readers.arrays import Samples, _from_array, read_samples


def load_samples(source: Source, columns: str | None = None, table: str | None = None) -> Samples:
    """A tuple is a series: its times, its values and perhaps their errors."""
    if (path := file_of(source)) is not None:
        return read_samples(path, columns, table)
    require_no_file_options("an array", columns=columns, table=table)
    if not isinstance(source, tuple):
        return _from_array(Path("The array"), plain_array(source, "The array"))
    parts = [plain_array(part, "A column of the series") for part in source]
    if len(parts) not in (2, 3) or {np.shape(part) for part in parts} != {(parts[0].size,)}:
        raise ValueError(
            "A tuple is a series, (times, values) or (times, values, errors), of 1-D arrays of one "
            "length. Give an image as an array."
        )
    note = f"The data are a series of {parts[0].size:,} values."
    errors = parts[2] if len(parts) == 3 else None
    return Samples(parts[1], note, finite_array(parts[0], "Each time"), errors)

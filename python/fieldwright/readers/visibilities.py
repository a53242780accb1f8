"""Visibilities, from UVFITS, a Measurement Set or a table."""

from pathlib import Path

from fieldwright.readers.files import file_kind, open_fits
from fieldwright.readers.measurement_set import read_measurement_set
from fieldwright.readers.tabular import read_table
from fieldwright.readers.uvfits import read_uvfits
from fieldwright.readers.visibility_columns import WAVELENGTHS
from fieldwright.readers.visibility_set import Visibilities
from fieldwright.readers.visibility_tables import from_table

__all__ = ["WAVELENGTHS", "read_visibilities"]


def read_visibilities(
    path: Path,
    *,
    part: str | None = None,
    choices: str | None = None,
    source: str | None = None,
    data_column: str | None = None,
    spw: str | None = None,
) -> Visibilities:
    """``choices`` names the columns of a table, and ``source`` one of several sources."""
    if path.is_dir():
        if choices or part:
            raise ValueError(
                f"{path} is a folder, not a table. Omit --columns and --table; --data-column "
                "chooses the column of a Measurement Set."
            )
        return read_measurement_set(path, source, data_column, spw)
    if data_column is not None and path.exists():
        raise ValueError(f"{path} is no Measurement Set. Omit --data-column.")
    if file_kind(path) == "fits":
        with open_fits(path) as hdus:
            if hdus[0].header.get("GROUPS"):
                if choices or part:
                    raise ValueError(f"{path} is UVFITS, not a table. Omit --columns and --table.")
                return read_uvfits(hdus, path, source, spw)
            if "UV_DATA" in hdus:
                raise ValueError(f"{path} is FITS-IDI. Calibrate it and export it as UVFITS.")
            if "AIPS UV" in hdus:
                raise ValueError(f"{path} is from AIPS's FITAB. Export it with FITTP instead.")
    if spw is not None:
        raise ValueError(f"{path} is a table, which has no spectral windows. Omit --spw.")
    return from_table(read_table(path, part), choices, source)

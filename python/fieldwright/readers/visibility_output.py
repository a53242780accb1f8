"""Writes visibilities in the forms that the readers take: UVFITS, or a table of text."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from fieldwright.readers.uvfits_output import write_uvfits
from fieldwright.readers.visibility_set import Visibilities

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}
_CHUNK = 2**16  # rows


def require_writable_format(data: Visibilities, path: Path) -> None:
    """To be called before any work, since `write_visibilities` would refuse after it."""
    if path.suffix.lower() == ".ms":
        raise ValueError(
            f"{path}: Measurement Sets are not written. End the name in .uvfits, and use CASA's "
            "importuvfits."
        )
    needs = {"frequency": data.frequency, "stations": data.stations}
    lacking = [name for name, value in needs.items() if value is None]
    if lacking and path.suffix.lower() not in _DELIMITERS:
        raise ValueError(
            f"{path} would be UVFITS, but the data have no {' and no '.join(lacking)}. End the "
            "name in .csv for a table."
        )


def _keywords(data: Visibilities) -> dict[str, Any]:
    ra, dec = data.centre or (None, None)
    return {
        "OBJECT": data.name and f"'{data.name}'",
        "TELESCOP": data.telescope and f"'{data.telescope}'",
        "DATE-OBS": data.date,
        "FREQ": data.frequency and f"{data.frequency} Hz",
        "OBSRA": ra,
        "OBSDEC": dec,
        "RADESYS": data.frame,
        "EQUINOX": data.equinox,
    }


def _write_table(data: Visibilities, path: Path, delimiter: str) -> None:
    ends: Any = None, None
    if data.stations is not None:
        ends = np.array(["_".join(name.split()) for name in data.station_names])[data.stations.T]
    unit = data.unit.replace(" ", "")
    named = {"time[s]": data.times, "station1": ends[0], "station2": ends[1], "scan": data.scans}
    named |= {"freq[Hz]": data.frequencies, "u[lambda]": data.u, "v[lambda]": data.v}
    named |= {"w[lambda]": data.w, f"re[{unit}]": data.vis.real, f"im[{unit}]": data.vis.imag}
    named[f"sigma[{unit}]"] = np.sqrt(data.variance)
    columns = {name: values for name, values in named.items() if values is not None}
    with path.open("w", encoding="utf-8", newline="") as file:
        for key, value in _keywords(data).items():
            if value not in (None, ""):
                file.write(f"# {key} = {value}\n")
        writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
        writer.writerow(columns)
        for start in range(0, data.u.size, _CHUNK):
            chunk = (values[start : start + _CHUNK].tolist() for values in columns.values())
            writer.writerows(zip(*chunk, strict=True))


def write_visibilities(data: Visibilities, path: Path) -> None:
    """Stokes I: as a table if the name ends in .csv, .tsv, .txt or .dat, and else as UVFITS."""
    require_writable_format(data, path)
    if delimiter := _DELIMITERS.get(path.suffix.lower()):
        _write_table(data, path, delimiter)
    else:
        write_uvfits(data, path)

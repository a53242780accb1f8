"""The time and memory of reading and binning a catalogue, at two sizes a decade apart (Linux)."""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import fieldwright as fw
import machine
import numpy as np
from astropy.coordinates import Angle
from astropy.table import Table
from fieldwright.readers.catalogues import read_catalogue
from fieldwright.readers.tabular import read_table
from measure import CLOCK, median_times, with_memory
from pyarrow import csv

BLOCK = 100_000  # distinct rows, which a text file repeats
FORMS = ("csv", "decimal commas", "sexagesimal", "fits", "hdf5")


def galaxies(count: int) -> Table:
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    columns = {"ra": ra, "dec": dec, "z": 0.1 * rng.random(count) ** (1 / 3), "K": 9 + ra / 100}
    return Table({name: values.round(6) for name, values in columns.items()})


def write(path: Path, form: str, rows: int) -> None:
    if form in ("fits", "hdf5"):
        where = {"path": "galaxies"} if form == "hdf5" else {}
        galaxies(rows).write(path, format=form, overwrite=True, **where)
        return
    block = galaxies(BLOCK)
    if form == "sexagesimal":
        for name, unit in (("ra", "hourangle"), ("dec", "deg")):
            block[name] = Angle(block[name], "deg").to_string(unit, sep=":", precision=3)
    text = "".join(
        f"G{number},{','.join(map(str, row))}\n" for number, row in enumerate(block.iterrows())
    )
    marks = str.maketrans(",.", ";,") if form == "decimal commas" else {}
    with path.open("w") as file:
        file.write("name,ra,dec,z,K\n".translate(marks))
        file.writelines([text.translate(marks)] * (rows // BLOCK))


def measure(label: str, rows: int, task: Callable[[], Any]) -> Any:
    start = time.process_time()
    result, before, peak = with_memory(task)
    seconds = time.process_time() - start
    print(f"{label:15} {rows:>11,} rows {seconds:6.1f} s of CPU {(peak - before) / 1e6:6.0f} MB")
    return result


def beside_pyarrow(path: Path) -> None:
    """All columns, on one thread."""
    options = csv.ReadOptions(use_threads=False)
    ours, theirs = median_times(
        [partial(read_table, path), partial(csv.read_csv, path, options)], 3
    )
    print(f"  its table alone takes {ours:.2f} s, against pyarrow's {theirs:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**7, help="A multiple of a million.")
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=FORMS)
    options = parser.parse_args()
    os.environ[CLOCK] = "cpu"
    print(machine.describe("astropy", "numpy", "pyarrow"))
    fw.surveys.bin_galaxies(*galaxies(1000).columns[:3].values(), cells=8)  # loads the libraries
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "catalogue"
        for rows in (options.rows // 10, options.rows):
            for form in options.forms:
                write(path, form, rows)
                found = measure(form, rows, partial(read_catalogue, path))
                assert found.ra.size == rows
                if form == "csv":
                    beside_pyarrow(path)
                np.testing.assert_allclose(found.ra[:BLOCK], galaxies(BLOCK)["ra"], atol=1e-5)
            columns = found.ra, found.dec, found.redshift
            measure("binning", rows, partial(fw.surveys.bin_galaxies, *columns, cells=64))


if __name__ == "__main__":
    main()

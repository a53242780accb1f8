"""Whole commands

Each runs in a new process, from its start to its exit, with its reading, uncertainty and picture.
The tiny inputs show the cost that every run has. The real one is 2M++ (Lavaux & Hudson 2011), as in
the manual.
"""

import argparse
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
import report
from measure import SHARED_DATA, Row, median_times

TINY = {
    "`--help`": "--help",
    "`galaxies`, 1,000 rows in 12³ cells": "galaxies galaxies.csv --cells 12",
    "`sky`, Nside 8": "sky map.fits --mask mask.fits --power cl.txt --noise 5",
    "`grid`, 16² pixels": "grid image.npy --noise 0.1",
    "`grid`, a table of 100 times": "grid series.csv",
    "`radio`, 100 visibilities": "radio visibilities.csv",
    "`tomography`, 12² pixels": "tomography sinogram.npy --noise 0.1",
}
REAL = {
    "`galaxies`, 2M++ in 96³ cells": (
        "galaxies data/galaxies/2MPP.txt --columns lon=2,lat=3,z=4 --radians --where 5<=11.5 "
        "--completeness data/galaxies/completeness_11_5.fits.gz --cells 96 --box 400"
    ),
}


def write_csv(path: Path, **columns: np.ndarray) -> None:
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, "%.8g", ",", header=",".join(columns), comments="")


def write_inputs(folder: Path) -> None:
    rng = np.random.default_rng(0)
    ra, height, volume = rng.random((3, 1000))
    dec, z = np.degrees(np.arcsin(2 * height - 1)), 0.05 * volume ** (1 / 3)
    write_csv(folder / "galaxies.csv", ra=360 * ra, dec=dec, z=z)

    sphere, spectrum = fw.Sphere(8, 23), np.pad(6000 / np.arange(2, 40) ** 2, (2, 0))
    np.savetxt(folder / "cl.txt", np.column_stack([np.arange(40), spectrum]), header="l C_l")
    sky = rng.normal(fw.draw_field(sphere, spectrum, seed=1), 5)
    mask = np.abs(healpy.pix2vec(8, np.arange(sphere.size))[2]) > 0.2
    for name, values in {"map": sky, "mask": mask}.items():
        healpy.write_map(folder / f"{name}.fits", values, dtype=np.float64)

    image = fw.draw_field(fw.Grid((16, 16), 16), lambda k: 10 / (1 + 9 * k**2) ** 2, seed=1)
    np.save(folder / "image.npy", rng.normal(image, 0.1))
    times = np.arange(100.0)
    flux = rng.normal(np.sin(times / 8), 0.1)
    write_csv(folder / "series.csv", time=times, flux=flux, error=np.full(100, 0.1))

    u, v = rng.normal(0, 1e6, (2, 100))
    real, imag = rng.normal([np.exp(-(u**2 + v**2) / 2e12), 0 * u], 0.1)
    write_csv(folder / "visibilities.csv", u=u, v=v, re=real, im=imag, sigma=np.full(100, 0.1))

    beam = fw.responses.ParallelBeam(fw.Grid((12, 12), 12), np.arange(0, 180, 15))
    blob = np.outer(np.hanning(12), np.hanning(12)) ** 2
    np.save(folder / "sinogram.npy", rng.normal(beam @ blob.ravel(), 0.1).reshape(beam.data_shape))
    if SHARED_DATA.is_dir():
        (folder / "data").symlink_to(SHARED_DATA)


def run_command(python: str, line: str, folder: str) -> None:
    words = shlex.split(line if line == "--help" else f"{line} --seed 1 --out out.h5 --overwrite")
    program = [str(Path(python).with_name("fieldwright")), *words]
    done = subprocess.run(program, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"`{line}` ended with code {done.returncode}: {done.stderr}")


def compare(cases: dict[str, str], pythons: Sequence[str], rounds: int) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        for case, line in cases.items():
            if "data/" in line and not SHARED_DATA.is_dir():
                continue
            runs = [partial(run_command, python, line, folder) for python in pythons]
            ours, *theirs = median_times(runs, rounds)
            yield Row(case, ours, "s", "other release", *theirs) if theirs else Row(case, ours)


def measure(quick: bool) -> Iterator[Row]:
    yield from compare(TINY if quick else TINY | REAL, [sys.executable], 1 if quick else 3)


def main() -> None:
    parser = argparse.ArgumentParser(description="Whole commands beside those of another release.")
    parser.add_argument("python", help="that of the other release's environment")
    parser.add_argument("--only", default="", help="the cases whose names hold this")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    cases = {case: line for case, line in (TINY | REAL).items() if options.only in case}
    print(report.table(list(compare(cases, [sys.executable, options.python], options.rounds))))


if __name__ == "__main__":
    main()

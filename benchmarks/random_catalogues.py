"""Galaxies with randoms

From FITS files with BOSS's weights to the Wiener filter's map with its fit check, without draws.
The survey is a cap of a quarter of the sky, from z = 0.15 to 0.7. The peer reads the same files
with astropy, interpolates the distances, and calls `numpy.histogramdd`; it makes no map. Each side
has a process of its own and one thread, and the times are CPU times.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import fieldwright as fw
import numpy as np
from astropy.cosmology import FlatLambdaCDM
from astropy.io import fits
from measure import Row, in_new_process, resident_bytes

BOX, ORIGIN = 3400.0, (-1700.0, -1700.0, -700.0)
RANDOMS_EACH = 20


def positions(ra: np.ndarray, dec: np.ndarray, z: np.ndarray) -> np.ndarray:
    table = np.linspace(0, 1, 1001)
    distances = np.interp(z, table, FlatLambdaCDM(100, 0.315).comoving_distance(table).value)
    lon, lat = np.radians(ra), np.radians(dec)
    across = distances * np.cos(lat)
    return np.column_stack([across * np.cos(lon), across * np.sin(lon), distances * np.sin(lat)])


def draw(count: int, rng: np.random.Generator) -> list[np.ndarray]:
    dec = np.degrees(np.arcsin(rng.uniform(0.5, 1, count)))
    return [rng.uniform(0, 360, count), dec, rng.triangular(0.15, 0.52, 0.7, count)]


def save(path: Path, names: str, columns: list[np.ndarray]) -> None:
    fits.writeto(path, np.rec.fromarrays(columns, [(name, ">f8") for name in names.split()]))


def write(folder: Path, galaxies: int, cells: int) -> None:
    rng, grid = np.random.default_rng(0), fw.Grid((cells,) * 3, BOX, ORIGIN)
    truth, columns = (
        fw.density.draw_lognormal(grid, fw.surveys.eisenstein_hu(), seed=0),
        draw(10 * galaxies, rng),
    )
    places = ((positions(*columns) - ORIGIN) / grid.cell_size).astype(int)
    rates = 1 + truth[tuple(places.T)]
    rows = rng.choice(rates.size, galaxies, replace=False, p=rates / rates.sum())
    weights = [rng.normal(1, 0.05, galaxies), *(1 + (rng.random((2, galaxies)) < 0.03))]
    names = "RA DEC Z WEIGHT_SYSTOT WEIGHT_CP WEIGHT_NOZ"
    save(folder / "galaxies.fits", names, [each[rows] for each in columns] + weights)
    save(folder / "randoms.fits", "RA DEC Z", draw(RANDOMS_EACH * galaxies, rng))


def histograms(folder: Path, cells: int) -> str:
    ranges = [(start, start + BOX) for start in ORIGIN]
    for name in ("galaxies", "randoms"):
        rows, weights = fits.getdata(folder / f"{name}.fits"), None
        if name == "galaxies":
            weights = rows["WEIGHT_SYSTOT"] * (rows["WEIGHT_CP"] + rows["WEIGHT_NOZ"] - 1)
        np.histogramdd(
            positions(rows["RA"], rows["DEC"], rows["Z"]), cells, ranges, weights=weights
        )
    return ""


def reconstruction(folder: Path, cells: int) -> str:
    result = fw.applications.galaxies(
        folder / "galaxies.fits",
        randoms=folder / "randoms.fits",
        cells=cells,
        box=BOX,
        samples=0,
        threads=1,
    )
    assert result.report.converged
    assert result.field.shape == (cells,) * 3
    return f"{result.report.iterations} iterations; fit {'passed' if result.fit.ok else 'failed'}"


def cost(task: Callable[[Path, int], str], folder: Path, cells: int) -> tuple[float, float, str]:
    start = time.process_time()
    note = task(folder, cells)
    return time.process_time() - start, resident_bytes("VmHWM") / 1e9, note


def measure(quick: bool) -> Iterator[Row]:
    galaxies, cells = (125_000, 128) if quick else (1_000_000, 256)
    case = f"{galaxies:,} galaxies, {RANDOMS_EACH * galaxies:,} randoms, {cells}³"
    with tempfile.TemporaryDirectory() as name:
        in_new_process(write, Path(name), galaxies, cells)
        ours, theirs = (
            in_new_process(cost, task, Path(name), cells) for task in (reconstruction, histograms)
        )
    peer = "astropy and NumPy's histograms"
    yield Row(case, ours[0], "s", peer, theirs[0], note=ours[2])
    yield Row("Its peak memory", ours[1], "GB", peer, theirs[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="an eighth of the size")
    print(*measure(parser.parse_args().quick), sep="\n")

"""The two samples of 2M++ (Lavaux & Hudson 2011), analysed jointly under the lognormal prior.

The folder holds 2MPP.txt and the completeness maps for K ≤ 11.5 and 11.5 < K ≤ 12.5.
"""

import argparse
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
from astropy.coordinates import SkyCoord
from matplotlib.figure import Figure
from scipy.ndimage import map_coordinates

BOX, REACH = 600.0, 260.0  # Mpc/h

# RA, Dec and distance.
CLUSTERS = {
    "Virgo": (187.7, 12.4, 13),
    "Coma": (194.95, 27.98, 71),
    "Perseus": (49.95, 41.51, 52),
    "Shapley": (201.99, -31.5, 144),
}


def surveys(folder: Path, grid: fw.Grid) -> list[fw.surveys.Survey]:
    _, ra, dec, redshift, magnitude, *_ = np.loadtxt(folder / "2MPP.txt", unpack=True)
    samples = {"11_5": magnitude <= 11.5, "12_5": (magnitude > 11.5) & (magnitude <= 12.5)}
    return [
        fw.surveys.bin_galaxies(
            np.degrees(ra[chosen]),
            np.degrees(dec[chosen]),
            redshift[chosen],
            completeness=healpy.read_map(folder / f"completeness_{name}.fits.gz"),
            distance_range=(0, REACH),
            space=grid,
        )
        for name, chosen in samples.items()
    ]


def supergalactic_slab(grid: fw.Grid, field: np.ndarray) -> np.ndarray:
    """The mean within 12 Mpc/h of the supergalactic plane."""
    axes = SkyCoord([0, 90, 0], [0, 0, 90], unit="deg", frame="supergalactic").icrs.cartesian.xyz
    across = np.linspace(-REACH, REACH, 500)
    points = np.array(np.meshgrid(across, across, np.linspace(-12, 12, 13)))
    cells = (np.tensordot(axes.value, points, 1) - grid.origin[0]) / grid.cell_size[0] - 0.5
    return map_coordinates(field, cells, order=1, mode="grid-wrap").mean(axis=2)


def draw(grid: fw.Grid, counts: np.ndarray, field: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(13, 5.8), layout="constrained")
    layers = {
        "Galaxies in a cell": (np.sqrt(supergalactic_slab(grid, counts)), "Greys", 0, 1, "√N"),
        "Most probable density": (
            np.log10(supergalactic_slab(grid, 1 + field)),
            "magma",
            -1,
            1,
            "log₁₀(1 + δ)",
        ),
    }
    for axes, (title, layer) in zip(figure.subplots(1, 2), layers.items(), strict=True):
        image, colours, low, high, label = layer
        extent = (-REACH, REACH, -REACH, REACH)
        drawn = axes.imshow(image, colours, vmin=low, vmax=high, origin="lower", extent=extent)
        figure.colorbar(drawn, ax=axes, label=label)
        axes.set(title=title, xlabel="SGX [Mpc/h]", ylabel="SGY [Mpc/h]")
    for name, (ra, dec, distance) in CLUSTERS.items():
        place = SkyCoord(ra, dec, unit="deg").supergalactic.cartesian.xyz.value[:2] * distance
        axes.annotate(name, place, (8, 8), textcoords="offset points", color="c")
    figure.suptitle("2M++ (Lavaux & Hudson 2011) within 12 Mpc/h of the supergalactic plane")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cells", type=int, default=256)
    parser.add_argument("--out", type=Path, default=Path("2mpp.png"))
    options = parser.parse_args()
    grid = fw.Grid((options.cells,) * 3, BOX, -BOX / 2)
    samples = surveys(options.folder, grid)
    observed, power = [sample.observed for sample in samples], fw.surveys.eisenstein_hu()
    result = fw.poisson_filter(grid, observed, power, tol=1e-4, progress=True)
    report = result.report
    print(*samples, result, f"{report.iterations} iterations in {report.time:.0f} s", sep="\n")
    print(f"δ runs from {result.field.min():.2f} to {result.field.max():.0f}.")
    draw(grid, sum(sample.counts for sample in samples), result.field, options.out)


if __name__ == "__main__":
    main()

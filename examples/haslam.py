"""Fills held-out patches of the noisy 408 MHz sky, with the Gaussian and the log-normal filter.

The map is that of Haslam et al., as destriped by Remazeilles et al.
"""

import argparse
from pathlib import Path

import fieldwright as fw
import healpy
import numpy as np
from matplotlib.figure import Figure

SIGMA = 5.0  # K
PATCHES = 60
RADIUS = np.radians(5)


def run(source: Path, nside: int, picture: Path) -> dict[str, dict[str, float]]:
    truth = healpy.ud_grade(healpy.read_map(source, dtype=np.float64), nside)
    rng, held_out = np.random.default_rng(0), np.zeros(truth.size, bool)
    for direction in rng.normal(size=(PATCHES, 3)):
        held_out[healpy.query_disc(nside, direction / np.linalg.norm(direction), RADIUS)] = True
    data = np.where(held_out, np.nan, truth + rng.normal(0, SIGMA, truth.size))
    space, observed = fw.Sphere(nside, 3 * nside - 1), fw.Gaussian(data, SIGMA**2)
    maps, scores = {"truth": truth, "data": data}, {}
    for name in ("Gaussian", "log-normal"):
        result = fw.critical_filter(space, observed, lognormal=name != "Gaussian", seed=0)
        error, maps[name] = (result.field - truth)[held_out], result.field
        scores[name] = {
            "rms error in K": float(np.sqrt(np.mean(error**2))),
            "median relative error": float(np.median(np.abs(error) / truth[held_out])),
            "within std": float(np.mean(np.abs(error) < result.std[held_out])),
            "seconds": result.report.time,
        }
        print(f"{name}:", ", ".join(f"{key} {value:.3g}" for key, value in scores[name].items()))

    figure = Figure(figsize=(12, 6.4), layout="constrained")
    projection = healpy.projector.MollweideProj(xsize=700)
    for axes, (name, values) in zip(figure.subplots(2, 2).flat, maps.items(), strict=True):
        image = projection.projmap(np.maximum(values, 1), lambda *v: healpy.vec2pix(nside, *v))
        shown = np.where(np.isfinite(image), image, np.nan)
        drawn = axes.imshow(shown, origin="lower", norm="log", vmin=10, vmax=500, cmap="magma")
        axes.set_title(name)
        axes.set_axis_off()
    figure.colorbar(drawn, ax=figure.axes, shrink=0.6, label="K")
    figure.supxlabel("408 MHz: Haslam et al., destriped by Remazeilles et al.", fontsize="small")
    figure.savefig(picture, dpi=90)
    return scores


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", type=Path, help="the HEALPix map, in K")
    parser.add_argument("--nside", type=int, default=64)
    parser.add_argument("--picture", type=Path, default=Path("haslam.png"))
    arguments = parser.parse_args()
    run(arguments.map, arguments.nside, arguments.picture)

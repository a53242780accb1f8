"""The comparison of Kitaura et al. (2010, §4): six estimates of δ under three selections.

The truth is a lognormal mock or, with --particles, a file of float32 positions in a periodic box.
The particles are thinned to make the data, and their own measured spectrum is the prior.
"""

import argparse
import math
from pathlib import Path

import fieldwright as fw
import numpy as np
from matplotlib.figure import Figure

# The distance at which a Gaussian selection has fallen to 1/e, in sides of the box.
DEPTHS = {"uniform": math.inf, "deep": 0.4, "shallow": 0.28}


def estimates(grid: fw.Grid, observed: fw.Poisson, power: fw.Spectrum, steps: int) -> dict:
    weighted = fw.density.inverse_weighting(observed)
    additive = fw.Gaussian(weighted, 1 / observed.expected)
    return {
        "inverse weighting": weighted,
        "least squares": fw.wiener_filter(grid, observed, power, tol=1e-4).field,
        "Gaussian prior": fw.poisson_filter(
            grid, observed, power, prior="gaussian", tol=1e-4
        ).field,
        "lognormal, Gaussian noise": fw.poisson_filter(grid, additive, power, tol=1e-4).field,
        "lognormal maximum": fw.poisson_filter(grid, observed, power, tol=1e-4).field,
        "lognormal mean": fw.poisson_sample(grid, observed, power, steps=steps, seed=0).field,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=Path)
    parser.add_argument("--box", type=float, default=384.0)
    parser.add_argument("--cells", type=int, default=32)
    parser.add_argument("--mean-count", type=float, default=0.8, help="at the centre of the box")
    parser.add_argument("--steps", type=int, default=600)
    parser.add_argument("--out", type=Path, default=Path("estimators.png"))
    options = parser.parse_args()
    grid, rng = fw.Grid((options.cells,) * 3, options.box), np.random.default_rng(0)
    if options.particles:
        positions = np.fromfile(options.particles, "<f4").reshape(-1, 3)
        particles = fw.surveys.count_points(grid, positions).astype(int)
        truth = particles / particles.mean() - 1
        power = fw.measure_power(grid, truth)
    else:
        power = fw.surveys.eisenstein_hu()
        truth = fw.density.draw_lognormal(grid, power, seed=0)

    figure = Figure(figsize=(22, 10), layout="constrained")
    rows: dict[str, list[str]] = {}
    squared_radius = sum((axis / options.box - 0.5) ** 2 for axis in grid.centres())
    for panels, (selection, depth) in zip(figure.subplots(3, 6), DEPTHS.items(), strict=True):
        expected = options.mean_count * np.exp(-squared_radius / depth**2)
        if options.particles:
            counts = rng.binomial(particles, expected / particles.mean())
        else:
            counts = rng.poisson(expected * (1 + truth))
        rows.setdefault("r, distance", []).append(f"{selection}: {counts.sum():,}")
        found = estimates(grid, fw.Poisson(counts, expected), power, options.steps)
        for axes, (name, field) in zip(panels, found.items(), strict=True):
            r, distance = (
                fw.density.correlation(field, truth),
                fw.density.euclidean_distance(field, truth),
            )
            rows.setdefault(name, []).append(f"{r:.3f}, {distance:.3f}")
            fw.plots.plot_cell_to_cell(field, truth, axes=axes).set_title(f"{name}\n{selection}")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |")
    figure.savefig(options.out, dpi=75)


if __name__ == "__main__":
    main()

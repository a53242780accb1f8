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
DRAWN = ("inverse weighting", "least squares", "lognormal maximum", "lognormal mean")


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


def draw(truth: np.ndarray, found: dict[str, np.ndarray], path: Path) -> None:
    """As Fig. 5: the mean of a slab through the observer, and each estimate against the truth."""
    fields = {"truth": truth} | {name: found[name] for name in DRAWN}
    figure = Figure(figsize=(16, 6), layout="constrained")
    slabs, comparisons = figure.subplots(2, len(fields))
    middle = len(truth) // 2
    for top, bottom, (name, field) in zip(slabs, comparisons, fields.items(), strict=True):
        density = np.maximum(1 + field[middle - 4 : middle + 4].mean(axis=0), 0.1)
        image = top.imshow(density, "magma", norm="log", vmin=0.1, vmax=20, origin="lower")
        top.set(title=name, xticks=[], yticks=[])
        if field is not truth:
            fw.plots.plot_cell_to_cell(field, truth, axes=bottom)
    comparisons[0].set_axis_off()
    figure.colorbar(image, ax=slabs[-1], label="1 + δ", shrink=0.8)
    figure.savefig(path, dpi=75)


def run(
    picture: Path,
    cells: int,
    box: float,
    mean_count: float,
    steps: int,
    particles: Path | None = None,
) -> dict[str, dict[str, tuple[float, float]]]:
    """For each estimate and selection, the correlation with the truth and the distance from it."""
    grid, rng = fw.Grid((cells,) * 3, box), np.random.default_rng(0)
    if particles:
        positions = np.fromfile(particles, "<f4").reshape(-1, 3)
        matter = fw.surveys.count_points(grid, positions).astype(int)
        truth = matter / matter.mean() - 1
        power = fw.measure_power(grid, truth)
    else:
        power = fw.surveys.eisenstein_hu()
        truth = fw.density.draw_lognormal(grid, power, seed=0)

    scores: dict[str, dict[str, tuple[float, float]]] = {}
    squared_radius = sum((axis / box - 0.5) ** 2 for axis in grid.centres())
    for selection, depth in DEPTHS.items():
        expected = mean_count * np.exp(-squared_radius / depth**2)
        if particles:
            counts = rng.binomial(matter, expected / matter.mean())
        else:
            counts = rng.poisson(expected * (1 + truth))
        found = estimates(grid, fw.Poisson(counts, expected), power, steps)
        for name, field in found.items():
            scores.setdefault(name, {})[selection] = (
                fw.density.correlation(field, truth),
                fw.density.euclidean_distance(field, truth),
            )
        if selection == "deep":
            draw(truth, found, picture)
    return scores


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--particles", type=Path)
    parser.add_argument("--box", type=float, default=384.0)
    parser.add_argument("--cells", type=int, default=32)
    parser.add_argument("--mean-count", type=float, default=0.8, help="at the centre of the box")
    parser.add_argument("--steps", type=int, default=600)
    parser.add_argument("--out", dest="picture", type=Path, default=Path("estimators.png"))
    table = run(**vars(parser.parse_args()))
    print(f"| r, distance | {' | '.join(DEPTHS)} |")
    for name, row in table.items():
        print(f"| {name} | {' | '.join(f'{r:.2f}, {far:.2f}' for r, far in row.values())} |")

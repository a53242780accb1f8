"""The radial selection: how the density of observed galaxies falls with distance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from fieldwright.model.inputs import Floats, finite_array, warn
from fieldwright.surveys.weights import effective_weights

Selection = Callable[[Floats], ArrayLike] | tuple[ArrayLike, ArrayLike] | ArrayLike

_FEWEST_TO_FIT = 20
_FIT_BINS = 1000
_SAMPLES = 8193

# The largest gap between the predicted and the observed cumulative distribution that passes without
# a warning, beyond shot noise. Large-scale structure alone opens a few per cent.
_WORST_FIT = 0.08


@dataclass(frozen=True)
class SelectionCurve:
    """F(r) ∝ (r / scale)^rise exp(−(r / scale)^fall) (Jasche et al. 2010, Eq. 78).

    With a positive ``rise`` its peak is 1.
    """

    scale: float
    rise: float
    fall: float

    def log(self, distance: Floats) -> Floats:
        # Finite at the observer, even where the rise is negative.
        x = np.maximum(distance / self.scale, 1e-4)
        ratio = self.rise / self.fall
        log_peak = ratio * (np.log(ratio) - 1) if ratio > 0 else 0.0
        return self.rise * np.log(x) - x**self.fall - log_peak

    def __call__(self, distance: Floats) -> Floats:
        return np.exp(self.log(distance))

    def __str__(self) -> str:
        scaled = f"(r/{self.scale:.4g})"
        return f"{scaled}^{self.rise:.3g} exp(−{scaled}^{self.fall:.3g})"


def fit_selection(
    distances: Floats, nearest: float, farthest: float, weights: Floats | None = None
) -> SelectionCurve:
    """The most likely curve, given that distances in this range have the density r² F(r)."""
    from scipy.optimize import minimize

    if distances.size < _FEWEST_TO_FIT:
        raise ValueError(
            f"{distances.size} galaxies are too few to fit a radial selection. Give a selection."
        )
    counts, edges = np.histogram(distances, _FIT_BINS, (nearest, farthest), weights=weights)
    centres, log_volumes = (edges[1:] + edges[:-1]) / 2, np.log(np.diff(edges**3))
    shares = counts / counts.sum()
    median = float(np.median(distances))

    def curve(parameters: Floats) -> SelectionCurve:
        log_scale, rise, log_fall = map(float, parameters)
        return SelectionCurve(median * float(np.exp(log_scale)), rise, float(np.exp(log_fall)))

    def log_shares(parameters: Floats) -> Floats:
        logarithm = curve(parameters).log(centres) + log_volumes
        return logarithm - logsumexp(logarithm)

    # The bounds keep the density integrable at the observer and the curve within float64.
    bounds = [(-3, 3), (-1.9, 20), (np.log(0.5), np.log(12))]
    best = min(
        (
            minimize(
                lambda parameters: -shares @ log_shares(parameters),
                start,
                method="Nelder-Mead",
                bounds=bounds,
                options={"xatol": 1e-5, "fatol": 1e-10, "maxiter": 2000},
            )
            for start in ([-0.3, 0.1, 0.5], [2, 0.1, 1], [0.3, 4, 1.5])
        ),
        key=lambda fit: fit.fun,
    )
    return curve(best.x)


def _table(selection: Selection) -> tuple[Floats, Floats]:
    """Distances in increasing order and the selection at each, from two columns or two arrays."""
    table = finite_array(selection, "selection")
    if not isinstance(selection, tuple | list) or len(selection) != 2:
        table = table if table.ndim == 2 and table.shape[1] > 2 else table.T
    if table.ndim != 2 or len(table) != 2 or table.shape[1] < 2:
        raise ValueError("selection must be a function, or a table of distances and values.")
    distances, values = table[:, np.argsort(table[0], kind="stable")]
    if distances[0] < 0:
        raise ValueError("The selection's distances cannot be negative.")
    return distances, values


def selection_range(selection: Selection | None) -> tuple[float, float]:
    """The distances for which the selection is known."""
    if selection is None or callable(selection):
        return 0.0, np.inf
    distances, _ = _table(selection)
    return float(distances[0]), float(distances[-1])


def radial_selection(
    selection: Selection | None,
    distances: Floats,
    nearest: float,
    farthest: float,
    weights: Floats | None = None,
) -> tuple[Floats, Floats, str]:
    """Even steps in distance, the selection there with a peak of 1, and where it came from."""
    radii = np.linspace(nearest, farthest, _SAMPLES)
    # A power law may diverge at the observer, where there is no volume to see.
    inside = np.maximum(radii, radii[1] / 2)
    note = "The radial selection is the one given."
    if selection is None:
        selection = fit_selection(distances, nearest, farthest, weights)
        note = f"The radial selection is fitted to the galaxies: {selection}, with r in Mpc/h."
    sampled = selection(inside) if callable(selection) else np.interp(inside, *_table(selection))
    values = np.broadcast_to(finite_array(sampled, "selection"), radii.shape)
    if values.min() < 0 or values.max() == 0:
        raise ValueError(
            f"selection must be positive somewhere from {nearest:g} to {farthest:g} Mpc/h, and "
            "negative nowhere."
        )
    _warn_of_misfit(radii, values, distances, weights)
    return radii, values / values.max(), note


def _warn_of_misfit(
    radii: Floats, selection: Floats, distances: Floats, weights: Floats | None
) -> None:
    predicted = np.cumsum(radii**2 * selection)
    counts = np.histogram(distances, radii.size - 1, (radii[0], radii[-1]), weights=weights)[0]
    found = np.r_[0, np.cumsum(counts)] / counts.sum()
    gap = np.abs(predicted / predicted[-1] - found).max()
    galaxies = distances.size if weights is None else effective_weights(weights).sum()
    if gap > _WORST_FIT + 1.5 / np.sqrt(galaxies):
        warn(
            f"The radial selection misses the galaxies' cumulative distribution by {gap:.0%}, "
            "which will show as false shells of density. Give a selection that is the number per "
            "volume (not per distance) against Mpc/h, or a narrower range of distances."
        )

"""The radial selection: how the density of observed galaxies falls with distance."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.model.inputs import Floats, finite_array
from fieldwright.model.team import ALONE, Team
from fieldwright.surveys.quantities import densities, lengths, pure_numbers
from fieldwright.surveys.weights import effective_weights

Selection = Callable[[Floats], ArrayLike] | tuple[ArrayLike, ArrayLike] | ArrayLike

# The largest gap between the predicted and the observed cumulative distribution that passes without
# a warning, beyond shot noise; or so many times its cosmic deviation, which is not Gaussian.
_WORST_FIT = 0.08
_DEVIATIONS = 4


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


def _table(selection: Selection) -> tuple[Floats, Floats]:
    """Distances in increasing order and the selection at each, from two columns or two arrays."""
    if isinstance(selection, tuple | list) and len(selection) == 2:
        columns = (
            lengths(selection[0], "The selection's distance"),
            densities(selection[1], "selection"),
        )
        if columns[0].shape != columns[1].shape:
            raise ValueError("selection needs one value for each of its distances.")
        table = finite_array(columns, "selection")
    else:
        table = finite_array(pure_numbers(selection, "A selection in one array"), "selection")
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


def sampled_selection(selection: Selection, radii: Floats) -> Floats:
    """At even steps in distance, with a peak of 1."""
    nearest, farthest = radii[[0, -1]]
    # A power law may diverge at the observer, where there is no volume to see.
    inside = np.maximum(radii, radii[1] / 2)
    if callable(selection):
        sampled = densities(selection(inside), "selection")
    else:
        sampled = np.interp(inside, *_table(selection))
    values = np.broadcast_to(finite_array(sampled, "selection"), radii.shape)
    if values.min() < 0 or values.max() == 0:
        raise ValueError(
            f"selection must be positive somewhere from {nearest:g} to {farthest:g} Mpc/h, and "
            "negative nowhere."
        )
    return np.asarray(values / values.max())


def radial_misfit(
    radii: Floats,
    selection: Floats,
    distances: Floats,
    weights: Floats | None,
    cosmic: float,
    team: Team = ALONE,
) -> str:
    """What is wrong, if anything. ``cosmic`` is the cumulative distribution's cosmic deviation."""
    predicted = np.cumsum(radii**2 * selection)
    counts = np.histogram(distances, radii.size - 1, (radii[0], radii[-1]), weights=weights)[0]
    counts = team.sums(counts)
    found = np.r_[0, np.cumsum(counts)] / counts.sum()
    gap = np.abs(predicted / predicted[-1] - found).max()
    galaxies = team.sum(
        distances.size if weights is None else effective_weights(weights, team).sum()
    )
    if gap <= max(_WORST_FIT, _DEVIATIONS * cosmic) + 1.5 / np.sqrt(galaxies):
        return ""
    return (
        f"The radial selection misses the galaxies' cumulative distribution by {gap:.0%}, "
        "which will show as false shells of density. Give a selection that is the number per "
        "volume (not per distance) against Mpc/h, or a narrower range of distances."
    )

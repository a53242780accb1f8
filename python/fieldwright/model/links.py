"""A user's function of each cell's value."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.model.inputs import Floats, call_on_array, real_array


@dataclass(frozen=True)
class Link:
    """A function that acts on each cell by itself, together with its derivative.

    As a method's ``link``, it turns the Gaussian field s into the field that the data measure. As a
    ``bias``, it turns that field into what one data set traces.

    Parameters
    ----------
    f, derivative
        The function and its derivative. Each takes an array, and returns one of the same shape.

    Examples
    --------
    >>> link = fw.Link(np.sinh, np.cosh)
    >>> grid, power = fw.Grid(64, 64.0), lambda k: 10 / (1 + (5 * k) ** 2) ** 2
    >>> truth = np.sinh(fw.draw_field(grid, power, seed=1))
    >>> observed = fw.Gaussian(np.random.default_rng(1).normal(truth, 0.1), 0.1**2)
    >>> fw.nonlinear_filter(grid, observed, link, power=power, samples=8, seed=2).fit.ok
    True
    """

    f: Callable[[Floats], ArrayLike]
    derivative: Callable[[Floats], ArrayLike]

    def __post_init__(self) -> None:
        if not (callable(self.f) and callable(self.derivative)):
            raise TypeError("A Link takes two functions: f, and its derivative.")

    def _values(self, points: Floats) -> Floats:
        return _evaluate(self.f, points)

    def _slopes(self, points: Floats) -> Floats:
        return _evaluate(self.derivative, points)

    def _require_consistent(self, points: Floats, steps: Floats) -> None:
        """A wrong derivative would give a wrong answer that looks converged. Kinks are allowed."""
        slopes = self._slopes(points)
        above, below = self._values(points + steps), self._values(points - steps)
        differences = (above - below) / (2 * steps)
        rounding = 1e-14 * (1 + np.abs(above)) / steps
        wrong = ~(np.abs(slopes - differences) <= 1e-4 * np.abs(differences) + rounding)
        if wrong.mean() > 0.1:
            at = np.flatnonzero(wrong)[wrong.sum() // 2]
            raise ValueError(
                f"The Link's derivative is {slopes[at]:g} at {points[at]:g}, but the slope of its "
                f"f there is {differences[at]:g}. Correct one of the two."
            )


def _evaluate(function: Callable[[Floats], ArrayLike], points: Floats) -> Floats:
    values = real_array(call_on_array(function, points), "A Link's value")
    if values.shape not in ((), points.shape):
        raise ValueError(
            f"A Link must return one value for each cell, not shape {values.shape} for shape "
            f"{points.shape}."
        )
    return np.broadcast_to(values, points.shape)

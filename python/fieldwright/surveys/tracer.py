"""One population of galaxies in cells."""

from dataclasses import dataclass

import numpy as np

from fieldwright.model.inputs import Floats
from fieldwright.model.observations import Gaussian, Poisson
from fieldwright.surveys.weights import scaled_poisson


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tracer:
    """The galaxies of a survey that share one bias.

    Attributes
    ----------
    counts, expected, galaxies
        As for the whole `Survey`.
    magnitude_range
        The brightest and the faintest absolute magnitude, M − 5 log h.
    luminosity
        The mean of L / L*; NaN without magnitudes.
    """

    counts: Floats
    expected: Floats
    galaxies: int
    magnitude_range: tuple[float, float] = (-np.inf, np.inf)
    luminosity: float = np.nan
    _filtered: Gaussian | None = None
    _weighted: bool = False
    _excess: Floats | None = None  # the variance with the randoms' noise, over that without

    @property
    def observed(self) -> Poisson | Gaussian:
        """As the methods take it."""
        if self._filtered is not None:
            return self._filtered
        if self._excess is not None:
            return scaled_poisson(self.counts / self._excess, self.expected / self._excess)
        if self._weighted:
            return scaled_poisson(self.counts, self.expected)
        return Poisson(self.counts, self.expected, gridding="nearest")

    def __repr__(self) -> str:
        bright, faint = self.magnitude_range
        return f"<Tracer of {self.galaxies:,} galaxies, M from {bright:.2f} to {faint:.2f}>"

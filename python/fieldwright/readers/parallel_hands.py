"""Stokes I from the products of a correlator."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats, warn
from fieldwright.model.interferometer import Complexes
from fieldwright.readers.radio_conventions import HANDS


def find_hands(codes: Sequence[float]) -> dict[int, str]:
    """Of products with FITS's codes, the places and names of those that give Stokes I."""
    family = next((hands for hands in HANDS if set(hands) & set(codes)), {})
    return {index: family[int(code)] for index, code in enumerate(codes) if code in family}


@dataclass
class StokesI:
    """The hands count equally, so that polarisation cancels. It keeps count for its note."""

    summed: bool  # I = XX + YY, and not their mean
    _ways: dict[str, None] = field(default_factory=dict)
    _single: int = 0
    _single_linear: int = 0

    def combine(
        self, names: Sequence[str], hands: Iterable[tuple[NDArray[Any], NDArray[Any]]]
    ) -> tuple[Complexes, Floats]:
        """From the values and weights of each hand. A NaN variance is a flag."""
        total: Any = 0
        variance: Any = 0
        count: Any = 0
        for values, weights in hands:
            good = np.isfinite(values) & np.isfinite(weights) & (weights > 0)
            total += np.where(good, values, np.complex128(0))
            variance += 1 / np.where(good, weights, np.float64(np.inf))
            count += good
        direct = list(names) == ["I"]
        summed = self.summed and not direct
        how = ("twice ", "the sum of ") if summed else ("", "the mean of ")
        self._ways[how[len(names) > 1] + " and ".join(names) + ", as POLCONV says" * summed] = None
        single = 0 if direct else int(np.count_nonzero(count == 1))
        self._single += single
        self._single_linear += single * (names[0] in ("XX", "YY"))
        divisor = np.maximum(count, 1) / (2 if summed else 1)
        return total / divisor, np.where(count > 0, variance / divisor**2, np.nan)

    def conclude(self) -> str:
        """The note, and any warning."""
        if self._single_linear:
            warn(
                f"{self._single_linear:,} visibilities have only one of XX and YY, which measures "
                "I ± Q. Flag them if the source is linearly polarised."
            )
        single = f"; {self._single:,} visibilities have one hand only, taken as unpolarised"
        return f"Stokes I is {', or '.join(self._ways)}{single * (self._single > 0)}."

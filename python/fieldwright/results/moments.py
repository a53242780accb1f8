"""The running mean and variance of fields."""

import numpy as np

from fieldwright import _core
from fieldwright.model.inputs import Floats


class Moments:
    def __init__(self, shape: tuple[int, ...], threads: int) -> None:
        self.count, self._threads = 0, threads
        self.mean, self.squares = np.zeros(shape), np.zeros(shape)

    def add(self, values: Floats) -> None:
        self.count += 1
        _core.add_to_moments(values, self.count, self.mean, self.squares, self._threads)

    def merge(self, other: "Moments") -> None:
        """Chan et al. (1979)."""
        share, gap = other.count / (self.count + other.count), other.mean - self.mean
        self.squares += other.squares + self.count * share * gap**2
        self.mean += share * gap
        self.count += other.count

    def std(self) -> Floats | None:
        return np.sqrt(self.squares / (self.count - 1)) if self.count > 1 else None

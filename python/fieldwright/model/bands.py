"""The bands of k in which a filter estimates a spectrum, and the prior of their log power."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright import _core
from fieldwright.model.bins import BinsLike, bin_edges
from fieldwright.model.inputs import Floats, call_on_array, real_array, whole_number
from fieldwright.model.spaces import Space, is_polarised, scalar_space

Spacing = Literal["log", "linear"]
OfK = float | Callable[[Floats], ArrayLike]


class Bands:
    """Every mode is in one. The first holds the zero mode alone, and none is empty.

    Modes beyond the edges join the nearest band.
    """

    def __init__(self, space: Space, edges: Floats) -> None:
        self.space, self._edges, self.native = space, edges, _core.Bands(space._native, edges)
        self.of_shells, self.modes = self.native.of_shells(), self.native.modes()
        self.k = self.native.k()  # the geometric mean

    def __reduce__(self) -> tuple[Any, ...]:
        return Bands, (self.space, self._edges)

    def __len__(self) -> int:
        return len(self.modes)

    @cached_property
    def of_modes(self) -> NDArray[np.intp]:
        return self.of_shells.astype(np.intp)[self.space._native.mode_shells()]

    def scalar(self) -> "Bands":
        """Those with the same edges, for one component."""
        return Bands(scalar_space(self.space), self._edges) if is_polarised(self.space) else self

    def sums(self, values: Floats) -> Floats:
        """Of a value for each mode."""
        return np.bincount(self.of_modes, values, len(self)).astype(np.float64)

    def ranges(self) -> Floats:
        """The lowest and the highest k in each."""
        starts = np.searchsorted(self.of_shells, np.arange(len(self) + 1))
        return self.space._native.wavenumbers()[np.column_stack([starts[:-1], starts[1:] - 1])]

    def edges(self) -> Floats:
        """Of all but the zero mode's, halfway between their shells."""
        ranges = self.ranges()
        return np.append((ranges[:-1, 1] + ranges[1:, 0]) / 2, ranges[-1, 1] * (1 + 1e-9))


def _edges(space: Space, bins: BinsLike, spacing: Spacing) -> Floats:
    k = space._native.wavenumbers()
    if spacing not in ("log", "linear"):
        raise ValueError(f"spacing is 'log' or 'linear', not {spacing!r}.")
    if isinstance(bins, str):
        if bins != "shells":
            raise ValueError(f"bins is a count, edges or 'shells', not {bins!r}.")
        return np.append(k[1:] if k.size > 1 else 0, np.inf)
    if spacing == "linear" or (bins is not None and np.ndim(bins) > 0) or k.size == 1:
        return bin_edges(space, bins)
    count = 0 if bins is None else whole_number(bins, "bins", 1)
    return _core.logarithmic_edges(space._native, count)


def make_bands(space: Space, bins: BinsLike = None, spacing: Spacing = "log") -> Bands:
    return Bands(space, _edges(scalar_space(space), bins, spacing))


def _at(k: Floats, source: OfK, name: str) -> Floats:
    values = real_array(call_on_array(source, k) if callable(source) else source, name)
    if values.shape not in ((), k.shape):
        raise ValueError(f"{name} must be a number, or a function that gives one for each k.")
    return np.broadcast_to(values, k.shape)


def log_power_prior(
    bands: Bands, smoothness: OfK | None, derivative: int, alpha: OfK = 1.0, q: OfK = 0.0
) -> _core.LogPowerPrior:
    """Oppermann et al. (2013), Eqs. 19 and 25."""
    if derivative not in (1, 2):
        raise ValueError(f"derivative is 1 or 2, not {derivative!r}.")
    deviations = None if smoothness is None else lambda k: _at(k, smoothness, "smoothness")
    shapes, scales = _at(bands.k, alpha, "alpha"), _at(bands.k, q, "q")
    return _core.LogPowerPrior(bands.native, deviations, int(derivative), shapes, scales)


def smoothness_setting(smoothness: OfK | None) -> float | str | None:
    """For a report."""
    return "function of k" if callable(smoothness) else smoothness and float(smoothness)

"""The bins of a sampled spectrum (Jasche et al. 2010, §6.3)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright.model.fields import bin_edges
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Space

BinsLike = int | ArrayLike | Literal["shells"] | None


@dataclass(frozen=True)
class Bins:
    of_shells: NDArray[np.int32]  # −1 for a shell in none
    edges: Floats  # (bin, 2)
    modes: Floats
    k: Floats
    power: Floats  # the given spectrum's mean

    def __len__(self) -> int:
        return len(self.modes)


def make_bins(space: Space, bins: BinsLike, power: Floats) -> Bins:
    """Modes without power are in no bin. Bins that were asked for stay, even if they are empty."""
    k = space._native.wavenumbers()
    if isinstance(bins, str):
        if bins != "shells":
            raise ValueError(f"bins is a count, edges or 'shells', not {bins!r}.")
        edges = np.append((k[:-1] + k[1:]) / 2, k[-1] * (1 + 1e-9))
    else:
        edges = bin_edges(space, bins)
    count = edges.size - 1
    inside = (k >= edges[0]) & (k <= edges[-1]) & (power > 0)
    if not inside.any():
        raise ValueError(f"The bins hold no modes with power: k (or ℓ) runs from 0 to {k[-1]:g}.")
    members = np.searchsorted(edges[:-1], k[inside], side="right") - 1
    weights = space._native.multiplicities()[inside]
    modes, k_sums, power_sums = (
        np.bincount(members, weights * values, count) for values in (1, k[inside], power[inside])
    )
    filled, centres = modes > 0, np.maximum(edges[:-1] + edges[1:], 0) / 2
    kept = filled if bins is None or isinstance(bins, str) else np.ones(count, bool)
    of_shells = np.full(k.size, -1, np.int32)
    of_shells[inside] = (np.cumsum(kept) - 1)[members]
    return Bins(
        of_shells,
        np.column_stack([edges[:-1], edges[1:]])[kept],
        modes[kept].astype(np.float64),
        np.divide(k_sums, modes, out=centres.copy(), where=filled)[kept],
        np.divide(power_sums, modes, out=np.interp(centres, k, power), where=filled)[kept],
    )

"""Bins of k: the shells that each one holds, and sums over their modes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fieldwright import _core
from fieldwright.model.inputs import Floats, finite_array, whole_number
from fieldwright.model.spaces import Space, Sphere, is_polarised, scalar_space

BinsLike = int | ArrayLike | Literal["shells"] | None


def bin_edges(space: Space, bins: int | ArrayLike | None) -> Floats:
    """The edges that a count of bins, or the default, stands for."""
    if bins is not None and np.ndim(bins) > 0:
        edges = finite_array(bins, "bins")
        if edges.ndim != 1 or edges.size < 2 or (np.diff(edges) <= 0).any():
            raise ValueError("bins must be a count, or two or more edges in increasing order.")
        return edges
    k = space._native.wavenumbers()
    if bins is None and (isinstance(space, Sphere) or k.size == 1):
        return np.arange(-0.5, k.size, dtype=np.float64)
    step = k[1] if k.size > 1 else 1.0
    if bins is not None:
        return np.linspace(step / 2, k[-1] + step / 2, whole_number(bins, "bins", 1) + 1)
    step = max(step, k[-1] / k.size)  # on a very long box, most such bins would be empty
    return np.append(k[1] / 2, step * (np.arange(1, round(k[-1] / step) + 2) + 0.5))


def shell_bins(space: Space, edges: Floats) -> NDArray[np.int32]:
    """For each shell its bin, or −1. The last bin includes its upper edge."""
    return _core.bins_of_shells(space._native, edges)


def mode_sums(
    space: Space, of_shells: NDArray[np.integer], values: Floats | float, count: int = 0
) -> Floats:
    """For each bin, the sum over its modes of a value for each shell."""
    inside = of_shells >= 0
    terms = (space._native.multiplicities() * values)[inside]
    return np.bincount(of_shells[inside], terms, count).astype(np.float64)


@dataclass(frozen=True)
class Bins:
    """Those of a sampled spectrum (Jasche et al. 2010, §6.3)."""

    of_shells: NDArray[np.int32]
    edges: Floats  # (bin, 2)
    modes: Floats
    k: Floats
    power: Floats  # the given spectrum's mean

    def __len__(self) -> int:
        return len(self.modes)


def make_bins(space: Space, bins: BinsLike, power: Floats) -> Bins:
    """Modes without power are in no bin. Bins that were asked for stay, even if they are empty.

    All components of a polarised sphere share the bins of one.
    """
    if is_polarised(space):
        return make_bins(scalar_space(space), bins, power.reshape(space.shape[0], -1).sum(axis=0))
    k = space._native.wavenumbers()
    if isinstance(bins, str):
        if bins != "shells":
            raise ValueError(f"bins is a count, edges or 'shells', not {bins!r}.")
        edges = np.append((k[:-1] + k[1:]) / 2, k[-1] * (1 + 1e-9))
    else:
        edges = bin_edges(space, bins)
    members = (
        np.where(power > 0, shell_bins(space, edges), -1) if edges.size > 1 else np.array([-1])
    )
    if members.max() < 0:
        raise ValueError(f"The bins hold no modes with power: k (or ℓ) runs from 0 to {k[-1]:g}.")
    modes, k_sums, power_sums = (
        mode_sums(space, members, values, edges.size - 1) for values in (1, k, power)
    )
    filled, centres = modes > 0, np.maximum(edges[:-1] + edges[1:], 0) / 2
    kept = filled if bins is None or isinstance(bins, str) else np.ones(modes.size, bool)
    return Bins(
        np.where(members >= 0, (np.cumsum(kept) - 1)[members], -1).astype(np.int32),
        np.column_stack([edges[:-1], edges[1:]])[kept],
        modes[kept],
        np.divide(k_sums, modes, out=centres.copy(), where=filled)[kept],
        np.divide(power_sums, modes, out=np.interp(centres, k, power), where=filled)[kept],
    )

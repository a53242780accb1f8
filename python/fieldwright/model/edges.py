"""The edge-preserving prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from fieldwright import _core
from fieldwright.model.domain import Domain
from fieldwright.model.inputs import positive_number
from fieldwright.model.observations import Observation
from fieldwright.model.spaces import Grid, Space


@dataclass(frozen=True)
class Edges:
    """A prior for fields with sharp edges: total variation, rounded off near zero.

    Put it in the list of observations of `nonlinear_filter` or `joint_sample`, on a `Grid`. It
    treats the difference between each pair of neighbouring cells as a measurement of zero, whose
    noise has exponential tails. The differences are those of s, before the link. Cells on opposite
    faces of the grid are not neighbours.

    Parameters
    ----------
    scale
        The scale of that noise, in units of s, across the shortest side of a cell. A smaller one
        gives a flatter field. By default it is estimated from the data, and reported in
        ``report.settings["edge_scale"]``.

    Examples
    --------
    >>> grid, step = fw.Grid(64), np.repeat([0.0, 1.0], 32)
    >>> data = np.random.default_rng(1).normal(step, 0.1)
    >>> observed = [fw.Gaussian(data, 0.1**2), fw.Edges()]
    >>> result = fw.nonlinear_filter(grid, observed, "identity", samples=4, seed=1)
    >>> print(abs(result.field[30:34]).round())
    [0. 0. 1. 1.]
    """

    scale: float | None = None

    _is_prior = True

    def __post_init__(self) -> None:
        if self.scale is not None:
            object.__setattr__(self, "scale", positive_number(self.scale, "The scale of Edges"))

    def _native(self, domain: Domain) -> _core.Edges:
        """The later half of the padding lies before the first cells."""
        sides = zip(domain.padded.shape, domain.space.shape, strict=True)
        return _core.Edges(self.scale or 0.0, [(wide - n) // 2 for wide, n in sides if wide > 1])


Terms = Observation | Sequence[Observation | Edges]


def split_edges(space: Space, observed: Terms) -> tuple[Any, Edges | None]:
    """The observations that have data, and the edges."""
    items: list[Any] = list(observed) if isinstance(observed, list | tuple) else [observed]
    if any(item is Edges for item in items):
        raise TypeError("Give Edges(), and not the class Edges.")
    edges = [item for item in items if isinstance(item, Edges)]
    if not edges:
        return observed, None
    if len(edges) > 1:
        raise ValueError("The list of observations has several Edges. Give one.")
    if len(items) == 1:
        raise ValueError("Edges is a prior, and needs data. Give [Gaussian(...), Edges()].")
    if not isinstance(space, Grid):
        raise ValueError(f"Edges needs a Grid, not {space!r}. Leave it out.")
    return [item for item in items if not isinstance(item, Edges)], edges[0]

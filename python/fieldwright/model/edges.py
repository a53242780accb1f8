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
    """A prior that keeps edges: the differences between neighbours, observed as zero.

    It goes in the list of observations of `nonlinear_filter` or `joint_sample`, on a `Grid`. The
    differences are those of s, before the link. Their noise has exponential tails, so this is total
    variation with a rounded tip. Cells on opposite faces of the grid are not neighbours.

    Parameters
    ----------
    scale
        Of that noise, in units of s, across the shortest side of a cell. A smaller one gives a
        flatter field. By default it comes from the data; ``report.settings["edge_scale"]`` has it.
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

"""The stations that measured each visibility, and the intervals in which their gains are solved."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fieldwright import _core
from fieldwright.model.inputs import Floats, finite_array
from fieldwright.model.quantities import in_unit

Integers = NDArray[np.int64]

# A scan ends at a gap of this many integrations, held between the next two numbers of seconds. The
# upper one lets data that were averaged over their scans keep them apart.
_GAP_IN_INTEGRATIONS = 5
_GAP_RANGE = 30, 300


@dataclass(frozen=True, eq=False)
class Stations:
    names: tuple[str, ...]
    pairs: Integers  # (n, 2) places among the names, or -1 for a visibility without gains
    times: Floats | None  # seconds
    u: Floats
    v: Floats


@dataclass(frozen=True, eq=False)
class GainModel:
    """The gains of one observation, as parameters of the model."""

    stations: Stations
    intervals: Integers  # of each visibility, from 0; -1 if it has no gains
    errors: Floats  # of each station's log amplitude
    reference: Floats | None = None  # these two are the core's GainReference
    recentred: bool = False

    def layout(self) -> _core.StationLayout:
        uv = np.column_stack([self.stations.u, self.stations.v])
        return _core.StationLayout(self.stations.pairs, self.intervals, uv, self.errors)

    def native(self, instrument: _core.Operator) -> _core.Operator:
        assert self.reference is not None
        return _core.StationGains(instrument, self.layout(), self.reference)


def _in_seconds(times: Any, count: int) -> Floats:
    if np.asarray(times).dtype.kind in "mM":
        times = (times - np.zeros((), np.asarray(times).dtype)) / np.timedelta64(1, "s")
    seconds = finite_array(in_unit(times, "times", "s", remedy="Give seconds."), "times")
    if seconds.shape != (count,):
        raise ValueError(
            f"times has shape {seconds.shape}. Give one for each of {count} baselines."
        )
    return seconds.copy()


def checked_stations(stations: Any, times: Any, u: Floats, v: Floats) -> Stations | None:
    if stations is None:
        if times is not None:
            raise ValueError("times serve to solve for the stations' gains. Give stations too.")
        return None
    labels = np.asarray(stations)
    if labels.dtype.kind == "f" and np.isfinite(labels).all() and (labels % 1 == 0).all():
        labels = labels.astype(np.int64)
    labels = labels.astype(str) if labels.dtype.kind in "OS" else labels
    if labels.shape != (u.size, 2) or labels.dtype.kind not in "iuU":
        raise ValueError(
            f"stations has shape {labels.shape} and type {labels.dtype}. Give two whole numbers or "
            f"names for each baseline, in shape {(u.size, 2)}."
        )
    named = labels != "" if labels.dtype.kind == "U" else labels >= 0
    lone = (named[:, 0] != named[:, 1]) | (named[:, 0] & (labels[:, 0] == labels[:, 1]))
    if lone.any():
        raise ValueError(
            f"Baseline {lone.argmax()} has the stations {labels[lone.argmax()].tolist()}. It needs "
            "two different ones; leave out autocorrelations."
        )
    names, pairs = np.unique(labels[named]), np.full(labels.shape, -1)
    pairs[named] = np.searchsorted(names, labels[named])
    seconds = None if times is None else _in_seconds(times, u.size)
    return Stations(tuple(map(str, names)), pairs, seconds, u, v)


def numbered(labels: Any) -> Integers:
    return np.unique(labels, return_inverse=True)[1].astype(np.int64)


def are_linked(
    pairs: Integers, intervals: Integers, fitted: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Whether a path of fitted baselines joins each visibility's stations within its interval.

    Each group of stations has an arbitrary phase of its own, so no gain holds between two groups.
    """
    from scipy.sparse.csgraph import connected_components

    gained, count = pairs[:, 0] >= 0, pairs.max() + 1
    nodes, size = intervals[gained] * count + pairs[gained].T, (intervals.max() + 1) * count
    first, second = nodes[:, fitted[gained]]
    graph = sparse.coo_array((np.ones(first.size), (first, second)), (size, size))
    groups = connected_components(graph, directed=False)[1]
    linked = np.zeros_like(gained)
    linked[gained] = np.equal(*groups[nodes])
    return linked


def solution_intervals(times: Floats, length: float | None, scans: Any = None) -> Integers:
    """Each scan, or its parts of this length. A length beyond the longest scan joins whole ones.

    Where the scans are not known, they are what gaps in the times set apart.
    """
    distinct = np.unique(times)
    steps = np.diff(distinct)
    step = float(np.median(steps)) if steps.size else 0.0
    if scans is None:
        gap = np.clip(_GAP_IN_INTEGRATIONS * step, *_GAP_RANGE)
        scans = np.searchsorted(distinct[1:][steps > gap], times, side="right")
    scans = numbered(scans)
    firsts = np.full(scans.max() + 1, np.inf)
    np.minimum.at(firsts, scans, times)
    in_order = np.argsort(np.argsort(firsts, kind="stable"))[scans]
    if length is None:
        return in_order
    # From half an integration before the first, so that rounding moves no time across an edge.
    elapsed, margin = times - firsts[scans], min(step, length) / 2
    parts = np.floor((elapsed + margin) / length).astype(np.int64)
    if parts.any():
        return numbered(in_order * (parts.max() + 1) + parts)
    return numbered(np.floor((firsts[scans] - distinct[0] + margin) / length))

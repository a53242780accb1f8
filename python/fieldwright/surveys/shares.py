"""Statistics of rows of which each rank holds a share. Their order is that of the ranks.

All ranks call each function, and get the same answer. A share may be empty.
"""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.model.team import Team

_PIVOTS = 4096
_FEWEST_TWINS = 10  # rows, which are not alike on two ranks by chance


def joined(team: Team, values: NDArray[Any]) -> NDArray[Any]:
    """Along the last axis. This is for a few values."""
    return np.concatenate(team.gather(values), axis=-1)


def place(team: Team, length: int) -> tuple[int, int]:
    """The number of rows on earlier ranks, and on all."""
    lengths = team.sums(length * (np.arange(team.size) == team.rank)).astype(np.int64)
    return int(lengths[: team.rank].sum()), int(lengths.sum())


def thinning(team: Team, length: int, most: int) -> slice:
    """This rank's part of every so many rows, of which there are at most ``most`` in all."""
    first, total = place(team, length)
    step = 1 + total // most
    return slice(-first % step, None, step)


def thinned(team: Team, values: NDArray[Any], most: int) -> NDArray[Any]:
    """Those rows themselves, which lie along the last axis."""
    some = values[..., thinning(team, values.shape[-1], most)]
    return some if team.size == 1 else joined(team, some)


def mean(team: Team, values: NDArray[Any]) -> float:
    total, count = team.sums([values.sum(), values.size])
    return float(total / count) if count else np.nan


def bounds(team: Team, values: Floats) -> tuple[Any, Any]:
    """The least and the greatest along the last axis; +∞ and −∞ if there are none."""
    low, high = team.maxima([-values.min(-1, initial=np.inf), values.max(-1, initial=-np.inf)])
    return -low, high


def _at_position(team: Team, ordered: Floats, position: int) -> float:
    """Each round keeps only what lies between two of the pivots."""
    while team.size > 1:
        pivots = np.unique(thinned(team, ordered, _PIVOTS))
        own = [np.searchsorted(ordered, pivots, side) for side in ("left", "right")]
        below, through = team.sums(own).astype(np.int64)
        passed = int(np.searchsorted(through, position, "right"))
        if passed < pivots.size and below[passed] <= position:
            return float(pivots[passed])
        ordered = ordered[np.r_[0, own[1]][passed] : np.r_[own[0], ordered.size][passed]]
        position -= np.r_[0, through][passed]
    return float(ordered[position])


def quantiles(team: Team, values: Floats, *levels: float) -> Floats:
    """Exactly as ``numpy.quantile`` gives them, for finite values of which there are some."""
    ordered, last, found = np.sort(values), team.total(values.size) - 1, []
    for level in levels:
        below, part = divmod(last * level, 1)
        pair = [_at_position(team, ordered, min(int(below) + step, last)) for step in (0, 1)]
        found.append(np.quantile(pair, part))
    return np.array(found)


def median(team: Team, values: Floats) -> float:
    """NaN if there are none."""
    ordered, count = np.sort(values), team.total(values.size)
    if not count:
        return np.nan
    return sum(_at_position(team, ordered, (count - step) // 2) for step in (0, 1)) / 2


def merged(ordered: NDArray[Any], counts: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each of the sorted values once, with the sum of its counts."""
    starts = np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]][: ordered.size])
    return ordered[starts], np.add.reduceat(counts, starts)


def _tallied(team: Team, values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The distinct values and their counts, in order, and each on just one of the ranks."""
    found, counts = np.unique(values, return_counts=True)
    if team.size == 1:
        return found, counts
    pivots = np.sort(thinned(team, found, 16 * team.size))
    steps = np.arange(1, team.size) * pivots.size // team.size
    cuts = np.searchsorted(found, pivots[steps]) if pivots.size else steps
    found, counts = (np.concatenate(team.exchange(np.split(x, cuts))) for x in (found, counts))
    order = np.argsort(found)
    return merged(found[order], counts[order])


def count_distinct(team: Team, values: NDArray[Any]) -> int:
    return team.total(_tallied(team, values)[0].size)


def usual_step(team: Team, values: Floats) -> float:
    """The median step between the distinct values; zero if there is only one."""
    found = _tallied(team, values)[0]
    later = np.concatenate([found[:0], *team.gather(found[:1])[team.rank + 1 :]])
    return float(np.nan_to_num(median(team, np.diff(np.r_[found, later[:1]]))))


def distinct(team: Team, values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """As ``numpy.unique`` with counts, for values such as pixels, of which there are not many."""
    found, counts = _tallied(team, values)
    return joined(team, found), joined(team, counts)


def _digests(team: Team, arrays: Any) -> list[int]:
    own = 0
    for each in arrays:
        own = zlib.crc32(np.ascontiguousarray(each).data, own)
    return team.gather(own)


def require_shares(team: Team, name: str, *columns: Floats) -> None:
    if team.size == 1:
        return
    lengths = team.gather(len(columns[0]))
    pairs = zip(lengths, _digests(team, columns), strict=True)
    long = [pair for pair in pairs if pair[0] >= _FEWEST_TWINS]
    if len(set(long)) < len(long):
        raise ValueError(
            f"Several ranks have the same {name}, which would be counted several times. Give each "
            "rank only its share of the rows, as in rows[comm.rank :: comm.size]."
        )


def require_same(team: Team, name: str, values: Any) -> None:
    if team.size > 1 and len(set(_digests(team, [values]))) > 1:
        raise ValueError(f"{name} differs between the ranks. Give all ranks the same.")

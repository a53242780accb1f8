"""What a file of visibilities holds, whatever its format."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.model.interferometer import Complexes

Integers = NDArray[np.int64]
Position = tuple[float, float, float]  # geocentric, in metres


@dataclass(frozen=True, kw_only=True)
class Visibilities:
    """Stokes I, without the flagged values.

    A visibility is g[first] conj(g[second]) times the true one, for its two ``stations``.
    """

    u: Floats  # wavelengths
    v: Floats
    vis: Complexes  # in ``unit``
    variance: Floats  # of the real and of the imaginary part, each
    note: str
    w: Floats | None = None
    unit: str = "Jy"  # another only if the file's cannot be converted
    centre: tuple[float, float] | None = None  # longitude and latitude, in degrees
    frame: str | None = None  # as RADESYS has it, or GALACTIC
    equinox: float | None = None
    frequency: float | None = None  # Hz; the mean, if there are several
    name: str = ""
    date: str | None = None  # of the observation, as DATE-OBS has it
    frequencies: Floats | None = None  # Hz, of each
    channel_width: float | None = None  # Hz; the median, if there are several
    stations: Integers | None = None  # (n, 2): places in ``station_names``, never twice the same
    station_names: tuple[str, ...] = ()
    station_positions: tuple[Position, ...] = ()  # of all of them, or of none
    times: Floats | None = None  # seconds; since 0 h of ``date``, if that is known
    scans: Integers | None = None  # where the file tells; they need not be consecutive
    telescope: str = ""

    @property
    def baselines(self) -> Floats:
        """Their lengths, in wavelengths."""
        return np.hypot(self.u, self.v)

    def where(self, kept: NDArray[np.bool_]) -> Self:
        arrays: dict[str, Any] = {
            name: value[kept] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return dataclasses.replace(self, **arrays)


def station_fields(
    keys: Integers, describe: Callable[[int], tuple[str, Position | None]]
) -> dict[str, Any]:
    """For `Visibilities`: the stations that occur, counted from 0 in the order of their keys."""
    used = np.unique(keys)
    names, positions = zip(*map(describe, used.tolist()), strict=True)
    if len(set(names)) < len(names):  # as for an antenna that was moved between observations
        names = tuple(
            f"{name}.{names[:place].count(name) + 1}" if names.count(name) > 1 else name
            for place, name in enumerate(names)
        )
    return {
        "stations": np.searchsorted(used, keys),
        "station_names": names,
        "station_positions": () if None in positions or len(set(positions)) == 1 else positions,
    }


def choose_source(
    path: Path, sources: Mapping[int, tuple[str, str]], wanted: str | None
) -> tuple[int, str]:
    """The number of the source that ``--source`` names or numbers, and a note of the choice.

    ``sources`` has the name of each, and details that tell it from another of that name.
    """
    key = None if wanted is None else wanted.strip()
    named = [n for n, (name, _) in sources.items() if key is None or name.lower() == key.lower()]
    exact = [n for n in named if sources[n][0] == key]
    numbered = [n for n in sources if key is not None and key.isdecimal() and int(key) == n]
    for matches in (exact, named, numbered):
        if len(matches) == 1:
            name, details = sources[matches[0]]
            note = f"Of {len(sources)} sources, number {matches[0]} is used: {name}, {details}."
            return matches[0], note * (len(sources) > 1)
    problem = "several sources" if named else f"no source {wanted!r}"
    names = [name for name, _ in sources.values()]
    if all(names) and len(set(names)) == len(names):
        choice = f"among: {', '.join(names)}; or by their numbers: {', '.join(map(str, sources))}"
    else:
        choice = "by number: " + "; ".join(
            f"{n} for {name or 'one without a name'} ({details})"
            for n, (name, details) in sources.items()
        )
    raise ValueError(f"{path} holds {problem}. Choose with --source {choice}.")

"""The stations' gains that were inferred with an image."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats

_ARRAYS = ("times", "amplitude", "phase", "amplitude_std", "phase_std", "of_visibilities")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gains:
    """A visibility of the stations p and q is ``g[p] * conj(g[q])`` times the sky's.

    The tables have a row for each interval and a column for each station, and are NaN where a
    station has no data. For several observations, intervals and visibilities are end to end.

    Attributes
    ----------
    stations
        Their names.
    times
        The first and the last time of each interval, in seconds; NaN if there were none.
    amplitude, amplitude_std
        The geometric mean of ``|g|``, and its uncertainty.
    phase, phase_std
        In radians. In each interval, the phase of the station that has the most data overall is 0.
    of_visibilities
        ``g[p] * conj(g[q])`` of each visibility. Dividing by it calibrates the data. It is NaN
        where no fitted baselines link the two stations in that interval.
    """

    stations: tuple[str, ...]
    times: Floats
    amplitude: Floats
    phase: Floats
    amplitude_std: Floats
    phase_std: Floats
    of_visibilities: NDArray[np.complex128]

    @property
    def values(self) -> NDArray[np.complex128]:
        """The complex gains g."""
        return self.amplitude * np.exp(1j * self.phase)

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {f"gains_{name}": getattr(self, name) for name in _ARRAYS}

    @classmethod
    def _taken_from(cls, arrays: dict[str, Any], stations: list[str]) -> Self:
        own = {name: arrays.pop(f"gains_{name}") for name in _ARRAYS}
        return cls(stations=tuple(stations), **own)

    def __repr__(self) -> str:
        return f"<Gains of {len(self.stations)} stations in {len(self.times)} intervals>"

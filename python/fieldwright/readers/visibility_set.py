"""What a file of visibilities holds, whatever its format."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fieldwright.model.inputs import Floats
from fieldwright.model.interferometer import Complexes


@dataclass(frozen=True, kw_only=True)
class Visibilities:
    """Stokes I, without the flagged values."""

    u: Floats  # wavelengths
    v: Floats
    vis: Complexes  # Jy
    variance: Floats  # of the real and of the imaginary part, each
    note: str
    w: Floats | None = None
    centre: tuple[float, float] | None = None  # right ascension and declination, in degrees
    equinox: float | None = None
    frequency: float | None = None  # Hz; the mean, if there are several
    name: str = ""

    @property
    def baselines(self) -> Floats:
        """Their lengths, in wavelengths."""
        return np.hypot(self.u, self.v)

    def where(self, kept: NDArray[np.bool_]) -> Self:
        arrays: dict[str, Any] = {
            name: value[kept] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return dataclasses.replace(self, **arrays)

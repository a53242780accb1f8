"""What the picture of a radio image shows besides the result."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from fieldwright.applications.visibilities.beam import Beam
from fieldwright.model.inputs import Floats

if TYPE_CHECKING:  # which would load SciPy
    from fieldwright.readers.visibility_set import Visibilities


@dataclass(frozen=True)
class Restoration:
    beam: Beam
    dirty_beam: Floats
    noise: float  # of the restored image


@dataclass(frozen=True)
class RadioScene:
    title: str
    u: Floats
    v: Floats
    vis: NDArray[np.complex128]
    model: NDArray[np.complex128]  # the visibilities of the image
    residuals: Floats  # of the real and the imaginary parts, in units of the noise
    restoration: Restoration
    unit: str  # of the visibilities
    centre: str  # where on the sky the offsets count from, if that is known
    calibrated: "Visibilities | None" = None  # all that have gains, if they are to be written

"""What the picture of a radio image shows besides the result."""

from dataclasses import dataclass

from fieldwright.model.inputs import Floats
from fieldwright.model.interferometer import Complexes


@dataclass(frozen=True)
class RadioScene:
    title: str
    u: Floats
    v: Floats
    vis: Complexes
    model: Complexes  # the visibilities of the image
    residuals: Floats  # of the real and the imaginary parts, in units of the noise
    dirty: Floats
    unit: str  # of the visibilities
    centre: str  # where on the sky the offsets count from, if that is known

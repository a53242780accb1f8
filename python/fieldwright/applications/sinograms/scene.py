"""What the picture of a tomogram shows besides the result."""

from dataclasses import dataclass

from fieldwright.model.inputs import Floats


@dataclass(frozen=True)
class TomographyScene:
    title: str
    sinogram: Floats  # the line integrals of the middle slice
    residuals: Floats  # of the same shape, in units of the noise
    angles: Floats  # degrees
    unit: str  # of the sinogram
    slice_number: int  # in the scan
    axis: float  # of rotation

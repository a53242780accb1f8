"""Ready-made responses. Each is a SciPy ``LinearOperator`` on flattened fields."""

from fieldwright.model.interferometer import Interferometer
from fieldwright.model.responses import Beam, Convolution, PointSamples
from fieldwright.model.shear import Shear
from fieldwright.model.tomography import LinesOfSight, ParallelBeam
from fieldwright.surveys.redshift_space import Growth, RedshiftSpace
from fieldwright.surveys.velocities import RadialVelocity

__all__ = [
    "Beam",
    "Convolution",
    "Growth",
    "Interferometer",
    "LinesOfSight",
    "ParallelBeam",
    "PointSamples",
    "RadialVelocity",
    "RedshiftSpace",
    "Shear",
]

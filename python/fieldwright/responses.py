"""Ready-made responses. Each is a SciPy ``LinearOperator`` on flattened fields."""

from fieldwright.model.interferometer import Interferometer
from fieldwright.model.responses import Beam, Convolution, PointSamples
from fieldwright.model.tomography import LinesOfSight, ParallelBeam

__all__ = ["Beam", "Convolution", "Interferometer", "LinesOfSight", "ParallelBeam", "PointSamples"]

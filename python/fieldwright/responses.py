"""Ready-made responses. Each is a SciPy ``LinearOperator`` on flattened fields."""

from fieldwright.model.responses import Beam, Convolution, PointSamples

__all__ = ["Beam", "Convolution", "PointSamples"]

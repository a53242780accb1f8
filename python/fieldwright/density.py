"""Tools around `fieldwright.poisson_filter`, after Kitaura et al. (2010)."""

from fieldwright.model.bias import PowerLaw
from fieldwright.model.priors import draw_lognormal
from fieldwright.surveys.measures import (
    correlation,
    euclidean_distance,
    inverse_weighting,
    one_point,
    smooth,
)

__all__ = [
    "PowerLaw",
    "correlation",
    "draw_lognormal",
    "euclidean_distance",
    "inverse_weighting",
    "one_point",
    "smooth",
]

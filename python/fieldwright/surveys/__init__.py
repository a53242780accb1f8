"""From a galaxy catalogue to counts and expected counts in cells."""

from fieldwright.surveys.binning import Survey, bin_galaxies
from fieldwright.surveys.cosmology import eisenstein_hu
from fieldwright.surveys.periodic import count_points, grid_points

__all__ = ["Survey", "bin_galaxies", "count_points", "eisenstein_hu", "grid_points"]

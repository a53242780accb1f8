"""From a galaxy catalogue to counts and expected counts in cells."""

from typing import TYPE_CHECKING

from fieldwright import _lazy

if TYPE_CHECKING:
    from fieldwright.surveys.binning import Survey, bin_galaxies
    from fieldwright.surveys.cosmology import eisenstein_hu
    from fieldwright.surveys.periodic import count_points, grid_points

_lazy.export(
    __name__,
    {
        "binning": "Survey bin_galaxies",
        "cosmology": "eisenstein_hu",
        "periodic": "count_points grid_points",
    },
)

__all__ = ["Survey", "bin_galaxies", "count_points", "eisenstein_hu", "grid_points"]

"""From a galaxy catalogue to counts and expected counts in cells, and on to velocities."""

from typing import TYPE_CHECKING

from fieldwright import _lazy

if TYPE_CHECKING:
    from fieldwright.surveys.binning import Survey, bin_galaxies
    from fieldwright.surveys.cosmology import eisenstein_hu, growth
    from fieldwright.surveys.nonlinear_power import halofit
    from fieldwright.surveys.periodic import count_points, grid_points
    from fieldwright.surveys.rest_frames import convert_redshifts
    from fieldwright.surveys.velocities import velocity

_lazy.export(
    __name__,
    {
        "binning": "Survey bin_galaxies",
        "cosmology": "eisenstein_hu growth",
        "nonlinear_power": "halofit",
        "periodic": "count_points grid_points",
        "rest_frames": "convert_redshifts",
        "velocities": "velocity",
    },
)

__all__ = [
    "Survey",
    "bin_galaxies",
    "convert_redshifts",
    "count_points",
    "eisenstein_hu",
    "grid_points",
    "growth",
    "halofit",
    "velocity",
]

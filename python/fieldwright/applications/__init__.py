"""From a file or arrays to a result, for each kind of data: what the commands do."""

from typing import TYPE_CHECKING

from fieldwright import _lazy

if TYPE_CHECKING:
    from fieldwright.applications.catalogues.demonstration import demo
    from fieldwright.applications.catalogues.reconstruct import galaxies
    from fieldwright.applications.grids.reconstruct import grid
    from fieldwright.applications.mass_maps.reconstruct import shear
    from fieldwright.applications.sinograms.reconstruct import tomography
    from fieldwright.applications.sky_maps.reconstruct import sky
    from fieldwright.applications.visibilities.reconstruct import radio

_lazy.export(
    __name__,
    {
        "catalogues.demonstration": "demo",
        "catalogues.reconstruct": "galaxies",
        "grids.reconstruct": "grid",
        "mass_maps.reconstruct": "shear",
        "sinograms.reconstruct": "tomography",
        "sky_maps.reconstruct": "sky",
        "visibilities.reconstruct": "radio",
    },
)

__all__ = ["demo", "galaxies", "grid", "radio", "shear", "sky", "tomography"]

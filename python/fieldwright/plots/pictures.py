"""The page that a command draws."""

import os
from pathlib import Path

from fieldwright.applications.analysis import Analysis
from fieldwright.applications.mass_maps.scene import MassScene
from fieldwright.applications.sinograms.scene import TomographyScene
from fieldwright.applications.visibilities.scene import RadioScene
from fieldwright.model.spaces import Sphere
from fieldwright.plots.mass_map import save_mass_map
from fieldwright.plots.polarisation import save_polarised_summary
from fieldwright.plots.radio import save_radio_summary
from fieldwright.plots.summary import save_summary
from fieldwright.plots.tomography import save_tomogram
from fieldwright.results.reconstruction import Reconstruction


def save_picture(result: Reconstruction, path: str | os.PathLike[str]) -> None:
    """Draw the page that a command draws: data, field, uncertainty, spectrum and residuals.

    Parameters
    ----------
    result
        As a function of `fieldwright.applications` returned it.
    path
        The PNG file to write.

    Examples
    --------
    >>> fw.plots.save_picture(fw.applications.demo(cells=16), "demo.png")
    """
    if not isinstance(result, Analysis):
        raise TypeError(
            "The picture shows the data, which this result does not hold. Give one that a "
            "function of fw.applications returned."
        )
    scene, target = result._scene, Path(path).expanduser()
    if isinstance(scene, RadioScene):
        save_radio_summary(result, scene, target)
    elif isinstance(scene, TomographyScene):
        save_tomogram(result, scene, target)
    elif isinstance(result.space, Sphere) and result.space.stokes != "I":
        save_polarised_summary(result, scene, target)
    elif isinstance(scene, MassScene):
        save_mass_map(result, scene, target)
    else:
        save_summary(result, scene, target)

"""The page that a command draws."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fieldwright.applications.analysis import Analysis
from fieldwright.applications.mass_maps.scene import MassScene
from fieldwright.applications.scene import Scene
from fieldwright.applications.sinograms.scene import TomographyScene
from fieldwright.applications.visibilities.scene import RadioScene
from fieldwright.model.inputs import is_missing, real_array
from fieldwright.model.spaces import is_polarised, require_shape
from fieldwright.plots.mass_map import mass_map_page
from fieldwright.plots.one_plane import collected
from fieldwright.plots.page import save_page
from fieldwright.plots.polarisation import polarised_page
from fieldwright.plots.radio import radio_page
from fieldwright.plots.summary import summary_page, vector_page
from fieldwright.plots.tomography import tomogram_page
from fieldwright.results.on_disk import OnDisk
from fieldwright.results.reconstruction import Reconstruction

# The names of a first axis that runs up an image. Scattered points have theirs across.
_UPRIGHT = ("", "y", "z", "north")


def _own_scene(result: Reconstruction) -> Scene:
    """From what any result knows, which is neither its data nor a given spectrum."""
    axes, shape = result.metadata.axes, result.space.shape
    padded = result.report.settings.get("padded_shape", shape)
    return Scene(
        result.report.method,
        None,
        None,
        quantity=result.metadata.unit,
        first_axis_across=len(axes) > 1 and axes[0].name not in _UPRIGHT,
        periodic=np.prod(padded) == np.prod(shape),
    )


def _in_memory(result: Reconstruction) -> Reconstruction:
    """A page shows no draw but the first, so the others may stay on disk."""
    shown = result.field, result.std, result.fit and result.fit.residuals, *result.images.values()
    if any(isinstance(each, OnDisk) for each in shown):
        raise MemoryError(
            "A picture needs whole fields, and these are too large for memory. Draw a slice, such "
            "as result.field[0]."
        )
    if isinstance(result.samples, OnDisk):
        return dataclasses.replace(result, samples=result.samples[:1])
    return result


def _page(result: Reconstruction, data: ArrayLike | None = None) -> Any:
    result._require_whole("A picture")
    result = result if isinstance(result, Analysis) else _in_memory(result)
    scene = result._scene if isinstance(result, Analysis) else _own_scene(result)
    if data is not None:
        if isinstance(result, Analysis):
            raise ValueError("This result holds its data already. Leave data out.")
        values = real_array(data, "data")
        require_shape(result.space, values.shape, "data")
        scene = dataclasses.replace(scene, data=np.where(is_missing(values), np.nan, values))
    if isinstance(scene, RadioScene):
        return radio_page(result, scene)
    if isinstance(scene, TomographyScene):
        return tomogram_page(result, scene)
    if isinstance(scene, MassScene):
        return mass_map_page(result, scene)
    if is_polarised(result.space):
        return polarised_page(result, scene)
    if result.field.ndim > len(result.space.shape):
        return vector_page(result, scene)
    return summary_page(result, scene)


def plot_result(
    result: Reconstruction, path: str | os.PathLike[str] | None, data: ArrayLike | None
) -> Any:
    """`Reconstruction.plot`."""
    if path is None:
        from matplotlib import pyplot

        page = _page(result, data)
        adopt: Any = lambda **_: page  # noqa: E731
        return pyplot.figure(FigureClass=adopt)
    target = Path(path).expanduser()
    if not target.suffix:
        raise ValueError(f"{target} names no format. End it in .png, .pdf or the like.")
    save_page(page := _page(result, data), target, target.suffix[1:].lower())
    return page


def save_picture(result: Reconstruction, path: str | os.PathLike[str]) -> None:
    """Draw the page that a command draws: data, field, uncertainty, spectrum and residuals.

    Parameters
    ----------
    result
        Any result. `Reconstruction.plot` says what is shown of each kind. For a distributed result
        of `fieldwright.applications.galaxies`, all ranks make this call, and the first one draws.
    path
        The PNG file to write.

    Examples
    --------
    >>> fw.plots.save_picture(fw.applications.demo(cells=16), "demo.png")
    """
    with (team := result.space._team).together("save_picture"):
        shown = collected(result)
        if team.rank == 0:
            save_page(_page(shown), Path(path).expanduser())

"""What the page of a distributed result shows, collected so that one rank can draw it."""

import dataclasses

import numpy as np

from fieldwright.applications.analysis import Analysis
from fieldwright.model.inputs import Floats
from fieldwright.model.spaces import Grid
from fieldwright.plots import residuals
from fieldwright.plots.coordinates import image_view, shown_plane
from fieldwright.plots.summary import grid_spectra
from fieldwright.results.fit import Fit
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.surveys.shares import thinned


def collected(result: Reconstruction) -> Reconstruction:
    """A result on the one plane that is shown, which has the same page. All ranks call it.

    Any but an application's on a distributed grid is returned as it is.
    """
    grid, team = result.space, result.space._team
    if not (team.is_distributed and isinstance(result, Analysis)):
        return result
    assert isinstance(grid, Grid)
    assert result.fit is not None
    scene = result._scene
    plane = shown_plane(grid, scene, 2)

    def cut(values: Floats | None) -> Floats | None:
        if values is None:
            return None
        return np.concatenate(team.gather(np.array(values[:, :, plane : plane + 1])))

    misses = result.fit.residuals
    some = thinned(team, misses[np.isfinite(misses)], residuals.MOST_VALUES)
    shown = dataclasses.replace(
        scene,
        data=cut(scene.data),
        residuals=cut(misses if scene.residuals is None else scene.residuals),
        first_axis_across=True,
        where=image_view(result, scene).where,
        spectra=grid_spectra(result, scene) if result.spectrum is None else None,
    )
    return Analysis(
        space=Grid((*grid.shape[:2], 1), grid.box, grid.origin),
        field=cut(result.field),  # type: ignore[arg-type]
        std=cut(result.std),
        report=result.report,
        spectrum=result.spectrum,
        chain=result.chain,
        fit=Fit(dataclasses.replace(result.fit._verdict, residuals=some)),
        metadata=result.metadata,
        _scene=shown,
    )

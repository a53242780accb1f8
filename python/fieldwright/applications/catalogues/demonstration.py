"""`fieldwright.applications.demo`"""

import dataclasses

import numpy as np

from fieldwright.applications.analysis import Analysis
from fieldwright.applications.catalogues.reconstruct import survey_scene
from fieldwright.applications.defaults import MAX_ITERATIONS, SAMPLES, TOL
from fieldwright.applications.messages import application, assume, tell
from fieldwright.applications.solving import Solving, run_wiener
from fieldwright.applications.verdicts import checked
from fieldwright.model.inputs import Floats, whole_number
from fieldwright.model.observations import Poisson
from fieldwright.run.progress import Progress
from fieldwright.surveys.mock import mock_survey


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Demonstration(Analysis):
    """A result, and the field that its data were simulated from."""

    truth: Floats


@application
def demo(
    *, cells: int = 96, seed: int = 0, threads: int | None = None, progress: Progress = False
) -> Demonstration:
    """Simulate a masked galaxy survey and reconstruct it, as ``fieldwright demo`` does.

    Parameters
    ----------
    cells
        The number of cells along each side of the box.
    seed
        The seed of the simulation and of the draws.
    threads
        By default, all.
    progress
        True prints what is assumed, and shows progress. A function is called with the latter.

    Returns
    -------
    Reconstruction
        It also has the simulated field, ``truth``.

    Examples
    --------
    >>> result = fw.applications.demo(cells=16)
    >>> result.field.shape == result.truth.shape
    True
    """
    survey = mock_survey(whole_number(cells, "--cells", 8), whole_number(seed, "--seed", 0))
    seen = survey.expected > 0
    assume(
        f"Simulated {survey.counts.sum():,.0f} galaxies in {cells}³ cells of "
        f"{survey.space.cell_size[0]:.3g} Mpc/h, of which {seen.mean():.0%} are seen."
    )
    observed = Poisson(survey.counts, survey.expected)
    solving = Solving(SAMPLES, False, TOL, MAX_ITERATIONS, seed, threads, progress)
    result = run_wiener(survey.space, observed, survey.power, solving)
    result = checked(result, {})
    assert result.std is not None
    correlation = np.corrcoef(result.field[seen], survey.truth[seen])[0, 1]
    covered = (np.abs(result.field - survey.truth) < result.std).mean()
    tell(f"Where there are data, the field's correlation with the truth is {correlation:.2f}.")
    tell(f"The truth lies within one std in {covered:.0%} of all cells.")
    scene = survey_scene("A simulated survey", [observed], survey.power)
    return Demonstration.of(result, scene, truth=survey.truth)

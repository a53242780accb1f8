"""``fieldwright demo``"""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from fieldwright.cli import options
from fieldwright.cli.galaxies import survey_scene
from fieldwright.cli.job import Job, Solving
from fieldwright.model.observations import Poisson
from fieldwright.surveys.mock import mock_survey


def demo(
    out: options.Out = Path("demo.h5"),
    cells: Annotated[int, Option(min=8, help="Along each side of the box.")] = 96,
    seed: Annotated[int, Option(min=0, help="Of the simulation and the draws.")] = 0,
    threads: options.Threads = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Simulate a masked galaxy survey and reconstruct its density field."""
    with Job(out, [], overwrite=overwrite) as job:
        survey = mock_survey(cells, seed)
        seen = survey.expected > 0
        job.assume(
            f"Simulated {survey.counts.sum():,.0f} galaxies in {cells}³ cells of "
            f"{survey.space.cell_size[0]:.3g} Mpc/h, of which {seen.mean():.0%} are seen."
        )
        observed = Poisson(survey.counts, survey.expected)
        solving = Solving(
            options.SAMPLES, False, options.TOL, options.MAX_ITERATIONS, seed, threads
        )
        result = job.wiener(survey.space, observed, survey.power, solving)
        assert result.std is not None
        correlation = np.corrcoef(result.field[seen], survey.truth[seen])[0, 1]
        covered = (np.abs(result.field - survey.truth) < result.std).mean()
        print(f"Where there are data, the field's correlation with the truth is {correlation:.2f}.")
        print(f"The truth lies within one std in {covered:.0%} of all cells.")
        job.finish(result, survey_scene("A simulated survey", observed, survey.power))

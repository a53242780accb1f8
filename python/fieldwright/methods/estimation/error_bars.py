"""What the filters need to have their draws corrected, and what they report where they are not."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from fieldwright import _core
from fieldwright.methods.estimation.problem import Problem
from fieldwright.model.link_curve import Ramped, link_values, native_link
from fieldwright.run.run import Run

# The faintest and the brightest fifth of photon images, surveys and log-normal images.
_APPROXIMATE = (
    "std is approximate behind this link: on mocks, its 68% bands covered 57% to 83% of the "
    "faintest or the brightest cells"
)


def for_chains(problem: Problem) -> tuple[Problem, _core.Link | None]:
    """If the link has jumps: the problem with ramps that a chain can correct for, and the link."""
    model = problem.model
    if not (isinstance(model.link, Ramped) and model.link.places.size):
        return problem, None
    likelihood, space = _core.Likelihood(model.native()), model.space
    likelihood.evaluate(link_values(model.link, np.full(space._local_size, problem.latent.mean)))
    signs = np.sign(
        _core.mock_excitation(0, 0, space._first_cell, space._local_size, model.threads)
    )
    weight = model.team.sum(float(signs @ likelihood.apply_fisher(signs))) / space.size
    link = model.link.narrowed(space.size, weight)
    narrowed = dataclasses.replace(problem, model=dataclasses.replace(model, link=link))
    return narrowed, native_link(link.link)


def draws_monitor(run: Run) -> Callable[[float], None]:
    return lambda share: None if run.report is None else run.report("draws", share)


def std_settings(exact: bool, corrected: bool, shortfall: float) -> dict[str, Any]:
    """``exact`` says that it is right for a known spectrum, and ``shortfall`` is from that."""
    shortfall = 0.0 if corrected else shortfall
    notes = [] if exact or corrected else [_APPROXIMATE]
    if shortfall > 0:
        notes.append(
            f"std takes the spectrum as known, which makes it about {shortfall:.1%} too small"
        )
    note = "; ".join(notes) + ". joint_sample gives the exact posterior." if notes else ""
    return {"std_shortfall": shortfall, "std_note": note}

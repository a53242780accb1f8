"""From the inputs of `galaxies` to observations: one for each tracer of each catalogue."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fieldwright.applications.catalogues.inputs import length, load_positions
from fieldwright.applications.catalogues.samples import Sources, load_samples
from fieldwright.applications.messages import assume
from fieldwright.applications.sources import title_of
from fieldwright.model.gridding import Gridding
from fieldwright.model.inputs import positive_number
from fieldwright.model.observations import Observation
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Power
from fieldwright.surveys.binning import Survey, bin_sample, common_grid
from fieldwright.surveys.periodic import grid_points
from fieldwright.surveys.sample import Sample

# b / b* = 0.85 + 0.15 L / L* (Norberg et al. 2001).
_BIAS_SLOPE = 0.15

Room = Callable[[Grid, int], None]  # refuses a grid with so many observations


@dataclasses.dataclass(frozen=True)
class Observed:
    space: Grid
    observations: list[Observation]
    biases: list[float]  # one for each
    surveys: list[Survey]  # one for each catalogue, whose tracers are the observations; or none
    used: int
    dropped: dict[str, int]

    @property
    def misfit(self) -> str:
        return next((survey.misfit for survey in self.surveys if survey.misfit), "")


def _require_biases(given: Sequence[float], catalogues: int, tracers: int) -> None:
    if len(given) not in (1, catalogues, tracers, catalogues * tracers):
        each = f" of {tracers} tracers" * (tracers > 1)
        raise ValueError(
            f"--bias has {len(given)} values for {catalogues} catalogue(s){each}. Give one, or one "
            "for each."
        )


def _biases(given: Sequence[float], luminosities: list[list[float]]) -> list[float]:
    """Of each catalogue's tracers in turn."""
    catalogues, tracers = len(luminosities), len(luminosities[0])
    if len(given) == catalogues * tracers or len(given) == tracers > 1:
        found = list(given) * (catalogues * tracers // len(given))
    else:
        relative = 1 + _BIAS_SLOPE * (np.array(luminosities) - 1) if tracers > 1 else 1
        found = (np.resize(given, (catalogues, 1)) * relative).ravel().tolist()
        if tracers > 1:
            assume(
                "--bias is taken as that of L* galaxies, times 0.85 + 0.15 L/L* (Norberg et al. "
                "2001). Give one for each tracer to set them, or sample them with --sample-bias."
            )
    if len(found) == 1:
        assume(f"The galaxies have a linear bias of {found[0]:g}; --bias changes it.")
    else:
        listed = ", ".join(f"{each:.3g}" for each in found)
        assume(f"The tracers have, in turn, the linear biases {listed}; --bias changes them.")
    return found


def _describe(survey: Survey, dropped: dict[str, int]) -> list[str]:
    used, tracers = survey.galaxies, survey.tracers
    return [
        f"{used:,} of {used + sum(dropped.values()):,} galaxies are used.",
        *(f"  {count:,} dropped: {reason}" for reason, count in dropped.items()),
        *(
            f"  Tracer {number}: {each.galaxies:,} galaxies with M − 5 log h from "
            "{:.2f} to {:.2f}".format(*each.magnitude_range)
            for number, each in enumerate(tracers if len(tracers) > 1 else (), 1)
        ),
    ]


def observe_sky(
    sources: Sources,
    biases: Sequence[float],
    cells: int,
    box: float | None,
    gridding: Gridding,
    prior: Power,
    threads: int | None,
    require_room: Room,
) -> Observed:
    samples, filtered_out = map(list, zip(*load_samples(sources), strict=True))
    first: Sample = samples[0]
    tracers = 1 if first.limits is None else first.limits.tracers
    _require_biases(biases, len(samples), tracers)
    space = common_grid(samples, cells, box)
    require_room(space, len(samples) * tracers)
    surveys: list[Survey] = []
    all_dropped: dict[str, int] = {}
    for number, catalogue in enumerate(sources.catalogues):
        if len(sources.catalogues) > 1:
            assume(f"Binning {title_of(catalogue, f'catalogue {number + 1}')}:")
        survey = bin_sample(
            samples.pop(0), space, gridding, prior if callable(prior) else None, threads
        )
        dropped = {"not chosen by --where": filtered_out[number]} if sources.conditions else {}
        dropped |= survey.dropped
        assume(*survey.assumptions, *_describe(survey, dropped))
        surveys.append(survey)
        all_dropped |= {why: all_dropped.get(why, 0) + count for why, count in dropped.items()}
    assume(
        f"The box has {' × '.join(map(str, space.shape))} cells of {space.cell_size[0]:.3g} Mpc/h, "
        f"from ({', '.join(f'{corner:.4g}' for corner in space.origin)}) on equatorial axes."
    )
    return Observed(
        space,
        [tracer.observed for survey in surveys for tracer in survey.tracers],
        _biases(biases, [[each.luminosity for each in survey.tracers] for survey in surveys]),
        surveys,
        sum(survey.galaxies for survey in surveys),
        all_dropped,
    )


def observe_box(
    sources: Sources, biases: Sequence[float], cells: int, box: Any, gridding: Gridding
) -> Observed:
    if sources.describes_sky:
        raise ValueError(
            "--periodic takes no angles, completeness, selection or distances, and no randoms or "
            "magnitudes."
        )
    if box is None:
        raise ValueError("--periodic needs --box, the side of the box in Mpc/h.")
    _require_biases(biases, len(sources.catalogues), 1)
    side = positive_number(length(box, "--box", sources.hubble), "--box")
    options = sources.table, sources.columns, sources.conditions, sources.hubble
    team = sources.team
    catalogues = [load_positions(each, *options, team) for each in sources.catalogues]
    centred = team.min(min(each.positions.min(initial=0) for each in catalogues)) < -side / 4
    space = Grid((cells,) * 3, side, -side / 2 if centred else 0.0, team.comm)
    used = team.total(sum(len(each.positions) for each in catalogues))
    assume(
        *(each.note for each in catalogues),
        f"The box is periodic and evenly complete, from {space.origin[0]:g} on each axis. It has "
        f"{cells}³ cells of {side / cells:.3g} Mpc/h, and {used:,} galaxies.",
    )
    observations: list[Observation] = [
        grid_points(space, each.positions, weights=each.weights, gridding=gridding)
        for each in catalogues
    ]
    return Observed(space, observations, _biases(biases, [[1.0]] * len(catalogues)), [], used, {})

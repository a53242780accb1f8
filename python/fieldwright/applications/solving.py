"""The options of a solve, as the applications share them."""

from dataclasses import dataclass
from typing import Any

from fieldwright.applications.messages import assume
from fieldwright.methods.wiener import wiener_filter
from fieldwright.model.inputs import Seed, tolerance, whole_number
from fieldwright.model.observations import Observation
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.progress import Progress

# Draws that only go into std are solved to this share of its scatter.
_SHARE_OF_SCATTER = 0.05


@dataclass(frozen=True)
class Solving:
    samples: int
    keep_samples: bool
    tol: float
    max_iterations: int
    seed: Seed
    threads: int | None
    progress: Progress

    def __post_init__(self) -> None:
        whole_number(self.samples, "--samples", 0)

    @property
    def scatter(self) -> float:
        """Of the draws' own rms, from which ``std`` is refined."""
        return max(2 * self.samples, 1) ** -0.5

    def arguments(self) -> dict[str, Any]:
        """For a filter."""
        loose = max(tolerance(self.tol, "--tol"), _SHARE_OF_SCATTER * self.scatter)
        return vars(self) | {"sample_tol": None if self.keep_samples else loose}

    def describe_draws(self) -> None:
        if self.samples:
            assume(
                f"The uncertainty comes from {self.samples} draws, so it scatters by "
                f"at most {self.scatter:.0%} in each cell; --samples sets their number."
            )


def run_wiener(
    space: Space,
    observed: Observation | list[Observation],
    power: Power,
    solving: Solving,
    **options: Any,
) -> Reconstruction:
    solving.describe_draws()
    return wiener_filter(space, observed, power, **solving.arguments() | options)

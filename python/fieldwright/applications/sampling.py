"""The samplers, as the applications run them."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright.applications.messages import assume
from fieldwright.applications.solving import Solving
from fieldwright.applications.sources import FileName
from fieldwright.methods.gibbs import gibbs_sample
from fieldwright.model.inputs import whole_number
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Observation
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run import ranks

GIBBS_STEPS = 500

# What the samplers keep of each step: in all, and for each bin.
_HAMILTONIAN_FLOATS = 250
_GIBBS_FLOATS = 12

# Up to here, empty bins cost little.
_HARMLESS_BINS = 10_000


@dataclass(frozen=True)
class Sampling:
    steps: int | None
    warmup: int | None
    chains: int | None
    bins: Any = None
    thin: int | None = None
    path: FileName | None = None
    executor: Executor | None = None

    def require_unused(self, remedy: str) -> None:
        for name in ("steps", "warmup", "chains", "bins", "thin", "executor"):
            if getattr(self, name) is not None:
                option = name if name == "executor" else f"--{name}"
                raise ValueError(f"{option} belongs to a sampler. {remedy}")

    def arguments(
        self, solving: Solving, floats_per_step: int = _HAMILTONIAN_FLOATS
    ) -> dict[str, Any]:
        """Those that both samplers take."""
        team = ranks.current()
        lengths = {
            "steps": GIBBS_STEPS if self.steps is None else whole_number(self.steps, "--steps", 1),
            "chains": team.count
            if self.chains is None
            else whole_number(self.chains, "--chains", 1),
        } | ({} if self.warmup is None else {"warmup": whole_number(self.warmup, "--warmup", 0)})
        steps = lengths["steps"] + lengths.get("warmup", 0)
        require_memory(
            floats_per_step * steps * lengths["chains"],
            f"The record of {lengths['chains']:,} chain(s) of {steps:,} steps",
            f"Lower --{max(lengths, key=lengths.__getitem__)}",
        )
        return lengths | {
            "seed": solving.seed,
            "threads": team.threads if solving.threads is None else solving.threads,
            "executor": self.executor or team.executor,
            "progress": solving.progress,
        }

    def parsed_bins(self) -> Any:
        if not isinstance(self.bins, str) or self.bins == "shells":
            return self.bins
        try:
            return int(self.bins) if "," not in self.bins else np.array(self.bins.split(","), float)
        except ValueError:
            raise ValueError(
                f"--bins is a count, 'shells' or edges as in 0.01,0.02,0.05; not {self.bins!r}."
            ) from None


def describe_mixing(result: Reconstruction) -> None:
    settings = result.report.settings
    assume(
        f"The field is the posterior mean of {settings['chains']} chain(s) of {settings['steps']} "
        f"steps. The least effective sample size is {settings['effective_size']:.0f}, and the "
        f"greatest R-hat {settings['r_hat']:.2f}."
    )


def run_gibbs(
    space: Space,
    observed: Observation | list[Observation],
    power: Power,
    sampling: Sampling,
    solving: Solving,
    **options: Any,
) -> Reconstruction:
    bins = sampling.parsed_bins()
    count = int(bins) if isinstance(bins, int | np.integer) else 1
    if count > max(_HARMLESS_BINS, space._native.wavenumbers().size):
        raise ValueError(
            f"--bins {count} asks for more bins than the field has wavenumbers. Lower --bins, or "
            "give 'shells' for one at each."
        )
    arguments = sampling.arguments(solving, _GIBBS_FLOATS * count)
    assume("Each bin's prior is centred on the given spectrum, and worth five modes.")
    result = gibbs_sample(
        space,
        observed,
        power,
        bins=bins,
        path=sampling.path,
        thin=sampling.thin if sampling.thin is not None or solving.keep_samples else 0,
        tol=solving.tol,
        max_iterations=solving.max_iterations,
        **arguments,
        **options,
    )
    describe_mixing(result)
    return result

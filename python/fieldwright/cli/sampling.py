"""The options and the run of the commands' samplers."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from typer import Option

from fieldwright.cli.job import Job, Solving
from fieldwright.methods.gibbs import gibbs_sample
from fieldwright.model.observations import Observation
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run import ranks
from fieldwright.run.checkpoints import run_folder

Steps = Annotated[
    int | None,
    Option("--steps", "--sample", min=2, help="Draws of each chain; for gibbs, 500 by default."),
]
Warmup = Annotated[int | None, Option(min=0, help="The steps of a chain before those.")]
Chains = Annotated[int | None, Option(min=1, help="By default one, or one for each MPI rank.")]
BinsOption = Annotated[
    str | None, Option(help="For gibbs: a number of bins, or their edges with commas between.")
]
Thin = Annotated[int | None, Option(min=0, help="For gibbs: keep the field of every n-th step.")]

GIBBS_STEPS = 500


@dataclass(frozen=True)
class Sampling:
    steps: int | None
    warmup: int | None
    chains: int | None
    bins: str | None = None
    thin: int | None = None

    def require_unused(self, remedy: str) -> None:
        for name, value in vars(self).items():
            if value is not None:
                raise ValueError(f"--{name} belongs to a sampler. {remedy}")

    def arguments(self, solving: Solving) -> dict[str, Any]:
        """Those that both samplers take."""
        team = ranks.current()
        return ({} if self.warmup is None else {"warmup": self.warmup}) | {
            "steps": self.steps or GIBBS_STEPS,
            "chains": self.chains or team.count,
            "seed": solving.seed,
            "threads": solving.threads or team.threads,
            "executor": team.executor,
            "progress": True,
        }

    def parsed_bins(self) -> Any:
        if self.bins is None or self.bins == "shells":
            return self.bins
        try:
            return int(self.bins) if "," not in self.bins else np.array(self.bins.split(","), float)
        except ValueError:
            raise ValueError(
                f"--bins is a count, 'shells' or edges as in 0.01,0.02,0.05; not {self.bins!r}."
            ) from None


def describe_mixing(job: Job, result: Reconstruction) -> None:
    settings = result.report.settings
    job.assume(
        f"The field is the posterior mean of {settings['chains']} chain(s) of {settings['steps']} "
        f"steps. The least effective sample size is {settings['effective_size']:.0f}, and the "
        f"greatest R-hat {settings['r_hat']:.2f}."
    )


def run_gibbs(
    job: Job,
    space: Space,
    observed: Observation,
    power: Power,
    sampling: Sampling,
    solving: Solving,
    **options: Any,
) -> Reconstruction:
    bins, folder = sampling.parsed_bins(), run_folder(job.out)
    job.assume("Each bin's prior is centred on the given spectrum, and worth five modes.")
    print(
        f"Checkpoints are in {folder}: this command resumes; more --steps with --overwrite extend."
    )
    if job.out.exists():  # and may be replaced, or there would be no job
        folder.mkdir(exist_ok=True)
    result = gibbs_sample(
        space,
        observed,
        power,
        bins=bins,
        path=job.out,
        thin=sampling.thin if sampling.thin is not None or solving.keep_samples else 0,
        tol=solving.tol,
        max_iterations=solving.max_iterations,
        **sampling.arguments(solving),
        **options,
    )
    job.owns_out = True
    describe_mixing(job, result)
    job.show_traces(result)
    return result

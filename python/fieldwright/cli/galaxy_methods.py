"""The methods of ``fieldwright galaxies``."""

import dataclasses
from typing import Literal

import numpy as np

from fieldwright.cli.job import Job, Solving
from fieldwright.filters.poisson import poisson_filter
from fieldwright.model.inputs import positive_number
from fieldwright.model.observations import Poisson
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Spectrum
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.samplers.poisson import poisson_sample

Method = Literal["wiener", "lognormal"]


@dataclasses.dataclass(frozen=True)
class Choice:
    method: Method
    bias: float
    steps: int | None  # of the sampler, if it is wanted
    chains: int

    def __post_init__(self) -> None:
        positive_number(self.bias, "--bias")
        if self.steps is not None and self.method != "lognormal":
            raise ValueError("--steps belongs to --method lognormal. For draws, give --samples.")


def reconstruct(
    job: Job, choice: Choice, space: Grid, observed: Poisson, prior: Spectrum, solving: Solving
) -> Reconstruction:
    job.assume(f"The galaxies have a linear bias of {choice.bias:g}; --bias changes it.")
    if choice.method == "wiener":
        of_galaxies = Spectrum(prior.k, choice.bias**2 * prior.power, limits=prior.limits)
        result = job.wiener(space, observed, of_galaxies, solving)
        for values in (result.field, result.std, result.samples):  # Kitaura et al. 2010, Eq. 46
            if values is not None:
                values /= choice.bias
        return result
    if choice.steps is None:
        job.describe_draws(solving)
        result = poisson_filter(space, observed, prior, bias=choice.bias, **solving.arguments())
        job.assume(
            "The field is the most probable one, which tends to δ = "
            f"{np.expm1(result.report.settings['prior_mean']):.2f} far from data, and any "
            "uncertainty is Laplace's approximation. --steps samples the posterior instead."
        )
    else:
        result = poisson_sample(
            space,
            observed,
            prior,
            bias=choice.bias,
            steps=choice.steps,
            chains=choice.chains,
            samples=min(solving.samples, choice.steps * choice.chains) * solving.keep_samples,
            seed=solving.seed,
            threads=solving.threads,
            progress=True,
        )
        settings = result.report.settings
        job.assume(
            f"The field is the posterior mean. The least effective sample size is "
            f"{settings['effective_size']:.0f}, and the greatest R-hat {settings['r_hat']:.2f}."
        )
    job.assume(
        f"Negative power worth {result.report.settings['clipped_power']:.2%} of the variance of "
        "log(1 + δ) was set to zero."
    )
    return result

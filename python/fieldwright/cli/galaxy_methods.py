"""The methods of ``fieldwright galaxies``."""

import dataclasses
from typing import Literal

import numpy as np

from fieldwright.cli.job import Job, Solving
from fieldwright.cli.sampling import Sampling, describe_mixing, run_gibbs
from fieldwright.methods.poisson import poisson_filter
from fieldwright.methods.poisson_sampler import poisson_sample
from fieldwright.methods.sampling.tracers import Noise
from fieldwright.model.gridding import Gridding
from fieldwright.model.inputs import Floats, positive_number
from fieldwright.model.observations import Observation
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Spectrum
from fieldwright.results.reconstruction import Reconstruction

Method = Literal["wiener", "lognormal", "gibbs"]


@dataclasses.dataclass(frozen=True)
class Choice:
    method: Method
    bias: float
    sampling: Sampling
    gridding: Gridding
    noise: Noise

    def __post_init__(self) -> None:
        positive_number(self.bias, "--bias")
        sampling = self.sampling
        if self.method == "gibbs":
            return
        if self.method == "wiener" or sampling.steps is None:
            sampling.require_unused("Give --method gibbs, or --method lognormal with --steps.")
        if sampling.bins or sampling.thin or (self.gridding, self.noise) != ("nearest", "expected"):
            raise ValueError("--bins, --thin, --gridding and --noise-model need --method gibbs.")

    def require_takes(self, weights: Floats | None) -> None:
        if weights is not None and self.method == "lognormal":
            raise ValueError(
                "--method lognormal counts each galaxy once, and takes no weights. Put them into "
                "--completeness or --selection, or use --method wiener or gibbs."
            )


def reconstruct(
    job: Job, choice: Choice, space: Grid, observed: Observation, prior: Spectrum, solving: Solving
) -> Reconstruction:
    job.assume(f"The galaxies have a linear bias of {choice.bias:g}; --bias changes it.")
    if choice.method == "gibbs":
        job.assume(f"The spectrum is corrected for the window of {choice.gridding} gridding.")
        options = {"bias": choice.bias, "noise": choice.noise}
        return run_gibbs(job, space, observed, prior, choice.sampling, solving, **options)
    if choice.method == "wiener":
        of_galaxies = Spectrum(prior.k, choice.bias**2 * prior.power, limits=prior.limits)
        result = job.wiener(space, observed, of_galaxies, solving)
        for values in (result.field, result.std, result.samples):  # Kitaura et al. 2010, Eq. 46
            if values is not None:
                values /= choice.bias
        return result
    if choice.sampling.steps is None:
        if solving.samples == 1:
            raise ValueError(
                "The lognormal uncertainty needs --samples of 2 or more; or 0 for none."
            )
        job.describe_draws(solving)
        result = poisson_filter(space, observed, prior, bias=choice.bias, **solving.arguments())
        job.assume(
            "The field is the most probable one, which tends to δ = "
            f"{np.expm1(result.report.settings['prior_mean']):.2f} far from data, and any "
            "uncertainty is Laplace's approximation. --steps samples the posterior instead."
        )
    else:
        arguments = choice.sampling.arguments(solving)
        kept = min(solving.samples, arguments["steps"] * arguments["chains"]) * solving.keep_samples
        result = poisson_sample(space, observed, prior, bias=choice.bias, samples=kept, **arguments)
        describe_mixing(job, result)
    job.assume(
        f"Negative power worth {result.report.settings['clipped_power']:.2%} of the variance of "
        "log(1 + δ) was set to zero."
    )
    return result

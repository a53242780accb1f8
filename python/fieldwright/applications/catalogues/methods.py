"""The methods of `galaxies`."""

import dataclasses

import numpy as np

from fieldwright.applications.catalogues import Method
from fieldwright.applications.catalogues.joint import sample_lognormal
from fieldwright.applications.catalogues.observations import Observed
from fieldwright.applications.messages import assume, tell
from fieldwright.applications.sampling import Sampling, describe_mixing, run_gibbs
from fieldwright.applications.solving import Solving, run_wiener
from fieldwright.applications.sources import require_choice
from fieldwright.methods.poisson import poisson_filter
from fieldwright.methods.poisson_sampler import poisson_sample
from fieldwright.methods.sampling import Noise
from fieldwright.model.gridding import Gridding
from fieldwright.model.inputs import positive_number
from fieldwright.model.memory import require_memory
from fieldwright.model.spectra import Power
from fieldwright.results.reconstruction import Reconstruction

_HELD_FIELDS = 2  # the counts, and the expected counts


@dataclasses.dataclass(frozen=True)
class Choice:
    method: Method
    biases: list[float]  # as given
    sample_bias: bool
    sample_beta: bool
    sampling: Sampling
    gridding: Gridding
    noise: Noise

    def __post_init__(self) -> None:
        require_choice(self.method, Method, "--method")
        require_choice(self.gridding, Gridding, "--gridding")
        require_choice(self.noise, Noise, "--noise-model")
        for bias in self.biases:
            positive_number(bias, "--bias")
        sampling = self.sampling
        if self.method == "gibbs":
            return
        if self.sample_beta and self.method != "joint":
            raise ValueError("--sample-beta needs --method gibbs or --method joint.")
        if self.sample_bias:
            raise ValueError("--sample-bias needs --method gibbs.")
        if self.method == "wiener" or (self.method == "lognormal" and sampling.steps is None):
            sampling.require_unused(
                "Give --method gibbs, --method joint, or --method lognormal with --steps."
            )
        if (self.gridding, self.noise) != ("nearest", "expected"):
            raise ValueError("--gridding and --noise-model need --method gibbs.")
        if self.method == "lognormal" and (sampling.bins is not None or sampling.thin):
            raise ValueError("--bins and --thin need --method gibbs or --method joint.")

    def require_room(self, cells: int, solving: Solving, what: str, tracers: int = 1) -> None:
        """What the method will ask for, so that a grid is refused before it is filled."""
        draws, kept = solving.samples > 0, solving.samples * solving.keep_samples
        several = self.sampling.arguments(solving)["chains"] > 1
        if self.method == "wiener":
            fields = 10.7 + 9 * draws
        elif self.method == "gibbs":
            fields, kept = 15 + 2 * several, 0  # its draws go to disk, or are few
        elif self.method == "joint":
            fields, kept = 58, 0
        elif self.sampling.steps is None:
            fields = 10.5 + 7.5 * draws
        else:
            fields, kept = 20 + 4 * several, min(kept, self.sampling.steps) * (1 + several)
        fields += (_HELD_FIELDS + (self.gridding != "nearest") * 2) * tracers + 2 * (tracers - 1)
        require_memory(fields * cells, f"--method {self.method} on {what}", "Use fewer --cells")
        require_memory(
            (fields + kept) * cells,
            f"Keeping {solving.samples:,} draws on {what}",
            "Lower --samples, or leave out --keep-samples, which still gives std",
        )


def _sample_gibbs(
    choice: Choice, given: Observed, prior: Power, solving: Solving
) -> Reconstruction:
    assume(f"The spectrum is corrected for the window of {choice.gridding} gridding.")
    options = {"bias": given.biases, "noise": choice.noise, "sample_bias": choice.sample_bias}
    options["sample_beta"] = choice.sample_beta
    result = run_gibbs(given.space, given.observations, prior, choice.sampling, solving, **options)
    if choice.sample_bias and result.chain is not None:
        draws = np.reshape(result.chain.traces["bias"], (-1, len(given.biases))) * given.biases
        means, spreads = draws.mean(axis=0), draws.std(axis=0)
        result.report.settings["sampled_bias"] = means.tolist()
        found = ", ".join(f"{b:.3g} ± {s:.2g}" for b, s in zip(means[1:], spreads[1:], strict=True))
        tell(f"With the first tracer's bias held at {means[0]:.3g}, the others' are {found}.")
    return result


def reconstruct(choice: Choice, given: Observed, prior: Power, solving: Solving) -> Reconstruction:
    space, observed, bias = given.space, given.observations, given.biases
    if choice.method == "gibbs":
        return _sample_gibbs(choice, given, prior, solving)
    if choice.method == "joint":
        return sample_lognormal(given, choice.sampling, solving, sample_beta=choice.sample_beta)
    if choice.method == "wiener":
        return run_wiener(space, observed, prior, solving, bias=bias)
    if choice.sampling.steps is None:
        if solving.samples == 1:
            raise ValueError(
                "The lognormal uncertainty needs --samples of 2 or more; or 0 for none."
            )
        solving.describe_draws()
        result = poisson_filter(space, observed, prior, bias=bias, **solving.arguments())
        assume(
            "The field is the most probable one, which tends to δ = "
            f"{np.expm1(result.report.settings['prior_mean']):.2f} far from data, and any "
            "uncertainty is Laplace's approximation. --steps samples the posterior instead."
        )
    else:
        arguments = choice.sampling.arguments(solving)
        kept = min(solving.samples, arguments["steps"] * arguments["chains"]) * solving.keep_samples
        result = poisson_sample(space, observed, prior, bias=bias, samples=kept, **arguments)
        describe_mixing(result)
    assume(
        f"Negative power worth {result.report.settings['clipped_power']:.2%} of the variance of "
        "log(1 + δ) was set to zero."
    )
    return result

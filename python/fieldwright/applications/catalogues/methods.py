"""The methods of `galaxies`."""

import dataclasses

import numpy as np

from fieldwright.applications.catalogues import Method
from fieldwright.applications.messages import assume
from fieldwright.applications.sampling import Sampling, describe_mixing, run_gibbs
from fieldwright.applications.solving import Solving, run_wiener
from fieldwright.applications.sources import require_choice
from fieldwright.methods.poisson import poisson_filter
from fieldwright.methods.poisson_sampler import poisson_sample
from fieldwright.methods.sampling import Noise
from fieldwright.model.gridding import Gridding
from fieldwright.model.inputs import Floats, positive_number
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Observation
from fieldwright.model.spaces import Grid
from fieldwright.model.spectra import Power
from fieldwright.results.reconstruction import Reconstruction

_HELD_FIELDS = 2  # the counts, and the expected counts


@dataclasses.dataclass(frozen=True)
class Choice:
    method: Method
    bias: float
    sampling: Sampling
    gridding: Gridding
    noise: Noise

    def __post_init__(self) -> None:
        require_choice(self.method, Method, "--method")
        require_choice(self.gridding, Gridding, "--gridding")
        require_choice(self.noise, Noise, "--noise-model")
        positive_number(self.bias, "--bias")
        sampling = self.sampling
        if self.method == "gibbs":
            return
        if self.method == "wiener" or sampling.steps is None:
            sampling.require_unused("Give --method gibbs, or --method lognormal with --steps.")
        usual = (self.gridding, self.noise) == ("nearest", "expected")
        if sampling.bins is not None or sampling.thin or not usual:
            raise ValueError("--bins, --thin, --gridding and --noise-model need --method gibbs.")

    def require_takes(self, weights: Floats | None) -> None:
        if weights is not None and self.method == "lognormal":
            raise ValueError(
                "--method lognormal counts each galaxy once, and takes no weights. Put them into "
                "--completeness or --selection, or use --method wiener or gibbs."
            )

    def require_room(self, cells: int, solving: Solving, what: str) -> None:
        """What the method will ask for, so that a grid is refused before it is filled."""
        draws, kept = solving.samples > 0, solving.samples * solving.keep_samples
        several = self.sampling.arguments(solving)["chains"] > 1
        if self.method == "wiener":
            fields = 10.7 + 4 * draws
        elif self.method == "gibbs":
            fields, kept = 15 + 2 * several, 0  # its draws go to disk, or are few
        elif self.sampling.steps is None:
            fields = 10.5 + 7.5 * draws
        else:
            fields, kept = 20 + 4 * several, min(kept, self.sampling.steps) * (1 + several)
        fields += _HELD_FIELDS + (self.gridding != "nearest") * 2
        require_memory(fields * cells, f"--method {self.method} on {what}", "Use fewer --cells")
        require_memory(
            (fields + kept) * cells,
            f"Keeping {solving.samples:,} draws on {what}",
            "Lower --samples, or leave out --keep-samples, which still gives std",
        )


def reconstruct(
    choice: Choice, space: Grid, observed: Observation, prior: Power, solving: Solving
) -> Reconstruction:
    assume(f"The galaxies have a linear bias of {choice.bias:g}; --bias changes it.")
    if choice.method == "gibbs":
        assume(f"The spectrum is corrected for the window of {choice.gridding} gridding.")
        options = {"bias": choice.bias, "noise": choice.noise}
        return run_gibbs(space, observed, prior, choice.sampling, solving, **options)
    if choice.method == "wiener":
        return run_wiener(space, observed, prior, solving, bias=choice.bias)
    if choice.sampling.steps is None:
        if solving.samples == 1:
            raise ValueError(
                "The lognormal uncertainty needs --samples of 2 or more; or 0 for none."
            )
        solving.describe_draws()
        result = poisson_filter(space, observed, prior, bias=choice.bias, **solving.arguments())
        assume(
            "The field is the most probable one, which tends to δ = "
            f"{np.expm1(result.report.settings['prior_mean']):.2f} far from data, and any "
            "uncertainty is Laplace's approximation. --steps samples the posterior instead."
        )
    else:
        arguments = choice.sampling.arguments(solving)
        kept = min(solving.samples, arguments["steps"] * arguments["chains"]) * solving.keep_samples
        result = poisson_sample(space, observed, prior, bias=choice.bias, samples=kept, **arguments)
        describe_mixing(result)
    assume(
        f"Negative power worth {result.report.settings['clipped_power']:.2%} of the variance of "
        "log(1 + δ) was set to zero."
    )
    return result

"""The samplers, as the applications run them."""

import dataclasses
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from fieldwright.applications.defaults import JointLink
from fieldwright.applications.messages import assume
from fieldwright.applications.solving import Solving
from fieldwright.applications.sources import FileName, require_choice
from fieldwright.methods.gibbs import gibbs_sample
from fieldwright.model.bands import make_bands
from fieldwright.model.domain import padded_space
from fieldwright.model.edges import Edges, Terms
from fieldwright.model.inputs import Floats, whole_number
from fieldwright.model.link_curve import LinkLike
from fieldwright.model.memory import require_memory
from fieldwright.model.observations import Observation
from fieldwright.model.polarisation import spectra_of
from fieldwright.model.spaces import Space, is_polarised, scalar_space
from fieldwright.model.spectra import Power, shell_power
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run import ranks

GIBBS_STEPS = 500
_JOINT_CHAINS = 2  # the fewest whose R-hat compares different starts

_FIELDS = {
    "identity": "Gaussian",
    "exp": "log-normal",
    "softplus": "the softplus of a Gaussian field",
}

# What the samplers keep of each step: in all, and for each bin.
_HAMILTONIAN_FLOATS = 250
_GIBBS_FLOATS = 12

# Up to here, empty bins cost little.
_HARMLESS_BINS = 10_000

_CENTRED_PRIOR = "Each bin's prior is centred on the given spectrum, and worth five modes."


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

    def stride(self, solving: Solving) -> int | None:
        """The samplers' ``thin``. They keep draws only if asked to."""
        return self.thin if self.thin is not None or solving.keep_samples else 0

    def bins_on(self, space: Space) -> Any:
        bins = self._parsed_bins()
        if _count(bins) > max(_HARMLESS_BINS, space._native.wavenumbers().size):
            raise ValueError(
                f"--bins {bins} asks for more bins than the field has wavenumbers. Lower --bins, "
                "or give 'shells' for one at each."
            )
        return bins

    def _parsed_bins(self) -> Any:
        if not isinstance(self.bins, str) or self.bins == "shells":
            return self.bins
        try:
            return int(self.bins) if "," not in self.bins else np.array(self.bins.split(","), float)
        except ValueError:
            raise ValueError(
                f"--bins is a count, 'shells' or edges as in 0.01,0.02,0.05; not {self.bins!r}."
            ) from None


def _count(bins: Any) -> int:
    return int(bins) if isinstance(bins, int | np.integer) else 1


def chosen_link(link: JointLink | None, method: str) -> JointLink:
    """Of `grid` and `sky`, whose other methods each have their own."""
    require_choice(link, JointLink, "--link")
    if link is not None and method != "joint":
        raise ValueError("--link needs --method joint. Without that, see --method lognormal.")
    return link or ("exp" if method == "lognormal" else "identity")


def describe_link(link: JointLink, *, has_power: bool) -> None:
    of_latent = " --power is the spectrum of its Gaussian field." * has_power * (link != "identity")
    assume(f"The field is {_FIELDS[link]}; see --link.{of_latent}")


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
    bins = sampling.bins_on(space)
    arguments = sampling.arguments(solving, _GIBBS_FLOATS * _count(bins))
    assume(_CENTRED_PRIOR)
    result = gibbs_sample(
        space,
        observed,
        power,
        bins=bins,
        path=sampling.path,
        thin=sampling.stride(solving),
        tol=solving.tol,
        max_iterations=solving.max_iterations,
        **arguments,
        **options,
    )
    describe_mixing(result)
    return result


def _band_edges(space: Space, power: Power) -> Floats:
    """Of the bands that an unknown spectrum has by default, over the range that has power."""
    if is_polarised(space):  # all components share the bins
        power, space = spectra_of(space, power)[: space.shape[0]].sum(axis=0), scalar_space(space)
    bands = make_bands(space)
    edges, filled = bands.edges(), bands.of_shells[1:][shell_power(space, power)[1:] > 0]
    return edges[filled[0] - 1 : filled[-1] + 1] if filled.size else edges


def run_joint(
    space: Space,
    observed: Terms,
    link: LinkLike,
    sampling: Sampling,
    solving: Solving,
    *,
    power: Power | None = None,
    pad: bool = False,
    **options: Any,
) -> Reconstruction:
    """The spectrum is always sampled: around ``power``, or else under the smoothness prior."""
    from fieldwright.methods.joint import joint_sample  # which the quick methods need not load

    padded = padded_space(space, pad)
    bins = sampling.bins_on(padded)
    arguments = sampling.arguments(solving, _HAMILTONIAN_FLOATS + _GIBBS_FLOATS * _count(bins))
    if sampling.chains is None:
        arguments["chains"] = max(arguments["chains"], _JOINT_CHAINS)
    if isinstance(observed, list) and any(isinstance(item, Edges) for item in observed):
        assume("The scale of the edges is sampled with the field.")
    elif power is None:
        assume("The spectrum is sampled with the field, under a prior that favours power laws.")
    else:
        assume(f"The spectrum is sampled with the field. {_CENTRED_PRIOR}")
        bins = _band_edges(padded, power) if bins is None else bins
    if sampling.steps is None:
        assume("The chains run until they have converged; --steps sets their length.")
        arguments["steps"] = None
    result = joint_sample(
        space,
        observed,
        link,
        power=power,
        bins=bins,
        pad=pad,
        path=sampling.path,
        thin=sampling.stride(solving),
        **arguments,
        **options,
    )
    describe_mixing(result)
    settings = result.report.settings
    taken = settings["steps"] * settings["chains"]
    assume(f"{settings['divergences']:,} of those {taken:,} steps diverged.")
    if link == "identity":  # these would repeat the field, and miss what is then done to it
        return dataclasses.replace(result, latent=None, latent_std=None)
    return result

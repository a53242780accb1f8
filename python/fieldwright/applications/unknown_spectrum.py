"""The critical filter, as `grid` and `sky` run it."""

from fieldwright.applications.messages import assume
from fieldwright.applications.solving import Solving
from fieldwright.methods.critical import critical_filter
from fieldwright.model.observations import Observation
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power
from fieldwright.results.reconstruction import Reconstruction

METHODS = ("critical", "lognormal")


def choose_method(method: str | None, power: object) -> str:
    if method == "critical" and power is not None:
        raise ValueError("--method critical infers the spectrum. Leave out --power, or the method.")
    return method or ("critical" if power is None else "wiener")


def run_critical(
    space: Space,
    observed: Observation,
    solving: Solving,
    *,
    lognormal: bool,
    smoothness: float,
    tol: float | None,
    power: Power | None = None,
    mean: float | None = None,
    pad: bool = False,
) -> Reconstruction:
    kind = "log-normal" if lognormal else "Gaussian"
    known = "the given spectrum for its logarithm" if power is not None else "an inferred spectrum"
    assume(f"The field is {kind}, with {known}; see --method and --power.")
    result = critical_filter(
        space,
        observed,
        lognormal=lognormal,
        smoothness=smoothness,
        power=power,
        mean=mean,
        pad=pad,
        samples=solving.samples,
        keep_samples=solving.keep_samples,
        tol=tol,
        max_iterations=solving.max_iterations,
        seed=solving.seed,
        threads=solving.threads,
        progress=solving.progress,
    )
    if not result.report.settings["exact"]:
        solving.describe_draws()
    return result

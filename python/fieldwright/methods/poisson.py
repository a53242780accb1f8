"""The Poisson–lognormal filter of Kitaura et al. (2010)."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Literal

from fieldwright.methods.posterior.density import (
    DensityProblem,
    density_model,
    solve_density,
    warn_of_sheet,
)
from fieldwright.methods.posterior.draws import Solving
from fieldwright.methods.posterior.solves import summed_up
from fieldwright.model import inputs
from fieldwright.model.bias import Bias
from fieldwright.model.link_curve import LinkLike
from fieldwright.model.observations import Observation
from fieldwright.model.priors import PowerOf
from fieldwright.model.seen_sources import with_seen_sources
from fieldwright.model.spaces import Space
from fieldwright.model.spectra import Power
from fieldwright.model.team import collective
from fieldwright.results.reconstruction import Reconstruction
from fieldwright.run.memory import room_for_maximum
from fieldwright.run.progress import Progress
from fieldwright.run.run import PathLike, Run


@collective
def poisson_filter(
    space: Space,
    observed: Observation | Sequence[Observation],
    power: Power,
    *,
    prior: Literal["lognormal", "gaussian"] = "lognormal",
    bias: Bias | Sequence[Bias] = 1.0,
    power_of: PowerOf = "density",
    link: LinkLike | None = None,
    pad: bool | float = False,
    tol: float = 1e-6,
    samples: int = 0,
    keep_samples: bool = True,
    sample_tol: float | None = None,
    max_iterations: int = 100_000,
    path: PathLike = None,
    seed: inputs.Seed = None,
    threads: int | None = None,
    progress: Progress = False,
    executor: Executor | None = None,
) -> Reconstruction:
    """The most probable density contrast δ, given counts of galaxies.

    Under the lognormal prior this is the maximum in s = log(1 + δ). Far from data it tends to
    δ = exp(−σ² / 2) − 1, not to zero; for the posterior mean, use `poisson_sample`.

    Parameters
    ----------
    space
        A `Grid` or a `Sphere`.
    observed
        `Poisson` counts, or a list of them. Other measurements of δ may be given too.
    power
        The spectrum of δ: a function of k (or ℓ), a `Spectrum`, or on the sphere an array of C_ℓ.
    prior
        ``"lognormal"``, or ``"gaussian"``, which is constrained to δ ≥ −1 and to rates of at least
        zero.
    bias
        A number, a function of k, a `fieldwright.density.PowerLaw`, or a `Link` from δ to δ_g; or a
        list with one for each catalogue. A rate 1 + δ_g that could turn negative goes on as an
        exponential below 0.05.
    power_of
        ``"log"`` if ``power`` is the spectrum of log(1 + δ).
    link
        An alternative to ``prior``: 1 + δ is this positive function of a Gaussian field s, whose
        spectrum is given with ``power_of="log"``. ``"exp"`` is the lognormal prior, and
        ``"identity"`` stands for the Gaussian one.
    tol
        The relative L2 error of δ.
    samples
        The number of draws from Laplace's approximation, a Gaussian in s around the maximum.
        ``std`` and ``latent_std`` come from them. They are too high where counts are few.
    max_iterations
        The limit on conjugate-gradient iterations, over all Newton steps together and for each
        draw.
    pad, keep_samples, sample_tol, path, seed, threads, progress, executor
        As for `wiener_filter`.

    Returns
    -------
    Reconstruction
        ``field`` is δ and ``latent`` is s. ``report.settings["clipped_power"]`` is the share of
        the variance of s by which negative power was raised to zero.

    Examples
    --------
    >>> grid, power = fw.Grid((32, 32), 32.0), lambda k: 10 / (1 + (2 * k) ** 2) ** 2
    >>> delta = fw.density.draw_lognormal(grid, power, seed=1)
    >>> counts = np.random.default_rng(1).poisson(5 * (1 + delta))
    >>> result = fw.poisson_filter(grid, fw.Poisson(counts, 5), power)
    >>> print(result.field.min() > -1, fw.density.correlation(result.field, delta) > 0.7)
    True True
    """
    if prior not in ("lognormal", "gaussian"):
        raise ValueError(f"prior is 'lognormal' or 'gaussian', not {prior!r}.")
    if prior == "gaussian" and link not in (None, "identity"):
        raise ValueError("Under the Gaussian prior δ is itself the Gaussian field. Leave out link.")
    with Run("poisson_filter", space, seed, progress, executor, path) as run:
        link = link or ("exp" if prior == "lognormal" else "identity")
        model = with_seen_sources(density_model(space, observed, link, bias, pad, threads))
        solving = Solving.checked(samples, keep_samples, tol, sample_tol, max_iterations)
        room_for_maximum(model, solving.samples, solving.keep_samples)
        problem = DensityProblem.of(model, power, power_of, solving)
        run.claim(model, lambda: problem.identity() | solving.identity())
        arrays, solves, settings = solve_density(run, problem)
        warn_of_sheet(model, model.domain.crop(arrays["field"]))
        fit = problem.check(arrays["latent"], solving.samples or None)
        if link == "identity":
            del arrays["latent"], arrays["latent_std"]
        settings |= solving.settings() | {
            "newton_steps": solves[0].newton_steps,
            "power_of": power_of,
        }
        return run.result(model, arrays, fit, settings, **summed_up(solves, "the maximum"))
